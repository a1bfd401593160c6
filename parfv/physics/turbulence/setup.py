"""From a case's tables to its turbulence: walls, inlets and start values."""

from dataclasses import fields

import numpy as np

from parfv.arrays import Floats, lengths
from parfv.errors import InputError
from parfv.expression import Known
from parfv.fv.conditions import FIXED, FLUX, OUTLET, Conditions
from parfv.parallel import world
from parfv.parallel.distance import distance_to
from parfv.parallel.domain import Domain
from parfv.physics.boundaries import Eddies, FarField, Inlet, Patch
from parfv.physics.problem import Problem, Quantity
from parfv.physics.scales import given_speed
from parfv.physics.surfaces import Surfaces
from parfv.physics.tables import Physics
from parfv.physics.turbulence.laws import KAPPA
from parfv.physics.turbulence.model import C_MU, Model, Turbulent
from parfv.physics.turbulence.spalart_allmaras import eddy_viscosity

INTENSITY, VISCOSITY_RATIO = 0.05, 10.0  # of what flows in, unless the case says otherwise
# Of the walls' extent, is the longest eddy at the start: larger ones linger in the free stream.
_LAYER = 0.005
_FAR = 1e30  # the distance to a wall that does not exist


class TurbulenceSetUp:
    """Adds the turbulence to a problem. `start` holds the first values of its fields."""

    def __init__(
        self,
        model: type[Model],
        problem: Problem,
        domain: Domain,
        physics: Physics,
        surfaces: Surfaces,
        steady: bool,
    ) -> None:
        assert physics.turbulence
        grid, self._model, self._problem, self._surfaces = problem.grid, model, problem, surfaces
        if grid.dim == 1:
            raise InputError("turbulence.model needs a 2D or 3D mesh. Use one, or remove it.")
        self._nu = np.broadcast_to(problem.velocity.diffusivity / problem.density, grid.slots)
        if world.smallest(self._nu.min()) < 1e-30:
            raise InputError("turbulence.model needs a positive fluid.viscosity. Give one.")
        quantities = {}
        for name in model.names:
            surfaces.conditions[name] = conditions = Conditions.all(FLUX, grid)
            conditions.kind[problem.walls] = FIXED if model.fixed_at_walls else FLUX
            quantities[name] = Quantity(
                physics.schemes.of(name, "upwind"), conditions, problem.velocity.diffusivity
            )
        for quantity in (problem.velocity, *problem.scalars.values(), *quantities.values()):
            quantity.eddy = np.zeros(grid.slots)
        walls, distance = problem.walls, np.full(grid.first_boundary, _FAR)
        if model.needs_distance and world.anywhere(len(walls)):
            faces = grid.interior + walls
            distance[: grid.cells] = distance_to(
                domain, problem.walled.face[faces] if problem.walled else faces
            )
            grid.halo.exchange(distance, layers=grid.layers)
        prandtl = dict.fromkeys(problem.scalars, physics.turbulence.schmidt)
        problem.turbulent = Turbulent(
            model, quantities, walls, distance, prandtl | {"T": physics.turbulence.prandtl}
        )
        self._speed = self._starting_speed(physics)
        self.apply({"t": 0.0}, first=True)
        self.start = self._start(physics, distance, steady)

    def apply(self, known: Known, first: bool = False) -> None:
        """Set the values of what flows in."""

        def enter(table: Eddies, patch: Patch) -> None:
            inlet = isinstance(table, Inlet | FarField)
            slots = self._problem.grid.first_boundary + patch.faces
            if inlet or table.gives_eddies:
                speed = lengths(patch.conditions["U"].value[patch.faces]) if inlet else self._speed
                points, speed = patch.grid.centre[slots], np.maximum(speed, 1e-3 * self._speed)
                values = self._values(table, points, known, speed, self._nu[slots])
                for name, value in zip(self._model.names, values, strict=True):
                    patch.set(name, np.where(patch.given_velocity, FIXED, OUTLET), value)

        self._surfaces.apply_each(Eddies, enter, known, first)

    def _values(
        self, table: Eddies, points: Floats, known: Known, speed: Floats | float, nu: Floats
    ) -> tuple[Floats, ...]:
        k, epsilon, given = self._eddies(table, points, known, speed, nu)
        return self._fields(k, epsilon, given, nu, _FAR)

    def _fields(
        self, k: Floats, epsilon: Floats, given: Known, nu: Floats, distance: Floats | float
    ) -> tuple[Floats, ...]:
        if self._model.names[0] == "nu_tilde" and "nu_tilde" in given:
            return (given["nu_tilde"],)
        return self._model.from_eddies(k, epsilon, nu, distance)

    def _eddies(
        self, table: Eddies, points: Floats, known: Known, speed: Floats | float, nu: Floats
    ) -> tuple[Floats, Floats, Known]:
        """k and ε, and the keys that gave them."""
        given = {}
        for key in (field.name for field in fields(Eddies)):
            if expression := getattr(table, key):
                given[key] = expression(points, {"t": known["t"]})
                zero_is_allowed = key in ("k", "intensity", "nu_tilde")
                if (least := given[key].min(initial=1)) < 0 or not (least or zero_is_allowed):
                    raise InputError(
                        f"{expression.key} is {least:g}, but it must be positive. Correct it."
                    )
        k = given.get("k", 1.5 * (given.get("intensity", INTENSITY) * speed) ** 2)
        k = np.maximum(k, np.full(len(points), 1e-12 * self._speed**2))
        nu_t = given.get("viscosity_ratio", VISCOSITY_RATIO) * nu
        if "nu_tilde" in given:
            nu_t = eddy_viscosity(given["nu_tilde"], nu) + 1e-9 * nu
        epsilon = C_MU * k**2 / nu_t
        if "length" in given:
            epsilon = C_MU**0.75 * k**1.5 / given["length"]
        if "omega" in given:
            epsilon = C_MU * k * given["omega"]
        return k, given.get("epsilon", epsilon), given

    def _starting_speed(self, physics: Physics) -> float:
        problem, grid, given = self._problem, self._problem.grid, physics.initial.velocity
        with world.together():
            speed = lengths(given(grid.centre[: grid.cells])).max() if given else 0.0
        return max(world.largest(speed), given_speed(problem)) or problem.speed

    def _start(self, physics: Physics, distance: Floats, steady: bool) -> dict[str, Floats]:
        """A steady run starts from large eddies, which damp its first cycles."""
        grid, initial = self._problem.grid, physics.initial
        points, nu = grid.home[: grid.first_boundary], self._nu[: grid.first_boundary]
        with world.together():
            k, epsilon, given = self._eddies(initial, points, {"t": 0.0}, self._speed, nu)
        if given.keys() - {"k", "intensity"}:
            values = self._fields(k, epsilon, given, nu, _FAR)
        else:
            longest = (0.1 if steady else 0.02) * self._problem.width
            u_k = C_MU**0.25 * np.sqrt(k)
            walls = world.total(grid.flat.boundary_size[self._problem.walls].sum()) or np.inf
            longest = min(longest, _LAYER * walls ** (1 / (grid.dim - 1)))
            length = np.minimum(longest, KAPPA * distance)
            values = self._fields(k, u_k**3 / length, {}, nu, distance)
        return dict(zip(self._model.names, values, strict=True))
