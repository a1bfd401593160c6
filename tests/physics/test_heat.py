import numpy as np
import pytest

from tests import meshes
from tests.problems import (
    WALL,
    box,
    carried,
    conduction,
    fluid,
    heated_cavity,
    periodic,
    shipped,
    stratified,
    through,
)
from tests.running import changed, difference, meshed, solve, solve_alone

TIGHT = {"tolerance": 1e-12}
WATER = {"density": 998, "viscosity": 1e-3, "conductivity": 0.6, "specific_heat": 4180}
HOT, COLD = {"temperature": 1}, {"temperature": 0}


def heat(*names):
    return {name: {"type": "heat", "boundary": name} for name in names}


def test_a_composite_wall_is_exact():
    run = solve(shipped("composite-wall"), solver=TIGHT)
    q, x = 110 / (0.1 + 2 + 0.0002), np.array(run.reports["profile"]["x"])
    assert run.reports["loss"]["heat"] == pytest.approx(q, rel=1e-9)
    exact = np.where(x < 0.1, 290 + q * (0.1 + x / 0.05), 400 - q * (0.11 - x) / 50)
    np.testing.assert_allclose(run.reports["profile"]["T"], exact, rtol=1e-12)


@pytest.mark.mpi
@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("by_region", [True, False])
def test_a_kink_is_exact_on_a_non_orthogonal_interface(dim, by_region):
    exact = "where(x < 1, x, 1 + (x - 1) / 1000) + y / 2"
    conductivity = 1 if by_region else "where(x < 1, 1, 1000)"
    case = conduction(
        meshed(meshes.two_blocks, 0.25, dim), conductivity, default={"temperature": exact}
    )
    run = solve(case, solver=TIGHT, material={"right": {"conductivity": 1000}} if by_region else {})
    x, y = run.centre.T[:2]
    np.testing.assert_allclose(run.T, np.where(x < 1, x, 1 + (x - 1) / 1000) + y / 2, atol=1e-9)


@pytest.mark.parametrize(
    "geometry, girth", [("planar", 1), ("cylindrical", 4 * np.pi), ("spherical", 16 * np.pi)]
)
def test_a_heated_slab_rod_and_ball(geometry, girth):
    n = ["planar", "cylindrical", "spherical"].index(geometry) + 1
    case = conduction(
        box(40, size=[2]) | {"geometry": geometry}, 3, xmax={"convection": {"h": 5, "ambient": 7}}
    )
    run = solve(case, solver=TIGHT, fluid__heat_source=6, report=heat("xmax"))
    assert run.reports["xmax"]["heat"] == pytest.approx(-girth * 12 / n, rel=1e-10)
    np.testing.assert_allclose(
        run.T, 7 + (12 / 5 + 4 - run.centre[:, 0] ** 2) / n, atol=0.05**2 / 3
    )


def test_conductivity_that_rises_with_temperature():
    run = solve(conduction(box(64, 32), "1 + 4 * T", xmin=COLD, xmax=HOT), report=heat("xmax"))
    assert run.reports["xmax"]["heat"] == pytest.approx(3, rel=1e-3)
    np.testing.assert_allclose(run.T, (np.sqrt(1 + 24 * run.centre[:, 0]) - 1) / 4, atol=1e-3)


def test_a_radiating_wall_is_anchored_by_its_flux():
    sides = {"xmin": {"heat_flux": 2000}, "xmax": {"heat_flux": "5.67e-8 * (300^4 - T^4)"}}
    run = solve(conduction(box(10), 20, **sides), solver=TIGHT)
    surface = (300**4 + 2000 / 5.67e-8) ** 0.25
    np.testing.assert_allclose(run.T, surface + 100 * (1 - run.centre[:, 0]), rtol=1e-10)


