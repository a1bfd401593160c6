"""What forces, moments and pressures are measured from, and scaled by."""

from dataclasses import dataclass

import numpy as np

from parfv.arrays import Floats
from parfv.errors import InputError
from parfv.parallel.domain import Domain


@dataclass
class Reference:
    """Coefficients are c = F / (q area), M / (q area length) and (p − pressure) / q."""

    velocity: float | None = None  # the speed in q = ½ ρ velocity²
    area: float | None = None  # in 2D a length
    length: float | None = None  # by default the area in 2D, and its square root in 3D
    pressure: float = 0.0  # it is taken off p, in the force too
    drag_direction: list[float] | None = None  # by default x, or at right angles to the lift
    lift_direction: list[float] | None = None  # by default y, or at right angles to the drag
    centre: list[float] | None = None  # of moments, by default the origin
    density: float | None = None  # of a force report: its forces are scaled to a fluid of this one

    def __post_init__(self) -> None:
        for key in ("velocity", "area", "length", "density"):
            if (value := getattr(self, key)) is not None and value <= 0:
                raise InputError(f"{key} is {value:g}, but it must be positive. Correct it.")

    def dynamic_pressure(self, density: float) -> float:
        if not self.velocity:
            raise InputError("reference.velocity is missing. Add the speed of the stream.")
        return density * self.velocity**2 / 2

    def origin(self, domain: Domain) -> Floats:
        return domain.position("reference.centre", self.centre or [0.0] * domain.grid.dim)

    def directions(self, domain: Domain) -> tuple[Floats, Floats]:
        """Unit vectors of drag and lift, with three components."""
        drag, lift = (self._unit(domain, key) for key in ("drag_direction", "lift_direction"))
        x, y, z = np.eye(3)
        if domain.grid.dim < 3:
            drag = drag if drag is not None else x if lift is None else np.cross(lift, z)
            lift = lift if lift is not None else np.cross(z, drag)
        else:
            drag = drag if drag is not None else x if lift is None else _across(lift, x, y)
            lift = lift if lift is not None else _across(drag, y, z)
        if np.linalg.norm(np.cross(drag, lift)) < 1e-6:
            raise InputError("reference.lift_direction lies along the drag's. Turn one of them.")
        return drag, lift

    def _unit(self, domain: Domain, key: str) -> Floats | None:
        given = getattr(self, key)
        return None if given is None else in_space(domain.direction(f"reference.{key}", given))


def in_space(vectors: Floats) -> Floats:
    """With zeros, up to three components."""
    return np.concatenate([vectors, np.zeros((*vectors.shape[:-1], 3 - vectors.shape[-1]))], -1)


def _across(given: Floats, *candidates: Floats) -> Floats:
    """What is left of the first candidate that does not lie along a unit vector."""
    rest = next(r for c in candidates if np.linalg.norm(r := c - (c @ given) * given) > 1e-6)
    return rest / np.linalg.norm(rest)
