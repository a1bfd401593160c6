"""A scalar or vector field: its values, boundary conditions and gradient."""

from weakref import WeakKeyDictionary

import numpy as np

from parfv.arrays import Floats, Ints, dot_rows, per_row
from parfv.fv.conditions import Conditions
from parfv.fv.gauss_system import GaussSystem
from parfv.fv.gradients import Closure, GradientScheme, LeastSquares, gauss
from parfv.fv.interfaces import Interfaces
from parfv.kernels import Record, kernel, maximum, minimum, norm
from parfv.parallel import world
from parfv.parallel.grid import Grid

_fits: WeakKeyDictionary[Grid, dict[int, LeastSquares]] = WeakKeyDictionary()


def least_squares(grid: Grid, exponent: int = 1) -> LeastSquares:
    """The grid's fit, which all its fields share."""
    known = _fits.setdefault(grid, {})
    if exponent not in known:
        known[exponent] = LeastSquares(grid, exponent)
    return known[exponent]


class Field(Record):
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
        interfaces: Interfaces | None = None,
    ) -> None:
        self.name, self.grid, self.values, self.conditions = name, grid, values, conditions
        self.diffusivity, self.slope, self.interfaces = diffusivity, slope, interfaces
        self.jumps = interfaces.at_face if interfaces else None
        self.shape = values.shape[1:]
        self.gradient = np.zeros((grid.first_boundary, grid.dim, *self.shape))
        if interfaces and slope is None and scheme.gauss_passes:
            scheme = GradientScheme()  # interpolating would round off the kink
        # On tetrahedra, Gauss's theorem needs the wide fit to start from, and damping to converge.
        self._damped = (
            scheme.exponent is None and bool(scheme.gauss_passes) and grid.wide is not None
        )
        if self._damped:
            scheme = GradientScheme(1, scheme.gauss_passes)
        self._passes = scheme.gauss_passes if grid.skewed else 0
        self._previous = np.zeros_like(self.gradient) if self._passes else self.gradient
        self._implicit = (
            GaussSystem(grid, self.gradient) if self._passes * scheme.implicit else None
        )
        self._exponent = scheme.exponent if grid.skewed or not scheme.gauss_passes else None
        self.fit: LeastSquares | None = None
        self._prepare()

    def adapt(self) -> None:
        """Follow a change of the diffusivity or of the conditions."""
        changed = self.interfaces and self.interfaces.have_changed()
        if changed or self.grid.skewed and self.conditions.robin.any():
            self._prepare(bool(changed))

    def _prepare(self, refit: bool = True) -> None:
        grid, flat = self.grid, self.grid.flat
        if refit and self._exponent is not None:
            own = self.interfaces and LeastSquares(grid, self._exponent, self.interfaces)
            self.fit = own or least_squares(grid, self._exponent)
        if self.fit:
            weights = self.fit.boundary_weights
        else:
            weights = flat.area[grid.interior :] / flat.volume[grid.owner[grid.interior :], None]
        self._close = Closure(grid, weights, self.conditions.offsets(grid, self.diffusivity))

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

    def _estimate_gradient(self, previous: Floats | None = None) -> None:
        self.conditions.evaluate(self.grid, self.diffusivity, self.slope, self.values)
        if self.fit:
            self.fit(self.values, self.slope, self.gradient)
        else:
            gauss(self.grid.flat, self.values, self.slope, self.jumps, previous, self.gradient)
        self._close(self.values, self.gradient)

    @property
    def estimate(self) -> Floats:
        """The gradient that corrected the last pass of Gauss's theorem."""
        return self._previous

    def take_gauss_gradient(
        self, flat: Grid, guide: Floats | None, faces: Ints, added: list[Floats]
    ) -> None:
        """With another grid's weights, and something `added` on some faces, for P and for N."""
        if not self.fit:
            self.conditions.evaluate(self.grid, self.diffusivity, self.slope, self.values)
        elif guide is not None:
            P, offsets = flat.owner[flat.interior :], self.conditions.offsets(self.grid, 1.0)
            self.on_boundary[...] += dot_rows(offsets, (guide - self._previous)[P])
        gauss(flat, self.values, self.slope, self.jumps, guide, self.gradient)
        for cells, rise in ((flat.owner[faces], added[0]), (flat.neighbour[faces], -added[1])):
            np.add.at(
                self.gradient,
                cells,
                (rise / flat.volume[cells])[:, None] * flat.area[faces],
            )
        if not self.fit:
            self._close(self.values, self.gradient)
        flat.halo.exchange(self.gradient)

    def _improve_gradient(self) -> None:
        self._previous, self.gradient = self.gradient, self._previous
        if self._implicit:
            self._implicit.solve(self.values, self._previous, self.gradient)
        elif self.fit:  # its boundary values are already exact for a linear field
            gauss(
                self.grid.flat, self.values, self.slope, self.jumps, self._previous, self.gradient
            )
            cells, trust = self.grid.slivers
            fitted = self._previous[cells]
            self.gradient[cells] = fitted + per_row(trust, fitted) * (self.gradient[cells] - fitted)
        else:
            self._estimate_gradient(self._previous)
        if self._damped:
            self.gradient += (self._previous - self.gradient) / 2


def refresh_values(field: Field) -> None:
    """Update the halo and the boundary values alone, where those do not depend on the gradient."""
    if field.grid.skewed:
        return refresh(field)
    field.grid.halo.exchange(field.values)
    field.conditions.evaluate(field.grid, field.diffusivity, field.slope, field.values)


def refresh(*fields: Field) -> None:
    """Update the halos, boundary values and gradients of fields, in as few messages as may be."""
    if not fields:
        return
    grid = fields[0].grid
    grid.halo.exchange(*[field.values for field in fields], layers=grid.layers)
    if len(fields) > 1 and grid.halo.is_large:  # then the time in transit outweighs a message
        fields[0]._estimate_gradient()
        grid.halo.exchange(fields[0].gradient, meanwhile=lambda: _estimate(fields[1:]))
        grid.halo.exchange(*[field.gradient for field in fields[1:]])
    else:
        _estimate(fields)
        grid.halo.exchange(*[field.gradient for field in fields])
    for done in range(max(field._passes for field in fields)):
        unfinished = [field for field in fields if field._passes > done]
        for field in unfinished:
            field._improve_gradient()
        grid.halo.exchange(*[field.gradient for field in unfinished])


def _estimate(fields: tuple[Field, ...]) -> None:
    for field in fields:
        field._estimate_gradient()


def nearby_most(grid: Grid, values: Floats) -> Floats:
    """The greatest |value| of each owned cell and its neighbours."""
    most = abs(values[: grid.first_boundary])
    _nearby_most(grid, values, most)
    return most[: grid.cells]


@kernel
def _nearby_most(grid: Grid, values: Floats, most: Floats) -> None:
    for f in range(grid.interior):
        P, N = grid.owner[f], grid.neighbour[f]
        most[P], most[N] = max(most[P], abs(values[N])), max(most[N], abs(values[P]))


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
