"""What each chart shows. The page and the pictures both draw from this."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from parfv.arrays import Floats
from parfv.results.page.sheets import Arrays
from parfv.results.quantities import POSITIONS, Units, headline

Style = Literal["line", "dots", "both", "published"]
_MOST_CURVES = 8
_FEW = 60  # points, which are marked on their line
_NAMES = {
    "cp": "Cp",
    "cf": "Cf",
    "y_plus": "y⁺",
    "drag_coefficient": "drag coefficient",
    "lift_coefficient": "lift coefficient",
}


@dataclass
class Curve:
    label: str
    x: Any  # numbers, or names
    y: Floats
    style: Style = "line"
    error: Floats | None = None  # Half the length of a bar about each y.


@dataclass
class Panel:
    x_label: str
    y_label: str
    curves: list[Curve]
    scale: Literal["linear", "log", "reversed"] = "linear"
    span: tuple[float, float] | None = None  # of y, in the first view


def label(name: str, units: Units) -> str:
    return units.label(name, _NAMES.get(name, name))


def profiles(
    columns: Arrays, along: str, units: Units, published: Arrays, style: Style = "line"
) -> list[Panel]:
    """A panel for each column that is not zero, with a curve for each row that it has."""
    panels = []
    for name, values in columns.items():
        if name in (along, *POSITIONS, "t") or not values.any():
            continue
        rows = np.atleast_2d(values)[:_MOST_CURVES]
        labels = [f"point {i}" for i in range(len(rows))] if len(rows) > 1 else ["parfv"]
        curves = [Curve(n, columns[along], y, style) for n, y in zip(labels, rows, strict=True)]
        if name in published and along in published:
            curves.append(Curve("published", published[along], published[name], "published"))
        scale: Any = "reversed" if name == "cp" else "linear"
        panels.append(Panel(label(along, units), label(name, units), curves, scale))
    return panels


def along_wall(columns: Arrays, along: str, units: Units, published: Arrays) -> list[Panel]:
    """Only in 2D, and with a reference, do the rows follow the surface."""
    first = ["cp", "cf"] if "cp" in columns else ["p", f"shear_{along}"]
    names = dict.fromkeys([along, *first, "y_plus", "heat_flux", "T", *published])
    style: Style = "line" if "cp" in columns and "z" not in columns else "dots"
    return profiles({n: columns[n] for n in names if n in columns}, along, units, published, style)


def history(columns: Arrays, units: Units, published: Arrays, steady: bool) -> list[Panel]:
    """The first view leaves out the start's swings, which would flatten the rest."""
    names = headline(columns) if "fx" in columns else list(columns)
    along, count = "iteration" if steady else "t", len(columns["t"])
    shown = {along: columns["t"]} | {name: columns[name] for name in names}
    panels = profiles(shown, along, units, published, "both" if count < _FEW else "line")
    for panel in panels:
        late = np.concatenate([curve.y[len(curve.y) // 5 :] for curve in panel.curves])
        low, high = np.nanmin(late), np.nanmax(late)
        margin = max(high - low, 0.01 * abs(high))
        if np.ptp(np.concatenate([curve.y for curve in panel.curves])) > 4 * margin > 0:
            panel.span = float(low - margin / 2), float(high + margin / 2)
    return panels


def residuals(progress: Arrays) -> list[Panel]:
    style: Style = "both" if len(progress["t"]) < _FEW else "line"
    curves = [
        Curve(name, progress["t"], np.where(values > 0, values, np.nan), style)
        for name, values in progress.items()
        if name != "t"
    ]
    return [Panel("iteration", "scaled residual", curves, "log")]


def against(
    key: str, values: list[Any], columns: Arrays, errors: Arrays, units: Units
) -> list[Panel]:
    """A report of one row, over a sweep. A force with coefficients gains its polar."""
    panels = []
    for name in headline(columns):
        error = None if np.isnan(errors[name]).all() else np.nan_to_num(errors[name])
        curve = Curve("parfv", values, columns[name], "both", error)
        panels.append(Panel(key, label(name, units), [curve]))
    if "lift_coefficient" in columns:
        polar = Curve("parfv", columns["drag_coefficient"], columns["lift_coefficient"], "both")
        panels.append(Panel(panels[0].y_label, panels[1].y_label, [polar]))
    return panels
