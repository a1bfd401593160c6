"""A uniform force that holds the mean velocity of a periodic flow."""

import numpy as np

from parfv.arrays import Floats, Mask
from parfv.fv.field import Field
from parfv.parallel import world


class Drive:
    """`force` is its size: a view of one entry of the flow's state."""

    def __init__(self, target: Floats, force: Floats, velocity: Field, solid: Mask | None) -> None:
        grid, self.force, self._velocity = velocity.grid, force, velocity
        self.speed = float(np.linalg.norm(target))
        self.direction = target / self.speed
        wet = np.ones(grid.first_boundary) if solid is None else 1.0 - solid
        self.shape = wet[:, None] * self.direction  # of the force, in owned and halo cells
        self._weight = (wet * grid.volume)[: grid.cells]
        self._weight /= world.total(self._weight.sum())

    def mean(self, velocity: Floats) -> float:
        """Over the fluid's volume, along the target."""
        return world.total(self._weight @ velocity[: len(self._weight)] @ self.direction)

    def shortfall(self) -> float:
        return self.speed - self.mean(self._velocity.values)

    def adjust(self, response: Floats, change: Floats) -> None:
        """Change the force so that the velocity, after its `change`, has the right mean."""
        effect = response[:, None] * self.shape
        self._velocity.grid.halo.exchange(effect)
        extra = (self.shortfall() - self.mean(change)) / self.mean(effect)
        self.force += extra
        change += extra * effect
