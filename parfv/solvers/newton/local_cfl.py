"""Shorter steps around the few cells with odd-even oscillations, as at sharp edges in 3D."""

import numpy as np

from parfv.arrays import Floats, dot_rows, lengths
from parfv.fv.field import nearby_most
from parfv.parallel import world
from parfv.parallel.grid import Grid
from parfv.solvers.controls import Controls


class LocalCfl:
    """Such cells hardly move a force, but they leave false spikes in the velocity."""

    def __init__(self, grid: Grid, controls: Controls) -> None:
        self._grid, self._damping = grid, controls.damping
        self._most = controls.pseudo_time.picard_cfl
        self.limit = np.full(grid.cells, self._most)
        self._last: Floats | None = None

    def note(self, change: Floats) -> None:
        """Take note of a step's change of the velocity."""
        grid, damping, last, self._last = self._grid, self._damping, self._last, change.copy()
        if last is None:
            return
        size, oscillates = lengths(change), np.zeros(grid.first_boundary)
        restless = size > damping.restless * world.total(size.sum()) / grid.total_cells
        oscillates[: grid.cells] = restless & (dot_rows(change, last) < -dot_rows(last, last) / 2)
        grid.halo.exchange(oscillates)
        shorter = np.clip(self.limit / 2, damping.least_local_cfl, damping.most_local_cfl)
        longer = np.minimum(damping.growth * self.limit, self._most)
        self.limit = np.where(nearby_most(grid, oscillates) > 0, shorter, longer)
