"""The distance from points to the nearest of many segments or triangles."""

from collections.abc import Callable
from functools import reduce

import numpy as np

from parfv.arrays import Floats, Ints, Value
from parfv.kernels import Record, cross, dot, kernel, maximum, zero
from parfv.mesh.morton import curve_order

_CHILDREN = 8  # A node's children are tested together, one in each lane of a vector.


def distances(points: Floats, facets: Floats, bound: Floats | float = np.inf) -> Floats:
    """Facet i has the corners `facets[i]`. No distance is greater than its `bound`."""
    squared = np.full(len(points), np.square(bound))
    if len(facets) and len(points):
        order = curve_order(points).argsort()  # Then each point's facet is a guess for the next.
        measure = _to_triangle if facets.shape[1] == 3 else _to_line
        _search(_BoxTree(facets), measure, np.ascontiguousarray(points), order, squared)
    return np.sqrt(squared)


class _BoxTree(Record):
    """A bounding volume hierarchy. `low[n, axis]` and `high[n, axis]` bound node n's children.

    The nodes are numbered level by level from the root, and the facets come after them. The root
    may have fewer children than the other nodes, and then its first boxes are empty.
    """

    def __init__(self, facets: Floats) -> None:
        self.facets = facets[_median_order(facets[:, 0] + facets[:, -1])]
        corners = self.facets.swapaxes(0, 1)
        self.low = _levels(reduce(np.minimum, corners), np.min, np.inf)
        self.high = _levels(reduce(np.maximum, corners), np.max, -np.inf)
        # Child c of node n has the number `_CHILDREN * n + shift + c`.
        self.shift = 1 - int(np.isinf(self.low[0, 0]).sum())
        # The search keeps a stack of nodes, with the squared distance to each one's box.
        room = _CHILDREN * len(self.low).bit_length()
        self.waiting, self.waiting_gaps = np.empty(room, int), np.empty(room)
        self.lanes = np.empty((1, _CHILDREN))
        self.gaps = self.lanes[0]


def _median_order(places: Floats) -> Ints:
    """Halve each group along its longest side. Places repeat, so as to number a power of two."""
    count = 1 << (len(places) - 1).bit_length()
    order, size = np.arange(count) * len(places) // count, count
    coordinates = np.ascontiguousarray((places[order] - places[0]).T, np.float32)
    while size > _CHILDREN:
        groups = coordinates.reshape(len(coordinates), -1, size)
        numbers = np.arange(groups.shape[1])
        along_longest = groups[np.ptp(groups, axis=2).argmax(axis=0), numbers]
        halved = (along_longest.argpartition(size // 2) + size * numbers[:, None]).ravel()
        coordinates, order, size = coordinates.take(halved, axis=1), order[halved], size // 2
    return order


def _levels(bounds: Floats, extreme: Callable[..., Floats], empty: float) -> Floats:
    """One corner of every node's children, given that of each facet."""
    levels: list[Floats] = []
    while not levels or len(bounds) > 1:
        missing = max(_CHILDREN - len(bounds), 0)
        padded = np.pad(bounds, [(missing, 0), (0, 0)], constant_values=empty)
        levels.append(padded.reshape(-1, _CHILDREN, bounds.shape[1]).swapaxes(1, 2).copy())
        bounds = extreme(levels[-1], axis=2)
    return np.concatenate(levels[::-1])


def _to_segment(p: Value, a: Value, b: Value) -> float:
    gap = p - a - min(max(dot(p - a, b - a) / (dot(b - a, b - a) + 1e-300), 0.0), 1.0) * (b - a)
    return dot(gap, gap)


def _to_line(p: Value, corners: Value) -> float:
    return _to_segment(p, corners[0], corners[1])


def _to_triangle(p: Value, corners: Value) -> float:
    a, b, c = corners[0], corners[1], corners[2]
    n = cross(b - a, c - a)
    if (
        min(dot(cross(b - a, p - a), n), dot(cross(c - b, p - b), n), dot(cross(a - c, p - c), n))
        > 0
    ):
        return dot(p - a, n) ** 2 / dot(n, n)
    return min(_to_segment(p, a, b), _to_segment(p, b, c), _to_segment(p, c, a))


def _measure_boxes(tree: _BoxTree, node: int, p: Value) -> None:
    """Put the squared distance to each child's box into the tree's `gaps`."""
    total, low, high = zero(tree.lanes), tree.low[node], tree.high[node]
    for axis in range(len(p)):
        gap = maximum(maximum(low[axis] - p[axis], p[axis] - high[axis]), 0.0)
        total += gap * gap
    tree.lanes[0] = total


def _push_children(tree: _BoxTree, first_child: int, best: float, bottom: int) -> int:
    """Stack those that may hold a nearer facet, with the nearest on top. Returns the new depth."""
    nodes, gaps, depth = tree.waiting, tree.waiting_gaps, bottom
    for c in range(_CHILDREN):
        nodes[depth], gaps[depth] = first_child + c, tree.gaps[c]
        depth += tree.gaps[c] < best
    if depth > bottom:
        nearest = top = depth - 1
        for k in range(bottom, top):
            if gaps[k] < gaps[nearest]:
                nearest = k
        nodes[top], nodes[nearest] = nodes[nearest], nodes[top]
        gaps[top], gaps[nearest] = gaps[nearest], gaps[top]
    return depth


@kernel
def _search(tree: _BoxTree, measure: Value, points: Floats, order: Ints, squared: Floats) -> None:
    nearest, nodes = 0, len(tree.low)
    for k in range(len(order)):
        p = points[order[k]]
        best = min(squared[order[k]], measure(p, tree.facets[nearest]))
        depth, tree.waiting[0], tree.waiting_gaps[0] = 1, 0, 0.0
        while depth:
            depth -= 1
            if tree.waiting_gaps[depth] >= best:
                continue
            node = tree.waiting[depth]
            first_child = _CHILDREN * node + tree.shift
            _measure_boxes(tree, node, p)
            if first_child + _CHILDREN <= nodes:
                depth = _push_children(tree, first_child, best, depth)
                continue
            for c in range(_CHILDREN):
                if tree.gaps[c] < best:
                    distance = measure(p, tree.facets[first_child + c - nodes])
                    if distance < best:
                        best, nearest = distance, first_child + c - nodes
        squared[order[k]] = best
