"""Each part's halo layers, and the plan that fills them."""

from dataclasses import dataclass, field

import numpy as np

from partition.parts import Ints


@dataclass
class Link:
    """What a part trades with one other, in its own numbering.

    The other part receives the cells `send` in this order. Nearer layers come first, so the first
    `send_ends[k]` and `receive_ends[k]` entries refresh layers 1 to k + 1. Where a graph has
    copies, there is one link for each `shift`: it pairs with the other part's link of −`shift`.
    """

    other: int
    send: Ints
    receive: Ints
    send_ends: list[int]
    receive_ends: list[int]
    shift: int = 0


@dataclass
class Part:
    """A part numbers its own cells first, and then its halo, layer by layer."""

    cells: Ints  # their numbers in the whole graph
    ends: list[int]  # where the owned cells end, and where each layer does
    links: list[Link] = field(default_factory=list)

    @property
    def owned(self) -> int:
        return self.ends[0]


def decompose(
    start: Ints,
    adjacent: Ints,
    part_of: Ints,
    layers: int = 1,
    order: Ints | None = None,
    copies: tuple[Ints, Ints] | None = None,
) -> list[Part]:
    """Every part, with `layers` layers of halo. Owned cells keep the sequence `order`, if given.

    The graph's cells may be followed by `copies`, for periodic boundaries: each one's original, and
    an integer that names its shift. No part owns a copy, so it is always a halo cell.
    """
    cells = len(part_of)
    order = np.arange(cells) if order is None else order
    sizes = np.bincount(part_of)
    by_part = np.split(order[np.argsort(part_of[order], kind="stable")], sizes.cumsum()[:-1])
    original, shift = copies or (np.empty(0, int), np.empty(0, int))
    original, shift = np.append(np.arange(cells), original), np.append(np.zeros(cells, int), shift)
    holder = np.append(part_of, np.full(len(original) - cells, -1, part_of.dtype))
    place = np.empty(cells, np.int64)
    cut = np.flatnonzero(np.repeat(holder, np.diff(start)) != holder[adjacent])
    at_edge = np.zeros(len(holder), bool)
    at_edge[adjacent[cut]] = True
    parts = []
    for index, owned in enumerate(by_part):
        place[owned] = np.arange(len(owned))
        rings, front = [owned], owned[at_edge[owned]]
        for _ in range(layers):
            reached = _neighbours(start, adjacent, front)
            front = np.setdiff1d(reached[holder[reached] != index], np.hstack([-1, *rings[1:]]))
            rings.append(front)
        parts.append(Part(np.concatenate(rings), np.cumsum([len(r) for r in rings]).tolist()))

    wanted = {}  # (receiver, sender, shift): the receiver's numbers of the cells, and layers' ends
    for index, part in enumerate(parts):
        halo = part.cells[part.owned :]
        source = np.stack([part_of[original[halo]], shift[halo]], axis=1)
        for other, moved in np.unique(source, axis=0).tolist():
            local = part.owned + np.flatnonzero((source == (other, moved)).all(axis=1))
            wanted[index, other, moved] = local, np.searchsorted(local, part.ends[1:]).tolist()
    for (index, other, moved), (receive, receive_ends) in wanted.items():
        theirs, send_ends = wanted[other, index, -moved]
        send = place[original[parts[other].cells[theirs]]]
        parts[index].links.append(Link(other, send, receive, send_ends, receive_ends, moved))
    return parts


def _neighbours(start: Ints, adjacent: Ints, cells: Ints) -> Ints:
    counts = start[cells + 1] - start[cells]
    shift = np.repeat(start[cells] - (counts.cumsum() - counts), counts)
    return adjacent[np.arange(counts.sum()) + shift]
