"""Splitting a face's area vector for diffusion: S = a·d + T.

The part along the line of centres d is implicit, and T is a deferred correction. Each function
gives the conductance a of the faces between cells.
"""

from collections.abc import Callable

import numpy as np

from parfv.arrays import Floats, lengths
from parfv.fv.gradients import between
from parfv.kernels import dot, kernel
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


def interpolated(grid: Grid, values: Floats) -> Floats:
    """Linearly, to each face."""
    at_faces = np.empty(grid.faces)
    _interpolate(grid, values, at_faces)
    return at_faces


@kernel
def _interpolate(grid: Grid, values: Floats, at_faces: Floats) -> None:
    for f in range(len(at_faces)):
        at_faces[f] = between(grid, f, values) if f < grid.interior else values[grid.neighbour[f]]
