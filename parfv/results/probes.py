"""Sampling fields at points, to second order, up to and on the boundary."""

import numpy as np

from parfv.arrays import Floats, Ints, Mask, dot_rows, lengths, per_row, sum_by
from parfv.errors import InputError, place
from parfv.fv.field import Field
from parfv.kernels import dot, kernel, norm
from parfv.mesh.graph import Graph
from parfv.mesh.lists import spans
from parfv.parallel import world
from parfv.parallel.grid import Grid

_TIE = 1e-7  # of a cell's size: a point this near to a face lies on it
_DOUBT = 2.0  # times the spread of several extrapolations, is how wrong they may all be
_BULGE = 0.08  # of a face's size: a curved wall may lie this far outside its flat faces


class Probes:
    """A point on a face or a corner gets the mean of its cells, whichever ranks own them."""

    def __init__(self, grid: Grid, points: Floats) -> None:
        grid = grid.flat
        self._grid, self._points = grid, points
        point, cell, outside = _candidates(grid, points)
        least = np.full(len(points), np.inf)
        np.minimum.at(least, point, outside)
        least = world.smallest(least)
        if np.isinf(least).any():
            low, high = (
                world.smallest(grid.centre.min(axis=0)),
                world.largest(grid.centre.max(axis=0)),
            )
            raise InputError(
                f"the point {place(points[least.argmax()])} is outside the mesh, which spans "
                f"{place(low)} to {place(high)}. Move it into the fluid; coordinates are those "
                "after mesh.scale."
            )
        size = grid.volume[cell] ** (1 / grid.dim)
        holds = outside <= np.maximum(least[point], 0) + _TIE * size
        self._point, self._cell = point[holds], cell[holds]
        self._on_point, self._face = self._boundary_faces()
        self._offset = points[self._point] - grid.centre[self._cell]
        self._pair, self._other, self._weight = self._neighbours()

    def _neighbours(self) -> tuple[Ints, Ints, Floats]:
        """The weights that interpolate from a cell's neighbours to each point in it."""
        grid, inner = self._grid, slice(self._grid.interior)
        graph = Graph.from_edges(grid.owner[inner], grid.neighbour[inner], grid.cells)
        other = graph.other[spans(graph.start, self._cell)]
        pair = np.repeat(np.arange(len(self._cell)), np.diff(graph.start)[self._cell])
        d = grid.centre[other] - grid.centre[self._cell[pair]]
        scaled = d / dot_rows(d, d)[:, None]
        inverse = np.linalg.pinv(
            sum_by(pair, scaled[:, :, None] * d[:, None], len(self._cell)), 0.05
        )
        return pair, other, dot_rows(np.einsum("pij,pj->pi", inverse, self._offset)[pair], scaled)

    def _boundary_faces(self) -> tuple[Ints, Ints]:
        """The pairs of a point and a boundary face that it lies on or beyond."""
        grid = self._grid
        beside = grid.owner[grid.interior :]
        order = np.argsort(beside, kind="stable")
        first, last = (
            np.searchsorted(beside[order], self._cell, side) for side in ("left", "right")
        )
        counts = last - first
        face = order[np.repeat(last - counts.cumsum(), counts) + np.arange(counts.sum())]
        point, f = np.repeat(self._point, counts), grid.interior + face
        height = dot_rows(self._points[point] - grid.face_centre[f], grid.area[f])
        on = height > -_TIE * grid.volume[beside[face]]
        return point[on], face[on]

    def __call__(self, field: Field, bounds: Floats | None = None) -> Floats:
        """The field at each point, on every rank. The field must be fresh.

        A scalar passes its `bounds` only as far as the neighbours' extrapolations agree that it
        does, as a smooth field may beyond the last face centre in a corner.
        """
        grid, fixed = self._grid, field.conditions.fixed[self._face]

        def extend(values: Floats | float, cells: Ints, offset: Floats) -> Floats:
            gradient = field.gradient[cells] + (0 if field.slope is None else field.slope[cells])
            return values + np.einsum("pi,pi...->p...", offset, gradient)

        values = extend(field.values[self._cell], self._cell, self._offset)
        if (
            not field.interfaces
        ):  # with the curvature, the error hardly depends on the place in the cell
            cells, offset = self._cell[self._pair], self._offset[self._pair]
            rise = extend(0.0, self._other, offset) - extend(0.0, cells, offset)
            values += sum_by(self._pair, per_row(self._weight, rise) * rise, len(values)) / 2
        result = self._mean(self._point, values)

        f = grid.interior + self._face
        normal = grid.area[f] / lengths(grid.area[f])[:, None]
        offset = self._points[self._on_point] - grid.face_centre[f]
        offset -= dot_rows(offset, normal)[:, None] * normal
        offset[field.conditions.uniform(grid)[self._face]] = 0
        values = extend(field.on_boundary[self._face], grid.owner[f], offset)
        if field.shape:
            values -= (field.conditions.mirror[self._face] * dot_rows(values, normal))[
                :, None
            ] * normal
        for chosen in (~fixed, fixed):  # at a corner, a given value wins
            on_boundary = self._mean(self._on_point[chosen], values[chosen])
            result = np.where(np.isnan(on_boundary), result, on_boundary)
        if bounds is None:
            return result
        point, other = self._point[self._pair], self._other
        seen = extend(field.values[other], other, self._points[point] - grid.centre[other])
        extremes = np.column_stack([-result, result])
        np.maximum.at(extremes, point, np.column_stack([-seen, seen]))
        low, high = world.largest(extremes).T * [[-1], [1]]
        doubt = _DOUBT * (high - low)
        return result.clip(np.minimum(bounds[0], high + doubt), np.maximum(bounds[1], low - doubt))

    def of_cells(self, values: Floats | float) -> Floats | float:
        """At each point, the value of its cell."""
        return (
            self._mean(self._point, values[self._cell])
            if isinstance(values, np.ndarray)
            else values
        )

    def _mean(self, point: Ints, values: Floats) -> Floats:
        """Over all ranks. It is NaN for a point with no value."""
        table = np.column_stack([np.ones(len(values)), values])
        count, *totals = world.total(sum_by(point, table, len(self._points))).T
        return np.transpose(totals / np.where(count, count, np.nan)).reshape(-1, *values.shape[1:])


