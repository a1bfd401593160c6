"""A mean that the velocity must have, which one multiplier of a force holds it to."""

import numpy as np

from parfv.arrays import Floats
from parfv.parallel import world
from parfv.parallel.grid import Grid
from parfv.physics.fields import Fields


class Constraint:
    def __init__(self, grid: Grid, target: Floats, share: Floats) -> None:
        """It acts in a `share` of each owned and halo cell."""
        self.speed = float(np.linalg.norm(target))
        self.direction = target / self.speed
        self.shape = share[:, None] * self.direction  # of the force
        self._weight = (share * grid.volume)[: grid.cells]
        self._weight /= world.total(self._weight.sum())

    def mean(self, velocity: Floats) -> float:
        return world.total(self._weight @ velocity[: len(self._weight)] @ self.direction)

    def shortfall(self, flow: Fields) -> float:
        return self.speed - self.mean(flow.velocity.values)

    def adjust(self, flow: Fields, response: Floats, change: Floats) -> None:
        """Change the force so that the velocity, after its `change`, has the right mean."""
        effect = response[:, None] * self.shape
        flow.grid.halo.exchange(effect)
        extra = (self.shortfall(flow) - self.mean(change)) / self.mean(effect)
        flow.multipliers[0] += extra
        change += extra * effect
