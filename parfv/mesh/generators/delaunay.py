"""Delaunay's triangles and tetrahedra, and Voronoi's polygons and polyhedra."""

import itertools
from dataclasses import dataclass
from typing import Any

import numpy as np

from parfv.arrays import Floats, Ints, Mask, sum_by
from parfv.errors import InputError, place
from parfv.expression import Vector
from parfv.kernels import kernel
from parfv.mesh.box import Box
from parfv.mesh.elements import TRIANGLE, Elements
from parfv.mesh.formats.assemble import by_faces
from parfv.mesh.generators.curves import Curve, along_curve, traced
from parfv.mesh.lists import Lists, match

MOST_CELLS = 20_000_000


@dataclass
class Delaunay:
    """Cells of the given `spacing`, in a box of some `size`, or in 2D within named `curves`."""

    spacing: float  # [m] The cells have about this size.
    # [m] They fill a box of these 2 or 3 lengths, which has a box's boundary names.
    size: list[float] | None = None
    # [m] They fill this 2D outline, less its holes. Each named curve is [x(t), y(t)] for t from 0
    # to 1, or a list of points.
    curves: dict[str, Curve] | None = None

    def __post_init__(self) -> None:
        if (self.size is None) == (self.curves is None) or self.curves == {}:
            raise InputError("give either the size of a box, or curves.")
        size = self.size or [1.0, 1.0]
        if len(size) not in (2, 3) or min(*size, self.spacing) <= 0:
            raise InputError("spacing must be positive, and size must be 2 or 3 positive numbers.")
        traces = [traced(curve, f"curves.{name}")[0] for name, curve in (self.curves or {}).items()]
        self._counts(self.size or np.ptp(np.concatenate(traces), axis=0))

    def elements(self) -> Elements:
        if self.size and len(self.size) == 3:
            return self._brick(self.size)
        from scipy import spatial

        outline, edges, groups = self._outline()
        low, h = outline.min(axis=0), self.spacing
        columns, rows = self._counts(np.ptp(outline, axis=0) * (1, 2 / 3**0.5))
        i, j = np.indices((columns + 1, rows + 1)).reshape(2, -1)
        seeds = low + h * np.stack([i + j % 2 / 2, j * 3**0.5 / 2], axis=1)
        walls = spatial.KDTree(np.concatenate([outline, outline[edges].mean(axis=1)]))
        seeds = seeds[_inside(seeds, outline[edges]) & (walls.query(seeds)[0] > 0.6 * h)]
        points = np.concatenate([outline, seeds])
        for smoothing in range(4, -1, -1):
            triangles = spatial.Delaunay(points - low).simplices
            (a, b), (c, d) = (points[triangles[:, 1:]] - points[triangles[:, :1]]).transpose(
                1, 2, 0
            )
            centres = points[triangles].mean(axis=1)
            kept = _inside(centres, outline[edges]) & (abs(a * d - b * c) > 1e-9 * h * h)
            triangles, nodes = triangles[kept], triangles[kept].ravel()
            if smoothing:
                total = sum_by(nodes, centres[kept].repeat(3, axis=0), len(points))
                count = np.bincount(nodes, minlength=len(points)).clip(1)
                points[len(outline) :] = (total / count[:, None])[len(outline) :]
        mesh = Elements(
            points, np.full(len(triangles), TRIANGLE, np.uint8), Lists.from_rows(triangles), groups
        )
        number, _ = match([Lists.from_rows(edges), mesh.sides()[1]])
        if (lost := np.bincount(number)[number[: len(edges)]] != 2).any():
            raise InputError(
                f"the curves cross, or are too close for this spacing, at "
                f"{place(outline[edges[lost][0, 0]])}. Move them, or give a smaller spacing."
            )
        return mesh

    def _counts(self, extent: Any) -> Ints:
        counts = np.ceil(np.divide(extent, self.spacing) - 1e-9).clip(1)
        if counts.prod() > MOST_CELLS:
            raise InputError(
                f"spacing asks for over {MOST_CELLS:,} cells. Raise it, or use refine."
            )
        return counts.astype(int)

    def _outline(self) -> tuple[Floats, Ints, dict[str, Lists]]:
        """The boundary's nodes, its edges, and the edges of each curve."""
        from scipy import spatial

        curves = self.curves or {}
        if self.size:
            x, y = self.size
            ends = [[0, 0], [0, y]], [[x, 0], [x, y]], [[0, 0], [x, 0]], [[0, y], [x, y]]
            curves = dict(
                zip(("xmin", "xmax", "ymin", "ymax"), np.array(ends).tolist(), strict=True)
            )
        pairs = []
        for name, curve in curves.items():
            points, reach = traced(curve, f"curves.{name}")
            breaks = reach[[0, -1]] if isinstance(curve, Vector) else reach
            steps = [
                np.linspace(a, b, self._counts(b - a) + 1)[1:]
                for a, b in itertools.pairwise(breaks)
            ]
            nodes = along_curve(points, reach, np.hstack([0, *steps]))
            pairs.append(np.stack([nodes[:-1], nodes[1:]], axis=1))
        points = np.concatenate(pairs).reshape(-1, 2)
        gap, twin = spatial.KDTree(points).query(points, 2)
        if gap[:, 1].max() > 1e-4 * self.spacing:
            where = place(points[gap[:, 1].argmax()])
            raise InputError(f"the curves leave a gap at {where}. Make their ends meet.")
        kept, edges = np.unique(twin.min(axis=1), return_inverse=True)
        parts = np.split(edges.reshape(-1, 2), np.cumsum(list(map(len, pairs)))[:-1])
        return (
            points[kept],
            edges.reshape(-1, 2),
            dict(zip(curves, map(Lists.from_rows, parts), strict=True)),
        )

    def _brick(self, size: list[float]) -> Elements:
        from parfv.mesh.formats.geo import meshed

        self._counts(size)
        script = f'SetFactory("OpenCASCADE"); Box(1) = {{0, 0, 0, {", ".join(map(repr, size))}}};'
        for tag, name in enumerate(Box(size, [1] * 3).elements().groups, 1):
            script += f'Physical Surface("{name}") = {{{tag}}};'
        return meshed(
            f"{script} Mesh.MeshSizeMin = {self.spacing}; Mesh.MeshSizeMax = {self.spacing};\n"
        )


