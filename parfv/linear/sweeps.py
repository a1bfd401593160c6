"""Smoothing sweeps over a PETSc matrix's values, for all components at once."""

from collections.abc import Callable
from typing import Any

import numpy as np

from parfv.arrays import Floats, Value
from parfv.kernels import dot, inverse, kernel, zero
from parfv.linear.matrix import Matrix, identity
from parfv.linear.sparsity import Sparsity
from parfv.parallel import world

# This share of the diagonal keeps the last pivot of a singular matrix finite.
_LEAST_BLOCK_PIVOT = 1e-10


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
        block = () if matrix.blocks is None else matrix.blocks.shape[1:]
        self._pivots = np.empty((matrix.grid.cells, *block))  # E⁻¹
        self._axes = None if matrix.blocks is None else np.eye(matrix.grid.dim)
        self._inverse_pivot = _inverse_pivot if matrix.blocks is None else _inverse_block_pivot
        self._ahead = np.empty((matrix.grid.cells, *shape))  # U x

    @property
    def has_failed(self) -> bool:
        """Whether the last solve had a tolerance, and did not reach it."""
        return bool(self.tolerance) and not self.converged

    def solve(self, b: Floats, x: Floats) -> None:
        """The result fills the owned cells of `x` and its nearest halo."""
        sparsity, values = self.matrix.sparsity, self.matrix.values
        met = []  # the squared residual that each sweep began with
        for sweep in range(self.count):
            given = sparsity, values, self.matrix.blocks, self._axes, self._inverse_pivot
            squared = _sweep(*given, self._pivots, sweep == 0, b, x, self._ahead)
            self.matrix.grid.halo.exchange(x)
            if self.tolerance:
                met.append(world.total(squared))
                self.converged = (
                    sweep > 0 and not met[-1] * met[-1] > self.tolerance**2 * met[0] * met[-2]
                )
                if self.converged:
                    break


def _inverse_pivot(
    sparsity: Sparsity, values: Floats, blocks: Any, axes: Any, pivots: Floats, row: int
) -> float:
    own = pivot = values[sparsity.diagonal[row]]
    for j in range(sparsity.start[row], sparsity.diagonal[row]):
        pivot -= values[j] * values[sparsity.mirror[j]] * pivots[sparsity.column[j]]
    # The floor holds in the last rows of a closed domain, where the matrix is singular.
    return 1 / max(pivot, 0.1 * own, 1e-300)


def _inverse_block_pivot(
    sparsity: Sparsity, values: Floats, blocks: Floats, axes: Floats, pivots: Floats, row: int
) -> Value:
    own, unit = values[sparsity.diagonal[row]], identity(axes)
    pivot = own * unit + blocks[row]
    for j in range(sparsity.start[row], sparsity.diagonal[row]):
        pivot -= values[j] * values[sparsity.mirror[j]] * pivots[sparsity.column[j]]
    return inverse(pivot + _LEAST_BLOCK_PIVOT * own * unit)


def _move_halo_terms(sparsity: Sparsity, values: Floats, x: Floats, sign: float, b: Floats) -> None:
    for k in range(len(sparsity.remote_row)):
        term = values[len(sparsity.column) + k] * x[sparsity.remote_slot[k]]
        b[sparsity.remote_row[k]] += sign * term


@kernel
def _sweep(
    sparsity: Sparsity,
    values: Floats,
    blocks: Floats | None,
    axes: Floats | None,
    inverse_pivot: Callable[..., Value],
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
            pivots[row] = inverse_pivot(sparsity, values, blocks, axes, pivots, row)
        else:
            rest, kept = rest - ahead[row] - values[diagonal[row]] * x[row], x[row]
            if blocks is not None:
                rest -= dot(blocks[row], kept)
        for j in range(start[row], diagonal[row]):
            rest -= values[j] * x[column[j]]
        x[row] = kept + dot(pivots[row], rest)
        squared += dot(rest, rest)
    for row in range(len(pivots) - 1, -1, -1):
        total = zero(x)
        for j in range(start[row + 1] - 1, diagonal[row], -1):
            total += values[j] * x[column[j]]
        x[row] -= dot(pivots[row], total if from_zero else total - ahead[row])
        ahead[row] = total
    if not from_zero:
        _move_halo_terms(sparsity, values, x, 1.0, b)
    return squared
