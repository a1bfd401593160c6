"""A flow problem as numbers on one grid, from which coarser copies can be made."""

from dataclasses import dataclass, replace

import numpy as np

from parfv.arrays import Floats, sum_by
from parfv.fv.conditions import Conditions
from parfv.fv.schemes import Schemes
from parfv.fv.transfer import Transfer
from parfv.parallel.grid import Grid


@dataclass
class Problem:
    """Arrays of properties have one entry for each slot of the grid."""

    grid: Grid
    schemes: Schemes
    density: float
    viscosity: Floats | float
    force: Floats | None
    conditions: dict[str, Conditions]  # by field
    boundary_flux: Floats  # the given mass flow, outwards
    pressure_level: float  # left out of the pressure while solving, to keep its digits

    def coarsened(self, transfer: Transfer) -> "Problem":
        fine, coarse = transfer.fine, transfer.coarse

        def mean(values: Floats) -> Floats:
            result = np.empty((coarse.slots, *values.shape[1:]))
            transfer.cell_mean(values, result)
            coarse.halo.exchange(result)
            result[coarse.first_boundary :] = transfer.boundary_mean(values[fine.first_boundary :])
            return result

        faces = transfer.face[fine.interior :] - coarse.interior
        return replace(
            self,
            grid=coarse,
            viscosity=self.viscosity if isinstance(self.viscosity, float) else mean(self.viscosity),
            force=None if self.force is None else mean(self.force),
            conditions={name: transfer.conditions(c) for name, c in self.conditions.items()},
            boundary_flux=sum_by(faces, self.boundary_flux, len(transfer.sample)),
        )


def face_diffusivity(grid: Grid, values: Floats | float) -> Floats | float:
    """The harmonic mean on each face, which keeps the flux continuous across it."""
    if isinstance(values, float):
        return values
    w = grid.weight.copy()
    w[grid.interior :] = 0.5
    return 1 / (w / values[grid.owner] + (1 - w) / values[grid.neighbour])
