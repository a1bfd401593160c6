"""Iterating to the steady state: first the flow, and then the scalars that it has left."""

import logging
from collections.abc import Generator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from parfv.arrays import Ints
from parfv.fv.transport import Transport
from parfv.physics.equation import Equation
from parfv.physics.flow import Flow
from parfv.physics.loads import Loads
from parfv.solvers import endings
from parfv.solvers.audit import Balances, steady_balances, warn_of_open
from parfv.solvers.endings import Outcome, Status
from parfv.solvers.inner import try_options
from parfv.solvers.methods import Method, method_for, successor, suits_newton
from parfv.solvers.monitor.answer import Answer
from parfv.solvers.monitor.figures import Reports
from parfv.solvers.monitor.verdict import Monitor, Verdict
from parfv.solvers.multigrid import SingleGrid
from parfv.solvers.newton.pseudo_transient import PseudoTransient
from parfv.solvers.potential import conserve_mass
from parfv.solvers.progress import Step
from parfv.solvers.scalars import ScalarSteps, passive_scalars
from parfv.solvers.settings import COUPLED, Solver
from parfv.solvers.start import start_from_pressures, start_in_layers
from parfv.solvers.watch import Watch, steady_limits

log = logging.getLogger("parfv")

# After each iteration or step it yields their count and its measures, and is sent whether to stop.
Run = Generator[tuple[int, dict[str, float]], bool | None, Outcome]


class Stage(NamedTuple):
    """How the iteration on some of the equations ended. Without a verdict it failed."""

    outcome: Outcome
    verdict: Verdict | None = None


StageRun = Generator[tuple[int, dict[str, float]], bool | None, Stage]


