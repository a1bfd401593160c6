"""The curves of an outline."""

from typing import Any

import numpy as np

from parfv.arrays import Floats, lengths
from parfv.errors import InputError
from parfv.expression import Vector

Curve = Vector | list[list[float]]  # [x(t), y(t)] for t from 0 to 1, or the corners of a polyline


def traced(curve: Any, key: str) -> tuple[Floats, Floats]:
    """Points along a curve, and the length up to each."""
    if isinstance(curve, Vector):
        t = np.linspace(0, 1, 20_001)
        points = curve(np.zeros((len(t), 2)), {"t": t})
    elif len(curve) > 1 and all(len(point) == 2 for point in curve):
        points = np.array(curve)
    else:
        raise InputError(f"{key} needs two or more points [x, y], or expressions in t. Give those.")
    return points, np.append(0, lengths(np.diff(points, axis=0)).cumsum())


def along_curve(points: Floats, reach: Floats, wanted: Floats) -> Floats:
    return np.stack([np.interp(wanted, reach, column) for column in points.T], axis=1)
