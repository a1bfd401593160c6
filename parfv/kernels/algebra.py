"""The algebra of numbers, vectors and matrices inside kernels.

These definitions give the meaning, and work on numpy values. `lowering` gives the machine code.
"""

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
