"""Pairing the faces of periodic boundaries. A rank sees only those that come near its own."""

from typing import NamedTuple

import numpy as np

from parfv.arrays import Floats, Ints, lengths
from parfv.errors import InputError, place
from parfv.mesh.faults import GENERIC
from parfv.mesh.periodic import Periods, carried, rotation, turns
from parfv.parallel import world

_MATCH = 1e-4  # of a face's size
_TURNED = 10  # times that. The points of a file are rounded, and no longer alike on both sides
_NOISE = 1e-9  # of an offset: a smaller component is the round-off of its sums
_MOST_PERIODS = 5


class Side(NamedTuple):
    """This rank's faces of one boundary."""

    centre: Floats
    area: Floats
    cell: Ints  # the number of each one's
    cell_centre: Floats

    def take(self, chosen: Ints) -> "Side":
        return Side(*(values[chosen] for values in self))

    def moved(self, motion: Floats) -> "Side":
        centre, cell_centre = carried(self.centre, motion), carried(self.cell_centre, motion)
        return Side(centre, self.area @ motion[:-1, :-1].T, self.cell, cell_centre)


def pair(
    here: Side, there: Side, name: str, partner: str, axis: list[float] | None, periods: Periods
) -> tuple[int, Side, Side]:
    """The shift that brings `there` alongside, and each side's counterparts, brought alongside."""

    def mismatch(what: str) -> InputError:
        return InputError(
            f"boundary.{name}: it does not match its periodic partner {partner}: {what}. One must "
            "be the other moved or turned, face for face (in Gmsh, use Periodic). If it is turned, "
            "give the axis."
        )

    dim, size = periods.dim, lengths(here.area)
    count, other, gross = world.total([len(here.cell), len(there.cell), size.sum()])
    if count != other:
        raise mismatch(f"they have {count:.0f} and {other:.0f} faces")
    sums = world.total([values.sum(axis=0) for side in (here, there) for values in side[:2]])
    motion = np.eye(dim + 1)
    R = motion[:-1, :-1] = rotation(-sums[3], sums[1], axis, 10 * _MATCH * gross)
    offset = (sums[0] - R @ sums[2]) / count
    motion[:-1, -1] = np.where(abs(offset) > _NOISE * abs(offset).max(), offset, 0)
    shift, found = periods.shift_of(motion), []
    slack = _MATCH * (_TURNED if turns(motion) else 1)
    for own, far, step in ((here, there, shift), (there, here, -shift)):
        size = lengths(own.area)
        reach = slack * size ** (1 / max(dim - 1, 1))
        twins = _nearest(own, far.moved(periods.motion(step)), reach)
        wrong = ~(lengths(own.centre - twins.centre) <= reach)
        wrong |= lengths(own.area + twins.area) > 10 * _MATCH * size
        worst, where = world.peak(wrong.astype(float), own.centre)
        if worst > 0:
            raise mismatch(f"the face at {place(where)} has no counterpart")
        found.append(twins)
    return shift, found[0], found[1]


def check(periods: Periods, overlap: bool, names: str) -> None:
    if len(periods.motions) > _MOST_PERIODS or world.anywhere(overlap):
        raise InputError(
            f"the periodic boundaries {names} overlap, or have more than {_MOST_PERIODS} "
            "directions. Give each face one partner."
        )
    if not periods.commute:
        raise InputError(
            f"of the periodic boundaries {names}, one pair turns about an axis that another does "
            "not move along. Mesh a larger part."
        )


def _nearest(own: Side, offered: Side, reach: Floats) -> Side:
    """For each face, the nearest of those that any rank offers."""
    low = (own.centre - reach[:, None]).min(axis=0, initial=np.inf)
    high = (own.centre + reach[:, None]).max(axis=0, initial=-np.inf)
    letters = {}
    for rank, (least, most) in enumerate(world.everyones((low, high))):
        if len(
            within := np.flatnonzero(((offered.centre >= least) & (offered.centre <= most)).all(1))
        ):
            letters[rank] = offered.take(within)
    if not (came := list(world.trade(letters).values())):
        return own._replace(centre=np.full_like(own.centre, np.inf))
    near, way = Side(*map(np.concatenate, zip(*came, strict=True))), GENERIC[: own.centre.shape[1]]
    order = np.argsort(height := near.centre @ way)
    twin = order[np.searchsorted((height[order][1:] + height[order][:-1]) / 2, own.centre @ way)]
    if (lengths(own.centre - near.centre[twin]) > reach).any():  # some nearly tie
        from scipy.spatial import KDTree

        twin = KDTree(near.centre).query(own.centre)[1]
    return near.take(twin)
