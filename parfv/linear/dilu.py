"""The incomplete factorisation that alters only diagonal blocks (DILU), of each rank's own rows.

A ≈ (E + L) E⁻¹ (E + U), where E gives that product the diagonal blocks of A. Only E⁻¹ is stored.
"""

import numpy as np

from parfv.arrays import Floats, Value
from parfv.kernels import Record, at, dot, inverse, kernel, prefetch, zero
from parfv.linear.row_graph import RowGraph
from parfv.linear.rows import (
    ENTRIES_AHEAD,
    GATHER_AHEAD,
    ROWS_AHEAD,
    Block,
    Rows,
    Run,
    Span,
    diagonal_block,
    row_product,
)
from parfv.linear.scalar_rows import ScalarDilu, ScalarRows

# Along a line of thin cells a pivot is a small difference. Raising the diagonal by a few units of
# the stored pivots' round-off keeps it positive.
_MARGIN = 4 * float(np.finfo(np.float32).eps)


def dilu(rows: Rows) -> "BlockDilu | ScalarDilu":
    return ScalarDilu(rows) if isinstance(rows, ScalarRows) else BlockDilu(rows)


class BlockDilu(Record):
    def __init__(self, rows: Rows) -> None:
        self._rows = rows
        self.pivots = np.empty(rows.sums.shape, np.float32)  # These are the E⁻¹.
        self.change: Value = np.empty((rows.graph.count, rows.width), np.float32)

    def factorise(self) -> None:
        rows = self._rows
        _factorise(rows, rows.graph, rows.block, self)

    def smooth(self, b: Floats, weight: Floats | float, x: Floats, from_zero: bool) -> None:
        """Improve x, for the right-hand side b / weight."""
        rows = self._rows
        _smooth(rows, rows.graph, rows.span, self, b, weight, x, rows.graph.ghosts_of(x))


@kernel
def _factorise(rows: Rows, graph: RowGraph, block: Block, factors: BlockDilu) -> None:
    """E_i = A_ii − Σ A_ij E_j⁻¹ A_ji, over j < i."""
    remote, half, entries, pivots = 0, len(graph.mirror), rows.entries, factors.pivots
    for i in range(graph.count):
        prefetch(rows.sums, i + ROWS_AHEAD)
        prefetch(pivots, i + ROWS_AHEAD)
        prefetch(entries, graph.upper[i] + ENTRIES_AHEAD)
        pivot, remote = diagonal_block(rows, graph, block, i, remote)
        pivot *= 1 + _MARGIN
        for k in range(graph.lower[i], graph.lower[i + 1]):
            soon = min(k + ROWS_AHEAD, 2 * half - 1)
            prefetch(pivots, graph.column[soon])
            prefetch(entries, graph.mirror[soon - half])
            prefetch(entries, k + ENTRIES_AHEAD)
            above, below = block(entries[graph.mirror[k - half]]), block(entries[k])
            pivot -= above @ pivots[graph.column[k]] @ below
        pivots[i] = inverse(pivot)


@kernel
def _smooth(
    rows: Rows,
    graph: RowGraph,
    span: Span,
    factors: BlockDilu,
    b: Floats,
    weight: Floats | float,
    x: Floats,
    ghosts: Floats,
) -> None:
    """The forward sweep updates x as it goes, so the residual that it finds includes L's part."""
    remote, pivots, change = 0, factors.pivots, factors.change
    for i in range(graph.count):
        prefetch(pivots, i + ROWS_AHEAD)
        product, remote = row_product(rows, graph, span, x, ghosts, i, remote)
        change[i] = step = dot(b[i] / at(weight, i) - product, pivots[i])
        x[i] += step
    for i in range(graph.count - 1, -1, -1):
        prefetch(pivots, i - ROWS_AHEAD)
        begin, count = graph.upper[i], graph.upper[i + 1] - graph.upper[i]
        above = Run(begin, count, count, 0, -min(GATHER_AHEAD, begin))
        ahead = span(rows, graph, above, change, zero(x))
        excess = dot(ahead, pivots[i])
        change[i] -= excess
        x[i] -= excess
