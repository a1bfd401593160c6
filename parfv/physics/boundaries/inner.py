"""Faces that fluid passes: a plain join, a fan and a porous sheet."""

import logging
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from parfv.arrays import Floats, Ints, Mask, dot_rows, lengths, sum_by
from parfv.errors import InputError
from parfv.expression import Expression
from parfv.fv.transfer import Transfer
from parfv.parallel import world
from parfv.parallel.domain import Domain
from parfv.parallel.grid import Grid
from parfv.physics.boundaries.base import Boundary
from parfv.physics.fields import Fields
from parfv.physics.model import DirectionalSink, Model, Terms
from parfv.physics.problem import Problem

# The rise in pressure, from the flow, the faces, and the speed through them.
Law = Callable[[Fields, Ints, Floats], Floats]
_NUDGE = 1e-6  # of the flow's speed, to find the slope of a law
_BISECTIONS = 30  # They find a fan's speed to nine digits, so it does not depend on the units.
# These are the sines of the angles below which a fan's direction grazes a face, and lies in it.
_GRAZING, _TANGENT = 0.1, 1e-6


@dataclass(kw_only=True)
class Interface(Boundary):
    """It joins two boundaries that lie on one surface, whether their faces match or not."""

    # This is the other side. Faces that have a cell on either side need none.
    partner: str | None = None

    def __post_init__(self) -> None:
        if self.where:
            raise InputError("faces between cells must be ones that the mesh names. Remove where.")

    def model(self, domain: Domain, grid: Grid, faces: Mask) -> Model | None:
        return None


@dataclass(kw_only=True)
class Fan(Interface):
    """It is an interface across which the pressure rises."""

    # [Pa] The pressure rises by this along the direction. It may use u, the speed through the face
    # that way.
    rise: Expression
    direction: list[float]  # The fan blows this way.

    def model(self, domain: Domain, grid: Grid, faces: Mask) -> Model:
        def law(flow: Fields, faces: Ints, u: Floats) -> Floats:
            return self.rise.unchecked(flow.grid.face_centre[faces], {"u": u, "t": flow.time})

        with world.together():
            self.rise(grid.face_centre[faces], {"u": 0.0, "t": 0.0})
        along = np.where(faces, grid.area @ domain.direction("direction", self.direction), 0.0)
        size = faces * lengths(grid.area)
        grazing = abs(along) < _GRAZING * size
        along[abs(along) < _TANGENT * size] = 0
        total, grazed, blown = world.total([size.sum(), size @ grazing, abs(along).sum()])
        complaint = "direction lies in %.0f%% of the fan's faces, so it cannot say which way those "
        complaint += "blow. Give a direction through them."
        if not blown:
            raise InputError(complaint % 100)
        if grazed > _GRAZING * total:
            logging.getLogger("parfv").warning(
                f"%s: {complaint}", self.rise.key.removesuffix(".rise"), 100 * grazed / total
            )
        return FanJump(grid, np.sign(along), law, self.rise)


@dataclass(kw_only=True)
class PorousJump(Interface):
    """It is an interface across which the pressure falls by (μ d + ½ ρ |u| f) u thickness."""

    thickness: float  # [m] The sheet that it stands for is this thick.
    darcy: float = 0.0  # [1/m²] This is the sheet's viscous resistance, d.
    forchheimer: float = 0.0  # [1/m] This is the sheet's inertial resistance, f.

    def model(self, domain: Domain, grid: Grid, faces: Mask) -> Model:
        def law(flow: Fields, faces: Ints, u: Floats) -> Floats:
            # Half of the sheet lies on each side of the face.
            sides = np.array([flow.grid.owner[faces], flow.grid.neighbour[faces]])
            given = flow.problem.velocity
            mu, rho = (
                np.broadcast_to(values, flow.grid.slots)[sides].mean(axis=0)
                for values in (given.diffusivity, given.density)
            )
            return -(mu * self.darcy + rho * abs(u) * self.forchheimer / 2) * u * self.thickness

        if min(self.thickness, self.darcy, self.forchheimer) < 0:
            raise InputError("thickness, darcy and forchheimer cannot be negative. Correct them.")
        return Jump(grid, faces.astype(float), law)


