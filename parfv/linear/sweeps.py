"""Smoothing sweeps over a PETSc matrix's values, for all components at once."""

import numpy as np

from parfv.arrays import Floats
from parfv.kernels import dot, kernel, zero
from parfv.linear.matrix import Matrix
from parfv.linear.sparsity import Sparsity
from parfv.parallel import world


class Sweeps:
    """A few iterations, from x = 0, with the incomplete factorisation that alters only diagonals.

    With A = L + D + U, the factorisation is (E + L) E⁻¹ (E + U), where E makes its diagonal
    equal to D. A sweep costs what symmetric Gauss-Seidel's does, but on stretched cells it acts
    much like a line solver. Ranks exchange halos after each sweep.

    With a `tolerance`, it stops before `count` sweeps once the residual has fallen by that factor.
    """

    def __init__(
        self, matrix: Matrix, shape: tuple[int, ...], count: int, tolerance: float = 0.0
    ) -> None:
        self.matrix, self.count, self.tolerance = matrix, count, tolerance
        self.converged = False
        self._pivots = np.empty(matrix.grid.cells)  # E⁻¹
        self._ahead = np.empty((matrix.grid.cells, *shape))  # U x

    def solve(self, b: Floats, x: Floats) -> None:
        """The result fills the owned cells of `x` and its nearest halo."""
        sparsity, values = self.matrix.sparsity, self.matrix.values
        met = []  # the squared residual that each sweep began with
        for sweep in range(self.count):
            squared = _sweep(sparsity, values, self._pivots, sweep == 0, b, x, self._ahead)
            self.matrix.grid.halo.exchange(x)
            if self.tolerance:
                met.append(world.total(squared))
                self.converged = (
                    sweep > 0 and not met[-1] * met[-1] > self.tolerance**2 * met[0] * met[-2]
                )
                if self.converged:
                    break


def _inverse_pivot(sparsity: Sparsity, values: Floats, pivots: Floats, row: int) -> float:
    own = pivot = values[sparsity.diagonal[row]]
    for j in range(sparsity.start[row], sparsity.diagonal[row]):
        pivot -= values[j] * values[sparsity.mirror[j]] * pivots[sparsity.column[j]]
    # The floor holds in the last rows of a closed domain, where the matrix is singular.
    return 1 / max(pivot, 0.1 * own, 1e-300)


def _move_halo_terms(sparsity: Sparsity, values: Floats, x: Floats, sign: float, b: Floats) -> None:
    for k in range(len(sparsity.remote_row)):
        term = values[len(sparsity.column) + k] * x[sparsity.remote_slot[k]]
        b[sparsity.remote_row[k]] += sign * term


@kernel
def _sweep(
    sparsity: Sparsity,
    values: Floats,
    pivots: Floats,
    from_zero: bool,
    b: Floats,
    x: Floats,
    ahead: Floats,
) -> float:
    """Keeping U x from the last sweep lets this one read each coefficient once."""
    start, column, diagonal = sparsity.start, sparsity.column, sparsity.diagonal
    squared = 0.0
    if not from_zero:
        _move_halo_terms(sparsity, values, x, -1.0, b)
    for row in range(len(pivots)):
        rest, kept = b[row], zero(x)
        if from_zero:
            pivots[row] = _inverse_pivot(sparsity, values, pivots, row)
        else:
            rest, kept = rest - ahead[row] - values[diagonal[row]] * x[row], x[row]
        for j in range(start[row], diagonal[row]):
            rest -= values[j] * x[column[j]]
        x[row] = kept + pivots[row] * rest
        squared += dot(rest, rest)
    for row in range(len(pivots) - 1, -1, -1):
        total = zero(x)
        for j in range(start[row + 1] - 1, diagonal[row], -1):
            total += values[j] * x[column[j]]
        x[row] -= pivots[row] * (total if from_zero else total - ahead[row])
        ahead[row] = total
    if not from_zero:
        _move_halo_terms(sparsity, values, x, 1.0, b)
    return squared
