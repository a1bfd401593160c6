"""Uniform refinement, which halves every edge.

A new node is the mean of some old ones, and is known by them. So pieces of a mesh that are refined
apart still fit together.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from parfv.arrays import Ints, offsets
from parfv.mesh import elements as shape
from parfv.mesh.elements import CORNERS, Elements, shapes_of_faces
from parfv.mesh.graph import number_distinct
from parfv.mesh.lists import Lists, match, spans
from parfv.mesh.mending import reshaped

# Each child's corners, and each of those as the parent's corners that it is the mean of.
_PATTERNS = {
    shape.LINE: "0 01, 01 1",
    shape.TRIANGLE: "0 01 02, 01 1 12, 02 12 2, 01 12 02",
    shape.TETRAHEDRON: "0 01 02 03, 01 1 12 13, 02 12 2 23, 03 13 23 3, "
    "01 02 03 13, 01 12 02 13, 02 03 13 23, 02 13 12 23",
    shape.PRISM: "0 01 02 03 0134 0235, 01 1 12 0134 14 1245, 02 12 2 0235 1245 25, "
    "01 12 02 0134 1245 0235, 03 0134 0235 3 34 35, 0134 14 1245 34 4 45, "
    "0235 1245 25 35 45 5, 0134 1245 0235 34 45 35",
    shape.PYRAMID: "0 01 0123 03 04, 01 1 12 0123 14, 0123 12 2 23 24, 03 0123 23 3 34, "
    "04 14 24 34 4, 04 34 24 14 0123, 01 04 14 0123, 12 14 24 0123, 23 24 34 0123, 03 34 04 0123",
}
_CUBE = np.array([(0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0)] * 2) + [
    (0, 0, k // 4) for k in range(8)
]
_PATTERNS[shape.HEXAHEDRON] = ", ".join(
    " ".join(
        "".join(map(str, np.flatnonzero((abs(2 * _CUBE - a - b) < 2).all(axis=1)))) for b in _CUBE
    )
    for a in _CUBE
)
_SOLIDS = {4: shape.TETRAHEDRON, 5: shape.PYRAMID, 6: shape.PRISM, 8: shape.HEXAHEDRON}


class Refined(NamedTuple):
    elements: Elements
    sources: Lists  # the old nodes of each new one
    children: Ints  # how many each cell has. They follow each other


class _Children(NamedTuple):
    parent: Ints
    corners: Lists  # as places among the `sources`
    sources: Lists


def refine(elements: Elements, by_corners: bool) -> Refined:
    """`by_corners` gives each corner of a 3D cell one child, which suits general polyhedra too."""
    dim, count = elements.dim, len(elements.shapes)
    if by_corners:
        cells, first_side = _by_corners(elements)
    else:
        cells = _split(elements.shapes, elements.corners)
    named = [
        _about_centres(faces) if by_corners else _split(shapes_of_faces(faces, dim - 1), faces)
        for faces in elements.groups.values()
    ]
    sources = Lists.join([part.sources for part in (cells, *named)])
    number, first = match([sources])
    ends = offsets(np.array([len(part.sources) for part in (cells, *named)]))
    corners, *groups = (
        part.corners.through(number[begin:])
        for part, begin in zip((cells, *named), ends, strict=False)
    )
    sources, children = sources.take(first), np.bincount(cells.parent, minlength=count)
    finer = replace(
        elements,
        points=sources.means(elements.points),
        groups=dict(zip(elements.groups, groups, strict=True)),
        regions={name: spans(offsets(children), old) for name, old in elements.regions.items()},
    )
    if by_corners:
        return Refined(reshaped(finer, first_side, corners), sources, children)
    shapes = shapes_of_faces(corners, dim)
    for size, code in _SOLIDS.items() if dim == 3 else ():
        shapes[corners.sizes == size] = code
    return Refined(replace(finer, shapes=shapes, corners=corners), sources, children)


def _split(shapes: Ints, corners: Lists) -> _Children:
    parts = []
    for code in set(_PATTERNS) & set(np.flatnonzero(np.bincount(shapes))):
        chosen = np.flatnonzero(shapes == code)
        rows = corners.rows(chosen, CORNERS[code])
        children = [child.split() for child in _PATTERNS[code].split(",")]
        nodes = sorted({node for child in children for node in child})
        places = [nodes.index(node) for child in children for node in child]
        sources = rows[:, list(map(int, "".join(nodes)))].ravel()
        items = (len(nodes) * np.arange(len(chosen))[:, None] + places).ravel()
        parts.append(
            _Children(
                np.repeat(chosen, len(children)),
                Lists.sized(np.tile(list(map(len, children)), len(chosen)), items),
                Lists.sized(np.tile(list(map(len, nodes)), len(chosen)), sources),
            )
        )
    others = np.flatnonzero(~np.isin(shapes, list(_PATTERNS)))
    fans = _about_centres(corners.take(others))
    parts.append(fans._replace(parent=others[fans.parent]))
    parent, done = np.concatenate([part.parent for part in parts]), 0
    for part in parts:
        part.corners.items[...] += done
        done += len(part.sources)
    order = np.argsort(parent, kind="stable")
    whole = Lists.join([part.corners for part in parts]).take(order)
    return _Children(parent[order], whole, Lists.join([part.sources for part in parts]))


def _about_centres(polygons: Lists) -> _Children:
    """A quadrilateral at each corner: that, the next edge, the centre, and the edge before."""
    items, after, holder = polygons.items, polygons.following, polygons.holders
    n, before = len(items), np.argsort(after)
    edges = Lists.from_rows(np.stack([items, items[after]], axis=1))
    rows = np.stack([np.arange(n), n + np.arange(n), 2 * n + holder, n + before], axis=1)
    sources = Lists.join([Lists.from_rows(items[:, None]), edges, polygons])
    return _Children(holder, Lists.from_rows(rows, np.int64), sources)


def _by_corners(elements: Elements) -> tuple[_Children, Ints]:
    """The children's sides, and where each child's begin."""
    first, sides = elements.sides()
    fans, n = _about_centres(sides), len(sides.items)
    cell = np.repeat(np.arange(len(first) - 1), np.diff(first))[fans.parent]
    outer = fans.corners.items.reshape(n, 4)
    # Each edge is run through once in each direction, by the two faces that meet at it.
    a, b = sides.items, sides.items[sides.following]
    twin = np.empty(n, np.int64)
    twin[np.lexsort((b, a, cell))] = np.lexsort((a, b, cell))
    inner = np.stack([outer[:, 1], outer[twin, 2], len(fans.sources) + cell, outer[:, 2]], axis=1)
    child, corner = number_distinct(cell, a)
    order = np.argsort(child, kind="stable")
    faces = Lists.from_rows(np.hstack([outer, inner])[order].reshape(-1, 4), np.int64)
    sources = Lists.join([fans.sources, elements.corners])
    return _Children(cell[corner], faces, sources), 2 * offsets(np.bincount(child))
