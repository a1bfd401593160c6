"""Laplace's equation for a potential, which makes fluxes conserve mass or balances a force."""

import numpy as np

from parfv.arrays import Floats
from parfv.fv.gradients import face_jumps
from parfv.linear.laplacian import Solve
from parfv.parallel import world
from parfv.physics.continuity import Continuity
from parfv.physics.flow import Flow
from parfv.physics.norms import ROUND_OFF
from parfv.solvers.controls import Precision
from parfv.solvers.progress import iterate_to_round_off

PROJECTIONS = 2  # The second makes up for most of what non-orthogonal faces leave.


def balance_force(flow: Flow, continuity: Continuity, solve: Solve) -> None:
    """The pressure whose difference across each face comes nearest to the body force's work."""
    p, flux = flow.pressure, flow.flux.copy()

    def one_pass() -> float:
        flow.refresh()
        face_jumps(flow.grid, p.values, p.slope, p.jumps, flow.flux)
        if continuity.steps is not None:
            flow.flux -= continuity.steps
        flow.flux *= -continuity.coefficient
        remove_imbalance(continuity, solve)
        flow.flux[...] = flux
        p.owned[...] += (change := continuity.correction[: flow.grid.cells])
        return beyond_round_off(change, p.owned)

    iterate_to_round_off(one_pass)


def hydrostatic_pressure(flow: Flow) -> Floats:
    """The part of the pressure that balances the body force. The flow is left unassembled."""
    state = flow.state.copy()
    balance_force(flow, flow.continuity, laplace_solver(flow))
    pressure, flow.state[...] = flow.pressure.owned.copy(), state
    return pressure


def conserve_mass(flow: Flow) -> None:
    """Take from the fluxes alone the little that a flow which has not converged is out by."""
    solve = laplace_solver(flow)
    for _ in range(PROJECTIONS):
        remove_imbalance(flow.continuity, solve)
        flow.grid.halo.exchange(flow.continuity.correction)
        flow.continuity.correct_fluxes()


def laplace_solver(flow: Flow, tolerance: float = Precision.negligible) -> Solve:
    return flow.continuity.laplace_solver(flow.pinned, tolerance)


def remove_imbalance(continuity: Continuity, solve: Solve) -> None:
    np.negative(continuity.net_outflow(), out=continuity.imbalance[: continuity.grid.cells])
    solve(continuity.imbalance, continuity.correction)


def beyond_round_off(change: Floats, values: Floats) -> float:
    """The greatest change, less the round-off of the values."""
    moved, size = world.largest([abs(change).max(), abs(values).max()])
    return float(moved - ROUND_OFF * size)
