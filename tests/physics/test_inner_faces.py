"""Interfaces, fans, porous jumps and actuator disks."""

import numpy as np
import pytest

from parfv.errors import InputError
from parfv.parallel import world
from tests import meshes
from tests.problems import WALL, box, fluid
from tests.running import build, changed, difference, meshed, solve
from tests.turning import blocks, ring, same

JOINED = {"a": {"type": "interface", "partner": "b"}}
SLIP, OUTLET = {"type": "symmetry"}, {"type": "outlet"}


def wavy(points):
    """It moves points within the plane x = 1, and leaves the sides where they are."""
    moved, bulge = points.copy(), np.sin(np.pi * points[:, 1:]).prod(axis=1)
    moved[:, 1:] += 0.05 * bulge[:, None]
    return moved


def halves(left, right, mapping=same, length=1.0):
    dim = len(left)
    sizes = [1.0] * dim, [1.0, length, 1.0][:dim]
    return blocks(
        ({"size": sizes[0], "cells": left}, same, {"xmax": "a"}),
        ({"size": sizes[1], "cells": right, "origin": [1, 0, 0][:dim]}, mapping, {"xmin": "b"}),
    )


def duct(mesh, dim, **inner):
    inlet = {"type": "inlet", "velocity": [2, 0, 0][:dim]}
    return {
        "mesh": mesh,
        "fluid": fluid(0.1),
        "boundary": {"xmin": inlet, "xmax": OUTLET, "default": SLIP} | inner,
    }


UNMATCHED = [([6, 7], [5, 11], same), ([3, 4, 5], [4, 6, 3], same), ([3, 4, 4], [3, 5, 7], wavy)]


@pytest.mark.mpi
@pytest.mark.parametrize("sides", UNMATCHED[:2])
def test_a_linear_field_passes_an_interface_unchanged(sides):
    linear = "1 + x + 2 * y - z"
    case = {"mesh": halves(*sides), "fluid": {"density": 1, "conductivity": 1, "specific_heat": 1}}
    run = solve(
        case, boundary={"default": WALL | {"temperature": linear}} | JOINED, solver__tolerance=1e-11
    )
    assert difference(run.T, 1 + run.centre @ [1, 2, -1][: run.centre.shape[1]]) < 1e-9


@pytest.mark.parametrize("sides", UNMATCHED)
def test_an_interface_conserves_mass_and_heat(sides):
    case = changed(
        duct(halves(*sides), len(sides[0]), default=WALL, **JOINED), solver__tolerance=1e-12
    )
    case["fluid"] |= {"conductivity": 0.1, "specific_heat": 1, "heat_source": "x < 1"}
    case["boundary"] |= {
        "xmin": case["boundary"]["xmin"] | {"heat_flux": 0},
        "ymin": WALL | {"temperature": 0},
    }
    run = solve(case, report={"out": {"type": "flow", "boundary": "xmax"}})
    assert run.reports["out"]["mass_flow"] == pytest.approx(2, rel=1e-12)
    assert run.volume.sum() == pytest.approx(2, rel=1e-12)


@pytest.mark.parametrize("seed", range(12))
def test_any_two_lattices_join_into_closed_cells(seed):
    random = np.random.default_rng(seed)
    if seed % 2:  # on a cylinder
        (n, m), depths = random.integers(12, 40, 2).tolist(), random.integers(1, 6, 2).tolist()
        inner = ring((2, n, depths[0]), (1, 1.5), 0.5, xmax="a")
        mesh, volume = blocks(inner, ring((2, m, depths[1]), (1.5, 2), 0.5, xmin="b")), 1.5 * np.pi
    else:
        mesh, volume = halves(*random.integers(1, 9, (2, 3)).tolist(), wavy), 2
    grid = build(duct(mesh, 3, **JOINED), boundary__xmin=WALL).flow.grid
    net = np.zeros((grid.slots, 3))
    np.add.at(net, grid.owner, grid.area)
    np.subtract.at(net, grid.neighbour, grid.area)
    assert abs(net[: grid.cells]).max() < 1e-13
    assert grid.total_volume == pytest.approx(volume, rel=0.02)


def test_sides_that_do_not_cover_each_other_are_refused():
    with pytest.raises(
        InputError, match=r"boundary.a: the face at \(1, 1\.\d+\) has no cell across"
    ):
        build(duct(halves([4, 4], [4, 5], length=1.5), 2, **JOINED))


def test_the_opposite_sides_of_a_box_are_no_interface():
    joined = {"ymin": {"type": "interface", "partner": "ymax"}}
    with pytest.raises(InputError, match="boundary.ymin: the face at .* has no cell across"):
        build(duct(box(4, 4), 2, **joined))


