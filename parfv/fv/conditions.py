"""Boundary conditions of one field, as data on the boundary faces."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from parfv.arrays import Floats, Ints, Mask, Value, lengths
from parfv.kernels import Record, at, dot, kernel, norm
from parfv.parallel import world
from parfv.parallel.grid import Grid

FIXED = 0  # φ = value
FLUX = 1  # Γ ∂φ/∂n = value − transfer·φ
SLIP = 2  # no normal component, and no normal gradient of the others
EXTRAPOLATED = 3  # no condition: φ is continued linearly from inside
OUTLET = 4  # no normal gradient; fluid that flows back in carries `value`
OPENING = 5  # no normal gradient; fluid that flows in carries only the normal component

NormalPart = Callable[[Value, Value], Value]


@dataclass(frozen=True, eq=False)
class Conditions(Record):
    kind: Ints
    value: Floats
    transfer: Floats

    @classmethod
    def all(cls, kind: int, grid: Grid, shape: tuple[int, ...] = ()) -> "Conditions":
        count = grid.faces - grid.interior
        return cls(np.full(count, kind, np.uint8), np.zeros((count, *shape)), np.zeros(count))

    @property
    def normal_part(self) -> NormalPart:
        return _along if self.value.ndim > 1 else _nothing

    def evaluate(
        self, grid: Grid, diffusivity: Floats | float, slope: Floats | None, values: Floats
    ) -> None:
        """Fill the boundary slots of `values`, but for the part that `offsets` accounts for."""
        _evaluate(grid, self, self.normal_part, diffusivity, slope, values)

    def typical_value(self) -> float:
        """The mean of the values that the boundaries hold a scalar to, or draw it towards."""
        drawn = self.transfer > 0
        targets = np.append(self.value[self.kind != FLUX], self.value[drawn] / self.transfer[drawn])
        total, count = world.total([np.nansum(targets), np.isfinite(targets).sum()])
        return float(total / max(count, 1))

    def uniform(self, grid: Grid) -> Mask:
        """The faces whose value is fixed, and the same all over their zone."""
        zones = round(world.largest(grid.zone.max(initial=0))) + 1
        bounds = np.full((zones, 2, *self.value.shape[1:]), -np.inf)
        np.maximum.at(bounds, grid.zone, np.stack([self.value, -self.value], axis=1))
        bounds = world.largest(bounds).reshape(zones, 2, -1)
        flat = bounds.sum(axis=1).max(axis=1) <= 1e-12 * abs(bounds).max(axis=(1, 2))
        return (self.kind == FIXED) & flat[grid.zone]

    def offsets(self, grid: Grid, diffusivity: Floats | float) -> Floats:
        """The vector e of each face, for which the value at its centroid lacks e·∇φ.

        A condition on the normal gradient gives φ at the foot of the normal from the cell's
        centre, so e runs along the face from there.
        """
        outer = slice(grid.interior, None)
        d = grid.face_centre[outer] - grid.centre[grid.owner[outer]]
        along_face = d - grid.area[outer] / grid.conductance[outer, None]
        inner = (diffusivity * grid.conductance)[outer] / grid.boundary_size
        drawn = self.transfer > 0
        along_face[drawn] *= (inner / (inner + self.transfer))[drawn, None]
        along_face[(self.kind == FIXED) | (not grid.skewed)] = 0
        along_face[lengths(along_face) < 1e-12 * lengths(d)] = 0
        offsets = np.where((self.kind == EXTRAPOLATED)[:, None], d, along_face)
        if not (grid.skewed and grid.plain.any()):
            return offsets
        dropped = np.where(self.kind == FLUX, _beyond_cell(grid.flat, offsets), 1)
        return offsets * (1 - dropped * grid.plain[grid.owner[outer]])[:, None]


def _beyond_cell(grid: Grid, offsets: Floats) -> Floats:
    """From 0 for an offset within its cell's extent along it, to 1 for one of twice that."""
    beside, moments = grid.owner[grid.interior :], np.zeros((grid.slots, grid.dim, grid.dim))
    for cells in (grid.owner, grid.neighbour):
        f = np.flatnonzero(np.isin(cells, beside))
        np.add.at(moments, cells[f], grid.area[f, :, None] * grid.area[f, None])
    swept = np.sqrt(np.einsum("bi,bij,bj->b", offsets, moments[beside], offsets) / 2)
    return (swept / grid.volume[beside] - 1).clip(0, 1)


def _along(S: Value, vector: Value) -> Value:
    return dot(S, vector) / dot(S, S) * S


def _nothing(S: Value, number: Value) -> Value:
    return 0.0


@kernel
def _evaluate(
    grid: Grid,
    conditions: Conditions,
    normal_part: NormalPart,
    diffusivity: Floats | float,
    slope: Floats | None,
    values: Floats,
) -> None:
    for b in range(len(conditions.kind)):
        f, kind = grid.interior + b, conditions.kind[b]
        P, S = grid.owner[f], grid.area[f]
        value = values[P]
        if slope is not None:
            value += dot(grid.face_centre[f] - grid.centre[P], slope[P])
        if kind == FIXED:
            value = conditions.value[b]
        elif kind == SLIP:
            value -= normal_part(S, value)
        elif kind == FLUX and norm(conditions.value[b]) + conditions.transfer[b] != 0:
            inner = at(diffusivity, f) * grid.conductance[f] / norm(S)
            value = (inner * value + conditions.value[b]) / (inner + conditions.transfer[b])
        values[grid.first_boundary + b] = value
