"""What the fluid does to boundary faces: forces, and flows of heat and scalars."""

import numpy as np

from parfv.arrays import Floats, Ints, lengths
from parfv.kernels import kernel
from parfv.parallel import world
from parfv.physics.equation import Equation
from parfv.physics.flow import Flow

_FRICTIONLESS = 1e-3  # of the pressure, counts as friction, so that a fluid at rest has some


class Loads:
    """The totals over each wall, and over the `reported` groups of faces, by which to judge a run.

    Each quantity, which is the force or a scalar's inflow, has an array of one vector a group.
    """

    def __init__(self, flow: Flow, reported: list[Ints]) -> None:
        groups = [*flow.problem.wall_groups, *reported]
        counts = world.total([len(faces) for faces in groups])
        self._flow = flow
        self._groups = [faces for faces, count in zip(groups, counts, strict=True) if count]
        self._members = np.concatenate(groups)
        self._group_of_member = np.repeat(np.cumsum(counts > 0) - 1, list(map(len, groups)))
        self.values: list[Floats] = []
        # For each group, Σ |viscous force| or Σ |inflow|. A drag is never much less than the first.
        self.gross: list[Floats] = []

    def measure(self) -> None:
        """Of an assembled flow."""
        flow, grid, sums = self._flow, self._flow.grid, []
        if not self._groups:
            return
        faces = np.arange(grid.faces - grid.interior)
        flows = [inflow(flow, equation, faces)[:, None] for equation in flow.scalars]
        pairs = [(each, abs(each[:, 0])) for each in flows]
        if flow.problem.moving:
            friction, p = -flow.momentum.assembled_diffusion, flow.pressure.on_boundary
            gross = lengths(friction) + _FRICTIONLESS * abs(p) * grid.boundary_size
            pairs.insert(0, (friction + p[:, None] * grid.area[grid.interior :], gross))
        for each, gross in pairs:
            sums.append(np.zeros((len(self._groups), each.shape[1] + 1)))
            _add_members(
                self._members, self._group_of_member, np.column_stack([each, gross]), sums[-1]
            )
        totals = np.split(
            world.total(np.hstack(sums)), np.cumsum([len(s[0]) for s in sums])[:-1], 1
        )
        self.values, self.gross = [t[:, :-1] for t in totals], [t[:, -1] for t in totals]


@kernel
def _add_members(members: Ints, group: Ints, values: Floats, sums: Floats) -> None:
    for i in range(len(members)):
        sums[group[i]] += values[members[i]]


def viscous_forces(flow: Flow) -> Floats:
    """−μ (∇U + ∇Uᵀ)·S on each boundary face."""
    return -flow.momentum.boundary_diffusion() - flow.momentum.transposed_traction()


def inflow(flow: Flow, equation: Equation, faces: Ints) -> Floats:
    """What diffuses in through boundary faces of the flow's grid, those of solids among them."""
    grid, walled = equation.grid, flow.problem.walled
    outer, result = faces < grid.faces - grid.interior, np.empty(len(faces))
    walls = flow.grid.interior + faces[~outer]
    inner = walled.face[walls] if walled else walls
    sign = np.where(grid.owner[inner] == flow.grid.owner[walls], 1, -1)
    result[outer], result[~outer] = (
        equation.boundary_diffusion()[faces[outer]],
        sign * equation.interface_diffusion(inner),
    )
    return result
