"""Other views of a grid's cells: revolved about an axis, or walled off from its solids."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from parfv.arrays import INDEX, Floats, Ints, Mask, sum_by
from parfv.parallel import world
from parfv.parallel.faces import face_coefficients
from parfv.parallel.grid import Grid
from parfv.parallel.shared_faces import SharedFaces

_AXIS = 1e-9  # of the largest radius. Faces on the axis stand this far out, to keep a direction


def revolved(plane: Grid, radial: int, curvature: int) -> Grid:
    """The whole body of revolution: areas are weighed by 2πr, or in a sphere by 4πr²."""
    r = plane.face_centre[:, radial]
    girth = 2 * np.pi * curvature * np.maximum(r, _AXIS * world.largest(r.max())) ** curvature
    r = plane.centre[: plane.first_boundary, radial]
    mean_girth = 2 * np.pi * r if curvature == 1 else 4 * np.pi * (r**2 + plane.volume**2 / 12)
    return replace(
        plane,
        volume=plane.volume * mean_girth,
        area=plane.area * girth[:, None],
        conductance=plane.conductance * girth,
        plane=plane,
        radial=radial,
        curvature=curvature,
    )


def on_axis(grid: Grid) -> Mask:
    """Which boundary faces lie on the axis of a revolved grid."""
    r = grid.face_centre[:, grid.radial]
    return (r[grid.interior :] <= _AXIS * world.largest(r.max())) & bool(grid.curvature)


@dataclass
class Walled:
    """A grid in which the faces between fluid and solid have become a wall for each side.

    It has the cells of the `whole` grid, and its boundary faces followed by the new walls.
    """

    grid: Grid
    whole: Grid
    solid: Mask  # of owned and halo cells
    face: Ints  # the whole grid's face for each of these

    @classmethod
    def around(cls, whole: Grid, solid: Mask, zone: Ints) -> "Walled":
        """Each solid cell gives its `zone` to the fluid's walls, and the next to its own."""
        P, N = whole.owner[: whole.interior], whole.neighbour[: whole.interior]
        kept, cut = np.flatnonzero(solid[P] == solid[N]), np.flatnonzero(solid[P] != solid[N])
        turned = cut[N[cut] < whole.cells]
        face = np.concatenate([kept, np.arange(whole.interior, whole.faces), cut, turned])
        outer = face[len(kept) :]
        owner = np.concatenate([whole.owner[face[: len(face) - len(turned)]], N[turned]])
        neighbour = np.append(N[kept], whole.first_boundary + np.arange(len(outer))).astype(INDEX)
        walls = np.append(cut, turned)
        zones = zone[np.where(solid[P], P, N)[walls]] + solid[owner[len(face) - len(walls) :]]
        zones = np.append(whole.zone, zones).astype(INDEX)
        pairs = whole.outer_pairs

        def view(grid: Grid) -> Grid:
            area = grid.area[face]
            area[len(face) - len(turned) :] *= -1
            centre = np.concatenate([grid.centre[: grid.first_boundary], grid.face_centre[outer]])
            geometry = owner, neighbour, area, grid.face_centre[face]
            plain = np.append(grid.plain, np.zeros(len(walls))) if grid.skewed else None
            weight, conductance, _ = face_coefficients(centre, *geometry, plain, 0.05, 0.01)
            return replace(
                grid,
                interior=len(kept),
                centre=centre,
                owner=owner,
                neighbour=neighbour,
                area=area,
                face_centre=geometry[-1],
                weight=weight,
                conductance=conductance,
                zone=zones,
                plain=grid.plain if plain is None else plain,
                outer_pairs=None
                if pairs is None
                else np.compress(np.equal(*solid[pairs]), pairs, 1),
                plane=grid.plane and view(grid.plane),
            )

        return cls(view(whole), whole, solid, face)

    @property
    def dry(self) -> Mask:
        """The faces that no fluid can pass: those of solid cells, and the new walls."""
        dry = self.solid[self.grid.owner]
        dry[self.grid.faces - (self.grid.slots - self.whole.slots) :] = True
        return dry

    @cached_property
    def shared_walls(self) -> SharedFaces:
        """The faces of the whole grid between fluid and solid. All ranks must ask together."""
        P, N = self.whole.owner[: self.whole.interior], self.whole.neighbour[: self.whole.interior]
        return SharedFaces(self.whole, np.flatnonzero(self.solid[P] != self.solid[N]))

    def from_whole(self, values: Floats) -> Floats:
        """Values in the slots of the whole grid, in those of this. A wall takes its cell's."""
        walls = self.grid.owner[self.grid.faces - (self.grid.slots - self.whole.slots) :]
        return np.concatenate([values, values[walls]])

    def whole_flux(self, flux: Floats) -> Floats:
        return sum_by(self.face, flux, self.whole.faces)
