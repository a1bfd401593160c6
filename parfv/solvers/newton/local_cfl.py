"""Shorter steps around the few cells whose fields reverse their change at every step."""

import numpy as np

from parfv.arrays import Floats, dot_rows, lengths
from parfv.fv.field import nearby_most
from parfv.parallel import world
from parfv.parallel.grid import Grid
from parfv.physics.flow import Flow
from parfv.solvers.controls import PseudoTime


class LocalCfl:
    """A limit on the CFL number of each cell, which recovers half as fast as it falls.

    Such cells lie where the equations have a turning point and no root: long steps of Newton's
    method leap to and fro across it, and short ones follow the flow through it.
    """

    def __init__(self, grid: Grid, controls: PseudoTime) -> None:
        self._grid, self._controls = grid, controls
        self.limit = np.full(grid.cells, np.inf)
        self._last_change: Floats | None = None

    @staticmethod
    def suits(flow: Flow) -> bool:
        """Local CFL numbers are used in 3D flows without buoyancy.

        In 2D they only slow a transition front. With buoyancy, cells that oscillate circle an
        unstable root, which only long steps find.
        """
        return flow.grid.dim > 2 and not flow.feedback

    def note(self, change: Floats, may_shorten: bool) -> None:
        """Take note of a step's change, which has a row for each cell and columns of like scale."""
        grid, controls, last = self._grid, self._controls, self._last_change
        self._last_change = change.copy()
        oscillates = np.zeros(grid.first_boundary)
        if may_shorten and last is not None:
            size = lengths(change)
            is_large = size > controls.oscillation * world.total(size.sum()) / grid.total_cells
            is_reversed = dot_rows(change, last) < -dot_rows(last, last) / 2
            oscillates[: grid.cells] = is_large & is_reversed
            grid.halo.exchange(oscillates)
        shorter = np.minimum(self.limit / controls.growth, controls.first_cfl)
        longer = np.sqrt(controls.growth) * self.limit
        longer[longer > controls.picard_cfl] = np.inf
        self.limit = np.where(nearby_most(grid, oscillates) > 0, shorter, longer)
