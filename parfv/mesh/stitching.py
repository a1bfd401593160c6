"""Joining two boundaries whose faces do not match.

Each side's faces are cut along the other's edges, so that both have the same ones. The cells beside
them become polygons or polyhedra, and the solver sees an ordinary mesh, which conserves everything.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from parfv import text
from parfv.arrays import INDEX, Floats, Ints, dot_rows, in_3d, lengths, offsets, sum_by
from parfv.errors import InputError, place, suggest
from parfv.mesh.elements import Elements, shapes_of_faces
from parfv.mesh.geometry import face_geometry
from parfv.mesh.lists import Lists, match
from parfv.mesh.mending import outer_sides, reshaped

_SAME = 1e-3  # of an edge, within which points on the surface coincide
_GAP = 0.25  # of an edge, by which two facetings of a curved surface may lie apart


class _Edges(NamedTuple):
    """Those of one side, each once, and from its lower node."""

    ends: Ints
    normal: Floats  # of a face that has it
    on_rim: Ints


def stitched(elements: Elements, name: str, partner: str | None) -> Elements:
    """Without a partner, the name's faces must already have a cell on either side."""
    sides = [_named(elements, wanted) for wanted in (name, partner) if wanted]
    names = [own for side in sides for own in side]
    elements = replace(elements, one_sided=tuple(n for n in elements.one_sided if n not in names))
    if partner and len(_loose(elements, names)):
        elements = _cut(elements, *sides)
    if len(loose := _loose(elements, names)):
        raise InputError(
            f"the face at {place(loose.means(elements.points)[0])} has no cell across it. "
            + ("Each side must cover the other, with convex faces. " if partner else "")
            + "Check the partner, or mesh both sides on one surface."
        )
    return elements


def _named(elements: Elements, wanted: str) -> list[str]:
    if not (names := text.matching(wanted, elements.groups)):
        raise InputError(f"the mesh has no faces '{wanted}'. {suggest(wanted, elements.groups)}")
    return names


def _faces(elements: Elements, names: list[str]) -> Lists:
    return Lists.join([elements.groups[name] for name in names])


def _loose(elements: Elements, names: list[str]) -> Lists:
    outer = outer_sides(elements)
    number = match([outer, _faces(elements, names)])[0]
    return outer.take(np.flatnonzero(np.isin(number[: len(outer)], number[len(outer) :])))


def _cut(elements: Elements, here: list[str], there: list[str]) -> Elements:
    elements = _merged(elements, here, there)
    both = [_faces(elements, names) for names in (here, there)]
    edges = [_edges(elements.points, faces) for faces in both]
    points = in_3d(elements.points)
    found = [_nodes_on(points, *pair) for pair in (edges, edges[::-1])]
    elements = _inserted(elements, *map(np.concatenate, zip(*found, strict=True)))
    if elements.dim == 2:
        return elements
    elements = _crossed(elements, *(_edges(points, _faces(elements, n)) for n in (here, there)))
    a, b = (_faces(elements, names) for names in (here, there))
    pieces, *parents = _overlaps(elements.points, a, b)
    whole, pieces = Lists.join([a, b]), Lists.join([pieces, pieces])
    parent = np.append(parents[0], len(a) + parents[1])
    first, sides = elements.sides()
    sides, counts = _replaced(sides, whole, pieces, parent)
    groups = {n: _replaced(f, whole, pieces, parent)[0] for n, f in elements.groups.items()}
    return replace(reshaped(elements, offsets(counts)[first], sides), groups=groups)


def _edges(points: Floats, faces: Lists) -> _Edges:
    normal = in_3d(face_geometry(points, faces)[0])[faces.holders]
    ends = np.sort(np.stack([faces.items, faces.items[faces.following]], axis=1), axis=1)
    ends, first, counts = np.unique(ends, return_index=True, return_counts=True, axis=0)
    return _Edges(ends, normal[first] / lengths(normal[first])[:, None], counts == 1)


def _near(a: Floats, reach: Floats, b: Floats) -> tuple[Ints, Ints]:
    """The pairs of a point of `a` and a point of `b` within its reach."""
    from scipy.spatial import KDTree

    found = KDTree(b).query_ball_point(a, reach)
    return np.repeat(np.arange(len(a)), list(map(len, found))), np.concatenate(found).astype(int)


def _merged(elements: Elements, here: list[str], there: list[str]) -> Elements:
    """Nodes of the two sides that coincide become one."""
    points, shortest, nodes = elements.points, np.full(len(elements.points), np.inf), []
    for faces in (_faces(elements, names) for names in (here, there)):
        size = lengths(points[faces.items] - points[faces.items[faces.following]])
        for ends in (faces.items, faces.items[faces.following]):
            np.minimum.at(shortest, ends, size)
        nodes.append(np.unique(faces.items))
    i, j = _near(points[nodes[0]], _SAME * shortest[nodes[0]], points[nodes[1]])
    number = np.arange(len(points))
    number[nodes[1][j]] = nodes[0][i]
    return elements.renumbered(number, points)


