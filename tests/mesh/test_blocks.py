"""Structured grids, in CGNS and PLOT3D."""

import h5py
import numpy as np
import pytest
from scipy.io import FortranFile

from parfv.errors import InputError
from tests.mesh.test_formats import load
from tests.running import SHARED
from tests.writers import node

CUBE = np.indices((5, 5, 5))[::-1] / 4  # x, y and z, each with i fastest


def ring(around=12, radii=(1, 1.5, 2)):
    """Its first and last lines of nodes coincide."""
    z = np.outer(radii, np.exp(-2j * np.pi * np.arange(around + 1) / around))
    return np.array([z.real, z.imag])


def zone(file, name, grid, rind=0, base="Base"):
    holder = file.get(base) or node(file, base, "CGNSBase_t", [len(grid)] * 2)
    made = node(holder, name, "Zone_t")
    node(made, "ZoneType", "ZoneType_t", "Structured")
    coordinates = node(made, "GridCoordinates", "GridCoordinates_t")
    node(coordinates, "Rind", "Rind_t", [rind] * 2 * len(grid))
    for axis, values in zip("XYZ", grid, strict=False):
        node(coordinates, f"Coordinate{axis}", "DataArray_t", np.pad(values, rind, "linear_ramp"))
    node(made, "ZoneBC", "ZoneBC_t")
    return made


@pytest.mark.parametrize("rind", [0, 1])
@pytest.mark.parametrize(
    "location, key, indices",
    [
        ("Vertex", "PointRange", [[5, 1, 1], [5, 5, 5]]),
        ("IFaceCenter", "PointRange", [[5, 1, 1], [5, 4, 4]]),
        ("FaceCenter", "PointRange", [[5, 1, 1], [5, 4, 4]]),
        ("FaceCenter", "PointRange", [[4, 4, 4], [4, 1, 1]]),
        ("Vertex", "PointList", [[5, j, k] for j in range(1, 6) for k in range(1, 6)]),
        ("FaceCenter", "PointList", [[5, j, k] for j in range(1, 5) for k in range(1, 5)]),
    ],
)
def test_every_way_to_name_a_side(location, key, indices, rind, tmp_path):
    with h5py.File(tmp_path / "a.cgns", "w") as file:
        condition = node(zone(file, "Zone", CUBE, rind)["ZoneBC"], "end", "BC_t", "BCOutflow")
        node(condition, "GridLocation", "GridLocation_t", location)
        node(condition, key, "IndexRange_t", indices)
    mesh = load(tmp_path / "a.cgns")
    assert mesh.cells == 64 and mesh.boundaries == {"unnamed": 80, "end": 16}
    assert (mesh.face_centre[mesh.faces_named("end"), 0] == 1).all()
    assert mesh.elements.kinds == {"end": "outlet"}


def test_all_bases_are_read_once(tmp_path):
    with h5py.File(tmp_path / "a.cgns", "w") as file:
        for base, shift in (("A", 0), ("B", 1), ("Copy", 0)):
            zone(file, "Zone", CUBE + np.reshape([shift, 0, 0], (3, 1, 1, 1)), base=base)
    mesh = load(tmp_path / "a.cgns")
    assert mesh.cells == 128 and mesh.boundaries == {"unnamed": 160}


def test_a_zone_is_joined_to_itself(tmp_path):
    with h5py.File(tmp_path / "a.cgns", "w") as file:
        holder = node(zone(file, "Zone", ring()), "Joins", "ZoneGridConnectivity_t")
        join = node(holder, "cut", "GridConnectivity1to1_t", "Zone")
        node(join, "PointRange", "IndexRange_t", [[1, 1], [1, 3]])
        node(join, "PointRangeDonor", "IndexRange_t", [[13, 1], [13, 3]])
    assert load(tmp_path / "a.cgns").boundaries == {"unnamed": 24}


def write_plot3d(path, grids, form):
    sizes = [np.array(grid.shape[:0:-1], "i4") for grid in grids]
    records = [np.array([len(grids)], "i4"), np.concatenate(sizes), *(g.ravel() for g in grids)]
    if form == "text":
        lines = (" ".join(map(repr, record.tolist())).replace("e", "D") for record in records)
        path.write_text("\n".join(lines))
    elif form == "stream":
        path.write_bytes(b"".join(record.tobytes() for record in records))
    else:
        with FortranFile(path, "w", ">u4") as file:
            for record in records:
                file.write_record(record.astype(f">{record.dtype.kind}4"))


@pytest.mark.parametrize("form", ["text", "stream", "fortran"])
def test_plot3d_blocks_are_joined_where_they_meet(form, tmp_path):
    write_plot3d(
        tmp_path / "grid", [CUBE, CUBE[:, ::-1] + np.reshape([1, 0, 0], (3, 1, 1, 1))], form
    )
    mesh = load(tmp_path / "grid")
    assert mesh.volume.sum() == pytest.approx(2) and sum(mesh.boundaries.values()) == 160
    assert mesh.boundaries["block2_imax"] == 16


MAP = """# a ring \\
1
1  13 3 2
'viscous_solid'  1 5  1 2  1 13
'farfield'  1 6  1 2  1 13
'symmetry'  1 1  1 13  1 3
ONE_TO_ONE  1 3  1 3  1 2   1 4  1 3  1 2  FALSE
"""


@pytest.mark.parametrize("given", ["Ring.p2dfmt", "ring.NMF"])
def test_a_neutral_map_names_and_joins(given, tmp_path):
    write_plot3d(tmp_path / "Ring.p2dfmt", [ring()], "text")
    (tmp_path / "ring.NMF").write_text(MAP, "utf-16")
    mesh = load(tmp_path / given)
    assert mesh.boundaries == {"viscous_solid": 12, "farfield": 12}
    assert mesh.volume.sum() == pytest.approx(9)


@pytest.mark.parametrize(
    "right, wrong, message",
    [
        ("13 3 2", "12 3 2", "line 3: the grid's block has"),
        ("1 6  1 2  1 13", "1 6  1 2  1 14", "line 5.*beyond its block"),
        ("1 6  1 2", "1 7  1 2", "line 5: there is no such"),
        ("1 4  1 3", "1 4  3 1", "sides lie apart"),
    ],
)
def test_a_wrong_map_is_refused(right, wrong, message, tmp_path):
    write_plot3d(tmp_path / "ring.x", [ring()], "text")
    (tmp_path / "ring.nmf").write_text(MAP.replace(right, wrong))
    with pytest.raises(InputError, match=message):
        load(tmp_path / "ring.x")


@pytest.mark.skipif(not (SHARED / "nasa").exists(), reason="NASA's grids are absent")
def test_nasas_c_grid_is_the_same_in_two_formats():
    a, b = (load(SHARED / f"nasa/meshes/naca0012_113x33.{end}") for end in ("p2dfmt.gz", "su2.gz"))
    assert a.volume.sum() == pytest.approx(b.volume.sum()) and a.interior == b.interior
