"""Fields as images: of a 2D mesh, or of a plane through a 3D one."""

import math
from dataclasses import dataclass

import numpy as np

from parfv.arrays import Floats, Ints, sum_by
from parfv.kernels import kernel
from parfv.mesh.elements import Elements

_PIXELS = 900  # along the longer side
_MOST_STRETCH = 5  # a longer picture is drawn with unequal scales


@dataclass
class Image:
    x: Floats
    y: Floats
    values: Floats  # by row and column, for each column of the cells' values. NaN outside

    @classmethod
    def of(
        cls, mesh: Elements, values: Floats, axis: int | None = None, position: float = 0
    ) -> "Image":
        """Values are linear from each cell's middle to its corners, which take the cells' mean."""
        corners, nodes = mesh.corners, len(mesh.points)
        at_nodes = sum_by(corners.items, values[corners.holders], nodes)
        at_nodes /= np.bincount(corners.items, minlength=nodes).clip(1)[:, None]
        data = np.hstack([mesh.points, at_nodes])
        if axis is None:
            ends, cell = (
                data[np.stack([corners.items, corners.items[corners.following]], 1)],
                corners.holders,
            )
        else:
            ends, cell = _cut(mesh, data, axis, position)
        middle = (
            sum_by(cell, ends.mean(axis=1), len(values))
            / np.bincount(cell, minlength=len(values)).clip(1)[:, None]
        )
        if axis is None:
            middle[:, 2:] = values
        triangles = np.concatenate([ends, middle[cell, None]], axis=1)
        low, high = ends[..., :2].min(axis=(0, 1)), ends[..., :2].max(axis=(0, 1))
        counts = (_PIXELS * ((high - low) / (high - low).max()).clip(1 / _MOST_STRETCH)).astype(int)
        pixels = np.ascontiguousarray((triangles[..., :2] - low) / (high - low) * counts - 0.5)
        holder, (first, second) = np.full(counts.prod(), -1), np.zeros((2, counts.prod()))
        _paint(pixels, int(counts[0]), holder, first, second)
        image = np.einsum(
            "kp,pkv->pv", [first, second, 1 - first - second], triangles[holder, :, 2:]
        )
        image[holder < 0] = np.nan
        x, y = (
            a + (np.arange(n) + 0.5) / n * (b - a)
            for a, b, n in zip(low, high, counts, strict=True)
        )
        return cls(x, y, image.T.reshape(-1, len(y), len(x)))

    def turned(self) -> "Image":
        return Image(self.y, self.x, self.values.transpose(0, 2, 1))


def _cut(mesh: Elements, data: Floats, axis: int, position: float) -> tuple[Floats, Ints]:
    """The segments in which a plane meets the cells' faces, without that coordinate."""
    height = mesh.points[:, axis] - position
    above = mesh.corners.count(height[mesh.corners.items] > 0)
    cells = np.flatnonzero((above > 0) & (above < mesh.corners.sizes))
    crossed, nodes = mesh.take(cells)
    first, sides = crossed.sides()
    a, b = nodes[sides.items], nodes[sides.items[sides.following]]
    crossing = (height[a] > 0) != (height[b] > 0)
    a, b = a[crossing], b[crossing]
    points = data[a] + (height[a] / (height[a] - height[b]))[:, None] * (data[b] - data[a])
    cell = np.repeat(cells, np.diff(first))[sides.holders[crossing][::2]]
    return np.delete(points, axis, axis=1).reshape(len(cell), 2, -1), cell


@kernel
def _paint(triangles: Floats, width: int, holder: Ints, first: Floats, second: Floats) -> None:
    """Each pixel's triangle, and the weights of that one's first two corners."""
    for t in range(len(triangles)):
        a, b, c = triangles[t][0], triangles[t][1], triangles[t][2]
        u, v = a - c, b - c
        area = u[0] * v[1] - u[1] * v[0]
        for row in range(math.ceil(min(a[1], b[1], c[1])), math.floor(max(a[1], b[1], c[1])) + 1):
            for column in range(
                math.ceil(min(a[0], b[0], c[0])), math.floor(max(a[0], b[0], c[0])) + 1
            ):
                x, y, pixel = column - c[0], row - c[1], row * width + column
                s, r = (x * v[1] - y * v[0]) / area, (u[0] * y - u[1] * x) / area
                if s > -1e-9 and r > -1e-9 and s + r < 1 + 1e-9 and 0 <= pixel < len(holder):
                    holder[pixel], first[pixel], second[pixel] = t, s, r
