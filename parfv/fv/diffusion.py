"""Splitting a face's area vector for diffusion: S = a·d + T.

The part along the line of centres d is implicit, and T is a deferred correction. Each function
gives the conductance a of the faces between cells.
"""

from collections.abc import Callable

import numpy as np

from parfv.arrays import Floats, entries, lengths
from parfv.fv.gradients import between
from parfv.kernels import at, dot, kernel, loop
from parfv.parallel.grid import Grid


def over_relaxed(grid: Grid) -> Floats:
    """T lies in the face: a = |S|² / S·d. It grows with the angle, which keeps it stable."""
    return grid.conductance


def orthogonal(grid: Grid) -> Floats:
    """a·d is as long as S: a = |S| / |d|."""
    return lengths(grid.area) / lengths(grid.centre[grid.neighbour] - grid.centre[grid.owner])


def minimum(grid: Grid) -> Floats:
    """T is as short as it can be: a = S·d / |d|²."""
    return orthogonal(grid) ** 2 / grid.conductance


NON_ORTHOGONAL: dict[str, Callable[[Grid], Floats]] = {
    "over-relaxed": over_relaxed,
    "orthogonal": orthogonal,
    "minimum": minimum,
}


def face_diffusivity(grid: Grid, values: Floats | float) -> Floats | float:
    """The harmonic mean on each face, which keeps the flux continuous across it."""
    if isinstance(values, float):
        return values
    at_faces = np.empty(grid.faces)
    _harmonic(grid, values, at_faces)
    return at_faces


def harmonic_mean(grid: Grid, near: Floats, far: Floats) -> Floats:
    """On each face, from a value on its owner's side and one on its neighbour's."""
    _harmonic_of_sides(grid, near, far, at_faces := np.empty(grid.faces))
    return at_faces


def _in_series(grid: Grid, f: int, near: float, far: float) -> float:
    """Each side resists by its depth along the normal."""
    P, N, w = grid.owner[f], grid.neighbour[f], 0.5
    if f < grid.interior:
        depth = abs(dot(grid.face_centre[f] - grid.centre[P], grid.area[f]))
        w = depth / (depth + abs(dot(grid.centre[N] - grid.face_centre[f], grid.area[f])))
    return 1 / (w / near + (1 - w) / far)


@kernel
def _harmonic(grid: Grid, values: Floats, at_faces: Floats) -> None:
    for f in range(len(at_faces)):
        at_faces[f] = _in_series(grid, f, values[grid.owner[f]], values[grid.neighbour[f]])


@kernel
def _harmonic_of_sides(grid: Grid, near: Floats, far: Floats, at_faces: Floats) -> None:
    for f in range(len(at_faces)):
        at_faces[f] = _in_series(grid, f, near[f], far[f])


def interpolated(
    grid: Grid,
    values: Floats,
    share: Floats | None = None,
    base: Floats | float = 0.0,
    out: Floats | None = None,
) -> Floats:
    """Linearly, to each face. With a `share` and a `base` there, it is base + share × that."""
    at_faces, factor = np.empty(grid.faces) if out is None else out, 1.0 if share is None else share
    _interpolate(grid.interior, grid, values, factor, base, at_faces)
    outer = slice(grid.interior, None)
    on_boundary = values[grid.first_boundary : grid.slots]
    at_faces[outer] = entries(base, outer) + entries(factor, outer) * on_boundary
    return at_faces


@loop
def _interpolate(
    f: int, grid: Grid, values: Floats, share: Floats | float, base: Floats | float, out: Floats
) -> None:
    out[f] = at(base, f) + at(share, f) * between(grid, f, values)
