"""Loops over cells and faces, written in Python and compiled by numba.

A `@kernel` has its own loops. A `@loop` is a function of one face or one cell, which is run over
all of them, several at a time. Inside either, and in any plain function that it calls:

- an array of shape (n, 3) is n vectors, and one of shape (n, 3, 3) is n matrices. They add and
  scale like numbers, so one kernel serves scalars and vectors in any dimension. An array in
  single precision is read and written as doubles, and in a `@kernel` one in half precision too;
- booleans, `None` and functions are constants: each combination is compiled by itself;
- a `Record` passes several arrays as one argument. `is None` tests only an argument, so hand an
  optional attribute to a function that does;
- a tuple of arrays or of records is one argument too, which `for_each` goes through;
- nothing is allocated and no index is checked. Callers pass in the output arrays.
"""

from parfv.kernels.algebra import (
    add_at,
    ascending,
    at,
    cross,
    dot,
    for_each,
    inverse,
    maximum,
    minimum,
    norm,
    outer,
    prefetch,
    replaced,
    unit,
    where,
    zero,
)
from parfv.kernels.dispatch import Record, kernel
from parfv.kernels.loops import loop

__all__ = [
    "Record",
    "add_at",
    "ascending",
    "at",
    "cross",
    "dot",
    "for_each",
    "inverse",
    "kernel",
    "loop",
    "maximum",
    "minimum",
    "norm",
    "outer",
    "prefetch",
    "replaced",
    "unit",
    "where",
    "zero",
]
