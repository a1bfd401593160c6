"""Writing a mesh, in Gmsh's format or as VTU."""

import base64
import zlib
from pathlib import Path
from typing import Any
from xml.sax.saxutils import quoteattr

import numpy as np

from parfv.arrays import in_3d, offsets
from parfv.errors import InputError
from parfv.mesh import elements as shape
from parfv.mesh.elements import CORNERS, Elements, shapes_of_faces
from parfv.mesh.formats.vtu import GROUP
from parfv.mesh.lists import Lists

_MESHIO = {shape.LINE: "line", shape.TRIANGLE: "triangle", shape.QUADRILATERAL: "quad"}
_MESHIO |= {shape.TETRAHEDRON: "tetra", shape.HEXAHEDRON: "hexahedron"}
_MESHIO |= {shape.PRISM: "wedge", shape.PYRAMID: "pyramid"}
_BLOCK = 2**24  # bytes that are compressed together


def write_gmsh(path: Path, mesh: Elements) -> None:
    """Version 2.2, as text. Cells are listed by region and shape."""
    import meshio

    if not np.isin(mesh.shapes, list(_MESHIO)).all():
        raise InputError("Gmsh's format has no polygons or polyhedra. Write a .vtu file instead.")
    parts = [(n, mesh.dim - 1, shapes_of_faces(f, mesh.dim - 1), f) for n, f in mesh.groups.items()]
    rest = np.setdiff1d(np.arange(len(mesh.shapes)), np.hstack([-1, *mesh.regions.values()]))
    for name, cells in [*mesh.regions.items(), ("", rest)]:
        parts.append((name, mesh.dim, mesh.shapes[cells], mesh.corners.take(cells)))
    blocks, tags = [], []
    for tag, (name, _, shapes, corners) in enumerate(parts, 1):
        for code in np.unique(shapes):
            blocks.append((_MESHIO[code], corners.rows(shapes == code, CORNERS[code])))
            tags.append(np.full((shapes == code).sum(), tag * bool(name)))
    names = {name: np.array([tag, dim]) for tag, (name, dim, *_) in enumerate(parts, 1) if name}
    data = {"gmsh:physical": tags, "gmsh:geometrical": [tag + 1 for tag in tags]}
    converted = meshio.Mesh(in_3d(mesh.points), blocks, cell_data=data, field_data=names)
    meshio.gmsh.write(path, converted, "2.2", binary=False)


def write_vtu(path: Path, mesh: Elements, arrays: dict[str, Any] | None = None) -> None:
    """The cells, and then the named faces as elements of their own. `arrays` are of them all."""
    corners = Lists.join([mesh.corners, *mesh.groups.values()])
    named = [shapes_of_faces(faces, mesh.dim - 1) for faces in mesh.groups.values()]
    cells = {"connectivity": corners.items, "offsets": corners.start[1:]}
    cells["types"] = np.concatenate([mesh.shapes, *named])
    if mesh.polyhedra:
        first, faces = mesh.polyhedra
        stream, general = np.insert(faces.items, faces.start[:-1], faces.sizes), np.diff(first) > 0
        begins = (faces.start + np.arange(len(faces) + 1))[first]
        cells["faces"] = np.insert(stream, begins[:-1][general], np.diff(first)[general])
        cells["faceoffsets"] = np.full(len(corners), -1)
        cells["faceoffsets"][: len(general)][general] = (begins[1:] + general.cumsum())[general]
    ends = offsets(np.array([len(mesh.shapes), *map(len, named)]))
    members = {name: np.arange(*ends[i : i + 2]) for i, name in enumerate(mesh.groups, 1)}
    data = {GROUP + name: np.zeros(len(corners), np.uint8) for name in members | mesh.regions}
    for name, chosen in [*members.items(), *mesh.regions.items()]:
        data[GROUP + name][chosen] = 1
    data |= arrays or {}
    sections = {"Points": {"Points": in_3d(mesh.points)}, "Cells": cells, "CellData": data}
    lines = [
        '<VTKFile type="UnstructuredGrid" version="1.0" byte_order="LittleEndian" '
        'header_type="UInt64" compressor="vtkZLibDataCompressor"><UnstructuredGrid>',
        f'<Piece NumberOfPoints="{len(mesh.points)}" NumberOfCells="{len(corners)}">',
    ]
    for section, own in sections.items():
        lines += [f"<{section}>", *map(_array, own, own.values()), f"</{section}>"]
    path.write_text("\n".join([*lines, "</Piece></UnstructuredGrid></VTKFile>\n"]), "utf-8")


def _array(name: str, values: Any) -> str:
    kind = {"f": "Float64", "i": "Int64", "u": "UInt8"}[values.dtype.kind]
    raw = values.astype(np.dtype(kind.lower()).newbyteorder("<")).tobytes()
    blocks = [zlib.compress(raw[at : at + _BLOCK], 1) for at in range(0, len(raw), _BLOCK)]
    header = np.array([len(blocks), _BLOCK, len(raw) % _BLOCK, *map(len, blocks)], "<u8").tobytes()
    text = (base64.b64encode(header) + base64.b64encode(b"".join(blocks))).decode()
    width = f'NumberOfComponents="{values.shape[1]}" ' if values.ndim > 1 else ""
    return (
        f'<DataArray type="{kind}" Name={quoteattr(name)} {width}format="binary">{text}</DataArray>'
    )


WRITERS = {".msh": write_gmsh, ".vtu": write_vtu}
