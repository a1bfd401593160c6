"""What ordinary files say besides their cells, and meshes that only look valid."""

import tomllib
from pathlib import Path

import numpy as np
import pytest
from scipy.io import netcdf_file

from parfv.case.schema import read
from parfv.errors import InputError
from parfv.mesh.source import MeshSource
from tests import meshes, writers
from tests.mesh.test_formats import load, original, written
from tests.running import SHARED, meshed, parfv

FILES = SHARED / "faults/files"


@pytest.mark.skipif(not FILES.exists(), reason="the public files are absent")
@pytest.mark.parametrize(
    "name, cells, volume",
    [
        ("su2code_mesh_bend_coarse.cgns.gz", 1288, 2.99911),
        ("su2code_mesh_bump_2d_0089x041.cgns.gz", 3520, 257.483),
        ("ansys_vki_turbine.cas.gz", 64800, 1.2707075e-3),
        ("su2code_mesh_poiseuille_periodic.su2.gz", 2500, 1),
    ],
)
def test_public_files(name, cells, volume):
    mesh = load(FILES / name)
    assert mesh.cells == cells and mesh.volume.sum() == pytest.approx(volume, rel=5e-6)


def test_an_old_periodic_su2_file_loses_its_ghost_cells(tmp_path):
    points = "".join(f"{x} {y}\n" for x in range(5) for y in range(2))
    cells = "".join(f"9 {i} {i + 2} {i + 3} {i + 1}\n" for i in (0, 2, 4, 6))
    marker = "MARKER_TAG= SEND_RECEIVE\nMARKER_ELEMS= 4\nSEND_TO= {}\n" + "1 {} 1\n" * 4
    (tmp_path / "a.su2").write_text(
        f"NDIME= 2\nNELEM= 4\n{cells}NPOIN= 10 6\n{points}NMARK= 3\n"
        "MARKER_TAG= end\nMARKER_ELEMS= 1\n3 6 7\n"
        + marker.format(1, 0, 1, 2, 3)
        + marker.format(-1, 6, 7, 8, 9)
    )
    mesh = load(tmp_path / "a.su2")
    assert mesh.volume.sum() == 3 and mesh.boundaries["end"] == 1


@pytest.mark.parametrize("sides, skipped", [((1, 1), 0), ((3, 3), 0), ((3, 3), 2), ((5, 5), 2)])
def test_exodus_triangles_with_three_coordinates(sides, skipped, tmp_path):
    """Two triangles of a square, each turned so that the given side lies on the boundary."""
    turn = sides[0] - 1 - skipped
    arrays = {"coordx": [0.0, 1, 1, 0], "coordy": [0.0, 0, 1, 1], "coordz": [0.0] * 4}
    order = [1, 2, 3], [3, 4, 1]
    if (sides, skipped) == ((3, 3), 0):  # side 1 is then the diagonal
        order = [[3, 1, 2], [1, 3, 4]]
        turn = 0
    arrays |= {"connect1": np.roll(order, turn, axis=1), "eb_prop1": [1], "ss_prop1": [7]}
    arrays |= {"elem_ss1": [1, 2], "side_ss1": sides}
    with netcdf_file(tmp_path / "a.exo", "w") as file:
        for name, values in arrays.items():
            values = np.array(values, "f8" if name.startswith("coord") else "i4")
            axes = [f"{name}_{axis}" for axis in range(values.ndim)]
            list(map(file.createDimension, axes, values.shape))
            variable = file.createVariable(name, values.dtype, axes)
            variable[:], variable.elem_type = values, "TRI3"
    mesh = load(tmp_path / "a.exo")
    across = 0 if (sides, skipped) == ((3, 3), 0) else 1
    assert sorted(mesh.face_centre[mesh.faces_named("7"), across]) == [0, 1]


def test_units_other_than_metres_get_a_warning_and_no_scaling(tmp_path, caplog):
    units = (
        "    -1\n   164\n         5  mm\n    1.0D+03    1.0D+03    1.0D+00\n    273.15\n    -1\n"
    )
    (tmp_path / "a.unv").write_text(units + written("gmsh.unv", 2).read_text())
    assert MeshSource("a.unv", scale=0.001).load(tmp_path).cells and not caplog.text
    assert load(tmp_path / "a.unv").volume.sum() == pytest.approx(2)
    assert "mesh.scale = 0.001" in caplog.text


@pytest.mark.parametrize("dim", [2, 3])
def test_a_node_beyond_its_neighbour_is_refused(dim):
    def moved(way):
        return meshed(meshes.mapped, (4,) * dim, f"p + (p == 0.5).all(1)[:, None] * {way[:dim]}")

    assert load(moved([0.15, 0.15, 0.15])["file"]).cells  # it only dents a cell
    with pytest.raises(InputError, match=r"the cell at \(.*\) is tangled"):
        load(moved([0.3, 0.02, 0.02])["file"])


@pytest.mark.parametrize("gap, warned", [(0, True), (0.2, False)])
def test_pieces_that_touch_unjoined_get_a_warning(gap, warned, tmp_path, caplog):
    left, right = (meshes.Box([1.0, 1.0], [n, n]).elements() for n in (4, 3))
    points = np.vstack([left.points, right.points + [1 + gap, 0]])
    corners = [left.corners, right.corners.through(len(left.points) + np.arange(16, dtype="i4"))]
    both = meshes.Elements(points, np.full(25, 9), meshes.Lists.join(corners), {})
    load(meshes.write_text(tmp_path / "a.msh", both))
    assert ("touch at (1, " in caplog.text) == warned


def test_a_body_fitted_grid_keeps_the_grading_of_its_sides():
    y, x = "(exp(11 * t) - 1) / (exp(11) - 1)", "t + t**3"
    sides = {"xmin": ["0", y], "xmax": ["2", y], "ymin": [x, "0"], "ymax": [x, "1"]}
    mesh = read(MeshSource, {"body_fitted": {"cells": [10, 32], **sides}}).load(Path())
    lines = mesh.elements.points.reshape(33, 11, 2)
    assert np.ptp(lines[..., 0], axis=0).max() < 1e-9
    np.testing.assert_allclose(lines[1, :, 1], np.expm1(11 / 32) / np.expm1(11), rtol=1e-3)


def new(path, folder):
    assert parfv("new", path, "--out", folder).returncode == 0
    tables = tomllib.loads((folder / "case.toml").read_text())["boundary"]
    return {name: table["type"] for name, table in tables.items()}


def test_a_new_case_has_the_types_that_the_file_gives(tmp_path):
    writers.fluent(tmp_path / "a.msh", original(2), types={"ymin": 10, "ymax": 5, "xmin": 7})
    types = {"ymin": "inlet", "ymax": "outlet", "xmin": "symmetry", "xmax": "wall"}
    assert new(tmp_path / "a.msh", tmp_path) == types


def test_an_outlet_stays_one_without_an_inlet(tmp_path):
    text = written("own.msh", 2).read_text().replace("ymax", "outlet").replace("xmin", "a")
    (tmp_path / "a.msh").write_text(text)
    assert new(tmp_path / "a.msh", tmp_path)["outlet"] == "outlet"


@pytest.mark.parametrize("command", [["mesh"], ["partition", "-n", "2"]])
def test_an_input_in_another_letter_case_is_not_overwritten(command, tmp_path):
    (tmp_path / "a.msh").write_bytes(before := written("own.msh", 2).read_bytes())
    done = parfv(*command, "A.MSH", "--out", "a.msh", folder=tmp_path)
    assert done.returncode == 2 and "is the mesh that is read" in done.stderr
    assert (tmp_path / "a.msh").read_bytes() == before
