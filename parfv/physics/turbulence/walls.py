"""The faces and cells at which a wall function acts."""

from functools import cached_property

import numpy as np

from parfv.arrays import Floats, Ints, dot_rows, lengths, sum_by
from parfv.fv.field import nearby_most
from parfv.parallel import world
from parfv.parallel.distance import Nearest
from parfv.parallel.grid import Grid
from parfv.physics.fields import SWIRL, Fields


class Walls:
    def __init__(self, grid: Grid, faces: Ints, roughness: Floats) -> None:
        self.roughness = roughness  # the height of their sand grains
        flat, f, self.faces, self._grid = grid.flat, grid.interior + faces, faces, grid
        self.slots, self.beside, size = grid.neighbour[f], grid.owner[f], flat.boundary_size[faces]
        self._normal, self.y = flat.area[f] / size[:, None], size / flat.conductance[f]
        self.cells, self._place = np.unique(self.beside, return_inverse=True)
        self._share = size / np.bincount(self._place, size)[self._place]

    @cached_property
    def two_layers(self) -> Floats:
        """1 in the owned cells of the first two layers."""
        first = np.zeros(self._grid.first_boundary)
        first[self.cells] = 1
        self._grid.halo.exchange(first)
        return nearby_most(self._grid, first)

    def speed(self, flow: Fields) -> Floats:
        """Of the cell beside each face, along it."""
        slip = flow.velocity.values[self.beside] - flow.velocity.values[self.slots]
        speed = lengths(slip - dot_rows(slip, self._normal)[:, None] * self._normal)
        if not (swirl := flow.fields.get(SWIRL)):
            return speed
        radius = self._grid.centre[self.slots, self._grid.radial]
        return np.hypot(speed, radius * (swirl.values[self.beside] - swirl.values[self.slots]))

    def nearest(self, on_faces: Floats, otherwise: float) -> Floats | float:
        """In each owned and halo cell, the value of the face whose centre is nearest."""
        return self._nearest(on_faces) if self._nearest else otherwise

    @cached_property
    def _nearest(self) -> Nearest | None:
        grid = self._grid
        if not world.anywhere(len(self.faces)):
            return None
        return Nearest(grid.centre[self.slots], grid.home[: grid.first_boundary])

    def in_cells(self, on_faces: Floats) -> Floats:
        return sum_by(self._place, self._share * on_faces, len(self.cells))
