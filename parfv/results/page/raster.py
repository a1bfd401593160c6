"""A window on a sheet, as an image."""

import math
from dataclasses import dataclass

import numpy as np

from parfv.arrays import Floats, Ints
from parfv.kernels import kernel
from parfv.results.page.sheets import Arrays, Sheet

_PIXELS = 700  # along the longer side
_MOST_STRETCH = 5  # a longer picture is drawn with unequal scales


@dataclass
class Image:
    x: Floats
    y: Floats
    layers: Arrays  # by row and column. NaN outside the sheet

    @classmethod
    def of(cls, sheet: Sheet, window: Floats) -> "Image":
        low, high = window[:, sheet.axes]
        counts = (_PIXELS * ((high - low) / (high - low).max()).clip(1 / _MOST_STRETCH)).astype(int)
        width, height = counts.tolist()
        pixels = (sheet.vertices[:, sheet.axes] - low) / (high - low) * counts - 0.5
        holder, (first, second) = np.full(width * height, -1), np.zeros((2, width * height))
        _paint(np.ascontiguousarray(pixels[sheet.triangles]), width, height, holder, first, second)
        weights = np.column_stack([first, second, np.where(holder < 0, np.nan, 1 - first - second)])
        corners = sheet.triangles[holder]
        x, y = (
            a + (np.arange(n) + 0.5) / n * (b - a)
            for a, b, n in zip(low, high, counts, strict=True)
        )
        layers = {
            name: np.einsum("pk,pk->p", weights, values[corners]).reshape(height, width)
            for name, values in sheet.layers.items()
        }
        return cls(x, y, layers)


@kernel
def _paint(
    triangles: Floats, width: int, height: int, holder: Ints, first: Floats, second: Floats
) -> None:
    """Each pixel's triangle, and the weights of that one's first two corners."""
    for t in range(len(triangles)):
        a, b, c = triangles[t][0], triangles[t][1], triangles[t][2]
        u, v = a - c, b - c
        area = u[0] * v[1] - u[1] * v[0]
        left = math.ceil(max(min(a[0], b[0], c[0]), 0.0))
        right = math.floor(min(max(a[0], b[0], c[0]), width - 1.0))
        bottom = math.ceil(max(min(a[1], b[1], c[1]), 0.0))
        top = math.floor(min(max(a[1], b[1], c[1]), height - 1.0))
        for row in range(bottom, top + 1):
            for column in range(left, right + 1):
                x, y, pixel = column - c[0], row - c[1], row * width + column
                s, r = (x * v[1] - y * v[0]) / area, (u[0] * y - u[1] * x) / area
                if s > -1e-9 and r > -1e-9 and s + r < 1 + 1e-9:
                    holder[pixel], first[pixel], second[pixel] = t, s, r
