"""Starting from potential flow, a hydrostatic pressure, or layers at rest."""

from collections.abc import Callable

import numpy as np

from parfv.arrays import Floats, dot_rows, lengths
from parfv.fv.gradients import face_jumps
from parfv.linear import krylov
from parfv.linear.anderson import Anderson
from parfv.linear.krylov import Krylov, Options
from parfv.parallel import world
from parfv.physics.continuity import Continuity
from parfv.physics.equation import Equation
from parfv.physics.flow import Flow
from parfv.physics.scales import bulk_speed, given_speed

Solve = Callable[[Floats, Floats], None]
_PASSES = 2  # the second makes up for most of what non-orthogonal faces leave
_TOLERANCE = 1e-3  # of each solve
_FASTEST = 2.0  # of the flow's speed. At a sharp edge potential flow has no bound
_POISEUILLE = 12.0  # times μ U over the square of its width, is the pressure gradient in a channel
_FROM_ABOVE = 0.2  # of the heating's moment about mid-height. Below it no layers are looked for
_LEVEL = 0.99  # the mean cosine between ∇T and straight up, from which a fluid counts as layered
_HYDROSTATIC_PASSES = 8  # at most. Each gains two or three digits
_CONDUCTION_PASSES, _DEPTH = 200, 10  # at most, and how many of them Anderson's method mixes


def project_start(flow: Flow) -> None:
    """Take from the velocity the gradient that keeps it from conserving mass.

    That makes no vorticity, as a first step of a local length would: its vortices can stall a wing.
    """
    continuity = flow.continuity
    if not (flow.problem.moving and world.anywhere(continuity.net_outflow().any())):
        return
    solve = _laplace_solver(flow)
    for _ in range(_PASSES):
        _remove_imbalance(continuity, solve)
        continuity.correct(0.0)
    U, limit = flow.velocity.owned, _FASTEST * bulk_speed(flow)
    U /= np.maximum(lengths(U) / limit, 1)[:, None]


def start_from_pressures(flow: Flow) -> None:
    """Give a fluid at rest the potential flow that its openings' pressures and fans would drive.

    It is as fast as Bernoulli's or Poiseuille's law allows, whichever is the slower.
    """
    problem, p, continuity = flow.problem, flow.pressure, flow.continuity
    if not problem.moving or world.anywhere(flow.velocity.owned.any()):
        return
    given = p.conditions.value[p.conditions.fixed]
    drop = world.largest([given.max(initial=-np.inf), -given.min(initial=np.inf)]).sum()
    speeds = [model.driven_speed(problem) for model in flow.models]
    if not (speed := max([float(np.sqrt(2 * max(drop, 0) / problem.density)), *speeds])):
        return
    balance_force(flow, continuity, solve := _laplace_solver(flow))
    flow.refresh()
    push, driving = -p.gradient, flow.grid.owner[continuity.open]
    if continuity.steps is not None:
        driving = np.append(driving, flow.grid.owner[continuity.steps != 0])
    steepest = world.largest(lengths(push[driving]).max(initial=0))
    viscous = _POISEUILLE * np.mean(problem.velocity.diffusivity) / problem.width**2
    resistance = max(steepest / speed, world.largest(viscous))
    flow.velocity.values[: len(push)] = push / (
        resistance + world.largest(np.max(flow.resistance()))
    )
    continuity.predict(flow.velocity.values[: len(push)], 0.0)
    if any(speeds):  # At that speed a fan gives far less than it did at rest.
        balance_force(flow, continuity, solve)


def start_in_layers(flow: Flow) -> bool:
    """If conduction alone would layer a fluid stably, give it those layers and their pressure.

    An iteration would stir it on the way there, and hardly come to rest again.
    """
    if not flow.feedback or given_speed(flow.problem):
        return False
    grid, kept, (name, lift) = flow.grid, flow.state.copy(), flow.feedback
    equation = flow.equation(name)
    own, T, volume = slice(grid.cells), equation.field, grid.volume[: grid.cells]
    flow.flux[...] = flow.velocity.values[...] = 0
    T.values[...] = world.total(volume @ T.owned) / grid.total_volume
    flow.assemble()
    up = world.total(volume @ lift[own])
    height = grid.centre[own] @ up - world.total(volume @ grid.centre[own]) @ up / grid.total_volume
    heating = equation.residual[own] * height
    if world.total(heating.sum()) > _FROM_ABOVE * world.total(abs(heating).sum()):
        _conduct(flow, equation)
        slope = T.gradient[own] * volume[:, None]
        products = dot_rows(lift[own], slope), lengths(lift[own]) * lengths(slope)
        if np.divide(*world.total(np.sum(products, axis=1))) > _LEVEL:
            balance_force(flow, flow.continuity, _laplace_solver(flow))
            return True
    flow.state[...] = kept
    return False


def _conduct(flow: Flow, equation: Equation) -> None:
    T, solver = (
        equation.field.owned,
        Krylov(equation.matrix, krylov.for_laplacian(flow.grid, _TOLERANCE), Options()),
    )
    anderson = Anderson(len(T), len(T), _DEPTH)
    for _ in range(_CONDUCTION_PASSES):
        equation.relax(1.0)
        solver.solve(equation.residual, equation.change)
        equation.apply_change()
        anderson.mix(T, change := equation.change[: len(T)])
        flow.refresh()
        flow.assemble_equation(equation)
        if _is_round_off(change, T):
            break


def balance_force(flow: Flow, continuity: Continuity, solve: Solve) -> None:
    """The pressure whose difference across each face comes nearest to the body force's work."""
    p, flux = flow.pressure, flow.flux.copy()
    for _ in range(_HYDROSTATIC_PASSES):
        flow.refresh()
        face_jumps(flow.grid, p.values, p.slope, p.jumps, flow.flux)
        if continuity.steps is not None:
            flow.flux -= continuity.steps
        flow.flux *= -continuity.coefficient
        _remove_imbalance(continuity, solve)
        flow.flux[...] = flux
        p.owned[...] += (change := continuity.correction[: flow.grid.cells])
        if _is_round_off(change, p.owned):
            break


def hydrostatic_pressure(flow: Flow) -> Floats:
    """The part of the pressure that balances the body force. The flow is left unassembled."""
    state = flow.state.copy()
    balance_force(flow, flow.continuity, _laplace_solver(flow))
    pressure, flow.state[...] = flow.pressure.owned.copy(), state
    return pressure


def conserve_mass(flow: Flow) -> None:
    """Take from the fluxes alone the little that a flow which has not converged is out by."""
    solve = _laplace_solver(flow)
    for _ in range(_PASSES):
        _remove_imbalance(flow.continuity, solve)
        flow.grid.halo.exchange(flow.continuity.correction)
        flow.continuity.correct_fluxes()


def _laplace_solver(flow: Flow) -> Solve:
    continuity = flow.continuity
    continuity.response[...] = 1
    continuity.assemble_correction()
    continuity.matrix.pin(flow.pinned)
    return Krylov(
        continuity.matrix, krylov.for_laplacian(flow.grid, _TOLERANCE), Options(), constant=True
    ).solve


def _remove_imbalance(continuity: Continuity, solve: Solve) -> None:
    np.negative(continuity.net_outflow(), out=continuity.imbalance[: continuity.grid.cells])
    solve(continuity.imbalance, continuity.correction)


def _is_round_off(change: Floats, values: Floats) -> bool:
    moved, size = world.largest([abs(change).max(), abs(values).max()])
    return not moved > 4 * np.finfo(float).eps * size
