import logging

import numpy as np
import pytest

from parfv.errors import InputError
from parfv.solvers.levels import coarsenings
from tests import meshes
from tests.problems import box, cavity, cylinder, expansion, file, through
from tests.running import SHARED, build, changed, difference, meshed, solve, solve_alone

TIGHT = {"tolerance": 1e-11}
CASES = {
    "cavity": lambda: cavity(box(40, 40, stretch=1), 400),
    "cylinder": lambda: cylinder(meshed(meshes.cylinder, 0.06)),
    "solids": lambda: through(meshed(meshes.mixed, 5), 0.05, [1, 0, 0], "xmin", "xmax"),
}


@pytest.mark.mpi(min_size=2)
@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize("limiter", ["none", "venkatakrishnan"])
def test_any_rank_count_gives_the_same_fields(name, limiter):
    case = changed(CASES[name](), solver=TIGHT, schemes__limiter=limiter)
    run, alone = solve(case), solve_alone(case)
    assert difference(run.U, alone.U) < 1e-8
    assert difference(run.p, alone.p) < 1e-8


@pytest.mark.mpi(min_size=2)
def test_the_cycle_count_does_not_grow_with_the_ranks():
    case = cavity(box(96, 96))
    assert solve(case).iterations <= 1.25 * solve_alone(case).iterations


@pytest.mark.mpi(min_size=2)
def test_the_single_grid_gives_the_same_fields_on_any_rank_count():
    case = changed(cavity(box(12, 12), 100), solver=TIGHT, solver__multigrid=False)
    assert difference(solve(case).U, solve_alone(case).U) < 1e-8


@pytest.mark.parametrize(
    "solver",
    [
        {"relaxation": {"velocity": 0.6}},
        {"algorithm": "simple"},
        {"multigrid": False},
        {"multigrid": False, "relaxation": {"velocity": 0.8}},
        {"multigrid": False, "algorithm": "simple"},
        {"petsc": {"momentum": "-ksp_type gmres -pc_type ilu", "pressure": "-pc_type icc"}},
    ],
    ids=str,
)
def test_the_answer_does_not_depend_on_the_way_to_it(solver):
    case = CASES["cylinder"]()
    run, usual = solve(case, solver=TIGHT | solver), solve(case, solver=TIGHT)
    assert run.history[3] != usual.history[3]
    assert difference(run.U, usual.U) < 1e-8
    assert difference(run.p, usual.p) < 1e-8


@pytest.mark.parametrize("n", [32, 64, 160])
def test_the_default_tolerance_is_met_in_few_cycles_on_any_mesh(n):
    run, exact = solve(cavity(box(n, n))), solve(cavity(box(n, n)), solver=TIGHT)
    assert run.iterations <= 15
    assert abs(run.U - exact.U).max() < 1e-4


def test_the_default_tolerance_holds_on_a_single_grid():
    case = cavity(box(48, 48))
    assert abs(solve(case, solver__multigrid=False).U - solve(case, solver=TIGHT).U).max() < 1e-4


@pytest.mark.mpi
def test_a_coarse_grid_leaves_a_converged_flow_alone():
    simulation = build(cavity(box(48, 48), 100), solver={"tolerance": 1e-12})
    simulation.solve()
    [coarsening] = coarsenings(simulation.flow)
    coarsening.restrict()
    coarsening.coarse.assemble()
    for equation in (coarsening.coarse.momentum, coarsening.coarse.continuity):
        assert abs(equation.residual[: coarsening.coarse.grid.cells]).max() < 1e-12


HARD = {
    "Re 5000": lambda: cavity(box(96, 96), 5000),
    "aspect ratio 100": lambda: through(box(64, 32, size=[200, 1]), 0.01, [1, 0]),
    "expansion": lambda: expansion(meshed(meshes.expansion, 0.12)),
    "60 degrees": lambda: cavity(meshed(meshes.parallelogram, 48, 3**0.5), 400, 2),
}


@pytest.mark.parametrize("name", HARD)
def test_hard_flows_converge_with_the_defaults(name):
    run = solve(HARD[name]())
    assert run.iterations < 60 and run.mass_imbalance < 1e-6


@pytest.mark.skipif(not (SHARED / "meshes").exists(), reason="the sample meshes are absent")
def test_another_projects_cylinder():
    run = solve(through(file(SHARED / "meshes/pyfr_inc-cylinder.msh"), 0.05, [1, 0]))
    assert run.iterations < 40 and run.mass_imbalance < 1e-6


def test_too_bold_a_start_backs_off_and_says_so(caplog):
    caplog.set_level(logging.INFO, "parfv")
    case = cavity(box(48, 48))
    run = solve(case, solver__relaxation__velocity=1.0)
    assert "Backing off" in caplog.text
    assert abs(run.U - solve(case).U).max() < 2e-4


def test_a_flow_with_no_steady_state_says_so():
    case = changed(CASES["cylinder"](), fluid__viscosity=2e-6, schemes__convection="central")
    run = solve(case, "not-converged")
    assert "no steady state" in run.message and np.isfinite(run.U).all()


@pytest.mark.mpi
@pytest.mark.parametrize("accuracy", [1e-2, 1e-3])
def test_a_run_ends_once_its_reports_are_known_to_the_accuracy(accuracy):
    reports = {
        "floor": {"type": "force", "boundary": "ymin"},
        "eye": {"type": "points", "at": [[0.5, 0.2]]},
    }
    case = changed(cavity(box(24, 24), 400), report=reports, solver__multigrid=False)
    early, whole = solve(case, solver__accuracy=accuracy), solve(case)
    assert early.iterations < whole.iterations and "known to" in early.message
    forces = [[run.reports["floor"][key] for key in ("fx", "fy")] for run in (early, whole)]
    assert np.linalg.norm(np.subtract(*forces)) < accuracy * np.linalg.norm(forces[1])
    assert early.reports["eye"]["u"] == pytest.approx(whole.reports["eye"]["u"], abs=accuracy)


@pytest.mark.parametrize("accuracy, message", [(0.01, "judges the reports"), (1, "is a fraction")])
def test_an_accuracy_that_cannot_be_used_is_refused(accuracy, message):
    with pytest.raises(InputError, match=message):
        build(cavity(box(4, 4)), solver__accuracy=accuracy)
