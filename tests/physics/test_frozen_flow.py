"""Scalars on a flow that is not solved for: another run's, or a given velocity."""

from pathlib import Path

import numpy as np
import pytest

from parfv.errors import InputError
from parfv.parallel import world
from tests import meshes
from tests.problems import WALL, box, carried, cavity, fluid, through
from tests.running import build, changed, difference, meshed, solve, stored

HEAT = {"conductivity": 2e-5, "specific_heat": 3}
BLOCK = {"solid": True, "where": "1.5 < x < 2.5 and y < 0.3"}


def results_of(case):
    """The output folder of a run on all the ranks at hand."""
    folder = stored((case, world.size), "", Path.mkdir)
    if not world.from_root((folder / "summary.json").exists):
        simulation = build(case)
        simulation.record(folder)
        simulation.write(simulation.solve(), folder)
    return str(folder)


def duct(model):
    case = through(box(8, 7, size=[4, 1]), 1e-5, [1, 0])
    case = changed(case, turbulence={"model": model, "prandtl": 0.6}, material={"block": BLOCK})
    return changed(case, boundary__ymax=WALL | {"roughness": 0.01}, solver__tolerance=1e-10)


def heated(case):
    case = changed(case, fluid=case["fluid"] | HEAT, boundary__xmin__temperature=0)
    changes = {"material__block": BLOCK | {"conductivity": 0.01, "heat_source": 1}}
    return changed(case, boundary__ymax__temperature=1, **changes)


def frozen(case):
    return {
        "mesh": case["mesh"],
        "fluid": {"density": 1, "flow": results_of(case)},
        "boundary": {name: {"type": table["type"]} for name, table in case["boundary"].items()},
        "solver": {"tolerance": 1e-10},
    }


@pytest.mark.mpi
@pytest.mark.parametrize("model", ["k-omega-sst", "spalart-allmaras"])
def test_heat_on_a_frozen_flow_is_that_which_is_solved_with_it(model):
    together, afterwards = solve(heated(duct(model))), solve(heated(frozen(duct(model))))
    assert difference(afterwards.T, together.T) < 1e-7
    assert difference(afterwards.eddy_viscosity, together.eddy_viscosity) < 1e-7


def stirred():
    zone = {"where": "hypot(x - 0.5, y - 0.5) < 0.4", "rotation": {"speed": 2, "origin": [0.5] * 2}}
    mesh = box(10, 10) | {"cut_out": {"paddle": "abs(x - 0.5) < 0.2 and abs(y - 0.5) < 0.1"}}
    return {
        "mesh": mesh,
        "fluid": fluid(0.1),
        "material": {"rotor": zone},
        "boundary": {"default": WALL},
    }


def with_tracer(case):
    return case | {
        "scalar": {"c": {"diffusivity": 1e-4}},
        "initial": {"scalar": {"c": "where(x > 0.6, 1, 0)"}},
        "time": {"end": 1, "step": 0.05},
        "report": {"leak": {"type": "flow", "boundary": "paddle"}},
    }


@pytest.mark.mpi
@pytest.mark.parametrize("key", ["flow", "velocity"])
def test_a_stirred_tank_keeps_its_tracer(key):
    case, folder = with_tracer(frozen(stirred())), results_of(stirred())
    case["fluid"] = {"density": 1, key: folder if key == "flow" else {"file": folder}}
    run = solve(case)
    first = run.centre[:, 0] > 0.6
    assert run.volume @ run.c == pytest.approx(run.volume @ first, rel=1e-8)
    assert run.reports["leak"]["mass_flow"] == 0 and abs(run.c - first).max() > 0.5


@pytest.mark.mpi
def test_a_velocity_from_another_mesh_is_made_to_conserve_the_tracer():
    folder = results_of(cavity(box(9, 9), 10))
    case = carried(meshed(meshes.simplices, 0.15), {"file": folder}, 1e-4, {"default": WALL})
    case |= {"initial": {"scalar": {"c": "x"}}, "time": {"end": 1, "step": 0.1}}
    run = solve(case, solver__tolerance=1e-10)
    assert run.volume @ run.c == pytest.approx(0.5, rel=1e-8)
    assert abs(run.c - run.centre[:, 0]).max() > 0.1


def test_an_expression_with_a_divergence_is_obeyed_with_a_warning(caplog):
    """With u = 1 + x, the age of the fluid is ln(1 + x)."""
    ends = {"xmin": {"type": "inlet"}, "xmax": {"type": "outlet"}}
    run = solve(carried(box(100), ["1 + x"], 0, ends, source=1))
    assert run.c == pytest.approx(np.log1p(run.centre[:, 0]), abs=3e-3)
    assert "fluid.velocity is not divergence-free" in caplog.text
    assert "The balances do not close: mass by 50%" in caplog.text


def test_a_velocity_through_a_wall_is_obeyed_with_a_warning(caplog):
    run = solve(carried(box(20, 2), [1, 0], 0, {"default": WALL | {"scalar": {"c": 0}}}, source=1))
    assert run.c[:-22] == pytest.approx(run.centre[:-22, 0], abs=0.03)
    assert "passes through boundary.default" in caplog.text


@pytest.mark.parametrize(
    "changes, message",
    [
        ({"fluid__density": 2}, "has the density 1, but fluid.density is 2"),
        ({"fluid__flow": "nowhere"}, "nowhere is not the output folder of a run"),
        ({"fluid__viscosity": 1}, "remove velocity and viscosity"),
        ({"mesh": box(8, 8, size=[4, 1])}, "is of another mesh"),
        ({"boundary__xmax__type": "wall"}, "passes through boundary.xmax"),
        ({"material__block__where": "x > 3"}, "passes through a solid"),
        ({"turbulence__model": "k-epsilon"}, 'has turbulence.model = "k-omega-sst"'),
        ({"boundary__xmin__velocity": [1, 0]}, "fluid.flow gives the whole flow"),
    ],
)
def test_a_case_that_does_not_suit_its_frozen_flow_is_refused(changes, message):
    with pytest.raises(InputError, match=message):
        build(heated(frozen(duct("k-omega-sst"))), **changes)
