"""Implicit time steps. Every scheme is written ∂φ/∂t = (φ − φ̂) / τ, with φ̂ from the past."""

import logging
from functools import cached_property

import numpy as np

from parfv.arrays import Floats
from parfv.fv.field import refresh_values
from parfv.kernels import dot, kernel
from parfv.parallel import world
from parfv.parallel.domain import Domain
from parfv.physics.equation import keep_positive
from parfv.physics.flow import Flow
from parfv.physics.residuals import ResidualNorms
from parfv.solvers.inner import InnerSolvers
from parfv.solvers.methods import Method, method_for, successor
from parfv.solvers.piso import piso
from parfv.solvers.settings import Solver, Time
from parfv.solvers.stepper import Parts, Stepper

_ONE_PASS, _PASSES = 1.0, 4.0  # the Courant numbers up to which one pass, or a few, of PISO do
_SURPRISE = 0.5  # of a step's change: if extrapolation misses by more, one pass is not trusted
_SLOW = 0.7  # the rate of convergence at which passes give way to the steady solver's iterations
_SLOWEST = 0.95  # the rate that is assumed of passes which do not converge
# Times solver.tolerance: the share of an extrapolation's miss that may be left, and of a field.
_LEFT, _FLOOR = 2500, 1e-3
_NOISE = 1e-14
_SWELLING_PASSES, _INSTANT = 12, 1e-8  # that find the first ∂ρ/∂t, over this share of the run


