"""In a region that no pressure boundary opens, what flows in must flow out."""

import logging
from functools import cached_property

import numpy as np

from parfv.arrays import Floats, Ints, Mask, dot_rows
from parfv.errors import InputError, place
from parfv.parallel import world
from parfv.parallel.grid import Grid
from parfv.parallel.regions import Regions

_QUADRATURE = 0.05  # the largest mismatch of given flows that sampling at face centres explains
_SLIGHT = 1e-3  # is a mismatch, of flows or of shares, that rounded numbers explain


class Balance:
    """`outflows` holds the share and the faces of each outflow boundary, by name."""

    def __init__(self, grid: Grid, outflows: dict[str, tuple[float | None, Ints]]) -> None:
        self._grid, self._outflows = grid, outflows

    @cached_property
    def regions(self) -> Regions:
        return Regions.find(self._grid)

    @cached_property
    def _areas(self) -> Floats:
        """The area of each outflow boundary in each region."""
        region, size, count = self.regions.of_face, self._grid.boundary_size, self.regions.count
        groups = (faces for _, faces in self._outflows.values())
        return world.total([np.bincount(region[faces], size[faces], count) for faces in groups])

    def groups(self) -> Ints | None:
        """A number for each outflow of each region, on its faces, and −1 on the others."""
        if not self._outflows:
            return None
        group = np.full(len(self._grid.zone), -1)
        for index, (_, faces) in enumerate(self._outflows.values()):
            group[faces] = index * self.regions.count + self.regions.of_face[faces]
        return group

    def __call__(self, rate: Floats, is_open: Mask, checked: bool) -> Floats:
        """The given outward mass flows, with those of the outflows, made to sum to zero."""
        if not (self._outflows or world.anywhere(rate.any())):
            return rate
        regions, rate = self.regions, rate.copy()
        closed = regions.over_faces(is_open.astype(float)) == 0
        self._share_out(rate, closed, checked)
        inflow, outflow = (regions.over_faces(np.maximum(sign * rate, 0)) for sign in (-1, 1))
        gross = inflow + outflow
        mismatch = closed * (outflow - inflow) / np.where(gross > 0, gross, 1)
        worst = abs(mismatch).argmax()
        if 2 * abs(mismatch[worst]) > _QUADRATURE and (checked or gross[worst] > 1e-12):
            rates = np.where(regions.of_face == worst, abs(rate), -1)
            _, where = world.peak(rates, self._grid.face_centre[self._grid.interior :])
            raise InputError(
                f"the inlets bring in {inflow[worst]:.4g} kg/s and take out {outflow[worst]:.4g}, "
                f"most strongly at {place(where)}, and the fluid has no other way in or out. "
                'Give a boundary of that region type = "outlet", or balance the velocities.'
            )
        if checked and 2 * abs(mismatch[worst]) > _SLIGHT:
            logging.getLogger("parfv").warning(
                "The given flows in and out differ by %.2g%%, and were scaled to match.",
                200 * abs(mismatch[worst]),
            )
        return rate - abs(rate) * mismatch[regions.of_face]

    def _share_out(self, rate: Floats, closed: Mask, checked: bool) -> None:
        regions, size = self.regions, self._grid.boundary_size
        net_inflow, shared = -regions.over_faces(rate), np.zeros(regions.count)
        for (name, (share, faces)), area in zip(self._outflows.items(), self._areas, strict=True):
            region = regions.of_face[faces]
            if (area[~closed] > 0).any():
                raise InputError(
                    f"boundary.{name}: an outflow cannot stand beside an outlet or a pressure "
                    "boundary, since nothing would divide the flow between them. Make it an outlet."
                )
            if checked and (net_inflow[area > 0] < 0).any() or not 0 < (share or 1) <= 1:
                raise InputError(
                    f"boundary.{name}: an outflow needs inlets that bring fluid in, and a share "
                    'above 0 and at most 1. Correct them, or use type = "pressure".'
                )
            shared += (area > 0) * (share or 1)
            rate[faces] = (share or 1) * net_inflow[region] * size[faces] / area[region]
        if (abs(shared[shared > 0] - 1) > _SLIGHT).any():
            raise InputError(
                f"nothing divides the flow among the outflows {', '.join(self._outflows)}. Give "
                "each a share, so that these sum to 1, or make them outlets."
            )


class Outflows:
    """The faces that take their flux from the velocity beside them, but keep each group's total."""

    def __init__(self, grid: Grid, groups: Ints) -> None:
        chosen = np.flatnonzero(groups >= 0)
        self.faces, self._group = grid.interior + chosen, groups[chosen]
        self._area, self._count = (
            grid.area[self.faces],
            round(world.largest(groups.max(initial=0))) + 1,
        )
        size = grid.boundary_size[chosen]
        self._share = size / self._totals(size)

    def rate(self, velocity: Floats, side: Ints) -> Floats:
        return dot_rows(velocity[side[self.faces]], self._area)

    def balanced(self, change: Floats) -> Floats:
        return change - self._share * self._totals(change)

    def _totals(self, values: Floats) -> Floats:
        return world.total(np.bincount(self._group, values, self._count))[self._group]
