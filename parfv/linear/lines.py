"""The line-by-line method as a PETSc preconditioner: TDMA along each axis in turn."""

from typing import Any

import numpy as np

from parfv.arrays import INDEX, Floats, Ints
from parfv.kernels import kernel
from parfv.linear.matrix import Matrix
from parfv.linear.sparsity import Sparsity


class Lines:
    """Each line is solved exactly, with the newest values of the lines beside it.

    On a box the lines are its rows of cells, each as far as one rank owns it. On other meshes
    they are chains of cells that run roughly along an axis.
    """

    def __init__(self, matrix: Matrix) -> None:
        grid, self._matrix = matrix.grid, matrix
        own = np.flatnonzero(grid.neighbour < grid.cells)
        direction = abs(grid.area[own]).argmax(axis=1)
        self._links = []
        for axis in range(grid.dim):
            faces = own[direction == axis]
            for side in (grid.owner, grid.neighbour):
                faces = faces[np.unique(side[faces], return_index=True)[1]]
            links = np.full((2, grid.cells), -1, INDEX)  # the face before each cell, and after it
            links[0, grid.neighbour[faces]] = links[1, grid.owner[faces]] = faces
            self._links.append(links)
        self._work = np.empty((2, grid.cells))

    def apply(self, _: Any, b: Any, x: Any) -> None:
        matrix, grid = self._matrix, self._matrix.grid
        x.set(0)
        for before, after in self._links:
            lines, (P, Q) = (before, after, grid.owner, grid.neighbour), self._work
            _sweep_lines(matrix.sparsity, matrix.values, *lines, b.array_r, P, Q, x.array)


@kernel
def _sweep_lines(
    sparsity: Sparsity,
    values: Floats,
    before: Ints,
    after: Ints,
    owner: Ints,
    neighbour: Ints,
    b: Floats,
    P: Floats,
    Q: Floats,
    x: Floats,
) -> None:
    """Thomas's recurrence for the change along a line: δ_i = P_i δ_(i+1) + Q_i."""
    for first in range(len(x)):
        if before[first] >= 0:
            continue
        i = first
        while True:
            rest, pivot = b[i], values[sparsity.diagonal[i]]
            for j in range(sparsity.start[i], sparsity.start[i + 1]):
                rest -= values[j] * x[sparsity.column[j]]
            if before[i] >= 0:
                lower, last = values[sparsity.lower[before[i]]], owner[before[i]]
                rest, pivot = rest - lower * Q[last], pivot + lower * P[last]
            P[i], Q[i] = (
                -values[sparsity.upper[after[i]]] / pivot if after[i] >= 0 else 0.0,
                rest / pivot,
            )
            if after[i] < 0:
                break
            i = neighbour[after[i]]
        change = 0.0
        while i >= 0:
            change = P[i] * change + Q[i]
            x[i] += change
            i = owner[before[i]] if before[i] >= 0 else -1
