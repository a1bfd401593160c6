"""Names for the kinds of array in use, and the few operations that numpy lacks."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[Any]
Mask = NDArray[np.bool_]

# One cell's or one face's share of a field: a number, a vector or a matrix.
Value = Any

# Indices within one rank. Indices into the whole mesh are 64-bit.
INDEX = np.int32


def offsets(counts: Ints) -> Ints:
    """Where each of a sequence of runs starts, and where the last one ends."""
    start = np.zeros(len(counts) + 1, np.int64)
    np.cumsum(counts, out=start[1:])
    return start


def dot_rows(a: Floats, b: Floats) -> Floats:
    """The scalar product of each row of `a` with the same row of `b`."""
    return np.einsum("ij,ij->i", a, b)


def lengths(vectors: Floats) -> Floats:
    return np.sqrt(dot_rows(vectors, vectors))


def sum_by(group: Ints, values: Floats, count: int) -> Floats:
    """The sum of the rows of `values` in each of `count` groups."""
    total = np.zeros((count, *values.shape[1:]))
    for column in np.ndindex(values.shape[1:]):
        total[:, *column] = np.bincount(group, values[:, *column], count)
    return total


def per_row(factor: NDArray[Any], like: Floats) -> NDArray[Any]:
    """One number a row, shaped to broadcast against the scalars or vectors in `like`."""
    return factor.reshape(-1, *[1] * (like.ndim - 1))


def in_3d(values: NDArray[Any]) -> NDArray[Any]:
    """Vectors with three components, as VTK wants them. Scalars stay as they are."""
    short = values.ndim == 2 and values.shape[1] < 3
    return np.pad(values, ((0, 0), (0, 3 - values.shape[1]))) if short else values


def compact(values: Floats | float) -> Floats | float:
    """Values as a kernel takes them: a contiguous array, or one number if that was broadcast."""
    array = np.asarray(values, float)
    return (
        float(array.flat[0])
        if array.size and not any(array.strides)
        else np.ascontiguousarray(array)
    )


def entries(values: Floats | float, chosen: Ints | slice) -> Floats | float:
    """Some of an array, where one number stands for a uniform one."""
    return values[chosen] if isinstance(values, np.ndarray) else values
