"""Which part each cell belongs to."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

Ints = NDArray[Any]


def split(start: Ints, adjacent: Ints, parts: int, weights: Ints | None = None) -> Ints:
    """The part of each cell, by METIS: equal sizes and few cut edges. No part is empty.

    `weights` gives the cost of cutting each entry of `adjacent`, as positive integers.
    """
    cells = len(start) - 1
    if not 1 <= parts <= cells:
        raise ValueError(f"{cells} cells cannot be split into {parts} parts")
    if parts == 1 or cells < 4 * parts or not len(adjacent):  # METIS misbehaves on these
        return (np.arange(cells) * parts // cells).astype(np.int32)
    import pymetis

    index = pymetis.zero_copy_dtype()
    graph = pymetis.CSRAdjacency(start.astype(index), adjacent.astype(index))
    costs = None if weights is None else weights.astype(index)
    result = pymetis.part_graph(
        parts, graph, eweights=costs, recursive=False, options=pymetis.Options(seed=1)
    )
    part_of = np.asarray(result.vertex_part, np.int32)
    for empty in np.flatnonzero(np.bincount(part_of, minlength=parts) == 0):
        largest = np.flatnonzero(part_of == np.bincount(part_of).argmax())
        part_of[largest[: len(largest) // 2]] = empty
    return part_of


def split_lattice(counts: Sequence[int], spacing: Sequence[float], parts: int) -> Ints | None:
    """Rectangular parts of a lattice numbered with its first axis fastest.

    They cost no time to find, and coarsen into lattices again. Cuts avoid the directions in
    which cells are thin, and so strongly coupled. Returns None if the parts would be
    unequal by more than a tenth.
    """
    part_of = np.full(counts[::-1], -1, np.int32)
    pending = [(part_of, 0, parts)]
    while pending:
        block, first, count = pending.pop()
        if count == 1 or not block.size:
            block[...] = first
            continue
        reach = [n * h**2 * (n > 1) for n, h in zip(block.shape, spacing[::-1], strict=True)]
        axis, lower = int(np.argmax(reach)), count // 2
        ideal = block.shape[axis] * lower / count
        # Cut at a multiple of a power of two, where that costs under 3% of the balance.
        cuts = (step * round(ideal / step) for step in (32, 16, 8, 4, 2))
        cut = next((cut for cut in cuts if abs(cut - ideal) <= 0.03 * ideal), round(ideal))
        below, above = np.split(block, [cut], axis)
        pending += [(below, first, lower), (above, first + lower, count - lower)]
    sizes = np.bincount(part_of.ravel(), minlength=parts)
    return part_of.ravel() if sizes.min() and sizes.max() <= 1.1 * sizes.mean() else None
