"""Algebraic multigrid for coupled equations, by aggregation.

Cells are merged along the strongest couplings of the last equation, and all the unknowns of a cell
go with it. A coarse block is the sum of the fine ones, so conservation holds on every level.

Neither aggregates nor factors reach across ranks, which matters more as the levels shrink. So a
small level is copied whole to every rank, and each goes on from there alone.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from parfv.arrays import INDEX, Floats, Ints, Value
from parfv.kernels import kernel, prefetch
from parfv.kernels.halves import widened
from parfv.linear.aggregates import aggregate
from parfv.linear.row_graph import RowGraph
from parfv.linear.rows import ENTRIES_AHEAD, GATHER_AHEAD, ROWS_AHEAD, Rows
from parfv.mesh.graph import number_distinct
from parfv.parallel import world

_SMALL = 8000  # Up to this many rows, every rank takes the whole of a level.
_LEAST_SHRINKING = 0.8  # A level that keeps more than this share of the rows is not worth having.
_PASSES = 2  # Each level below the first is made by pairing this often.


class Smoother(Protocol):
    def factorise(self) -> None:
        """Call it when the matrix's values have changed."""

    def smooth(self, b: Floats, weight: Floats | float, x: Floats, from_zero: bool) -> None:
        """Improve x, for the right-hand side b / weight. `from_zero` says that x is 0."""


@dataclass(frozen=True)
class Cycle:
    """A V-cycle that smooths once on each level, on the way up."""

    smoother: Callable[[Rows], Smoother]
    passes: int = _PASSES  # The finest level is paired this often. With 0 there is no coarser one.
    # A correction that is constant in each aggregate falls short, so it is scaled by this.
    over_correction: float = 1.0


class Aggregation:
    """The preconditioner for a matrix. Vectors are flat arrays."""

    def __init__(self, rows: Rows, cycle: Cycle) -> None:
        self.rows, self.cycle, self.solves = rows, cycle, 0
        self._top: _Level | _Whole | None = None  # Its aggregates need the first values.

    def take_matrix(self) -> None:
        """Call it when the matrix's values have changed."""
        if not self._top:
            self._top = _level(self.rows, None, self.cycle)
        self._top.factorise()

    def use(self, cycle: Cycle) -> None:
        """Change to another cycle, for the matrix as it is."""
        self.cycle, self._top = cycle, None
        self.take_matrix()

    def multiply(self, x: Floats, product: Floats, weight: Floats | float = 1.0) -> None:
        self.rows.multiply(x, product, weight)

    def apply(self, b: Floats, x: Floats, weight: Floats | float = 1.0) -> None:
        """Make one cycle from x = 0, for the right-hand side b / weight."""
        assert self._top
        self._top.solve(*map(self.rows.by_rows, (b, weight, x)))
        self.solves += 1


class _Level:
    def __init__(self, rows: Rows, strength: Floats | None, cycle: Cycle) -> None:
        self.rows, self._cycle = rows, cycle
        self._coarse: _Level | _Whole | None = None
        if cycle.passes:
            self._coarsen(_strength(rows) if strength is None else strength)
        self._smoother = cycle.smoother(rows)

    def _coarsen(self, strength: Floats) -> None:
        graph = self.rows.graph
        self._parent, coarse, place, strength = aggregate(graph, strength, self._cycle.passes)
        self._crossing = np.flatnonzero(place < coarse.size - 1).astype(INDEX)
        self._place = place[self._crossing]
        if _total_rows(coarse) <= _LEAST_SHRINKING * _total_rows(graph):
            self._b, self._x = np.empty((2, coarse.count, self.rows.width))
            below = replace(self._cycle, passes=_PASSES)
            self._coarse = _level(self.rows.like(coarse), strength, below)

    def factorise(self) -> None:
        self._smoother.factorise()
        if self._coarse:
            fine, coarse = self.rows, self._coarse.rows
            coarse.entries[...] = 0
            _add_entries(self._crossing, self._place, fine.entries, coarse.entries)
            _sum_into(self._parent, fine.sums, coarse.sums)
            self._coarse.factorise()

    def solve(self, b: Floats, weight: Floats | float, x: Floats) -> None:
        if self._coarse:
            _sum_into(self._parent, b, self._b, weight)
            self._coarse.solve(self._b, 1.0, self._x)
            _prolong(self._parent, self._cycle.over_correction, self._x, x)
        else:
            x[...] = 0
        self._smoother.smooth(b, weight, x, from_zero=not self._coarse)


