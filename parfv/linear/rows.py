"""A distributed matrix of small blocks in single precision, for kernels that know their size.

PETSc's block matrices are in double precision, and copying values into them took as long as
solving with them. Here a row holds its entries off the diagonal, and the sum of all its entries:

    (A x)_i = s_i x_i + Σ A_ij (x_j − x_i).

Rounding then leaves alone what A does to a smooth x, however stretched the cells are.
"""

from collections.abc import Iterable

import numpy as np

from parfv.arrays import INDEX, Floats, Ints, Value, offsets
from parfv.kernels import Record, dot, kernel, zero
from parfv.linear.blocks import Pattern
from parfv.linear.petsc import PETSc
from parfv.parallel import world


class BlockRows(Record):
    """Blocks are stored by columns. The last entry is a spare, which belongs to no row.

    Columns count this rank's rows first, and then the `ghosts`, which are other ranks' rows.
    With None for those, this rank has the whole matrix. `x` is what it multiplies.
    """

    def __init__(self, start: Ints, column: Ints, ghosts: Ints | None, width: int) -> None:
        self.start, self.column, self.ghosts, self.width = start, column, ghosts, width
        self.count = len(start) - 1
        self.entries: Value = np.zeros((len(column) + 1, width, width), np.float32)
        self.sums = np.zeros((self.count, width, width))
        self.x = np.zeros((self.count + (0 if ghosts is None else len(ghosts)), width))
        self._shared = ghosts is not None and PETSc.Vec().createGhostWithArray(
            ghosts.astype(PETSc.IntType), self.x, (width * self.count, None), width, world.comm
        )

    @classmethod
    def of(cls, pattern: Pattern, width: int) -> tuple["BlockRows", Ints]:
        """Also gives the place of each of the pattern's entries: the spare, for a diagonal one."""
        own, row = pattern.is_own(), pattern.row()
        column = (pattern.column - pattern.first_row).astype(INDEX)
        ghosts, ghost = np.unique(pattern.column[~own], return_inverse=True)
        column[~own] = pattern.rows + ghost
        kept = np.flatnonzero(column != row)
        kept = kept[row[kept].argsort(kind="stable")]
        place = np.full(len(row), len(kept), INDEX)
        place[kept] = np.arange(len(kept))
        start = offsets(np.bincount(row[kept], minlength=pattern.rows))
        return cls(start, column[kept], ghosts if world.size > 1 else None, width), place

    def take(self, starts: Iterable[Ints], place: Ints, values: Floats) -> None:
        """The values of a `Pattern` with these `starts`."""
        first = 0
        for start in starts:
            _take(start, first, place, values, self)
            first += int(start[-1])

    def exchange(self) -> None:
        """Refresh the ghosts of x."""
        if self._shared:
            self._shared.ghostUpdate()

    def multiply(self, x: Floats, product: Floats) -> None:
        self.x[: self.count] = x
        self.exchange()
        _multiply(self, product)

    def whole(self) -> "BlockRows":
        """An empty matrix with the rows of all ranks."""
        assert self.ghosts is not None
        numbers = np.append(int(world.before(self.count)) + np.arange(self.count), self.ghosts)
        sizes, column = world.joined(np.diff(self.start)), world.joined(numbers[self.column])
        return BlockRows(offsets(sizes), column.astype(INDEX), None, self.width)


def row_times_x(rows: BlockRows, i: int) -> Floats:
    """In a kernel, (A x)_i."""
    own = rows.x[i]
    total = dot(own, rows.sums[i])
    for k in range(rows.start[i], rows.start[i + 1]):
        total += dot(rows.x[rows.column[k]] - own, rows.entries[k])
    return total


def insert(items: Ints, begin: int, end: int, item: int) -> int:
    """In a kernel, keep items[begin:end] sorted and distinct. Returns the new end."""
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
def _take(start: Ints, first: int, place: Ints, values: Floats, rows: BlockRows) -> None:
    for i in range(rows.count):
        total = rows.sums[i] if first else zero(values)
        for k in range(first + start[i], first + start[i + 1]):
            rows.entries[place[k]] = values[k]
            total += values[k]
        rows.sums[i] = total


@kernel
def _multiply(rows: BlockRows, product: Floats) -> None:
    for i in range(rows.count):
        product[i] = row_times_x(rows, i)
