"""What three ever finer meshes say about a value's error (Roache, 1994)."""

import math
from typing import Any

_SAFETY = 1.25
_FORMAL = 2  # the order of the schemes
_TRUSTED = (0.5, 4)  # observed orders


def grid_convergence(coarse: float, medium: float, fine: float, noise: float) -> dict[str, Any]:
    """Each mesh has half the spacing of the one before. Differences below `noise` mean nothing.

    The exact value should lie within `uncertainty` of the fine one, and `gci` is their ratio.
    """
    first, second = medium - coarse, fine - medium
    found = dict.fromkeys(("order", "extrapolated", "uncertainty", "gci"))
    if max(abs(first), abs(second)) <= noise:
        return found | {"verdict": "the same on all"}
    if not (
        first * second > 0 and _TRUSTED[0] <= (order := math.log2(first / second)) <= _TRUSTED[1]
    ):
        return found | {"verdict": "too coarse to tell"}
    uncertainty = _SAFETY * abs(second) / (2 ** min(order, _FORMAL) - 1)
    return {
        "order": order,
        "extrapolated": fine + second / (2**order - 1),
        "uncertainty": uncertainty,
        "gci": uncertainty / abs(fine) if fine else None,
        "verdict": "converging",
    }
