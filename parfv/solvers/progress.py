"""Whether an iteration is getting anywhere."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np


class Patience(NamedTuple):
    """An iteration has stalled unless, within `steps`, its residual falls by the factor `fall`."""

    steps: int
    fall: float = 0.5
    can_settle: bool = False  # This says whether a stalled run may be judged by its reports.


class Step(NamedTuple):
    """What the log says of an iteration. Only the coupled solver has the two numbers."""

    kind: str
    cfl: float = np.nan
    linear_residual: float = np.nan


class Progress:
    """Counts the steps since a residual last fell below a share of what it was the time before."""

    def __init__(self, mark: float = np.inf) -> None:
        self.mark, self.waited = mark, 0

    def note(self, residual: float, fall: float = 0.5) -> None:
        self.waited += 1
        if residual < fall * self.mark:
            self.mark, self.waited = residual, 0


def iterate_to_round_off(one_pass: Callable[[], float], patience: int = 1) -> None:
    """Repeat a pass, which returns the size of its change, until that is zero or has stalled."""
    progress = Progress()
    while progress.waited < patience and (change := one_pass()) > 0:
        progress.note(change)
