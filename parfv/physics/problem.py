"""A problem as numbers on one grid, from which coarser copies can be made.

Arrays of properties have one entry for each slot of their grid.
"""

from dataclasses import dataclass, fields, is_dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from parfv.arrays import Floats, Ints, Mask, sum_by
from parfv.fv.conditions import Conditions
from parfv.fv.diffusion import face_diffusivity, interpolated
from parfv.fv.schemes import FieldSchemes
from parfv.fv.transfer import Transfer
from parfv.parallel.grid import Grid
from parfv.parallel.views import Walled
from parfv.physics.turbulence.model import Turbulent

_WALL_SHARE = 0.15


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
    eddy: Floats | None = None  # what turbulence adds to Γ, in the slots of the flow's grid
    eddy_share: Floats | None = None  # of that, interpolated, which each of its faces takes

    def coarsened(self, transfer: Transfer, of_flow: Transfer | None = None) -> "Quantity":
        return Quantity(
            self.schemes.coarse(vector=self.conditions.value.ndim > 1),
            transfer.conditions(self.conditions),
            transfer.slot_mean(self.diffusivity),
            transfer.any_face(self.kinks),
            **{
                key: transfer.slot_mean(vars(self)[key])
                for key in ("capacity", "density", "source", "sink")
            },
            eddy=self.coarse_eddy(of_flow or transfer),
        )

    def coarse_eddy(self, transfer: Transfer) -> Floats | None:
        """A coarse cell reaches into the logarithmic layer, where a wall feels μ_t / κu⁺."""
        if self.eddy is None:
            return None
        eddy, grid = transfer.slot_mean(self.eddy), transfer.coarse
        outer = eddy[grid.first_boundary :]
        np.maximum(outer, _WALL_SHARE * eddy[grid.owner[grid.interior :]], out=outer)
        return eddy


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
    wall_groups: list[Ints]  # the faces of each table of walls, and of solids, on the finest grid
    speed: float = 0.0  # that the flow may be expected to reach
    width: float = 0.0  # of its passages
    pressure_offset: Floats | None = None  # left out too, in each slot, if regions differ in level
    turbulent: Turbulent | None = None  # coarser grids keep only its eddy diffusivities

    @cached_property
    def walls(self) -> Ints:
        """The boundary faces at which fluid sticks."""
        return np.sort(np.concatenate(self.wall_groups))

    @property
    def quantities(self) -> list[Quantity]:
        own = self.turbulent.quantities.values() if self.turbulent else ()
        return [self.velocity, self.pressure, *self.scalars.values(), *own]

    def face_diffusivity(self, quantity: Quantity, grid: Grid) -> Floats | float:
        """The eddies' part is interpolated linearly, and on the boundary it is given."""
        own, flow = face_diffusivity(grid, quantity.diffusivity), self.grid
        if quantity.eddy is None:
            return own
        added = interpolated(flow, quantity.eddy)
        if quantity.eddy_share is not None:
            added *= quantity.eddy_share
        if not self.walled or grid is flow:
            return own + added
        # At a solid, the wall function lessens the resistance of the fluid's side alone.
        face, inner = self.walled.face, flow.faces - (flow.slots - grid.slots)
        total = np.broadcast_to(own, grid.faces).copy()
        total[face[:inner]] += added[:inner]
        fluid = np.broadcast_to(quantity.diffusivity, grid.slots)[flow.owner[inner:]]
        share = np.minimum(grid.conductance[face[inner:]] / flow.conductance[inner:], 1)
        saved = sum_by(face[inner:], share * (1 / fluid - 1 / (fluid + added[inner:])), grid.faces)
        return total / np.maximum(1 - total * saved, 1e-3)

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
            turbulent=None,
            velocity=self.velocity.coarsened(transfer),
            pressure=self.pressure.coarsened(transfer),
            scalars={
                name: quantity.coarsened(whole, transfer) for name, quantity in self.scalars.items()
            },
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
