"""How far a steady iteration is from its answer, and whether it is getting there."""

from typing import NamedTuple

import numpy as np

from parfv.arrays import Floats, lengths
from parfv.parallel import world
from parfv.physics.flow import Flow
from parfv.physics.loads import Loads
from parfv.solvers.watch import keep

_LEAST_WAIT = 30  # iterations, after which fields are compared though the residual has not halved
_LOAD_SCALE = 10.0  # times a wall's friction or heat flow: the default tolerance leaves 0.02% of it
_MINOR = 1e-3  # of the greatest such, is the least that any wall's counts for
# The most that an error is taken to keep of itself: once the residual has halved, and if not.
_SLOWEST_FALL, _STUCK_FALL = 0.7, 0.95
_LONGER_WAIT = 3  # times what the last halving took, is how long the next is waited for
_UNIFORM = 1e-9  # of its value, is the least range that a field is measured by


class Patience(NamedTuple):
    """An iteration has stalled unless, within `steps`, its residual falls by the factor `fall`."""

    steps: int
    fall: float = 0.5
    can_settle: bool = False  # This says whether a stalled run may be judged by its reports.


class Step(NamedTuple):
    """What the log says of an iteration. Only the coupled solver has the two numbers."""

    kind: str
    cfl: float = np.nan
    linear_residual: float = np.nan


class Progress:
    """Counts the steps since a residual last fell below a share of what it was the time before."""

    def __init__(self, mark: float = np.inf) -> None:
        self.mark, self.waited = mark, 0

    def note(self, residual: float, fall: float = 0.5) -> float:
        self.waited += 1
        if residual < fall * self.mark:
            self.mark, self.waited = residual, 0
        return residual


class ErrorEstimate:
    """The distance of the fields, and of the loads on walls, from the converged ones.

    Whenever the residual has halved, they are compared with those of the last such time. If they
    have moved by Δ while the error fell by the factor q, then Δ q / (1 − q) remains. An iteration
    that merely stands still never lowers this estimate, and a first comparison is not trusted.
    """

    def __init__(self, flow: Flow, loads: Loads) -> None:
        self._fields, self._loads = [equation.field.owned for equation in flow.transports], loads
        self._earlier = [np.zeros(field.shape) for field in self._fields]
        self.restart()

    def restart(self) -> None:
        self._residual, self._moved, self._error = np.inf, 0.0, 1.0
        self._waited, self._wait = 0, _LEAST_WAIT

    def __call__(self, residual: float, scales: Floats) -> float:
        self._waited += 1
        if residual == 0:
            return 0.0
        halved = residual < self._residual / 2
        if halved or self._waited > self._wait:  # a stuck residual need not mean a large error
            if self._residual < np.inf:
                moved = self._distance(scales)
                fall = max(residual / self._residual, moved / self._moved if self._moved else 1)
                fall = min(fall, _SLOWEST_FALL if halved else _STUCK_FALL)
                self._moved, self._error = moved, moved * fall / (1 - fall)
            self._residual, self._earlier_loads = residual, self._loads.values
            self._wait = max(_LONGER_WAIT * self._waited, _LEAST_WAIT) if halved else self._wait
            self._waited = 0
            for earlier, field in zip(self._earlier, self._fields, strict=True):
                keep(field, earlier)
        return min(self._error * residual / self._residual, 1.0)

    def _distance(self, scales: Floats) -> float:
        moved = world.largest(max(map(_moved, self._earlier, self._fields, scales)))
        for then, now, gross in zip(
            self._earlier_loads, self._loads.values, self._loads.gross, strict=True
        ):
            size = _LOAD_SCALE * np.maximum(gross, _MINOR * gross.max()) + 1e-300
            moved = max(moved, (lengths(now - then) / size).max())
        return float(moved)


def _moved(earlier: Floats, field: Floats, scale: float) -> float:
    """A field that is uniform but for round-off has no range to measure by."""
    earlier -= field
    floor = _UNIFORM * abs(field.flat[0])
    return max(earlier.max(), -earlier.min()) / (max(scale, floor) or 1)
