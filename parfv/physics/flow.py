"""The unknowns and equations of a flow on one grid."""

import math
from collections.abc import Callable, Collection
from functools import cached_property

import numpy as np

from parfv.arrays import Floats, Ints, Mask, dot_rows, lengths
from parfv.expression import Known, Vector, names_in
from parfv.fv.diffusion import face_diffusivity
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
        self.positive = slice(len(self.state) - len(modelled) * grid.slots, None)  # of the state
        self.multipliers = self.state[: 1 + grid.slots]  # the two that have no time derivative
        self.flux[grid.interior :] = problem.boundary_flux

        self.force = problem.velocity.source
        if problem.buoyancy is not None:
            self.force = np.zeros_like(problem.buoyancy)
        self.velocity = _field("U", grid, U, problem.velocity)
        self.pressure = _field("p", grid, p, problem.pressure, self.force, problem.velocity.source)
        sparsity = Sparsity.of(grid)
        self.momentum = Momentum(self.velocity, self.pressure, problem.velocity, sparsity)
        self.continuity = Continuity(
            self.velocity, self.pressure, self.flux, problem.density, problem.outflow, sparsity
        )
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

    def level(self, field: Field) -> float:
        """What a field's values are measured from."""
        return self.problem.pressure_level if field is self.pressure else 0.0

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
        refresh(*scalars)
        if self._update and problem.varies:
            # In time there may be no further iteration, so surface values get a second pass.
            for _ in range(1 + bool(self.time)):
                self._update(self._known(), problem.scalars)
                self.follow_problem()
                refresh(*scalars)
        if problem.buoyancy is not None and self.force is not None:
            at_zero = np.asarray(problem.velocity.source)
            _buoyant_force(self.grid, at_zero, problem.buoyancy, scalars[0].values, self.force)
        if self.staggered:
            self.staggered.centre_velocity()
        if not problem.moving:
            return
        if for_rates and self.staggered:
            self.grid.halo.exchange(self.pressure.values)
            self.pressure.conditions.evaluate(self.grid, 1.0, self.force, self.pressure.values)
        elif for_rates and not self.momentum.reads_gradient:
            refresh_values(self.velocity)
            refresh(self.pressure)
        else:
            refresh(self.velocity, self.pressure, *(eq.field for eq in self.turbulent))
        if self.model:
            self.model.update()
            self.stirring = _STIRRING * problem.density * self.model.strain
            self.follow_problem()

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

    def assemble_flow(self) -> None:
        """The residuals and matrix of momentum and continuity, at the present state."""
        self.refresh()
        if not self.problem.moving:
            return
        momentum = self.momentum
        self._assemble_momentum()
        if self.staggered:
            self.continuity.set_mobility(momentum.diagonal)
            self.staggered.residuals(self._push(), momentum.residual)
            return
        self.continuity.assemble(momentum.diagonal, self.tau)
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

    def assemble(self) -> None:
        """Those of every equation."""
        self.assemble_flow()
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
            self.continuity.rate(
                self.momentum.diagonal, None if deviation else parts["U"], parts["F"]
            )
        for equation in self.carried:
            self.assemble_scalar(equation)
            equation.rate(equation.storage, parts[equation.field.name])

    def _push(self) -> Floats | None:
        return self.drive.force * self.drive.shape if self.drive else None

    def buoyant_rate(self) -> Floats:
        """ρ N in each owned cell, where N² = |β g| |∇T| and N is the frequency of buoyancy."""
        cells, buoyancy = self.grid.cells, np.asarray(self.problem.buoyancy)
        slope = lengths(self.scalars[0].field.gradient[:cells])
        return np.sqrt(self.problem.density * lengths(buoyancy[:cells]) * slope)

    def add_pseudo_time(self, equation: Transport) -> None:
        """Keep an iteration's pseudo time step within 2/N, and on the finest grid within 10/S.

        The equations are solved in turn, and would overshoot each other with longer steps.
        """
        if self.model and equation is self.momentum and self.stirring is not None:
            equation.add_inertia(self.stirring)
        if self.problem.buoyancy is not None and equation.field.name in ("U", "T"):
            capacity = 1.0 if equation is self.momentum else self.problem.scalars["T"].capacity
            capacity = np.broadcast_to(capacity, equation.grid.slots)[: self.grid.cells]
            equation.add_inertia(capacity * self.buoyant_rate() / 2)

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
