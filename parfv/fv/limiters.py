"""Gradient limiters, which keep reconstructed face values within those of the neighbours.

A limiter is a function of three sizes, component by component: the `step` from the cell's value
to a face's, the `room` left before a neighbour's extreme, and the `threshold` ε² below which a
field counts as uniform. It returns the fraction of the gradient that the face allows.
"""

from collections.abc import Callable

import numpy as np

from parfv.arrays import Floats, Value
from parfv.fv.field import Field
from parfv.kernels import dot, kernel, maximum, minimum, outer, where, zero
from parfv.parallel.grid import Grid

Limiter = Callable[[Value, Value, Value], Value]
_TINY = 1e-300


def barth_jespersen(step: Value, room: Value, threshold: Value) -> Value:
    """min(1, y), with y = room / step."""
    return minimum(1.0, (room + _TINY) / (step + _TINY))


def venkatakrishnan(step: Value, room: Value, threshold: Value) -> Value:
    """(y² + 2y) / (y² + y + 2), which the threshold turns into 1 where the field is flat."""
    shared = room * room + threshold + _TINY
    return (shared + 2 * room * step) / (shared + room * step + 2 * step * step)


LIMITERS: dict[str, Limiter | None] = {
    "none": None,
    "barth-jespersen": barth_jespersen,
    "venkatakrishnan": venkatakrishnan,
}


class LimitedGradient:
    """A field's gradient, scaled down cell by cell.

    The threshold is ε² = (K h / L)³ Δφ², where h is the cell's size, L the domain's and Δφ the
    field's range, so K has no units.
    """

    def __init__(self, field: Field, limiter: Limiter, constant: float) -> None:
        grid = field.grid
        self._field, self._limiter = field, limiter
        self._size = constant**3 * (grid.volume / grid.total_volume) ** (3 / grid.dim)
        self._least, self._most, self._share = np.empty((3, *field.values.shape))
        self._gradient = np.zeros_like(field.gradient)

    def __call__(self) -> Floats:
        field, grid = self._field, self._field.grid
        least, most = field.extremes()
        span = float(np.sum((most - least) ** 2))
        work = self._least, self._most, self._share
        _shares(grid, self._limiter, field.values, field.gradient, self._size, span, *work)
        _scale(grid, self._share, field.gradient, np.eye(grid.dim), self._gradient)
        grid.halo.exchange(self._gradient)
        return self._gradient


@kernel
def _shares(
    grid: Grid,
    limiter: Limiter,
    values: Floats,
    gradient: Floats,
    size: Floats,
    span: float,
    least: Floats,
    most: Floats,
    share: Floats,
) -> None:
    for P in range(len(values)):
        least[P], most[P], share[P] = values[P], values[P], zero(values) + 1
    for f in range(len(grid.owner)):
        P, N = grid.owner[f], grid.neighbour[f]
        least[P], most[P] = minimum(least[P], values[N]), maximum(most[P], values[N])
        least[N], most[N] = minimum(least[N], values[P]), maximum(most[N], values[P])
    for f in range(len(grid.owner)):
        for P in (grid.owner[f], grid.neighbour[f]):
            if grid.cells > P:
                step = dot(grid.face_centre[f] - grid.centre[P], gradient[P])
                room = where(step, most[P] - values[P], values[P] - least[P])
                share[P] = minimum(share[P], limiter(abs(step), room, size[P] * span))


@kernel
def _scale(grid: Grid, share: Floats, gradient: Floats, axes: Floats, limited: Floats) -> None:
    for P in range(grid.cells):
        total = zero(gradient)
        for i in range(len(axes)):
            total += outer(axes[i], share[P] * gradient[P][i])
        limited[P] = total
