"""Incomplete block factorisation, A ≈ (I + L)(E + U), of each rank's own rows and columns."""

import numpy as np

from parfv.arrays import INDEX, Floats, Ints
from parfv.kernels import Record, dot, inverse, kernel, zero
from parfv.linear.rows import BlockRows, insert, row_times_x


class Incomplete(Record):
    """ILU(0), or with `fill` ILU(1). L and U lie apart, so that each sweep reads only its own."""

    def __init__(self, rows: BlockRows, fill: bool) -> None:
        self._rows, count, shape = rows, rows.count, rows.sums.shape[1:]
        sizes = np.diff(rows.start)
        room = int(len(rows.column) + fill * (sizes @ sizes))
        self.lower, self.upper = np.zeros((2, count + 1), np.int64)  # where each row begins
        self.column = np.empty(room, INDEX)
        _find_pattern(rows, fill, True, self.lower, self.column)
        self.upper[0] = self.lower[-1]
        _find_pattern(rows, fill, False, self.upper, self.column)
        self.column = self.column[: self.upper[-1]].copy()
        self.entries = np.empty((len(self.column), *shape), np.float32)
        self.pivots = np.empty((count, *shape))  # E⁻¹
        longest = (np.diff(self.lower) + np.diff(self.upper)).max(initial=0)
        self._row, self._slot = np.zeros((longest + 2, *shape)), np.zeros(len(rows.x), INDEX)
        self.change = np.empty((count, rows.width))

    def factorise(self) -> None:
        _factorise(self._rows, self, self._slot, self._row)

    def smooth(self, b: Floats, from_zero: bool) -> None:
        """Improve the rows' x, whose ghosts must be fresh."""
        _smooth(self._rows, self, b, from_zero)


@kernel
def _find_pattern(rows: BlockRows, fill: bool, lower: bool, start: Ints, column: Ints) -> None:
    for i in range(rows.count):
        low, high, end = (0, i, start[i]) if lower else (i + 1, rows.count, start[i])
        for k in range(rows.start[i], rows.start[i + 1]):
            j = rows.column[k]
            if low <= j < high:
                end = insert(column, start[i], end, j)
            if fill and j < i:
                for m in range(rows.start[j], rows.start[j + 1]):
                    if max(low, j + 1) <= rows.column[m] < high:
                        end = insert(column, start[i], end, rows.column[m])
        start[i + 1] = end


@kernel
def _factorise(rows: BlockRows, own: Incomplete, slot: Ints, row: Floats) -> None:
    """One row at a time, in double precision. Slot 1 is its diagonal, and slot 0 is dropped."""
    for i in range(rows.count):
        left = 2 - own.lower[i]  # from a place in L to its slot
        right = left + own.lower[i + 1] - own.upper[i]
        _open(own.column, own.lower[i], own.lower[i + 1], left, slot, row)
        _open(own.column, own.upper[i], own.upper[i + 1], right, slot, row)
        slot[i], pivot = 1, rows.sums[i]
        for k in range(rows.start[i], rows.start[i + 1]):
            row[slot[rows.column[k]]] = rows.entries[k]
            pivot -= rows.entries[k]
        row[1] = pivot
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
            pivot += row[right + k] - own.entries[k]  # so that rounding keeps the row's sum
        own.pivots[i] = inverse(pivot)


def _open(column: Ints, begin: int, end: int, shift: int, slot: Ints, row: Floats) -> None:
    for k in range(begin, end):
        slot[column[k]], row[shift + k] = shift + k, zero(row)


@kernel
def _smooth(rows: BlockRows, own: Incomplete, b: Floats, from_zero: bool) -> None:
    change = own.change
    for i in range(rows.count):
        rest = b[i] if from_zero else b[i] - row_times_x(rows, i)
        for k in range(own.lower[i], own.lower[i + 1]):
            rest -= dot(change[own.column[k]], own.entries[k])
        change[i] = rest
    for i in range(rows.count - 1, -1, -1):
        rest = change[i]
        for k in range(own.upper[i + 1] - 1, own.upper[i] - 1, -1):
            rest -= dot(change[own.column[k]], own.entries[k])
        change[i] = dot(rest, own.pivots[i])
        rows.x[i] = change[i] if from_zero else rows.x[i] + change[i]
