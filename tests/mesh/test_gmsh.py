from pathlib import Path

import numpy as np
import pytest

from parfv.errors import InputError
from parfv.mesh.source import MeshSource
from tests import meshes
from tests.running import meshed

FLAVOURS = [(version, binary) for version in (2.2, 4.1) for binary in (False, True)]


def load(path):
    return MeshSource(str(path)).load(Path())


@pytest.mark.parametrize("version, binary", FLAVOURS)
@pytest.mark.parametrize("order", [1, 2])
def test_all_solids_in_every_flavour(version, binary, order):
    mesh = load(meshed(meshes.mixed, version=version, binary=binary, ElementOrder=order)["file"])
    assert set(mesh.elements.shapes) == {10, 12, 13, 14}
    assert mesh.volume.sum() == pytest.approx(3)
    np.testing.assert_allclose(mesh.volume @ mesh.centre / 3, (1.5, 0.5, 0.5))
    outer = mesh.area[mesh.interior :]
    sides = {names[0]: outer[mesh.zone == i].sum(axis=0) for i, names in enumerate(mesh.zone_names)}
    assert len(sides) == 6
    np.testing.assert_allclose([sides["xmin"], sides["zmax"]], [(-1, 0, 0), (0, 0, 3)], atol=1e-12)


@pytest.mark.parametrize("version, binary", FLAVOURS)
def test_triangles_mixed_with_quadrilaterals(version, binary):
    options = {"RecombineAll": 1, "RecombinationAlgorithm": 0, "ElementOrder": 2}
    table = meshed(meshes.simplices, 0.2, (2, 1), version=version, binary=binary, **options)
    mesh = load(table["file"])
    assert set(mesh.elements.shapes) == {5, 9}
    assert (mesh.dim, mesh.volume.sum()) == (2, pytest.approx(2))
    assert set(mesh.boundaries) == {"xmin", "xmax", "ymin", "ymax"}


@pytest.mark.parametrize("version, binary", FLAVOURS)
def test_a_damaged_file_is_refused_or_still_a_mesh(version, binary, tmp_path):
    whole = Path(meshed(meshes.simplices, 0.4, version=version, binary=binary)["file"]).read_bytes()
    random, path = np.random.default_rng(7), tmp_path / "damaged.msh"
    for cut in random.integers(len(whole) - 15, size=60):
        path.write_bytes(whole[:cut])
        with pytest.raises(InputError, match="damaged.msh"):
            load(path)
    for _ in range(300):
        data = bytearray(whole)
        data[random.integers(len(data))] = random.choice([*b"0123456789 -", 0, 127, 255])
        path.write_bytes(data)
        try:
            assert (load(path).volume > 0).all()
        except InputError as error:
            assert "damaged.msh" in str(error)
