"""What the ways of taking a time step have in common."""

import numpy as np

from parfv.arrays import Floats
from parfv.parallel import world
from parfv.parallel.domain import Domain
from parfv.physics.fields import MULTIPLIER
from parfv.physics.flow import Flow
from parfv.solvers.projection import PASSES, Projection
from parfv.solvers.settings import Solver, Time
from parfv.solvers.start import balance_force

Parts = dict[str, Floats]  # arrays named as the parts of a flow's state are
_GREATEST_GROWTH = 3  # of the step. Beyond it the history is too short to extrapolate from


class Stepper:
    def __init__(self, flow: Flow, domain: Domain, settings: Solver, time: Time) -> None:
        self.flow, self.settings, self.scheme = flow, settings, time.scheme
        self.last_step = 0.0  # 0 until there is a history
        self.iterations, self.fresh = 0, False
        self.throughput = 0.0  # the greatest Courant number for a second, when the step began
        self._projection = Projection(flow, domain, settings) if flow.problem.moving else None
        self._middle = np.zeros_like(flow.multipliers)  # the pressure halfway through the last step

    def history(self) -> dict[str, Parts]:
        """What the next step needs besides the state, as views that a restart can fill."""
        return {"middle": self._named(self._middle)}

    def look(self) -> None:
        """Refresh the flow, once between two steps."""
        if not self.fresh:
            self.flow.refresh()
        self.fresh = True

    def assemble(self) -> None:
        """The steady equations that an explicit step is about to take its rates from."""
        raise NotImplementedError

    def start(self) -> None:
        """Take from the initial flow whatever does not conserve mass, and give it its pressure."""
        kept, self.fresh = self.flow.multipliers.copy(), False
        for _ in range(PASSES):
            self.project(1.0)
        self.flow.multipliers[...] = kept
        given = world.anywhere(self.flow.pressure.owned.any())
        if self._projection and self.flow.force is not None and not given:
            balance_force(self.flow, self._projection.continuity, self._projection.solve)

    def step(self, dt: float, time: float) -> None:
        """Advance by `dt`, to `time`."""
        growth = dt / self.last_step if dt <= _GREATEST_GROWTH * self.last_step else 0.0
        self.throughput = world.largest(self.flow.continuity.throughput().max())
        before = [equation.field.owned.copy() for equation in self.flow.carried]
        self._advance(dt, time, growth)
        for equation, values in zip(self.flow.carried, before, strict=True):
            equation.keep_bounds(values)
        self.last_step, self.fresh = dt, False

    def _advance(self, dt: float, time: float, growth: float) -> None:
        """`growth` is the ratio of this step to the last, or 0 if there is no history."""
        raise NotImplementedError

    def project(self, tau: float) -> None:
        if self._projection:
            self._projection(tau)

    def _pressure_from_middle(self, growth: float) -> None:
        """The state holds the pressure halfway through the step. Extrapolate it to the end."""
        pressure = self.flow.multipliers
        rise = pressure - self._middle
        self._middle[...] = pressure
        pressure += growth / (1 + growth) * rise

    @staticmethod
    def _named(multipliers: Floats) -> Parts:
        return {MULTIPLIER: multipliers[:1], "p": multipliers[1:]}
