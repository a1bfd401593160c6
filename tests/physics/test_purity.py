"""The residual depends on the state and the time alone, so looking at a run cannot change it."""

import numpy as np
import pytest

import parfv
from parfv.case.tables import CLOSURES
from tests import meshes
from tests.problems import WALL, box, cavity, fluid, heated_cavity, periodic, shipped, through
from tests.running import build, changed, meshed

RESOLVING = [name for name, closure in CLOSURES.items() if closure and closure.resolves]
BLOCK = {"solid": True, "where": "x > 0.6 and y > 0.6", "conductivity": "1 + T / 9"}


def heated(viscosity=1e-4, **changes):
    case = through(meshed(meshes.simplices, 0.15), viscosity, ["1 + t", 0], "xmin", "xmax")
    case["fluid"] |= {"conductivity": 1e-3, "specific_heat": 1}
    return changed(
        case, boundary__xmin__temperature="1 + y", boundary__default__heat_flux=0.01, **changes
    )


CASES = {name: lambda name=name: heated(turbulence__model=name) for name in CLOSURES}
CASES |= {
    "properties": lambda: heated(
        "1e-4 / (1 + T**2)", turbulence__model="k-omega-sst", fluid__specific_heat="1 + T**2 / 9"
    ),
    "radiation": lambda: heated(
        0.1,
        boundary__ymin=WALL | {"heat_flux": "1e-3 * (16 - T**4)"},
        material__block=BLOCK | {"density": 1, "specific_heat": 1},
        scalar__c={"diffusivity": "0.1 + c**2", "source": "T - c"},
    ),
    "buoyancy": lambda: heated_cavity(box(8, 8), 1e4),
    "drive": lambda: {
        "mesh": meshed(meshes.repeating, 0.2),
        "fluid": fluid(0.1, mean_velocity=[1, 0]),
        "boundary": periodic("x") | {"default": WALL},
    },
    "porous": lambda: heated(
        0.01, material__a={"where": "x > 0.5", "porous": {"forchheimer": [9, 90]}}
    ),
    "shear rate": lambda: heated(
        "0.01 * shear_rate**-0.3",
        fluid__heat_source="0.01 * shear_rate**2",
        material__thick={"where": "y > 0.5", "viscosity": "0.1 / (1 + shear_rate)"},
    ),
    "total pressure": lambda: heated(
        0.01, boundary__xmin={"type": "pressure", "total_pressure": "1 + t", "temperature": 1}
    ),
    "staggered": lambda: changed(cavity(box(8, 8), 100), schemes__arrangement="staggered"),
    "conduction": lambda: changed(shipped("drying-sphere"), output={}, time=None),
}


def marched(name, **time):
    time |= {"scheme": "fractional-step"} if name == "staggered" else {}
    return CASES[name]() | {"time": {"end": 0.01, "max_step": 0.002} | time}


@pytest.mark.parametrize("seed", [pytest.param(0, marks=pytest.mark.mpi), 1])
@pytest.mark.parametrize("name", CASES)
def test_the_residual_keeps_nothing_from_earlier_calls(name, seed):
    flow, random = build(marched(name)).flow, np.random.default_rng(seed)
    state = flow.state * random.uniform(0.95, 1.05, len(flow.state))
    state[: flow.positive.start] += 0.01 * random.random(flow.positive.start)
    first = flow.residual(state, 0.3)
    assert np.isfinite(first).all() and first.any()
    for other in (state, 3 * state, np.nan * state):
        with np.errstate(all="ignore"):
            flow.residual(other, random.random())
        for equation in [*flow.transports, flow.continuity]:  # as a step from there would
            equation.residual[...] = equation.diagonal[...] = np.nan
        np.testing.assert_array_equal(flow.residual(state, 0.3), first)


@pytest.mark.parametrize(
    "how",
    [
        *(pytest.param(how, marks=pytest.mark.mpi) for how in ("steady", "bdf2")),
        "crank-nicolson",
        "fractional-step",
    ],
)
@pytest.mark.parametrize("name", CASES)
def test_reading_a_run_changes_no_bit_of_it(name, how):
    case = marched(name, scheme=how)
    if how == "steady" and name not in ("conduction", *RESOLVING):
        case = changed(CASES[name](), solver__max_iterations=4)
    elif how == "steady":
        case = marched(name, scheme="euler")
    case.setdefault("report", {"force": {"type": "force", "boundary": "ymin"}})
    names = ["U", "p", *["T"] * ("conductivity" in case["fluid"])]

    def read(simulation):
        return [*map(simulation.field, names), simulation.reports()]

    watched, alone = (parfv.Simulation(parfv.Case(**case)) for _ in range(2))
    for _ in range(6):
        np.testing.assert_equal(read(watched), read(watched))
        watched.step()
        alone.step()
    np.testing.assert_equal(read(watched), read(alone))
    assert watched.count > 1
