"""An order of points in which near ones mostly stand together."""

import numpy as np

from parfv.arrays import Floats, Ints


def curve_order(points: Floats) -> Ints:
    """Each point's place along Morton's space-filling curve."""
    extent = np.ptp(points, axis=0).max() or 1
    grid, code = (
        ((points - points.min(axis=0)) / extent * 65535).astype(int),
        np.zeros(len(points), int),
    )
    for bit in range(15, -1, -1):
        for column in grid.T:
            code = code << 1 | column >> bit & 1
    return code
