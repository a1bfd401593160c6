"""An estimate of the error that time steps make, and the step that it allows.

The error that a second-order scheme gathers over a run is of the size of Δt² φ″. That is taken as a
root mean square over the cells, and measured against the greatest range that the field has had.
The fields of a turbulence model are not judged.
"""

import logging
import math
from typing import Any

import numpy as np

from parfv.arrays import Floats
from parfv.solvers.stepper import Stepper

_TARGET = 2e-3  # An automatic step aims at this error.
_REJECTED = 4 * _TARGET  # A step with a larger error is taken again.
_COARSE = 0.03  # A given step is warned of if its error is larger.
_STARTING_STEPS = 2  # Their differences reach back to a start that may be impulsive.


class StepError:
    def __init__(self, stepper: Stepper) -> None:
        self._stepper = stepper
        self.allowed_step = math.inf
        self._ranges, self._worst = np.zeros((2, len(stepper.judged)))
        self._worst_times = np.zeros(len(stepper.judged))

    def judge(self, may_reject: bool, steps: int) -> bool:
        """Estimate the error of the last step, which followed so many. Says whether it stands."""
        stepper = self._stepper
        curvature, ranges = stepper.curvature(), np.maximum(self._ranges, self._present_ranges())
        error = float((curvature / np.where(ranges > 0, ranges, np.inf)).max(initial=0))
        finite = 0 < error < math.inf
        self.allowed_step = stepper.last_step * math.sqrt(_TARGET / error) if finite else math.inf
        if may_reject and finite and error > _REJECTED:
            return False
        self._ranges = ranges
        if steps >= _STARTING_STEPS:
            self._worst_times[curvature > self._worst] = stepper.flow.time
            self._worst = np.maximum(self._worst, curvature)
        return True

    def _present_ranges(self) -> Floats:
        fields = [equation.field for equation in self._stepper.judged]
        return np.array([f.magnitude() if f.shape else np.ptp(f.extremes()) for f in fields])

    def warn_of_coarse_steps(self) -> None:
        errors = self._worst / np.where(self._ranges > 0, self._ranges, np.inf)
        if errors.max(initial=0) > _COARSE:
            worst = errors.argmax()
            logging.getLogger("parfv").warning(
                "time.step is too long to follow %s: near t = %.6g its error is about %.0f%% of "
                'the field\'s range. Shorten it, or give "auto".',
                self._stepper.judged[worst].field.name,
                self._worst_times[worst],
                100 * errors[worst],
            )

    def memory(self) -> dict[str, Any]:
        """What a checkpoint must hold, for a restart to take the same steps."""
        names = [equation.field.name for equation in self._stepper.judged]
        ranges = dict(zip(names, self._ranges.tolist(), strict=True))
        return {"allowed_step": min(self.allowed_step, 1e300), "ranges": ranges}

    def recall(self, memory: dict[str, Any]) -> None:
        self.allowed_step = memory["allowed_step"]
        names = [equation.field.name for equation in self._stepper.judged]
        self._ranges = np.array([memory["ranges"].get(name, 0.0) for name in names])