def inside(grid: Grid, points: Floats) -> Mask:
    """Which points can be probed."""
    return world.total(np.bincount(_candidates(grid.flat, points)[0], minlength=len(points))) > 0


def _candidates(grid: Grid, points: Floats) -> tuple[Ints, Ints, Floats]:
    """Pairs of a point and a cell that may hold it, and how far outside the cell it lies."""
    graph = Graph.from_edges(grid.owner, grid.neighbour, grid.cells)
    axis = int(np.ptp(points, axis=0).argmax())
    order = np.argsort(points[:, axis])
    room = 8 * len(points) + 100
    while True:
        (point, cell), outside = np.empty((2, room), np.int64), np.empty(room)
        found = _search(grid, graph, points[order], axis, point, cell, outside)
        if found <= room:
            return order[point[:found]], cell[:found], outside[:found]
        room = found


@kernel
def _search(
    grid: Grid, graph: Graph, points: Floats, axis: int, point: Ints, cell: Ints, outside: Floats
) -> int:
    """`points` are sorted along `axis`. Returns the number of pairs, even if they do not fit."""
    found = 0
    for P in range(grid.cells):
        centre, reach = grid.centre[P], 0.0
        for j in range(graph.start[P], graph.start[P + 1]):
            # No corner is farther than three times the farthest face centroid.
            reach = max(reach, 3.2 * norm(grid.face_centre[graph.edge[j]] - centre))
        first, last = 0, len(points)
        while first < last:
            middle = (first + last) >> 1
            if points[middle][axis] < centre[axis] - reach:
                first = middle + 1
            else:
                last = middle
        for i in range(first, len(points)):
            if points[i][axis] > centre[axis] + reach:
                break
            if norm(points[i] - centre) > reach:
                continue
            beyond, near = -reach, True
            for j in range(graph.start[P], graph.start[P + 1]):
                f = graph.edge[j]
                size = norm(grid.area[f])
                height = dot(points[i] - grid.face_centre[f], grid.area[f]) / size
                height = height if grid.owner[f] == P else -height
                beyond = max(beyond, height)
                width = size ** (1 / (len(centre) - 1)) if len(centre) > 1 else _TIE * reach
                near = near and height <= _BULGE * width
            if near:
                if found < len(point):
                    point[found], cell[found], outside[found] = i, P, beyond
                found += 1
    return found