FAN = {"type": "fan", "partner": "b", "direction": [1, 0], "rise": "10 - u"}
SHEET = {"type": "porous-jump", "partner": "b", "thickness": 0.1, "darcy": 1e4, "forchheimer": 50}


@pytest.mark.mpi
@pytest.mark.parametrize(("table", "step"), [(FAN, 8), (SHEET, -210)])
def test_the_pressure_steps_and_the_velocity_does_not(table, step):
    run = solve(duct(halves([24, 20], [20, 23]), 2, a=table), solver__tolerance=1e-9)
    assert difference(run.p, -step * (run.centre[:, 0] < 1)) < 1e-6
    assert difference(run.U, [2, 0]) < 1e-6


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("solver", [{}, {"algorithm": "newton"}])
def test_a_fan_drives_the_flow_at_which_its_curve_meets_the_loss(dim, solver):
    """10 − u = ½ u², on simplices."""
    fan = {"type": "fan", "direction": [1, 0, 0][:dim], "rise": "10 - u"}
    case = duct(
        meshed(meshes.divided, 0.2, dim),
        dim,
        xmin={"type": "pressure", "total_pressure": 0},
        middle=fan,
    )
    run = solve(case, solver=solver | {"tolerance": 1e-8})
    assert difference(run.U, [21**0.5 - 1, 0, 0][:dim]) < 1e-4


@pytest.mark.mpi
@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("algorithm", ["simplec", "newton"])
def test_a_fan_with_a_steep_curve_starts_from_rest(dim, algorithm):
    """19000 (1 − u² / 6.25) = ½ u²."""
    fan = {"type": "fan", "direction": [1, 0, 0][:dim], "rise": "19000 * (1 - u * abs(u) / 6.25)"}
    opening = {"type": "pressure", "total_pressure": 0}
    case = duct(meshed(meshes.divided, 0.2, dim), dim, xmin=opening, middle=fan)
    run = solve(case, solver__algorithm=algorithm)
    assert run.iterations <= 100
    assert difference(run.U, [(19000 / 3040.5) ** 0.5, 0, 0][:dim]) < 1e-3


def test_a_fan_at_an_opening_follows_the_flow_through_it():
    opening = {"type": "pressure", "total_pressure": "table(Q, 0, 10, 5, 0)"}  # 10 − 2 u = ½ u²
    run = solve(duct(box(12, 4), 2, xmin=opening))
    assert difference(run.U, [24**0.5 - 2, 0]) < 1e-3


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("disk", "drop"),
    [({"thrust": 3}, -3), ({"thrust_coefficient": 0.8, "area": 1, "upstream": [0.1, 0.5]}, 1.6)],
)
def test_a_disk_across_a_duct_changes_the_pressure_by_its_thrust(disk, drop):
    zone = {"where": "0.4 < x < 0.6", "disk": disk | {"direction": [2, 0]}}
    report = {"type": "force", "boundary": "xmin"}
    run = solve(duct(box(40, 4), 2), material__rotor=zone, report__inlet=report)
    assert -run.reports["inlet"]["fx"] == pytest.approx(drop, rel=1e-3)


@pytest.mark.mpi
@pytest.mark.parametrize("table", [FAN, SHEET])
def test_a_jump_resists_only_the_velocity_through_it(table):
    """Were its resistance in the shared diagonal, it would hold back the flow along it too."""
    plain, jumped = (
        build(duct(halves([4, 4], [4, 5]), 2, a=inner)).flow for inner in (JOINED["a"], table)
    )
    for flow in (plain, jumped):
        flow.assemble()
        flow.linearise_sinks()
    own = slice(plain.grid.cells)
    assert jumped.momentum.diagonal[own] == pytest.approx(plain.momentum.diagonal[own])
    added = world.total(jumped.momentum.blocks.sum(axis=0) - plain.momentum.blocks.sum(axis=0))
    assert added[0, 0] > 0
    assert added.ravel()[1:] == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize("time", [None, {"step": 0.04, "end": 0.12}])
def test_a_sheet_that_is_as_tight_as_a_fine_filter_gives_its_drop(time):
    """Whatever the profile, Darcy's law gives the mean drop μ d thickness u."""
    sheet = SHEET | {"darcy": 1e6, "forchheimer": 0}
    case = duct(halves([20, 24], [20, 24]), 2, a=sheet, default=WALL)
    run = solve(case | ({"time": time} if time else {}))
    before, behind = (run.p[abs(run.centre[:, 0] - x) < 0.01].mean() for x in (0.975, 1.025))
    assert before - behind == pytest.approx(0.1 * 1e6 * 0.1 * 2, rel=1e-3)
