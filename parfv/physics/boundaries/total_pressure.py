"""An opening to a reservoir, from which fluid speeds up without loss."""

from dataclasses import dataclass

import numpy as np

from parfv.arrays import dot_rows
from parfv.errors import InputError
from parfv.expression import Expression
from parfv.fv.conditions import Condition
from parfv.parallel import world
from parfv.physics.boundaries.base import Pair
from parfv.physics.boundaries.patch import Patch
from parfv.physics.boundaries.types import Pressure


@dataclass
class TotalPressure(Pressure):
    """It holds a static or a total pressure. Fluid leaves, or enters along the normal."""

    # [Pa] In place of pressure, this is p + ½ρU² of what enters. As a fan's, it may use Q, the m³/s
    # that enter.
    total_pressure: Expression | None = None

    def on_flow(self, patch: Patch) -> Pair:
        if not self.total_pressure:
            return super().on_flow(patch)
        if self.pressure.source != 0:
            raise InputError("pressure and total_pressure say the same. Keep one.")
        speed, known = -dot_rows(patch.inside("U"), patch.normal), dict(patch.at_surface())
        if "Q" in self.total_pressure.names:
            known["Q"] = world.total(speed @ patch.grid.boundary_size[patch.faces])
        static = patch(self.total_pressure, known) - patch.density * np.maximum(speed, 0) ** 2 / 2
        # What enters has the speed that its loss of pressure pays for. With the face's own, which
        # on a skewed mesh may be greater, the flow could gain energy without bound.
        return Condition.inlet_outlet(-speed[:, None] * patch.normal), Condition.dirichlet(static)
