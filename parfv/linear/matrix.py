"""A distributed PETSc matrix whose values kernels write in place."""

import numpy as np

from parfv.arrays import Floats, Ints
from parfv.kernels import at, kernel
from parfv.linear.petsc import PETSc
from parfv.linear.sparsity import Sparsity
from parfv.parallel import world


class Matrix:
    """`values` is PETSc's own storage, laid out by `sparsity`: nothing is copied to solve."""

    def __init__(self, sparsity: Sparsity) -> None:
        self.sparsity, self.grid = sparsity, sparsity.grid
        self.values = np.zeros(sparsity.size)
        own = len(sparsity.column)
        rows: tuple[object, ...] = (sparsity.start, sparsity.column, self.values[:own])
        if world.size > 1:
            # PETSc renumbers these columns in place, so each matrix has its own copy.
            columns = self.grid.numbers[sparsity.remote_slot].astype(PETSc.IntType)
            rows = (rows, (sparsity.remote_start, columns, self.values[own : sparsity.spare]))
        size = (self.grid.cells, self.grid.total_cells)
        self.mat = PETSc.Mat().createAIJWithArrays((size, size), rows, comm=world.comm)

    def clear(self) -> None:
        """Call it before assembling."""
        if self.sparsity.repeats:  # otherwise every value is simply overwritten
            self.values[...] = 0

    def set_diagonal(self, diagonal: Floats, factor: Floats | float = 1.0) -> None:
        _set_diagonal(self.sparsity, diagonal, factor, self.values)
        self.sparsity.fold(self.values)

    def pin(self, rows: Ints) -> None:
        """Make a singular Laplacian regular, given one row of each part that is free by a constant.

        Its sources sum to zero, so a larger diagonal makes the solution zero in that row and leaves
        every equation satisfied.
        """
        places = self.sparsity.diagonal[rows]
        self.values[places] += self.values[places] + (self.values[places] == 0)

    def publish(self) -> None:
        """Tell PETSc that the values have changed."""
        self.mat.assemble()


@kernel
def _set_diagonal(
    sparsity: Sparsity, diagonal: Floats, factor: Floats | float, values: Floats
) -> None:
    for row in range(len(sparsity.diagonal)):
        values[sparsity.diagonal[row]] = at(factor, row) * diagonal[row]
