"""The oncoming stream, against which the pressure and the shear on a wall are measured."""

from dataclasses import dataclass

import numpy as np

from parfv.arrays import Floats, lengths


@dataclass
class Stream:
    drag: list[float]  # unit vectors of three components, in the mesh's axes
    lift: list[float]
    pressure: float
    dynamic_pressure: float

    def coefficients(self, p: Floats, shear: Floats) -> dict[str, Floats]:
        """Cf is negative where the shear acts against the drag."""
        against = shear @ self.drag[: shear.shape[1]] < 0
        return {
            "cp": (p - self.pressure) / self.dynamic_pressure,
            "cf": np.where(against, -1, 1) * lengths(shear) / self.dynamic_pressure,
        }
