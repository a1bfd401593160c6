"""A distributed PETSc matrix with a dense block for each pair of neighbouring cells."""

import numpy as np

from parfv.arrays import Floats
from parfv.linear.petsc import PETSc, refuse_overflow
from parfv.linear.sparsity import Sparsity
from parfv.parallel import world


class BlockMatrix:
    """`values[k]` is the block at the place k of `sparsity`."""

    def __init__(self, sparsity: Sparsity, width: int) -> None:
        self.sparsity, self.grid, grid = sparsity, sparsity.grid, sparsity.grid
        refuse_overflow(width * grid.total_cells)
        self._stored = np.zeros((sparsity.size, width, width))  # by columns, as PETSc takes them
        self.values = self._stored.transpose(0, 2, 1)
        counts = np.diff(sparsity.start), np.diff(sparsity.remote_start)
        self._row = np.append(np.repeat(np.arange(grid.cells), counts[0]), sparsity.remote_row)
        self._slot = np.append(sparsity.column, sparsity.remote_slot)
        size = (width * grid.cells, width * grid.total_cells)
        self.mat = PETSc.Mat().createBAIJ((size, size), width, nnz=counts, comm=world.comm)
        self.mat.setOption(PETSc.Mat.Option.ROW_ORIENTED, False)

    def equilibrate(self) -> Floats:
        """Scale rows and columns alike, so that the diagonal is 1 in any units. Returns by what."""
        scale = np.ones((self.grid.first_boundary, self.values.shape[1]))
        scale[: self.grid.cells] = self.values[self.sparsity.diagonal].diagonal(0, 1, 2) ** -0.5
        self.grid.halo.exchange(scale)
        self.values[: self.sparsity.spare] *= scale[self._row, :, None] * scale[self._slot, None, :]
        return scale

    def publish(self) -> None:
        """Copy the values to PETSc."""
        sparsity, columns = self.sparsity, self.grid.numbers[self._slot].astype(PETSc.IntType)
        own, remote = slice(len(sparsity.column)), slice(len(sparsity.column), len(columns))
        for start, part in ((sparsity.start, own), (sparsity.remote_start, remote)):
            self.mat.setValuesBlockedCSR(start, columns[part], self._stored[part])
        self.mat.assemble()
