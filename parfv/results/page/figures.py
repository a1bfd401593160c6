"""The pictures beside the page, each a matplotlib figure."""

from numbers import Real

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import Colormap, to_hex
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import Affine2D

from parfv.results.page.charts import Panel
from parfv.results.page.raster import Image
from parfv.results.page.sheets import Sheet

_COLOURS = {"p": "RdBu_r", "p_mean": "RdBu_r", "T": "inferno", "T_mean": "inferno"}
_STYLES = {"line": "-", "dots": ".", "both": ".-", "published": "ko"}


def colours(name: str) -> Colormap:
    return colormaps[_COLOURS.get(name, "viridis")]


def scale(name: str) -> list[tuple[float, str]]:
    """The same colours, for the page."""
    return [(step / 16, to_hex(colours(name)(step / 16))) for step in range(17)]


def contours(name: str, label: str, images: list[tuple[Sheet, Image]]) -> Figure:
    shapes = [len(image.y) / len(image.x) for _, image in images]
    heights = [min(7.4 * shape, 4.8 if len(images) == 1 else 3) for shape in shapes]
    width = max(height / shape for height, shape in zip(heights, shapes, strict=True))
    figure = Figure((max(width, 2) + 1.7, sum(heights) + 0.75 * len(images)), layout="constrained")
    panels = figure.subplots(len(images), height_ratios=heights, squeeze=False)[:, 0]
    shown = np.concatenate([image.layers[name].ravel() for _, image in images])
    low, high = np.nanpercentile(shown, [0.1, 99.9] if name in ("p", "p_mean") else [0, 100])
    for axes, shape, (sheet, image) in zip(panels, shapes, images, strict=True):
        filled = axes.imshow(
            image.layers[name],
            colours(name),
            vmin=low,
            vmax=max(high, low + 1e-9 * abs(low) + 1e-30),
            origin="lower",
            aspect="auto",
            extent=(*image.x[[0, -1]], *image.y[[0, -1]]),
        )
        if name == "U":
            x, y = (np.linspace(0, 1, len(c)) * np.ptp(c) for c in (image.x, image.y))
            moved = Affine2D().translate(image.x[0], image.y[0]) + axes.transData
            density = 1.5 * np.array([min(1 / shape, 1), min(shape, 1)]).clip(0.5)
            axes.streamplot(
                x,
                y,
                *(image.layers["uvw"[axis]] for axis in sheet.axes),
                density=tuple(density),
                color="white",
                linewidth=0.5,
                arrowsize=0.6,
                transform=moved,
            )
        across, up = (f"{'xyz'[axis]} [m]" for axis in sheet.axes)
        axes.set(xlabel=across, ylabel=up, title=sheet.title, facecolor="0.85")
        axes.set(xlim=image.x[[0, -1]], ylim=image.y[[0, -1]], box_aspect=shape)
    figure.colorbar(
        filled, ax=list(panels), label=label, ticks=MaxNLocator(6), aspect=6 * max(sum(heights), 2)
    )
    return figure


def chart(panels: list[Panel]) -> Figure:
    across = min(len(panels), 3 if len(panels) != 4 else 2)
    down = -(-len(panels) // across)
    figure = Figure((max(3.3 * across, 6), 2.6 * down + 0.4), layout="constrained")
    for index, panel in enumerate(panels, 1):
        axes = figure.add_subplot(down, across, index)
        for curve in panel.curves:
            face = "none" if curve.style == "published" else None
            axes.plot(curve.x, curve.y, _STYLES[curve.style], label=f" {curve.label}", mfc=face)
            if curve.error is not None:
                colour = axes.lines[-1].get_color()
                axes.errorbar(curve.x, curve.y, curve.error, fmt="none", color=colour, capsize=3)
        axes.set(xlabel=panel.x_label, ylabel=panel.y_label)
        axes.set(yscale="log" if panel.scale == "log" else "linear", ylim=panel.span)
        if panel.scale == "log":  # as plain text, like the names
            axes.yaxis.set_major_formatter("{x:.0e}")
            axes.yaxis.set_minor_formatter("")
        axes.yaxis.set_inverted(panel.scale == "reversed")
        axes.grid(alpha=0.3)
        if isinstance(panel.curves[0].x[0], Real):
            axes.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
        if len(panel.curves) > 1:
            axes.legend(fontsize="small")
    return figure