class Jump(Model):
    linear = True
    steps: Floats

    def __init__(self, grid: Grid, sign: Floats, law: Law) -> None:
        """`sign` is 1 or −1 on its faces, as they point along the law's speed or against it."""
        self._sign, self._law, self.jumps = sign, law, sign != 0
        self._faces = f = np.flatnonzero(sign)
        self._size, self.steps = lengths(grid.area[f]), np.zeros(grid.faces)
        self._normal = (sign[f] / self._size)[:, None] * grid.area[f]
        self._slope = np.zeros(len(f))  # This is the slope of each face's force by its speed.
        sides = np.append(grid.owner[f], grid.neighbour[f])
        self._is_owned = sides < grid.cells
        self._cells, self._places = np.unique(sides[self._is_owned], return_inverse=True)
        self._volume = grid.volume[self._cells]

    def update(self, flow: Fields) -> None:
        grid, f, U = flow.grid, self._faces, flow.velocity.values
        P, N = grid.owner[f], grid.neighbour[f]
        u = dot_rows(U[P] + grid.weight[f, None] * (U[N] - U[P]), self._normal)
        rise, nudge = self._law(flow, f, u), _NUDGE * flow.problem.speed
        self.steps[f] = self._sign[f] * rise
        # Its slope resists a change of the velocity, in the cells on both sides.
        # A central difference does not depend on the way in which a face points.
        fall = self._law(flow, f, u - nudge) - self._law(flow, f, u + nudge)
        self._slope = np.maximum(fall, 0) / (2 * nudge) * self._size

    def terms(self, flow: Fields, name: str) -> Terms | None:
        if name != "U":
            return None
        sink = np.zeros(flow.grid.cells)
        sink[self._cells] = self._per_volume(self._slope)
        return Terms(sink[:, None] * flow["U"], sink)

    def directional_sink(self, flow: Fields) -> DirectionalSink:
        """Only the speed through the face meets that resistance, of which each side bears half."""
        slopes = np.einsum("f,fi,fj->fij", self._slope / 2, self._normal, self._normal)
        return DirectionalSink(self._cells, self._per_volume(self._slope), self._per_volume(slopes))

    def _per_volume(self, on_faces: Floats) -> Floats:
        """Each owned cell beside the jump takes the sum over its faces."""
        on_sides = np.concatenate([on_faces, on_faces])[self._is_owned]
        return (sum_by(self._places, on_sides, len(self._cells)).T / self._volume).T.copy()

    def coarsened(self, flow: Fields, transfer: Transfer) -> Model:
        transfer.face_sum(self._sign, sign := np.zeros(transfer.coarse.faces))
        return Jump(transfer.coarse, np.sign(sign), self._law)


class FanJump(Jump):
    def __init__(self, grid: Grid, sign: Floats, law: Law, rise: Expression) -> None:
        super().__init__(grid, sign, law)
        self._rise = rise

    def driven_speed(self, problem: Problem) -> float:
        """That at which the fan's rise is all spent on the dynamic pressure, by bisection."""
        centres = problem.grid.face_centre[self._faces]

        def rise(u: float) -> float:
            rises = self._rise.unchecked(centres, {"u": u, "t": 0.0})
            return world.largest(np.max(rises, initial=-np.inf))

        slow, fast = 0.0, float(np.sqrt(2 * max(rise(0.0), 0) / problem.density))
        for _ in range(_BISECTIONS):
            u = (slow + fast) / 2
            slow, fast = (u, fast) if rise(u) > problem.density * u * u / 2 else (slow, u)
        return fast