@dataclass
class Voronoi(Delaunay):
    def elements(self) -> Elements:
        """In 2D, a polygon about each node of the triangles.

        Its corners are their circumcentres, drawn in where one would lie near an edge or beyond.
        """
        if self.size and len(self.size) == 3:
            return self._brick(self.size)
        mesh = super().elements()
        corners, (_, sides) = mesh.points[mesh.corners.items].reshape(-1, 3, 2), mesh.sides()
        squares = ((np.roll(corners, 1, axis=1) - np.roll(corners, 2, axis=1)) ** 2).sum(axis=2)
        weights = squares * (squares.sum(axis=1, keepdims=True) - 2 * squares)
        weights = (weights / weights.sum(axis=1, keepdims=True)).clip(0.1)
        centres = np.einsum("tk,tki->ti", weights / weights.sum(axis=1, keepdims=True), corners)
        outline = Lists.join(list(mesh.groups.values()))
        edge, first = match([outline, sides])
        ends = Lists.join([outline, sides]).take(first).items.reshape(-1, 2)
        # Across each edge runs a face, between two centres or from one to the edge's middle.
        count, middle = len(outline), len(centres) + np.arange(len(outline))
        holder, across = (
            np.append(middle, np.arange(len(sides)) // 3),
            np.argsort(edge, kind="stable"),
        )
        halves = np.stack([middle.repeat(2), middle[-1] + 1 + outline.items], axis=1)
        faces = Lists.from_rows(np.concatenate([holder[across].reshape(-1, 2), halves]))
        cells = np.concatenate([ends, np.stack([outline.items, np.full(2 * count, -1)], axis=1)])
        stops = len(ends) + 2 * np.cumsum([0, *map(len, mesh.groups.values())])
        named = {name: np.arange(*stops[i : i + 2]) for i, name in enumerate(mesh.groups)}
        points = np.concatenate([centres, outline.means(mesh.points), mesh.points])
        return by_faces(points, faces, cells.T, named, {}, {})

    def _brick(self, size: list[float]) -> Elements:
        """Seeds on a shaken body-centred lattice. Their mirror images make the box's sides."""
        from scipy import spatial

        counts = self._counts(np.divide(size, 2 ** (1 / 3)))
        lattice, step = np.indices(tuple(counts)).reshape(3, -1).T, size / counts
        seeds = np.concatenate([lattice + 0.25, lattice + 0.75])
        seeds = (seeds + np.random.default_rng(0).uniform(-0.1, 0.1, seeds.shape)) * step
        parts, side = [seeds], [np.full(len(seeds), -1)]
        for index, (axis, high) in enumerate(itertools.product(range(3), (0, 1))):
            images = seeds[abs(seeds[:, axis] - high * size[axis]) < 1.5 * step.max()]
            images[:, axis] = 2 * high * size[axis] - images[:, axis]
            parts.append(images)
            side.append(np.full(len(images), index))
        diagram = spatial.Voronoi(np.concatenate(parts))
        ridges, pairs = diagram.ridge_vertices, np.sort(diagram.ridge_points, axis=1)
        nodes = np.fromiter(itertools.chain.from_iterable(ridges), np.int64)
        kept = pairs[:, 0] < len(seeds)
        faces, cells = (
            Lists.sized(np.fromiter(map(len, ridges), int), nodes).take(kept),
            pairs[kept].T,
        )
        beyond = np.concatenate(side)[cells[1]]
        cells[1, beyond >= 0] = -1
        names = Box(size, [1] * 3).elements().groups
        named = {name: np.flatnonzero(beyond == index) for index, name in enumerate(names)}
        mesh = by_faces(diagram.vertices.clip(0, size), faces, cells, named, {}, {})
        return mesh.take(np.arange(len(seeds)))[0]


def _inside(points: Floats, edges: Floats) -> Mask:
    """Whether a ray from each point crosses an odd number of edges."""
    inside = np.empty(len(points), bool)
    _crossings(points, edges[:, 0].copy(), edges[:, 1].copy(), inside)
    return inside


@kernel
def _crossings(points: Floats, a: Floats, b: Floats, inside: Mask) -> None:
    for i in range(len(points)):
        x, y, count = points[i][0], points[i][1], 0
        for e in range(len(a)):
            if (a[e][1] > y) != (b[e][1] > y):
                count += x < a[e][0] + (y - a[e][1]) / (b[e][1] - a[e][1]) * (b[e][0] - a[e][0])
        inside[i] = count & 1
