"""The coupled solver, and the stopping test, on thin curved cells and on octrees."""

import re

import numpy as np
import pytest

from parfv.case.model import from_tables
from parfv.case.simulation import Simulation
from parfv.linear.aggregation import Aggregation
from parfv.solvers.controls import Controls, LinearSolves, PseudoTime, Stopping
from parfv.solvers.newton.local_cfl import LocalCfl
from scripts.validations.foreign import NASA, nasa
from tests.bodies import ball, lone_cylinder, wing
from tests.problems import box, cavity, heated_cavity, through, turbulent_duct
from tests.running import build, changed, difference, solve, solve_alone

SA, SST, K_EPSILON = MODELS = "spalart-allmaras", "k-omega-sst", "k-epsilon"
SMALL = {"around": 24, "layers": 20}
TOLERANCE = 2e-5


def force(run):
    return np.array([run.reports["force"][key] for key in ("fx", "fy")])


def worst(residuals):
    return max(value for name, value in residuals.items() if name != "error")


@pytest.mark.mpi
def test_a_wing_falls_eight_orders_within_50_steps_on_any_rank_count():
    case = changed(wing(SA, 6), solver={"algorithm": "newton", "tolerance": 1e-10})
    run = solve(case)
    assert run.iterations <= 50 and worst(run.residuals) < 1e-8 * worst(run.history[0])
    assert difference(run.U, solve_alone(case).U) < 1e-7


@pytest.mark.parametrize("model", [SA, SST])
def test_a_wing_has_the_lift_and_the_moment_of_thin_aerofoil_theory(model):
    found = solve(wing(model, 4, around=64, layers=48)).reports["force"]
    assert found["lift_coefficient"] == pytest.approx(2 * np.pi * np.radians(4), rel=0.1)
    assert abs(found["moment_coefficient"]) < 0.015  # about the quarter chord
    assert found["friction_fx"] == pytest.approx(0.074 * 1e6**-0.2, rel=0.2)  # two sides of a plate


@pytest.mark.skipif(not NASA.exists(), reason="NASA's grids are absent")
@pytest.mark.parametrize("angle", [15, 15.5])
def test_spalart_allmaras_converges_within_25_steps_near_stall(angle):
    assert solve(nasa("naca0012_113x33", angle, SA)).iterations <= 25


def test_second_order_turbulence_converges_as_first_order_does():
    case = wing(SA, 10)
    first = solve(case)
    second = solve(case, schemes={"convection": {"nu_tilde": "linear-upwind-positive"}})
    assert second.iterations <= 1.3 * first.iterations
    assert difference(force(first), force(second)) < 0.02
    assert difference(first.nu_tilde, second.nu_tilde) > 0.01  # in the wake


@pytest.mark.parametrize(
    "case",
    [lambda: wing(SA, 10, **SMALL), lambda: wing(SST, 0, **SMALL), lambda: lone_cylinder(40, 1000)],
    ids=["spalart-allmaras", "sst", "distant boundary"],
)
def test_converged_means_that_the_force_is_known(case):
    usual, tight = solve(case()), solve(case(), solver__tolerance=TOLERANCE / 1e4)
    drags = (run.reports["force"]["drag_coefficient"] for run in (usual, tight))
    assert difference(*drags) < 1e-3 and difference(force(usual), force(tight)) < 1e-3


@pytest.mark.parametrize("algorithm", ["simplec", "newton"])
def test_a_ball_on_an_octree_has_its_known_drag(algorithm):
    """Johnson and Patel (1999) give 1.09 at Re 100."""
    found = solve(ball(100), solver__algorithm=algorithm).reports["force"]
    assert found["drag_coefficient"] == pytest.approx(1.09, rel=0.05)


def test_turbulent_flow_on_an_octree_comes_to_rest():
    run = solve(ball(1e5, K_EPSILON), expect=None)
    assert run.status in ("converged", "settled")
    assert np.linalg.norm(run.U, axis=1).max() < 1.5  # what potential flow reaches


def _cases():
    heat = {"conductivity": 1e-4, "specific_heat": 1}
    channel = through(box(12, 8, size=[3, 1]), 1e-4, [1, 0])
    channel = changed(channel, fluid=channel["fluid"] | heat, boundary__xmin__temperature="y")
    yield from (changed(channel, turbulence={"model": model}) for model in MODELS)
    yield from (cavity(box(8, 8), 100), heated_cavity(box(8, 8), 1e4))


CASES = pytest.mark.parametrize("case", [*_cases()], ids=[*MODELS, "laminar", "buoyant"])


@pytest.mark.mpi
@CASES
@pytest.mark.parametrize("algorithm", [None, "newton"])
def test_a_run_goes_back_from_a_nan(case, algorithm):
    case = changed(case, solver={"algorithm": algorithm} if algorithm else {})
    simulation, spoilt = build(case), []

    def spoil(iteration, residuals):
        if iteration == 2 and not spoilt:
            spoilt.append(iteration)
            *_, last = simulation.flow.fields.values()
            last.owned[0] = simulation.flow.velocity.owned[1] = np.nan

    assert simulation.solve(spoil).status == "converged" and spoilt
    speed = simulation.flow.velocity.magnitude()
    undisturbed = build(case)
    undisturbed.solve()
    assert speed == pytest.approx(undisturbed.flow.velocity.magnitude(), rel=1e-3)