class Steady:
    """`watched` are groups of boundary faces whose loads matter, besides those of the walls."""

    def __init__(self, flow: Flow, settings: Solver, watched: list[Ints], reports: Reports) -> None:
        self.flow, self.settings, self._reports = flow, settings, reports
        self._layered = start_in_layers(flow)
        if settings.may_choose and (self._layered or suits_newton(flow)):
            settings.choose_newton()
        try_options(flow, settings)
        # A single grid runs exactly as the case sets it, and so with all its equations. To know
        # the accuracy of a scalar's report, the monitor must see it follow the flow.
        in_stages = flow.problem.moving and (settings.multigrid or settings.algorithm in COUPLED)
        self._passive = passive_scalars(flow) if in_stages and not settings.accuracy else []
        self._method: Method = method_for(flow, settings, self._passive)
        self._loads = Loads(flow, watched)
        self.iterations, self._resumed, self._has_warned = 0, False, False
        self.last_step = Step("start")
        self.answer: Answer | None = None  # The monitor's verdict says this of the reports.
        self.work: dict[str, float] = {}  # These are the mean Krylov iterations of each equation.

    def describe(self) -> str:
        return self._method.describe()

    def resume(self, iterations: int) -> None:
        """The flow's state is that of an earlier run. The limit on iterations counts from here."""
        self.iterations, self._resumed = iterations, True

    def run(self) -> Run:
        flow = self.flow
        self._watch = Watch(flow, steady_limits(flow), np.float32)
        if not (self._resumed or self._layered):
            start_from_pressures(flow)
            self._method.start()
        self._last_iteration = self.iterations + (self.settings.max_iterations or 0)
        outcome = yield from self._in_stages()
        del self._method, self._watch  # Writing the results needs their memory.
        flow.assemble()
        outcome.balances = self.balances()
        if outcome.status in ("converged", "settled"):
            remedy = endings.UNFINISHED_BALANCES if outcome.message else endings.NOT_CONSERVED
            warn_of_open(outcome.balances, remedy)
        return outcome

    def balances(self) -> Balances:
        return steady_balances(self.flow)

    def _in_stages(self) -> Run:
        """The flow, then the heat of a flow that has only settled, and then the passive scalars."""
        flow, passive = self.flow, self._passive
        active = [equation for equation in flow.transports if equation not in passive]
        outcome, verdict = yield from self._iterate(active)
        if not verdict:
            return replace(outcome, message=outcome.message + endings.unsolved(passive))
        answer = Answer.of(verdict, self.monitor.history)
        has_settled = verdict.windows and flow.problem.moving
        unbalanced = [equation for equation in flow.scalars if has_settled and equation in active]
        if unbalanced or passive:  # Any imbalance of mass would be a source of these.
            conserve_mass(flow)
        if unbalanced:
            outcome, solved = yield from self._solve_scalars(unbalanced, outcome, answer)
            if not solved:
                return outcome
        if passive:
            self.flow.assemble()
            before = self._residuals_of(active)
            outcome, solved = yield from self._solve_scalars(passive, outcome, answer)
            if not solved:
                return outcome
            tolerance = self.settings.tolerance
            has_moved = not np.allclose(self._residuals_of(active), before, 0, tolerance)
            is_unconverged = max(outcome.residuals.values()) > tolerance
            if has_moved or (verdict.kind == "converged" and is_unconverged):
                # The flow does depend on a scalar, as a user's own model may make it.
                self._method, self._passive = method_for(flow, self.settings), []
                return (yield from self._in_stages())
        self.answer = answer
        return outcome

    def _residuals_of(self, equations: Sequence[Transport]) -> list[float]:
        """The flow must be assembled."""
        residuals = self.monitor.norms()
        return [residuals[equation.name] for equation in equations]

    def _solve_scalars(
        self, equations: list[Equation], earlier: Outcome, answer: Answer
    ) -> StageRun:
        """If they converge, the run keeps the status of its `earlier` stages."""
        self._method = ScalarSteps(self.flow, equations, self.settings)
        before = self.monitor.history.samples[-1].reports
        outcome, verdict = yield from self._iterate(equations, self.monitor.judges)
        if not verdict:
            return Stage(outcome)
        passive = equations is self._passive
        answer.take_scalars(before, self.monitor.history, verdict, self.flow.velocity, passive)
        error = max(earlier.residuals["error"], outcome.residuals["error"])
        residuals = outcome.residuals | {"error": error}
        return Stage(replace(earlier, iterations=self.iterations, residuals=residuals), verdict)

    def _iterate(self, equations: Sequence[Transport], judges: bool = False) -> StageRun:
        """Iterate on some equations. The state from which the scalars start has been shown."""
        flow, watch = self.flow, self._watch
        self._good_residual, shown = np.inf, isinstance(self._method, ScalarSteps)
        self._begin(equations, judges)
        while True:
            monitor, method = self.monitor, self._method
            residuals = monitor.measure()
            blew_up = watch.blew_up(monitor.norms.scales, lost=not np.isfinite(monitor.residual))
            if not blew_up:
                self._keep_if_good()
                if not shown and (yield self.iterations, residuals):
                    return Stage(self._ending("interrupted", residuals, endings.INTERRUPTED))
                if stage := self._judge(residuals):
                    return stage
            shown = False
            if blew_up or monitor.has_stalled:
                if not self._back_off(blew_up):
                    failure = self._diverged() if blew_up else self._stalled(equations, residuals)
                    return Stage(failure)
                self._begin(equations, judges)
                continue
            self.last_step = method.step(monitor.norms.scales, monitor.residual)
            self.iterations += 1
            if not method.assembles:
                flow.assemble()

    def _begin(self, equations: Sequence[Transport], judges: bool) -> None:
        self.flow.assemble()
        settings, patience = self.settings, self._method.patience
        accuracy = None if isinstance(self._method, ScalarSteps) else settings.accuracy
        judges = judges or patience.can_settle or bool(accuracy)
        watched = self._loads, self._reports
        self.monitor = Monitor(self.flow, equations, *watched, settings, patience, judges, accuracy)

    def _judge(self, residuals: dict[str, float]) -> Stage | None:
        monitor, settings = self.monitor, self.settings
        verdict = monitor.judge(self._method.tentative, self._method.oscillates)
        if verdict and not self._begins_last_trial(verdict):
            status, message = endings.of_verdict(verdict, monitor.residual, settings)
            return Stage(self._ending(status, residuals, message), verdict)
        if self.iterations >= self._last_iteration:
            message = endings.out_of_iterations(max(residuals.values()), settings.tolerance)
            return Stage(self._ending("not-converged", residuals, message))
        self._warn_if_unsteady()
        return None

    def _warn_if_unsteady(self) -> None:
        if (windows := self.monitor.unsteady_windows) and not self._has_warned:
            limit, self._has_warned = self.settings.controls.stopping.amplitude, True
            log.warning(endings.may_be_unsteady(self.iterations, windows, self._reports, limit))

    def _begins_last_trial(self, verdict: Verdict) -> bool:
        """A run that would settle first tries Newton's steps, unless less accuracy will do."""
        method, residual = self._method, self.monitor.residual
        has_iterations_left = self.iterations < self._last_iteration
        if verdict.kind != "settled" or self.settings.accuracy or not has_iterations_left:
            return False
        return isinstance(method, PseudoTransient) and method.begin_last_trial(residual)

    def _ending(self, status: Status, residuals: dict[str, float], message: str) -> Outcome:
        self.work = self._method.work() | self.work
        return Outcome(status, self.iterations, residuals, message)

    def _keep_if_good(self) -> None:
        """Residuals are relative, so a runaway can make them small. A good state is far off it."""
        residual, watch = self.monitor.residual, self._watch
        plausible = self.settings.controls.precision.negligible * watch.limits
        better = residual < min(self._good_residual, 1)
        if better and (self.monitor.norms.scales <= plausible).all():
            watch.trust()
            self._good_residual = residual

    def _back_off(self, blew_up: bool) -> bool:
        """Go on from the last good state with a safer method, if there is one."""
        if not (method := successor(self._method, self.settings, blew_up, self._passive)):
            return False
        self._method, event = method, "blew up" if blew_up else "stalled"
        log.info("Cycle %d %s. Backing off to %s.", self.iterations, event, method.describe())
        self._watch.go_back()
        if self._good_residual > self.settings.controls.stopping.near:
            method.start()
        return True

    def _diverged(self) -> Outcome:
        watch, segregated = self._watch, isinstance(self._method, SingleGrid)
        assert watch.origin is not None
        message = endings.diverged(self.iterations, watch.origin, segregated)
        watch.go_back()
        self.flow.assemble()
        return self._ending("diverged", self.monitor.measure(), message)

    def _stalled(self, equations: Sequence[Transport], residuals: dict[str, float]) -> Outcome:
        worst = max(equations, key=lambda equation: residuals[equation.name])
        switches = any(equation.switches for equation in equations)
        segregated = isinstance(self._method, SingleGrid)
        message = endings.stalled(worst, self.monitor.residual, switches, segregated)
        return self._ending("not-converged", residuals, message)
