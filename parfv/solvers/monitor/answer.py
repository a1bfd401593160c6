"""What a steady run knows of its reports when it ends."""

from dataclasses import dataclass

import numpy as np

from parfv.arrays import Floats, lengths
from parfv.fv.field import Field
from parfv.parallel import world
from parfv.solvers.monitor.figures import Figures
from parfv.solvers.monitor.history import History
from parfv.solvers.monitor.verdict import Verdict


@dataclass
class Answer:
    """Each array has a place for each figure of the reports."""

    values: Floats
    uncertainty: Floats | None  # A flow that is unsteady has none.
    window: Floats | None  # If the values are means, these are the iterations behind them.
    flow_error: float  # This is the velocity's uncertainty, as a share of the flow's speed.

    @classmethod
    def of(cls, verdict: Verdict, history: History) -> "Answer":
        if not (windows := verdict.windows):
            values = history.samples[-1].reports.values
            return cls(values, verdict.uncertainty, None, verdict.flow_error)
        reports = windows.reports
        return cls(reports.mean, verdict.uncertainty, reports.values, verdict.flow_error)

    def take_scalars(
        self, before: Figures, history: History, verdict: Verdict, velocity: Field, passive: bool
    ) -> None:
        """Take the figures that have changed since scalars were solved for on the last flow.

        If the scalars are `passive`, their relative uncertainty is the velocity's uncertainty
        divided by the mean speed, and at most 1. The peak speed would understate it in a room,
        where a small change of the nearly still air moves a scalar far.
        """
        after = history.samples[-1].reports
        changed = ~np.isclose(after.values, before.values, rtol=1e-12, atol=0, equal_nan=True)
        if self.uncertainty is not None and verdict.uncertainty is not None:
            sizes = np.minimum(after.sizes[after.groups], abs(after.values))
            inherited = self.uncertainty + abs(after.values - self.values)
            if passive:
                inherited = min(self.flow_error * _peak_over_mean(velocity), 1) * sizes
            self.uncertainty = np.where(changed, verdict.uncertainty + inherited, self.uncertainty)
        if self.window is not None:
            self.window = np.where(changed, after.values, self.window)
        self.values = np.where(changed, after.values, self.values)


def _peak_over_mean(velocity: Field) -> float:
    mean = world.total(lengths(velocity.owned).sum()) / velocity.grid.total_cells
    return velocity.magnitude() / mean if mean else 1.0
