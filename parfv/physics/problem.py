"""A problem as numbers on one grid, from which coarser copies can be made.

Arrays of properties have one entry for each slot of their grid.
"""

from dataclasses import dataclass, fields, is_dataclass, replace
from typing import Any

import numpy as np

from parfv.arrays import Floats, Ints, Mask, sum_by
from parfv.fv.conditions import Conditions
from parfv.fv.schemes import FieldSchemes
from parfv.fv.transfer import Transfer
from parfv.parallel.grid import Grid
from parfv.parallel.views import Walled


@dataclass
class Quantity:
    """One field's part of the equation ρ c ∂φ/∂t + c ∇·(F φ) − ∇·(Γ ∇φ) = source − sink·φ."""

    schemes: FieldSchemes
    conditions: Conditions
    diffusivity: Floats | float = 1.0
    kinks: Mask | None = None  # the faces at which it jumps, or for the pressure the force does
    capacity: Floats | float = 1.0
    density: Floats | float = 1.0
    source: Floats | None = None
    sink: Floats | None = None

    def coarsened(self, transfer: Transfer) -> "Quantity":
        return Quantity(
            self.schemes.coarse(vector=self.conditions.value.ndim > 1),
            transfer.conditions(self.conditions),
            transfer.slot_mean(self.diffusivity),
            transfer.any_face(self.kinks),
            *map(transfer.slot_mean, (self.capacity, self.density, self.source, self.sink)),
        )


@dataclass
class Problem:
    grid: Grid  # of the flow
    walled: Walled | None  # if there are solids in it, when scalars have the whole grid
    density: float
    velocity: Quantity  # its diffusivity is the viscosity, and its source the body force
    pressure: Quantity
    scalars: dict[str, Quantity]
    buoyancy: Floats | None  # the force for each degree of temperature
    boundary_flux: Floats  # the given mass flow, outwards
    outflow: Ints | None  # numbers the boundary faces that share out such a flow freely
    pressure_level: float  # left out of the pressure while solving, to keep its digits
    mean_velocity: Floats | None  # which a uniform force is to hold
    staggered: bool
    moving: bool  # whether momentum and continuity are solved
    carries: bool  # whether there is a flow at all, solved or prescribed
    varies: bool  # whether the numbers depend on the fields

    @property
    def whole(self) -> Grid:
        return self.walled.whole if self.walled else self.grid

    def barriers(self) -> Mask | None:
        """The faces of the flow's grid that no coarse cell should reach across."""
        kinks = [q.kinks for q in self.scalars.values() if q.kinks is not None]
        kinks = [mask[self.walled.face] if self.walled else mask for mask in kinks]
        kinks += [q.kinks for q in (self.velocity, self.pressure) if q.kinks is not None]
        return np.any(kinks, axis=0) if kinks else None

    def coarsened(self, transfer: Transfer, whole: Transfer) -> "Problem":
        """`whole` is the transfer of the scalars' grid."""
        fine, walled = transfer.fine, None
        if self.walled:
            kept, face = transfer.sign != 0, np.zeros(transfer.coarse.faces, np.int64)
            face[transfer.face[kept]] = whole.face[self.walled.face[kept]]
            solid = np.zeros(whole.coarse.first_boundary, bool)
            solid[whole.parent[: fine.cells]] = self.walled.solid[: fine.cells]
            walled = Walled(transfer.coarse, whole.coarse, solid, face)
        faces = transfer.face[fine.interior :] - transfer.coarse.interior
        return replace(
            self,
            grid=transfer.coarse,
            walled=walled,
            staggered=False,
            velocity=self.velocity.coarsened(transfer),
            pressure=self.pressure.coarsened(transfer),
            scalars={name: quantity.coarsened(whole) for name, quantity in self.scalars.items()},
            buoyancy=transfer.slot_mean(self.buoyancy),
            boundary_flux=sum_by(faces, self.boundary_flux, len(transfer.sample)),
            outflow=None if self.outflow is None else self.outflow[transfer.sample],
        )

    def take_numbers(self, other: "Problem") -> None:
        """Copy in place from a newer problem on the same grid."""

        def copy(source: Any, target: Any) -> None:
            if isinstance(target, np.ndarray):
                target[...] = source
            elif isinstance(target, dict):
                for name in target:
                    copy(source[name], target[name])
            elif is_dataclass(target) and isinstance(target, Problem | Quantity | Conditions):
                for field in fields(target):
                    copy(getattr(source, field.name), getattr(target, field.name))

        copy(other, self)
