"""How a run ends, and what it tells the user then."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from parfv.arrays import Floats, lengths
from parfv.errors import place
from parfv.fv.transport import Transport
from parfv.parallel import world
from parfv.solvers.audit import Balances
from parfv.solvers.monitor.figures import Reports
from parfv.solvers.monitor.history import Windows
from parfv.solvers.monitor.verdict import Verdict
from parfv.solvers.settings import Solver

Status = Literal["converged", "settled", "not-converged", "diverged", "finished", "interrupted"]
INTERRUPTED = "Stopped on request, after writing a checkpoint. Go on from it with --restart."
UNFINISHED_BALANCES = "The iteration ended before they did: go on with --restart, or march in time."
NOT_CONSERVED = (
    "The equations are solved, so the case itself does not conserve these. A prescribed velocity "
    "with a divergence does that, as does a specific heat that changes along the flow with "
    "anything but T."
)
_UPWIND = 'schemes.convection = "upwind"'


@dataclass
class Outcome:
    status: Status
    iterations: int
    residuals: dict[str, float]
    message: str = ""
    balances: Balances = field(default_factory=dict)


def of_verdict(verdict: Verdict, residual: float, settings: Solver) -> tuple[Status, str]:
    if verdict.kind == "converged":
        return "converged", ""
    if not verdict.windows:
        return "converged", (
            f"Every report is known to {100 * (settings.accuracy or 0):g}%, as solver.accuracy "
            "asks. The fields may be less exact."
        )
    count = len(verdict.windows.residuals)
    amplitude = verdict.windows.amplitude()
    means = f"The reports are means over the last {count} iterations, and the fields are the last."
    if verdict.kind == "unsteady":
        return "not-converged", (
            "Not converged: the flow seems to have no steady state that is stable. The loads on "
            f"the walls go on varying by {amplitude:.1%}, even though the iteration damps them. "
            f"Add a [time] table and go on with --restart. {means} They are only a guide to the "
            "means in time."
        )
    return "settled", (
        f"Settled, but not converged: the residual is {residual:.1e}, and the forces and heat "
        f"flows on the walls wander by {amplitude:.2%}. {means} A longer run should stay within "
        f"each report's ±, which is the summary's uncertainty.{_shortfall(verdict, settings)}"
    )


def may_be_unsteady(iteration: int, windows: Windows, reports: Reports, limit: float) -> str:
    """An early warning, with the means of the reports' totals that vary by more than `limit`."""
    own = windows.reports
    varies = (own.last.shares(own.amplitude) > limit) & ~own.last.local
    by_report = reports.reports(np.where(varies[own.last.groups], own.mean, np.nan))
    means = ", ".join(
        f"{report}.{column} = {mean:.4g}"
        for report, columns in by_report.items()
        for column, mean in columns.items()
        if isinstance(mean, float) and np.isfinite(mean)
    )
    return (
        f"The flow may be unsteady: at iteration {iteration} the residual has stalled, and the "
        f"loads on the walls go on varying by {windows.amplitude():.1%}. "
        + f"The means over the last {len(windows.residuals)} iterations are {means}. "
        * bool(means)
        + "The search for a steady state goes on. To follow the flow in time instead, stop the run "
        "with Ctrl-C, add a [time] table and go on with --restart."
    )


def _shortfall(verdict: Verdict, settings: Solver) -> str:
    """A remark for a run that has settled with less accuracy than was asked for."""
    assert verdict.windows and verdict.uncertainty is not None
    reached = verdict.windows.reports.last.worst_share(verdict.uncertainty)
    if not settings.accuracy or reached <= settings.accuracy:
        return ""
    return (
        f" The widest is {reached:.1%}, and not the {100 * settings.accuracy:g}% that "
        "solver.accuracy asks for, since the flow still wanders. Go on with --restart, or march in "
        "time."
    )


def out_of_iterations(residual: float, tolerance: float) -> str:
    return (
        f"Not converged: solver.max_iterations was reached with a residual of {residual:.1e}, and "
        f"solver.tolerance is {tolerance:g}. Raise either one."
    )


def unsolved(passive: Sequence[Transport]) -> str:
    """A remark for a run that ends before it has come to its passive scalars."""
    names = ", ".join(equation.field.name for equation in passive)
    return f" The passive scalars ({names}) come after the flow, and are unsolved." if names else ""


def diverged(iteration: int, origin: Floats, segregated: bool) -> str:
    return (
        f"The solution diverged at iteration {iteration}. It began near {place(origin)}. That is "
        "a failure of the iteration, most often from poor cells there (see parfv check) or from "
        f"boundaries that contradict each other. Mend those, or try {_remedy(segregated)}. The "
        "results hold the last good state."
    )


def stalled(worst: Transport, residual: float, switches: bool, segregated: bool) -> str:
    """`worst` is the equation with the greatest residual."""
    grid = worst.grid
    _, where = world.peak(
        lengths(worst.residual[: grid.cells].reshape(grid.cells, -1)), grid.centre
    )
    return (
        f"Not converged: no steady state was found. The residual has stopped falling at "
        f"{residual:.1e}, and that of {worst.name} is greatest near {place(where)}. Look at the "
        f"mesh there (see parfv check), or try {_remedy(segregated)}. If the flow may have no "
        "steady state, add a [time] table."
    ) + " A limiter that keeps switching can also cause this: try a smoother one." * switches


def _remedy(segregated: bool) -> str:
    return "lower solver.relaxation factors, the default solver, or " * segregated + _UPWIND
