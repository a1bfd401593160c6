"""The faces and cells at which a wall function acts."""

from functools import cached_property

import numpy as np

from parfv.arrays import Floats, Ints, lengths
from parfv.fv.field import nearby_most
from parfv.kernels import dot, loop
from parfv.parallel import world
from parfv.parallel.distance import Nearest
from parfv.parallel.grid import Grid
from parfv.physics.fields import SWIRL, Fields
from parfv.physics.turbulence.laws import WallLaw, spalding

# A face stands this share of the way to its cell, so that a thin wall's two sides lie apart.
_INSIDE = 1e-3


class Walls:
    """`y` is the distance from each wall face to the centre of the cell `beside` it."""

    def __init__(self, grid: Grid, faces: Ints, roughness: Floats) -> None:
        self.roughness = roughness  # the height of their sand grains
        self.rough = world.anywhere(roughness.any())
        flat, f, self.faces, self._grid = grid.flat, grid.interior + faces, faces, grid
        self.slots, self.beside, size = grid.neighbour[f], grid.owner[f], flat.boundary_size[faces]
        self._normal, self.y = flat.area[f] / size[:, None], size / flat.conductance[f]
        self.cells, self._place = np.unique(self.beside, return_inverse=True)
        self._share = size / np.bincount(self._place, size)[self._place]
        self.law = WallLaw(np.ones_like(size), np.ones_like(size), np.zeros_like(size))
        self._last_spalding: tuple[Floats, bool, WallLaw] | None = None

    def spalding_law(self, reynolds: Floats, with_roughness: bool) -> WallLaw:
        """A refresh asks for the same law several times, so the last one is kept."""
        last = self._last_spalding
        if not (last and last[1] == with_roughness and np.array_equal(last[0], reynolds)):
            law = spalding(reynolds, self.roughness / self.y if with_roughness else 0.0)
            last = self._last_spalding = reynolds, with_roughness, law
        return last[2]

    @property
    def origin(self) -> Floats:
        """The depth of the virtual origin below each face. It is zero on a smooth wall."""
        return self.law.shift * self.y

    @property
    def height(self) -> Floats:
        """The distance from the virtual origin to the centre of each face's cell."""
        return (1 + self.law.shift) * self.y

    @cached_property
    def two_layers(self) -> Floats:
        """1 in the owned cells of the first two layers."""
        first = np.zeros(self._grid.first_boundary)
        first[self.cells] = 1
        self._grid.halo.exchange(first)
        return nearby_most(self._grid, first)

    def relative_velocity(self, flow: Fields, on_boundary: Floats) -> Floats:
        """That of the cell beside each face, along the face. `on_boundary` is the walls' own."""
        relative, given = np.empty_like(self._normal), (self.faces, self.beside, self._normal)
        _tangential(len(relative), *given, flow.velocity.values, on_boundary, relative)
        return relative

    def speed(self, flow: Fields, relative_velocity: Floats) -> Floats:
        """The size of that velocity, with the swirl of an axisymmetric flow."""
        speed = lengths(relative_velocity)
        if not (swirl := flow.fields.get(SWIRL)):
            return speed
        given = swirl.conditions
        relative = given.fixed[self.faces] * (swirl.values[self.beside] - given.value[self.faces])
        return np.hypot(speed, self._grid.centre[self.slots, self._grid.radial] * relative)

    def nearest(self, on_faces: Floats, otherwise: float) -> Floats | float:
        """In each owned and halo cell, the value of the face whose centre is nearest."""
        if not self._nearest:
            return otherwise
        values = np.zeros(self._grid.first_boundary)
        values[: self._grid.cells] = self._nearest(on_faces)
        self._grid.halo.exchange(values)
        return values

    @cached_property
    def _nearest(self) -> Nearest | None:
        centre = self._grid.centre
        if not world.anywhere(len(self.faces)):
            return None
        sites = centre[self.slots] + _INSIDE * (centre[self.beside] - centre[self.slots])
        return Nearest(sites, centre[: self._grid.cells])

    def in_cells(self, on_faces: Floats) -> Floats:
        return np.bincount(self._place, self._share * on_faces, len(self.cells)).astype(
            float, copy=False
        )


@loop
def _tangential(
    i: int, faces: Ints, beside: Ints, normal: Floats, U: Floats, on_boundary: Floats, out: Floats
) -> None:
    relative = U[beside[i]] - on_boundary[faces[i]]
    out[i] = relative - dot(relative, normal[i]) * normal[i]
