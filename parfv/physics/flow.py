"""The unknowns and equations of a flow on one grid."""

import math
from collections.abc import Callable, Collection
from functools import cached_property

import numpy as np

from parfv.arrays import Floats, Ints, Mask, dot_rows, lengths
from parfv.expression import Known, Vector, names_in
from parfv.fv.diffusion import face_diffusivity, interpolated
from parfv.fv.field import Field, refresh, refresh_values
from parfv.fv.kinks import Kinks
from parfv.fv.transport import Transport
from parfv.kernels import kernel
from parfv.linear.sparsity import Sparsity
from parfv.parallel.grid import Grid
from parfv.parallel.regions import Regions
from parfv.physics.continuity import Continuity
from parfv.physics.drive import Drive
from parfv.physics.momentum import Momentum
from parfv.physics.problem import Problem, Quantity
from parfv.physics.scalar import ScalarEquation
from parfv.physics.staggered import Staggered
from parfv.physics.turbulence.model import Equation

_STIRRING = 0.1  # of the strain rate
# Of the flow's speed. In turbulent flow viscosity does not bound Rhie and Chow's D in slow cells,
# such as those behind a trailing edge, so they count as at least this fast.
_LEAST_SPEED = 0.3
# Of the rate of buoyancy, that is added as inertia to U and to T: solved in turn, and together.
_BUOYANT_INERTIA = {"U": (0.5, 1.0), "T": (0.5, 0.1)}
Update = Callable[[Known, Collection[str]], bool]


