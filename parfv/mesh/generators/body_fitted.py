"""Body-fitted grids, by Winslow's method."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from parfv.arrays import Floats, dot_rows, lengths
from parfv.errors import InputError, place
from parfv.expression import Vector
from parfv.mesh.box import Box
from parfv.mesh.elements import Elements
from parfv.mesh.generators.curves import Curve, along_curve, traced
from parfv.mesh.mending import merged_nodes


@dataclass
class BodyFitted:
    """A 2D grid between four curves, whose smooth lines keep the spacing along those curves."""

    cells: list[int]  # It has this many cells along ξ and along η.
    # [m] This side runs from ymin to ymax. It is [x(t), y(t)] for t from 0 to 1, or a list of
    # points.
    xmin: Curve
    xmax: Curve  # [m] This side lies opposite xmin, and runs the same way.
    ymin: Curve  # [m] This side runs from xmin to xmax.
    ymax: Curve  # [m] This side lies opposite ymin, and runs the same way.

    def __post_init__(self) -> None:
        if len(self.cells) != 2 or min(self.cells) < 2 or np.prod(self.cells, dtype=float) > 4e6:
            raise InputError(
                "cells must be two counts, of 2 or more, and at most 4 million in all."
            )

    def elements(self) -> Elements:
        mesh, sides = Box([1, 1], self.cells).elements(), []
        for name, count in zip(mesh.groups, np.repeat(self.cells[::-1], 2), strict=True):
            points, reach = traced(curve := getattr(self, name), name)
            measure = (
                np.linspace(0, 1, len(reach)) if isinstance(curve, Vector) else reach / reach[-1]
            )
            sides.append(along_curve(points, measure, np.linspace(0, 1, count + 1)))
        west, east, south, north = sides
        corners = np.array([west[0], west[-1], east[0], east[-1]])
        gaps = lengths(corners - [south[0], north[0], south[-1], north[-1]])
        if gaps.max() > 1e-6 * np.ptp(np.concatenate(sides), axis=0).max():
            raise InputError(
                f"the curves do not meet at {place(corners[gaps.argmax()])}. xmin and xmax must "
                "run from ymin to ymax, and those from xmin to xmax."
            )
        s, t = (column.reshape(len(west), -1, 1) for column in mesh.points.T)
        grid = (1 - s) * west[:, None] + s * east[:, None]
        grid += (1 - t) * (south - grid[0]) + t * (north - grid[-1])
        mesh.points = _winslow(grid).reshape(-1, 2)
        return merged_nodes(mesh)  # two sides that coincide close into a ring


def _grading(grid: Floats) -> Floats:
    """−s_ξξ / s_ξ, for the length s along the first and last rows, and linear between them.

    Less what the bend of the lines across them brings about by itself, as around a body.
    """
    steps = np.linalg.norm(np.diff(grid[[0, -1]], axis=1), axis=2) + 1e-300
    rates = -2 * np.diff(steps) / (steps[:, 1:] + steps[:, :-1])
    for side, (rate, step) in enumerate(zip(rates, steps, strict=True)):
        rows, t = grid[::-1][:3] if side else grid[:3], (step.cumsum() / step.sum())[:-1, None]
        a, b, c = (1 - t) * rows[:, None, 0] + t * rows[:, None, -1]
        bend = (a - 2 * b + c) / (lengths(c - a)[:, None] / 2 + 1e-150) ** 2
        given = rate - dot_rows(bend, rows[0, 2:] - rows[0, :-2]) / 2
        rate[...] = given.clip(np.minimum(rate, 0), np.maximum(rate, 0))
    first, last = np.pad(rates, ((0, 0), (1, 1)))
    return first + np.linspace(0, 1, len(grid))[:, None] * (last - first)


def _winslow(grid: Floats) -> Floats:
    """Solve α (x_ξξ + φ x_ξ) − 2β x_ξη + γ (x_ηη + ψ x_η) = 0, with α, β and γ lagging.

    φ and ψ are Thomas and Middlecoff's (1980), which carry the grading of the sides inwards.
    """
    from scipy import sparse
    from scipy.sparse.linalg import spsolve

    def along(axis: int, weights: list[float]) -> Any:
        (m, n), same = grid.shape[:2], [0.0, 1.0, 0.0]
        parts = (weights if axis == 1 else same, m), (weights if axis == 0 else same, n)
        return sparse.kron(*(sparse.diags(w, [-1, 0, 1], (k, k)) for w, k in parts))

    d_xi, d_eta, dd_xi, dd_eta = (
        along(a, w) for w in ([-0.5, 0, 0.5], [1.0, -2, 1]) for a in (0, 1)
    )
    x, inner = grid.reshape(-1, 2), np.pad(np.ones(np.subtract(grid.shape[:2], 2), bool), 1).ravel()
    phi, psi = _grading(grid), _grading(grid.swapaxes(0, 1)).T
    dd_xi, dd_eta = (
        dd_xi + sparse.diags(phi.ravel()) @ d_xi,
        dd_eta + sparse.diags(psi.ravel()) @ d_eta,
    )
    for _ in range(100):
        a, b = d_xi @ x, d_eta @ x
        alpha, beta, gamma = (
            sparse.diags((u * v).sum(axis=1)) for u, v in ((b, b), (a, b), (a, a))
        )
        system = (alpha @ dd_xi - 2 * beta @ d_xi @ d_eta + gamma @ dd_eta).tocsr()[inner]
        change = spsolve(system[:, inner].tocsc(), -(system @ x)).reshape(-1, 2)
        x[inner] += change
        if abs(change).max() < 1e-6 * np.ptp(x):
            break
    return x
