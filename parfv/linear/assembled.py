"""A copy of a matrix of blocks in one of PETSc's own formats, which its preconditioners need."""

from functools import cached_property
from typing import Any

import numpy as np

from parfv.arrays import offsets
from parfv.linear.petsc import PETSc, refuse_overflow
from parfv.linear.rows import Rows
from parfv.parallel import world


class Assembled:
    def __init__(self, rows: Rows) -> None:
        self.rows, graph = rows, rows.graph
        self._total_rows = round(world.total(graph.count))
        refuse_overflow(rows.width * self._total_rows)
        row, column = graph.global_entries()
        diagonal = np.arange(graph.count)
        row = np.append(row - graph.first_row, diagonal)
        self._order = row.argsort(kind="stable")
        self._start = offsets(np.bincount(row)).astype(PETSc.IntType)
        self._column = np.append(column, graph.first_row + diagonal)[self._order]
        self.has_blocks = rows.width > 1  # If it has, its format is BAIJ, and otherwise AIJ.

    @cached_property
    def mat(self) -> Any:
        graph, width = self.rows.graph, self.rows.width
        remote = np.bincount(graph.remote_row[:-1], minlength=graph.count)
        own = np.minimum(np.diff(self._start) - remote, graph.count)
        counts = [own, np.minimum(remote, self._total_rows - graph.count)]
        if not self.has_blocks:
            counts = [width * each.repeat(width) for each in counts]
        create = PETSc.Mat().createBAIJ if self.has_blocks else PETSc.Mat().createAIJ
        size, nnz = (width * graph.count, width * self._total_rows), np.array(counts, PETSc.IntType)
        mat = create((size, size), width, nnz=tuple(nnz), comm=world.comm)
        mat.setOption(PETSc.Mat.Option.ROW_ORIENTED, False)
        mat.setOption(PETSc.Mat.Option.NO_OFF_PROC_ENTRIES, True)
        return mat

    def publish(self) -> None:
        """Copy the values to PETSc."""
        diagonal = self.rows.diagonal_blocks(np.arange(self.rows.graph.count))
        blocks = np.concatenate([self.rows.dense_entries()[:-1], diagonal])[self._order]
        self.mat.zeroEntries()
        self.mat.setValuesBlockedCSR(self._start, self._column.astype(PETSc.IntType), blocks, True)
        self.mat.assemble()
