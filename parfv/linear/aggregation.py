"""Algebraic multigrid for coupled equations, by aggregation.

Cells are merged in pairs along the strongest couplings of the last equation, and all the unknowns
of a cell go with it. A coarse block is the sum of the fine ones, so conservation holds on every
level. PETSc's own aggregation does not take block matrices.

Neither aggregates nor factors reach across ranks, which matters more as the levels shrink. So a
small level is copied whole to every rank, and each goes on from there alone.
"""

import numpy as np

from parfv.arrays import INDEX, Floats, Ints, offsets
from parfv.kernels import kernel, zero
from parfv.linear.blocks import BlockMatrix, Pattern
from parfv.linear.incomplete import Incomplete
from parfv.linear.matrix import Matrix
from parfv.linear.rows import BlockRows, insert
from parfv.mesh.graph import Graph, pair
from parfv.parallel import world

_SMALL = 8000  # rows, up to which every rank takes the whole of a level
_LEAST_SHRINKING = 0.8  # of the rows, is the most that a level worth having keeps
_WEAK = 0.25  # a cell joins a pair, rather than pair across a coupling this much weaker
_PASSES = 2  # of pairing, for each level


class Aggregation:
    """One cycle, with one incomplete factorisation on each way up. Vectors are flat arrays."""

    def __init__(self, matrix: Matrix | BlockMatrix, fill: bool, coarsens: bool = True) -> None:
        if isinstance(matrix, Matrix):
            pattern, self._values = Pattern.of(matrix.sparsity), matrix.values[:, None, None]
        else:
            pattern, self._values = matrix.pattern, matrix.stored
        self._rows, self._place = BlockRows.of(pattern, self._values.shape[-1])
        self._starts, self._fill, self._coarsens = pattern.starts, fill, coarsens
        self._top: _Level | _Whole | None = None  # its aggregates need the first values
        self.solves = 0

    def take_matrix(self) -> None:
        """Call it when the matrix's values have changed."""
        rows = self._rows
        rows.take(self._starts, self._place, self._values)
        if not self._top:
            strength = np.nan_to_num(abs(rows.entries[:-1, -1, -1])).astype(float)
            self._top = _level(rows, strength if self._coarsens else None, self._fill)
        self._top.factorise()

    def add_fill(self) -> None:
        """Smooth with ILU(1) from now on. ILU(0) can diverge where the diagonal is not dominant."""
        if not self._fill:
            self._fill, self._top = True, None
            self.take_matrix()

    def apply(self, b: Floats, x: Floats) -> None:
        assert self._top
        self._top.solve(b.reshape(-1, self._rows.width))
        x[...], self.solves = self._rows.x[: self._rows.count].ravel(), self.solves + 1

    def multiply(self, x: Floats, product: Floats) -> None:
        self._rows.multiply(*(each.reshape(-1, self._rows.width) for each in (x, product)))


class _Level:
    """`solve` leaves its result in the rows' x."""

    def __init__(self, rows: BlockRows, fill: bool) -> None:
        self.rows, self._smoother = rows, Incomplete(rows, fill)
        self._coarse: _Level | _Whole | None = None

    def coarsen(self, parent: Ints, count: int, strength: Floats, fill: bool) -> None:
        coarse, self._place = _merged(self.rows, parent, count)
        self._parent, self._b = parent, np.empty((count, coarse.width))
        self._coarse = _level(coarse, _summed(self._place, strength, len(coarse.column)), fill)

    def factorise(self) -> None:
        self._smoother.factorise()
        if self._coarse:
            rows, coarse = self.rows, self._coarse.rows
            _gather(self._place, rows.entries, coarse.entries)
            _gather(self._parent, rows.sums, coarse.sums)
            self._coarse.factorise()

    def solve(self, b: Floats) -> None:
        if self._coarse:
            _gather(self._parent, b, self._b)
            self._coarse.solve(self._b)
            _spread(self._parent, self._coarse.rows.x, self.rows.x)
            self.rows.exchange()
        self._smoother.smooth(b, not self._coarse)


