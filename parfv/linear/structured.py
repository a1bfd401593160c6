"""The coupled operator of velocity and pressure, stored by its structure.

Between two cells its block is  ⎡a I  g⎤,  which is stored as the two vectors (g, a) and (d, c).
                                ⎣ dᵀ  c⎦

Sums of such blocks have the same structure, so every level of the multigrid has it too. The rows'
sums are dense, and hold whatever couples the components within a cell.
"""

from parfv.arrays import Floats, Value
from parfv.kernels import dot, outer, prefetch, replaced, unit, where, zero
from parfv.linear.row_graph import RowGraph
from parfv.linear.rows import Rows, Run, place_in


def last(vector: Value) -> float:
    """In a kernel, the pressure's component."""
    return vector[len(vector) - 1]


def _structured_span(
    rows: "StructuredRows", graph: RowGraph, run: Run, x: Floats, own: Value
) -> Value:
    momentum = mass = zero(x)
    for start in (run.begin, run.begin + run.jump):
        prefetch(rows.entries, start + 3 * run.lead)
        prefetch(graph.column, start + 3 * run.lead)
    for n in range(run.length):
        k = place_in(run, n)
        prefetch(x, graph.column[k + run.lead])
        difference, entry = x[graph.column[k]] - own, rows.entries[k]
        momentum += last(entry[0]) * difference + last(difference) * entry[0]
        mass += entry[1] * difference
    return replaced(momentum, len(own) - 1, dot(mass, zero(x) + 1))


def _structured_block(entry: Value) -> Value:
    momentum, continuity, pressure = entry[0], entry[1], len(entry[0]) - 1
    block = outer(momentum, momentum)  # Only its shape matters, since every column is replaced.
    for axis in range(pressure):
        column = replaced(
            where(unit(momentum, axis), last(momentum), 0.0), pressure, continuity[axis]
        )
        block = replaced(block, axis, column)
    return replaced(block, pressure, replaced(momentum, pressure, last(continuity)))


class StructuredRows(Rows):
    span, block = staticmethod(_structured_span), staticmethod(_structured_block)

    def _vectors_in_entry(self) -> int:
        return 2
