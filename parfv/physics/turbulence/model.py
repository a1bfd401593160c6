"""What the models share: two transport equations, an eddy viscosity, and the cells at walls."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar, NamedTuple

import numpy as np

from parfv.arrays import Floats, Ints, dot_rows, lengths, sum_by
from parfv.fv.field import Field
from parfv.fv.transport import Transport
from parfv.kernels import kernel
from parfv.linear.sparsity import Sparsity
from parfv.physics.turbulence.laws import kader

if TYPE_CHECKING:
    from parfv.physics.problem import Problem, Quantity

C_MU = 0.09
_GREATEST_RATIO = 1e7  # of the eddy viscosity to the fluid's own
_FALL = 0.25  # of its value, is the least that one update leaves of k, ε or ω


@dataclass
class Turbulent:
    """A problem's turbulence, as numbers on its finest grid."""

    model: type["Model"]
    quantities: dict[str, "Quantity"]
    walls: Ints  # among the boundary faces
    distance: Floats  # of owned and halo cells from the walls
    prandtl: dict[str, float]  # the eddies', for each scalar


class Wall(NamedTuple):
    """What a wall function gives, on each wall face."""

    viscosity_ratio: Floats  # by which the wall's shear exceeds ν u / y
    velocity: Floats  # u*, the scale of the eddies there
    production: Floats  # of k, in the cell beside it
    scale: Floats  # ε or ω there


class Terms(NamedTuple):
    """Of one equation, for a unit mass: ... = source − sink·φ."""

    source: Floats
    sink: Floats


class Model:
    """Arrays are of owned and halo cells, and viscosities are kinematic."""

    names: ClassVar[tuple[str, str]]
    y_plus: ClassVar[tuple[float, float]]  # the range that suits its wall function
    needs_distance: ClassVar[bool] = False

    def wall(self, speed: Floats, k: Floats, y: Floats, nu: Floats) -> Wall:
        raise NotImplementedError

    def viscosities(self) -> tuple[Floats, Floats, Floats]:
        """ν_t, and what it adds to the diffusivities of the two equations."""
        raise NotImplementedError

    def terms(self, name: str, production: Floats) -> Terms:
        """`production` is ν_t S², or at a wall what its function says."""
        raise NotImplementedError

    @staticmethod
    def scale_of(k: Floats, epsilon: Floats, nu: Floats, distance: Floats | float) -> Floats:
        """The second field, for a given dissipation."""
        raise NotImplementedError

    def __init__(
        self, problem: "Problem", velocity: Field, fields: list[Field], sparsity: Sparsity
    ) -> None:
        assert problem.turbulent
        self._problem, self._given, self._velocity = problem, problem.turbulent, velocity
        grid = self.grid = problem.grid
        self.equations = [Equation(self, field, sparsity, problem) for field in fields]
        self.fields, self.distance = fields, problem.turbulent.distance
        self.k, self.second = (field.values[: grid.first_boundary] for field in fields)
        self.strain, self.nu_t = np.zeros((2, grid.first_boundary))  # S = √(2 S_ij S_ij)
        faces = grid.interior + problem.turbulent.walls
        self._slots, self._beside = grid.neighbour[faces], grid.owner[faces]
        size = grid.flat.boundary_size[problem.turbulent.walls]
        self._normal, self._y = (
            grid.flat.area[faces] / size[:, None],
            size / grid.flat.conductance[faces],
        )
        self.wall_cells, self._place = np.unique(self._beside, return_inverse=True)
        self._share = size / np.bincount(self._place, size)[self._place]
        self.solid = np.flatnonzero(problem.walled.solid) if problem.walled else self._beside[:0]

    def update(self) -> None:
        """Give every field its eddy diffusivity. Velocity, k and the second field must be fresh."""
        problem, grid, U = self._problem, self.grid, self._velocity
        nu = np.broadcast_to(problem.velocity.diffusivity / problem.density, grid.slots)
        self.nu = nu[: grid.first_boundary]
        _strain(U.gradient, np.eye(grid.dim), self.strain)
        if grid.curvature:
            hoop = (U.values / grid.centre)[: grid.first_boundary, grid.radial]
            np.sqrt(self.strain**2 + 2 * hoop**2, out=self.strain)

        slip = U.values[self._beside] - U.values[self._slots]
        speed = lengths(slip - dot_rows(slip, self._normal)[:, None] * self._normal)
        nu = nu[self._slots]
        wall = self.at_wall = self.wall(speed, self.k[self._beside], self._y, nu)
        self.wall_y_plus = wall.velocity * self._y / nu + 1e-12

        nu_t, *diffusivities = self.viscosities()
        self.nu_t = np.minimum(nu_t, _GREATEST_RATIO * self.nu)
        self.nu_t[self.solid] = 0
        self.production = self.nu_t * self.strain**2
        self.production[self.wall_cells] = self.in_wall_cells(wall.production)
        self._spread(problem.velocity, self.nu_t, nu * (wall.viscosity_ratio - 1))
        for quantity, added in zip(self._given.quantities.values(), diffusivities, strict=True):
            self._spread(quantity, added, 0.0)
        for name, quantity in problem.scalars.items():
            c, gamma = (self._on_flow_grid(v) for v in (quantity.capacity, quantity.diffusivity))
            alpha = (gamma / c)[self._beside] / problem.density
            T_plus = kader(self.wall_y_plus, np.minimum(nu / alpha, 1e6))
            at_wall = np.maximum(nu * self.wall_y_plus / T_plus - alpha, 0) * c[self._beside]
            self._spread(quantity, c * self.nu_t / self._given.prandtl[name], at_wall)

    def _on_flow_grid(self, values: Floats | float) -> Floats:
        return np.broadcast_to(values, self._problem.whole.slots)[: self.grid.first_boundary]

    def _spread(self, quantity: "Quantity", in_cells: Floats, on_walls: Floats | float) -> None:
        grid, eddy, density = self.grid, quantity.eddy, self._problem.density
        assert eddy is not None
        np.multiply(density, in_cells, out=eddy[: grid.first_boundary])
        eddy[grid.first_boundary :] = eddy[grid.owner[grid.interior :]]
        eddy[self._slots] = density * on_walls

    def in_wall_cells(self, on_faces: Floats) -> Floats:
        return sum_by(self._place, self._share * on_faces, len(self.wall_cells))

    def inertia(self) -> Floats:
        """ρ over a pseudo time step, which follows the eddies' own time scales and not the mesh.

        Both equations take the same step, or k could die away before ε does.
        """
        source, sink = self.terms("k", self.production)
        return self._problem.density * (0.1 * self.strain + 0.3 * source / self.k + 0.7 * sink)


