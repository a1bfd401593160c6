"""Putting report.html together. Everything from the user is escaped, and the page has no script."""

import base64
import json
import re
import warnings
from collections.abc import Iterable, Iterator
from html import escape
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure

from parfv.atomic import replacing
from parfv.errors import place
from parfv.mesh.model import connect
from parfv.mesh.quality import quality
from parfv.results.page import figures
from parfv.results.page.reading import Results

_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; color: #1c2330 }
body { max-width: 60em; margin: 2em auto; padding: 0 1em }
h2 { border-bottom: 1px solid #d5d9e0; margin-top: 1.8em }
img { max-width: 100%; display: block; margin: 1em 0 }
table { border-collapse: collapse }
th, td { text-align: left; vertical-align: top; padding: .15em 1.4em .15em 0 }
td, h1, h3 { overflow-wrap: anywhere }
th { color: #566; white-space: nowrap }
.warn { background: #fff3d6; padding: .6em 1em }
"""


def write_page(folder: Path) -> Path:
    page = _Page(Results.open(folder))
    with (
        matplotlib.rc_context({"axes.formatter.limits": (-3, 4)}),
        warnings.catch_warnings(action="ignore"),
    ):
        body = "\n".join(page.sections())
    head = (
        '<meta charset="utf-8"><meta name="viewport" content="width=device-width">'
        '<meta http-equiv="Content-Security-Policy" '
        "content=\"default-src 'none'; img-src data:; style-src 'unsafe-inline'\">"
        f"<title>{escape(page.title)}</title><style>{_STYLE}</style>"
    )
    with replacing(path := page.results.folder / "report.html") as temporary:
        temporary.write_text(
            f'<!doctype html>\n<html lang="en"><head>{head}</head>\n<body>{body}</body></html>\n',
            "utf-8",
            "replace",
        )
    return path


class _Page:
    def __init__(self, results: Results) -> None:
        self.results, self._pictures = results, results.folder / "pictures"
        path = Path(results.run["path"])
        self.title = path.parent.name if path.name == "case.toml" else path.stem
        self._names: set[str] = set()

    def sections(self) -> Iterator[str]:
        results, summary, run = self.results, self.results.summary, self.results.run
        status = summary.get("status", "still running, or killed").replace("-", " ")
        yield f"<h1>{escape(self.title)}</h1>"
        ranks = f"{run['ranks']} rank{'s' * (run['ranks'] > 1)}"
        yield f"<p><b>{escape(status.capitalize())}</b>: {run['cells']:,} cells on {ranks}.</p>"
        if summary.get("message"):
            yield f'<p class="warn">{escape(summary["message"])}</p>'
        yield "<h2>Fields</h2>"
        if not (fields := results.fields()):
            yield "<p>None are written yet. With output.every, a run writes them as it goes.</p>"
        else:
            yield f"<p>{fields[2]}</p>" * bool(fields[2])
            yield from (
                self._picture(f"field {n}", f) for n, f in figures.field_figures(*fields[:2])
            )
        yield "<h2>Reports</h2>" * bool(run["case"]["report"])
        for name, table in run["case"]["report"].items():
            yield from self._report(name, table)
        if progress := results.progress():
            yield f"<h2>{'Time steps' if results.transient else 'Convergence'}</h2>"
            figure = (
                figures.curves(progress, "t", {})
                if results.transient
                else figures.residuals(progress)
            )
            yield self._picture("convergence", figure)
        if fields:
            yield from _quality(quality(connect(fields[0])))
        if summary:
            seconds = dict(summary["seconds"])
            yield f"<h2>Timings</h2><p>{seconds.pop('total'):.3g} s in all, and at most "
            yield f"{max(summary['peak_memory_mb']):,.0f} MB on a rank.</p>"
            yield self._picture("timings", figures.bars(seconds, {}, "seconds"))
        yield "<h2>Set-up</h2>" + _table([], _settings(run["case"]))

    def _report(self, name: str, table: dict[str, Any]) -> Iterator[str]:
        yield f"<h3>{escape(name)}</h3>"
        if not (columns := self.results.report(name)):
            yield "<p>It is written when the run ends.</p>"
            return
        own, listed = table["published"], self.results.run["published"].get(name, {})
        curve = {key: np.array(values, float) for key, values in listed.items()}
        time = columns.pop("t", None)
        rows = len(next(iter(columns.values()))) if time is None else int((time == time[0]).sum())
        if time is not None:
            steps = len(time) // rows
            by_row = {
                key: values[: steps * rows].reshape(steps, rows).T
                for key, values in columns.items()
            }
            columns = {key: values[:, -1] for key, values in by_row.items()}
            if table["type"] not in ("line", "wall"):
                yield self._picture(
                    f"history {name}",
                    figures.curves(by_row | {"t": time[: steps * rows : rows]}, "t", curve),
                )
        if rows > 1:
            along = max(
                (axis for axis in "xyz" if axis in columns), key=lambda axis: np.ptp(columns[axis])
            )
            marks = table["type"] == "points" or len(np.unique(columns[along])) < rows
            curve = curve or {along: columns[along]} | own
            yield self._picture(f"report {name}", figures.curves(columns, along, curve, marks))
        else:
            values = {key: float(found[0]) for key, found in columns.items()}
            if time is None:
                plotted = {key: v for key, v in values.items() if key not in ("x", "y", "z")}
                yield self._picture(f"report {name}", figures.bars(plotted, own, ""))
            statistics = self.results.summary.get("statistics", {}).get(name, {})
            yield _table(
                [],
                (
                    [
                        key,
                        f"{value:.6g}",
                        _beside(value, own.get(key)),
                        ", ".join(f"{k} {v:.5g}" for k, v in statistics.get(key, {}).items()),
                    ]
                    for key, value in values.items()
                ),
            )
        if table.get("source"):
            yield f"<p>Published by {escape(table['source'])}.</p>"

    def _picture(self, title: str, figure: Figure) -> str:
        stem = re.sub(r"[^\w-]+", "-", title, flags=re.ASCII).strip("-")[:80]
        while stem.lower() in self._names:
            stem += "_"
        self._names.add(stem.lower())
        self._pictures.mkdir(exist_ok=True)
        with replacing(path := self._pictures / f"{stem}.png") as temporary:
            figure.savefig(temporary, format="png", dpi=100)
        data = base64.b64encode(path.read_bytes()).decode()
        return f'<img alt="{escape(title)}" src="data:image/png;base64,{data}">'


def _beside(value: float, published: Any) -> str:
    if published is None:
        return ""
    published = np.ravel(published)[0]
    return f"published {published:.6g}" + (f" ({value / published - 1:+.2%})" if published else "")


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
    yield "<h2>Mesh quality</h2>" + _table(["", "mean", "worst", "at", ""], rows)


def _settings(case: dict[str, Any]) -> Iterator[list[str]]:
    for key, table in case.items():
        named = key in ("boundary", "report", "material", "scalar")
        for name, own in (
            {f"{key}.{n}": t for n, t in table.items()}.items() if named else [(key, table)]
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


def _table(heading: list[str], rows: Iterable[list[str]]) -> str:
    lines = ["".join(f"<th>{escape(cell)}</th>" for cell in heading)] * bool(heading)
    for first, *rest in rows:
        lines.append(f"<th>{escape(first)}</th>" + "".join(f"<td>{escape(c)}</td>" for c in rest))
    return "<table>" + "".join(f"<tr>{line}</tr>" for line in lines) + "</table>"
