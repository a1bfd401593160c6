"""The coarser copies of a flow, and what passes between neighbouring ones."""

import numpy as np

from parfv.fv.agglomeration import agglomerate, coarsen
from parfv.fv.conditions import FIXED
from parfv.fv.field import least_squares
from parfv.fv.transfer import Transfer
from parfv.parallel import world
from parfv.physics.continuity import Continuity
from parfv.physics.flow import Flow

FEWEST_CELLS = 400  # on a level: fewer cannot hold the eddies of most flows


class Coarsening:
    """A flow's copy on the next coarser grid."""

    def __init__(self, fine: Flow, transfer: Transfer, whole: Transfer) -> None:
        """`whole` is the transfer of the scalars' grid."""
        self.fine, self.coarse = fine, Flow(fine.problem.coarsened(transfer, whole))
        self._transfers = {fine.problem.whole: whole, fine.grid: transfer}
        self._before = [np.zeros_like(field.values) for field in self.coarse.unknowns]
        self._slopes = [np.zeros_like(field.gradient) for field in self.coarse.unknowns]
        self._forcing = [np.zeros_like(equation.residual) for equation in self.coarse.equations]

    def restrict_state(self, damped: bool = False) -> None:
        """Average the fields and sum the fluxes, and assemble the coarse grid's own equations.

        Whatever depends on the fields is averaged too, and then stays frozen on the coarse grid.
        """
        problem, transfers = self.fine.problem, self._transfers
        self.coarse.tau = self.fine.tau
        self.coarse.multipliers[0] = self.fine.multipliers[0]
        if problem.varies or self.fine.tau:
            newer = problem.coarsened(transfers[problem.grid], transfers[problem.whole])
            self.coarse.problem.take_numbers(newer)
            self.coarse.follow_problem()
        elif problem.velocity.eddy is not None:
            for own, theirs in zip(
                problem.quantities, self.coarse.problem.quantities, strict=False
            ):
                theirs.eddy = own.coarse_eddy(transfers[problem.grid])
            self.coarse.follow_problem()
        for fine, coarse in zip(self.fine.unknowns, self.coarse.unknowns, strict=True):
            transfers[fine.grid].cell_mean(fine.values, coarse.values)
        transfers[problem.grid].face_sum(self.fine.flux, self.coarse.flux)
        if self.fine.stirring is not None:
            self.coarse.stirring = np.empty(self.coarse.grid.cells)
            transfers[problem.grid].cell_mean(self.fine.stirring, self.coarse.stirring)
        self.coarse.momentum.drag = self.coarse.stirring if damped else None
        for equation in self.coarse.equations:
            equation.forcing = None
        self.coarse.assemble()
        for field, before in zip(self.coarse.unknowns, self._before, strict=True):
            before[...] = field.values

    def restrict(self) -> None:
        """Also force the coarse equations, so that their residuals are the sums of the fine ones.

        A converged fine flow therefore gets no correction at all. A turbulent one's correction
        meets a drag, without which a coarse grid that cannot resolve its layers overshoots.
        """
        self.restrict_state(damped=True)
        equations = self.fine.equations, self.coarse.equations, self._forcing
        for fine, coarse, forcing in zip(*equations, strict=True):
            transfer = self._transfers[fine.grid]
            add_up = transfer.face_sum if fine is self.fine.continuity else transfer.cell_sum
            forcing[...] = coarse.residual
            add_up(fine.residual, coarse.residual)
            coarse.forcing = np.subtract(coarse.residual, forcing, out=forcing)

    def correct(self) -> None:
        """Add to the fine flow, by linear interpolation, what the coarse one has changed by."""
        fine = self.fine
        self.coarse.refresh()
        changes = [e.correction if isinstance(e, Continuity) else e.change for e in fine.equations]
        stores = self._before, self._slopes, changes
        for own, coarse, change, slope, fine_change in zip(
            fine.unknowns, self.coarse.unknowns, *stores, strict=True
        ):
            np.subtract(coarse.values, change, out=change)
            (coarse.fit or least_squares(coarse.grid))(change, None, slope)
            self._transfers[own.grid].prolong(change, slope, fine_change)
            own.owned[...] += fine_change[: fine.grid.cells]
        if fine.problem.moving:
            fine.multipliers[0] = self.coarse.multipliers[0]
            fine.grid.halo.exchange(fine.momentum.change)
            fine.continuity.predict(fine.momentum.change, 0.0)


def coarsenings(flow: Flow) -> list[Coarsening]:
    """Coarsen while that pays, if need be down to one cell a rank."""
    found: list[Coarsening] = []
    while flow.grid.total_cells >= 2 * FEWEST_CELLS:
        problem = flow.problem
        walls = np.flatnonzero(problem.velocity.conditions.kind == FIXED)
        parent = agglomerate(flow.grid, walls, problem.barriers())
        if not FEWEST_CELLS <= world.total(parent.max() + 1) <= 0.7 * flow.grid.total_cells:
            break
        transfer = coarsen(flow.grid, parent)
        found.append(
            Coarsening(
                flow, transfer, coarsen(problem.whole, parent) if problem.walled else transfer
            )
        )
        flow = found[-1].coarse
    return found
