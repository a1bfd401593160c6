"""Material interfaces: faces at which a diffusivity or a body force jumps, and a gradient too."""

import numpy as np

from parfv.arrays import Floats, Ints, Mask, dot_rows, lengths
from parfv.parallel.grid import Grid

_CONTRAST = 1e9  # beyond it, one side is as good as a perfect conductor or insulator


class Interfaces:
    """What a least-squares fit must know, to be exact for a field that is linear on each side.

    `cause` is the diffusivity, or the force, in every slot. Each owned cell beside one has an
    `entry` in the grid's stencil for the cell across it.
    """

    def __init__(self, grid: Grid, at_face: Mask, cause: Floats) -> None:
        self.grid, self.at_face, self._cause = grid, at_face, cause
        faces = np.flatnonzero(at_face)
        P, N = grid.owner[faces], grid.neighbour[faces]
        owned = np.append(P, N) < grid.cells
        self.cell, self._other = np.append(P, N)[owned], np.append(N, P)[owned]
        self._face = np.append(faces, faces)[owned]
        self._row = np.repeat(np.arange(grid.cells), np.diff(grid.stencil.start))
        self._beside = np.zeros(grid.slots, bool)
        self._beside[self.cell] = True
        grid.halo.exchange(self._beside, layers=grid.layers)
        self.entry = self._entries(self.cell, self._other)
        self._fitted = cause.copy() if cause.ndim == 1 else None

    def have_changed(self) -> bool:
        """Whether the diffusivity has, since the last call."""
        if self._fitted is None or np.array_equal(self._fitted, self._cause):
            return False
        self._fitted[...] = self._cause
        return True

    def bends(self) -> Floats:
        """What to add to the offset d of each entry of the stencil.

        The flux Γ ∂φ/∂n is continuous, so the part of d that lies beyond the face counts Γ_P / Γ_N
        times along the normal. A neighbour's neighbour on the other side is left out.
        """
        grid, cause, other = self.grid, self._cause, self.grid.stencil.other
        bends = np.zeros((len(other), grid.dim))
        if grid.wide is not None:
            near = np.flatnonzero(self._beside[self._row] | self._beside[other])
            here, there = (cause.reshape(len(cause), -1)[c[near]] for c in (self._row, other))
            apart = near[lengths(here - there) > 1e-9 * lengths(here)]
            apart = apart[~np.isin(self._keys(apart), self._face_keys())]
            bends[apart] = grid.centre[self._row[apart]] - grid.centre[other[apart]]
        if cause.ndim == 1:
            S, beyond = grid.area[self._face], self._beyond()
            ratio = (cause[self.cell] / cause[self._other]).clip(1 / _CONTRAST, _CONTRAST)
            bends[self.entry] = ((ratio - 1) * dot_rows(beyond, S) / dot_rows(S, S))[:, None] * S
        return bends

    def detour(self, slope: Floats) -> Floats:
        """What the mean of two cells' slopes adds along d, over what each adds on its own side."""
        d = self.grid.centre[self._other] - self.grid.centre[self.cell]
        return dot_rows(d / 2 - self._beyond(), slope[self._other] - slope[self.cell])[:, None]

    def _beyond(self) -> Floats:
        return self.grid.centre[self._other] - self.grid.face_centre[self._face]

    def _keys(self, entries: Ints) -> Ints:
        return self._row[entries] * self.grid.slots + self.grid.stencil.other[entries]

    def _face_keys(self) -> Ints:
        P, N = self.grid.owner.astype(np.int64), self.grid.neighbour.astype(np.int64)
        return np.append(P * self.grid.slots + N, N * self.grid.slots + P)

    def _entries(self, cells: Ints, others: Ints) -> Ints:
        near = np.flatnonzero(self._beside[self._row])
        near = near[np.argsort(self._keys(near))]
        wanted = cells.astype(np.int64) * self.grid.slots + others
        return near[np.searchsorted(self._keys(near), wanted)]
