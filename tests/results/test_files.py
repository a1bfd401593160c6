"""Published values as spreadsheets save them, and fields as VTU."""

import json
import sys
from pathlib import Path

import numpy as np
import pytest
import pyvista

from parfv.errors import InputError
from parfv.parallel import world
from parfv.results.published import read_columns
from tests import meshes
from tests.problems import box, cavity, conduction
from tests.running import build, meshed, python, stored


def columns(text, folder, encoding="utf-8"):
    (folder / "a.csv").write_text(text, encoding)
    return read_columns(folder, "a.csv", ["x", "y", "u", "T"])


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    "text",
    [
        "Y,U\n0,1\n0.5,-2.5\n",
        "y,Remarks,u\n0,checked,1\n0.5,,-2.5\n",
        "Ghia et al.,,\n\ny [m],u (m/s),\n0,1,\n0.5,-2.5,\n,,\n",
        "y\tu\nm\tm/s\n0\t1\n0.5\t\u22122.5\n",
        "sep=|\n# a note\ny|u\n0|1\n0,5|-2,5\n",
        '"y";"u"\n0;1\n0,5;-2,5E+00\n',
    ],
)
def test_published_values_as_spreadsheets_save_them(text, encoding, tmp_path):
    assert columns(text, tmp_path, encoding) == {"y": [0, 0.5], "u": [1, -2.5]}


@pytest.mark.parametrize("row", ["#DIV/0!,1", "0,#N/A", "#REF!,#REF!", "0,one"])
def test_a_cell_that_is_no_number_is_named(row, tmp_path):
    with pytest.raises(InputError, match="a.csv: line 2 has"):
        columns(f"y,u\n{row}\n1,1\n", tmp_path)


def test_a_file_with_nothing_to_plot_gets_a_warning(tmp_path, caplog):
    columns("y,speed\n0,1\n", tmp_path)
    assert "none of the report's columns" in caplog.text


SEEN = """
import json, sys, vtk
from vtk.util.numpy_support import vtk_to_numpy
reader, sizes = vtk.vtkXMLUnstructuredGridReader(), vtk.vtkCellSizeFilter()
reader.SetFileName(sys.argv[1])
sizes.SetInputConnection(reader.GetOutputPort())
sizes.Update()
data = sizes.GetOutput().GetCellData()
print(json.dumps([vtk_to_numpy(data.GetArray(name)).tolist() for name in ("Volume", "T")]))
"""


@pytest.mark.parametrize("vtk", ["new", "old"])
@pytest.mark.parametrize("kind", ["prisms", "polyhedra"])
def test_vtu_opens_in_old_and_new_vtk(kind, vtk, tmp_path):
    if not (old := Path(sys.prefix, "old-vtk")).exists() and vtk == "old":
        pytest.skip("scripts/setup found no old VTK for this Python")
    voronoi = {"voronoi": {"size": [1, 1, 1], "spacing": 0.4}}
    mesh = meshed(meshes.mixed) if kind == "prisms" else voronoi
    simulation = build(conduction(mesh, 1, default={"temperature": "x"}), output__formats=["vtu"])
    simulation.write(simulation.solve(), tmp_path)
    done = python("-c", SEEN, tmp_path / "fields.vtu", PYTHONPATH=str(old) * (vtk == "old"))
    (volume, T), grid = json.loads(done.stdout), simulation.flow.grid
    np.testing.assert_allclose(volume, simulation.domain.gather(grid.volume), rtol=1e-5)
    np.testing.assert_allclose(T, simulation.domain.gather(grid.centre)[:, 0], atol=1e-3)
    assert not (tmp_path / "fields.vtkhdf").exists()


@pytest.mark.mpi
def test_both_formats_hold_the_same_series():
    folder = stored(("formats", world.size), "", lambda path: path.mkdir())
    output = {"formats": ["vtkhdf", "vtu"], "every": 0.01}
    simulation = build(cavity(box(130, 130)), time={"end": 0.01, "step": 0.01}, output=output)
    simulation.record(folder, False)
    simulation.write(simulation.solve(), folder)
    last = json.loads((folder / "fields.vtu.series").read_text())["files"][-1]["name"]
    velocity = world.spread(simulation.domain.gather(simulation.flow.velocity.owned))
    for name in ("fields.vtkhdf", "fields.vtu", last):
        np.testing.assert_array_equal(pyvista.read(folder / name)["U"][:, :2], velocity)
