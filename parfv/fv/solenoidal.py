"""Making face fluxes divergence-free, by subtracting the differences of a potential."""

from functools import cached_property

import numpy as np

from parfv.arrays import Floats, Mask, sum_by
from parfv.linear.laplacian import Solve, laplace_solver
from parfv.parallel import world
from parfv.parallel.grid import Grid
from parfv.parallel.regions import Regions

_TOLERANCE, _MOST_PASSES = 1e-5, 4  # Each pass reduces the divergence by this factor.
_ROUND_OFF = 1e-14  # A divergence that is this share of the fluxes is left as it is.


def net_outflow(grid: Grid, flux: Floats) -> Floats:
    """Σ F of each owned cell."""
    inner = slice(grid.interior)
    leaving = sum_by(grid.owner, flux, grid.slots)
    return (leaving - sum_by(grid.neighbour[inner], flux[inner], grid.slots))[: grid.cells]


class Solenoidal:
    """Each call makes the least change of the fluxes between cells, in kinetic energy."""

    def __init__(self, grid: Grid) -> None:
        self._grid, self.regions = grid, Regions.find(grid)

    def __call__(self, flux: Floats, adjustable: Mask) -> None:
        """First the `adjustable` boundary faces are scaled, so that each region's sum to zero."""
        grid, inner = self._grid, slice(self._grid.interior)
        self.close_boundary(flux[grid.interior :], adjustable)
        potential, size = np.zeros(grid.first_boundary), world.total(abs(flux).sum())
        for _ in range(_MOST_PASSES):
            excess = net_outflow(grid, flux)
            if not world.total(abs(excess).sum()) > _ROUND_OFF * size:
                return
            self._solve(excess, potential)
            rise = potential[grid.neighbour[inner]] - potential[grid.owner[inner]]
            flux[inner] += grid.conductance[inner] * rise

    def close_boundary(self, outward: Floats, adjustable: Mask) -> None:
        regions, room = self.regions, adjustable * abs(outward)
        net, gross = regions.over_faces(outward), regions.over_faces(room)
        outward -= room * (net / np.where(gross > 0, gross, np.inf))[regions.of_face]

    @cached_property
    def _solve(self) -> Solve:
        grid, first = self._grid, self.regions.first_cell
        coefficient = grid.conductance.copy()
        coefficient[grid.interior :] = 0
        return laplace_solver(grid, coefficient, first[first >= 0], _TOLERANCE)
