"""The algebra of numbers, vectors and matrices inside kernels.

These definitions give the meaning, and work on numpy values. `lowering` gives the machine code.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from parfv.arrays import Value


def dot(a: Value, b: Value) -> Value:
    """a·b, summed over the first index of each: dot(d, ∇φ) is the change of φ along d."""
    return np.tensordot(a, b, (0, 0)) if np.ndim(a) else a * b


def outer(a: Value, b: Value) -> Value:
    """a ⊗ b, where a is a vector and b a number or a vector."""
    return np.multiply.outer(a, b)


def cross(a: Value, b: Value) -> Value:
    """The vector product of two 3-vectors."""
    return np.cross(a, b)


def inverse(a: Value) -> Value:
    """Of a matrix that needs no pivoting."""
    return np.linalg.inv(a)


def norm(a: Value) -> float:
    """The length of a vector, or the size of a number."""
    return float(np.linalg.norm(a))


def zero(array: Value) -> Value:
    """A zero shaped like one entry of `array`."""
    return np.zeros(array.shape[1:])


def at(values: Value, index: int) -> Value:
    """An entry of an array, where a single number stands for a uniform array."""
    return values[index] if np.ndim(values) else values


def minimum(a: Value, b: Value) -> Value:
    """The smaller, component by component."""
    return np.minimum(a, b)


def maximum(a: Value, b: Value) -> Value:
    """The larger, component by component."""
    return np.maximum(a, b)


def where(sign: Value, positive: Value, otherwise: Value) -> Value:
    """`positive` in the components where `sign` is above zero, and `otherwise` in the rest."""
    return np.where(np.greater(sign, 0), positive, otherwise)


def unit(like: Value, axis: int) -> Value:
    """The unit vector along an axis, with as many components as the vector `like`."""
    return np.eye(len(like))[axis]


def replaced(value: Value, index: int, part: Value) -> Value:
    """A vector with another component, or a matrix with another row."""
    result = np.array(value)
    result[index] = part
    return result


def prefetch(array: Value, index: int) -> None:
    """Hint that an entry will soon be read. The index may lie beyond the array."""


def ascending(index: int) -> int:
    """Hint that these indices rise steadily from face to face, so few need prefetching."""
    return index


def add_at(array: Value, index: int, value: Value) -> None:
    """Add to an entry. Unlike +=, it counts every face of a run, though some share a cell."""
    array[index] += value


def for_each(function: Callable[..., Any], items: tuple[Any, ...], *shared: Any) -> tuple[Any, ...]:
    """The function's result for each item. The items may differ in kind."""
    return tuple(function(item, *shared) for item in items)


def run_of(first: int, repeated: int) -> int:
    """Consecutive faces, one in each lane, of which the first `repeated` have had their turn."""
    return first
