"""Algebraic multigrid for coupled equations, by aggregation.

Cells are merged in pairs along the strongest couplings of one equation, and all the unknowns of a
cell go with it. A coarse block is the sum of the fine ones, so conservation holds on every level.
PETSc's own aggregation does not take block matrices. Its multigrid runs these levels.
"""

from typing import Any

import numpy as np

from parfv.arrays import INDEX, Floats, Ints, offsets
from parfv.kernels import kernel
from parfv.linear.blocks import BlockMatrix, Pattern
from parfv.linear.petsc import PETSc
from parfv.mesh.graph import Graph, number_distinct, pair
from parfv.parallel import world

_COARSEST = 150  # rows, up to which a level is solved directly
_WEAK = 0.25  # a cell joins a pair, rather than pair across a coupling this much weaker
_PASSES = 2  # of pairing, for each level


class Levels:
    """The coarse copies of a matrix. `strength` is that of each of its entries."""

    def __init__(self, pattern: Pattern, width: int, strength: Floats) -> None:
        self._places: list[Ints] = []  # of each entry, on the next level
        self._interpolations: list[Any] = []
        self._matrices: list[BlockMatrix] = []
        while pattern.total_rows > _COARSEST:
            parent, count = _aggregate(pattern, strength)
            if world.total(count) > 0.8 * pattern.total_rows:
                break
            coarse, place = _coarse_pattern(pattern, parent, count)
            self._places.append(place)
            self._interpolations.append(_interpolation(pattern, coarse, parent, width))
            self._matrices.append(BlockMatrix(coarse, width))
            pattern = coarse
            strength = np.bincount(place, strength, len(coarse.column)).astype(float)

    def serve(self, pc: Any) -> None:
        """Make them the levels of a PETSc multigrid."""
        count = len(self._matrices)
        pc.setMGLevels(count + 1)
        for depth, matrix in enumerate(self._matrices):
            pc.setMGInterpolation(count - depth, self._interpolations[depth])
            pc.getMGSmoother(count - depth - 1).setOperators(matrix.mat)

    def follow(self, values: Floats) -> None:
        """Take up the stored values of the fine matrix."""
        for place, matrix in zip(self._places, self._matrices, strict=True):
            matrix.stored[...] = 0
            _sum_blocks(place, values.reshape(len(values), -1), _rows(matrix.stored))
            matrix.publish()
            values = matrix.stored


def _rows(blocks: Floats) -> Floats:
    return blocks.reshape(len(blocks), -1)


def _aggregate(pattern: Pattern, strength: Floats) -> tuple[Ints, int]:
    """Within each rank."""
    first, second = pattern.row(), pattern.column - pattern.first_row
    parent, count = np.arange(pattern.rows, dtype=INDEX), pattern.rows
    kept = pattern.is_own() & (first != second)
    for _ in range(_PASSES):
        low, high = np.minimum(first, second)[kept], np.maximum(first, second)[kept]
        edge, sample = number_distinct(low.astype(INDEX), high.astype(INDEX))
        first, second = low[sample].astype(INDEX), high[sample].astype(INDEX)
        strength = np.bincount(edge, strength[kept], len(sample)).astype(float)
        step, count = pair(Graph.from_edges(first, second, count), strength, _WEAK)
        parent, first, second = step[parent], step[first], step[second]
        kept = first != second
    return parent, count


def _coarse_pattern(fine: Pattern, parent: Ints, count: int) -> tuple[Pattern, Ints]:
    numbers, own = world.before(count) + parent.astype(np.int64), fine.is_own()
    column = np.empty(len(own), np.int64)
    column[own] = numbers[fine.column[own] - fine.first_row]
    column[~own] = _fetch(numbers, fine.column[~own])
    total = round(world.total(count))
    keys, place = np.unique(
        parent[fine.row()].astype(np.int64) * total + column, return_inverse=True
    )
    start = offsets(np.bincount(keys // total, minlength=count)).astype(PETSc.IntType)
    return Pattern([start], (keys % total).astype(PETSc.IntType)), place.astype(INDEX)


def _fetch(values: Ints, rows: Ints) -> Ints:
    """Each rank has the `values` of its own rows, and gets those of any `rows`."""
    whole = PETSc.Vec().createWithArray(values.astype(float), comm=world.comm)
    found = PETSc.Vec().createSeq(len(rows), comm=PETSc.COMM_SELF)
    wanted = PETSc.IS().createGeneral(rows, comm=PETSc.COMM_SELF)
    scatter = PETSc.Scatter().create(whole, wanted, found, None)
    scatter.scatter(whole, found)
    result = found.array.astype(np.int64)
    for made in (scatter, wanted, found, whole):
        made.destroy()
    return result


def _interpolation(fine: Pattern, coarse: Pattern, parent: Ints, width: int) -> Any:
    """Piecewise constant."""
    columns = width * (coarse.first_row + parent[:, None].astype(np.int64)) + np.arange(width)
    start = np.arange(columns.size + 1, dtype=PETSc.IntType)
    sizes = [(width * pattern.rows, width * pattern.total_rows) for pattern in (fine, coarse)]
    rows = start, columns.ravel().astype(PETSc.IntType), np.ones(columns.size)
    return PETSc.Mat().createAIJ(sizes, width, csr=rows, comm=world.comm)


@kernel
def _sum_blocks(place: Ints, fine: Floats, coarse: Floats) -> None:
    for k in range(len(place)):
        coarse[place[k]] += fine[k]
