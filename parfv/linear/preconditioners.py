"""parfv's own preconditioners, which PETSc's option -pc_type selects by name as it does its own."""

from typing import Any

import numpy as np

from parfv.linear.aggregation import Aggregation, Cycle
from parfv.linear.assembled import Assembled
from parfv.linear.dilu import dilu
from parfv.linear.incomplete import Incomplete
from parfv.linear.lines import Lines
from parfv.linear.matrix import Matrix
from parfv.linear.scalar_rows import FaceRows

CYCLES = {
    "dilu": Cycle(dilu, passes=0),
    "ilu1": Cycle(Incomplete, passes=0),
    "aggregation": Cycle(dilu, passes=3, over_correction=1.2),
    "aggregation-ilu1": Cycle(Incomplete),
}


def own_preconditioner(name: str | None, matrix: Matrix | Assembled) -> object | None:
    """The context of a shell preconditioner, or None if the name is not one of parfv's."""
    if name == "tdma" and isinstance(matrix, Matrix):
        return Lines(matrix)
    return _Cycling(matrix, CYCLES[name]) if name in CYCLES else None


class _Cycling:
    def __init__(self, matrix: Matrix | Assembled, cycle: Cycle) -> None:
        self._matrix = matrix
        self._rows = matrix.rows if isinstance(matrix, Assembled) else FaceRows(matrix.grid)
        self._aggregation = Aggregation(self._rows, cycle)

    def setUp(self, _: Any) -> None:  # noqa: N802
        """PETSc calls it whenever the matrix has changed."""
        matrix, rows = self._matrix, self._rows
        if isinstance(matrix, Matrix) and isinstance(rows, FaceRows):
            sparsity = matrix.sparsity
            for own, given in (
                (rows.places.upper, sparsity.upper),
                (rows.places.lower, sparsity.lower),
            ):
                # Faces that join the same two cells share an entry there, and have one each here.
                shares = np.bincount(given)[given] if sparsity.repeats else 1
                rows.values[own] = matrix.values[given] / shares
            rows.sums[:, 0, 0] = matrix.row_sums()
        self._aggregation.take_matrix()

    def apply(self, _: Any, b: Any, x: Any) -> None:
        self._aggregation.apply(b.array_r, x.array)
