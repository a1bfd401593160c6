"""Merging a matrix's rows into aggregates, by pairing them along their strongest couplings."""

from typing import NamedTuple

import numpy as np

from parfv.arrays import INDEX, Floats, Ints
from parfv.linear.row_graph import RowGraph
from parfv.mesh.graph import Graph, number_distinct, pair
from parfv.parallel import world

_WEAK = 0.25  # A row joins a pair, rather than pair across a coupling that is this much weaker.


class Aggregates(NamedTuple):
    parent: Ints  # This is the aggregate of each row.
    graph: RowGraph  # This is the graph of the aggregates.
    place: Ints  # Each entry goes to this place there. One within an aggregate goes to the spare.
    strength: Floats  # These are the summed strengths of the edges of that graph's U.


def aggregate(graph: RowGraph, strength: Floats, passes: int) -> Aggregates:
    """`strength` is that of the edge of each entry of U. No aggregate reaches across ranks."""
    own = len(graph.mirror)
    rows, columns = graph.rows_of(graph.upper), graph.column[:own]
    parent, count = np.arange(graph.count, dtype=INDEX), graph.count
    first, second, steps = rows, columns, []
    for _ in range(passes):
        step, count = pair(Graph.from_edges(first, second, count), strength, _WEAK)
        first, second, edge = _distinct_edges(step[first], step[second])
        strength = np.bincount(edge, strength, len(first) + 1)[:-1].astype(float)
        parent = step[parent]
        steps.append(edge)
    edge = np.arange(len(first) + 1, dtype=INDEX)
    for merged in reversed(steps):
        edge = np.append(edge[merged], edge[-1:])

    ghosts, beyond = _ghost_aggregates(graph, parent, count)
    remote = _distinct_edges(parent[graph.remote_row[:-1]], beyond)
    ends = np.append(first, remote[0]), np.append(second, remote[1])
    coarse, places = RowGraph.of(count, *ends, ghosts)
    spare = np.array([coarse.size - 1], INDEX)
    above, below = (
        np.append(p[: len(first)], spare)[edge[:-1]] for p in (places.upper, places.lower)
    )
    is_turned = parent[rows] > parent[columns]
    above, below = np.where(is_turned, below, above), np.where(is_turned, above, below)
    place = np.concatenate([above, below[graph.mirror], places.upper[len(first) + remote[2]]])
    coarse_strength = np.empty(len(first))
    coarse_strength[places.upper[: len(first)]] = strength
    return Aggregates(parent, coarse, place, coarse_strength)


def _distinct_edges(first: Ints, second: Ints) -> tuple[Ints, Ints, Ints]:
    """Their lower and higher ends, and the number of each given edge. Loops get the next number."""
    kept = np.flatnonzero(first != second)
    low, high = np.minimum(first, second)[kept], np.maximum(first, second)[kept]
    number, examples = number_distinct(low, high)
    edge = np.full(len(first), len(examples), INDEX)
    edge[kept] = number
    return low[examples], high[examples], edge


def _ghost_aggregates(graph: RowGraph, parent: Ints, count: int) -> tuple[Ints | None, Ints]:
    """The aggregates that are ghosts, and the column among all aggregates of each remote entry."""
    if graph.ghosts is None:
        return None, np.empty(0, INDEX)
    numbers = graph.ghosts_of(world.before(count) + parent.astype(float))
    ghosts, ghost = np.unique(numbers[:, 0].astype(np.int64), return_inverse=True)
    return ghosts, (count + ghost[graph.column[graph.first_remote :]]).astype(INDEX)
