"""Polygons that carry fields: a 2D mesh, a plane through a 3D one, or the walls."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from parfv.arrays import Floats, Ints, Mask, lengths, sum_by
from parfv.mesh.elements import Elements

Arrays = dict[str, Floats]
_BY_DECADES = ("omega", "epsilon")


@dataclass
class Sheet:
    """Each polygon is a fan of triangles, from its edges to its middle."""

    title: str
    nodes: Floats
    ends: Ints  # the two nodes of each edge
    polygon: Ints  # of each edge
    arrays: Arrays  # by polygon
    axes: tuple[int, ...] = (0, 1)  # that are drawn across and up

    @classmethod
    def of(cls, mesh: Elements, arrays: Arrays, title: str = "") -> "Sheet":
        corners = mesh.corners
        ends = np.stack([corners.items, corners.items[corners.following]], axis=1)
        return cls(title, mesh.points, ends, corners.holders, arrays)

    @classmethod
    def cut(cls, mesh: Elements, arrays: Arrays, axis: int, position: float) -> "Sheet":
        """Each face that a plane crosses gives an edge, and each edge of the mesh a node."""
        cells = np.flatnonzero(crossed(mesh, axis, position))
        some = mesh.take(cells)[0]
        (first, sides), height = some.sides(), some.points[:, axis] - position
        a, b = sides.items.astype(np.int64), sides.items[sides.following].astype(np.int64)
        crossing = (height[a] > 0) != (height[b] > 0)
        keys = (np.minimum(a, b) * len(height) + np.maximum(a, b))[crossing]
        keys, ends = np.unique(keys, return_inverse=True)
        a, b = np.divmod(keys, len(height))
        share = (height[a] / (height[a] - height[b]))[:, None]
        return cls(
            f"{'xyz'[axis]} = {position:.3g} m",
            some.points[a] + share * (some.points[b] - some.points[a]),
            ends.reshape(-1, 2),
            np.repeat(np.arange(len(cells)), np.diff(first))[sides.holders[crossing][::2]],
            {name: values[cells] for name, values in arrays.items()},
            tuple(other for other in range(3) if other != axis),
        )

    @cached_property
    def vertices(self) -> Floats:
        """The nodes, and then the middles."""
        edges = np.bincount(self.polygon)
        middles = sum_by(self.polygon, self.nodes[self.ends].mean(axis=1), len(edges))
        return np.vstack([self.nodes, middles / edges.clip(1)[:, None]])

    @cached_property
    def triangles(self) -> Ints:
        return np.column_stack([self.ends, len(self.nodes) + self.polygon])

    @cached_property
    def layers(self) -> Arrays:
        """What can be shown, at the vertices. A vector gives its length and its components."""
        layers = {}
        for name, values in self.arrays.items():
            if values.ndim > 1:
                layers[name] = lengths(values)
                layers |= zip("uvw", values.T, strict=False) if name == "U" else ()
            elif name in _BY_DECADES:
                layers[f"log10 {name}"] = np.log10(values.clip(1e-30))
            else:
                layers[name] = values
        table = np.nan_to_num(np.column_stack(list(layers.values())))
        return dict(zip(layers, np.vstack([self._at_nodes(table), table]).T, strict=True))

    def _at_nodes(self, values: Floats) -> Floats:
        """The mean of the polygons around, by the inverse of their distance."""
        node, polygon, count = self.ends.ravel(), self.polygon.repeat(2), len(self.nodes)
        weight = 1 / (lengths(self.nodes[node] - self.vertices[count + polygon]) + 1e-100)
        total = np.bincount(node, weight, count).clip(1e-300)
        return np.column_stack(
            [np.bincount(node, weight * column[polygon], count) / total for column in values.T]
        )


def crossed(mesh: Elements, axis: int, position: float) -> Mask:
    above = mesh.corners.count(mesh.points[mesh.corners.items, axis] > position)
    return (above > 0) & (above < mesh.corners.sizes)


def bounds(points: Floats) -> Floats:
    return np.array([points.min(axis=0), points.max(axis=0)])


def on_body(walls: Elements, domain: Floats) -> Mask:
    """The faces that do not lie in a side of the box around the domain."""
    near = abs(walls.points[:, None] - domain) <= 1e-9 * np.ptp(domain, axis=0)
    return ~np.any([walls.corners.within(side) for side in near.reshape(len(near), -1).T], axis=0)


def frame(body: Floats, domain: Floats, share: float) -> Floats:
    """The body's box with a share of its length on each side, but within the domain's box."""
    margin = share * np.ptp(body, axis=0).max()
    return (body + [[-margin], [margin]]).clip(*domain)


def sections(mesh: Elements, arrays: Arrays, through: Floats) -> list[Sheet]:
    """The mesh itself or, in 3D, three planes through the cells that are nearest to a point."""
    if mesh.dim == 2:
        return [Sheet.of(mesh, arrays)]
    sheets = []
    for axis in (2, 1, 0):
        along = mesh.corners.means(mesh.points[:, [axis]])[:, 0]
        sheets.append(Sheet.cut(mesh, arrays, axis, along[abs(along - through[axis]).argmin()]))
    return sheets
