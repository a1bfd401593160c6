"""Rows with one number in each entry, and their DILU factorisation.

An entry is so little work that rows of uneven length would spend most of their time on
mispredicted branches. So these kernels run over all the entries in one loop.
"""

import numpy as np

from parfv.arrays import Floats, Ints, Value
from parfv.kernels import Record, at, kernel, loop
from parfv.linear.row_graph import RowGraph, face_graph
from parfv.linear.rows import DenseRows, first_remote_entry
from parfv.parallel.grid import Grid


class ScalarRows(DenseRows):
    @property
    def values(self) -> Value:
        return self.entries.ravel()

    def multiply(self, x: Floats, product: Floats, weight: Floats | float = 1.0) -> None:
        np.multiply(self.sums.ravel(), x, out=product)
        self.add_differences(1.0, x, product)
        if not isinstance(weight, float):
            product *= weight

    def add_differences(self, factor: float, x: Floats, total: Floats) -> None:
        """Add the factor times Σ A_ij (x_j − x_i)."""
        graph, ghosts = self.graph, self.graph.ghosts_of(x).ravel()
        _add_differences(graph, graph.own_row, self.values, factor, x, ghosts, total)


class FaceRows(ScalarRows):
    """The matrix of one field on a grid. Kernels write its `values` at the faces' `places`."""

    def __init__(self, grid: Grid) -> None:
        graph, self.places = face_graph(grid)
        super().__init__(graph, 1)

    def like(self, graph: RowGraph) -> ScalarRows:
        return ScalarRows(graph, 1)

    def clear(self) -> None:
        """Every value is overwritten, so none needs clearing."""

    def scale_rows(self, rows: Ints, factors: Floats | float) -> None:
        """Scale the entries off the diagonal, in some rows."""
        _scale_rows(self.graph, rows, factors, self.values)


class ScalarDilu(Record):
    """A ≈ (E + L) E⁻¹ (E + U), where E gives that product the diagonal of A."""

    def __init__(self, rows: ScalarRows) -> None:
        self._rows, self.pivots = rows, np.empty(rows.graph.count)  # These are the 1 / E.

    def factorise(self) -> None:
        rows, graph = self._rows, self._rows.graph
        self.pivots[...] = rows.sums.ravel()
        _factorise(graph, graph.own_row, rows.values, self.pivots)

    def smooth(self, b: Floats, weight: Floats | float, x: Floats, from_zero: bool) -> None:
        """Improve x, for the right-hand side b / weight."""
        rows, x, residual = self._rows, x.ravel(), np.empty(len(x))
        weight = weight if isinstance(weight, float) else weight.ravel()
        _less_sums(len(x), b.ravel(), weight, rows.sums.ravel(), x, residual)
        if not from_zero:
            rows.add_differences(-1.0, x, residual)
        _substitute(rows.graph, rows.graph.own_row, rows.values, self.pivots, residual, x)


@loop
def _less_sums(
    i: int, b: Floats, weight: Floats | float, sums: Value, x: Floats, residual: Floats
) -> None:
    residual[i] = b[i] / at(weight, i) - sums[i] * x[i]


@kernel
def _add_differences(
    graph: RowGraph,
    row: Ints,
    values: Value,
    factor: float,
    x: Floats,
    ghosts: Floats,
    total: Floats,
) -> None:
    for k in range(len(row)):
        total[row[k]] += factor * values[k] * (x[graph.column[k]] - x[row[k]])
    for k in range(len(row), len(graph.column)):
        i = graph.remote_row[k - len(row)]
        total[i] += factor * values[k] * (ghosts[graph.column[k]] - x[i])


@kernel
def _factorise(graph: RowGraph, row: Ints, values: Value, pivots: Floats) -> None:
    """The `pivots` begin as the rows' sums."""
    half = len(graph.mirror)
    for k in range(half):
        pivots[row[k]] -= values[k]
    for k in range(len(row), len(graph.column)):
        pivots[graph.remote_row[k - len(row)]] -= values[k]
    for k in range(half, len(row)):
        pivots[row[k]] -= values[k] * (1 + values[graph.mirror[k - half]] / pivots[graph.column[k]])
    for i in range(len(pivots)):
        pivots[i] = 1 / pivots[i]


@kernel
def _substitute(
    graph: RowGraph, row: Ints, values: Value, pivots: Floats, residual: Floats, x: Floats
) -> None:
    """Forwards through L and backwards through U. The `residual` becomes E times the change."""
    half, column = len(graph.mirror), graph.column
    for k in range(half, len(row)):
        residual[row[k]] -= values[k] * pivots[column[k]] * residual[column[k]]
    for k in range(half - 1, -1, -1):
        residual[row[k]] -= values[k] * pivots[column[k]] * residual[column[k]]
    for i in range(len(x)):
        x[i] += pivots[i] * residual[i]


@kernel
def _scale_rows(graph: RowGraph, rows: Ints, factors: Floats | float, values: Value) -> None:
    for n in range(len(rows)):
        i, factor = rows[n], at(factors, n)
        for k in range(graph.upper[i], graph.upper[i + 1]):
            values[k] *= factor
        for k in range(graph.lower[i], graph.lower[i + 1]):
            values[k] *= factor
        remote = first_remote_entry(graph, i)
        while graph.remote_row[remote] == i:
            values[graph.lower[graph.count] + remote] *= factor
            remote += 1
