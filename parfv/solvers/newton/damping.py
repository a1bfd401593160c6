"""Damping the oscillations of Picard's steps. It alters neither the equations nor their answer."""

from collections import deque

import numpy as np

from parfv.arrays import Floats, lengths
from parfv.parallel import world
from parfv.physics.flow import Flow
from parfv.solvers.controls import Damping


class FrequencyDamping:
    """Selective frequency damping (Åkervik and others, 2006), against wakes that shed eddies.

    The state is drawn to its own running mean. That would also slow a flow which is going straight
    to its answer, and freeze it at a wrong one. So the gain fades as the flow's path straightens.

    With buoyancy, the temperature is not damped, and nor is the pressure, whose hydrostatic part
    follows it. A room's stratification is its slowest mode, and damping would slow it further.
    """

    def __init__(self, flow: Flow, controls: Damping) -> None:
        self._flow, self._controls = flow, controls
        self._mean = self._logarithmic_state()
        self._last_two = deque([self._leading_field(flow.state)] * 2, maxlen=2)
        self._path, self._steps = 0.0, 0
        # This is the flow's distance from its running mean, over the path that led there.
        self.straightness = 0.0

    def apply(self) -> None:
        flow, state = self._flow, self._logarithmic_state()
        pull = self._controls.gain * max(1 - self.straightness, 0) * (state - self._mean)
        if flow.feedback:
            for name in (flow.feedback.name, flow.pressure.name):
                flow.parts(pull)[name][...] = 0
        state -= pull
        flow.state[...] = state
        flow.state[flow.positive] = np.exp(state[flow.positive])
        self._measure_straightness()
        self._mean += (state - self._mean) / self._controls.memory

    def _logarithmic_state(self) -> Floats:
        """Positive fields span decades, and a plain mean would remember only their peaks."""
        state, positive = self._flow.state.copy(), self._flow.positive
        state[positive] = np.log(np.maximum(state[positive], np.finfo(float).tiny))
        return state

    def _measure_straightness(self) -> None:
        """The path is taken two steps at a time, since damping cannot still an odd-even mode.

        Any short path is straight, so the straightness counts only as the memory fills.
        """
        present, fading = self._leading_field(self._flow.state), 1 - 1 / self._controls.memory
        moves = (present - self._last_two[0]) / 2, present - self._leading_field(self._mean)
        step, distance = world.total([lengths(move).sum() for move in moves])
        self._last_two.append(present)
        self._path = fading * self._path + step
        self._steps += 1
        self.straightness = (1 - fading**self._steps) * distance / (self._path or 1)

    def _leading_field(self, state: Floats) -> Floats:
        """A copy of the velocity or, if that is given, of the first field that is solved for."""
        field = self._flow.transports[0].field
        values = self._flow.parts(state)[field.name][: len(field.owned)]
        return values.reshape(len(values), -1).copy()