def _nodes_on(points: Floats, edges: _Edges, others: _Edges) -> tuple[Ints, Ints, Floats]:
    """The edges that the other side's nodes lie on, those nodes, and how far along they lie."""
    start, end = points[edges.ends.T]
    nodes, size = np.setdiff1d(others.ends, edges.ends), lengths(end - start)
    e, n = _near((start + end) / 2, 0.6 * size, points[nodes])
    n, along, size = nodes[n], (end - start)[e], size[e]
    r = points[n] - start[e]
    share, gap = dot_rows(r, along) / size**2, abs(dot_rows(r, edges.normal[e]))
    aside = abs(dot_rows(r, np.cross(along, edges.normal[e]))) / size
    # The rim of a surface may be curved within it.
    rims = edges.on_rim[e] & np.isin(n, others.ends[others.on_rim])
    on = (share > 0) & (share < 1) & (gap < _GAP * size)
    on &= aside < size * np.where(
        rims, _GAP * np.minimum(4 * share * (1 - share), 1) + _SAME, _SAME
    )
    order = np.flatnonzero(on)[np.argsort(np.hypot(aside, gap)[on], kind="stable")]
    nearest = order[np.unique(n[order], return_index=True)[1]]
    return edges.ends[e[nearest]], n[nearest], share[nearest]


def _crossed(elements: Elements, a: _Edges, b: _Edges) -> Elements:
    """With a new node wherever an edge of one side crosses one of the other."""
    points = elements.points
    (p, p_end), (q, q_end) = points[a.ends.T], points[b.ends.T]
    u, v = p_end - p, q_end - q
    i, j = _near(p + u / 2, 1.1 * lengths(u), q + v / 2)
    k, m = _near(q + v / 2, 1.1 * lengths(v), p + u / 2)
    i, j = np.unique([np.append(i, m), np.append(j, k)], axis=1)
    n, r, apart = a.normal[i], q[j] - p[i], (a.ends[i, :, None] != b.ends[j, None]).all(axis=(1, 2))
    sine = dot_rows(np.cross(u[i], v[j]), n)
    with np.errstate(all="ignore"):
        s, t = (dot_rows(np.cross(r, w), n) / sine for w in (v[j], u[i]))
        gap = lengths(r + t[:, None] * v[j] - s[:, None] * u[i])
    meet = apart & (s > 0) & (s < 1) & (t > 0) & (t < 1) & (abs(dot_rows(n, b.normal[j])) > 0.5)
    meet &= gap < _GAP * np.maximum(lengths(u[i]), lengths(v[j]))
    i, j, s, t = i[meet], j[meet], s[meet], t[meet]
    new = (p[i] + s[:, None] * u[i] + q[j] + t[:, None] * v[j]) / 2
    nodes = np.tile(len(points) + np.arange(len(new)), 2)
    elements = replace(elements, points=np.concatenate([points, new]))
    return _inserted(elements, np.concatenate([a.ends[i], b.ends[j]]), nodes, np.append(s, t))


