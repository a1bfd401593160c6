"""The page of a sweep: each report of one row against the swept key."""

from collections.abc import Iterator
from html import escape
from pathlib import Path
from typing import Any

import numpy as np

from parfv.results.files import SUCCEEDED
from parfv.results.page import charts
from parfv.results.page.document import Document, table
from parfv.results.page.reading import Results
from parfv.results.quantities import Units


def write_sweep(folder: Path, key: str, values: list[Any], summaries: list[dict[str, Any]]) -> Path:
    """Runs that did not reach their end are listed, but are left out of the curves."""
    dim = Results.open(folder / "run-1").dim
    document, units = Document(folder), Units.of(summaries[0]["case"], dim)
    runs = list(zip(values, summaries, strict=True))
    good = [(value, run["reports"]) for value, run in runs if run["status"] in SUCCEEDED]
    if numbers := all(type(value) in (int, float) for value in values):
        good.sort(key=lambda pair: pair[0])

    def sections() -> Iterator[str]:
        yield f"<h1>Sweep of {escape(key)}</h1>"
        mood = "good" if len(good) == len(runs) else "bad"
        yield f'<p class="verdict {mood}">{len(good)} of {len(runs)} runs reached their answer.</p>'
        for text in dict.fromkeys(text for run in summaries for text in run["warnings"]):
            yield f'<p class="warn">{escape(text)}</p>'
        for name, first in good[0][1].items() if good else ():
            if all(np.size(found) == 1 for found in first.values()):
                columns = {
                    column: np.array([np.ravel(r[name].get(column))[0] for _, r in good], float)
                    for column in first
                }
                places = [value if numbers else str(value) for value, _ in good]
                yield f"<h2>{escape(name)}</h2>"
                yield document.chart(f"sweep {name}", charts.against(key, places, columns, units))
        rows = (
            [str(value), run["status"], str(run["iterations"]), f"run-{number}"]
            for number, (value, run) in enumerate(runs, 1)
        )
        yield "<h2>Runs</h2>" + table([key, "status", "iterations", "folder"], rows)

    return document.write(f"Sweep of {key}", sections())
