"""Which part each cell belongs to."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

Ints = NDArray[Any]


def split(
    start: Ints, adjacent: Ints, parts: int, weights: Ints | None = None, sizes: Ints | None = None
) -> Ints:
    """The part of each cell, by METIS: equal sizes and few cut edges. No part is empty.

    `weights` gives the cost of cutting each entry of `adjacent`, as positive integers. Where the
    graph's vertices are clusters of cells, `sizes` says how many each has.
    """
    cells = len(start) - 1
    if not 1 <= parts <= cells:
        raise ValueError(f"{cells} cells cannot be split into {parts} parts")
    if parts == 1 or cells < 4 * parts or not len(adjacent):  # METIS misbehaves on these
        return (np.arange(cells) * parts // cells).astype(np.int32)
    import pymetis

    index = pymetis.zero_copy_dtype()
    graph = pymetis.CSRAdjacency(start.astype(index), adjacent.astype(index))
    costs, sizes = (None if given is None else given.astype(index) for given in (weights, sizes))
    result = pymetis.part_graph(
        parts,
        graph,
        vweights=sizes,
        eweights=costs,
        recursive=False,
        options=pymetis.Options(seed=1),
    )
    part_of = np.asarray(result.vertex_part, np.int32)
    for empty in np.flatnonzero(np.bincount(part_of, minlength=parts) == 0):
        largest = np.flatnonzero(part_of == np.bincount(part_of).argmax())
        part_of[largest[: len(largest) // 2]] = empty
    return part_of


def split_lattice(counts: Sequence[int], spacing: Sequence[float], parts: int) -> list[list[range]]:
    """Rectangular parts of a lattice: each one's range of cells along every axis.

    They cost no time to find, and coarsen into lattices again. Cuts avoid the directions in
    which cells are thin, and so strongly coupled. With few cells they can be unequal, or empty.
    """
    slack = min(0.03, 0.08 / parts.bit_length())

    def blocks(block: list[range], count: int) -> list[list[range]]:
        if count == 1:
            return [block]
        reach = [len(own) * h**2 * (len(own) > 1) for own, h in zip(block, spacing, strict=True)]
        axis, lower = len(reach) - 1 - int(np.argmax(reach[::-1])), count // 2
        ideal = len(block[axis]) * lower / count
        # Cut at a multiple of a power of two, where that costs little of the balance.
        cuts = (step * round(ideal / step) for step in (32, 16, 8, 4, 2))
        cut = next((cut for cut in cuts if abs(cut - ideal) <= slack * ideal), round(ideal))
        below, above = block.copy(), block.copy()
        below[axis], above[axis] = block[axis][:cut], block[axis][cut:]
        return blocks(below, lower) + blocks(above, count - lower)

    return blocks(list(map(range, counts)), parts)
