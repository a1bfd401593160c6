"""An estimate of the error that time steps make, and the step that it allows.

The error that a second-order scheme gathers over a run is of the size of Δt² φ″. That is taken as a
root mean square over the cells, and measured against the range of all the field's values so far.
The fields of a turbulence model are not judged.
"""

import logging
import math
from typing import Any

import numpy as np

from parfv.arrays import Floats
from parfv.solvers.stepper import Stepper

_TARGET = 2e-3  # An automatic step aims at this error, which is below that of most meshes.
_COARSE = 0.03  # A given step is warned of if its error is larger, since that would show in a plot.


class StepError:
    def __init__(self, stepper: Stepper) -> None:
        self._stepper = stepper
        self.allowed_step = math.inf
        # The greatest value of each field so far, and its least one negated.
        self._extremes = np.full((len(stepper.judged), 2), -np.inf)
        self._worst = np.zeros(len(stepper.judged))
        self._worst_times = np.zeros(len(stepper.judged))

    def judge(self, may_reject: bool, steps: int) -> bool:
        """Estimate the error of the last step, which followed so many. Says whether it stands."""
        stepper = self._stepper
        curvature, extremes = stepper.curvature(), self._widened_extremes()
        error = float((curvature / _ranges(extremes)).max(initial=0))
        finite = 0 < error < math.inf
        self.allowed_step = stepper.last_step * math.sqrt(_TARGET / error) if finite else math.inf
        if may_reject and self.allowed_step < stepper.last_step / 2:
            return False
        self._extremes = extremes
        if steps >= 2:  # Earlier second differences reach back to a start that may be impulsive.
            self._worst_times[curvature > self._worst] = stepper.flow.time
            self._worst = np.maximum(self._worst, curvature)
        return True

    def start(self) -> None:
        """Note the values from which the run begins."""
        self._extremes = self._widened_extremes()

    def _widened_extremes(self) -> Floats:
        """A velocity's range reaches from rest to its greatest speed."""
        present = []
        for field in (equation.field for equation in self._stepper.judged):
            least, most = (0.0, field.magnitude()) if field.shape else field.extremes()
            present.append([most, -least])
        return np.maximum(self._extremes, np.array(present))

    def warn_of_coarse_steps(self) -> None:
        errors = self._worst / _ranges(self._extremes)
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
        extremes = dict(zip(names, self._extremes.clip(min=-1e300).tolist(), strict=True))
        return {"allowed_step": min(self.allowed_step, 1e300), "extremes": extremes}

    def recall(self, memory: dict[str, Any]) -> None:
        self.allowed_step = memory["allowed_step"]
        for own, equation in zip(self._extremes, self._stepper.judged, strict=True):
            own[...] = memory["extremes"].get(equation.field.name, own)


def _ranges(extremes: Floats) -> Floats:
    ranges = extremes.sum(axis=1)
    return np.where(ranges > 0, ranges, np.inf)
