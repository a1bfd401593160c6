import numpy as np
import pytest

from tests import meshes
from tests.problems import WALL, box, cavity, fluid, pipe, through
from tests.running import changed, difference, meshed, solve

TIGHT = {"tolerance": 1e-10}
SYMMETRY = {"type": "symmetry"}


def turn(dim):
    """A rotation about no particular axis."""
    matrix, _ = np.linalg.qr(np.random.default_rng(3).normal(size=(dim, dim)))
    return matrix * np.sign(np.linalg.det(matrix)) ** (np.arange(dim) == 0)


@pytest.mark.mpi
def test_couette_flow_is_exact_and_so_is_the_force_on_its_wall():
    ends = {"type": "pressure"}
    lid = {"type": "wall", "velocity": [3, 0]}
    run = solve(
        {
            "mesh": meshed(meshes.simplices, 0.2, (2, 1)),
            "fluid": fluid(0.5, density=1e-9),  # the convected momentum is not linear in y
            "boundary": {"xmin": ends, "xmax": ends, "ymax": lid, "ymin": WALL},
            "report": {"lid": {"type": "force", "boundary": "ymax"}},
            "solver": TIGHT,
        }
    )
    np.testing.assert_allclose(run.U, run.centre[:, 1:] * [3, 0], atol=1e-8)
    exact = dict.fromkeys(run.reports["lid"], 0) | {"fx": -3, "friction_fx": -3, "mz": 3}
    assert run.reports["lid"] == pytest.approx(exact, abs=1e-7)


@pytest.mark.parametrize("drop", [12, -12])
def test_a_pressure_difference_drives_poiseuille_flow_either_way(drop):
    ends = {
        "xmin": {"type": "pressure", "pressure": 1e5 + drop},
        "xmax": {"type": "pressure", "pressure": 1e5},
    }
    report = {"out": {"type": "flow", "boundary": "xmax"}}
    run = solve(
        {
            "mesh": box(8, 32),
            "fluid": fluid(1),
            "boundary": ends | {"default": WALL},
            "report": report,
        }
    )
    assert run.reports["out"]["mass_flow"] == pytest.approx(drop / 12, rel=3e-3)
    np.testing.assert_allclose(run.p, 1e5 + drop * (1 - run.centre[:, 0]), atol=1e-2)


def test_a_symmetry_plane_gives_half_of_the_whole_flow():
    whole = solve(through(box(24, 16, size=[3, 1]), 0.02, [1, 0]), solver=TIGHT)
    half = through(box(24, 8, size=[3, 0.5]), 0.02, [1, 0])
    half = solve(half, solver=TIGHT, boundary__ymax=SYMMETRY)
    assert difference(half.U, whole.U[: 24 * 8]) < 2e-3


@pytest.mark.parametrize("cells", [(40, 24), (14, 8, 8)])
def test_a_rotated_flow_is_the_same_flow(cells):
    runs, dim = [], len(cells)
    for matrix in (np.eye(dim), turn(dim)):
        mesh = meshed(meshes.mapped, cells, f"p @ array({matrix.tolist()})", [2, 1, 1][:dim])
        case = through(mesh, 0.02, matrix[0].tolist(), "xmin", "xmax")
        runs.append(solve(case, solver=TIGHT, boundary__ymax=SYMMETRY))
    assert difference(runs[1].U, runs[0].U @ turn(dim)) < 1e-8
    assert abs(runs[1].iterations - runs[0].iterations) <= 0.2 * runs[0].iterations


@pytest.mark.parametrize("limiter", ["none", "venkatakrishnan"])
def test_water_in_a_millimetre_channel_is_the_same_flow(limiter):
    case = changed(through(box(64, 32, size=[4, 1]), 0.01, [1, 0]), schemes__limiter=limiter)
    plain = solve(case)
    water = solve(
        case,
        mesh__scale=1e-3,
        fluid={"density": 1000, "viscosity": 1e-3},
        boundary__xmin__velocity=[0.1, 0],
        boundary__xmax__pressure=101325,
    )
    assert water.iterations == plain.iterations
    assert difference(water.U / 0.1, plain.U) < 1e-7
    assert difference((water.p - 101325) / 10, plain.p) < 1e-7


def test_an_outlet_through_an_eddy_is_stable():
    jet = ["where(y > 0.5, 24 * (y - 0.5) * (1 - y), 0)", 0]
    line = {"type": "line", "from": [1.5, 0], "to": [1.5, 1], "count": 21}
    run = solve(through(box(48, 32, size=[1.5, 1]), 0.002, jet), report__end=line)
    assert min(run.reports["end"]["u"]) < -0.02
    assert run.mass_imbalance < 1e-6


@pytest.mark.mpi
def test_a_uniform_force_in_a_closed_box_moves_nothing():
    case = changed(cavity(meshed(meshes.mixed), dim=3), boundary__ymax=WALL)
    run = solve(case, fluid__force=[1, -9, 2], fluid__viscosity=0.1, solver=TIGHT)
    assert abs(run.U).max() < 1e-10
    np.testing.assert_allclose(run.p, (run.centre - [1.5, 0.5, 0.5]) @ [1, -9, 2], atol=1e-8)


def test_a_tetrahedral_pipe_has_poiseuilles_pressure_drop():
    drop = {"type": "drop", "from": [1, 0, 0], "to": [3, 0, 0]}
    run = solve(pipe(meshed(meshes.pipe, 0.1)), report__drop=drop)
    assert run.reports["drop"]["dp"] == pytest.approx(2 * 0.64, rel=0.04)
    assert run.mass_imbalance < 1e-6


@pytest.mark.mpi
def test_each_region_has_its_own_pressure_level():
    def streams(high):
        lower, upper = "y < 0.4", "y > 0.6"
        return {
            "mesh": box(20, 20),
            "fluid": fluid(0.01),
            "material": {"plate": {"solid": True, "where": "0.4 < y < 0.6"}},
            "boundary": {
                "a": {"type": "inlet", "where": f"x < 1e-9 and {lower}", "velocity": [1, 0]},
                "b": {"type": "outlet", "where": f"x > 0.9999 and {lower}", "pressure": 1e5},
                "c": {"type": "inlet", "where": f"x > 0.9999 and {upper}", "velocity": [-1, 0]},
                "d": {"type": "outlet", "where": f"x < 1e-9 and {upper}", "pressure": high},
                "default": WALL,
            },
            "report": {
                "across": {"type": "drop", "from": [0.5, 0.8], "to": [0.5, 0.2]},
                "lid": {"type": "force", "boundary": "ymax"},
            },
        }

    equal, apart = solve(streams(1e5)), solve(streams(1e6))
    assert apart.iterations == equal.iterations and abs(apart.U - equal.U).max() < 1e-9
    wet = abs(apart.centre[:, 1] - 0.5) > 0.1
    np.testing.assert_allclose(
        (apart.p - equal.p)[wet], 9e5 * (apart.centre[wet, 1] > 0.5), atol=1e-6
    )
    assert apart.reports["across"]["dp"] == pytest.approx(9e5, abs=1e-3)
    assert apart.reports["lid"]["fy"] - equal.reports["lid"]["fy"] == pytest.approx(9e5)
