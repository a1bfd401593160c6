"""From a case's tables to its turbulence: walls, inlets and start values."""

import numpy as np

from parfv.arrays import Floats, Ints, lengths
from parfv.errors import InputError
from parfv.expression import Known
from parfv.fv.conditions import FIXED, FLUX, OUTLET, Conditions
from parfv.parallel import world
from parfv.parallel.distance import distance_to
from parfv.parallel.domain import Domain
from parfv.physics.boundaries import Eddies, Inlet, Patch
from parfv.physics.problem import Problem, Quantity
from parfv.physics.surfaces import Surfaces
from parfv.physics.tables import Physics
from parfv.physics.turbulence.model import C_MU, Model, Turbulent

INTENSITY, VISCOSITY_RATIO = 0.05, 10.0  # of what flows in, unless the case says otherwise
_FAR = 1e30  # the distance to a wall that does not exist


class TurbulenceSetUp:
    """Adds the turbulence to a problem. `start` holds the first values of its two fields."""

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
        self._speed, self._size = self._scales(physics, walls)
        self.apply({"t": 0.0}, first=True)
        self.start = self._start(physics, distance, steady)

    def apply(self, known: Known, first: bool = False) -> None:
        """Set the values of what flows in."""

        def enter(table: Eddies, patch: Patch) -> None:
            inlet, slots = isinstance(table, Inlet), self._problem.grid.first_boundary + patch.faces
            if inlet or table.gives_eddies:
                speed = lengths(patch.conditions["U"].value[patch.faces]) if inlet else self._speed
                points, speed = patch.grid.centre[slots], np.maximum(speed, 1e-3 * self._speed)
                values = self._values(table, points, known, speed, self._nu[slots])
                for name, value in zip(self._model.names, values, strict=True):
                    patch.set(name, FIXED if inlet else OUTLET, value)

        self._surfaces.apply_each(Eddies, enter, known, first)

    def _values(
        self, table: Eddies, points: Floats, known: Known, speed: Floats | float, nu: Floats
    ) -> tuple[Floats, Floats]:
        given = {}
        for key in ("k", "epsilon", "omega", "intensity", "length"):
            if expression := getattr(table, key):
                given[key] = expression(points, {"t": known["t"]})
                zero_is_allowed = key in ("k", "intensity")
                if (least := given[key].min(initial=1)) < 0 or not (least or zero_is_allowed):
                    raise InputError(
                        f"{expression.key} is {least:g}, but it must be positive. Correct it."
                    )
        k = given.get("k", 1.5 * (given.get("intensity", INTENSITY) * speed) ** 2)
        k = np.maximum(k, np.full(len(points), 1e-12 * self._speed**2))
        epsilon = C_MU * k**2 / (VISCOSITY_RATIO * nu)
        if "length" in given:
            epsilon = C_MU**0.75 * k**1.5 / given["length"]
        if "omega" in given:
            epsilon = C_MU * k * given["omega"]
        return k, self._model.scale_of(k, given.get("epsilon", epsilon), nu, _FAR)

    def _scales(self, physics: Physics, walls: Ints) -> tuple[float, float]:
        """The speed that the flow may be expected to reach, and the width of its passages."""
        problem, grid, initial = self._problem, self._problem.grid, physics.initial
        wetted, width = (
            world.total(grid.boundary_size[walls].sum()),
            grid.flat.total_volume ** (1 / grid.dim),
        )
        size = min(2 * grid.total_volume / wetted, width) if wetted else width
        given = [problem.velocity.conditions.value, np.zeros((1, grid.dim))]
        with world.together():
            given += [initial.velocity(grid.centre[: grid.cells])] if initial.velocity else []
        given += [] if problem.mean_velocity is None else [problem.mean_velocity[None]]
        if speed := world.largest(lengths(np.concatenate(given)).max()):
            return speed, size
        head = 2 * world.largest(abs(problem.pressure.conditions.value).max(initial=0))
        if (
            physics.fluid.force and problem.velocity.source is not None
        ):  # against a friction of 0.005
            head += 100 * size * world.largest(lengths(problem.velocity.source).max())
        if problem.buoyancy is not None:
            head += size * world.largest(lengths(problem.buoyancy).max())
        viscous = 100 * world.largest(self._nu.max()) / size
        return max(float(np.sqrt(head / problem.density)), viscous), size

    def _start(self, physics: Physics, distance: Floats, steady: bool) -> dict[str, Floats]:
        """A steady run starts from large eddies, which damp its first cycles."""
        grid, initial = self._problem.grid, physics.initial
        points, nu = grid.home[: grid.first_boundary], self._nu[: grid.first_boundary]
        with world.together():
            k, second = self._values(initial, points, {"t": 0.0}, self._speed, nu)
        if not (initial.epsilon or initial.omega or initial.length):
            epsilon = C_MU**0.75 * k**1.5 / ((0.1 if steady else 0.02) * self._size)
            second = self._model.scale_of(k, epsilon, nu, distance)
        return dict(zip(self._model.names, (k, second), strict=True))
