"""Judging a flow that no iteration brings to rest, as behind many bluff bodies."""

from collections import deque

import numpy as np

from parfv.arrays import Floats
from parfv.parallel import world
from parfv.physics.flow import Flow
from parfv.physics.loads import Loads

WINDOW = 40  # iterations, over which loads are judged and reports averaged
WANDER = 0.01  # of a load's size, is the most that it may swing by
_DRIFT = 0.004  # and its mean may move by, from one half of the window to the other
_FALLING = 0.8  # the ratio of the halves' residuals, below which the run is still converging
_FALLEN = 0.05  # the residual must be below this, and below this share of its peak
# A run whose residual is below the first may well converge, and is given so many more iterations.
_NEAR, _LAST_WAIT = 1e-3, 120
_STRAIGHT = 0.6  # of its path, is how far a field that creeps has got
# Of the greatest load of its kind. A smaller one is judged as if it were this large, or as large
# as that greatest if no report asks for it.
_MINOR = 0.3


class Settling:
    """It tells wandering from creeping, such as that of a front which has far to go."""

    def __init__(self, flow: Flow, loads: Loads) -> None:
        self._flow, self._loads = flow, loads
        self.creeping, self._steps, self._path = False, 0, 0.0
        self._marks: deque[tuple[Floats, float]] = deque(maxlen=2)  # a field, and the path by then
        self._values: deque[list[Floats]] = deque(maxlen=WINDOW)
        self._residuals: deque[float] = deque(maxlen=WINDOW)
        self._peak = 0.0

    @property
    def count(self) -> int:
        """Of the iterations in the window, up to the present one."""
        return len(self._residuals)

    def note(self, residual: float, stalled: bool) -> None:
        """The window opens when the run first stalls."""
        self._peak = max(self._peak, residual)
        if stalled or self.count:
            self._follow(self._flow.transports[0].field.owned)
            self._values.append(self._loads.values)
            self._residuals.append(residual)

    def _follow(self, field: Floats) -> None:
        """Compare how far a field has got, over two windows at most, with the way that it went."""
        if self._steps:
            self._path += abs(field - self._last).sum()
        self._last: Floats = field.copy()
        if not self._steps % WINDOW:
            self._marks.append((self._last, self._path))
        first, before = self._marks[0]
        distance, path = world.total([abs(field - first).sum(), self._path - before])
        self.creeping, self._steps = bool(distance > _STRAIGHT * path), self._steps + 1

    def motion(self) -> tuple[float, float] | None:
        """The greatest swing and drift of the loads over their sizes, if there are any to judge."""
        if self.count < WINDOW or not self._loads.values:
            return None
        swing = drift = 0.0
        for history, gross in zip(zip(*self._values, strict=True), self._loads.gross, strict=True):
            mean, (early, late) = np.mean(history, axis=0), np.split(np.array(history), 2)
            size = np.maximum(np.linalg.norm(mean, axis=1), gross / 2)
            size = np.maximum(size, np.where(self._loads.reported, _MINOR, 1) * size.max()) + 1e-300
            # As the amplitude of a sine wave that would scatter as much.
            swing = max(swing, (np.sqrt(2 * np.var(history, axis=0).sum(axis=1)) / size).max())
            drift = max(drift, (np.linalg.norm((late - early).mean(axis=0), axis=1) / size).max())
        return float(swing), float(drift)

    def has_settled(self, waited: int) -> bool:
        """`waited` counts the iterations since the residual last halved."""
        if not (motion := self.motion()):
            return False
        early, late = np.reshape(self._residuals, (2, -1)).mean(axis=1)
        if late < _NEAR and (self.creeping or waited < _LAST_WAIT):
            return False
        stopped = _FALLING * early < late < _FALLEN * min(self._peak, 1)
        return bool(stopped and motion[0] < WANDER and motion[1] < _DRIFT)
