"""Time steps that check their own residual and their own error."""

import numpy as np
import pytest

from parfv.errors import InputError
from tests import meshes
from tests.problems import (
    WALL,
    box,
    cavity,
    conduction,
    fluid,
    periodic,
    start_up_errors,
    starting_pipe,
    szymanski,
)
from tests.running import build, changed, meshed, solve


@pytest.mark.parametrize(
    "cells, time, diffusion_number",
    [
        (40, {"end": 10}, 100),
        (16, {"end": 0.02, "step": 4e-4}, 0.1),
        (1000, {"end": 0.3, "step": 0.01}, 9999),
    ],
)
def test_a_pipe_starts_up_as_szymanskis_series_says(cells, time, diffusion_number):
    numbers, errors = start_up_errors(build(starting_pipe(cells, **time)))
    assert numbers.max() > diffusion_number and errors.max() < 0.01


@pytest.mark.mpi
@pytest.mark.parametrize("petsc", [{}, {"momentum": "-ksp_type gmres"}])
def test_an_oblique_symmetry_plane_does_not_hold_back_the_flow_along_it(petsc):
    """The half channel is turned by 45°, and one step has a diffusion number of 16."""
    mapping = "p @ [[0.5**0.5, 0.5**0.5], [-(0.5**0.5), 0.5**0.5]]"
    case = {
        "mesh": meshed(meshes.mapped, (2, 40), mapping),
        "fluid": fluid(1, force=[0.5**0.5] * 2),
        "boundary": periodic("x") | {"ymin": {"type": "symmetry"}, "ymax": WALL},
        "time": {"end": 0.3, "step": 0.01},
    }
    run = solve(case, solver__petsc=petsc)
    y, k = run.centre @ [-(0.5**0.5), 0.5**0.5], np.pi * (np.arange(50)[:, None] + 0.5)
    exact = 2 * np.sin(k) / k**3 * np.cos(k * y) * -np.expm1(-(k**2) * 0.3)
    assert run.U.sum(axis=1) * 0.5**0.5 == pytest.approx(exact.sum(axis=0), abs=5e-4)
    assert run.iterations < 3 * 30


def test_a_shear_thinning_fluid_rises_to_its_steady_speed():
    case = changed(starting_pipe(20, end=10), fluid__viscosity="shear_rate**(0.3 - 1)")
    simulation, speeds = build(case), []
    simulation.solve(lambda *_: speeds.append(simulation.flow["U"][:, 0].max()))
    assert np.diff(speeds).min() > -1e-5 and speeds[-1] == pytest.approx(0.3 / 1.3, rel=0.005)
    assert solve({k: v for k, v in case.items() if k != "time"}).U.max() == pytest.approx(
        0.3 / 1.3, rel=0.005
    )


@pytest.mark.parametrize("scheme", ["bdf2", "crank-nicolson", "adams-bashforth"])
def test_an_automatic_step_follows_a_source_that_no_courant_number_sees(scheme):
    case = changed(conduction(box(2), 1e-6), fluid__heat_source="40 * cos(40 * t)")
    simulation = build(case, initial__temperature=0, time={"end": 3, "scheme": scheme})
    flow, errors = simulation.flow, []
    simulation.solve(lambda *_: errors.append(abs(flow["T"] - np.sin(40 * flow.time)).max()))
    assert max(errors) < 0.01


def test_a_step_across_a_sudden_force_is_taken_again():
    case = changed(starting_pipe(20, end=100), fluid__force=["where(t > 50.3, 2, 0)", 0])
    simulation, rows = build(case), []
    flow = simulation.flow
    simulation.solve(lambda *_: rows.append([flow.time, flow["U"][:, 0].max()]))
    exact = [szymanski(np.array([0.025]), max(t - 50.3, 0))[0] for t, _ in rows]
    assert np.array(rows)[:, 1] == pytest.approx(exact, abs=0.005)


def test_a_given_step_that_is_too_long_is_warned_of(caplog):
    solve(starting_pipe(10, end=1, step=0.01))
    assert not caplog.text
    solve(starting_pipe(10, end=1, step=0.2))
    assert "time.step is too long to follow U" in caplog.text


@pytest.mark.parametrize(
    "changes, message",
    [
        ({"time__end": 1e30}, "would take over 1,000,000,000 steps"),
        ({"solver__tolerance": 2000}, "the first guess would meet"),
        ({"time__end": 1, "material__zone__where": "x < t"}, "material.zone.where uses t"),
        ({"time__end": 1, "boundary__gap": WALL | {"where": "x < t"}}, "gap.where uses t"),
    ],
)
def test_what_cannot_give_an_answer_is_refused(changes, message):
    with pytest.raises(InputError, match=message):
        build(cavity(box(4, 4)), **changes)


def test_explicit_steps_stay_stable_on_polyhedra():
    """Their pressure corrections overshoot by more than an extrapolation can bear."""
    case = {
        "mesh": {"voronoi": {"spacing": 0.15, "size": [1, 1, 1]}},
        "fluid": fluid(0.01),
        "boundary": {"ymax": WALL | {"velocity": [1, 0, 0]}, "default": WALL},
    }
    run = solve(case, time={"scheme": "adams-bashforth", "end": 0.3, "step": 1e-3})
    assert abs(run.U).max() < 1 and np.ptp(run.p) < 2


def test_a_run_whose_density_is_lost_has_diverged():
    case = conduction(box(4, 2), 1, xmin={"heat_flux": -50})
    case["fluid"] |= {"density": "T**0.5", "viscosity": 1}
    solve(case, "diverged", initial__temperature=1, time={"end": 0.3, "step": 0.1})
