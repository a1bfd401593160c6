"""Starting from potential flow."""

import numpy as np

from parfv.arrays import lengths
from parfv.linear import krylov
from parfv.linear.krylov import Krylov, Options
from parfv.parallel import world
from parfv.physics.flow import Flow
from parfv.physics.scales import bulk_speed

_PASSES = 2  # the second makes up for most of what non-orthogonal faces leave
_SOLVER = f"{krylov.SYMMETRIC} -ksp_rtol 1e-3"
_FASTEST = 2.0  # of the flow's speed. At a sharp edge potential flow has no bound


def project_start(flow: Flow) -> None:
    """Take from the velocity the gradient that keeps it from conserving mass.

    That makes no vorticity, as a first step of a local length would: its vortices can stall a wing.
    """
    continuity = flow.continuity
    if not (flow.problem.moving and world.anywhere(continuity.net_outflow().any())):
        return
    continuity.response[...] = 1
    continuity.assemble_correction()
    continuity.matrix.pin(flow.pinned)
    solver = Krylov(continuity.matrix, _SOLVER, Options(), constant=True)
    for _ in range(_PASSES):
        np.negative(continuity.net_outflow(), out=continuity.imbalance[: flow.grid.cells])
        solver.solve(continuity.imbalance, continuity.correction)
        continuity.correct(0.0)
    U, limit = flow.velocity.owned, _FASTEST * bulk_speed(flow.problem, flow.velocity)
    U /= np.maximum(lengths(U) / limit, 1)[:, None]
