"""The speed and the length that a flow will have, as far as its problem tells."""

import numpy as np

from parfv.arrays import Floats, lengths
from parfv.fv.conditions import FIXED
from parfv.fv.field import Field
from parfv.parallel import world
from parfv.physics.problem import Problem

_FRICTION = 0.005  # the coefficient that a body force is taken to work against
_SLOWEST = 100  # the Reynolds number of a flow that nothing seems to drive
_PEAK = 3.0  # times the root of its mean square, stands for the speed of a flow that forces drive
_AT_REST = 0.1  # of the expected speed, stands for it until that flow moves


def given_speed(problem: Problem) -> float:
    """The greatest that a boundary or a mean velocity imposes."""
    speed = world.largest(lengths(problem.velocity.conditions.value).max(initial=0))
    if problem.mean_velocity is None:
        return speed
    return max(speed, float(np.linalg.norm(problem.mean_velocity)))


def expected_scales(problem: Problem, forced: bool) -> tuple[float, float]:
    """The speed, and the width of the passages. Neither depends on how a run starts."""
    grid, force = problem.grid, problem.velocity.source
    wetted = world.total(grid.boundary_size[problem.walls].sum())
    width = grid.flat.total_volume ** (1 / grid.dim)
    width = min(2 * grid.total_volume / wetted, width) if wetted else width
    if speed := given_speed(problem):
        return speed, width
    head = 2 * world.largest(abs(problem.pressure.conditions.value).max(initial=0))
    if forced and force is not None:
        head += width / (2 * _FRICTION) * world.largest(lengths(force).max())
    if problem.buoyancy is not None:
        conditions = problem.scalars["T"].conditions
        T = conditions.value[conditions.kind == FIXED]
        span = world.largest([T.max(initial=-np.inf), -T.min(initial=np.inf)]).sum()
        head += width * world.largest(lengths(problem.buoyancy).max()) * max(0.1 * span, 1)
    viscous = _SLOWEST * world.largest(np.max(problem.velocity.diffusivity)) / width
    return max(float(np.sqrt(head / problem.density)), viscous / problem.density), width


def forced_speed(problem: Problem, force: Floats | None) -> float:
    """What a body force would drive against inertia or viscosity, if no pressure balanced it."""
    if force is None:
        return 0.0
    push, viscosity = world.largest([abs(force).max(), np.max(problem.velocity.diffusivity)])
    head = push * problem.width
    return float(min(np.sqrt(head / problem.density), head * problem.width / viscosity))


def bulk_speed(problem: Problem, velocity: Field) -> float:
    """The speed of a flow as a whole, which a spike in a few cells hardly raises."""
    rms = float(
        np.sqrt(world.total(np.vdot(velocity.owned, velocity.owned)) / velocity.grid.total_cells)
    )
    if given := given_speed(problem):
        return max(given, rms)
    return max(_PEAK * rms, _AT_REST * problem.speed)
