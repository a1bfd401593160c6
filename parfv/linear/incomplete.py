"""Incomplete block factorisation with one level of fill, ILU(1), of each rank's own rows.

A ≈ (I + L)(E + U). The factors have dense blocks, whatever the structure of A.
"""

import numpy as np

from parfv.arrays import INDEX, Floats, Ints
from parfv.kernels import Record, at, dot, inverse, kernel, zero
from parfv.linear.row_graph import RowGraph
from parfv.linear.rows import Block, Rows, Span, diagonal_block, row_product


class Incomplete(Record):
    """L and U lie apart, so that each sweep reads only its own."""

    def __init__(self, rows: Rows) -> None:
        graph, shape = rows.graph, rows.sums.shape[1:]
        self._rows, above = rows, np.diff(graph.upper).astype(np.int64)
        self.lower, self.upper = np.zeros((2, graph.count + 1), np.int64)  # Each row begins here.
        self.column = np.empty(graph.size + int(above @ above), INDEX)
        _find_pattern(graph, 1, self.lower, self.column)
        self.upper[0] = self.lower[-1]
        _find_pattern(graph, 0, self.upper, self.column)
        self.column = self.column[: self.upper[-1]].copy()
        self.entries = np.empty((len(self.column), *shape), np.float32)
        self.pivots = np.empty((graph.count, *shape))  # These are the E⁻¹.
        longest = (np.diff(self.lower) + np.diff(self.upper)).max(initial=0)
        self._row, self._slot = np.zeros((longest + 2, *shape)), np.zeros(graph.count, INDEX)
        self.change = np.empty((graph.count, rows.width))

    def factorise(self) -> None:
        _factorise(self._rows, self._rows.graph, self._rows.block, self, self._slot, self._row)

    def smooth(self, b: Floats, weight: Floats | float, x: Floats, from_zero: bool) -> None:
        """Improve x, for the right-hand side b / weight."""
        rows = self._rows
        _smooth(rows, rows.graph, rows.span, self, b, weight, x, rows.graph.ghosts_of(x))


def _insert(items: Ints, begin: int, end: int, item: int) -> int:
    """Keep items[begin:end] sorted and distinct. It returns the new end."""
    k = end
    while k > begin and items[k - 1] > item:
        k -= 1
    if k > begin and items[k - 1] == item:
        return end
    for later in range(end, k, -1):
        items[later] = items[later - 1]
    items[k] = item
    return end + 1


@kernel
def _find_pattern(graph: RowGraph, is_lower: int, start: Ints, column: Ints) -> None:
    """That of L or of U. Eliminating A_ij fills row i wherever row j has an entry of U."""
    own = graph.lower if is_lower else graph.upper
    for i in range(graph.count):
        low, high, end = (0, i, start[i]) if is_lower else (i + 1, graph.count, start[i])
        for k in range(own[i], own[i + 1]):
            end = _insert(column, start[i], end, graph.column[k])
        for k in range(graph.lower[i], graph.lower[i + 1]):
            for m in range(graph.upper[graph.column[k]], graph.upper[graph.column[k] + 1]):
                if low <= graph.column[m] < high:
                    end = _insert(column, start[i], end, graph.column[m])
        start[i + 1] = end


@kernel
def _factorise(
    rows: Rows, graph: RowGraph, block: Block, own: Incomplete, slot: Ints, row: Floats
) -> None:
    """One row at a time, in double precision. Slot 1 is its diagonal, and slot 0 is dropped."""
    remote = 0
    for i in range(graph.count):
        left = 2 - own.lower[i]  # This leads from a place in L to its slot.
        right = left + own.lower[i + 1] - own.upper[i]
        _open(own.column, own.lower[i], own.lower[i + 1], left, slot, row)
        _open(own.column, own.upper[i], own.upper[i + 1], right, slot, row)
        for start in (graph.lower, graph.upper):
            for k in range(start[i], start[i + 1]):
                row[slot[graph.column[k]]] += block(rows.entries[k])
        slot[i] = 1
        row[1], remote = diagonal_block(rows, graph, block, i, remote)
        for k in range(own.lower[i], own.lower[i + 1]):
            j = own.column[k]
            own.entries[k] = multiplier = own.pivots[j] @ row[left + k]
            for m in range(own.upper[j], own.upper[j + 1]):
                if slot[own.column[m]]:
                    row[slot[own.column[m]]] -= own.entries[m] @ multiplier
            slot[j] = 0
        slot[i], pivot = 0, row[1]
        for k in range(own.upper[i], own.upper[i + 1]):
            own.entries[k], slot[own.column[k]] = row[right + k], 0
            pivot += row[right + k] - own.entries[k]  # So rounding keeps the row's sum.
        own.pivots[i] = inverse(pivot)


def _open(column: Ints, begin: int, end: int, shift: int, slot: Ints, row: Floats) -> None:
    for k in range(begin, end):
        slot[column[k]], row[shift + k] = shift + k, zero(row)


@kernel
def _smooth(
    rows: Rows,
    graph: RowGraph,
    span: Span,
    own: Incomplete,
    b: Floats,
    weight: Floats | float,
    x: Floats,
    ghosts: Floats,
) -> None:
    remote, change = 0, own.change
    for i in range(graph.count):
        product, remote = row_product(rows, graph, span, x, ghosts, i, remote)
        rest = b[i] / at(weight, i) - product
        for k in range(own.lower[i], own.lower[i + 1]):
            rest -= dot(change[own.column[k]], own.entries[k])
        change[i] = rest
    for i in range(graph.count - 1, -1, -1):
        rest = change[i]
        for k in range(own.upper[i + 1] - 1, own.upper[i] - 1, -1):
            rest -= dot(change[own.column[k]], own.entries[k])
        change[i] = dot(rest, own.pivots[i])
        x[i] += change[i]
