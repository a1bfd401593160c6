"""From a case's tables to a problem on the grid, refusing what has no solution."""

import logging

import numpy as np

from parfv.arrays import Floats
from parfv.errors import InputError, place, suggest
from parfv.expression import Expression
from parfv.fv.conditions import EXTRAPOLATED, FIXED, Conditions
from parfv.fv.schemes import Schemes
from parfv.parallel import world
from parfv.parallel.distribute import Domain
from parfv.parallel.grid import Grid
from parfv.parallel.regions import Regions
from parfv.physics.boundaries import Boundary, Patch
from parfv.physics.flow import Flow
from parfv.physics.fluid import Fluid, Initial
from parfv.physics.problem import Problem

log = logging.getLogger("parfv")
_QUADRATURE = 0.05  # the largest mismatch of given flows that sampling at face centres explains


def pose(domain: Domain, fluid: Fluid, tables: dict[str, Boundary], schemes: Schemes) -> Problem:
    grid = domain.grid
    density = _positive(fluid.density, grid)
    if not isinstance(density, float):
        raise InputError(
            "fluid.density varies in space, but the flow is incompressible. Give one value."
        )
    viscosity = _positive(fluid.viscosity, grid)
    conditions = {
        "U": Conditions.all(FIXED, grid, (grid.dim,)),
        "p": Conditions.all(EXTRAPOLATED, grid),
    }
    flow_rate = np.zeros(grid.faces - grid.interior)
    with world.together():
        force = None if fluid.force is None else fluid.force(cell_side(grid))
    for name, faces in _assign(domain, tables).items():
        patch = Patch(grid, faces, conditions, flow_rate)
        with world.together():
            tables[name].apply(patch)
        if world.largest(patch.dropped) > 0.2:
            log.warning(
                "boundary.%s: the velocity points through the wall, and only its part along the "
                'wall is used. To let fluid through, use type = "inlet".',
                name,
            )
    is_open = conditions["p"].kind == FIXED
    _balance(domain, flow_rate, is_open)
    total, count = world.total([conditions["p"].value[is_open].sum(), is_open.sum()])
    level = float(total / max(count, 1))
    conditions["p"].value[is_open] -= level
    return Problem(grid, schemes, density, viscosity, force, conditions, density * flow_rate, level)


def start(flow: Flow, initial: Initial) -> None:
    """Set the initial fields, and the fluxes that go with them."""
    grid = flow.grid
    with world.together():
        if initial.pressure:
            given = initial.pressure(grid.centre[: grid.cells])
            flow.pressure.owned[...] = given - flow.problem.pressure_level
        centres = grid.centre[: grid.first_boundary]
        velocity = initial.velocity(centres) if initial.velocity else None
    if velocity is not None:
        flow.velocity.values[: grid.first_boundary] = velocity
        flow.continuity.predict(velocity, 0.0)


def cell_side(grid: Grid) -> Floats:
    """The centre of each slot's cell: for a boundary face, of the cell beside it."""
    return np.concatenate(
        [grid.centre[: grid.first_boundary], grid.centre[grid.owner[grid.interior :]]]
    )


def _positive(expression: Expression, grid: Grid) -> Floats | float:
    """A property in every slot, or one number if it is uniform."""
    points = grid.centre[:1] if expression.uniform else grid.centre
    with world.together():
        values = expression(points)
    negated_least, where = world.peak(-values, points)
    if negated_least >= 0:
        there = "" if expression.uniform else f" at {place(where)}"
        raise InputError(
            f"{expression.key} is {-negated_least + 0:g}{there}, but it must be positive. "
            "Give the physical value, in SI units."
        )
    return -negated_least if world.largest(values.max()) == -negated_least else values


def _assign(domain: Domain, tables: dict[str, Boundary]) -> dict[str, np.ndarray]:
    """The faces of each table. A face with several names obeys the smallest that has a table."""
    names = domain.boundary_names
    for name in tables:
        if name not in (*names, "default"):
            raise InputError(
                f"boundary.{name}: the mesh has no boundary of this name. {suggest(name, names)}"
            )
    counts = world.total([len(domain.faces_named(name)) for name in names])
    size = dict(zip(names, counts, strict=True))
    chosen = [
        min((name for name in zone if name in tables), key=size.__getitem__, default="default")
        for zone in domain.zone_names
    ]
    if "default" in chosen and "default" not in tables:
        bare = [
            zone[0]
            for zone, name in zip(domain.zone_names, chosen, strict=True)
            if name == "default"
        ]
        raise InputError(
            f"no condition is given for the boundary {', '.join(dict.fromkeys(bare))}. Add a table "
            f"[boundary.{bare[0]}], or [boundary.default] for all that have none, with a type."
        )
    return {name: np.flatnonzero((np.array(chosen) == name)[domain.grid.zone]) for name in tables}


def _balance(domain: Domain, flow_rate: Floats, is_open: np.ndarray) -> None:
    """In a region that no pressure boundary opens, what flows in must flow out."""
    if not world.anywhere(flow_rate.any()):
        return
    grid, regions = domain.grid, Regions.find(domain.grid)
    inflow, outflow = (regions.over_faces(np.maximum(sign * flow_rate, 0)) for sign in (-1, 1))
    gross = inflow + outflow
    closed = (regions.over_faces(is_open.astype(float)) == 0) & (gross > 0)
    mismatch = np.where(closed, (outflow - inflow) / np.where(closed, gross, 1), 0)
    worst = abs(mismatch).argmax()
    if 2 * abs(mismatch[worst]) > _QUADRATURE:
        rates = np.where(regions.of_face == worst, abs(flow_rate), -1)
        _, where = world.peak(rates, grid.face_centre[grid.interior :])
        raise InputError(
            f"the inlets bring in {inflow[worst]:.4g} m³/s and take out {outflow[worst]:.4g}, most "
            f"strongly at {place(where)}, and the fluid has no other way in or out. "
            'Give a boundary of that region type = "outlet", or balance the velocities.'
        )
    if 2 * abs(mismatch[worst]) > 1e-3:
        log.warning(
            "The given flows in and out differ by %.2g%%, and were scaled to match.",
            200 * abs(mismatch[worst]),
        )
    flow_rate -= abs(flow_rate) * mismatch[regions.of_face]
