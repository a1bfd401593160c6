"""Each part's halo layers, and the plan that fills them."""

from collections.abc import Generator
from dataclasses import dataclass
from typing import Any

import numpy as np

from partition.parts import Ints

Letters = dict[int, Any]  # by the part that they go to, or come from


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
    links: list[Link]
    edges: Ints  # two rows: every edge from a halo cell, but for those of the last layer

    @property
    def owned(self) -> int:
        return self.ends[0]


def surround(
    index: int, bounds: Ints, start: Ints, adjacent: Ints, layers: int
) -> Generator[Letters, Letters, Part]:
    """One part's halo, found by asking the others. It yields its letters, and is sent theirs.

    Part k has the cells from `bounds[k]` to `bounds[k + 1]`, and the rows are this part's. For
    periodic boundaries, cell + shift × `bounds[-1]` is a copy of a cell, where the integer names
    its shift. No part owns a copy, so it is always a halo cell.
    """
    first, last, total = bounds[index], bounds[index + 1], bounds[-1]
    rings, edges, reached = [np.arange(first, last)], [np.empty((2, 0), np.int64)], adjacent
    sent: dict[tuple[int, int], list[Ints]] = {}
    received: dict[tuple[int, int], list[Ints]] = {}
    nothing = np.empty(0, np.int64)
    for layer in range(layers):
        front = np.setdiff1d(
            reached[(reached < first) | (reached >= last)], np.hstack([nothing, *rings[1:]])
        )
        shift, cell = np.divmod(front, total)
        source = np.stack([np.searchsorted(bounds, cell, "right") - 1, shift], axis=1)
        questions: Letters = {}
        for other, moved in np.unique(source, axis=0).tolist():
            chosen = np.flatnonzero((source == (other, moved)).all(axis=1))
            questions.setdefault(other, {})[moved] = cell[chosen] - bounds[other]
            received.setdefault((other, moved), [nothing] * layers)[layer] = (
                sum(map(len, rings)) + chosen
            )
        rings.append(front)
        answers: Letters = {}
        for other, asked in (yield questions).items():
            for moved, cells in asked.items():
                sent.setdefault((other, -moved), [nothing] * layers)[layer] = cells
                counts = start[cells + 1] - start[cells]
                pairs = [first + np.repeat(cells, counts), adjacent[_entries(start, cells)]]
                answers.setdefault(other, []).append(np.array(pairs) + moved * total)
        if layer + 1 < layers:
            answers = yield answers
            edges.append(np.hstack([edges[0], *(e for k in sorted(answers) for e in answers[k])]))
            reached = edges[-1][1]
    links = []
    for other, moved in sorted(received):
        both = sent[other, moved], received[other, moved]
        ends = (np.cumsum(list(map(len, cells))).tolist() for cells in both)
        links.append(
            Link(other, np.hstack(both[0]), np.hstack(both[1]), next(ends), next(ends), moved)
        )
    return Part(
        np.hstack(rings), np.cumsum(list(map(len, rings))).tolist(), links, np.hstack(edges)
    )


def decompose(start: Ints, adjacent: Ints, part_of: Ints, layers: int = 1) -> list[Part]:
    """Every part of a whole graph, with `layers` layers of halo."""
    order, bounds = np.argsort(part_of, kind="stable"), np.append(0, np.bincount(part_of).cumsum())
    number, askers = np.argsort(order), []
    for index, cells in enumerate(np.split(order, bounds[1:-1])):
        rows = np.append(0, (start[cells + 1] - start[cells]).cumsum())
        askers.append(
            surround(index, bounds, rows, number[adjacent[_entries(start, cells)]], layers)
        )
    post = list(map(next, askers))
    parts: list[Part] = []
    while not parts:
        delivered: list[Letters] = [{} for _ in askers]
        for sender, letters in enumerate(post):
            for receiver, letter in letters.items():
                delivered[receiver][sender] = letter
        for index, asker in enumerate(askers):
            try:
                post[index] = asker.send(delivered[index])
            except StopIteration as done:
                parts.append(done.value)
    return [Part(order[part.cells], part.ends, part.links, order[part.edges]) for part in parts]


def _entries(start: Ints, cells: Ints) -> Ints:
    counts = start[cells + 1] - start[cells]
    return np.arange(counts.sum()) + np.repeat(start[cells] - (counts.cumsum() - counts), counts)
