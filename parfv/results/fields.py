"""Cell fields as a VTKHDF file, which ParaView and PyVista open."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from parfv.mesh.elements import Elements
from parfv.parallel import world
from parfv.parallel.distribute import Domain
from parfv.physics.flow import Flow
from parfv.results.files import replacing

FORMAT_VERSION = 1  # of parfv's choice and meaning of arrays


def cell_arrays(domain: Domain, flow: Flow) -> dict[str, Any]:
    arrays = {
        field.name: field.owned + flow.level(field) if flow.level(field) else field.owned
        for field in flow.fields
    }
    return arrays | {
        "rank": np.full(flow.grid.cells, world.rank, np.int32),
        "cell_id": domain.cell_ids,
    }


def write_fields(
    path: Path, domain: Domain, flow: Flow, more: dict[str, Any] | None = None
) -> None:
    arrays = cell_arrays(domain, flow) | (more or {})
    gathered = ((name, domain.gather(values)) for name, values in arrays.items())
    if domain.elements:
        _write_vtkhdf(path, domain.elements(), gathered)
    else:
        list(gathered)


def _write_vtkhdf(path: Path, mesh: Elements, arrays: Iterable[tuple[str, Any]]) -> None:
    import h5py

    with replacing(path) as temporary, h5py.File(temporary, "w", locking=False) as file:
        file.attrs["parfv_format_version"] = FORMAT_VERSION
        root = file.create_group("VTKHDF")
        root.attrs["Version"] = (2, 0)
        root.attrs["Type"] = np.bytes_("UnstructuredGrid")
        root["NumberOfPoints"] = [len(mesh.points)]
        root["NumberOfCells"] = [len(mesh.shapes)]
        root["NumberOfConnectivityIds"] = [len(mesh.corners.items)]
        root["Points"] = _in_3d(mesh.points)
        root["Types"] = mesh.shapes
        root["Offsets"] = mesh.corners.start
        root.create_dataset("Connectivity", data=mesh.corners.items, dtype=np.int64)
        for name, values in arrays:
            root[f"CellData/{name}"] = _in_3d(values) if values.ndim == 2 else values


def _in_3d(vectors: Any) -> Any:
    return (
        vectors if vectors.shape[1] == 3 else np.pad(vectors, ((0, 0), (0, 3 - vectors.shape[1])))
    )
