"""Calming Picard's steps where they swing. It alters neither the equations nor their solution."""

import numpy as np

from parfv.arrays import Floats, lengths
from parfv.parallel import world
from parfv.physics.flow import Flow
from parfv.solvers.controls import Damping


class FrequencyDamping:
    """Selective frequency damping (Åkervik and others, 2006), against wakes that shed eddies.

    The state is drawn to its own running mean. That would also slow a flow which is going straight
    to its answer, so the pull fades as the flow's path straightens.
    """

    def __init__(self, flow: Flow, controls: Damping) -> None:
        self._flow, self._controls, self._pull = flow, controls, controls.first_pull
        self.swings = True  # This says whether the flow has lately gone to and fro.
        self.forget()

    def forget(self) -> None:
        """Start the running mean again from the present state, and keep the pull."""
        self._mean, self._last = self._flow.state.copy(), self._moving_field(self._flow.state)
        self._path, self._steps = 0.0, 0

    def apply(self) -> None:
        flow, controls, memory = self._flow, self._controls, self._controls.stall
        away = flow.state - self._mean
        moves = self._moving_field(flow.state) - self._last, self._moving_field(away)
        step, distance = world.total([lengths(move).sum() for move in moves])
        self._path += step - self._path / memory
        straightness = distance / (self._path or 1)
        share = np.interp(straightness, [controls.swinging, controls.straight], [1, 0])
        self._mean += away / memory
        flow.state -= self._pull * share * away
        pull = self._pull * controls.growth ** (2 * share - 1)
        self._pull = float(np.clip(pull, controls.first_pull, controls.most_pull))
        self._last, self._steps = self._moving_field(flow.state), self._steps + 1
        self.swings = self._steps < memory or share > 0

    def _moving_field(self, state: Floats) -> Floats:
        """A copy of the velocity or, if that is given, of the first field that is solved for."""
        field = self._flow.transports[0].field
        values = self._flow.parts(state)[field.name][: len(field.owned)]
        return values.reshape(len(values), -1).copy()