class _Whole:
    """Every rank solves for all the rows, and keeps its own."""

    def __init__(self, rows: Rows, cycle: Cycle) -> None:
        self.rows, self._cycle = rows, cycle
        self._own = slice(rows.graph.first_row, rows.graph.first_row + rows.graph.count)
        row, column = (world.joined(ends).astype(INDEX) for ends in rows.graph.global_entries())
        low, high = np.minimum(row, column), np.maximum(row, column)
        edge, examples = number_distinct(low, high)
        graph, places = RowGraph.of(_total_rows(rows.graph), low[examples], high[examples], None)
        self._place = np.where(row < column, places.upper[edge], places.lower[edge])
        self._whole, self._x = rows.like(graph), np.empty((graph.count, rows.width))
        self._level: _Level | None = None

    def factorise(self) -> None:
        _sum_into(self._place, world.joined(widened(self.rows.entries[:-1])), self._whole.entries)
        self._whole.sums[...] = world.joined(widened(self.rows.sums))
        self._level = self._level or _Level(self._whole, None, self._cycle)
        self._level.factorise()

    def solve(self, b: Floats, weight: Floats | float, x: Floats) -> None:
        assert self._level
        self._level.solve(world.joined(b / weight), 1.0, self._x)
        x[...] = self._x[self._own]


def _level(rows: Rows, strength: Floats | None, cycle: Cycle) -> _Level | _Whole:
    if rows.graph.ghosts is not None and _total_rows(rows.graph) <= _SMALL:
        return _Whole(rows, cycle)
    return _Level(rows, strength, cycle)


def _total_rows(graph: RowGraph) -> int:
    return graph.count if graph.ghosts is None else round(world.total(graph.count))


def _strength(rows: Rows) -> Floats:
    """Each edge's two coefficients in the last equation, summed."""
    graph, size = rows.graph, np.nan_to_num(abs(widened(rows.entries[:, -1, -1])), copy=False)
    strength = size[: len(graph.mirror)].astype(float)
    strength[graph.mirror] += size[len(graph.mirror) : graph.first_remote]
    return strength


def _sum_into(place: Ints, fine: Value, coarse: Value, divisor: Value = None) -> None:
    coarse[...] = 0
    _add_into(place, fine, None if isinstance(divisor, float) else divisor, coarse)


@kernel
def _add_into(place: Ints, fine: Value, divisor: Value | None, coarse: Value) -> None:
    for k in range(len(place)):
        prefetch(fine, k + ENTRIES_AHEAD)
        prefetch(coarse, place[min(k + ROWS_AHEAD, len(place) - 1)])
        if divisor is None:
            coarse[place[k]] += fine[k]
        else:
            coarse[place[k]] += fine[k] / divisor[k]


@kernel
def _add_entries(chosen: Ints, place: Ints, fine: Value, coarse: Value) -> None:
    for k in range(len(place)):
        soon = min(k + GATHER_AHEAD, len(place) - 1)
        prefetch(fine, chosen[soon])
        prefetch(coarse, place[soon])
        coarse[place[k]] += fine[chosen[k]]


@kernel
def _prolong(parent: Ints, factor: float, coarse: Floats, fine: Floats) -> None:
    for i in range(len(parent)):
        fine[i] = factor * coarse[parent[i]]
