"""Iterating to the steady state, and deciding when to stop."""

import logging
from collections.abc import Callable, Generator
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from parfv.arrays import Ints, lengths
from parfv.errors import place
from parfv.parallel import world
from parfv.physics.flow import Flow
from parfv.physics.loads import Loads
from parfv.physics.residuals import ResidualNorms, mass_imbalance, scalar_imbalance
from parfv.solvers.audit import Balances, momentum_imbalance, steady_balances, warn_of_open
from parfv.solvers.inner import try_options
from parfv.solvers.methods import method_for, successor, suits_newton
from parfv.solvers.multigrid import SingleGrid
from parfv.solvers.progress import ErrorEstimate, Progress
from parfv.solvers.settings import Solver
from parfv.solvers.settling import WANDER, WINDOW, Settling
from parfv.solvers.start import start_from_pressures, start_in_layers
from parfv.solvers.watch import Watch, steady_limits

log = logging.getLogger("parfv")
Status = Literal["converged", "settled", "not-converged", "diverged", "finished", "interrupted"]
INTERRUPTED = "Stopped on request, after writing a checkpoint. Go on from it with --restart."
_KNOWN = "Every report is known to {:g}%, as solver.accuracy asks. The fields may be less exact."
_WORTH_KEEPING = 1e-2  # the residual above which backing off takes the state for a rough start
_BALANCE = 1 / 30  # of the tolerance, so that a heat flow is the same at both ends
# The forces must balance to this many times the tolerance. With little friction, a flow that is
# still speeding up has a residual that is small beside its momentum.
_FORCES = 10.0
_REMEDY = "The iteration ended before they did: go on with --restart, or march in time."
_NOT_CONSERVED = (
    "The equations are solved, so the case itself does not conserve these. A prescribed velocity "
    "with a divergence does that, as does a specific heat that changes along the flow with "
    "anything but T."
)
_BETTER = 0.8  # of the last good state's residual, makes a state the new good one
# Residuals are relative, so a runaway everywhere can make them small. A good state is this far
# below the watch's limits.
_PLAUSIBLE = 1e-5


@dataclass
class Outcome:
    status: Status
    iterations: int
    residuals: dict[str, float]
    message: str = ""
    balances: Balances = field(default_factory=dict)


# After each iteration or step it yields their count and its measures, and is sent whether to stop.
Run = Generator[tuple[int, dict[str, float]], bool | None, Outcome]


