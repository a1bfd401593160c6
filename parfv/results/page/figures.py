"""The page's pictures, each a matplotlib figure."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import Affine2D

from parfv.arrays import Floats, lengths
from parfv.mesh.elements import Elements
from parfv.results.page.raster import Image

Columns = dict[str, Floats]
_COLOURS = {"p": "RdBu_r", "p_mean": "RdBu_r", "T": "inferno", "T_mean": "inferno"}
_BY_DECADES = ("omega", "epsilon")
_MOST_CURVES = 8


def field_figures(mesh: Elements, arrays: Columns) -> Iterator[tuple[str, Figure]]:
    """A field that is zero everywhere was not solved for, and is left out."""
    arrays = {name: a for name, a in sorted(arrays.items(), key=lambda i: i[0] != "U") if a.any()}
    arrays = {
        (f"log10 {n}" if n in _BY_DECADES and a.min() > 0 else n): np.log10(a)
        if n in _BY_DECADES and a.min() > 0
        else a
        for n, a in arrays.items()
    }
    centres = mesh.corners.means(mesh.points)
    if not arrays:
        return
    if mesh.dim == 1:
        yield (
            "profiles",
            curves({"x": centres[:, 0]} | {n: a.ravel() for n, a in arrays.items()}, "x", {}),
        )
        return
    table = np.nan_to_num(np.column_stack(list(arrays.values())))
    images: dict[str, tuple[list[int], Image]] = {}
    for axis in [None] if mesh.dim == 2 else [2, 1, 0]:
        if axis is None:
            images[""] = [0, 1], Image.of(mesh, table)
            continue
        along, middle = centres[:, axis], (centres[:, axis].min() + centres[:, axis].max()) / 2
        position = along[abs(along - middle).argmin()]  # so that the plane meets a cell
        images[f"{'xyz'[axis]} = {position:.3g}"] = (
            [i for i in range(3) if i != axis],
            Image.of(mesh, table, axis, position),
        )
    first = 0
    for name, values in arrays.items():
        own = slice(first, first := first + values[0].size)
        yield name, _contours(name, values, images, own)


def _contours(
    name: str, values: Floats, images: dict[str, tuple[list[int], Image]], own: slice
) -> Figure:
    images = {
        title: (kept[::-1], image.turned())
        if title and len(image.y) > 1.2 * len(image.x)
        else (kept, image)
        for title, (kept, image) in images.items()
    }
    shapes = [len(image.y) / len(image.x) for _, image in images.values()]
    heights = [min(7.4 * shape, 4.8 if len(images) == 1 else 3) for shape in shapes]
    width = max(height / shape for height, shape in zip(heights, shapes, strict=True))
    figure = Figure((max(width, 2) + 1.7, sum(heights) + 0.75 * len(images)), layout="constrained")
    panels = figure.subplots(len(images), height_ratios=heights, squeeze=False)[:, 0]
    shown = lengths(values) if values.ndim > 1 else values
    low, high = np.nanpercentile(shown, [0.5, 99.5] if name.startswith("p") else [0, 100])
    levels = np.linspace(low, max(high, low + 1e-9 * abs(low) + 1e-30), 41)
    for axes, shape, (title, (kept, image)) in zip(panels, shapes, images.items(), strict=True):
        data = image.values[own]
        size = np.linalg.norm(data, axis=0) if values.ndim > 1 else data[0]
        filled = axes.contourf(
            image.x,
            image.y,
            size.clip(levels[0], levels[-1]),
            levels,
            cmap=_COLOURS.get(name, "viridis"),
        )
        if values.ndim > 1:
            x, y = (np.linspace(0, 1, len(c)) * np.ptp(c) for c in (image.x, image.y))
            moved = Affine2D().translate(image.x[0], image.y[0]) + axes.transData
            density = 1.5 * np.array([min(1 / shape, 1), min(shape, 1)]).clip(0.5)
            axes.streamplot(
                x,
                y,
                *data[kept],
                density=tuple(density),
                color="white",
                linewidth=0.5,
                arrowsize=0.6,
                transform=moved,
            )
        axes.set(xlabel="xyz"[kept[0]], ylabel="xyz"[kept[1]], title=title, facecolor="0.85")
        axes.set(xlim=image.x[[0, -1]], ylim=image.y[[0, -1]], box_aspect=shape)
    label = f"|{name}|" if values.ndim > 1 else name
    figure.colorbar(
        filled, ax=list(panels), label=label, ticks=MaxNLocator(6), aspect=6 * max(sum(heights), 2)
    )
    return figure


def curves(columns: Columns, along: str, published: Columns, marks: bool = False) -> Figure:
    """A panel for each column. One with two dimensions has a curve for each of its rows."""
    names = [name for name in columns if name not in (along, "x", "y", "z", "t", "area")]
    across = min(len(names), 3 if len(names) != 4 else 2)
    figure = Figure(
        (max(3.1 * across, 5.5), 2.6 * -(-len(names) // across) + 0.3), layout="constrained"
    )
    for index, name in enumerate(names, 1):
        axes = figure.add_subplot(-(-len(names) // across), across, index)
        lines = axes.plot(
            columns[along],
            np.transpose(np.atleast_2d(columns[name])[:_MOST_CURVES]),
            "." if marks else "-",
        )
        axes.set(xlabel=along, ylabel=name)
        axes.grid(alpha=0.3)
        if name in published and along in published:
            [dots] = axes.plot(published[along], published[name], "ko", mfc="none", ms=5)
            axes.legend([lines[0], dots], ["parfv", "published"], fontsize="small")
    return figure


def residuals(progress: Columns) -> Figure:
    figure = Figure((7, 3.4), layout="constrained")
    axes = figure.subplots()
    for name, values in list(progress.items())[1:]:
        axes.semilogy(
            progress["t"],
            np.where(values > 0, values, np.nan),
            ".-" if len(values) < 60 else "-",
            label=f" {name}",
        )
    axes.set(xlabel="iteration", ylabel="scaled residual")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.grid(alpha=0.3)
    axes.legend(fontsize="small")
    return figure


def bars(values: dict[str, float], published: dict[str, Any], label: str) -> Figure:
    figure = Figure((7, 0.9 + 0.35 * len(values)), layout="constrained")
    axes = figure.subplots()
    axes.barh(list(values), list(values.values()), height=0.6, label="parfv")
    if known := [name for name in values if name in published]:
        axes.plot(
            [np.ravel(published[name])[0] for name in known],
            known,
            "k|",
            ms=16,
            mew=2,
            label="published",
        )
        figure.legend(fontsize="small", loc="outside right upper")
    axes.set(xlabel=label)
    axes.invert_yaxis()
    return figure
