"""For a closure whose field is linear near a wall, where neither ν_t nor the velocity is."""

from collections.abc import Callable

import numpy as np

from parfv.arrays import Floats, Value
from parfv.fv.gradients import between
from parfv.kernels import at, kernel, outer
from parfv.parallel.grid import Grid
from parfv.physics.fields import Fields
from parfv.physics.turbulence.closure import Closure

Law = Callable[[Value, Value], Value]  # ν_t, from the field and ν


def integrate_viscosity(flow: Fields, closure: Closure, law: Law) -> None:
    """Make each face resist as ∫ dy / (ν + ν_t) does."""
    share, nu = np.ones(flow.grid.faces), np.ascontiguousarray(closure.nu)
    _face_shares(flow.grid, law, closure.values[0], nu, closure.nu_t, share)
    for quantity in flow.problem.quantities.values():
        quantity.eddy_share = None if quantity.frozen else share


def gradient_by_stress(flow: Fields, closure: Closure) -> Floats:
    """In the first two layers ∇U is taken as stress over μ, since the stress is smooth there.

    Differences of the velocity alone would make friction a fifth too high at y⁺ of 5 to 15.
    """
    U, density = flow.velocity, flow.density_in(slice(len(closure.nu)))
    viscosity = density * (closure.nu + closure.nu_t)
    on_faces, gradient = flow.problem.face_diffusivity(flow.problem.velocity), U.gradient.copy()
    _by_stress(flow.grid.flat, closure.walls.two_layers, on_faces, viscosity, U.values, gradient)
    return gradient


@kernel
def _face_shares(
    grid: Grid, law: Law, phi: Floats, nu: Floats, nu_t: Floats, share: Floats
) -> None:
    """By Simpson's rule between the two centres, over the ν_t that interpolation gives."""
    for f in range(grid.interior):
        P, N = grid.owner[f], grid.neighbour[f]
        own = (nu[P] + nu[N]) / 2
        middle = law((phi[P] + phi[N]) / 2, own)
        resistance = (1 / (own + nu_t[P]) + 4 / (own + middle) + 1 / (own + nu_t[N])) / 6
        share[f] = (1 / resistance - own) / (between(grid, f, nu_t) + 1e-9 * own)


@kernel
def _by_stress(
    grid: Grid, chosen: Floats, face_mu: Floats | float, mu: Floats, U: Floats, gradient: Floats
) -> None:
    """Add Σ (μ_f / μ_P − 1) (U_f − U_P) S / V, which fades as a mesh is refined."""
    for f in range(len(grid.owner)):
        P, N, w = grid.owner[f], grid.neighbour[f], grid.weight[f]
        for cell, share in ((P, w), (N, 1 - w)):
            if cell < grid.cells and chosen[cell] > 0:
                excess = share * (at(face_mu, f) / mu[cell] - 1) / grid.volume[cell]
                gradient[cell] += outer(grid.area[f], excess * (U[N] - U[P]))
