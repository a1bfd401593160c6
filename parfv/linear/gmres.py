"""Flexible GMRES, for an operator and a preconditioner that are functions of arrays.

Its solves are rough, so it keeps its two bases in single precision, and only while it works.
PETSc's keeps them in double precision and for good, which was over half of a run's memory.
"""

from collections.abc import Callable

import numpy as np

from parfv.arrays import Floats
from parfv.parallel import world

Operator = Callable[[Floats, Floats], None]  # fills its second argument from its first


def gmres(
    product: Operator,
    preconditioner: Operator,
    b: Floats,
    tolerance: float,
    most: int,
    in_l1: bool = False,
) -> tuple[Floats, float]:
    """The solution, and the share of the residual that it leaves, which is NaN on a failure.

    It never restarts, but stops after `most` iterations. If a few rows hold most of the residual,
    its L2 norm falls long before the others are solved. With `in_l1` it waits for those too.
    """
    size = np.sqrt(world.total(b @ b))
    if not 0 < size < np.inf:
        return np.zeros_like(b), 0.0 if size == 0 else np.nan
    V, Z = np.empty((2, most, len(b)), np.float32)  # rows take memory only once they are used
    H, first = np.zeros((most + 1, most)), np.eye(most + 1)[0]
    v, z = b / size, np.empty_like(b)
    for j in range(most):
        V[j] = v
        preconditioner(v, z)
        z[...] = Z[j] = z.astype(np.float32)
        product(z, v)
        # After one pass of Gram-Schmidt the basis is not orthogonal, and `left` understates the
        # residual by up to ten times.
        for _ in range(2):
            overlap = world.total(V[: j + 1] @ v.astype(np.float32))
            H[: j + 1, j] += overlap
            v -= overlap.astype(np.float32) @ V[: j + 1]
        H[j + 1, j] = np.sqrt(world.total(v @ v))
        if not np.isfinite(H[:, j]).all():
            return np.zeros_like(b), np.nan
        y = np.linalg.lstsq(H[: j + 2, : j + 1], first[: j + 2])[0]
        remainder = first - H[:, : j + 1] @ y  # This is the residual, in the basis V.
        left = float(np.linalg.norm(remainder))
        if not H[j + 1, j]:
            break
        v /= H[j + 1, j]
        if left > tolerance:
            continue
        if not in_l1:
            break
        residual = remainder[: j + 1].astype(np.float32) @ V[: j + 1] + remainder[j + 1] * v
        after, before = world.total([size * abs(residual).sum(), abs(b).sum()])
        if after <= tolerance * before:
            break
    return size * np.einsum("k,kn->n", y, Z[: j + 1]), left  # rounding it would spoil the residual
