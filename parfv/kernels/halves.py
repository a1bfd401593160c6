"""Numbers in 16 bits (bfloat16), with the range of single precision and 8 significant bits.

numpy has no such type, so these arrays allow no arithmetic. A kernel reads and writes them as it
does any other.
"""

import numpy as np

from parfv.arrays import Value

HALF = np.dtype([("bfloat16", np.uint16)])
DROPPED_BITS = 16  # A number is the upper half of a single's bits.


def widened(values: Value) -> Value:
    """As numbers that numpy can compute with, whether they are halves or not."""
    if values.dtype != HALF:
        return values
    return (values["bfloat16"].astype(np.uint32) << DROPPED_BITS).view(np.float32)


def narrowed(values: Value, like: Value) -> Value:
    """As numbers that can be stored in the array `like`. They are rounded to the nearest."""
    if like.dtype != HALF:
        return values
    bits = np.array(values, np.float32).view(np.uint32) + (1 << DROPPED_BITS - 1)
    return (bits >> DROPPED_BITS).astype(np.uint16).view(HALF)
