"""Calming Picard's steps where they swing. Neither way alters the equations, or their solution."""

import numpy as np

from parfv.arrays import Floats, dot_rows, lengths
from parfv.fv.field import nearby_most
from parfv.parallel import world
from parfv.parallel.grid import Grid
from parfv.physics.flow import Flow

_RESTLESS = 10  # times the mean change, beyond which a cell that swings takes shorter steps
_SWINGING_CFL, _LEAST_CFL, _RECOVERY = 30.0, 0.1, 1.03  # of such a cell
_MEMORY = 10  # steps of a running mean: a third of the period with which wakes shed eddies
# Of its distance from that mean, that a step takes off the state: at first, and at most. A strong
# pull slows all else, so it grows only while the flow goes on swinging.
_FIRST_PULL, _MOST_PULL, _PULL_GROWTH = 0.1, 0.3, 1.03
_SWINGING, _STRAIGHT = 0.5, 0.8  # of its path, that the flow has advanced: full pull, and none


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

    def __init__(self, flow: Flow, earlier: "FrequencyDamping | None") -> None:
        self._flow, self._mean = flow, flow.state.copy()
        self._pull: float = earlier._pull if earlier else _FIRST_PULL
        self._last, self._path = flow.velocity.owned.copy(), 0.0

    def apply(self) -> None:
        flow, U = self._flow, self._flow.velocity.owned
        away = flow.state - self._mean
        moves = U - self._last, flow.parts(away)["U"][: len(U)]
        step, distance = world.total([lengths(move).sum() for move in moves])
        self._path += step - self._path / _MEMORY
        share = np.interp(distance / (self._path or 1), [_SWINGING, _STRAIGHT], [1, 0])
        self._mean += away / _MEMORY
        flow.state -= self._pull * share * away
        growth = _PULL_GROWTH ** (2 * share - 1)
        self._pull = float(np.clip(growth * self._pull, _FIRST_PULL, _MOST_PULL))
        self._last[...] = U
