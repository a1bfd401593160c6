"""The page of a sweep: each report of one row against the swept key."""

from collections.abc import Iterable, Iterator
from html import escape
from pathlib import Path
from typing import Any

import numpy as np

from parfv.results.files import SUCCEEDED
from parfv.results.page import charts
from parfv.results.page.document import Document, table
from parfv.results.page.reading import Results
from parfv.results.page.sheets import Arrays
from parfv.results.quantities import Units
from parfv.results.reports import Columns
from parfv.results.time_means import time_means


def write_sweep(
    folder: Path, key: str, values: list[Any], summaries: list[dict[str, Any]], homes: list[Path]
) -> Path:
    """Runs that did not reach their end are listed, but are left out of the curves.

    `homes` are the output folders of the runs.
    """
    dim = Results.open(homes[0]).dim
    document, units = Document(folder), Units.of(summaries[0]["case"], dim)
    runs = list(zip(values, summaries, strict=True))
    good = [
        (value, *time_means(home, run))
        for (value, run), home in zip(runs, homes, strict=True)
        if run["status"] in SUCCEEDED
    ]
    if numbers := all(type(value) in (int, float) for value in values):
        good.sort(key=lambda pair: pair[0])

    def sections() -> Iterator[str]:
        yield f"<h1>Sweep of {escape(key)}</h1>"
        mood = "good" if len(good) == len(runs) else "bad"
        yield f'<p class="verdict {mood}">{len(good)} of {len(runs)} runs reached their answer.</p>'
        for text in dict.fromkeys(text for run in summaries for text in run["warnings"]):
            yield f'<p class="warn">{escape(text)}</p>'
        if any(own for _, _, intervals in good for own in intervals.values()):
            yield "<p>The curves show means over time, and the bars their 95% intervals.</p>"
        for name, first in good[0][1].items() if good else ():
            if all(np.size(found) == 1 for found in first.values()):
                columns = _across(first, [means[name] for _, means, _ in good])
                errors = _across(first, [intervals[name] for _, _, intervals in good])
                places = [value if numbers else str(value) for value, _, _ in good]
                panels = charts.against(key, places, columns, errors, units)
                yield f"<h2>{escape(name)}</h2>"
                yield document.chart(f"sweep {name}", panels)
        rows = (
            [str(value), run["status"], str(run["iterations"]), f"run-{number}"]
            for number, (value, run) in enumerate(runs, 1)
        )
        yield "<h2>Runs</h2>" + table([key, "status", "iterations", "folder"], rows)

    return document.write(f"Sweep of {key}", sections())


def _across(names: Iterable[str], runs: list[Columns]) -> Arrays:
    """Each column over the runs, with NaN where a run lacks it."""
    return {
        name: np.array([np.ravel(run.get(name, np.nan))[0] for run in runs], float)
        for name in names
    }
