"""The coarser copies of a flow, and what passes between neighbouring ones."""

from dataclasses import replace

import numpy as np

from parfv.fv.agglomeration import coarsen
from parfv.fv.conditions import FIXED
from parfv.fv.field import least_squares, refresh
from parfv.fv.transfer import Transfer
from parfv.parallel import world
from parfv.physics.flow import Flow

FEWEST_CELLS = 400  # on a level: fewer cannot hold the eddies of most flows
FEWEST_CELLS_A_RANK = 12


class Coarsening:
    """A flow's copy on the next coarser grid."""

    def __init__(self, fine: Flow, transfer: Transfer) -> None:
        problem = fine.problem.coarsened(transfer)
        problem.schemes = replace(problem.schemes, limiter="none")
        self.fine, self.coarse, self.transfer = fine, Flow(problem), transfer
        self._before = [np.zeros_like(field.values) for field in self.coarse.fields]
        self._slopes = [np.zeros_like(field.gradient) for field in self.coarse.fields]
        self._forcing = [np.zeros_like(equation.residual) for equation in self.coarse.equations]
        self._fit = least_squares(transfer.coarse)

    def restrict_state(self) -> None:
        """Average the fields and sum the fluxes, and assemble the coarse grid's own equations."""
        for fine, coarse in zip(self.fine.fields, self.coarse.fields, strict=True):
            self.transfer.cell_mean(fine.values, coarse.values)
        self.transfer.face_sum(self.fine.flux, self.coarse.flux)
        for equation in self.coarse.equations:
            equation.forcing = None
        self.coarse.assemble()
        for field, before in zip(self.coarse.fields, self._before, strict=True):
            before[...] = field.values

    def restrict(self) -> None:
        """Also force the coarse equations, so that their residuals are the sums of the fine ones.

        A converged fine flow therefore gets no correction at all.
        """
        self.restrict_state()
        equations = self.fine.equations, self.coarse.equations, self._forcing
        for fine, coarse, forcing in zip(*equations, strict=True):
            on_faces = fine is self.fine.continuity
            add_up = self.transfer.face_sum if on_faces else self.transfer.cell_sum
            forcing[...] = coarse.residual
            add_up(fine.residual, coarse.residual)
            coarse.forcing = np.subtract(coarse.residual, forcing, out=forcing)

    def correct(self) -> None:
        """Add to the fine flow, by linear interpolation, what the coarse one has changed by."""
        fine = self.fine
        refresh(*self.coarse.fields)
        stores = self._before, self._slopes, fine.changes
        for own, coarse, change, slope, fine_change in zip(
            fine.fields, self.coarse.fields, *stores, strict=True
        ):
            np.subtract(coarse.values, change, out=change)
            self._fit(change, None, slope)
            self.transfer.prolong(change, slope, fine_change)
            own.owned[...] += fine_change[: fine.grid.cells]
        fine.grid.halo.exchange(fine.momentum.change)
        fine.continuity.predict(fine.momentum.change, 0.0)


def coarsenings(flow: Flow) -> list[Coarsening]:
    """Coarsen while that pays, and while each rank keeps enough cells."""
    found: list[Coarsening] = []
    fewest = max(FEWEST_CELLS, FEWEST_CELLS_A_RANK * world.size)
    while flow.grid.total_cells >= 2 * fewest:
        walls = np.flatnonzero(flow.problem.conditions["p"].kind != FIXED)
        transfer = coarsen(flow.grid, walls)
        if not fewest <= transfer.coarse.total_cells <= 0.7 * flow.grid.total_cells:
            break
        found.append(Coarsening(flow, transfer))
        flow = found[-1].coarse
    return found