def test_the_default_suits_the_flow_unless_the_case_tunes_an_algorithm():
    body, duct = wing(SA, 0, **SMALL), turbulent_duct(SST, 1e5, 40)
    tuned = [
        changed(body, solver=s) for s in ({"multigrid": False}, {"relaxation": {"velocity": 0.7}})
    ]
    chosen = [build(case).case.solver.algorithm for case in (body, duct, *tuned)]
    assert chosen == ["newton", "simplec", "simplec", "simplec"]


@pytest.mark.parametrize("model", MODELS)
def test_every_algorithm_gives_the_same_turbulent_flow(model):
    case = changed(through(box(40, 24, size=[6, 1]), 1e-5, ["0.5 + y", 0]), turbulence__model=model)
    usual = solve(case)
    for solver in ({"multigrid": False}, {"algorithm": "newton"}):
        assert difference(solve(case, solver=solver).U, usual.U) < 2e-4


def stirred(case, amplitude, first_iteration=0):
    """Keep a run from converging, by shaking its velocity."""
    simulation, random = build(case, solver__max_iterations=250), np.random.default_rng(0)

    def shake(iteration, residuals):
        if iteration < first_iteration:
            return
        U = simulation.flow.velocity.owned
        U *= 1 + amplitude * random.uniform(-1, 1, U.shape)
        simulation.flow.assemble()

    return simulation, simulation.solve(shake)


def test_a_run_that_wanders_a_little_has_settled_and_gives_means(tmp_path):
    case = changed(lone_cylinder(20, 20, 24), solver__algorithm="newton")
    simulation, outcome = stirred(case, 0.005)
    summary = simulation.write(outcome, tmp_path)
    assert summary["status"] == "settled" and "means over the last" in outcome.message
    drag, seen = summary["reports"]["force"]["fx"], summary["statistics"]["force"]["fx"]
    assert seen["min"] < drag < seen["max"] and 0 < seen["spread"] < 0.01 * drag
    width = summary["uncertainty"]["force"]["fx"]
    assert seen["spread"] < width < 0.1 * drag
    assert drag == pytest.approx(force(solve(case))[0], abs=min(width, 0.01 * drag))


def test_a_run_that_has_been_near_its_answer_does_not_settle_when_its_residual_jumps():
    case = changed(lone_cylinder(20, 20, 24), solver__algorithm="newton")
    near = next(count for count, row in enumerate(solve(case).history) if worst(row) < 3e-4)
    _, outcome = stirred(changed(case, solver__tolerance=1e-12), 0.005, near + 1)
    assert outcome.status == "settled" and outcome.iterations >= near + Stopping.longest_window


def test_a_run_that_oscillates_has_not_settled():
    _, outcome = stirred(changed(lone_cylinder(20, 20, 24), solver__algorithm="newton"), 0.5)
    assert outcome.status == "not-converged"


def test_a_run_that_oscillates_is_warned_once_and_early_with_its_means(caplog):
    case = changed(lone_cylinder(20, 20, 24), solver__algorithm="newton")
    _, outcome = stirred(case, 0.5)
    (warning,) = [line for line in caplog.messages if "may be unsteady" in line]
    iteration = int(re.search(r"at iteration (\d+)", warning)[1])
    assert iteration + Stopping.shortest_window < outcome.iterations
    assert "force.fx = " in warning and "[time]" in warning


def test_a_run_that_only_wanders_a_little_is_not_warned(caplog):
    stirred(changed(lone_cylinder(20, 20, 24), solver__algorithm="newton"), 0.005)
    assert "unsteady" not in caplog.text


def test_only_the_cells_around_an_oscillation_get_shorter_steps():
    grid = build(cavity(box(6, 6, 6), 100)).flow.grid
    local, change = LocalCfl(grid, PseudoTime()), np.full((grid.cells, 4), 1e-3)
    distance = np.linalg.norm(grid.centre[: grid.cells] - 5 / 12, axis=1)
    for sign in (1, -1):
        change[distance.argmin(), -1] = sign
        local.note(change, may_shorten=True)
    assert (np.isfinite(local.limit) == (distance < 0.2)).all()
    for _ in range(8):
        local.note(np.ones_like(change), may_shorten=True)
    assert np.isinf(local.limit).all()


@pytest.mark.parametrize(("trial_iterations", "is_slow"), [(1, True), (25, False)])
def test_fill_is_added_only_after_a_slow_solve(monkeypatch, trial_iterations, is_slow):
    filled = []
    monkeypatch.setattr(Aggregation, "use", lambda solver, cycle: filled.append(cycle))
    case = from_tables(changed(cavity(box(6, 6, 6), 100), solver__algorithm="newton"))
    case.solver.controls = Controls(linear_solves=LinearSolves(trial_iterations=trial_iterations))
    assert Simulation(case).solve().status == "converged"
    assert bool(filled) == is_slow
