import numpy as np
import pytest
import pyvista

from parfv.atomic import replacing
from parfv.fv.field import refresh
from parfv.results.probes import Probes
from tests import meshes
from tests.problems import box, cavity, through
from tests.running import build, meshed, solve


@pytest.mark.mpi
@pytest.mark.parametrize("dim", [2, 3])
def test_probes_are_exact_for_a_linear_field_up_to_the_corners(dim):
    mesh = meshed(meshes.mixed) if dim == 3 else meshed(meshes.simplices, 0.2, (3, 1))
    velocity = ["x + 2 * y", "3 * x - y", "x"][:dim]
    inlet = {"default": {"type": "inlet", "velocity": velocity}}
    flow = build(cavity(mesh, dim=dim), boundary=inlet, initial__velocity=velocity).flow
    refresh(flow.velocity)
    points = np.random.default_rng(0).uniform(-0.2, 1.2, (200, dim)).clip(0, 1) * [3, 1, 1][:dim]
    exact = points[:, :2] @ np.array([[1, 3, 1], [2, -1, 0]])[:, :dim]
    np.testing.assert_allclose(Probes(flow.grid, points)(flow.velocity), exact, atol=1e-10)


def test_reports_of_poiseuille_flow():
    reports = {
        "across": {"type": "line", "from": [1, 0], "to": [1, 1], "count": 9},
        "walls": {"type": "force", "boundary": ["ymin", "ymax"]},
        "in": {"type": "flow", "boundary": "xmin"},
    }
    case = through(box(32, 32, size=[2, 1]), 0.1, ["6 * y * (1 - y)", 0])
    measured = solve(case, report=reports, fluid__density=2).reports
    y = np.array(measured["across"]["y"])
    np.testing.assert_allclose(measured["across"]["u"], 6 * y * (1 - y), atol=3e-3)
    np.testing.assert_allclose(measured["across"]["p"], 1.2, rtol=5e-3)
    assert measured["across"]["u"][0] == measured["across"]["u"][-1] == 0
    assert [measured["walls"][f] for f in ("fx", "fy")] == pytest.approx([2.4, 0], abs=0.02)
    assert measured["in"]["mass_flow"] == pytest.approx(-2, rel=1e-3)


@pytest.mark.parametrize("dim", [2, 3])
def test_pyvista_sees_the_same_cells_and_fields(dim, tmp_path):
    mesh = meshed(meshes.mixed) if dim == 3 else meshed(meshes.simplices, 0.2)
    simulation, run = build(cavity(mesh, 10, dim)), solve(cavity(mesh, 10, dim))
    simulation.write(simulation.solve(), tmp_path)
    seen = pyvista.read(tmp_path / "fields.vtkhdf").compute_cell_sizes()
    np.testing.assert_allclose(seen["Volume" if dim == 3 else "Area"], run.volume)
    np.testing.assert_allclose(seen["U"][:, :dim], run.U)
    np.testing.assert_allclose(seen["p"], run.p)
    assert list(seen["cell_id"]) == list(range(seen.n_cells)) and not seen["rank"].any()


def test_a_failed_write_leaves_the_old_file_alone(tmp_path):
    path = tmp_path / "kept"
    path.write_text("old")
    with pytest.raises(OSError), replacing(path) as temporary:
        temporary.write_text("ha")
        raise OSError
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]