def _inserted(elements: Elements, edges: Ints, nodes: Ints, share: Floats) -> Elements:
    """Every face and cell that has one of the edges gets the nodes on it."""
    key = edges.astype(np.int64) @ [len(elements.points), 1]
    order = np.lexsort([share, key])
    key, nodes = key[order], nodes[order].astype(INDEX)

    def longer(rings: Lists) -> Lists:
        a, b = rings.items.astype(np.int64), rings.items[rings.following]
        own = np.minimum(a, b) * len(elements.points) + np.maximum(a, b)
        first, last = (np.searchsorted(key, own, side) for side in ("left", "right"))
        added = Lists.cut_from(nodes, first, last - first)
        added.reverse(np.flatnonzero(a > b))
        items = np.insert(added.items, added.start[:-1], rings.items)
        return Lists(rings.start + added.start[rings.start], items)

    def split(lines: Lists) -> Lists:
        """As a ring, a line has its new nodes twice: there, and back."""
        rings = longer(lines)
        there = np.arange(len(rings.items)) < (rings.start[:-1] + rings.sizes // 2)[rings.holders]
        return Lists.from_rows(np.stack([rings.items, rings.items[rings.following]], 1)[there])

    groups = {n: (split if elements.dim == 2 else longer)(f) for n, f in elements.groups.items()}
    if elements.dim == 2:
        corners = longer(elements.corners)
        return replace(elements, shapes=shapes_of_faces(corners, 2), corners=corners, groups=groups)
    first, sides = elements.sides()
    return replace(reshaped(elements, first, longer(sides)), groups=groups)


def _holdings(points: Floats, faces: Lists, nodes: Ints) -> tuple[Ints, Ints]:
    """The pairs of a face and a node on its ring, or one of the `nodes` within it."""
    area, centre = face_geometry(points, faces)
    reach = np.maximum.reduceat(
        lengths(points[faces.items] - centre[faces.holders]), faces.start[:-1]
    )
    face, node = _near(centre, 1.1 * reach, points[nodes])
    node, rings, normal = nodes[node], faces.take(face), area[face] / lengths(area[face])[:, None]
    r, n = points[rings.items] - points[node[rings.holders]], normal[rings.holders]
    turn = dot_rows(np.cross(r, r[rings.following]), n)
    flat = dot_rows(r, r[rings.following]) - dot_rows(r, n) * dot_rows(r[rings.following], n)
    within = sum_by(rings.holders, np.arctan2(turn, flat), len(face)) > np.pi
    gap = abs(dot_rows(points[node] - centre[face], normal))
    chosen = np.flatnonzero(within & (gap < 2 * _GAP * reach[face]))
    chosen = chosen[np.argsort(gap[chosen], kind="stable")]
    chosen = chosen[np.unique(node[chosen], return_index=True)[1]]
    return np.append(faces.holders, face[chosen]), np.append(faces.items, node[chosen])


def _overlaps(points: Floats, a: Lists, b: Lists) -> tuple[Lists, Ints, Ints]:
    """Where two faces overlap is the convex polygon of the nodes that both hold."""
    (face_a, node_a), (face_b, node_b) = (
        _holdings(points, own, np.setdiff1d(other.items, own.items))
        for own, other in ((a, b), (b, a))
    )
    order = np.argsort(node_b, kind="stable")
    first, last = (np.searchsorted(node_b[order], node_a, side) for side in ("left", "right"))
    met = Lists.cut_from(face_b[order].astype(np.int64), first, last - first)
    pairs, pair = np.unique(
        face_a[met.holders].astype(np.int64) * len(b) + met.items, return_inverse=True
    )
    node, counts = node_a[met.holders], np.bincount(pair)
    r = points[node] - (sum_by(pair, points[node], len(pairs)) / counts[:, None])[pair]
    normal = face_geometry(points, a)[0][pairs // len(b)]
    u = np.cross(normal, np.eye(3)[abs(normal).argmin(axis=1)])
    v = np.cross(normal / lengths(normal)[:, None], u)
    angle = np.arctan2(dot_rows(r, v[pair]), dot_rows(r, u[pair]))
    pieces = Lists.sized(counts, node[np.lexsort([angle, pair])].astype(INDEX))
    # Faces that only touch share a chain of edges, and lie on opposite sides of it.
    kept = np.flatnonzero(counts > 2)
    pieces, of_a, of_b = pieces.take(kept), pairs[kept] // len(b), pairs[kept] % len(b)
    kept = np.flatnonzero(_inward(points, pieces, a, of_a) & _inward(points, pieces, b, of_b))
    return pieces.take(kept), of_a[kept], of_b[kept]


def _inward(points: Floats, pieces: Lists, faces: Lists, parent: Ints) -> Ints:
    """Whether each piece is more than a sliver along an edge of its face, as that face sees it."""
    with np.errstate(all="ignore"):
        area, normal = face_geometry(points, pieces)[0], face_geometry(points, faces)[0][parent]
    size = lengths(points[pieces.items] - points[pieces.items[pieces.following]])
    longest = np.maximum.reduceat(size, pieces.start[:-1])
    return abs(dot_rows(area, normal)) / lengths(normal) > _SAME / 4 * longest**2


def _replaced(faces: Lists, whole: Lists, pieces: Lists, parent: Ints) -> tuple[Lists, Ints]:
    """Faces that are among the `whole` ones give way to their pieces. Also how many each became."""
    number = match([whole, faces])[0]
    # Two faces that match have the same piece, which counts once.
    once = np.unique([number[parent], match([pieces])[0]], return_index=True, axis=1)[1]
    key, own = number[parent[once]], number[len(whole) :]
    first, last = (np.searchsorted(key, own, side) for side in ("left", "right"))
    kept = first == last
    first, counts = np.where(kept, len(once) + np.arange(len(faces)), first), last - first + kept
    chosen = Lists.cut_from(np.append(once, len(pieces) + np.arange(len(faces))), first, counts)
    return Lists.join([pieces, faces]).take(chosen.items), counts
