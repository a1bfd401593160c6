"""Small cases drawn from the whole table of options."""

import os
import random

import pytest

from parfv.case.tables import CLOSURES
from parfv.fv.convection import CONVECTION
from parfv.fv.diffusion import NON_ORTHOGONAL
from parfv.fv.gradients import GRADIENTS
from parfv.fv.limiters import LIMITERS
from parfv.physics.face_coefficients import FACE_COEFFICIENTS
from parfv.solvers.settings import RELAXATION, SCHEMES
from tests import meshes
from tests.problems import WALL, box, periodic
from tests.running import build, changed, meshed, solve, solve_alone

COUNT = int(os.environ.get("PARFV_RANDOM_CASES", 4))
BUILT_IN = list(CONVECTION)[: list(CONVECTION).index("superbee")]  # it may have no steady state
MESHES = [
    (2, lambda: box(7, 6, stretch=1)),
    (2, lambda: box(7, 6) | {"geometry": "axisymmetric"}),
    (2, lambda: meshed(meshes.repeating, 0.2)),
    (2, lambda: {"voronoi": {"spacing": 0.3, "size": [1, 1]}, "refine": 1}),
    (3, lambda: box(4, 4, 3)),
    (3, lambda: meshed(meshes.mixed, 2) | {"scale": 0.5}),
    (3, lambda: {"voronoi": {"spacing": 0.3, "size": [1, 1, 1]}}),
]


def draw(seed):
    chance = random.Random(seed)
    pick, (dim, mesh) = chance.choice, chance.choice(MESHES)
    along, mesh = [1, 0, 0][:dim], mesh()
    repeats = "box" in mesh or dim == 2 and "file" in mesh
    drive = pick(
        [
            {"ymax": WALL | {"velocity": along}},
            (periodic("x") if repeats else {}) | {"ymax": WALL | {"velocity": along}},
            {
                "xmin": {"type": "inlet", "velocity": along},
                "xmax": {"type": pick(["outlet", "pressure", "outflow"])},
            },
        ]
    )
    case = {
        "mesh": mesh,
        "fluid": {"density": 2, "viscosity": 0.1},
        "boundary": {"default": WALL} | drive,
    }
    case["schemes"] = {"convection": pick(BUILT_IN), "gradient": pick(list(GRADIENTS))}
    case["solver"] = {"tolerance": 1e-10, "face_coefficient": pick(list(FACE_COEFFICIENTS))}
    heat = {
        "fluid__conductivity": 0.2,
        "fluid__specific_heat": 1,
        "boundary__default__temperature": "x + y",
    }
    heat |= (
        {"boundary__xmin__temperature": 0}
        if "xmax" in drive
        else {"boundary__ymax__temperature": 1}
    )
    lift = {"fluid__gravity": along, "fluid__expansion": 1, "fluid__reference_temperature": 0}
    solid = {
        "material__block": {
            "solid": True,
            "where": "hypot(x - 0.5, y - 0.3) < 0.2",
            "conductivity": 3,
            "density": 1,
            "specific_heat": 2,
        }
    }
    steady = {"solver__algorithm": pick(list(RELAXATION))}
    marched = {"time": {"end": 0.003, "step": 0.0005, "scheme": pick(SCHEMES)}}
    filter_ = {"where": "x > 0.5", "porous": {"darcy": 9, "forchheimer": 2}}
    staggered = {"schemes__arrangement": "staggered", "schemes__convection": {}}
    staggered |= {"time": marched["time"] | {"scheme": "fractional-step"}}
    models = [
        {"turbulence__model": pick(list(CLOSURES)[:3]), "fluid__viscosity": 1e-3},
        {"fluid__viscosity": "0.1 + 0.1 / (1 + shear_rate**2)"},
        {"material__filter": filter_},
    ]
    # By the seed's remainders, so that a few seeds draw each of these.
    plain_box = "box" in case["mesh"] and "geometry" not in case["mesh"]
    if seed % 4 == 3 and drive.get("xmax", {}).get("type") != "outflow":
        case["mesh"] = case["mesh"] if plain_box else box(*[5] * dim)
        case, models = changed(case, **staggered), models[2:]
    else:
        case = changed(case, **(marched if seed % 2 else steady))
    for share, changes in (
        (0.8, heat | [lift, solid, {}][seed % 3]),
        (0.25, {"scalar__c": {"diffusivity": 0.1, "source": "x - c"}}),
        (0.5, pick(models)),
        (0.25, {"schemes__limiter": pick(list(LIMITERS))}),
        (0.3, {"schemes__non_orthogonal": pick(list(NON_ORTHOGONAL))}),
    ):
        case = changed(case, **changes) if chance.random() < share else case
    return case


def seeds(ranks):
    return range((ranks - 2) * COUNT, (ranks - 1) * COUNT)


def test_the_usual_draws_reach_far():
    cases = [draw(seed) for ranks in (2, 3, 4) for seed in seeds(ranks)]
    algorithms = {build(case).case.solver.algorithm for case in cases}
    assert {"piso", "fractional-step"} <= algorithms
    for word in ("gravity", "staggered", "solid"):
        assert word in repr(cases)


@pytest.mark.mpi(min_size=2)
@pytest.mark.parametrize("number", range(COUNT))
def test_a_random_case_gives_the_one_rank_answer(number):
    from parfv.parallel import world

    case = draw(seeds(world.size)[number])
    run, alone = solve(case), solve_alone(case)
    for name in {"U", "T", "c", "k"} & set(vars(run)):
        assert vars(run)[name] == pytest.approx(vars(alone)[name], abs=1e-7), case