class Equation(Transport):
    """For k, ε or ω. Beside a wall, the last two are held at the wall function's value."""

    positive = True

    def __init__(self, model: Model, field: Field, sparsity: Sparsity, problem: "Problem") -> None:
        assert problem.turbulent
        self.quantity = problem.turbulent.quantities[field.name]
        super().__init__(field.name, field, sparsity, self.quantity.schemes)
        self._model, self.storage = model, problem.density

    def assemble(self, flux: Floats) -> None:
        super().assemble(flux)
        self.terms = self._model.terms(self.name, self._model.production)
        self.add_source(self.terms.source, self.storage)
        self.add_sink(self.storage * self.terms.sink)

    def constrain(self) -> None:
        model, solid = self._model, self._model.solid[self._model.solid < self.grid.cells]
        self.hold(solid, self.field.values[solid])
        if self.name != "k":
            self.hold(model.wall_cells, model.in_wall_cells(model.at_wall.scale))

    def apply_change(self) -> None:
        owned = self.field.owned
        updated = owned + self.change[: len(owned)]
        keep_positive(updated, owned)
        owned[...] = updated


def keep_positive(new: Floats, old: Floats) -> None:
    """Limit an update, or an extrapolation, to a fall or a rise that can be trusted."""
    np.clip(new, np.maximum(_FALL * old, 1e-30), 10 * old + 1e-30, out=new)


@kernel
def _strain(gradient: Floats, axes: Floats, strain: Floats) -> None:
    for P in range(len(strain)):
        total = 0.0
        for i in range(len(axes)):
            for j in range(len(axes)):
                total += gradient[P][i][j] * (gradient[P][i][j] + gradient[P][j][i])
        strain[P] = max(total, 0.0) ** 0.5
