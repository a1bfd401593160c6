"""Refusing a steady temperature or scalar that has no solution, or many."""

import numpy as np

from parfv.arrays import Floats, Mask
from parfv.errors import InputError, place
from parfv.parallel import world
from parfv.parallel.regions import Regions
from parfv.physics.equation import Equation
from parfv.physics.flow import Flow

_INSULATING = 1e-30  # A diffusivity below this stands for zero.


def refuse_unsolvable(flow: Flow) -> None:
    equations = [equation for equation in flow.scalars if equation.quantity.in_solids]
    if equations:
        regions = Regions.find(flow.problem.whole)
        for equation in equations:
            _refuse_unanchored(equation, regions)
            _refuse_trapped(flow, equation)


def _refuse_unanchored(equation: Equation, regions: Regions) -> None:
    """A steady scalar is free by a constant unless a boundary or a sink ties it down."""
    name, conditions = equation.field.name, equation.field.conditions
    ties = regions.over_faces(conditions.transfer + 1 - conditions.retained)
    ties += regions.over_cells(_sizes(equation)[1])
    if not ties.all():
        _, where = world.peak(1.0 * (ties[regions.of_cell] == 0), equation.grid.centre)
        keys = "a temperature or convection" if name == "T" else "its value or transfer"
        start = "initial.temperature" if name == "T" else f"initial.scalar.{name}"
        raise InputError(
            f"no boundary anchors the steady {_label(name)} in the region around {place(where)}, "
            f"so it has no unique solution. Give a boundary there {keys}. If a flux depends on "
            f"{name}, give a realistic {start}."
        )


def _refuse_trapped(flow: Flow, equation: Equation) -> None:
    """What a source makes must get out, by diffusion or with the flow, or be destroyed."""
    grid, conditions = equation.grid, equation.field.conditions
    diffuses, flows = _mobility(flow, equation)
    if not world.anywhere(not diffuses.all()):
        return
    P, N = grid.owner[: grid.interior], grid.neighbour[: grid.interior]
    still = ~(diffuses | flows)
    joined = (diffuses[P] & diffuses[N]) | (flows[P] & flows[N]) | (still[P] & still[N])
    regions, beside = Regions.find(grid, joined), grid.owner[grid.interior :]
    passing = flow.flux_on(grid)[grid.interior :] != 0
    opening = flow.pressure.conditions.fixed[: len(beside)]
    robin = conditions.robin & diffuses[beside]
    exits = robin | (conditions.fixed & diffuses[beside]) | ((passing | opening) & flows[beside])
    sources, sinks = _sizes(equation)
    made = regions.over_cells(sources) + regions.over_faces(
        abs(conditions.value) * (conditions.transfer == 0)
    )
    trapped = (made > 0) & (regions.over_faces(exits) + regions.over_cells(sinks) == 0)
    if trapped.any():
        _, where = world.peak(1.0 * trapped[regions.of_cell], grid.centre)
        raise InputError(
            f"the {_label(equation.field.name)} has a source in the region around {place(where)}, "
            "but no way out of it: nothing flows out, and without diffusivity it cannot reach a "
            "boundary. So it has no steady state. Give it a diffusivity or a sink, or add [time]."
        )


def _mobility(flow: Flow, equation: Equation) -> tuple[Mask, Mask]:
    """The owned and halo cells in which the field diffuses, and those in which it flows."""
    problem, cells = flow.problem, equation.grid.first_boundary
    fluid = ~problem.walled.solid if problem.walled else np.ones(cells, bool)
    diffusivity = np.broadcast_to(equation.quantity.diffusivity, equation.grid.slots)[:cells]
    turbulent = equation.quantity.eddy is not None
    return (diffusivity > _INSULATING) | (fluid & turbulent), fluid & problem.carries


def _sizes(equation: Equation) -> tuple[Floats, Floats]:
    """The size of all sources, and of all sinks, in each owned cell."""
    sizes = np.zeros((2, equation.grid.cells))
    for terms in [(equation.quantity.source, equation.quantity.sink), *equation.added]:
        for size, term in zip(sizes, terms, strict=True):
            size += 0 if term is None else abs(term[: len(size)])
    return sizes[0], sizes[1]


def _label(name: str) -> str:
    return "temperature" if name == "T" else f"scalar {name}"
