"""Flows that carry heat and scalars but are not solved for: a frozen one, or a given velocity."""

import logging
from dataclasses import dataclass

import numpy as np

from parfv.arrays import Floats, Ints, dot_rows, lengths
from parfv.expression import Vector, names_in
from parfv.fv.solenoidal import Solenoidal, net_outflow
from parfv.parallel import world
from parfv.parallel.grid import Grid
from parfv.parallel.views import Walled

_CROSSING = 0.3  # A face is crossed on purpose if this share of the mean speed is normal to it.
_SAMPLING = 0.05  # Sampling a velocity on faces explains a divergence, or a change, of this share.


class PrescribedFlow:
    changes = False  # whether it depends on the time

    def at(self, time: float) -> tuple[Floats, Floats]:
        """The velocity in every slot of the flow's grid, and the mass flux through every face."""
        raise NotImplementedError


@dataclass
class FrozenFlow(PrescribedFlow):
    """Another run's. In its rotating frames the fluxes are relative ones."""

    velocity: Floats
    flux: Floats

    def at(self, time: float) -> tuple[Floats, Floats]:
        return self.velocity, self.flux


class GivenVelocity(PrescribedFlow):
    """It is sampled on the faces, kept out of walls and solids, and made divergence-free.

    An expression that truly has a divergence, or truly crosses a wall, is obeyed with a warning.
    Values from a file have the errors of interpolation, and are never taken as meant so.
    """

    def __init__(
        self,
        velocity: Vector,
        density: float,
        grid: Grid,
        walled: Walled | None,
        closed: dict[str, Ints],
    ) -> None:
        """`closed` holds the faces of each boundary that nothing should pass."""
        self._velocity, self._density, self._grid, self._walled = velocity, density, grid, walled
        self._names, self._closed = list(closed), np.full(grid.faces - grid.interior, len(closed))
        for index, faces in enumerate(closed.values()):
            self._closed[faces] = index
        self._interpolated = isinstance(velocity.source, dict)
        self.changes = "t" in names_in(velocity)
        self._solenoidal = Solenoidal(grid)
        self._warned: set[str] = set()
        self._last: tuple[float, Floats, Floats] | None = None

    def at(self, time: float) -> tuple[Floats, Floats]:
        if not self._last or (self.changes and time != self._last[0]):
            self._last = time, *self._sample(time)
        return self._last[1:]

    def _sample(self, time: float) -> tuple[Floats, Floats]:
        grid, walled, known = self._grid, self._walled, {"t": time}
        velocity = self._velocity.unchecked(grid.home, known)
        grid.halo.rotate(velocity)
        rate = dot_rows(self._velocity.unchecked(grid.face_centre, known), grid.area)
        volume = grid.volume[: grid.cells]
        speed = world.total(volume @ lengths(velocity[: grid.cells])) / grid.total_volume
        divergent = self._is_divergent(rate, speed)
        if walled:
            velocity[: grid.first_boundary][walled.solid] = 0
            velocity[grid.neighbour[walled.dry]] = 0
            rate[walled.dry] = 0
        if not divergent:
            self._project(rate, speed)
        return velocity, self._density * rate

    def _is_divergent(self, rate: Floats, speed: float) -> bool:
        grid = self._grid
        section = max(grid.total_boundary_size, grid.total_volume ** (1 - 1 / grid.dim))
        share = world.total(abs(net_outflow(grid, rate)).sum()) / (speed * section or np.inf)
        if self._interpolated or not share > _SAMPLING:
            return False
        self._warn(
            "divergent",
            f"is not divergence-free: its sources and sinks come to {share:.0%} of what its mean "
            "speed would put through the boundary. It is used as given, so heat and scalars are "
            "not conserved. Correct it, or refine the mesh if that is too coarse to sample it.",
        )
        return True

    def _project(self, rate: Floats, speed: float) -> None:
        grid, given = self._grid, rate.copy()
        outward, count = rate[grid.interior :], len(self._names) + 1
        crossing = abs(outward) > _CROSSING * speed * grid.boundary_size
        meant, total = world.total(
            [np.bincount(self._closed, abs(outward) * part, count) for part in (crossing, 1)]
        )
        passes = (meant > total / 2) & (not self._interpolated)
        for name in np.compress(passes[:-1], self._names):
            self._warn(
                f"boundary.{name}",
                f"passes through boundary.{name}, and carries heat and scalars through it. If that "
                'is meant, give it type = "inlet" or "outlet".',
            )
        passes[-1] = True
        outward *= passes[self._closed]
        self._solenoidal(rate, passes[self._closed])
        change, size = world.total([abs(rate - given).sum(), abs(given).sum()])
        if change > _SAMPLING * size:
            self._warn(
                "changed",
                f"did not conserve mass on this mesh, and its face fluxes were changed by "
                f"{change / size:.0%} so that they do. For a flow that parfv has solved on this "
                "mesh, give fluid.flow.",
            )

    def _warn(self, kind: str, complaint: str) -> None:
        if kind not in self._warned:
            self._warned.add(kind)
            logging.getLogger("parfv").warning("%s %s", self._velocity.key, complaint)
