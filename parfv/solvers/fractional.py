"""The fractional step (Chorin), with Adams-Bashforth 2 or, for `explicit`, forward Euler."""

import numpy as np

from parfv.arrays import Floats
from parfv.kernels import kernel
from parfv.parallel import world
from parfv.parallel.domain import Domain
from parfv.physics.equation import Equation, keep_positive
from parfv.physics.flow import Flow
from parfv.solvers.audit import StepWeights, TimeQuadrature
from parfv.solvers.progress import iterate_to_round_off
from parfv.solvers.settings import Solver, Time
from parfv.solvers.stepper import Parts, Stepper

# A flux's deviation settles in at least this many steps. Adams-Bashforth is stable for over one.
_LAG = 1.25


class FractionalStep(Stepper):
    """It is incremental: the predictor feels the pressure, and the projection corrects that."""

    def __init__(self, flow: Flow, domain: Domain, settings: Solver, time: Time) -> None:
        super().__init__(flow, domain, settings, time)
        self._rates, self._old_rates = np.zeros((2, len(flow.state)))
        self._old_pressure, self._controls = np.zeros_like(flow.multipliers), settings.controls

    def _refresh_for_assembly(self) -> None:
        if not self.fresh:
            self.flow.refresh(for_rates=True)
            self.fresh = not self.flow.linear  # A linear flow's refresh leaves some gradients out.

    def history(self) -> dict[str, Parts]:
        own = {"rates": self.flow.parts(self._old_rates), "old": self._named(self._old_pressure)}
        return super().history() | own

    def _advance(self, dt: float, time: float, growth: float) -> None:
        flow, pressure = self.flow, self.flow.multipliers
        if not growth and flow.problem.moving:
            self._find_pressure(dt, time)
        growth *= self.scheme != "explicit"
        felt = growth / 2 * (pressure - self._old_pressure)  # beyond the present pressure
        self._old_pressure[...] = pressure

        self._predict_and_project(dt, time, growth / 2)

        impulse = self._projection_impulse(dt)
        if growth and flow.grid.skewed and not flow.problem.adjoint:
            # The next predictor extrapolates the pressure, which is stable only if a correction
            # overshoots by under a quarter. On skewed cells it may do so by 0.7. The velocity takes
            # it all, so the step stays second order. The first entry is the exact driving force.
            withheld = 1 - self._controls.updates.under_relaxation
            pressure[1:] -= withheld * (pressure - self._old_pressure)[1:]
        pressure += felt
        if flow.problem.adjoint and self.scheme != "explicit":
            # Too little would damp an extrapolation. So stay a step behind, with the pressure that
            # makes the next predictor feel this step's.
            pressure += (self._old_pressure - pressure) / 3
            acted = (1.5, -0.5, 0.0) if self._growth else (1.0, 0.0, 0.0)
        else:
            acted = self._pressure_from_middle(growth)
        rule = TimeQuadrature(0.0, (0.0, dt * (1 + growth / 2), -dt * growth / 2))
        self.weights = StepWeights(rule, TimeQuadrature(0.0, (dt, 0.0, 0.0)), acted, impulse)
        self._rates, self._old_rates = self._old_rates, self._rates
        self.iterations += 1

    def _keep_bounds(self, equation: Equation, before: Floats) -> bool:
        if equation.positive:
            keep_positive(equation.field.owned, before)
        return equation.positive or equation.keep_bounds(before)

    def _projection_impulse(self, dt: float) -> Floats | None:
        """The correction has no normal gradient on a boundary, and is zero at a given pressure."""
        flow, grid = self.flow, self.flow.grid
        if not (self._growth and flow.problem.moving) or flow.staggered:
            return None
        beside = grid.owner[grid.interior :]
        correction = flow.pressure.values[beside] - self._named(self._old_pressure)["p"][beside]
        return -dt * (correction * ~flow.pressure.conditions.fixed) @ grid.area[grid.interior :]

    def _second_difference(self) -> tuple[float, Parts, Parts]:
        """The last two rates lie the step before the last apart."""
        parts = self.flow.parts
        return self.last_step * self._growth, parts(self._old_rates), parts(self._rates)

    def _predict_and_project(self, dt: float, time: float, beta: float) -> None:
        flow = self.flow

        # 1. Evaluate R, the rate of change of velocity, fluxes and scalars.
        self.assemble()
        flow.find_rates(self._rates, least_lag=_LAG * dt)
        self.outdate()

        # 2. Predict them: with equal steps, by Δt (3/2 R − 1/2 R_old).
        _add_rates(dt * (1 + beta), self._rates, -dt * beta, self._old_rates, flow.state)
        flow.set_time(time)

        # 3. Solve for the pressure correction that makes the fluxes conserve mass, and apply it.
        self.project(dt)

    def _find_pressure(self, dt: float, time: float) -> None:
        """The first step has no pressure to start from. Try it until the correction is small."""
        flow, start, state = self.flow, self.flow.time, self.flow.state.copy()
        level = flow.problem.pressure_level

        def one_pass() -> float:
            before = flow["p"] - level
            self._predict_and_project(dt, time, 0.0)
            state[: len(flow.multipliers)] = flow.multipliers
            flow.state[...] = state
            flow.set_time(start)
            change, size = world.total([abs(flow["p"] - level - before).sum(), abs(before).sum()])
            return float(change - self._controls.precision.negligible * size)

        iterate_to_round_off(one_pass, self._controls.stalling.long)


@kernel
def _add_rates(a: float, rates: Floats, b: float, old_rates: Floats, state: Floats) -> None:
    for i in range(len(state)):
        state[i] += a * rates[i] + b * old_rates[i]
