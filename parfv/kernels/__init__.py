"""Loops over cells and faces, written in Python and compiled by numba.

Inside a `@kernel`, and in any plain function that it calls:

- an array of shape (n, 3) is n vectors, and one of shape (n, 3, 3) is n matrices. They add and
  scale like numbers, so one kernel serves scalars and vectors in any dimension. An array in
  single precision is read and written as doubles;
- booleans, `None` and functions are constants: each combination is compiled by itself;
- a `Record` passes several arrays as one argument. `is None` tests only an argument, so hand an
  optional attribute to a function that does;
- nothing is allocated and no index is checked. Callers pass in the output arrays.
"""

from parfv.kernels.algebra import (
    at,
    cross,
    dot,
    inverse,
    maximum,
    minimum,
    norm,
    outer,
    where,
    zero,
)
from parfv.kernels.dispatch import Record, kernel

__all__ = [
    "Record",
    "at",
    "cross",
    "dot",
    "inverse",
    "kernel",
    "maximum",
    "minimum",
    "norm",
    "outer",
    "where",
    "zero",
]
