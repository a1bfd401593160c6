"""A report's values over time, and their statistics."""

import csv
import os
from itertools import chain, dropwhile, islice, takewhile
from pathlib import Path
from typing import Any

import numpy as np

from parfv.arrays import Floats
from parfv.atomic import replacing
from parfv.results.files import write_csv
from parfv.results.naming import joined
from parfv.results.reports import Columns, rows_of
from parfv.results.signals import mean_and_confidence, spectrum, summarise


class History:
    """A CSV file that grows by a report's rows at every step. Only rank 0 keeps one.

    It is open only while it is written, since a case may have more reports than the system allows
    open files.
    """

    def __init__(self, path: Path, columns: Columns, since: float | None) -> None:
        """A run that goes on from the time `since` keeps the rows up to it."""
        self._path, self._names = path, list(columns)
        self._rows = rows_of(columns)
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

    def add(self, time: float, columns: Columns) -> None:
        rows = zip(*(np.ravel(values).tolist() for values in columns.values()), strict=True)
        with open(self._path, "a", newline="", encoding="utf-8") as file:
            csv.writer(file, lineterminator="\n").writerows((time, *row) for row in rows)

    def secure(self) -> None:
        """Put the rows on the disk, before a checkpoint that counts on them."""
        with open(self._path, "ab") as file:
            os.fsync(file.fileno())

    def conclude(self, since: float, spectra: bool) -> dict[str, dict[str, float]]:
        """Statistics from the time `since`. Those of several rows a step go to a file instead."""
        with open(self._path, encoding="utf-8") as file:
            next(file)
            rows = dropwhile(lambda line: _is_until(line, since * (1 - 1e-12)), file)
            first = list(islice(rows, 2 * self._rows))
            if len(first) < 2 * self._rows:
                return {}
            table = np.loadtxt(chain(first, rows), delimiter=",")
        if len(table) % self._rows:  # the report had other rows before a restart
            return {}
        time, *columns = table.reshape(-1, self._rows, table.shape[1]).transpose(2, 0, 1)
        time, named = time[:, 0], dict(zip(self._names, columns, strict=True))
        places = {axis: named.pop(axis)[-1] for axis in "xyz" if axis in named}
        if spectra:
            write_csv(self._path.with_suffix(".spectrum.csv"), _spectra(time, places, named))
        if self._rows > 1:
            found = {name: mean_and_confidence(time, values) for name, values in named.items()}
            means = {name: mean for name, (mean, _) in found.items()}
            widths = {f"{name}_confidence": width for name, (_, width) in found.items()}
            write_csv(self._path.with_suffix(".mean.csv"), joined(places | means, widths))
            return {}
        return {
            name: summarise(time[known], values[known, 0])
            for name, values in named.items()
            if (known := ~np.isnan(values[:, 0])).sum() > 1
        }


def _spectra(time: Floats, places: dict[str, Floats], named: dict[str, Floats]) -> dict[str, Any]:
    """A row for each point and frequency."""
    columns: dict[str, Any] = {}
    for name, values in named.items():
        frequency, density = spectrum(time, values)
        columns[name] = density.T.ravel()
    where = {axis: np.repeat(values, len(frequency)) for axis, values in places.items()}
    return joined(where | {"frequency": np.tile(frequency, len(density.T))}, columns)


def _is_until(line: str, time: float) -> bool:
    try:
        return line.endswith("\n") and float(line.partition(",")[0]) <= time
    except ValueError:
        return False
