"""What the slip of a wall function adds to the gradients of the cells beside the wall."""

import numpy as np

from parfv.arrays import INDEX, Floats, Ints
from parfv.fv.gradients import LeastSquares
from parfv.kernels import kernel, outer
from parfv.parallel.grid import Grid


class SlipStencil:
    """A cell with a wide fit takes the slip into its own gradient. Other cells keep it apart."""

    def __init__(self, grid: Grid, faces: Ints, fit: LeastSquares | None) -> None:
        """Without a `fit`, the gradient is Gauss's."""
        self._grid, self.faces, flat = grid, faces, grid.flat
        cells = grid.owner[grid.interior + faces]
        is_wide = grid.wide[cells] if fit and grid.wide is not None else np.zeros(len(faces), bool)
        if fit:
            weights = fit.boundary_weights[faces]
        else:
            weights = flat.area[grid.interior + faces] / flat.volume[cells, None]
        self._wide, self._narrow = np.flatnonzero(is_wide), np.flatnonzero(~is_wide)
        self._wide_cells, self._wide_weights = cells[is_wide], weights[is_wide]
        self._narrow_weights = weights[~is_wide]
        # These cells have rows 1 and up of the added gradient. Any halo cell may be beside a wall.
        self._cells = np.union1d(cells[~is_wide], np.arange(grid.cells, grid.first_boundary))
        self.row = np.zeros(grid.first_boundary, INDEX)
        self.row[self._cells] = 1 + np.arange(len(self._cells))
        inner = slice(grid.interior)
        beside = np.zeros(grid.first_boundary)
        beside[cells[~is_wide]] = 1
        grid.halo.exchange(beside)
        # The slip alters the diffusion through these interior faces.
        self.interior = np.flatnonzero(
            beside[grid.owner[inner]] + beside[grid.neighbour[inner]]
        ).astype(INDEX)
        self.boundary_row = self.row[grid.owner[grid.interior :]]
        self._narrow_rows = self.row[cells[~is_wide]]

    def add_in_wide_fits(self, slip: Floats, gradient: Floats) -> None:
        add_products(self._wide_cells, self._wide_weights, slip[self._wide], gradient)

    def added_gradient(self, slip: Floats) -> Floats:
        """That of the other cells, by their `row`."""
        grid = self._grid
        added = np.zeros((1 + len(self._cells), grid.dim, *slip.shape[1:]))
        add_products(self._narrow_rows, self._narrow_weights, slip.take(self._narrow, 0), added)
        grid.halo.exchange(added, rows=self.row)
        return added


@kernel
def add_products(cells: Ints, weights: Floats, values: Floats, gradient: Floats) -> None:
    for i in range(len(cells)):
        gradient[cells[i]] += outer(weights[i], values[i])
