"""What the models share: transport equations, an eddy viscosity, and the cells at walls."""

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
_FALL = 0.25  # of its value, is the least that one update leaves of a field
_RISE = 3.0  # of its scale, is the most that one update adds to a field that may be negative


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


class Terms(NamedTuple):
    """Of one equation, for a unit mass: ... = source − sink·φ."""

    source: Floats
    sink: Floats


class Model:
    """Arrays are of owned and halo cells, and viscosities are kinematic."""

    names: ClassVar[tuple[str, ...]]  # of its fields
    y_plus: ClassVar[tuple[float, float]]  # the range that suits its wall function
    needs_distance: ClassVar[bool] = False
    positive: ClassVar[bool] = True  # whether its fields must stay so
    fixed_at_walls: ClassVar[bool] = False  # whether they are, by `set_wall_values`
    wall_diffusivity: ClassVar[float] = 0.0  # what their equations add to ν on a wall, over ν

    def wall(self, speed: Floats, y: Floats, nu: Floats) -> Wall:
        raise NotImplementedError

    def viscosities(self) -> tuple[Floats, ...]:
        """ν_t, and what is added to ν in the diffusivity of each equation."""
        raise NotImplementedError

    def terms(self, name: str) -> Terms:
        raise NotImplementedError

    def inertia(self) -> Floats:
        """ρ over a pseudo time step, which follows the eddies' own time scales and not the mesh."""
        raise NotImplementedError

    def scale(self, name: str) -> Floats:
        """The change of a field that would be a large one, in each owned cell."""
        raise NotImplementedError

    def faint(self) -> Floats | float:
        """A value of the first field that hardly matters."""
        raise NotImplementedError

    @staticmethod
    def from_eddies(
        k: Floats, epsilon: Floats, nu: Floats, distance: Floats | float
    ) -> tuple[Floats, ...]:
        """Its fields, for eddies of a given energy and dissipation."""
        raise NotImplementedError

    def set_wall_values(self) -> None:
        """Called before its fields are refreshed."""

    def add_face_terms(self, equation: "Equation") -> None:
        """Whatever is neither convection, diffusion nor one of the `terms`."""

    def constrain(self, equation: "Equation") -> None:
        """Here a wall function can hold cells."""

    def growth(self, name: str) -> Floats | float:
        """The slope of a source by its own field, as far as a long step may count on it."""
        return 0.0

    def importance(self, name: str) -> Floats | float:
        """What an equation's residual counts for in each owned cell, as one of the first field."""
        return 1.0

    def __init__(
        self, problem: "Problem", velocity: Field, fields: list[Field], sparsity: Sparsity
    ) -> None:
        assert problem.turbulent
        self._problem, self._given, self._velocity = problem, problem.turbulent, velocity
        grid = self.grid = problem.grid
        self.equations = [Equation(self, field, sparsity, problem) for field in fields]
        self.fields, self.distance = fields, problem.turbulent.distance
        self.density, self.speed = problem.density, problem.speed
        self.values = [field.values[: grid.first_boundary] for field in fields]
        self.strain, self.nu_t = np.zeros((2, grid.first_boundary))  # S = √(2 S_ij S_ij)
        faces = grid.interior + problem.turbulent.walls
        self._slots, self.beside = grid.neighbour[faces], grid.owner[faces]
        size = grid.flat.boundary_size[problem.turbulent.walls]
        self._normal, self.y = (
            grid.flat.area[faces] / size[:, None],
            size / grid.flat.conductance[faces],
        )
        self.wall_cells, self._place = np.unique(self.beside, return_inverse=True)
        self._share = size / np.bincount(self._place, size)[self._place]
        self.solid = np.flatnonzero(problem.walled.solid) if problem.walled else self.beside[:0]

    def update(self) -> None:
        """Give every field its eddy diffusivity. The velocity and its own must be fresh."""
        problem, grid, U = self._problem, self.grid, self._velocity
        nu = np.broadcast_to(problem.velocity.diffusivity / problem.density, grid.slots)
        self.nu = nu[: grid.first_boundary]
        _magnitude(U.gradient, np.eye(grid.dim), 1.0, self.strain)
        if grid.curvature:
            hoop = (U.values / grid.centre)[: grid.first_boundary, grid.radial]
            np.sqrt(self.strain**2 + 2 * hoop**2, out=self.strain)

        slip = U.values[self.beside] - U.values[self._slots]
        speed = lengths(slip - dot_rows(slip, self._normal)[:, None] * self._normal)
        nu = nu[self._slots]
        wall = self.at_wall = self.wall(speed, self.y, nu)
        self.wall_y_plus = wall.velocity * self.y / nu + 1e-12

        nu_t, *diffusivities = self.viscosities()
        self.nu_t = np.minimum(nu_t, _GREATEST_RATIO * self.nu)
        self.nu_t[self.solid] = 0
        self._spread(problem.velocity, self.nu_t, nu * (wall.viscosity_ratio - 1))
        for quantity, added in zip(self._given.quantities.values(), diffusivities, strict=True):
            self._spread(quantity, added, nu * self.wall_diffusivity)
        for name, quantity in problem.scalars.items():
            c, gamma = (self._on_flow_grid(v) for v in (quantity.capacity, quantity.diffusivity))
            alpha = (gamma / c)[self.beside] / problem.density
            T_plus = kader(self.wall_y_plus, np.minimum(nu / alpha, 1e6))
            at_wall = np.maximum(nu * self.wall_y_plus / T_plus - alpha, 0) * c[self.beside]
            self._spread(quantity, c * self.nu_t / self._given.prandtl[name], at_wall)

    @property
    def wall_nu(self) -> Floats:
        nu = self._problem.velocity.diffusivity / self.density
        return np.broadcast_to(nu, self.grid.slots)[self._slots]

    def fix_at_walls(self, field: Field, values: Floats | float) -> None:
        field.conditions.value[self._given.walls] = values

    def vorticity(self, gradient: Floats) -> Floats:
        """Ω = √(2 W_ij W_ij)."""
        vorticity = np.empty(self.grid.first_boundary)
        _magnitude(gradient, np.eye(self.grid.dim), -1.0, vorticity)
        return vorticity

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


