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
        fine, faces = self.patch, np.flatnonzero(np.isin(transfer.sample, self.patch.faces))
        same = np.searchsorted(fine.faces, transfer.sample[faces])
        kept: dict[str, Any] = {
            "level": fine.level[same],
            "given_velocity": fine.given_velocity[same],
        }
        return Responsive(self.boundary, replace(fine, grid=transfer.coarse, faces=faces, **kept))
