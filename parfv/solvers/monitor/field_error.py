"""The `error` of a steady run's log, which `solver.tolerance` bounds as it does the residuals."""

from collections.abc import Sequence

import numpy as np

from parfv.arrays import Floats, lengths
from parfv.fv.field import Field
from parfv.parallel import world
from parfv.physics.loads import Loads
from parfv.solvers.controls import Controls
from parfv.solvers.watch import keep


class FieldError:
    """The distance of the fields, and of the loads on walls, from the converged ones.

    Whenever the residual has halved, they are compared with those of the last such time. If they
    have moved by Δ while the error fell by the factor q, then Δ q / (1 − q) remains. An iteration
    that merely stands still never lowers this estimate, and a first comparison is not trusted.
    """

    def __init__(self, fields: Sequence[Field], loads: Loads, controls: Controls) -> None:
        self._fields, self._loads = [field.owned for field in fields], loads
        self._controls, self._limits = controls, controls.stopping
        self._earlier = [np.zeros(field.shape) for field in self._fields]
        self._residual, self._moved, self._error = np.inf, 0.0, 1.0
        self._waited, self._wait = 0, self._limits.shortest_window

    def __call__(self, residual: float, scales: Floats) -> float:
        self._waited += 1
        if residual == 0:
            return 0.0
        halved, limits = residual < self._residual / 2, self._limits
        if halved or self._waited > self._wait:  # A stuck residual need not mean a large error.
            if self._residual < np.inf:
                moved = self._distance(scales)
                fall = max(residual / self._residual, moved / self._moved if self._moved else 1)
                slowest = self._controls.stalling.stagnation if halved else limits.stuck_fall
                fall = min(fall, slowest)
                self._moved, self._error = moved, moved * fall / (1 - fall)
            if halved:  # The next halving may take three times as long.
                self._wait = max(3 * self._waited, limits.shortest_window)
            self._residual, self._earlier_loads, self._waited = residual, self._loads.values, 0
            for earlier, field in zip(self._earlier, self._fields, strict=True):
                keep(field, earlier)
        return min(self._error * residual / self._residual, 1.0)

    def _distance(self, scales: Floats) -> float:
        moved = world.largest(max(map(self._change, self._earlier, self._fields, scales)))
        loads, negligible = self._loads, self._controls.precision.negligible
        for then, now, gross in zip(self._earlier_loads, loads.values, loads.gross, strict=True):
            size = self._limits.lenience * np.maximum(gross, negligible * gross.max()) + 1e-300
            moved = max(moved, (lengths(now - then) / size).max())
        return float(moved)

    def _change(self, earlier: Floats, field: Floats, scale: float) -> float:
        """The greatest change beyond round-off, over the scale. It overwrites `earlier`."""
        earlier -= field
        noise = self._controls.precision.noise * abs(field.flat[0])
        return max(earlier.max() - noise, -earlier.min() - noise, 0) / (scale or 1)
