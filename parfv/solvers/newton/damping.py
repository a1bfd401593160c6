"""Calming Picard's steps where they swing. Neither way alters the equations, or their solution."""

import numpy as np

from parfv.arrays import Floats, dot_rows, lengths
from parfv.fv.field import nearby_most
from parfv.parallel import world
from parfv.parallel.grid import Grid
from parfv.physics.flow import Flow
from parfv.solvers.controls import Damping

_RESTLESS = 10  # times the mean change, beyond which a cell that swings takes shorter steps
_SWINGING_CFL, _LEAST_CFL, _RECOVERY = 30.0, 0.1, 1.03  # of such a cell


class LocalCfl:
    """Shorter steps around the few cells that flip at every step, as at sharp edges."""

    def __init__(self, grid: Grid, most: float) -> None:
        self._grid, self._most, self.limit = grid, most, np.full(grid.cells, most)
        self._last: Floats | None = None

    def note(self, change: Floats) -> None:
        """Of the velocity."""
        grid, last, self._last = self._grid, self._last, change.copy()
        if last is None:
            return
        size, swings = lengths(change), np.zeros(grid.first_boundary)
        restless = size > _RESTLESS * world.total(size.sum()) / grid.total_cells
        swings[: grid.cells] = restless & (dot_rows(change, last) < -dot_rows(last, last) / 2)
        grid.halo.exchange(swings)
        shorter = np.maximum(np.minimum(self.limit, _SWINGING_CFL) / 2, _LEAST_CFL)
        longer = np.minimum(_RECOVERY * self.limit, self._most)
        self.limit = np.where(nearby_most(grid, swings) > 0, shorter, longer)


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
