"""Anderson acceleration of a fixed-point iteration x → g(x)."""

import numpy as np

from parfv.arrays import Floats
from parfv.kernels import kernel
from parfv.parallel import world


class Anderson:
    """Replaces g(x) by the mix of the last few whose mixed change f = g − x is least."""

    def __init__(self, size: int, judged: int, depth: int) -> None:
        """`size` is the length of g, and `judged` that of the part of f to be made small."""
        # Differences need few digits, so single precision halves the memory at no cost.
        self._steps = np.empty((depth, size), np.float32)
        self._changes = np.empty((depth, judged), np.float32)
        self._last_result, self._last_change = np.empty(size), np.empty(judged, np.float32)
        self._gram = np.zeros((depth, depth))
        self._seen = 0

    def restart(self) -> None:
        self._seen = 0

    def mix(self, result: Floats, change: Floats) -> None:
        """Improve `result`, which is g(x), in place."""
        depth = len(self._gram)
        known, newest = min(self._seen, depth), (self._seen - 1) % depth
        if known:
            np.subtract(result, self._last_result, out=self._steps[newest], casting="same_kind")
            np.subtract(change, self._last_change, out=self._changes[newest], casting="same_kind")
        self._last_result[...], self._last_change[...] = result, change
        self._seen += 1
        if not known:
            return
        products = np.empty((known, 2))
        for earlier, pair in zip(self._changes, products, strict=False):
            _products(earlier, self._changes[newest], change, pair)
        overlap, target = world.total(products).T
        self._gram[newest, :known] = self._gram[:known, newest] = overlap
        gram = self._gram[:known, :known]
        length = np.sqrt(gram.diagonal())
        if np.isfinite([overlap, target]).all() and length.all():
            scaled = gram / np.outer(length, length) + 1e-10 * np.eye(known)
            weights = np.linalg.solve(scaled, target / length) / length
            result -= weights.astype(np.float32) @ self._steps[:known]


@kernel
def _products(a: np.ndarray, b: np.ndarray, c: Floats, pair: Floats) -> None:
    """a·b and a·c, summed in double precision: the changes are nearly parallel."""
    with_b = with_c = 0.0
    for i in range(len(a)):
        with_b += a[i] * b[i]
        with_c += a[i] * c[i]
    pair[0], pair[1] = with_b, with_c
