"""The distance from points to the nearest of many segments or triangles."""

import numpy as np

from parfv.arrays import Floats, Ints, Value
from parfv.kernels import cross, dot, kernel, maximum

_LEAF = 4  # facets


def curve_order(points: Floats) -> Ints:
    """Each point's place along Morton's space-filling curve."""
    extent = np.ptp(points, axis=0).max() or 1
    grid, code = (
        ((points - points.min(axis=0)) / extent * 65535).astype(int),
        np.zeros(len(points), int),
    )
    for bit in range(15, -1, -1):
        for column in grid.T:
            code = code << 1 | column >> bit & 1
    return code


def distances(points: Floats, facets: Floats) -> Floats:
    """Facet i has the corners `facets[i]`. They go into a binary tree of bounding boxes."""
    leaves = 1 << (max(len(facets) - 1, 0) // _LEAF).bit_length()
    order = np.argsort(curve_order(facets.mean(axis=1)))
    facets = facets[order[np.arange(leaves * _LEAF) * len(order) // (leaves * _LEAF)]]
    low, high = np.empty((2, 2 * leaves, points.shape[1]))
    for bounds, extreme in ((low, np.min), (high, np.max)):
        bounds[leaves:] = extreme(facets.reshape(leaves, -1, points.shape[1]), axis=1)
        for level in (leaves >> k for k in range(1, leaves.bit_length())):
            bounds[level : 2 * level] = extreme(
                bounds[2 * level : 4 * level].reshape(level, 2, -1), axis=1
            )
    squared, measure = np.empty(len(points)), _to_triangle if facets.shape[1] == 3 else _to_line
    _search(np.ascontiguousarray(points), facets, measure, low, high, np.empty(130, int), squared)
    return np.sqrt(squared)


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


def _to_box(p: Value, low: Value, high: Value) -> float:
    gap = maximum(maximum(low - p, p - high), 0.0)
    return dot(gap, gap)


@kernel
def _search(
    points: Floats,
    facets: Floats,
    measure: Value,
    low: Floats,
    high: Floats,
    stack: Ints,
    squared: Floats,
) -> None:
    nearest, leaves = 0, len(low) >> 1
    for i in range(len(points)):
        p = points[i]
        best = measure(p, facets[nearest])  # the last point's is a good guess
        depth = stack[0] = 1
        while depth:
            depth -= 1
            node = stack[depth]
            if _to_box(p, low[node], high[node]) >= best:
                continue
            if node < leaves:  # the nearer child comes off the stack first
                a, b = 2 * node, 2 * node + 1
                if _to_box(p, low[a], high[a]) < _to_box(p, low[b], high[b]):
                    a, b = b, a
                stack[depth], stack[depth + 1] = a, b
                depth += 2
                continue
            for j in range(_LEAF * (node - leaves), _LEAF * (node - leaves + 1)):
                distance = measure(p, facets[j])
                if distance < best:
                    best, nearest = distance, j
        squared[i] = best
