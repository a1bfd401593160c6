"""What the models of k and of a scale, ε or ω, have in common."""

from typing import NamedTuple

import numpy as np

from parfv.arrays import Floats
from parfv.fv.field import nearby_most
from parfv.physics.turbulence.model import Equation, Model

_QUIET = 1e-5  # of the speed squared: a k below it hardly matters


class Held(NamedTuple):
    """What a wall function says of the cell beside each wall face."""

    production: Floats  # of k
    scale: Floats  # ε or ω
    share: Floats | None = None  # by which that value replaces the cell's equation, if not wholly


class TwoEquation(Model):
    held: Held  # which `wall` sets

    def update(self) -> None:
        super().update()
        self.production = self.nu_t * self.strain**2
        self.production[self.wall_cells] = self.in_wall_cells(self.held.production)

    def constrain(self, equation: Equation) -> None:
        if equation.name != "k":
            share = 1.0 if self.held.share is None else self.in_wall_cells(self.held.share)
            equation.hold(self.wall_cells, self.in_wall_cells(self.held.scale), share)

    def inertia(self) -> Floats:
        """Both equations take the same step, or k could die away before ε does."""
        source, sink = self.terms("k")
        return self.density * (0.1 * self.strain + 0.3 * source / self.values[0] + 0.7 * sink)

    def scale(self, name: str) -> Floats:
        if name == "k":
            return self.faint() + nearby_most(self.grid, self.values[0])
        return np.array(self.fields[1].owned)

    def faint(self) -> Floats | float:
        return _QUIET * self.speed**2

    def growth(self, name: str) -> Floats | float:
        """Production grows with k, while the eddies are too weak to lessen the shear.

        Without this, a front between laminar and turbulent flow would hardly move in a step.
        """
        if name != "k":
            return 0.0
        source, sink = self.equations[0].terms
        return np.minimum(source / self.values[0] * self.nu / (self.nu + self.nu_t), sink)

    def importance(self, name: str) -> Floats | float:
        """An imbalance of ε or ω counts as the change that it would make to k."""
        return 1.0 if name == "k" else self.fields[0].owned / self.fields[1].owned
