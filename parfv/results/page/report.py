"""The sections of a run's page, in their order."""

import json
from collections.abc import Iterator
from html import escape
from pathlib import Path
from typing import Any

import numpy as np

from parfv.errors import place
from parfv.mesh.model import connect
from parfv.mesh.quality import quality
from parfv.results.page import charts
from parfv.results.page.document import Document, table
from parfv.results.page.reading import Results
from parfv.results.page.sheets import Arrays
from parfv.results.page.verdict import verdict
from parfv.results.page.views import Views
from parfv.results.published import beside
from parfv.results.quantities import POSITIONS, Units
from parfv.results.stream import Stream


def write_page(folder: Path) -> Path:
    page = _Page(Results.open(folder))
    return page.document.write(page.results.title, page.sections())


class _Page:
    def __init__(self, results: Results) -> None:
        self.results, self.document = results, Document(results.folder)
        self._fields = fields = results.fields()
        self._units = Units.of(results.run["case"], fields[0].dim if fields else results.dim)
        self._views = fields and Views(*fields[:2], results.walls(fields[0].dim), self._units)

    def sections(self) -> Iterator[str]:
        results, case, chart = self.results, self.results.run["case"], self.document.chart
        yield f"<h1>{escape(results.title)}</h1>"
        yield from verdict(results, self._units)
        yield "<h2>Fields</h2>"
        if self._fields and self._views:
            yield f"<p>{self._fields[2]}</p>" * bool(self._fields[2])
            yield from self._views.fields(self.document)
            yield from self._surface(self._views, case)
        else:
            yield "<p>None are written yet. With output.every, a run writes them as it goes.</p>"
        yield "<h2>Reports</h2>" * bool(case["report"])
        for name, settings in case["report"].items():
            yield f"<h3>{escape(name)}</h3>"
            yield from self._report(name, settings)
            if settings.get("source"):
                yield f"<p>Published by {escape(settings['source'])}.</p>"
        if (progress := results.progress) and results.transient:
            yield "<h2>Time steps</h2>"
            yield chart("convergence", charts.profiles(progress, "t", self._units, {}))
        elif progress:
            yield "<h2>Convergence</h2>" + chart("convergence", charts.residuals(progress))
        if self._fields:
            yield from _quality(quality(connect(self._fields[0])))
        if summary := results.summary:
            rows = [[phase, f"{seconds:.3g} s"] for phase, seconds in summary["seconds"].items()]
            rows.append(["memory", f"{max(summary['peak_memory_mb']):,.0f} MB at most on a rank"])
            yield "<h2>Timings</h2>" + table([], rows)
        yield "<h2>Set-up</h2>" + table([], _settings(case))

    def _surface(self, views: Views, case: dict[str, Any]) -> Iterator[str]:
        """With the reference of a force, unless a wall report gives these."""
        stream = self.results.run.get("stream")
        given = any(r["type"] == "wall" and "reference" in r for r in case["report"].values())
        if stream and not given and (columns := views.coefficients(Stream(**stream))):
            panels = charts.profiles(columns, next(iter(columns)), self._units, {}, "dots")
            yield "<h2>Along the body</h2>" + self.document.chart("surface", panels)

    def _report(self, name: str, settings: dict[str, Any]) -> Iterator[str]:
        results, units, chart = self.results, self._units, self.document.chart
        listed = results.run["published"].get(name, {})
        published = {key: np.array(values, float) for key, values in listed.items()}
        if iterates := results.iterates[name]:
            yield chart(f"report {name}", charts.history(iterates, units, {}, steady=True))
        if not (columns := results.report(name)):
            yield "<p>It is written when the run ends.</p>" * (not iterates)
            return
        if "t" in columns:
            by_row = _by_row(columns)
            columns = {key: values[:, -1] for key, values in by_row.items() if key != "t"}
            if settings["type"] not in ("line", "wall"):
                panels = charts.history(by_row, units, published, steady=False)
                yield chart(f"history {name}", panels)
        if (rows := len(next(iter(columns.values())))) == 1:
            statistics = results.summary.get("statistics", {}).get(name, {})
            yield table([], _values(columns, units, settings["published"], statistics))
            return
        along = max(filter(columns.__contains__, POSITIONS), key=lambda a: np.ptp(columns[a]))
        own = {key: np.array(values, float) for key, values in settings["published"].items()}
        published = published or {along: columns[along]} | own
        if settings["type"] == "wall":
            panels = charts.along_wall(columns, along, units, published)
        else:
            marks = settings["type"] == "points" or len(np.unique(columns[along])) < rows
            panels = charts.profiles(columns, along, units, published, "dots" if marks else "line")
        yield chart(f"report {name}", panels)


def _by_row(columns: Arrays) -> Arrays:
    """A report in time, with its rows down and its whole steps across."""
    time = columns["t"]
    rows = int((time == time[0]).sum())
    whole = len(time) // rows * rows
    by_row = {key: values[:whole].reshape(-1, rows).T for key, values in columns.items()}
    return by_row | {"t": time[:whole:rows]}


def _values(
    columns: Arrays, units: Units, published: dict[str, Any], statistics: dict[str, Any]
) -> Iterator[list[str]]:
    for key, [value] in columns.items():
        known = {k: v for k, v in statistics.get(key, {}).items() if v is not None}
        yield [
            key,
            f"{value:.6g} {units(key)}",
            beside(value, published.get(key)),
            ", ".join(f"{k} {v:.5g}" for k, v in known.items()),
        ]


def _quality(measures: dict[str, Any]) -> Iterator[str]:
    rows = (
        [
            name.replace("non_", "non-").replace("_", " "),
            f"{m['mean']:.3g}",
            f"{m['max']:.3g}",
            place(m["at"]),
            m["advice"],
        ]
        for name, m in measures.items()
    )
    yield "<h2>Mesh quality</h2>" + table(["", "mean", "worst", "at", ""], rows)


def _settings(case: dict[str, Any]) -> Iterator[list[str]]:
    for key, section in case.items():
        named = key in ("boundary", "report", "material", "scalar")
        for name, own in (
            {f"{key}.{n}": t for n, t in section.items()}.items() if named else [(key, section)]
        ):
            given = (
                {k: v for k, v in own.items() if v not in ({}, "")} if isinstance(own, dict) else {}
            )
            if given:
                yield [
                    name,
                    ", ".join(
                        f"{k} = {json.dumps(v, ensure_ascii=False):.200}" for k, v in given.items()
                    ),
                ]
