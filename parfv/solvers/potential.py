"""Laplace's equation for a potential, which makes fluxes conserve mass or balances a force."""

from collections.abc import Callable

import numpy as np

from parfv.arrays import Floats
from parfv.fv.gradients import face_jumps
from parfv.linear import krylov
from parfv.linear.krylov import Krylov, Options
from parfv.parallel import world
from parfv.physics.continuity import Continuity
from parfv.physics.flow import Flow

Solve = Callable[[Floats, Floats], None]
PROJECTIONS = 2  # The second makes up for most of what non-orthogonal faces leave.
SOLVE_TOLERANCE = 1e-3  # Each solve is repeated, so it need not be exact.
_HYDROSTATIC_PASSES = 8  # Each gains two or three digits, so these reach round-off.


def balance_force(flow: Flow, continuity: Continuity, solve: Solve) -> None:
    """The pressure whose difference across each face comes nearest to the body force's work."""
    p, flux = flow.pressure, flow.flux.copy()
    for _ in range(_HYDROSTATIC_PASSES):
        flow.refresh()
        face_jumps(flow.grid, p.values, p.slope, p.jumps, flow.flux)
        if continuity.steps is not None:
            flow.flux -= continuity.steps
        flow.flux *= -continuity.coefficient
        remove_imbalance(continuity, solve)
        flow.flux[...] = flux
        p.owned[...] += (change := continuity.correction[: flow.grid.cells])
        if is_round_off(change, p.owned):
            break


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


def laplace_solver(flow: Flow) -> Solve:
    continuity = flow.continuity
    continuity.response[...] = 1
    continuity.assemble_correction()
    continuity.matrix.pin(flow.pinned)
    method = krylov.for_laplacian(flow.grid, SOLVE_TOLERANCE)
    return Krylov(continuity.matrix, method, Options(), constant=True).solve


def remove_imbalance(continuity: Continuity, solve: Solve) -> None:
    np.negative(continuity.net_outflow(), out=continuity.imbalance[: continuity.grid.cells])
    solve(continuity.imbalance, continuity.correction)


def is_round_off(change: Floats, values: Floats) -> bool:
    moved, size = world.largest([abs(change).max(), abs(values).max()])
    return not moved > 4 * np.finfo(float).eps * size
