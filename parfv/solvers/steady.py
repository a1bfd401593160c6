"""Iterating to the steady state, and deciding when to stop."""

import logging
from collections.abc import Generator
from dataclasses import dataclass
from typing import Literal

import numpy as np

from parfv.arrays import lengths
from parfv.errors import place
from parfv.parallel import world
from parfv.physics.flow import Flow
from parfv.physics.residuals import Gauge, mass_imbalance, scalar_imbalance
from parfv.physics.setup import refuse_unanchored
from parfv.solvers.multigrid import Multigrid, SingleGrid
from parfv.solvers.settings import Solver
from parfv.solvers.watch import ErrorEstimate, Watch

log = logging.getLogger("parfv")
Status = Literal["converged", "not-converged", "diverged", "finished", "interrupted"]
INTERRUPTED = "Stopped on request, after writing a checkpoint. Go on from it with --restart."
_WORTH_KEEPING = 1e-4  # the residual above which backing off starts from the coarsest level again
_SETTLED = 0.1  # the residual below which a stall shows a flow that only wanders
_BALANCE = 1 / 30  # of the tolerance


@dataclass
class Outcome:
    status: Status
    iterations: int
    residuals: dict[str, float]
    message: str = ""


# After each iteration or step it yields their count and its measures, and is sent whether to stop.
Run = Generator[tuple[int, dict[str, float]], bool | None, Outcome]


class Steady:
    def __init__(self, flow: Flow, settings: Solver) -> None:
        refuse_unanchored(flow)
        self.flow, self.settings = flow, settings
        self._method = (Multigrid if settings.multigrid else SingleGrid)(flow, settings)
        self._method.inner.try_options()
        self._gauge, self._estimate = Gauge(flow), ErrorEstimate(flow)
        self.iterations, self._resumed = 0, False
        self.work: dict[str, float] = {}  # at the end, the mean Krylov iterations of each equation

    def describe(self) -> str:
        return self._method.describe()

    def resume(self, iterations: int) -> None:
        """The flow's state is that of an earlier run. The limit on iterations counts from here."""
        self.iterations, self._resumed = iterations, True

    def run(self) -> Run:
        outcome = yield from self._iterate()
        self.work = self._method.inner.work()
        del self._method  # writing the results needs its memory
        self.flow.centre_pressure()
        self.flow.assemble()
        return outcome

    def _iterate(self) -> Run:
        method, settings, watch = self._method, self.settings, Watch(self.flow)
        if not self._resumed:
            method.start()
        last, stalled = self.iterations + (settings.max_iterations or 0), False
        while True:
            iteration, residuals = self.iterations, self._measure()
            blew_up = watch.blew_up(
                residuals.pop("worst"), self._gauge.scales, method.patience.fall
            )
            if not blew_up:
                if (yield iteration, residuals):
                    return Outcome("interrupted", iteration, residuals, INTERRUPTED)
                if self._converged(residuals):
                    return Outcome("converged", iteration, residuals)
                if iteration >= last:
                    return Outcome(
                        "not-converged", iteration, residuals, self._unfinished(residuals)
                    )
            if blew_up or watch.waited >= method.patience.steps:
                stalled = stalled or not blew_up and watch.good_residual < _SETTLED
                if not method.back_off():
                    return self._give_up(watch, blew_up, stalled, iteration, residuals)
                event = "blew up" if blew_up else "stalled"
                log.info("Cycle %d %s. Backing off to %s.", iteration, event, method.describe())
                watch.go_back()
                self._estimate.restart()
                if watch.good_residual > _WORTH_KEEPING:
                    method.start()
                continue
            method.step(self._gauge.scales)
            self.iterations += 1

    def _measure(self) -> dict[str, float]:
        self.flow.assemble()
        residuals = self._gauge()
        worst = float(np.max(list(residuals.values())))
        return residuals | {"error": self._estimate(worst, self._gauge.scales), "worst": worst}

    def _converged(self, residuals: dict[str, float]) -> bool:
        worst, tolerance = max(residuals.values()), self.settings.tolerance
        if worst > tolerance:
            return False
        imbalances = [scalar_imbalance(self.flow, equation) for equation in self.flow.scalars]
        imbalances += [mass_imbalance(self.flow)] * self.flow.problem.moving
        return worst == 0 or max(imbalances) <= max(_BALANCE * tolerance, 1e-13)

    def _unfinished(self, residuals: dict[str, float]) -> str:
        return (
            f"Not converged: solver.max_iterations was reached with a residual of "
            f"{max(residuals.values()):.1e}, and solver.tolerance is {self.settings.tolerance:g}. "
            "Raise either one."
        )

    def _give_up(
        self,
        watch: Watch,
        blew_up: bool,
        stalled: bool,
        iteration: int,
        residuals: dict[str, float],
    ) -> Outcome:
        flow = self.flow
        if blew_up:
            watch.go_back()
            residuals = self._measure()
            del residuals["worst"]
        if blew_up and not stalled:  # a flow that some method kept bounded has not diverged
            assert watch.origin is not None
            message = (
                f"The solution diverged at iteration {iteration}. It began near "
                f"{place(watch.origin)}. Try lower solver.relaxation factors, schemes.convection = "
                '"upwind", or a better mesh there (see parfv check). The results hold the last '
                "good state."
            )
            return Outcome("diverged", iteration, residuals, message)
        worst = max(flow.transports, key=lambda equation: residuals[equation.name])
        cells = flow.grid.cells
        _, where = world.peak(lengths(worst.residual[:cells].reshape(cells, -1)), flow.grid.centre)
        message = (
            f"Not converged: no steady state was found. The residual has stopped falling at "
            f"{max(residuals.values()):.1e}, and is greatest near {place(where)}. The flow may be "
            "unsteady at this Reynolds number, or the mesh too coarse there."
        )
        if any(equation.switches for equation in flow.transports):
            message += " A limiter that keeps switching can also cause this: try a smoother one."
        return Outcome("not-converged", iteration, residuals, message)
