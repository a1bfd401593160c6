"""A distributed PETSc matrix with a dense block for each pair of neighbouring cells."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from parfv.arrays import Floats, Ints
from parfv.linear.petsc import PETSc, refuse_overflow
from parfv.linear.sparsity import Sparsity
from parfv.parallel import world


@dataclass(eq=False)
class Pattern:
    """Where this rank's entries stand: in sets of compressed rows, one after another."""

    starts: list[Ints]
    column: Ints  # counted over all ranks

    @classmethod
    def of(cls, sparsity: Sparsity) -> "Pattern":
        column = sparsity.grid.numbers[np.append(sparsity.column, sparsity.remote_slot)]
        return cls([sparsity.start, sparsity.remote_start], column.astype(PETSc.IntType))

    @property
    def rows(self) -> int:
        return len(self.starts[0]) - 1

    @cached_property
    def first_row(self) -> int:
        return int(world.before(self.rows))

    @cached_property
    def total_rows(self) -> int:
        return round(world.total(self.rows))

    def row(self) -> Ints:
        """That of each entry, counted on this rank."""
        rows = np.arange(self.rows, dtype=PETSc.IntType)
        return np.concatenate([np.repeat(rows, np.diff(start)) for start in self.starts])

    def is_own(self) -> Ints:
        """Whether each entry's column is one of this rank's rows."""
        return (self.column >= self.first_row) & (self.column < self.first_row + self.rows)


class BlockMatrix:
    """`values[k]` is the block of the pattern's entry k. `spare` further ones are not published."""

    def __init__(self, pattern: Pattern, width: int, spare: int = 0) -> None:
        self.pattern, self.width = pattern, width
        refuse_overflow(width * pattern.total_rows)
        # By columns, as PETSc takes them.
        self.stored: Floats = np.zeros((len(pattern.column) + spare, width, width))
        self.values = self.stored.transpose(0, 2, 1)

    @cached_property
    def mat(self) -> Any:
        pattern, width = self.pattern, self.width
        row, own = pattern.row(), pattern.is_own()
        counts = [np.bincount(row[part], minlength=pattern.rows) for part in (own, ~own)]
        size = (width * pattern.rows, width * pattern.total_rows)
        nnz = tuple(count.astype(PETSc.IntType) for count in counts)
        mat = PETSc.Mat().createBAIJ((size, size), width, nnz=nnz, comm=world.comm)
        mat.setOption(PETSc.Mat.Option.ROW_ORIENTED, False)
        mat.setOption(PETSc.Mat.Option.NO_OFF_PROC_ENTRIES, True)
        return mat

    def publish(self) -> None:
        """Copy the values to PETSc."""
        first = 0
        for start in self.pattern.starts:
            part, first = slice(first, first + start[-1]), first + start[-1]
            self.mat.setValuesBlockedCSR(start, self.pattern.column[part], self.stored[part])
        self.mat.assemble()
