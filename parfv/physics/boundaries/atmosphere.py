"""The neutral atmospheric boundary layer of Richards and Hoxey (1993), as an inlet."""

from dataclasses import dataclass, field

import numpy as np

from parfv.arrays import Floats, lengths
from parfv.errors import InputError
from parfv.expression import Expression, Known, Vector
from parfv.fv.conditions import Condition
from parfv.physics.boundaries.base import Pair
from parfv.physics.boundaries.patch import Patch
from parfv.physics.boundaries.types import Source
from parfv.physics.turbulence.closure import C_MU
from parfv.physics.turbulence.laws import KAPPA


@dataclass(kw_only=True)
class Atmosphere(Source):
    """It is an inlet with the wind (u* / κ) ln(1 + z / z₀), and the eddies that go with it."""

    velocity: Vector  # [m/s] The wind has this velocity at the given height.
    height: float  # [m] The velocity is measured this far above the ground.
    roughness_length: Expression  # [m] This is z₀. The ground's own roughness should then be 30 z₀.
    up: Vector | None = None  # Heights are measured this way, by default along the last axis.
    # [m] The ground lies this far up.
    ground: Expression = field(default_factory=lambda: Expression(0.0))

    def _layer(self, patch: Patch) -> tuple[Floats, Floats, Floats]:
        """u* as a vector, z and z₀."""
        up = patch(self.up) if self.up else np.eye(patch.grid.dim)[-1:]
        z0, z = patch(self.roughness_length), (patch.centre * up).sum(axis=1) / lengths(up)
        if not ((z0 > 0).all() and self.height > 0 and up.any(axis=1).all()):
            raise InputError("height and roughness_length must be positive, and up not zero.")
        u_star = KAPPA * patch(self.velocity) / np.log1p(self.height / z0)[:, None]
        return u_star, np.maximum(z - patch(self.ground), 0), z0

    def on_flow(self, patch: Patch) -> Pair:
        u_star, z, z0 = self._layer(patch)
        return Condition.dirichlet(u_star / KAPPA * np.log1p(z / z0)[:, None]), Condition.free()

    def eddies(self, patch: Patch) -> Known:
        u_star, z, z0 = self._layer(patch)
        return {"k": lengths(u_star) ** 2 / C_MU**0.5, "length": KAPPA * (z + z0)}
