"""Pairing the faces of periodic boundaries."""

import numpy as np

from parfv.arrays import Floats, Ints, lengths
from parfv.errors import InputError, place
from parfv.mesh.faults import GENERIC

_BASE = 5  # a shift is a number whose digits, from −2 to 2, count the steps along each period
_MATCH = 1e-4  # of a face's size
_MOST_PERIODS = 5


def pair_faces(
    centre: Floats, area: Floats, named: dict[str, Ints], partners: dict[str, str]
) -> tuple[Ints, Ints, Floats]:
    """Each face's partner, the shift that brings that alongside, and the periods.

    The partners' geometry is changed, so that they match exactly.
    """
    periods: list[Floats] = []
    beyond, shift = np.full(len(centre), -1), np.zeros(len(centre), np.int64)
    for name, partner in partners.items():
        here, there, period = _pair(centre, area, named[name], named[partner], name, partner)
        steps = {sign * _BASE**k: sign * p for k, p in enumerate(periods) for sign in (1, -1)}
        alike = (s for s, p in steps.items() if np.allclose(p, period, 0, 1e-7 * abs(p).max()))
        if not (step := next(alike, 0)):
            step = _BASE ** len(periods)
            periods.append(period)
        if len(periods) > _MOST_PERIODS or (beyond[[here, there]] >= 0).any():
            raise InputError(
                f"the periodic boundaries {', '.join(partners)} overlap, or have more than "
                f"{_MOST_PERIODS} directions. Give each face one partner."
            )
        area[there], centre[there] = -area[here], centre[here] - steps.get(step, period)
        beyond[here], beyond[there], shift[here], shift[there] = there, here, step, -step
    return beyond, shift, np.array(periods)


def translations(shift: Ints, periods: Floats) -> Floats:
    """The vector of each shift."""
    count = len(periods)
    digits = (shift[:, None] + _BASE**count // 2) // _BASE ** np.arange(count) % _BASE - 2
    return digits @ periods


def _pair(
    centre: Floats, area: Floats, here: Ints, there: Ints, name: str, partner: str
) -> tuple[Ints, Ints, Floats]:
    """The faces of a boundary, their partners, and the translation from those to these."""

    def mismatch(what: str) -> InputError:
        return InputError(
            f"boundary.{name}: it does not match its periodic partner {partner}: {what}. One must "
            "be the other moved, without turning, face for face (in Gmsh, use Periodic)."
        )

    if len(here) != len(there):
        raise mismatch(f"they have {len(here)} and {len(there)} faces")
    dim = centre.shape[1]
    here, there = (faces[np.argsort(centre[faces] @ GENERIC[:dim])] for faces in (here, there))
    period, size = (centre[here] - centre[there]).mean(axis=0), lengths(area[here])
    reach = _MATCH * size ** (1 / max(dim - 1, 1))
    if (lengths(centre[here] - centre[there] - period) > reach).any():  # some nearly tie
        from scipy.spatial import KDTree

        there = there[KDTree(centre[there]).query(centre[here] - period)[1]]
    wrong = lengths(centre[here] - centre[there] - period) > reach
    wrong |= lengths(area[here] + area[there]) > 10 * _MATCH * size
    if wrong.any():
        raise mismatch(f"the face at {place(centre[here[wrong.argmax()]])} has no counterpart")
    return here, there, period