class Flow:
    """Velocity, pressure, the mass flux of each face, and the scalars. All are views of `state`.

    `update` evaluates the problem's expressions again. A coarse level has none.
    """

    def __init__(
        self, problem: Problem, update: Update | None = None, prescribed: Vector | None = None
    ) -> None:
        grid, whole = problem.grid, problem.whole
        self.problem, self.grid, self._update, self._prescribed = problem, grid, update, prescribed
        self.time = 0.0
        self.tau: float | None = None  # of an implicit step, in which ∂φ/∂t = (φ − φ̂) / τ
        self._shapes = {
            "drive": (1,),
            "p": (grid.slots,),
            "U": (grid.slots, grid.dim),
            "F": (grid.faces,),
        }
        self._shapes |= dict.fromkeys(problem.scalars, (whole.slots,))
        modelled = problem.turbulent.quantities if problem.turbulent else {}
        self._shapes |= dict.fromkeys(modelled, (grid.slots,))
        self.state = np.zeros(sum(map(math.prod, self._shapes.values())))
        parts = self.parts(self.state)
        drive, p, U, self.flux, *_ = parts.values()
        positive = len(modelled) if problem.turbulent and problem.turbulent.model.positive else 0
        self.positive = slice(len(self.state) - positive * grid.slots, None)  # of the state
        self.multipliers = self.state[: 1 + grid.slots]  # the two that have no time derivative
        self.flux[grid.interior :] = problem.boundary_flux

        self.force = problem.velocity.source
        if problem.buoyancy is not None:
            self.force = np.zeros_like(problem.buoyancy)
        self.velocity = _field("U", grid, U, problem.velocity)
        self.pressure = _field("p", grid, p, problem.pressure, self.force, problem.velocity.source)
        sparsity = Sparsity.of(grid)
        self.momentum = Momentum(self.velocity, self.pressure, problem.velocity, sparsity)
        given = self.velocity, self.pressure, self.flux, problem.density, problem.outflow, sparsity
        turbulent = problem.velocity.eddy is not None
        self.continuity = Continuity(*given, least_speed=_LEAST_SPEED * problem.speed * turbulent)
        self.model = None
        self.stirring: Floats | None = None  # ρ over a pseudo time step that turbulence allows
        if problem.turbulent:
            own = [_field(name, grid, parts[name], q) for name, q in modelled.items()]
            self.model = problem.turbulent.model(problem, self.velocity, own, sparsity)
        self.turbulent = self.model.equations if self.model else []
        sparsity = Sparsity.of(whole) if problem.walled else sparsity
        self.scalars = [
            ScalarEquation(_field(name, whole, parts[name], quantity), quantity, sparsity)
            for name, quantity in problem.scalars.items()
        ]
        self.drive = self.staggered = None
        if problem.mean_velocity is not None:
            solid = problem.walled.solid if problem.walled else None
            self.drive = Drive(problem.mean_velocity, drive, self.velocity, solid)
        if problem.staggered and problem.moving:
            self.staggered = Staggered(self.continuity, float(problem.velocity.diffusivity))
        self.fields = [self.velocity, self.pressure, *(eq.field for eq in self.carried)]
        # The equations that coarser grids share, and the field that each is solved for.
        self.transports: list[Transport] = [*[self.momentum] * problem.moving, *self.scalars]
        self.equations: list[Transport | Continuity] = [*self.transports]
        self.equations += [self.continuity] * problem.moving
        self.unknowns = [eq.field for eq in self.transports] + [self.pressure] * problem.moving
        self.transports += self.turbulent

    @property
    def carried(self) -> list[ScalarEquation | Equation]:
        """The equations that are solved after the flow."""
        return [*self.scalars, *self.turbulent]

    def parts(self, state: Floats) -> dict[str, Floats]:
        """Views, by name, of an array that is laid out as the state is."""
        ends = np.cumsum(list(map(math.prod, self._shapes.values())))
        shapes, views = self._shapes.items(), np.split(state, ends[:-1])
        return {
            name: view.reshape(shape) for (name, shape), view in zip(shapes, views, strict=True)
        }

    @cached_property
    def regions(self) -> Regions:
        return Regions.find(self.grid)

    @cached_property
    def closed(self) -> Mask:
        """Whether each region lacks a boundary that fixes its pressure."""
        is_open = np.zeros(self.grid.faces)
        is_open[self.continuity.open] = 1
        return self.regions.over_faces(is_open[self.grid.interior :]) == 0

    @cached_property
    def pinned(self) -> Ints:
        """The owned cells that fix the level of p′, one for each closed region."""
        first = self.regions.first_cell
        return first[self.closed & (first >= 0)]

    @property
    def scalar_flux(self) -> Floats:
        """The mass fluxes on the scalars' grid."""
        walled = self.problem.walled
        return walled.whole_flux(self.flux) if walled else self.flux

    def level(self, field: Field, slots: Ints | None = None) -> Floats | float:
        """What a field's values are measured from, in some slots or else in the owned cells."""
        level, offset = self.problem.pressure_level, self.problem.pressure_offset
        if field is not self.pressure:
            return 0.0
        if offset is None:
            return level
        return level + (offset[: self.grid.cells] if slots is None else offset[slots])

    def wall_pressure(self, faces: Ints) -> Floats:
        slots = self.grid.first_boundary + faces
        return self.pressure.values[slots] + self.level(self.pressure, slots)

    def set_time(self, time: float) -> None:
        """Bring up to date whatever is given as a function of time."""
        self.time = time
        if self._update and self._update(self._known(), "t"):
            self.follow_problem()
        if self.problem.moving:
            self.continuity.impose(self.problem.boundary_flux)
        elif "t" in names_in(self._prescribed):
            self.prescribe()

    def prescribe(self) -> None:
        """Set a flow that is not solved for. Solids stay at rest."""
        grid, walled, known = self.grid, self.problem.walled, {"t": self.time}
        if velocity := self._prescribed:
            self.velocity.values[...] = velocity.unchecked(grid.centre, known)
            at_faces = velocity.unchecked(grid.face_centre, known)
            self.flux[...] = self.problem.density * dot_rows(at_faces, grid.area)
            if walled:
                self.velocity.values[: grid.first_boundary][walled.solid] = 0
                self.velocity.values[grid.neighbour[walled.dry]] = self.flux[walled.dry] = 0
            self.velocity.conditions.value[...] = self.velocity.on_boundary
            refresh(self.velocity)

    def refresh(self, for_rates: bool = False) -> None:
        """Bring halos, properties, boundary values and gradients up to date with the state.

        `for_rates` leaves out the gradients that `find_rates` does not read.
        """
        scalars, problem = [equation.field for equation in self.scalars], self.problem
        if problem.varies or problem.buoyancy is not None:
            self.grid.halo.exchange(*[field.values for field in scalars], layers=self.grid.layers)
        self._follow_scalars()
        if problem.buoyancy is not None and self.force is not None:
            at_zero = np.asarray(problem.velocity.source)
            _buoyant_force(self.grid, at_zero, problem.buoyancy, scalars[0].values, self.force)
        if self.staggered:
            self.staggered.centre_velocity()
        if problem.moving:
            self._refresh_flow(for_rates)
        refresh(*scalars)
        # The state's surface values were one iteration old, and in time there may be no further.
        for _ in range((1 + bool(self.time)) * bool(self._update and problem.varies)):
            self._follow_scalars()
            refresh(*scalars)

    def _follow_scalars(self) -> None:
        if self._update and self.problem.varies:
            self._update(self._known(), self.problem.scalars)
            self.follow_problem()

    def _refresh_flow(self, for_rates: bool) -> None:
        if for_rates and self.staggered:
            self.grid.halo.exchange(self.pressure.values)
            self.pressure.conditions.evaluate(self.grid, 1.0, self.force, self.pressure.values)
        elif for_rates and not self.momentum.reads_gradient:
            refresh_values(self.velocity)
            refresh(self.pressure)
        elif self.model:
            self.model.set_wall_values()
            refresh(self.velocity, self.pressure, *self.model.fields)
            self.model.update()
            self.stirring = _STIRRING * self.problem.density * self.model.strain
            self.follow_problem()
        else:
            refresh(self.velocity, self.pressure)

    def adopt_state(self, time: float, pressure_level: float) -> None:
        """Find the boundary values of a state from another run, which is known in the cells."""
        self.pressure.values += pressure_level - self.problem.pressure_level
        self.set_time(time)
        self.prescribe()
        for _ in range(10 if self.problem.varies else 1):
            self.refresh()

    def _known(self) -> Known:
        return {"t": self.time} | {eq.field.name: eq.field.values for eq in self.scalars}

    def follow_problem(self) -> None:
        """Call it when the problem's numbers have changed."""
        for field, quantity in zip(self.fields, self.problem.quantities, strict=True):
            old, field.diffusivity = (
                field.diffusivity,
                self.problem.face_diffusivity(quantity, field.grid),
            )
            stale = field.kinks and (quantity.eddy is None or self.problem.varies)
            if stale and not np.array_equal(old, field.diffusivity):
                field.prepare()

    def assemble_flow(self, derive_fluxes: bool = False) -> None:
        """The residuals and matrix of momentum and continuity, at the present state.

        With `derive_fluxes` the fluxes are no unknowns, but follow from the cells' values.
        """
        self.refresh()
        if not self.problem.moving:
            return
        momentum, continuity = self.momentum, self.continuity
        continuity.update_mobility()
        if derive_fluxes:
            continuity.derive_fluxes(self.problem.boundary_flux, self.tau)
        self._assemble_momentum()
        if self.staggered:
            self.staggered.residuals(self._push(), momentum.residual)
            return
        if not derive_fluxes:
            continuity.assemble(self.tau)
        if self.tau:
            momentum.add_time_derivative(self.problem.density / self.tau)

    def _assemble_momentum(self) -> None:
        self.momentum.assemble(self.flux)
        if (push := self._push()) is not None:
            self.momentum.add_source(push)

    def assemble_scalar(self, equation: ScalarEquation | Equation) -> None:
        equation.assemble(self.flux if equation.grid is self.grid else self.scalar_flux)
        if self.tau:
            equation.add_time_derivative(equation.storage / self.tau)
        equation.constrain()

    def assemble(self, derive_fluxes: bool = False) -> None:
        """Those of every equation. They depend on the state alone, and on no earlier call."""
        self.assemble_flow(derive_fluxes)
        for equation in self.carried:
            self.assemble_scalar(equation)

    def find_rates(self, rates: Floats, deviation: bool = False) -> None:
        """The state's rate of change, from the steady equations with the present pressure.

        With `deviation`, the faces get that of F − ρ U_f·S.
        """
        parts, self.tau = self.parts(rates), None
        self.refresh(for_rates=True)
        if self.staggered:
            self.staggered.rate(self._push(), parts["F"])
        elif self.problem.moving:
            self._assemble_momentum()
            self.momentum.rate(self.problem.density, parts["U"])
            self.grid.halo.exchange(parts["U"])
            self.continuity.rate(None if deviation else parts["U"], parts["F"])
        for equation in self.carried:
            self.assemble_scalar(equation)
            equation.rate(equation.storage, parts[equation.field.name])

    def _push(self) -> Floats | None:
        return self.drive.force * self.drive.shape if self.drive else None

    def buoyant_rate(self, unstable: bool = False) -> Floats:
        """ρ N in each owned cell, where N² = |β g| |∇T| and N is the frequency of buoyancy.

        With `unstable`, N is the rate at which it can make a disturbance grow.
        """
        cells, buoyancy = self.grid.cells, np.asarray(self.problem.buoyancy)
        slope = self.scalars[0].field.gradient[:cells]
        squared = lengths(buoyancy[:cells]) * lengths(slope)
        if unstable:
            squared = abs(squared - dot_rows(buoyancy[:cells], slope)) / 2
        return np.sqrt(self.problem.density * squared)

    def restraint(self, equation: Transport, coupled: bool = False) -> Floats | float:
        """ρ c over the longest pseudo time step: 2/N with buoyancy, and 10/S with turbulence.

        Equations that are solved in turn would overshoot each other with longer ones.
        """
        rate: Floats | float = 0.0
        if self.model and equation is self.momentum and self.stirring is not None:
            rate = self.stirring[: self.grid.cells]
        if self.problem.buoyancy is not None and equation.field.name in _BUOYANT_INERTIA:
            capacity = 1.0 if equation is self.momentum else self.problem.scalars["T"].capacity
            capacity = np.broadcast_to(capacity, equation.grid.slots)[: self.grid.cells]
            share = _BUOYANT_INERTIA[equation.field.name][coupled]
            rate = rate + share * capacity * self.buoyant_rate(coupled)
        return rate

    def add_pseudo_time(self, equation: Transport) -> None:
        """The `restraint`. With momentum it slows the fluxes alike, or they would overshoot."""
        if isinstance(rate := self.restraint(equation), float):
            return
        share, grid = equation.diagonal.copy(), self.grid
        equation.add_inertia(rate)
        if equation is self.momentum:
            share[: grid.cells] /= equation.diagonal[: grid.cells]
            grid.halo.exchange(share)
            self.continuity.residual *= interpolated(
                grid, np.append(share, share[grid.owner[grid.interior :]])
            )

    def centre_pressure(self) -> None:
        """Make the mean pressure zero in each closed region."""
        if self.closed.any():
            regions, volume = self.regions, self.grid.volume[: self.grid.cells]
            mean = regions.over_cells(volume * self.pressure.owned) / regions.over_cells(volume)
            self.pressure.owned[...] -= (mean * self.closed)[regions.of_cell]


def _field(
    name: str,
    grid: Grid,
    values: Floats,
    quantity: Quantity,
    slope: Floats | None = None,
    cause: Floats | None = None,
) -> Field:
    kinks = None
    if quantity.kinks is not None:
        kinks = Kinks(
            grid, quantity.kinks, np.asarray(quantity.diffusivity if cause is None else cause)
        )
    diffusivity = face_diffusivity(grid, quantity.diffusivity)
    return Field(
        name,
        grid,
        values,
        quantity.conditions,
        quantity.schemes.gradient,
        diffusivity,
        slope,
        kinks,
    )


@kernel
def _buoyant_force(grid: Grid, at_zero: Floats, buoyancy: Floats, T: Floats, force: Floats) -> None:
    """Boussinesq's approximation. A boundary face takes the force of its cell."""
    for P in range(grid.first_boundary):
        force[P] = at_zero[P] + T[P] * buoyancy[P]
    for f in range(grid.interior, len(grid.owner)):
        force[grid.neighbour[f]] = force[grid.owner[f]]
