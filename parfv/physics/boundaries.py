"""The types of boundary. Each turns its case keys into conditions on velocity and pressure.

To add one, write a dataclass with an `apply` method and enter it in `BOUNDARIES`. Its fields are
the keys of its table.
"""

from dataclasses import dataclass, field

from parfv.arrays import Floats, Ints, dot_rows, lengths
from parfv.expression import Expression, Vector
from parfv.fv.conditions import FIXED, FLUX, OPENING, OUTLET, SLIP, Conditions
from parfv.parallel.grid import Grid


@dataclass
class Patch:
    """This rank's boundary faces that one table governs. Until `set`, they are a wall at rest."""

    grid: Grid
    faces: Ints
    conditions: dict[str, Conditions]
    flow_rate: Floats  # outwards, by volume, through every boundary face
    dropped: float = 0.0  # the share of a wall's velocity that pointed through it

    @property
    def area(self) -> Floats:
        return self.grid.area[self.grid.interior + self.faces]

    @property
    def centre(self) -> Floats:
        return self.grid.face_centre[self.grid.interior + self.faces]

    def set(self, name: str, kind: int, value: Floats | float = 0.0) -> None:
        self.conditions[name].kind[self.faces] = kind
        self.conditions[name].value[self.faces] = value


@dataclass
class Boundary:
    def apply(self, patch: Patch) -> None:
        raise NotImplementedError


@dataclass
class Wall(Boundary):
    """No slip. A velocity slides the wall along itself."""

    velocity: Vector | None = None

    def apply(self, patch: Patch) -> None:
        if self.velocity is None:
            return
        velocity, normal = self.velocity(patch.centre), patch.area / lengths(patch.area)[:, None]
        through = dot_rows(velocity, normal)
        patch.set("U", FIXED, velocity - through[:, None] * normal)
        if velocity.any():
            patch.dropped = abs(through).max() / lengths(velocity).max()


@dataclass
class Inlet(Boundary):
    """A given velocity."""

    velocity: Vector

    def apply(self, patch: Patch) -> None:
        velocity = self.velocity(patch.centre)
        patch.set("U", FIXED, velocity)
        patch.flow_rate[patch.faces] = dot_rows(velocity, patch.area)


@dataclass
class Outlet(Boundary):
    """A given static pressure. Fluid that flows back in brings no momentum, which is stable."""

    pressure: Expression = field(default_factory=lambda: Expression(0.0))

    def apply(self, patch: Patch) -> None:
        patch.set("U", OUTLET)
        patch.set("p", FIXED, self.pressure(patch.centre))


@dataclass
class Pressure(Outlet):
    """A given static pressure, with flow either way. Fluid enters along the normal."""

    def apply(self, patch: Patch) -> None:
        super().apply(patch)
        patch.set("U", OPENING)


@dataclass
class Symmetry(Boundary):
    """A mirror plane in any orientation, which is also a wall without friction."""

    def apply(self, patch: Patch) -> None:
        patch.set("U", SLIP)
        patch.set("p", FLUX)


BOUNDARIES: dict[str, type[Boundary]] = {
    "wall": Wall,
    "inlet": Inlet,
    "outlet": Outlet,
    "pressure": Pressure,
    "symmetry": Symmetry,
}