class Equation(Transport):
    """For one of a model's fields."""

    turbulent = True

    def __init__(self, model: Model, field: Field, sparsity: Sparsity, problem: "Problem") -> None:
        assert problem.turbulent
        self.quantity = problem.turbulent.quantities[field.name]
        super().__init__(field.name, field, sparsity, self.quantity.schemes)
        self.model, self.storage, self.positive = model, problem.density, model.positive

    def assemble(self, flux: Floats) -> None:
        super().assemble(flux)
        self.terms = self.model.terms(self.name)
        self.add_source(self.terms.source, self.storage)
        self.add_sink(self.storage * self.terms.sink)
        self.model.add_face_terms(self)

    def constrain(self) -> None:
        solid = self.model.solid[self.model.solid < self.grid.cells]
        self.hold(solid, self.field.values[solid])
        self.model.constrain(self)

    def apply_change(self) -> None:
        """As much of it as can be trusted."""
        owned, change = self.field.owned, self.change[: self.grid.cells]
        if self.positive:
            updated = owned + change
            keep_positive(updated, owned)
            owned[...] = updated
        else:  # it may cross zero, but only by a little at a time
            size = abs(owned) + 0.1 * self.model.nu[: len(owned)]
            owned += change.clip((_FALL - 1) * size, _RISE * self.model.scale(self.name))


def keep_positive(new: Floats, old: Floats) -> None:
    """Limit an update, or an extrapolation, to a fall or a rise that can be trusted."""
    np.clip(new, np.maximum(_FALL * old, 1e-30), 10 * old + 1e-30, out=new)


@kernel
def _magnitude(gradient: Floats, axes: Floats, sign: float, size: Floats) -> None:
    """Of ∇U + sign ∇Uᵀ, over √2."""
    for P in range(len(size)):
        total = 0.0
        for i in range(len(axes)):
            for j in range(len(axes)):
                total += (gradient[P][i][j] + sign * gradient[P][j][i]) ** 2
        size[P] = (total / 2) ** 0.5
