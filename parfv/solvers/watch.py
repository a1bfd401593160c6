"""Watching a steady iteration: how far it is from its answer, and whether it is getting there."""

from typing import NamedTuple

import numpy as np

from parfv.arrays import Floats, lengths
from parfv.parallel import world
from parfv.physics.flow import Flow

RUNAWAY = 1e6  # times the greatest speed that the boundaries and forces could drive


class Patience(NamedTuple):
    """An iteration has stalled unless, within `steps`, its residual falls by the factor `fall`."""

    steps: int
    fall: float


class ErrorEstimate:
    """The distance of the velocity from the converged one, over the greatest speed.

    Whenever the residual has halved, the velocity is compared with that of the last such time. If
    it has moved by Δ while the error fell by the factor q, then Δ q / (1 − q) remains. An iteration
    that merely stands still never lowers this estimate.
    """

    def __init__(self, flow: Flow) -> None:
        self._velocity = flow.velocity.owned
        self._earlier = np.empty_like(self._velocity)
        self.restart()

    def restart(self) -> None:
        self._residual, self._moved, self._error = np.inf, np.inf, 1.0

    def __call__(self, residual: float, speed: float) -> float:
        if residual == 0:
            return 0.0
        if residual < self._residual / 2:
            if self._residual < np.inf:
                self._earlier -= self._velocity
                moved = world.largest(max(self._earlier.max(), -self._earlier.min())) / (speed or 1)
                fall = min(max(residual / self._residual, moved / (self._moved or 1)), 0.7)
                self._moved, self._error = moved, moved * fall / (1 - fall)
            self._residual = residual
            self._earlier[...] = self._velocity
        return min(self._error * residual / self._residual, 1.0)


class Watch:
    """Keeps the last good state, and notices a stall or a blow-up."""

    def __init__(self, flow: Flow) -> None:
        self._flow, self._good = flow, flow.state.astype(np.float32)
        self._limit = RUNAWAY * _plausible_speed(flow)
        self.good_residual, self._good_speed = np.inf, flow.velocity.magnitude()
        self._mark, self.waited = np.inf, 0  # the residual at the last progress, and steps since
        self.origin: Floats | None = None  # where the speed first left the good state's behind

    def blew_up(self, residual: float, speed: float, fall: float) -> bool:
        """Take note of a state. Progress is a residual below `fall` times the last such."""
        self.waited += 1
        lost = not (np.isfinite(residual) and speed <= self._limit)
        if self.origin is None and (lost or speed > 2 * self._good_speed > 0):
            flow = self._flow
            _, self.origin = world.peak(lengths(flow.velocity.owned), flow.grid.centre)
        if lost:
            return True
        if residual < fall * self._mark:
            self._mark, self.waited = residual, 0
        # Residuals are relative to the speed, so a runaway can make them look small.
        if residual < min(0.8 * self.good_residual, 1) and speed <= 1e-5 * self._limit:
            self._good[...] = self._flow.state
            self.good_residual, self._good_speed, self.origin = residual, speed, None
        return False

    def go_back(self) -> None:
        self._flow.state[...] = self._good
        self._mark, self.waited = np.inf, 0


def _plausible_speed(flow: Flow) -> float:
    """The given speeds, plus the speed at which viscosity would balance the given forces."""
    grid, problem = flow.grid, flow.problem
    flow.assemble()
    extent = world.largest(np.ptp(grid.centre, axis=0).max()) * world.size
    force = 0.0 if problem.force is None else world.largest(abs(problem.force).max())
    head = 2 * world.largest(abs(flow.pressure.values).max()) + force * extent
    viscosity = world.smallest(np.min(problem.viscosity))
    return flow.velocity.magnitude() + head * extent / viscosity
