"""Moving values between a grid and the next coarser one."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from parfv.arrays import Floats, Ints, Mask, per_row
from parfv.fv.conditions import Condition, Conditions
from parfv.kernels import at, dot, kernel
from parfv.parallel.gathering import Team, gather
from parfv.parallel.grid import Grid


@dataclass
class Transfer:
    fine: Grid
    coarse: Grid
    parent: Ints  # of each fine cell
    face: Ints  # the coarse face of each fine face
    sign: Ints  # 1 or −1 as their directions agree, and 0 for a face inside a coarse cell
    sample: Ints  # one fine boundary face of each coarse one that this rank's faces make
    team: Team = field(default_factory=lambda: Team(1))  # whose fine cells make the coarse grid

    def gathered(self, team: Team) -> "Transfer":
        """To a coarse grid that has the whole team's cells."""
        grid, slot, face, kept = gather(self.coarse, team)
        sign = self.sign * kept[self.face]
        return Transfer(
            self.fine, grid, slot[self.parent], face[self.face], sign, self.sample, team
        )

    def placed(self, places: Ints, values: Any, count: int) -> Any:
        """A coarse array, of which each member of the team gives some entries."""
        coarse = np.zeros((count, *values.shape[1:]), values.dtype)
        coarse[places] = values
        self.team.add_up(coarse)
        return coarse

    def sampled(self, fine: Any) -> Any:
        """On each coarse boundary face, the value of one of its fine ones."""
        places = self.face[self.fine.interior + self.sample] - self.coarse.interior
        return self.placed(places, fine[self.sample], self.coarse.faces - self.coarse.interior)

    def cell_sum(self, fine: Floats, coarse: Floats) -> None:
        coarse[...] = 0
        _accumulate(self.parent[: self.fine.cells], 1.0, fine, coarse)
        self.team.add_up(coarse)

    def cell_mean(self, fine: Floats, coarse: Floats) -> None:
        """Volume averages, in the owned cells."""
        owned = coarse[: self.coarse.cells]
        owned[...] = 0
        _accumulate(self.parent[: self.fine.cells], self.fine.volume, fine, owned)
        owned /= per_row(self.coarse.volume[: self.coarse.cells], owned)
        self.team.add_up(owned)

    def owned_mean(self, fine: Any) -> Any:
        """The same as a new array. What is uniform or absent stays so."""
        if not isinstance(fine, np.ndarray):
            return fine
        self.cell_mean(fine, coarse := np.zeros((self.coarse.first_boundary, *fine.shape[1:])))
        return coarse

    def face_sum(self, fine: Floats, coarse: Floats) -> None:
        coarse[...] = 0
        _accumulate(self.face, self.sign, fine, coarse)
        self.team.add_up(coarse)

    def boundary_sum(self, fine: Floats, weight: Floats | float = 1.0) -> Floats:
        face = self.face[self.fine.interior :] - self.coarse.interior
        total = weighted_sum(face, weight, fine, self.coarse.faces - self.coarse.interior)
        self.team.add_up(total)
        return total

    def boundary_mean(self, fine: Floats) -> Floats:
        """Area averages over boundary faces."""
        total = self.boundary_sum(fine, self.fine.boundary_size)
        return total / per_row(self._boundary_size, total)

    @cached_property
    def _boundary_size(self) -> Floats:
        return self.boundary_sum(self.fine.boundary_size)

    def slot_mean(self, fine: Any) -> Any:
        """The mean of a property in every slot. One that is uniform or absent stays so."""
        if not isinstance(fine, np.ndarray):
            return fine
        coarse = np.empty((self.coarse.slots, *fine.shape[1:]))
        self.cell_mean(fine, coarse)
        self.coarse.halo.exchange(coarse)
        coarse[self.coarse.first_boundary :] = self.boundary_mean(fine[self.fine.first_boundary :])
        return coarse

    def any_face(self, fine: Mask | None) -> Mask | None:
        """The coarse faces that hold one of the fine ones."""
        if fine is None:
            return None
        return self.placed(self.face[fine & (self.sign != 0)], np.ones(1, bool), self.coarse.faces)

    def conditions(self, fine: Conditions) -> Conditions:
        coarse = {name: self.sampled(getattr(fine, name)) for name in Condition._fields}
        # A far field's faces may be of two kinds, and then the sample decides.
        fixed = self.sampled(fine.fixed)
        alike = fine.fixed == fixed[self.face[self.fine.interior :] - self.coarse.interior]
        share = self.boundary_mean(alike.astype(float))
        for name in ("value", "transfer", "entering"):
            total = self.boundary_mean(per_row(alike, own := getattr(fine, name)) * own)
            coarse[name] = total / per_row(share, total)
        return Conditions(**coarse)

    def prolong(self, values: Floats, gradient: Floats, fine: Floats) -> None:
        """Linear interpolation into the owned fine cells."""
        _prolong(self.fine, self.parent, self.coarse.centre, values, gradient, fine)


def weighted_sum(group: Ints, weight: Floats | Ints | float, values: Floats, count: int) -> Floats:
    """The sum of weight × value in each of `count` groups."""
    total = np.zeros((count, *values.shape[1:]))
    _accumulate(group, weight, values, total)
    return total


@kernel
def _accumulate(group: Ints, weight: Floats | Ints | float, values: Floats, total: Floats) -> None:
    for i in range(len(group)):
        if at(weight, i) != 0:
            total[group[i]] += at(weight, i) * values[i]


@kernel
def _prolong(
    grid: Grid, parent: Ints, coarse_centre: Floats, values: Floats, gradient: Floats, fine: Floats
) -> None:
    for P in range(grid.cells):
        C = parent[P]
        fine[P] = values[C] + dot(grid.centre[P] - coarse_centre[C], gradient[C])
