"""A report's values over time, and their statistics."""

import csv
import os
from itertools import chain, dropwhile, islice, takewhile
from pathlib import Path

import numpy as np

from parfv.arrays import Floats
from parfv.atomic import replacing
from parfv.results.reports import Columns


class History:
    """A CSV file that grows by a report's rows at every step. Only rank 0 keeps one."""

    def __init__(self, path: Path, columns: Columns, since: float | None) -> None:
        """A run that goes on from the time `since` keeps the rows up to it."""
        self._path, self._names = path, list(columns)
        self._single = all(
            np.ndim(values) == 0 or len(np.ravel(values)) == 1 for values in columns.values()
        )
        header = ",".join(["t", *columns]) + "\n"
        with replacing(path) as temporary, open(temporary, "w", encoding="utf-8") as file:
            file.write(header)
            if since is not None and path.exists():
                with open(path, encoding="utf-8", errors="replace") as old:
                    names = old.readline().removesuffix("\n").split(",")
                    if names == ["t", *columns][: len(names)]:  # later releases add columns
                        lacking = ",nan" * (1 + len(columns) - len(names)) + "\n"
                        kept = takewhile(lambda line: _is_until(line, since), old)
                        file.writelines(line[:-1] + lacking for line in kept)
                    else:  # the report has changed, so its past cannot be continued
                        path.replace(path.with_name(f"{path.stem}.until-{since:g}.csv"))
        self._file = open(path, "a", newline="", encoding="utf-8")  # noqa: SIM115
        self._writer = csv.writer(self._file, lineterminator="\n")

    def add(self, time: float, columns: Columns) -> None:
        rows = zip(*(np.ravel(values).tolist() for values in columns.values()), strict=True)
        self._writer.writerows((time, *row) for row in rows)
        self._file.flush()

    def secure(self) -> None:
        """Put the rows on the disk, before a checkpoint that counts on them."""
        os.fsync(self._file.fileno())

    def close(self) -> None:
        self._file.close()

    def statistics(self, since: float) -> dict[str, dict[str, float]]:
        """Of each column from the time `since`, for a report with one row a step."""
        if not self._single:
            return {}
        with open(self._path, encoding="utf-8") as file:
            next(file)
            rows = dropwhile(lambda line: _is_until(line, since * (1 - 1e-12)), file)
            first = list(islice(rows, 2))
            if len(first) < 2:
                return {}
            time, *columns = np.loadtxt(chain(first, rows), delimiter=",").T
        named = zip(self._names, columns, strict=True)
        return {
            name: summarise(time[known], values[known])
            for name, values in named
            if name not in ("x", "y", "z") and (known := ~np.isnan(values)).sum() > 1
        }


def _is_until(line: str, time: float) -> bool:
    try:
        return line.endswith("\n") and float(line.partition(",")[0]) <= time
    except ValueError:
        return False


def summarise(time: Floats, values: Floats) -> dict[str, float]:
    """The mean, the extremes and, if two of its periods fit, the dominant frequency."""
    span = time[-1] - time[0]
    result = {"mean": np.trapezoid(values, time) / span, "min": values.min(), "max": values.max()}
    even = np.interp(np.linspace(time[0], time[-1], len(time)), time, values)
    window = np.hanning(len(even) + 2)[1:-1]
    padded = 1 << (4 * len(even)).bit_length()
    spectrum = abs(np.fft.rfft(window * (even - np.average(even, weights=window)), padded))
    peak = int(spectrum[1:-1].argmax()) + 1
    below, top, above = spectrum[peak - 1 : peak + 2]
    if np.ptp(values) > 1e-9 * abs(values).max() and top > (below + above) / 2:
        periods = (
            (peak + (above - below) / (4 * top - 2 * below - 2 * above)) * (len(even) - 1) / padded
        )
        if periods >= 2:
            result["frequency"] = periods / span
    return {name: float(value) for name, value in result.items()}
