"""From a case's tables to the numbers of a problem, which then follow the time and the fields."""

from collections.abc import Callable, Collection
from dataclasses import replace
from typing import Any

import numpy as np

from parfv.arrays import Floats, Mask
from parfv.errors import InputError
from parfv.expression import Known, linearise, names_in
from parfv.fv.gradients import GRADIENTS
from parfv.parallel import world
from parfv.parallel.domain import Domain
from parfv.parallel.views import Walled
from parfv.physics.materials import Materials, Property
from parfv.physics.problem import Problem, Quantity
from parfv.physics.scales import expected_scales
from parfv.physics.surfaces import Surfaces, name_picked_faces
from parfv.physics.tables import Physics, Scalar
from parfv.physics.turbulence.setup import TurbulenceSetUp

_ZERO = -1e-300  # a bound that lets a property be zero
_INSULATOR = 1e-40  # stands for a diffusivity of zero, which harmonic means cannot take


class Definition:
    """`known` gives the time, and each scalar's values in every slot of the domain's grid."""

    def __init__(self, domain: Domain, physics: Physics, steady: bool) -> None:
        self._physics, self._steady, fluid = physics, steady, physics.fluid
        self._rules: list[tuple[set[str], Callable[[Known], None]]] = []
        name_picked_faces(domain, physics.boundary)
        materials = self.materials = Materials(domain, physics.material)
        self.density = self._density()
        walled = self._walled = self._wall_off(domain)
        grid = walled.grid if walled else domain.grid
        surfaces = Surfaces(
            domain, grid, materials.solid, physics.boundary, self.density, physics.scalar_names
        )
        known = self.initial = self._initial_scalars(surfaces)
        flow_keys = [
            [vars(table).get(key) for key in ("velocity", "mass_flow", "pressure")]
            for table in physics.boundary.values()
        ]
        if fluid.viscosity:
            surfaces.apply_flow(known, first=True)
            self._rules.append((names_in(flow_keys), surfaces.apply_flow))
        if physics.scalar_names:
            surfaces.apply_scalars(known, first=True)
            self._rules.append((names_in(physics.boundary), surfaces.apply_scalars))
        velocity, pressure, buoyancy = self._flow(surfaces)
        scalars = {name: self._scalar(name, surfaces) for name in physics.scalar_names}
        given = [velocity.conditions.value, pressure.conditions.value]
        driven = world.anywhere(any(values.any() for values in given)) or "t" in names_in(flow_keys)
        driven = driven or velocity.source is not None or physics.initial.velocity is not None
        driven = driven or fluid.mean_velocity is not None
        moving = bool(fluid.viscosity) and (driven or not scalars)
        self.problem = Problem(
            grid,
            walled,
            self.density,
            velocity,
            pressure,
            scalars,
            buoyancy,
            surfaces.flux,
            surfaces.balance.groups(),
            surfaces.pressure_level,
            self._mean_velocity(domain),
            physics.schemes.arrangement == "staggered",
            moving,
            carries=moving or bool(fluid.velocity),
            varies=any(names & set(scalars) for names, _ in self._rules),
            wall_groups=surfaces.wall_groups,
            pressure_offset=surfaces.pressure_offset,
        )
        if self.problem.moving or physics.model:
            self.problem.speed, self.problem.width = expected_scales(
                self.problem, bool(fluid.force)
            )
        if physics.model:
            self.problem.moving = self.problem.carries = True
            eddies = TurbulenceSetUp(physics.model, self.problem, domain, physics, surfaces, steady)
            self._rules.append((names_in(physics.boundary) & {"t"}, eddies.apply))
            self.initial |= eddies.start
        if walled:
            domain.grid = grid
            domain.zone_names += [names for name in physics.material for names in ((name,), ())]

    def update(self, known: Known, changed: Collection[str]) -> bool:
        """Evaluate again whatever depends on a name that has changed. Says if anything did."""
        rules = [rule for names, rule in self._rules if not names.isdisjoint(changed)]
        for rule in rules:
            rule(known)
        return bool(rules)

    def _density(self) -> float:
        fluid = self._physics.fluid
        given = [fluid.density, *(m.density for m in self.materials.tables if not m.solid)]
        for density in given:
            if density and (density.names or density.source != fluid.density.source):
                raise InputError(
                    f"{density.key} varies, but the fluid is incompressible. Give it one value; "
                    "for buoyancy, give fluid.expansion."
                )
        self.materials.property(fluid.density, lambda m: m.density, passes=True).check({}, 0)
        return float(fluid.density(np.zeros((1, 1)))[0])

    def _mean_velocity(self, domain: Domain) -> Floats | None:
        if not (given := self._physics.fluid.mean_velocity):
            return None
        velocity, periods = given(domain.grid.centre[:1])[0], domain.periods
        across = velocity - velocity @ np.linalg.pinv(periods) @ periods
        if names_in(given) or not np.linalg.norm(across) < 1e-6 * np.linalg.norm(velocity):
            raise InputError(
                "fluid.mean_velocity must be constant, not zero, and along periodic directions. "
                'Correct it, or give those boundaries type = "periodic".'
            )
        return velocity

    def _wall_off(self, domain: Domain) -> Walled | None:
        fluid, cells = self._physics.fluid, slice(domain.grid.first_boundary)
        if not (
            (fluid.viscosity or fluid.velocity) and any(m.solid for m in self.materials.tables)
        ):
            return None
        zone = len(domain.zone_names) + 2 * (self.materials.of_slot[cells].astype(int) - 1)
        return Walled.around(domain.grid, self.materials.solid[cells], zone)

    def _initial_scalars(self, surfaces: Surfaces) -> dict[str, Any]:
        """Where the case gives none, a scalar starts from the mean of its boundaries' values."""
        physics, points = self._physics, self.materials.grid.home
        given = {"T": physics.initial.temperature} | physics.initial.scalar
        known: dict[str, Any] = {name: np.float64(1) for name in physics.scalar_names}
        unset = [name for name in known if not given.get(name)]
        for name in known:
            if expression := given.get(name):
                with world.together():
                    known[name] = expression(points)
        for _ in range(100 if unset else 0):  # Newton's method, where a flux is not linear
            surfaces.apply_scalars(known | {"t": 0.0}, first=True)
            before = [known[name] for name in unset]
            known |= {name: np.float64(surfaces.conditions[name].typical_value()) for name in unset}
            if np.allclose(before, [known[name] for name in unset], 1e-3, 0):
                break
        return {name: np.full(len(points), value) for name, value in known.items()} | {"t": 0.0}

    def _kept(self, names: set[str], evaluate: Callable[[Known], Floats]) -> Floats:
        """An array that is filled again when any of `names` changes."""
        values = evaluate(self.initial)
        self._rules.append((names, lambda known: np.copyto(values, evaluate(known))))
        return values

    def _positive(
        self, given: Property, factor: float = 1.0, least: float = 0.0, flow: bool = False
    ) -> Floats | float:
        given.check(self.initial, least)

        def evaluate(known: Known) -> Floats:
            values = factor * given(known)
            values = np.where(values < 0, np.nan, np.maximum(values, _INSULATOR))
            return self._walled.from_whole(values) if flow and self._walled else values

        if given.uniform and given.sources[0]:
            return max(factor * float(given.sources[0](np.zeros((1, 1)))[0]), _INSULATOR)
        return self._kept(given.names, evaluate)

    def _flow(self, surfaces: Surfaces) -> tuple[Quantity, Quantity, Floats | None]:
        fluid, materials, walled = self._physics.fluid, self.materials, self._walled
        schemes, conditions = self._physics.schemes.of("U"), surfaces.conditions
        velocity = Quantity(schemes, conditions["U"])
        # Gauss's theorem makes the pressure force conservative.
        pressure = Quantity(replace(schemes, gradient=GRADIENTS["gauss"]), conditions["p"])
        if not fluid.viscosity:
            return velocity, pressure, None

        def kinks(given: Property) -> Mask | None:
            faces = given.jumps(self.initial)
            if faces is None or not walled:
                return faces
            faces = faces[walled.face] & (np.arange(walled.grid.faces) < walled.grid.interior)
            return faces if world.anywhere(faces.any()) else None

        viscosity = materials.property(fluid.viscosity, lambda m: m.viscosity, passes=True)
        velocity.diffusivity, velocity.kinks = (
            self._positive(viscosity, least=0.0 if self._steady else _ZERO, flow=True),
            kinks(viscosity),
        )
        force = materials.property(fluid.force, lambda m: m.force)
        lift = [fluid.gravity, fluid.expansion, fluid.reference_temperature]
        gravity, expansion, reference = (
            materials.property(given, lambda _: None) for given in lift
        )
        for given in (force, gravity, expansion, reference):
            if given:
                given.check(self.initial)

        def buoyancy(known: Known) -> Floats:
            return -self.density * expansion(known)[:, None] * gravity(known)

        def source(known: Known) -> Floats:
            if not gravity:
                return force(known)
            at_zero = -buoyancy(known) * reference(known)[:, None]
            return at_zero + force(known) if force else at_zero

        def kept(names: set[str], evaluate: Callable[[Known], Floats]) -> Floats:
            return self._kept(
                names, (lambda k: walled.from_whole(evaluate(k))) if walled else evaluate
            )

        if force or gravity:
            velocity.source = kept(force.names | names_in(lift), source)
            pressure.kinks = kinks(force) if force else None
        return velocity, pressure, kept(names_in(lift), buoyancy) if gravity else None

    def _scalar(self, name: str, surfaces: Surfaces) -> Quantity:
        physics, fluid, of = self._physics, self._physics.fluid, self.materials.property
        quantity = Quantity(physics.schemes.of(name), surfaces.conditions[name])
        quantity.density = self.density
        if name == "T":
            diffusivity = of(fluid.conductivity, lambda m: m.conductivity)
            source = of(fluid.heat_source, lambda m: m.heat_source)
            quantity.diffusivity = self._positive(diffusivity)
            heat = of(fluid.specific_heat, lambda m: m.specific_heat, passes=True)
            quantity.capacity = self._positive(heat)
            quantity.density = self._positive(of(fluid.density, lambda m: m.density, passes=True))
        else:
            table = physics.scalar[name]
            diffusivity = of(table.diffusivity, lambda m: m.scalar.get(name, Scalar()).diffusivity)
            source = of(table.source, lambda m: m.scalar.get(name, Scalar()).source)
            quantity.diffusivity = self._positive(diffusivity, self.density, least=_ZERO)
        quantity.kinks = diffusivity.jumps(self.initial)
        if source:
            source.check(self.initial)
            parts = self._kept(source.names, lambda known: np.array(linearise(source, known, name)))
            quantity.source, quantity.sink = parts[0], parts[1] if name in source.names else None
        return quantity
