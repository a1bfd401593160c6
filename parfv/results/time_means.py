"""The reports of a finished run as means over time, which a study compares."""

import csv
import math
from pathlib import Path
from typing import Any

from parfv.results.quantities import POSITIONS
from parfv.results.reports import Columns, rows_of

Reports = dict[str, Columns]


def time_means(folder: Path, summary: dict[str, Any]) -> tuple[Reports, Reports]:
    """The reports' means, and half the widths of their 95% intervals.

    A column keeps its last value, and has no interval, if the run is steady, has stopped because
    it became steady, or has too few steps for statistics.
    """
    means: Reports = {name: dict(columns) for name, columns in summary["reports"].items()}
    intervals: Reports = {name: {} for name in means}
    if "time" not in summary["case"] or summary["status"] == "converged":
        return means, intervals
    for name, columns in summary["reports"].items():
        if rows_of(columns) > 1:
            statistics = _from_file(folder / f"{name}.mean.csv")
        else:
            statistics = summary["statistics"].get(name, {})
        for column in columns:
            if column in statistics and column not in POSITIONS:
                means[name][column] = statistics[column]["mean"]
                intervals[name][column] = statistics[column].get("confidence", math.nan)
    return means, intervals


def fluctuates(summary: dict[str, Any]) -> bool:
    """Whether a run in time asks for averages, or has a report that oscillates."""
    columns = (own for report in summary["statistics"].values() for own in report.values())
    return "average_from" in summary["case"]["output"] or any("frequency" in c for c in columns)


def _from_file(path: Path) -> dict[str, dict[str, Any]]:
    """The file has the positions, then the means, and then their intervals in the same order."""
    if not path.is_file():
        return {}
    with open(path, newline="", encoding="utf-8") as file:
        columns = [c for c in zip(*csv.reader(file), strict=True) if c[0] not in POSITIONS]
    half = len(columns) // 2
    return {
        mean[0]: {"mean": list(map(float, mean[1:])), "confidence": list(map(float, width[1:]))}
        for mean, width in zip(columns[:half], columns[half:], strict=False)
    }