def test_evaporation_cools_a_surface():
    wet = {"scalar": {"water": 0.5}}
    drying = {
        "scalar": {"water": {"transfer": 2, "ambient": 0.1}},
        "heat_flux": "3 * (350 - T) - 100 * 2 * (water - 0.1)",
    }
    case = conduction(box(8, 2), 1, xmin=wet, xmax=drying)
    run = solve(
        case,
        solver=TIGHT,
        scalar={"water": {"diffusivity": 1}},
        report__in={"type": "flux", "scalar": "water", "boundary": "xmin"},
    )
    assert run.reports["in"]["flux"] == pytest.approx(0.4 / 1.5)
    np.testing.assert_allclose(run.T, 350 - 100 * 0.4 / 1.5 / 3)


def test_a_reaction_is_a_source_in_terms_of_the_scalars():
    case = conduction(box(100), 1, xmin=COLD | {"scalar": {"a": 1}})
    run = solve(
        case, scalar={"a": {"diffusivity": 0.5, "source": "-8 * a"}}, fluid__heat_source="8 * a"
    )
    a = np.cosh(4 * (1 - run.centre[:, 0])) / np.cosh(4)
    np.testing.assert_allclose([run.a, run.T], [a, (1 - a) / 2], atol=4e-4)


def test_specific_heat_that_varies_conserves_enthalpy():
    case = through(box(60, 2), 1, [1, 0])
    changes = {"boundary__default__type": "symmetry", "boundary__xmin__temperature": 0}
    properties = fluid(
        1, conductivity=1e-6, specific_heat="1 + T", heat_source="where(x < 0.5, 8, 0)"
    )
    assert solve(case, fluid=properties, **changes).T[-1] == pytest.approx(2, rel=2e-3)


@pytest.mark.parametrize("rayleigh, nusselt", [(1e4, 2.24475), (1e6, 8.82513)])
def test_the_heated_cavity(rayleigh, nusselt):
    run = solve(heated_cavity(box(96, 96, stretch=1.5), rayleigh))
    assert run.reports["xmin"]["heat"] == pytest.approx(nusselt, rel=5e-3)
    assert run.reports["xmin"]["heat"] == pytest.approx(-run.reports["xmax"]["heat"], rel=1e-6)
    assert run.iterations <= 40


SHAPES = {
    "squares": lambda: (box(12, 12, stretch=1), 2),
    "triangles": lambda: (meshed(meshes.simplices, 0.1), 2),
    "tetrahedra": lambda: (meshed(meshes.simplices, 0.3, (1, 1, 1)), 3),
    "polyhedra": lambda: ({"voronoi": {"size": [1, 1, 1], "spacing": 0.15}}, 3),
}


def layered_water(shape):
    mesh, dim = SHAPES[shape]()
    lift = {"gravity": [0, -9.81, 0][:dim], "expansion": 2e-4, "reference_temperature": 293}
    ends = {"ymin": WALL | {"temperature": 290}, "ymax": WALL | {"temperature": 310}}
    return {"mesh": mesh, "fluid": WATER | lift, "boundary": ends | {"default": WALL}}


@pytest.mark.mpi
@pytest.mark.parametrize("shape", SHAPES)
def test_a_steady_run_finds_layers_at_rest(shape):
    run = solve(layered_water(shape))
    assert abs(run.U).max() < 1e-12
    np.testing.assert_allclose(run.T, 290 + 20 * run.centre[:, 1], atol=1e-10, rtol=0)


@pytest.mark.parametrize("scheme", ["bdf2", "fractional-step"])
@pytest.mark.parametrize("shape", SHAPES)
def test_layers_stay_at_rest_in_time(shape, scheme, caplog):
    time = {"end": 20, "step": 1, "scheme": scheme}
    run = solve(layered_water(shape), initial__temperature="290 + 20 * y", time=time)
    assert abs(run.U).max() < 1e-12 and run.iterations < 30 and not caplog.text


def test_a_fluid_heated_from_below_does_not_start_at_rest():
    case = changed(stratified(box(24, 24), 2), fluid__expansion=-1)
    assert abs(solve(case, initial__temperature="y + 0.1 * x").U).max() > 10


def mixing_water(**changes):
    case = through(meshed(meshes.simplices, 0.004, (0.1, 0.04)), 0, [0.005, 0], "xmin", "xmax")
    case["boundary"]["xmin"]["temperature"] = "where(y < 0.02, 360, 280)"
    lines = {
        f"at{i}": {"type": "line", "from": [x, 0], "to": [x, 0.04], "count": 400}
        for i, x in enumerate((0, 0.001, 0.01, 0.05, 0.1))
    }
    return changed(case, fluid=WATER, report=lines, **changes)


