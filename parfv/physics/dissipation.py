"""The kinetic energy that viscosity takes from a flow, as the momentum equation counts it."""

import numpy as np

from parfv.arrays import Floats, dot_rows
from parfv.fv.field import Field
from parfv.fv.transport import whole_normal_gradient
from parfv.kernels import at, kernel
from parfv.parallel.grid import Grid
from parfv.physics.flow import Flow


def dissipation(flow: Flow) -> tuple[float, float]:
    """By the fluid's own viscosity and by the eddies', in this rank's cells. U must be fresh."""
    grid, U, given, momentum = flow.grid, flow.velocity, flow.problem.velocity, flow.momentum
    slip = U.on_boundary - U.values[grid.owner[grid.interior :]]
    at_boundary = dot_rows(momentum.boundary_diffusion(), slip)
    by_viscosity = []
    for eddies in (False, True):
        on_faces = flow.problem.face_diffusivity(given, eddies)
        mu = given.diffusivity + (given.eddy if eddies and given.eddy is not None else 0.0)
        force = np.zeros_like(momentum.residual)
        _diffusion(grid, momentum.split, U, on_faces, force)
        if isinstance(mu, np.ndarray):
            momentum.add_transposed_stress(mu, on_faces, force)
        share = np.broadcast_to(on_faces / U.diffusivity, grid.faces)[grid.interior :]
        by_viscosity.append(share @ at_boundary - float(np.vdot(force[: grid.cells], U.owned)))
    return by_viscosity[0], by_viscosity[1] - by_viscosity[0]


@kernel
def _diffusion(grid: Grid, split: Floats, U: Field, mu: Floats | float, force: Floats) -> None:
    for f in range(grid.interior):
        traction = at(mu, f) * whole_normal_gradient(grid, f, split[f], U)
        force[grid.owner[f]] += traction
        force[grid.neighbour[f]] -= traction
