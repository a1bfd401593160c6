"""The page's fields and walls: what is cut, what is framed, and what the scripts get."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from parfv.arrays import Floats
from parfv.mesh.elements import Elements
from parfv.results.page import charts, figures
from parfv.results.page.document import Document
from parfv.results.page.raster import Image
from parfv.results.page.sheets import Arrays, Sheet, bounds, crossed, frame, on_body, sections
from parfv.results.quantities import Units
from parfv.results.stream import Stream

_ON_WALLS = ("p", "shear", "y_plus", "heat_flux", "T")
_AROUND_FIELDS, _AROUND_WALLS = 0.75, 0.15  # of the body's length, in the first views


class Views:
    """The body is all walls but those in the sides of the domain's box."""

    def __init__(
        self, mesh: Elements, arrays: Arrays, walls: tuple[Elements, Arrays] | None, units: Units
    ) -> None:
        """A field that is zero everywhere was not solved for, and is left out."""
        self._mesh, self._units, self._domain = mesh, units, bounds(mesh.points)
        ordered = sorted(arrays.items(), key=lambda item: (item[0] != "U", item[0] != "p"))
        self._arrays = {name: values for name, values in ordered if values.any()}
        self._walls: dict[str, tuple[Elements, Arrays]] = {}
        if walls:
            inner = on_body(walls[0], self._domain)
            for name, faces in (("body", np.flatnonzero(inner)), ("outer", np.flatnonzero(~inner))):
                if len(faces):
                    values = {n: walls[1][n][faces] for n in _ON_WALLS if n in walls[1]}
                    self._walls[name] = walls[0].take(faces)[0], values
        body = self._walls.get("body")
        self._body = bounds(body[0].points) if body else self._domain

    def fields(self, document: Document) -> Iterator[str]:
        mesh, window = self._mesh, frame(self._body, self._domain, _AROUND_FIELDS)
        if not self._arrays:
            return
        if mesh.dim == 1:
            columns = {"x": mesh.corners.means(mesh.points)} | self._arrays
            columns = {name: values.ravel() for name, values in columns.items()}
            yield document.chart("field profiles", charts.profiles(columns, "x", self._units, {}))
            return
        sheets = sections(mesh, self._arrays, self._body.mean(axis=0))
        sheets.sort(key=lambda sheet: -np.ptp(self._body, axis=0)[list(sheet.axes)].prod())
        images = [(sheet, Image.of(sheet, window)) for sheet in sheets]
        for name in sheets[0].layers:
            if name not in ("u", "v", "w"):
                document.picture(f"field {name}", figures.contours(name, self._label(name), images))
        document.data |= {"frame": window.tolist(), "domain": self._domain.tolist()}
        document.data["sections"] = [self._described(sheet) for sheet in sheets]
        yield '<div id="fields"></div>'
        yield '<p class="hint">Scroll to zoom, drag to pan, and point to read a value.</p>'
        if mesh.dim == 3 and self._walls:
            document.data["near"] = frame(self._body, self._domain, _AROUND_WALLS).tolist()
            document.data["walls"] = [
                self._described(Sheet.of(*own, name)) for name, own in self._walls.items()
            ]
            yield '<h2>Walls</h2><div id="walls"></div>'
            yield '<p class="hint">Drag to turn, scroll to zoom, and point to read a value.</p>'

    def coefficients(self, stream: Stream) -> Arrays:
        """Cp and Cf on the body. In 3D they are of its faces in the plane of drag and lift."""
        if "body" not in self._walls:
            return {}
        surface, values = self._walls["body"]
        centres = surface.corners.means(surface.points)
        along, chosen = int(np.abs(stream.drag).argmax()), np.full(len(centres), True)
        if surface.dim == 3:
            across = int(abs(np.cross(stream.drag, stream.lift)).argmax())
            middle = centres[abs(centres[:, across] - self._body[:, across].mean()).argmin()]
            chosen = crossed(surface, across, middle[across])
        found = stream.coefficients(values["p"][chosen], values["shear"][chosen])
        return {"xyz"[along]: centres[chosen, along]} | found

    def _label(self, layer: str) -> str:
        name = layer.removeprefix("log10 ")
        text = charts.label(name, self._units)
        return text.replace(name, f"|{name}|" if name in ("U", "U_mean") else layer, 1)

    def _described(self, sheet: Sheet) -> dict[str, Any]:
        """A plane mesh keeps all digits of its points, so that its thinnest cells can be seen."""
        digits = np.float64 if self._mesh.dim == 2 else np.float32
        vertices: Floats = sheet.vertices
        return {
            "title": sheet.title,
            "axes": sheet.axes,
            "vertices": [column.astype(digits) for column in vertices.T],
            "triangles": [column.astype(np.int32) for column in sheet.triangles.T],
            "layers": [
                {
                    "name": name,
                    "label": self._label(name),
                    "colours": figures.scale(name),
                    "values": values.astype(np.float32),
                }
                for name, values in sheet.layers.items()
            ],
        }