class _Whole:
    """Every rank solves for all the rows, and keeps its own."""

    def __init__(self, rows: BlockRows, strength: Floats | None, fill: bool) -> None:
        self.rows, self._first = rows, int(world.before(rows.count))
        self._level = _level(
            rows.whole(), None if strength is None else world.joined(strength), fill
        )

    def factorise(self) -> None:
        whole = self._level.rows
        whole.entries[:-1], whole.sums[...] = (
            world.joined(self.rows.entries[:-1]),
            world.joined(self.rows.sums),
        )
        self._level.factorise()

    def solve(self, b: Floats) -> None:
        self._level.solve(world.joined(b))
        self.rows.x[: len(b)] = self._level.rows.x[self._first : self._first + len(b)]


def _level(rows: BlockRows, strength: Floats | None, fill: bool) -> _Level | _Whole:
    """With no `strength` for the entries, it has no coarser ones."""

    def total(count: int) -> float:
        return count if rows.ghosts is None else world.total(count)

    if rows.ghosts is not None and total(rows.count) <= _SMALL:
        return _Whole(rows, strength, fill)
    level = _Level(rows, fill)
    if strength is not None:
        parent, count = _aggregate(rows, strength)
        if total(count) <= _LEAST_SHRINKING * total(rows.count):
            level.coarsen(parent, count, strength, fill)
    return level


def _aggregate(rows: BlockRows, strength: Floats) -> tuple[Ints, int]:
    """Within each rank."""
    parent, count = np.arange(len(rows.x), dtype=INDEX), rows.count
    parent[count:] = -1
    for _ in range(_PASSES):
        start, column, place = _merge(rows, parent, count)
        own = _summed(place, strength, len(column))
        step, count = pair(Graph(start, column, np.arange(len(own), dtype=INDEX)), own, _WEAK)
        parent[: rows.count] = step[parent[: rows.count]]
    return parent[: rows.count], count


def _summed(place: Ints, values: Floats, count: int) -> Floats:
    return np.bincount(place, values, count + 1)[:count].astype(float)


def _merged(rows: BlockRows, parent: Ints, count: int) -> tuple[BlockRows, Ints]:
    """The rows of the aggregates, and the place there of each entry."""
    ghosts = None
    if rows.ghosts is not None:
        rows.x[: rows.count, 0] = world.before(count) + parent.astype(float)
        rows.exchange()
        ghosts, ghost = np.unique(rows.x[rows.count :, 0].astype(np.int64), return_inverse=True)
        parent = np.append(parent, count + ghost).astype(INDEX)
    start, column, place = _merge(rows, parent, count)
    return BlockRows(start, column, ghosts, rows.width), place


def _merge(rows: BlockRows, parent: Ints, count: int) -> tuple[Ints, Ints, Ints]:
    """Entries within an aggregate go to the spare, and so do those of a column with no parent."""
    own = parent[: rows.count]
    first, members = offsets(np.bincount(own, minlength=count)), own.argsort(kind="stable")
    start, (column, place) = np.zeros_like(first), np.empty((2, len(rows.column)), INDEX)
    _merge_rows(rows.start, rows.column, parent, first, members, start, column, place)
    place[place < 0] = start[-1]
    return start, column[: start[-1]].copy(), place


@kernel
def _merge_rows(
    fine_start: Ints,
    fine_column: Ints,
    parent: Ints,
    first: Ints,
    members: Ints,
    start: Ints,
    column: Ints,
    place: Ints,
) -> None:
    for i in range(len(start) - 1):
        end = start[i]
        for m in range(first[i], first[i + 1]):
            for k in range(fine_start[members[m]], fine_start[members[m] + 1]):
                if 0 <= parent[fine_column[k]] != i:
                    end = insert(column, start[i], end, parent[fine_column[k]])
        start[i + 1] = end
        for m in range(first[i], first[i + 1]):
            for k in range(fine_start[members[m]], fine_start[members[m] + 1]):
                place[k] = -1
                for n in range(start[i], end):
                    if column[n] == parent[fine_column[k]]:
                        place[k] = n


@kernel
def _gather(place: Ints, fine: Floats, coarse: Floats) -> None:
    for k in range(len(coarse)):
        coarse[k] = zero(coarse)
    for k in range(len(place)):
        coarse[place[k]] += fine[k]


@kernel
def _spread(parent: Ints, coarse: Floats, fine: Floats) -> None:
    for i in range(len(parent)):
        fine[i] = coarse[parent[i]]
