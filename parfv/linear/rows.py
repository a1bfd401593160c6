"""Distributed matrices of small blocks in single precision, for kernels that know their size.

A row holds its entries off the diagonal, and the sum of all its entries:

    (A x)_i = s_i x_i + Σ A_ij (x_j − x_i).

Rounding then leaves alone what A does to a smooth x, however stretched the cells are. Blocks are
stored by columns, so that `dot(x, block)` is their product with x.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from parfv.arrays import Floats, Ints, Value
from parfv.kernels import Record, at, dot, kernel, prefetch, zero
from parfv.kernels.halves import narrowed, widened
from parfv.linear.row_graph import RowGraph

ROWS_AHEAD = 32  # A sweep prefetches what it will read this many rows later,
ENTRIES_AHEAD = 3 * ROWS_AHEAD  # and a half of a row has about three entries.
GATHER_AHEAD = 48  # It prefetches the x of the entry that lies this far ahead.


class Run(NamedTuple):
    """Some entries of a row: `length` from `begin` on, with a `jump` after the first `split`.

    Both halves of a row thereby go through one loop, whose length the processor can predict.
    """

    begin: int
    length: int
    split: int
    jump: int
    lead: int  # The entries that lie this far ahead exist, and may be prefetched for.


def place_in(run: Run, n: int) -> int:
    return run.begin + n + (run.jump if n >= run.split else 0)


def whole_row(graph: RowGraph, i: int) -> Run:
    """Row i's entries in this rank's own columns."""
    above, below = graph.upper[i + 1] - graph.upper[i], graph.lower[i + 1] - graph.lower[i]
    lead = min(GATHER_AHEAD, len(graph.column) - graph.lower[i + 1])
    return Run(graph.upper[i], above + below, above, graph.lower[i] - graph.upper[i + 1], lead)


# In a kernel, span(rows, graph, run, x, own) is Σ A_k (x_j − own) over a run of entries.
Span = Callable[[Any, RowGraph, Run, Floats, Value], Value]
# In a kernel, block(entry) is an entry, or a sum of entries, as a dense block.
Block = Callable[[Value], Value]


class Rows(Record):
    """A subclass gives the shape of the entries, and two functions by which kernels read them."""

    span: Span
    block: Block

    def __init__(self, graph: RowGraph, width: int, precision: DTypeLike = np.float32) -> None:
        self.graph, self.width = graph, width
        self.entries: Value = np.zeros((graph.size, self._vectors_in_entry(), width), precision)
        self.sums: Value = np.zeros((graph.count, width, width), precision)

    def _vectors_in_entry(self) -> int:
        """An entry's last number must be the last equation's coefficient of the last unknown."""
        raise NotImplementedError

    def like(self, graph: RowGraph) -> "Rows":
        """An empty matrix of the same kind, in single precision."""
        return type(self)(graph, self.width)

    def multiply(self, x: Floats, product: Floats, weight: Floats | float = 1.0) -> None:
        """The arrays are flat, and hold this rank's rows. Each is multiplied by its `weight`."""
        x, product, weight = map(self.by_rows, (x, product, weight))
        _multiply(self, self.graph, self.span, x, self.graph.ghosts_of(x), weight, product)

    def by_rows(self, vector: Value) -> Value:
        return vector if isinstance(vector, float) else vector.reshape(-1, self.width)

    def pin(self, rows: Ints) -> None:
        """Make the last equation regular, given one row of each part that is free by a constant.

        Its sources sum to zero, so a larger diagonal makes the solution zero in that row and leaves
        every equation satisfied.
        """
        if len(rows):
            diagonal = self.diagonal_blocks(rows)[:, -1, -1]
            self.add_to_sums(rows, -1, diagonal + (diagonal == 0))

    def add_to_sums(self, rows: Ints | slice, part: int | slice, blocks: Floats) -> None:
        """Add to the same part of the equations and of the unknowns, in distinct rows."""
        total = widened(self.sums[rows, part, part]) + blocks
        self.sums[rows, part, part] = narrowed(total, self.sums)

    def dense_entries(self) -> Floats:
        _expand(self, self.block, blocks := np.empty((self.graph.size, self.width, self.width)))
        return blocks

    def diagonal_blocks(self, rows: Ints) -> Floats:
        blocks = np.empty((len(rows), self.width, self.width))
        _diagonal_blocks(self, self.graph, self.block, rows, blocks)
        return blocks


def _dense_span(rows: "DenseRows", graph: RowGraph, run: Run, x: Floats, own: Value) -> Value:
    total = zero(x)
    for n in range(run.length):
        k = place_in(run, n)
        total += dot(x[graph.column[k]] - own, rows.entries[k])
    return total


def _dense_block(entry: Value) -> Value:
    return entry


class DenseRows(Rows):
    span, block = staticmethod(_dense_span), staticmethod(_dense_block)

    def _vectors_in_entry(self) -> int:
        return self.width


def row_product(
    rows: Rows, graph: RowGraph, span: Span, x: Floats, ghosts: Floats, i: int, remote: int
) -> tuple[Value, int]:
    """In a kernel, (A x)_i. It counts the `remote` entries of the rows so far, and goes on."""
    own = x[i]
    prefetch(rows.sums, i + ROWS_AHEAD)
    total = dot(own, rows.sums[i]) + span(rows, graph, whole_row(graph, i), x, own)
    while graph.remote_row[remote] == i:
        total += span(rows, graph, Run(graph.lower[graph.count] + remote, 1, 1, 0, 0), ghosts, own)
        remote += 1
    return total, remote


def diagonal_block(
    rows: Rows, graph: RowGraph, block: Block, i: int, remote: int
) -> tuple[Value, int]:
    """In a kernel, A_ii. It counts the `remote` entries of the rows so far, and goes on."""
    total, run = zero(rows.entries), whole_row(graph, i)
    for n in range(run.length):
        total += rows.entries[place_in(run, n)]
    while graph.remote_row[remote] == i:
        total += rows.entries[graph.lower[graph.count] + remote]
        remote += 1
    return rows.sums[i] - block(total), remote


@kernel
def _multiply(
    rows: Rows,
    graph: RowGraph,
    span: Span,
    x: Floats,
    ghosts: Floats,
    weight: Floats | float,
    product: Floats,
) -> None:
    remote = 0
    for i in range(graph.count):
        total, remote = row_product(rows, graph, span, x, ghosts, i, remote)
        product[i] = at(weight, i) * total


@kernel
def _expand(rows: Rows, block: Block, blocks: Floats) -> None:
    for k in range(len(blocks)):
        blocks[k] = block(rows.entries[k])


@kernel
def _diagonal_blocks(rows: Rows, graph: RowGraph, block: Block, chosen: Ints, out: Floats) -> None:
    for n in range(len(chosen)):
        out[n], _ = diagonal_block(
            rows, graph, block, chosen[n], first_remote_entry(graph, chosen[n])
        )


def first_remote_entry(graph: RowGraph, i: int) -> int:
    """In a kernel, the number of remote entries in the rows before i, by bisection."""
    low, high = 0, len(graph.remote_row) - 1
    while low < high:
        middle = (low + high) >> 1
        low, high = (middle + 1, high) if graph.remote_row[middle] < i else (low, middle)
    return low
