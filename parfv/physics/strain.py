"""The sizes of the velocity gradient's two parts, in owned and halo cells."""

import math

import numpy as np

from parfv.arrays import Floats
from parfv.fv.field import Field
from parfv.kernels import dot, kernel, outer, zero


def strain_rate(U: Field) -> Floats:
    """S = √(2 S_ij S_ij)."""
    grid = U.grid
    _magnitude(U.gradient, np.eye(grid.dim), 1.0, S := np.empty(grid.first_boundary))
    if not grid.curvature:
        return S
    hoop = U.values[: len(S), grid.radial] / grid.centre[: len(S), grid.radial]
    return np.sqrt(S**2 + 2 * grid.curvature * hoop**2)


def vorticity(gradient: Floats) -> Floats:
    """Ω = √(2 W_ij W_ij)."""
    _magnitude(gradient, np.eye(gradient.shape[1]), -1.0, size := np.empty(len(gradient)))
    return size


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
