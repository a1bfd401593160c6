"""Splitting a face's area vector for diffusion: S = a·d + T.

The part along the line of centres d is implicit, and T is a deferred correction. Each function
gives the conductance a of the faces between cells.
"""

from collections.abc import Callable

from parfv.arrays import Floats
from parfv.parallel.grid import Grid


def over_relaxed(grid: Grid) -> Floats:
    """T lies in the face: a = |S|² / S·d. It grows with the angle, which keeps it stable."""
    return grid.conductance


NON_ORTHOGONAL: dict[str, Callable[[Grid], Floats]] = {"over-relaxed": over_relaxed}
