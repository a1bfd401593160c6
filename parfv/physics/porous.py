"""A porous zone, which resists by Darcy's and Forchheimer's laws: f = −(μ d + ½ ρ |U| f) U."""

from dataclasses import dataclass

import numpy as np

from parfv.arrays import Floats, Mask, dot_rows, lengths
from parfv.errors import InputError
from parfv.parallel.domain import Domain
from parfv.parallel.grid import Grid
from parfv.physics.fields import Fields
from parfv.physics.model import Model, Terms, Zone


@dataclass
class Porous(Zone):
    darcy: float | list[float] = 0.0  # d, in 1/m²: one number, or one for each axis
    forchheimer: float | list[float] = 0.0  # f, in 1/m, likewise
    axes: list[list[float]] | None = None  # their directions. The last may be left out

    def model(self, domain: Domain, grid: Grid, inside: Mask) -> Model:
        def in_plane(key: str, given: list[float]) -> Floats:
            if len(given) not in (grid.dim, 3):
                raise InputError(f"{key} has {len(given)} numbers. Give {grid.dim}.")
            return np.array(
                given if len(given) == grid.dim else np.delete(given, domain.flat_axis)[: grid.dim]
            )

        axes = np.array([in_plane("axes", axis) for axis in self.axes or ()] or np.eye(grid.dim))
        axes = axes[axes.any(axis=1)] if len(axes) == 3 else axes
        turn, sizes = np.linalg.qr(axes.T, "complete")
        if len(axes) > grid.dim or not (abs(sizes.diagonal()) > 1e-6 * lengths(axes)).all():
            raise InputError("axes must point in different directions. Correct them.")
        tensors = []
        for key, given in (("darcy", self.darcy), ("forchheimer", self.forchheimer)):
            along = in_plane(key, given) if isinstance(given, list) else np.full(grid.dim, given)
            if along.min() < 0:
                raise InputError(f"{key} cannot be negative. Give the resistance itself.")
            if self.axes and len(axes) < grid.dim - 1 and np.ptp(along[len(axes) :]):
                raise InputError(f"{key} differs along axes that are not given. Add a second.")
            tensors.append(turn * along @ turn.T)
        return Resistance(grid, inside, *tensors)


class Resistance(Model):
    def __init__(self, grid: Grid, inside: Mask, darcy: Floats, forchheimer: Floats) -> None:
        self._cells, self._d, self._f = np.flatnonzero(inside), darcy, forchheimer
        self._greatest = [np.linalg.norm(tensor, 2) for tensor in (darcy, forchheimer)]
        self.barriers = np.zeros(grid.faces, bool)
        P, N = grid.owner[: grid.interior], grid.neighbour[: grid.interior]
        self.barriers[: grid.interior] = inside[P] != inside[N]

    def _force(self, flow: Fields) -> tuple[Floats, Floats]:
        """In owned and halo cells, and its greatest slope by the velocity."""
        grid, U = flow.grid, flow.velocity.values[self._cells]
        mu = np.broadcast_to(flow.problem.velocity.diffusivity, grid.slots)[self._cells]
        inertial = flow.density * lengths(U)
        force, slope = np.zeros((grid.first_boundary, grid.dim)), np.zeros(grid.first_boundary)
        force[self._cells] = -mu[:, None] * (U @ self._d) - inertial[:, None] / 2 * (U @ self._f)
        slope[self._cells] = mu * self._greatest[0] + inertial * self._greatest[1]
        return force, slope

    def terms(self, flow: Fields, name: str) -> Terms | None:
        if name != "U":
            return None
        force, slope = self._force(flow)
        return Terms(force + slope[:, None] * flow.velocity.values[: len(slope)], slope)

    def update(self, flow: Fields) -> None:
        """The pressure has a kink at the zone's faces, which interpolation would round off."""
        if flow.problem.staggered:
            return
        grid, gradient, force = flow.grid.flat, flow.pressure.gradient, self._force(flow)[0]
        f = np.flatnonzero(np.asarray(self.barriers))
        P, N, S, w = grid.owner[f], grid.neighbour[f], grid.area[f], grid.weight[f]
        lacking = w * (1 - w) * dot_rows(S, force[P] - force[N]) / grid.conductance[f]
        for cells, sign in ((P, 1), (N, -1)):
            np.add.at(gradient, cells, (sign * lacking / grid.volume[cells])[:, None] * S)
        grid.halo.exchange(gradient)
