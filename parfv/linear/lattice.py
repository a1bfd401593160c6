"""A direct solver for the Laplacian on a box, by fast diagonalisation (Lynch, Rice and Thomas).

The matrix is a sum of one-dimensional ones, so the eigenvectors of each axis diagonalise it, on
stretched cells too. A solve is two dense products along each axis.
"""

import math
from typing import Literal

import numpy as np

from parfv.arrays import Floats, Ints
from parfv.parallel import world
from parfv.parallel.shuffle import Shuffle

End = Literal["closed", "open", "periodic"]  # no flux, a value of zero, or the other end
LONGEST = 1100  # cells along an axis, beyond which AMG is faster


class LatticeSolver:
    """`widths` are those of the cells along each axis, and `ids` number the owned cells, x fastest."""

    def __init__(self, widths: list[Floats], ends: list[tuple[End, End]], ids: Ints) -> None:
        values, self._vectors = zip(*map(_modes, widths, ends), strict=True)
        self._counts = counts = [len(w) for w in widths]
        # Ranks hold whole layers for the first axes, and then whole columns for the last one.
        layer = math.prod(counts[:-1])
        rows, columns = (np.arange(world.size + 1) * n // world.size for n in (counts[-1], layer))
        mine = slice(*columns[world.rank : world.rank + 2])
        across = sum(np.ix_(*values[-2::-1]), np.zeros(1)).ravel()[mine]
        total = values[-1][:, None] + across
        null = not any("open" in pair for pair in ends) and mine.start == 0 < mine.stop
        if null:
            total[0, 0] = np.inf
        self._inverse, self._shuffles = 1 / total, None
        if world.size > 1:
            rank = np.searchsorted(rows, ids // layer, "right") - 1
            to_layers = Shuffle(rank, ids - layer * rows[rank])
            row, column = np.divmod(np.arange(*layer * rows[world.rank : world.rank + 2]), layer)
            rank = np.searchsorted(columns, column, "right") - 1
            place = row * np.diff(columns)[rank] + column - columns[rank]
            self._shuffles = to_layers, Shuffle(rank, place)

    def __call__(self, b: Floats) -> Floats:
        """In a closed box, the solution whose mean is zero."""
        shuffles, last = self._shuffles, self._vectors[-1]
        modes = self._transform(shuffles[0].forward(b) if shuffles else b, inverse=False)
        modes = (shuffles[1].forward(modes) if shuffles else modes).reshape(self._inverse.shape)
        modes = (last @ (last.T @ modes * self._inverse)).ravel()
        x = self._transform(shuffles[1].back(modes) if shuffles else modes, inverse=True)
        return shuffles[0].back(x) if shuffles else x

    def _transform(self, values: Floats, inverse: bool) -> Floats:
        for axis, vectors in enumerate(self._vectors[:-1]):
            matrix, n = vectors if inverse else vectors.T, len(vectors)
            if axis == 0:
                values = values.reshape(-1, n) @ matrix.T
            else:
                values = matrix @ values.reshape(-1, n, self._counts[0])
        return values.ravel()


def _modes(width: Floats, ends: tuple[End, End]) -> tuple[Floats, Floats]:
    """The solutions of T v = λ W v, with vᵀ W v = 1, where W holds the widths."""
    n = len(width)
    difference = (np.roll(np.eye(n), 1, axis=1) - np.eye(n))[: n - (ends[0] != "periodic")]
    gap = ((width + np.roll(width, -1)) / 2)[: len(difference), None]
    T = difference.T @ (difference / gap)
    for end, i in zip(ends, (0, -1), strict=True):
        T[i, i] += 2 / width[i] * (end == "open")
    root = np.sqrt(width)
    values, vectors = np.linalg.eigh(T / np.outer(root, root))
    return values, vectors / root[:, None]
