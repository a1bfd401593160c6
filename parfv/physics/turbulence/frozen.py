"""The eddy viscosity and the wall functions of a frozen flow, which mix heat and scalars."""

from collections.abc import Mapping

import numpy as np

from parfv.arrays import Floats
from parfv.physics.fields import Fields
from parfv.physics.model import Model, Snapshot
from parfv.physics.problem import Problem
from parfv.physics.turbulence.diffusivity import set_scalar_diffusivities
from parfv.physics.turbulence.walls import Walls

CELL_ARRAYS = ("nu", "nu_t")
FACE_ARRAYS = ("friction_velocity", "origin_shift", "eddy_share")  # The last two may be absent.


def snapshot_of(
    flow: Fields, walls: Walls, nu: Floats, nu_t: Floats, friction_velocity: Floats
) -> Snapshot:
    """What `FrozenTurbulence` needs of a turbulent flow."""

    def on_all_faces(on_walls: Floats) -> Floats:
        values = np.zeros(flow.grid.faces)
        values[flow.grid.interior + walls.faces] = on_walls
        return values

    faces = {"friction_velocity": on_all_faces(friction_velocity)}
    if walls.rough:
        faces["origin_shift"] = on_all_faces(walls.law.shift)
    if (share := flow.problem.velocity.eddy_share) is not None:
        faces["eddy_share"] = np.where(np.arange(len(share)) < flow.grid.interior, share, 0)
    return Snapshot({"nu": np.array(nu), "nu_t": nu_t}, faces)


class FrozenTurbulence(Model):
    def __init__(self, problem: Problem, given: Snapshot, prandtl: Mapping[str, float]) -> None:
        """`prandtl` gives the turbulent Prandtl or Schmidt number of each scalar."""
        grid, faces = problem.grid, problem.grid.interior + problem.walls
        self._given, self._prandtl = given, prandtl
        self._walls = Walls(grid, problem.walls, np.zeros(len(faces)))
        if (shift := given.faces.get("origin_shift")) is not None:
            self._walls.law = self._walls.law._replace(shift=shift[faces])
        self._friction_velocity = given.faces["friction_velocity"][faces]
        if (share := given.faces.get("eddy_share")) is not None:
            share = np.where(np.arange(len(share)) < grid.interior, share, 1)
        for name in prandtl:
            problem.quantities[name].eddy = np.zeros(grid.slots)
            problem.quantities[name].eddy_share = share

    def update(self, flow: Fields) -> None:
        nu, nu_t = (self._given.cells[name] for name in CELL_ARRAYS)
        on_walls = nu[self._walls.beside], self._friction_velocity
        set_scalar_diffusivities(flow, self._walls, self._prandtl, nu_t, *on_walls)
        flow.follow_problem()

    def snapshot(self, flow: Fields) -> Snapshot:
        return self._given

    def outputs(self, flow: Fields) -> dict[str, Floats]:
        return {"eddy_viscosity": flow.density * self._given.cells["nu_t"][: flow.grid.cells]}
