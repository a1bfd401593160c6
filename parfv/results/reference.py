"""What forces, moments and pressures are measured from, and scaled by."""

from dataclasses import dataclass

import numpy as np

from parfv.arrays import Floats
from parfv.errors import InputError
from parfv.parallel.domain import Domain
from parfv.results.stream import Stream


@dataclass
class Reference:
    """Coefficients are c = F / (q area), M / (q area length) and (p − pressure) / q."""

    velocity: float | None = None  # [m/s] This speed gives the dynamic pressure q = ½ ρ velocity².
    # [m²] Forces are divided by q and this area, which in 2D is a length.
    area: float | None = None
    # [m] Moments are also divided by this. By default it is the area in 2D, and its square root in
    # 3D.
    length: float | None = None
    pressure: float = 0.0  # [Pa] This is taken off p, in the force too.
    # By default the drag is along x, or at right angles to a given lift.
    drag_direction: list[float] | None = None
    # By default the lift is along y, or at right angles to a given drag.
    lift_direction: list[float] | None = None
    # [m] Moments are taken about this point, by default the origin.
    centre: list[float] | None = None
    # [kg/m³] A force report's forces are scaled to a fluid of this density.
    density: float | None = None

    def __post_init__(self) -> None:
        for key in ("velocity", "area", "length", "density"):
            if (value := getattr(self, key)) is not None and value <= 0:
                raise InputError(f"{key} is {value:g}, but it must be positive. Correct it.")

    def dynamic_pressure(self, density: float) -> float:
        if not self.velocity:
            raise InputError("reference.velocity is missing. Add the speed of the stream.")
        return density * self.velocity**2 / 2

    def stream(self, domain: Domain, density: float) -> Stream:
        drag, lift = self.directions(domain)
        return Stream(drag.tolist(), lift.tolist(), self.pressure, self.dynamic_pressure(density))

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
