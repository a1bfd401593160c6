"""Gradient limiters, which keep reconstructed face values within those of the neighbours.

A limiter is a function of four sizes, component by component: the `step` from the cell's value to
a face's, the `room` left before a neighbour's extreme, the `spread` between the neighbours'
extremes, and the `threshold` ε² below which a field counts as uniform. It returns the fraction of
the gradient that the face allows.
"""

from collections.abc import Callable
from functools import cache

import numpy as np

from parfv.arrays import Floats, Mask, Value
from parfv.fv.conditions import Conditions, is_passive
from parfv.fv.field import Field
from parfv.kernels import Record, dot, kernel, maximum, minimum, outer, where, zero
from parfv.mesh.graph import Graph
from parfv.parallel.grid import Grid

Limiter = Callable[[Value, Value, Value, Value], Value]
_TINY = 1e-300


def barth_jespersen(step: Value, room: Value, spread: Value, threshold: Value) -> Value:
    """min(1, y), with y = room / step."""
    return minimum(1.0, (room + _TINY) / (step + _TINY))


def venkatakrishnan(step: Value, room: Value, spread: Value, threshold: Value) -> Value:
    """(y² + 2y) / (y² + y + 2), which the threshold turns into 1 where the field is flat."""
    shared = room * room + threshold + _TINY
    return (shared + 2 * room * step) / (shared + room * step + 2 * step * step)


@cache
def michalak(knee: float) -> Limiter:
    """Michalak and Ollivier-Gooch's cubic, which meets 1 smoothly at y = `knee`.

    Their switch σ turns it off, also smoothly, where the spread is below the threshold.
    """
    a3 = (knee - 2) / knee**3
    a2 = -(1 + 3 * a3 * knee**2) / (2 * knee)

    def limiter(step: Value, room: Value, spread: Value, threshold: Value) -> Value:
        y = minimum((room + 2 * _TINY) / (step + _TINY), knee)
        eta = minimum(maximum(spread * spread / (threshold + _TINY) - 1, 0.0), 1.0)
        sigma = (2 * eta - 3) * eta * eta + 1
        return sigma + (1 - sigma) * ((a3 * y + a2) * y + 1) * y

    return limiter


LIMITERS: dict[str, Limiter | None] = {
    "none": None,
    "barth-jespersen": barth_jespersen,
    "venkatakrishnan": venkatakrishnan,
    "michalak": michalak(1.5),
}


class Envelope(Record):
    """The least and the most of a field over each cell and the stencil of its gradient."""

    def __init__(self, field: Field) -> None:
        self._field = field
        self.least, self.most = np.empty((2, *field.values.shape))

    def update(self, smooth: bool) -> None:
        """A `smooth` limiter acts before its bounds are reached, and would flatten a linear field
        among a triangle's three neighbours. So a cell with a narrow stencil takes in its
        neighbours' envelopes too.
        """
        grid = self._field.grid
        _envelope(
            grid, grid.stencil, self._field.conditions, self._field.values, self.least, self.most
        )
        grid.halo.exchange(self.least, self.most, scalars=True)
        if smooth and grid.skewed:
            _widen(grid, grid.wide, self.least.copy(), self.most.copy(), self.least, self.most)
            grid.halo.exchange(self.least, self.most, scalars=True)


@kernel
def _widen(
    grid: Grid, wide: Mask | None, low: Floats, high: Floats, least: Floats, most: Floats
) -> None:
    for f in range(grid.interior):
        P, N = grid.owner[f], grid.neighbour[f]
        for cell, other in ((P, N), (N, P)):
            if cell < grid.cells and _is_narrow(wide, cell):
                least[cell] = minimum(least[cell], low[other])
                most[cell] = maximum(most[cell], high[other])


def _is_narrow(wide: Mask | None, cell: int) -> bool:
    narrow = True
    if wide is not None:
        narrow = not wide[cell]
    return narrow


@kernel
def _envelope(
    grid: Grid, stencil: Graph, conditions: Conditions, values: Floats, least: Floats, most: Floats
) -> None:
    for P in range(grid.cells):
        low = high = values[P]
        for j in range(stencil.start[P], stencil.start[P + 1]):
            N, b = stencil.other[j], stencil.other[j] - grid.first_boundary
            if b >= 0 and is_passive(conditions, b):
                continue
            low, high = minimum(low, values[N]), maximum(high, values[N])
        least[P], most[P] = low, high


class LimitedGradient:
    """A field's gradient, scaled down cell by cell.

    The threshold is ε² = (K h / L)³ Δφ², where h is the cell's size, L the domain's and Δφ the
    field's range, so K has no units.
    """

    def __init__(self, field: Field, limiter: Limiter, constant: float) -> None:
        grid = field.grid.flat
        self._field, self._limiter = field, limiter
        self._size = constant**3 * (grid.volume / grid.total_volume) ** (3 / grid.dim)
        self._envelope, self._share = Envelope(field), np.empty_like(field.values)
        self.gradient = np.zeros_like(field.gradient)

    def update(self) -> None:
        field, grid = self._field, self._field.grid
        least, most = field.extremes()
        span = float(np.sum((most - least) ** 2))
        self._envelope.update(smooth=True)
        _shares(grid, self._limiter, field, self._envelope, self._size, span, self._share)
        _scale(grid, self._share, field.gradient, np.eye(grid.dim), self.gradient)
        grid.halo.exchange(self.gradient)


@kernel
def _shares(
    grid: Grid,
    limiter: Limiter,
    field: Field,
    envelope: Envelope,
    size: Floats,
    span: float,
    share: Floats,
) -> None:
    values, gradient, least, most = field.values, field.gradient, envelope.least, envelope.most
    for P in range(len(values)):
        share[P] = zero(values) + 1
    for f in range(len(grid.owner)):
        for P in (grid.owner[f], grid.neighbour[f]):
            if grid.cells > P:
                step = dot(grid.face_centre[f] - grid.centre[P], gradient[P])
                room = where(step, most[P] - values[P], values[P] - least[P])
                if f >= grid.interior:  # the value there lies half as far as a neighbour's would
                    room = 2 * room
                allowed = limiter(abs(step), room, most[P] - least[P], size[P] * span)
                share[P] = minimum(share[P], allowed)


@kernel
def _scale(grid: Grid, share: Floats, gradient: Floats, axes: Floats, limited: Floats) -> None:
    for P in range(grid.cells):
        total = zero(gradient)
        for i in range(len(axes)):
            total += outer(axes[i], share[P] * gradient[P][i])
        limited[P] = total
