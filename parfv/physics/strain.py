"""The sizes of the velocity gradient's two parts, in owned and halo cells."""

import math

import numpy as np

from parfv.arrays import Floats, in_3d
from parfv.fv.gradients import between
from parfv.kernels import dot, kernel, outer, zero
from parfv.parallel.grid import Grid
from parfv.physics.fields import SWIRL, Fields


def strain_rate(flow: Fields) -> Floats:
    """S = √(2 S_ij S_ij)."""
    return _strain_rate_of(whole_gradient(flow))


def cell_and_face_strain_rates(flow: Fields) -> tuple[Floats, Floats]:
    """On a face, the slope along the line of centres is the difference across the face."""
    grid, gradient = flow.grid, whole_gradient(flow)
    U, centre = flow.velocity.values, grid.centre
    if grid.curvature:
        U, centre = in_3d(U), in_3d(centre)
        if swirl := flow.fields.get(SWIRL):
            U[:, 2] = swirl.values * centre[:, grid.radial]
    on_faces = np.empty((grid.faces, *gradient.shape[1:]))
    _face_gradients(grid, centre, U, gradient, on_faces)
    return _strain_rate_of(gradient), _strain_rate_of(on_faces)


def _strain_rate_of(gradient: Floats) -> Floats:
    _magnitude(gradient, np.eye(gradient.shape[1]), 1.0, S := np.empty(len(gradient)))
    return S


def q_criterion(flow: Fields) -> Floats:
    """Q = (Ω² − S²) / 4, in the owned cells. It is positive within a vortex."""
    gradient = whole_gradient(flow)[: flow.grid.cells]
    return -np.einsum("cij,cji->c", gradient, gradient) / 2


def whole_gradient(flow: Fields) -> Floats:
    return velocity_gradient(flow) if flow.grid.curvature else flow.velocity.gradient


def velocity_gradient(flow: Fields, in_plane: Floats | None = None) -> Floats:
    """In three dimensions, with what the hoops of a revolved flow and its swirl add."""
    grid, U, radial = flow.grid, flow.velocity, flow.grid.radial
    gradient, r = np.zeros((grid.first_boundary, 3, 3)), grid.centre[: grid.first_boundary, radial]
    gradient[:, : grid.dim, : grid.dim] = U.gradient if in_plane is None else in_plane
    for hoop in range(grid.dim, grid.dim + grid.curvature):
        gradient[:, hoop, hoop] = U.values[: len(r), radial] / r
    if swirl := flow.fields.get(SWIRL):
        gradient[:, :2, 2] = r[:, None] * swirl.gradient
        gradient[:, radial, 2] += swirl.values[: len(r)]
        gradient[:, 2, radial] = -swirl.values[: len(r)]
    return gradient


def transposed(gradient: Floats, S: Floats) -> Floats:
    """∇Uᵀ's part of the stress on a face, less ∇·U. It has only derivatives along the face."""
    return np.einsum("bij,bj->bi", gradient, S) - np.einsum("bii,bj->bj", gradient, S)


def vorticity(gradient: Floats) -> Floats:
    """Ω = √(2 W_ij W_ij)."""
    _magnitude(gradient, np.eye(gradient.shape[1]), -1.0, size := np.empty(len(gradient)))
    return size


@kernel
def _face_gradients(
    grid: Grid, centre: Floats, U: Floats, gradient: Floats, on_faces: Floats
) -> None:
    for f in range(len(on_faces)):
        P, N = grid.owner[f], grid.neighbour[f]
        mean = between(grid, f, gradient) if f < grid.interior else gradient[P]
        d = centre[N] - centre[P]
        on_faces[f] = mean + outer(d / dot(d, d), U[N] - U[P] - dot(d, mean))


@kernel
def _magnitude(gradient: Floats, axes: Floats, sign: float, size: Floats) -> None:
    """Of ∇U + sign ∇Uᵀ, over √2."""
    identity = zero(gradient)
    for i in range(len(axes)):
        identity += outer(axes[i], axes[i])
    for P in range(len(size)):
        part, total = gradient[P] + sign * dot(gradient[P], identity), 0.0
        for i in range(len(part)):
            total += dot(part[i], part[i])
        size[P] = math.sqrt(total / 2)