class Implicit(Stepper):
    def __init__(self, flow: Flow, domain: Domain, settings: Solver, time: Time) -> None:
        super().__init__(flow, domain, settings, time)
        self.inner, self._duration = InnerSolvers(flow, settings, "step"), time.end - time.start
        self._old, self._past, self._guess = np.zeros((3, len(flow.state)))
        self._old_deviation, self._past_deviation = np.zeros((2, flow.grid.faces))
        self._old_density, self._warned = np.zeros(flow.grid.cells * flow.dilates), False
        past = flow.parts(self._past)
        for equation in flow.transports:
            equation.past = past[equation.field.name]

    def history(self) -> dict[str, Parts]:
        own = {"old": self.flow.parts(self._old), "deviation": {"F": self._old_deviation}}
        if self.flow.dilates:
            own["density"] = {"old": self._old_density}
        return super().history() | own

    def start(self) -> None:
        """A density that is already changing drives a flow from the first moment."""
        flow = self.flow
        super().start()
        for _ in range(_SWELLING_PASSES * flow.dilates):
            kept = flow.multipliers.copy()
            self._find_gain()
            self.project(1.0)
            flow.multipliers[...] = kept

    def _find_gain(self) -> None:
        """V ∂ρ/∂t, from the scalars' rates of change."""
        flow, dt, rates = self.flow, _INSTANT * self._duration, np.zeros(len(self.flow.state))
        flow.find_rates(rates)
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
        deviation = self._old_deviation
        if flow.problem.moving:
            if flow.problem.varies or flow.sink_jumps:
                flow.refresh()
            else:
                refresh_values(flow.velocity)
            deviation = flow.continuity.deviation()

        ratio = 0.0 if scheme == "euler" else growth
        tau, k = dt * (1 + ratio) / (1 + 2 * ratio), ratio**2 / (1 + 2 * ratio)
        if flow.dilates:  # by backward differences: the trapezoidal rule would make the flow ring
            flow.past_density = np.add(flow.density, k * (flow.density - self._old_density)), tau
            self._old_density[...] = flow.density
        if scheme == "bdf2":
            _extrapolate(state, self._old, k, self._past)
            _extrapolate(deviation, self._old_deviation, k, past_deviation := self._past_deviation)
        elif scheme == "crank-nicolson":
            tau, self._past[...] = dt / 2, 0
            flow.find_rates(self._past, deviation=True)
            past_deviation = deviation + tau * flow.parts(self._past)["F"]
            self._past[...] = state + tau * self._past
        else:
            tau, self._past[...], past_deviation = dt, state, deviation
        flow.tau, flow.continuity.past = tau, past_deviation

        # Starting from an extrapolation makes one pass second order. Euler stays bounded without.
        _extrapolate(state, self._old, growth, self._guess)
        for extrapolated in (self._past, self._guess):
            keep_positive(extrapolated[flow.positive], state[flow.positive])
        if flow.problem.adjoint:  # too little would damp an extrapolated pressure
            self._guess[: len(flow.multipliers)] = flow.multipliers
        self._old[...], self._old_deviation[...] = state, deviation
        if scheme != "euler":
            state[...] = self._guess
        flow.set_time(time)
        self._solve(dt)
        if flow.dilates:  # the scalars were solved last
            flow.refresh()
            self.project(tau)

        if scheme == "crank-nicolson":  # only the mean of two pressures acts, so one would wobble
            flow.multipliers[...] = (flow.multipliers + self._old[: len(flow.multipliers)]) / 2
        if self.scheme == "crank-nicolson":
            self._pressure_from_middle(growth)

    def _solve(self, dt: float) -> None:
        """Iterate until what is left is small beside what the extrapolation missed."""
        flow, settings, courant = self.flow, self.settings, dt * self.throughput
        by_piso = settings.algorithm == "piso" and courant <= _PASSES
        before, last_change, fresh = None, np.inf, True
        for done in range(settings.max_iterations or 1):
            if done:
                before = flow.state.copy()
            if by_piso:
                piso(flow, self._projection, self.inner)
            else:
                self._iterate(fresh)
                fresh = False
            self.iterations += 1
            size, surprise, moved = self._distances(
                None, self._guess, self._old if before is None else before
            )
            floor = max(_FLOOR * settings.tolerance, _NOISE) * size
            floor[0] += self._round_off()
            if not np.isfinite(surprise).all():
                return
            if before is None:
                if isinstance(sink := flow.resistance(), np.ndarray):  # as stiff as convection
                    courant += dt * world.largest(np.max(sink / flow.density))
                    by_piso = by_piso and courant <= _PASSES
                trusted = (surprise <= _SURPRISE * moved + floor).all() and not flow.dilates
                if by_piso and courant <= _ONE_PASS and trusted:
                    return
                continue
            allowed = min(_LEFT * settings.tolerance, _SURPRISE) * surprise + floor + 1e-300
            change = float((moved / allowed).max())
            fall = min(change / last_change, _SLOWEST) if done > 1 else 0.5
            if change * max(fall / (1 - fall), 0.5) <= 1:
                if not by_piso:
                    self.project(flow.tau or 1)  # smoothing leaves some mass unbalanced
                return
            by_piso, last_change = by_piso and fall < _SLOW, change
        self._complain()

    def _round_off(self) -> float:
        """The distance by which round-off in balancing a body force can move the velocity."""
        flow = self.flow
        if flow.force is None or not flow.problem.moving:
            return 0.0
        given = flow.problem.velocity.source
        force = world.largest(abs(flow.force).max() + abs(np.asarray(given)).max())
        return float(
            _NOISE * force * (flow.tau or 0) / flow.problem.density * flow.grid.total_cells
        )

    def _iterate(self, fresh: bool) -> None:
        """One iteration of the steady solver, on the equations with their time derivatives."""
        self.flow.assemble()
        if fresh:
            self._norms()
            self._outer.restart()
        self._outer.step(self._norms.scales)

    @cached_property
    def _outer(self) -> Method:
        return method_for(self.flow, self.settings)

    @cached_property
    def _norms(self) -> ResidualNorms:
        return ResidualNorms(self.flow)

    def _distances(self, *states: Floats | None) -> Floats:
        """Each transported field's Euclidean distance from that of other states, or from 0."""
        fields = [equation.field for equation in self.flow.transports]
        others = [{} if state is None else self.flow.parts(state) for state in states]
        return np.sqrt(
            world.total(
                [[_squared(f.owned, parts.get(f.name)) for f in fields] for parts in others]
            )
        )

    def _complain(self) -> None:
        if "_outer" in vars(self):
            self._outer = successor(self._outer, self.settings, blew_up=False) or self._outer
        if not self._warned:
            logging.getLogger("parfv").warning(
                "The step to t = %.6g did not converge within solver.max_iterations, so it may be "
                "inaccurate, and later ones too. Shorten time.step, or raise that.",
                self.flow.time,
            )
        self._warned = True


@kernel
def _extrapolate(now: Floats, old: Floats, reach: float, result: Floats) -> None:
    for i in range(len(now)):
        result[i] = now[i] + reach * (now[i] - old[i])


@kernel
def _squared(values: Floats, others: Floats | None) -> float:
    total = 0.0
    for i in range(len(values)):
        gap = values[i]
        if others is not None:
            gap -= others[i]
        total += dot(gap, gap)
    return total