@pytest.mark.mpi
@pytest.mark.parametrize(
    "time", [None, {"step": 2}, {"scheme": "crank-nicolson"}, {"scheme": "fractional-step"}]
)
def test_mixing_makes_no_new_extremes(time):
    marched = {"time": {"end": 8} | time, "initial__temperature": 280} if time else {}
    run = solve(mixing_water(**marched))
    values = np.concatenate([run.T, *(line["T"] for line in run.reports.values())])
    # When steady, diffusion across faces that are not orthogonal leaves a trace.
    assert abs(values - 320).max() == pytest.approx(40, abs=1e-9 if time else 0.01)


def test_keeping_bounds_conserves_a_scalar():
    case = carried(box(40, 2), [1, 0], 0, periodic("x") | {"default": {"type": "symmetry"}})
    run = solve(case, initial__scalar__c="x < 0.5", time={"end": 0.5, "step": 0.1})
    assert run.c.min() >= 0 and run.c.max() <= 1
    assert run.c.mean() == pytest.approx(0.5, abs=1e-5)


@pytest.mark.mpi
@pytest.mark.parametrize("dim", [2, 3])
def test_the_pressure_takes_up_a_force_that_jumps(dim):
    stream = through(meshed(meshes.two_blocks, 0.25, dim), 0.1, [1, 0, 0][:dim], "xmin", "xmax")
    force = ["where(x < 1, 0, -5)", 0, 0][:dim]
    run = solve(stream, solver=TIGHT, fluid__force=force, boundary__default__type="symmetry")
    np.testing.assert_allclose(run.U - [1, 0, 0][:dim], 0, atol=1e-9)
    np.testing.assert_allclose(run.p, 5 * (2 - run.centre[:, 0]).clip(0, 1), atol=1e-8)


@pytest.mark.mpi
def test_a_solid_is_a_wall_that_conducts():
    case = through(box(48, 36, size=[2, 1.5]), 0.05, [1, 0])
    case["fluid"] |= {"conductivity": 0.05, "specific_heat": 2}
    floor = {"where": "y > 1", "solid": True, "conductivity": 1e5}
    reports = heat("lid", "ymax") | {"drag": {"type": "force", "boundary": "lid"}}
    case = changed(
        case,
        boundary__inlet={"where": "x < 1e-9 and y < 1", **case["boundary"].pop("xmin"), **COLD},
        boundary__xmin=WALL,
        boundary__ymax=WALL | HOT,
        solver__tolerance=1e-9,
    )
    run = solve(case, material={"lid": floor}, report=reports)
    bare = solve(
        case,
        mesh=box(48, 24, size=[2, 1]),
        report=heat("ymax") | {"drag": {"type": "force", "boundary": "ymax"}},
    )
    assert not run.U[48 * 24 :].any()
    assert difference(run.U[: 48 * 24], bare.U) < 1e-7
    assert difference(run.T[: 48 * 24], bare.T) < 1e-4
    assert run.reports["drag"] == pytest.approx(bare.reports["drag"], rel=1e-6)
    for name in ("lid", "ymax"):
        assert run.reports[name] == pytest.approx(bare.reports["ymax"], rel=1e-4)


@pytest.mark.mpi(min_size=2)
@pytest.mark.parametrize("name", ["buoyant", "block", "pipe"])
def test_heat_transfer_is_the_same_on_any_rank_count(name):
    case = {
        "buoyant": lambda: heated_cavity(meshed(meshes.simplices, 0.035), 1e5),
        "block": lambda: changed(shipped("heated-block"), mesh__box__cells=[100, 20]),
        "pipe": lambda: changed(shipped("heated-pipe"), mesh__box__cells=[100, 20]),
    }[name]()
    case = changed(case, solver__tolerance=1e-11)
    run, alone = solve(case), solve_alone(case)
    assert max(difference(run.U, alone.U), difference(run.T, alone.T)) < 1e-8
