"""Synthetic eddies (Jarrin and others, 2006), in a form that conserves mass (Poletto's, 2013).

Each cube of a lattice holds one vortex, u = ∇(1 − r²)³ × ε. A hash of the cube's numbers gives its
place and the signs in ε, so the field is a function of position alone: it needs no memory, and is
the same on any rank.
"""

import math

import numpy as np

from parfv.arrays import Floats, in_3d
from parfv.kernels import cross, dot, kernel

# By dimension: the variance of a component, and the integral length over the vortices' radius.
_VARIANCE = {2: 3 * math.pi / 5, 3: 96 * math.pi * 128 / 15015}
_LENGTH = {2: 0.6175, 3: 0.5959}
_MASK = 2**32 - 1


def synthetic_eddies(points: Floats, length: float) -> Floats:
    """Velocities whose components have the mean 0, the variance 1 and this integral length."""
    dim, velocity = points.shape[1], np.zeros((len(points), 3))
    scaled = np.ascontiguousarray(in_3d(points * (_LENGTH[dim] / length)))
    _vortices(scaled, dim - 2, np.eye(3), velocity)
    return velocity[:, :dim] / math.sqrt(_VARIANCE[dim])


def _mixed(seed: int, number: int) -> int:
    bits = (seed + number + 0x3C6EF372) & _MASK
    for _ in range(3):
        bits = ((bits ^ (bits >> 16)) * 0x45D9F3B) & _MASK
    return bits ^ (bits >> 16)


@kernel
def _vortices(points: Floats, deep: int, axes: Floats, velocity: Floats) -> None:
    """In 2D `deep` is 0, and the vortices turn about z."""
    for n in range(len(points)):
        p = points[n]
        for i in range(math.floor(p[0]) - 1, math.floor(p[0]) + 2):
            for j in range(math.floor(p[1]) - 1, math.floor(p[1]) + 2):
                for k in range(math.floor(p[2]) - deep, math.floor(p[2]) + deep + 1):
                    bits = _mixed(_mixed(_mixed(0, i), j), k)
                    r = p - (i + (bits & 511) / 512) * axes[0]
                    r -= (j + (bits >> 9 & 511) / 512) * axes[1]
                    r -= deep * (k + (bits >> 18 & 511) / 512) * axes[2]
                    signs = (2 * (bits >> 27 & 1) - 1) * deep * axes[0]
                    signs += (2 * (bits >> 28 & 1) - 1) * deep * axes[1]
                    signs += (2 * (bits >> 29 & 1) - 1) * axes[2]
                    velocity[n] -= 6 * max(1 - dot(r, r), 0.0) ** 2 * cross(r, signs)
