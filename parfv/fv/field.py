"""A scalar or vector field: its values, boundary conditions and gradient."""

from weakref import WeakKeyDictionary

import numpy as np

from parfv.arrays import Floats
from parfv.fv.conditions import Conditions
from parfv.fv.gradients import Closure, GradientScheme, LeastSquares, gauss
from parfv.kernels import kernel, maximum, minimum, norm
from parfv.parallel import world
from parfv.parallel.grid import Grid

_fits: WeakKeyDictionary[Grid, dict[int, LeastSquares]] = WeakKeyDictionary()


def least_squares(grid: Grid, exponent: int = 1) -> LeastSquares:
    """The grid's fit, which all its fields share."""
    known = _fits.setdefault(grid, {})
    if exponent not in known:
        known[exponent] = LeastSquares(grid, exponent)
    return known[exponent]


class Field:
    """`values` has one entry for each slot of the grid.

    After the owned values change, `refresh` brings the halo, the boundary values and the gradient
    up to date. `gradient[P][i]` is ∂φ/∂x_i, less `slope` if there is one.
    """

    def __init__(
        self,
        name: str,
        grid: Grid,
        values: Floats,
        conditions: Conditions,
        scheme: GradientScheme,
        diffusivity: Floats | float = 1.0,
        slope: Floats | None = None,
    ) -> None:
        self.name, self.grid, self.values, self.conditions = name, grid, values, conditions
        self.diffusivity, self.slope = diffusivity, slope
        self.shape = values.shape[1:]
        self.gradient = np.zeros((grid.first_boundary, grid.dim, *self.shape))
        self._passes = scheme.gauss_passes if grid.skewed else 0
        self._previous = np.zeros_like(self.gradient) if self._passes else self.gradient
        self._fit = None
        if grid.skewed or not scheme.gauss_passes:
            self._fit = least_squares(grid, scheme.exponent)
            weights = self._fit.boundary_weights
        else:
            weights = grid.area[grid.interior :] / grid.volume[grid.owner[grid.interior :], None]
        self._close = Closure(grid, weights, conditions.offsets(grid, diffusivity))

    @property
    def owned(self) -> Floats:
        return self.values[: self.grid.cells]

    @property
    def on_boundary(self) -> Floats:
        return self.values[self.grid.first_boundary :]

    def extremes(self) -> tuple[Floats, Floats]:
        """The least and the greatest of each component, over all ranks and the boundary."""
        bounds = np.empty((2, *self.shape))
        _extremes(self.grid, self.values, bounds)
        negated_least, greatest = world.largest([-bounds[0], bounds[1]])
        return -negated_least, greatest

    def magnitude(self) -> float:
        """The greatest |φ|, over all ranks and the boundary."""
        return world.largest(_magnitude(self.grid, self.values))

    def _estimate_gradient(self) -> None:
        self.conditions.evaluate(self.grid, self.diffusivity, self.slope, self.values)
        if self._fit:
            self._fit(self.values, self.slope, self.gradient)
        else:
            gauss(self.grid, self.values, self.slope, None, self.gradient)
        self._close(self.values, self.gradient)

    def _improve_gradient(self) -> None:
        self._previous, self.gradient = self.gradient, self._previous
        gauss(self.grid, self.values, self.slope, self._previous, self.gradient)


def refresh(*fields: Field) -> None:
    """Update the halos, boundary values and gradients of fields, in as few messages as may be."""
    grid = fields[0].grid
    grid.halo.exchange(*[field.values for field in fields], layers=grid.layers)
    for field in fields:
        field._estimate_gradient()
    grid.halo.exchange(*[field.gradient for field in fields])
    for done in range(max(field._passes for field in fields)):
        unfinished = [field for field in fields if field._passes > done]
        for field in unfinished:
            field._improve_gradient()
        grid.halo.exchange(*[field.gradient for field in unfinished])


@kernel
def _extremes(grid: Grid, values: Floats, bounds: Floats) -> None:
    least = greatest = values[0]
    for slot in range(len(values)):
        if slot < grid.cells or slot >= grid.first_boundary:
            least, greatest = minimum(least, values[slot]), maximum(greatest, values[slot])
    bounds[0], bounds[1] = least, greatest


@kernel
def _magnitude(grid: Grid, values: Floats) -> float:
    greatest = 0.0
    for slot in range(len(values)):
        if slot < grid.cells or slot >= grid.first_boundary:
            greatest = max(greatest, norm(values[slot]))
    return greatest
