"""A flow: momentum, continuity and a list of models, with a residual that is pure."""

from collections.abc import Sequence

import numpy as np

from parfv.arrays import Floats
from parfv.fv.diffusion import interpolated
from parfv.fv.field import refresh, refresh_values
from parfv.fv.sink_jumps import SinkJumps
from parfv.fv.transport import Transport
from parfv.linear.sparsity import Sparsity
from parfv.parallel import world
from parfv.parallel.grid import Grid
from parfv.physics.continuity import Continuity
from parfv.physics.density import to_faces
from parfv.physics.equation import Equation
from parfv.physics.fields import MULTIPLIER, Fields
from parfv.physics.model import DirectionalSink, Model, terms_of
from parfv.physics.momentum import Momentum
from parfv.physics.problem import Problem
from parfv.physics.staggered import Staggered
from parfv.physics.storage import TimeLevel, needs_correction, storage_correction

# Surface values that their own conditions or properties depend on are found by repeating: so often
# at most, until they move by this share of their size. What is then left is far less.
_SURFACE_PASSES, _SURFACE_TOLERANCE = 30, 1e-8


class Flow(Fields):
    def __init__(self, problem: Problem, models: Sequence[Model]) -> None:
        super().__init__(problem, forced=any(model.feedback for model in models))
        self.take_models(models)
        self.tau: float | None = None  # of an implicit step, in which ∂φ/∂t = (φ − φ̂) / τ
        self.past_density: tuple[Floats, float] | None = None  # ρ̂ and τ of its own derivative
        self.time_levels: list[TimeLevel] = []  # These are the earlier states of a backward step.
        sparsity = Sparsity.of(self.grid)
        self.momentum = Momentum(self.velocity, self.pressure, problem, sparsity)
        for sink in self.directional_sinks():
            self.momentum.allocate_blocks(sink.cells)
        jumps = [model.jumps for model in models if model.jumps is not None]
        self.continuity = Continuity(self, problem.outflow, sparsity)
        self.sink_jumps = None
        if jumps:
            stepped = np.zeros(self.grid.faces, bool)
            for model in models:
                if model.steps is not None and model.jumps is not None:
                    stepped |= model.jumps
            at_face = np.any(jumps, axis=0)
            self.sink_jumps = SinkJumps(self.grid, at_face, stepped, self.continuity.weight)
            self.continuity.follow(self.sink_jumps)
        self.staggered = None
        if problem.staggered and problem.moving:
            self.staggered = Staggered(self.continuity, float(problem.velocity.diffusivity))
        self.carried = [own for model in models for own in model.equations(self, sparsity)]
        self.scalars = [equation for equation in self.carried if not equation.quantity.frozen]
        self.frozen = [equation for equation in self.carried if equation.quantity.frozen]
        self.transports: list[Momentum | Equation] = [
            *[self.momentum] * problem.moving,
            *self.carried,
        ]

    def take_models(self, models: Sequence[Model]) -> None:
        self.models, self.linear = list(models), all(model.linear for model in models)
        self.feedback = next((model.feedback for model in models if model.feedback), None)
        self.constraint = next((model.constraint for model in models if model.constraint), None)

    def equation(self, name: str) -> Equation:
        return next(equation for equation in self.carried if equation.field.name == name)

    def flux_on(self, grid: Grid) -> Floats:
        """That which carries things."""
        walled, flux = self.problem.walled, self.continuity.relative_flux()
        return walled.whole_flux(flux) if walled and grid is walled.whole else flux

    def residual(self, state: Floats, time: float) -> Floats:
        """Of every equation, laid out as the state is. No earlier call leaves a trace in it."""
        self.state[...] = state
        self.set_time(time)
        self.assemble()
        parts, own = self.parts(residual := np.zeros(len(state))), slice(self.grid.cells)
        for equation in self.transports:
            parts[equation.field.name][own] = equation.residual[own]
        if self.problem.moving:
            parts["p"][own], parts["F"][...] = (
                -self.continuity.net_outflow(),
                self.continuity.residual,
            )
        if self.constraint:
            parts[MULTIPLIER][...] = self.constraint.shortfall(self)
        return residual

    def set_time(self, time: float) -> None:
        """Bring up to date whatever is given as a function of time."""
        self.time = time
        for rule in (rules := [rule for rule in self.problem.rules if "t" in rule.names]):
            rule.apply(self.known(), slice(None))
        if rules:
            self.follow_problem(eddies=False)
        if self.problem.moving:
            self.continuity.impose(self.problem.boundary_flux)
        elif self.problem.prescribed and self.problem.prescribed.changes:
            self.prescribe()

    def prescribe(self) -> None:
        """Set a flow that is not solved for."""
        if self.problem.prescribed:
            self.velocity.values[...], self.flux[...] = self.problem.prescribed.at(self.time)
            self.velocity.conditions.value[...] = self.velocity.on_boundary
            refresh(self.velocity)

    def adopt_state(self, time: float, pressure_level: float) -> None:
        """Take up a state from elsewhere, whose pressure is measured from that level."""
        self.pressure.values += pressure_level - self.problem.pressure_level
        self.set_time(time)
        self.prescribe()
        self.refresh()

    def refresh(self, for_rates: bool = False) -> None:
        """Derive halos, properties, boundary values and gradients from the cells, in that order.

        `for_rates` leaves out the gradients that `find_rates` does not read.
        """
        scalars = [equation.field for equation in self.scalars]
        varies = self.problem.varies and not self.grid.agglomerated
        if self.staggered:
            self.staggered.centre_velocity()
        if scalars and (varies or self.feedback):
            self.grid.halo.exchange(*[field.values for field in scalars], layers=self.grid.layers)
        used = self._guess_surfaces() if varies else []
        for model in self.models:
            model.prepare(self)
        if self.problem.moving:
            self._refresh_flow(for_rates and self.linear)
        for model in self.models:
            model.update(self)
        refresh(*scalars)
        if used:
            self._settle_surfaces(used)
        if self.dilates:
            self._follow_density()
        for equation in self.transports:
            terms = (terms_of(model, self, equation.field.name) for model in self.models)
            equation.added = [each for each in terms if each]
        if self.sink_jumps and isinstance(sink := self.resistance(), np.ndarray):
            if steps := [model.steps for model in self.models if model.steps is not None]:
                self.continuity.steps = self.sink_jumps.steps = np.sum(steps, axis=0)
            self.sink_jumps.update(
                self.velocity, self.pressure, self.problem.density, np.asarray(self._push()), sink
            )

    def _follow_density(self) -> None:
        grid = self.grid
        to_faces(grid, np.asarray(self.problem.velocity.density), np.asarray(self.face_density))
        if self.past_density and self.gain is not None:
            past, tau = self.past_density
            self.gain[...] = grid.volume[: grid.cells] * (self.density - past) / tau

    def _refresh_flow(self, for_rates: bool) -> None:
        if for_rates and self.staggered:
            refresh_values(self.velocity)
            refresh_values(self.pressure)
        elif for_rates and not self.momentum.reads_gradient:
            refresh_values(self.velocity)
            refresh(self.pressure)
        else:
            refresh(self.velocity, self.pressure, *(equation.field for equation in self.frozen))

    def _guess_surfaces(self) -> list[Floats]:
        """Evaluate the rules with the scalars' given values on the boundary, or else the cells'."""
        self.variables, scalars = self.problem.variables, [eq.field for eq in self.scalars]
        for field in scalars:
            field.on_boundary[...] = field.values[field.grid.owner[field.grid.interior :]]
        self.evaluate("condition")
        used = [field.on_boundary.copy() for field in scalars]
        for field, guess in zip(scalars, used, strict=True):
            np.copyto(field.on_boundary, field.conditions.value, where=field.conditions.fixed)
            if not any(r.stage == "condition" and r.follows_state for r in self.problem.rules):
                guess[...] = field.on_boundary
        self.evaluate("property", "source")
        self.follow_problem(eddies=False)
        return used

    def _settle_surfaces(self, used: list[Floats]) -> None:
        scalars = [equation.field for equation in self.scalars]
        for _ in range(_SURFACE_PASSES):
            now = [field.on_boundary.copy() for field in scalars]
            sizes = [
                [abs(a).max(initial=0) for a in (b - c, b)] for b, c in zip(now, used, strict=True)
            ]
            moved, size = world.largest(sizes).T
            if not (moved > _SURFACE_TOLERANCE * size).any():
                return
            self.evaluate("condition", "property", slots=slice(self.grid.first_boundary, None))
            self.follow_problem()
            refresh(*scalars)
            used = now

    def assemble(self, derive_fluxes: bool = False) -> None:
        """The residual and the matrix of every equation, at the present state."""
        self.assemble_flow(derive_fluxes)
        self.assemble_carried()

    def assemble_carried(self) -> None:
        for equation in self.carried:
            self.assemble_equation(equation)

    def assemble_flow(self, derive_fluxes: bool = False) -> None:
        """With `derive_fluxes` the fluxes are no unknowns, but follow from the cells' values."""
        self.refresh()
        if not self.problem.moving:
            return
        self.continuity.update_coefficient(self.resistance())
        if derive_fluxes:
            self.continuity.derive_fluxes(self.problem.boundary_flux, self.tau)
        self.assemble_equation(self.momentum)
        if self.staggered:
            self.staggered.residuals(self._push(), self.momentum.residual)
        elif not derive_fluxes:
            self.continuity.assemble(self.tau)

    def assemble_equation(self, equation: Momentum | Equation) -> None:
        """Its own terms, those of every model, and the time derivative."""
        equation.assemble(self.flux_on(equation.grid))
        for terms in equation.added:
            equation.add_terms(*terms)
        if equation is self.momentum and not equation.explicit:
            for sink in self.directional_sinks():
                self.momentum.add_directional_sink(sink)
        if self.tau:
            equation.add_time_derivative(equation.storage / self.tau)
            if self.time_levels and needs_correction(self, equation.field.name):
                correction = storage_correction(self, equation, self.time_levels)
                equation.add_source(correction, 1 / self.tau)
        equation.constrain()

    def directional_sinks(self) -> list[DirectionalSink]:
        sinks = [model.directional_sink(self) for model in self.models if self.problem.moving]
        return [sink for sink in sinks if sink]

    def find_rates(self, rates: Floats, deviation: bool = False, assembled: bool = False) -> None:
        """The state's rate of change, from the steady equations with the present pressure.

        With `deviation`, the faces get that of F − ρ U_f·S. An `assembled` flow has its steady
        equations assembled already.
        """
        parts, self.tau = self.parts(rates), None
        if not assembled:
            self.refresh(for_rates=True)
        for equation in self.carried if self.staggered else self.transports:
            if not assembled:
                self.assemble_equation(equation)
            equation.rate(equation.storage, parts[equation.field.name])
        if self.staggered:
            self.staggered.rate(self._push(), parts["F"])
        elif self.problem.moving:
            self.grid.halo.exchange(parts["U"])
            self.continuity.update_coefficient(self.resistance())
            self.continuity.rate(None if deviation else parts["U"], parts["F"])

    def resistance(self) -> Floats | float:
        """The models' sinks of momentum."""
        return sum((sink for _, sink in self.momentum.added if sink is not None), 0.0)

    def _push(self) -> Floats | None:
        """The models' force on each owned cell."""
        forces = [source for source, _ in self.momentum.added if source is not None]
        if isinstance(sink := self.resistance(), np.ndarray):
            forces.append(-sink[:, None] * self.velocity.owned)
        return np.sum(forces, axis=0) if forces else None

    def inertia(self, equation: Transport, coupled: bool = False) -> Floats | float:
        """ρ c over the longest pseudo time step that the models allow, in the owned cells."""
        rates = (model.inertia(self, equation.field.name, coupled) for model in self.models)
        return sum((rate[: self.grid.cells] for rate in rates if isinstance(rate, np.ndarray)), 0.0)

    def add_pseudo_time(self) -> None:
        """Under-relax momentum. The models' inertia slows the fluxes alike, or they overshoot."""
        for sink in self.directional_sinks():
            self.momentum.relax_oblique_sink(sink)
        if isinstance(rate := self.inertia(self.momentum), np.ndarray):
            share, grid = np.resize(self.momentum.diagonal, self.grid.slots), self.grid
            self.momentum.add_inertia(rate)
            share[: grid.cells] /= self.momentum.diagonal[: grid.cells]
            grid.halo.exchange(share)
            share[grid.first_boundary :] = share[grid.owner[grid.interior :]]
            self.continuity.residual *= interpolated(grid, share)