class Steady:
    """`watched` are groups of boundary faces whose loads matter, besides those of the walls."""

    def __init__(self, flow: Flow, settings: Solver, watched: list[Ints]) -> None:
        self.flow, self.settings = flow, settings
        self._layered = start_in_layers(flow)
        if settings.may_choose and (self._layered or suits_newton(flow)):
            settings.choose_newton()
        try_options(flow, settings)
        self._method = method_for(flow, settings)
        self._norms, self._loads = ResidualNorms(flow), Loads(flow, watched)
        self._estimate = ErrorEstimate(flow, self._loads)
        self.settling = Settling(flow, self._loads)
        self.report_error: Callable[[float], float] = lambda residual: np.inf
        self.iterations, self._resumed = 0, False
        self.work: dict[str, float] = {}  # at the end, the mean Krylov iterations of each equation

    @property
    def averaging(self) -> bool:
        """Whether the present state would count in the means of a run that settles."""
        return bool(self.settling.count) and not self._method.tentative

    def describe(self) -> str:
        return self._method.describe()

    def resume(self, iterations: int) -> None:
        """The flow's state is that of an earlier run. The limit on iterations counts from here."""
        self.iterations, self._resumed = iterations, True

    def run(self) -> Run:
        outcome = yield from self._iterate()
        self.work = self._method.work()
        del self._method  # writing the results needs its memory
        self.flow.assemble()
        outcome.balances = self.balances()
        if outcome.status in ("converged", "settled"):
            warn_of_open(outcome.balances, _REMEDY if outcome.message else _NOT_CONSERVED)
        return outcome

    def balances(self) -> Balances:
        return steady_balances(self.flow)

    def _iterate(self) -> Run:
        flow, self._good_residual, self._progress = self.flow, np.inf, Progress()
        watch = Watch(flow, steady_limits(flow), np.float32)
        if not (self._resumed or self._layered):
            start_from_pressures(flow)
            self._method.start()
        last = self.iterations + (self.settings.max_iterations or 0)
        flow.assemble()
        while True:
            iteration, patience, progress = self.iterations, self._method.patience, self._progress
            worst, residuals = self._measure()
            if not (blew_up := watch.blew_up(self._norms.scales, lost=not np.isfinite(worst))):
                self._note(watch, worst)
                if judged := not self._method.tentative:
                    self.settling.note(worst, patience.can_settle and progress.waited >= 15)
                if (yield iteration, residuals):
                    return Outcome("interrupted", iteration, residuals, INTERRUPTED)
                if self._converged(residuals):
                    return Outcome("converged", iteration, residuals)
                if (target := self.settings.accuracy) and self.report_error(worst) <= target:
                    return Outcome("converged", iteration, residuals, _KNOWN.format(100 * target))
                if judged and self.settling.has_settled(progress.waited):
                    return Outcome("settled", iteration, residuals, self._settled(worst))
                if iteration >= last:
                    return Outcome(
                        "not-converged", iteration, residuals, self._unfinished(residuals)
                    )
            if blew_up or progress.waited >= patience.steps and not self.settling.creeping:
                if not self._back_off(watch, blew_up):
                    return self._diverged(watch) if blew_up else self._stalled(worst, residuals)
                continue
            self.last_step = self._method.step(self._norms.scales)
            self.iterations += 1
            if not self._method.assembles:
                flow.assemble()

    def _measure(self) -> tuple[float, dict[str, float]]:
        """The worst residual of the assembled flow, and all that is shown."""
        residuals = self._norms()
        self._loads.measure()
        worst = float(np.max(list(residuals.values())))
        return worst, residuals | {"error": self._estimate(worst, self._norms.scales)}

    def _note(self, watch: Watch, residual: float) -> None:
        """A flow that is dying away makes progress, though its residual falls no faster than it."""
        scales = self._norms.scales
        if self._progress.mark == np.inf:
            self._first_scale = scales[0]
        left = min(scales[0] / self._first_scale, 1) if self._first_scale else 1
        self._progress.note(residual * left, self._method.patience.fall)
        if (
            residual < min(_BETTER * self._good_residual, 1)
            and (scales <= _PLAUSIBLE * watch.limits).all()
        ):
            watch.trust()
            self._good_residual = residual

    def _back_off(self, watch: Watch, blew_up: bool) -> bool:
        """Go on from the last good state with a safer method, if there is one."""
        if not (method := successor(self._method, self.settings, blew_up)):
            return False
        self._method, event = method, "blew up" if blew_up else "stalled"
        log.info("Cycle %d %s. Backing off to %s.", self.iterations, event, method.describe())
        watch.go_back()
        self._estimate.restart()
        self._progress = Progress()
        if self._good_residual > _WORTH_KEEPING:
            method.start()
        self.flow.assemble()
        return True

    def _converged(self, residuals: dict[str, float]) -> bool:
        worst, tolerance = max(residuals.values()), self.settings.tolerance
        if worst > tolerance:
            return False
        imbalances = [scalar_imbalance(self.flow, equation) for equation in self.flow.scalars]
        imbalances += [mass_imbalance(self.flow)] * self.flow.problem.moving
        if worst == 0:
            return True
        if max(imbalances) > max(_BALANCE * tolerance, 1e-13):
            return False
        return not self.flow.problem.moving or momentum_imbalance(self.flow) <= _FORCES * tolerance

    def _unfinished(self, residuals: dict[str, float]) -> str:
        return (
            f"Not converged: solver.max_iterations was reached with a residual of "
            f"{max(residuals.values()):.1e}, and solver.tolerance is {self.settings.tolerance:g}. "
            "Raise either one."
        )

    def _settled(self, residual: float) -> str:
        swing, _ = self.settling.motion() or (0, 0)
        return (
            f"Settled, but not converged: the residual has stopped falling at {residual:.1e}, and "
            f"the forces and heat flows on the walls wander by {swing:.2%}, with no drift. The "
            f"reports are means over the last {WINDOW} iterations, and the fields are the last."
        )

    def _diverged(self, watch: Watch) -> Outcome:
        assert watch.origin is not None
        message = (
            f"The solution diverged at iteration {self.iterations}. It began near "
            f"{place(watch.origin)}. That is a failure of the iteration, most often from poor "
            "cells there (see parfv check) or from boundaries that contradict each other. Mend "
            f'those, or try {self._remedy()}schemes.convection = "upwind". The results hold the '
            "last good state."
        )
        watch.go_back()
        self.flow.assemble()
        return Outcome("diverged", self.iterations, self._measure()[1], message)

    def _remedy(self) -> str:
        if isinstance(self._method, SingleGrid):
            return "lower solver.relaxation factors, the default solver, or "
        return ""

    def _stalled(self, worst: float, residuals: dict[str, float]) -> Outcome:
        flow, cells = self.flow, self.flow.grid.cells
        equation = max(flow.transports, key=lambda equation: residuals[equation.name])
        _, where = world.peak(
            lengths(equation.residual[:cells].reshape(cells, -1)), flow.grid.centre
        )
        message = (
            f"Not converged: no steady state was found. The residual has stopped falling at "
            f"{worst:.1e}, and that of {equation.name} is greatest near {place(where)}. "
        )
        swing, _ = self.settling.motion() or (0, 0)
        if swing > WANDER:
            message += (
                f"The loads on the walls swing by {swing:.1%}. Either the iteration cannot reach "
                "the steady state on this mesh, or the flow has none: marching in time would tell."
            )
        else:
            message += (
                "The iteration makes no headway there. Look at the mesh near it (see parfv check), "
                f'or try {self._remedy()}schemes.convection = "upwind".'
            )
        if any(equation.switches for equation in flow.transports):
            message += " A limiter that keeps switching can also cause this: try a smoother one."
        return Outcome("not-converged", self.iterations, residuals, message)
