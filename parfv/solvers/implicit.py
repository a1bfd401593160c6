"""Implicit time steps. Every scheme is written ∂φ/∂t = (φ − φ̂) / τ, with φ̂ from the past."""

from dataclasses import replace

import numpy as np

from parfv.arrays import Floats
from parfv.kernels import kernel
from parfv.parallel import world
from parfv.parallel.domain import Domain
from parfv.physics.context import Context, DensityDerivative, TimeDerivative, TimeLevel
from parfv.physics.equation import keep_positive
from parfv.physics.flow import Flow
from parfv.physics.storage import needs_correction
from parfv.solvers.audit import StepWeights, TimeQuadrature
from parfv.solvers.controls import Precision, Stalling
from parfv.solvers.potential import beyond_round_off
from parfv.solvers.progress import iterate_to_round_off
from parfv.solvers.settings import Solver, Time
from parfv.solvers.step_solver import StepSolver
from parfv.solvers.stepper import Parts, Stepper


class Implicit(Stepper):
    def __init__(self, flow: Flow, domain: Domain, settings: Solver, time: Time) -> None:
        super().__init__(flow, domain, settings, time)
        self._solver = StepSolver(flow, settings, self._projection)
        self._duration = time.end - time.start
        self._old, self._past, self._guess = np.zeros((3, len(flow.state)))
        self._old_deviation, self._past_deviation = np.zeros((2, flow.grid.faces))
        self._old_density = np.zeros(flow.grid.cells if flow.dilates else 0)

    def history(self) -> dict[str, Parts]:
        own = {"old": self.flow.parts(self._old), "deviation": {"F": self._old_deviation}}
        if self.flow.dilates:
            own["density"] = {"old": self._old_density}
        return super().history() | own

    def start(self) -> None:
        """A density that is already changing drives a flow from the first moment."""
        flow = self.flow
        super().start()

        def one_pass() -> float:
            kept, flux = flow.multipliers.copy(), flow.flux.copy()
            self._find_gain()
            self.project(1.0)
            flow.multipliers[...] = kept
            return beyond_round_off(flow.flux - flux, flux)

        if flow.dilates:
            iterate_to_round_off(one_pass, Stalling.short)

    def _find_rates(self, rates: Floats, deviation: bool = False) -> None:
        self.flow.refresh(for_rates=True)
        for equation in self.flow.transports:
            self.flow.assemble_equation(equation)
        self.flow.find_rates(rates, deviation)

    def _find_gain(self) -> None:
        """V ∂ρ/∂t, from the scalars' rates of change."""
        flow, span, rates = self.flow, self._duration, np.zeros(len(self.flow.state))
        self._find_rates(rates)
        for field in (equation.field for equation in flow.scalars):
            fastest = world.largest(abs(flow.parts(rates)[field.name]).max())
            if fastest and (size := field.magnitude()):
                span = min(span, size / fastest)
        dt = Precision.negligible * span  # A shorter interval puts round-off into the fluxes.
        state, time, density = flow.state.copy(), flow.time, np.array(flow.density)
        flow.state += dt * rates
        flow.set_time(time + dt)
        flow.refresh()
        np.asarray(flow.gain)[...] = (
            flow.grid.volume[: len(density)] * (flow.density - density) / dt
        )
        flow.state[...] = state
        flow.set_time(time)
        flow.refresh()

    def _advance(self, dt: float, time: float, growth: float) -> None:
        flow, state, scheme = self.flow, self.flow.state, self.scheme if growth else "euler"
        self.look()
        deviation = flow.continuity.deviation() if flow.problem.moving else self._old_deviation

        ratio = 0.0 if scheme == "euler" else growth
        tau, k = dt * (1 + ratio) / (1 + 2 * ratio), ratio**2 / (1 + 2 * ratio)
        backward = TimeQuadrature(k, (tau, 0.0, 0.0))
        self.weights = StepWeights(backward, backward)
        levels = [] if scheme == "crank-nicolson" else self._time_levels(k)
        flow.context = Context(flow.time)
        if flow.dilates:  # by backward differences: the trapezoidal rule would make the flow ring
            past_density = np.add(flow.density, k * (flow.density - self._old_density))
            flow.context = Context(flow.time, None, DensityDerivative(tau, past_density))
            self._old_density[...] = flow.density
        if scheme == "bdf2":
            _extrapolate(state, self._old, k, self._past)
            _extrapolate(deviation, self._old_deviation, k, past_deviation := self._past_deviation)
        elif scheme == "crank-nicolson":
            tau, self._past[...] = dt / 2, 0
            self._find_rates(self._past, deviation=True)
            past_deviation = deviation + tau * flow.parts(self._past)["F"]
            self._past[...] = state + tau * self._past
            self.weights = StepWeights(TimeQuadrature(0.0, (tau, tau, 0.0)), backward)
        else:
            tau, self._past[...], past_deviation = dt, state, deviation
        derivative = TimeDerivative(tau, flow.parts(self._past), past_deviation, levels)
        flow.context = replace(flow.context, derivative=derivative)

        self._extrapolate_state(growth, with_carried=scheme != "euler")
        self._old_deviation[...] = deviation
        flow.set_time(time)
        self.converged = self._solver.solve(self.throughput, dt, extrapolated=bool(growth))
        self.iterations += self._solver.iterations
        self.fresh = self.assembled = True

        if scheme == "crank-nicolson":  # only the mean of two pressures acts, so one would wobble
            flow.multipliers[...] = (flow.multipliers + self._old[: len(flow.multipliers)]) / 2
        if self.scheme == "crank-nicolson":
            self.weights = self.weights._replace(pressure=self._pressure_from_middle(growth))
            self.outdate()

    def _time_levels(self, k: float) -> list[TimeLevel]:
        """The present state and the one before, if some equation needs more of them than φ̂."""
        flow = self.flow
        if not any(needs_correction(flow, equation.field.name) for equation in self.judged):
            return []
        levels = []
        for weight, density, state in (
            (1 + k, flow.density, flow.state),
            (-k, self._old_density, self._old),
        ):
            if weight:
                kept = np.array(density) if flow.dilates else None
                levels.append(TimeLevel(weight, kept, flow.parts(state.copy())))
        return levels

    def _extrapolate_state(self, growth: float, with_carried: bool) -> None:
        """From an extrapolation one pass is second order. Euler's scalars stay bounded without."""
        flow, state = self.flow, self.flow.state
        _extrapolate(state, self._old, growth, self._guess)
        for extrapolated in (self._past, self._guess):
            keep_positive(extrapolated[flow.positive], state[flow.positive])
        if flow.problem.adjoint:  # too little would damp an extrapolated pressure
            self._guess[: len(flow.multipliers)] = flow.multipliers
        self._old[...] = state
        flow_size = len(flow.multipliers) + flow.velocity.values.size + len(flow.flux)
        taken = slice(None if with_carried else flow_size)
        state[taken] = self._guess[taken]

    def _second_difference(self) -> tuple[float, Parts, Parts]:
        """Linear extrapolation misses by Δt (Δt + Δt_old) φ″ / 2."""
        factor = 2 * self._growth / (1 + self._growth)
        return factor, self.flow.parts(self.flow.state), self.flow.parts(self._guess)


@kernel
def _extrapolate(now: Floats, old: Floats, reach: float, result: Floats) -> None:
    for i in range(len(now)):
        result[i] = now[i] + reach * (now[i] - old[i])
