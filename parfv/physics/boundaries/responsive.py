"""A boundary whose conditions on the flow read the state. Coarser grids ask it too."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from parfv.fv.transfer import Transfer
from parfv.physics.boundaries.base import Boundary
from parfv.physics.boundaries.patch import Patch
from parfv.physics.fields import Fields
from parfv.physics.model import Model


@dataclass
class Responsive(Model):
    boundary: Boundary
    patch: Patch
    linear = True

    def prepare(self, flow: Fields) -> None:
        self.patch.known, self.patch.densities = flow.known(), flow.problem.velocity.density
        self.boundary.impose(self.patch, flow.velocity.conditions, flow.pressure.conditions)

    def coarsened(self, flow: Fields, transfer: Transfer) -> Model:
        fine, spread = self.patch, np.zeros((len(flow.grid.zone), 4))
        spread[fine.faces] = np.column_stack(
            np.broadcast_arrays(1, fine.level, fine.given_velocity, fine.extrapolates)
        )
        inside, level, given, extrapolates = transfer.sampled(spread).T
        faces = np.flatnonzero(inside)
        kept: dict[str, Any] = {"level": level[faces], "given_velocity": given[faces] > 0}
        kept["extrapolates"] = extrapolates[faces] > 0
        return Responsive(self.boundary, replace(fine, grid=transfer.coarse, faces=faces, **kept))
