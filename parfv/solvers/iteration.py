"""One iteration of all the steady equations on one grid."""

import numpy as np

from parfv.arrays import Floats
from parfv.physics.flow import Flow
from parfv.physics.scalar import ScalarEquation
from parfv.solvers.inner import InnerSolvers, Role
from parfv.solvers.settings import Solver
from parfv.solvers.simple import Simple, Simplec, Simpler

ALGORITHMS = {"simple": Simple, "simplec": Simplec, "simpler": Simpler}
_OUTER = Simplec  # the iteration that PISO falls back on
_DEFERRED = 0.8  # of a scalar's change is taken, if its equation has a deferred correction
_SWITCHING = 0.6  # and if a limiter acts in that


class Iteration:
    def __init__(self, flow: Flow, settings: Solver, role: Role) -> None:
        self.flow, self.inner = flow, InnerSolvers(flow, settings, role)
        coupling = self.coupling = ALGORITHMS.get(settings.algorithm or "", _OUTER)(
            flow, settings, self.inner
        )
        if role == "coarsest" and coupling.consistent:
            # There it must converge, not smooth, and its well-solved pressure allows more.
            coupling.alpha_u = max(coupling.alpha_u, min(1.125 * coupling.alpha_u, 0.9))
        self._alpha_turbulence = settings.relaxation.turbulence or 1.0
        self._alphas = [self._relaxation(equation, settings) for equation in flow.scalars]

    def step(self) -> None:
        """From a flow whose momentum and continuity have been assembled."""
        flow = self.flow
        if flow.problem.moving:
            flow.add_pseudo_time(flow.momentum)
            self.coupling.step()
        for equation, alpha in zip(flow.scalars, self._alphas, strict=True):
            flow.assemble_scalar(equation)
            flow.add_pseudo_time(equation)
            equation.relax(alpha)
            self.inner.solve(equation)
            if flow.problem.carries or equation.grid.skewed or flow.problem.varies:
                equation.change *= _SWITCHING if equation.switches else _DEFERRED
            equation.apply_change()
        if flow.model:
            inertia = flow.model.inertia()
            for turbulent in reversed(flow.turbulent):  # k's sink then has the new ε or ω
                flow.assemble_scalar(turbulent)
                turbulent.add_inertia(inertia)
                turbulent.relax(self._alpha_turbulence)
                self.inner.solve(turbulent)
                turbulent.apply_change()

    def _relaxation(self, equation: ScalarEquation, settings: Solver) -> Floats | float:
        """Solids are not relaxed: that would stall a good conductor in a poor one."""
        problem, factors = self.flow.problem, settings.relaxation
        given = factors.temperature if equation.field.name == "T" else factors.scalars
        alpha = given or (0.99 if problem.moving else 1.0)
        return np.where(problem.walled.solid, 1.0, alpha) if problem.walled else alpha
