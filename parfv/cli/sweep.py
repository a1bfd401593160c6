"""`parfv study --sweep`: the values of a key, and the table of what they gave."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from parfv import text
from parfv.case.model import Case, parse_value
from parfv.errors import InputError, suggest
from parfv.results.naming import joined
from parfv.results.quantities import POSITIONS, headline
from parfv.results.time_means import time_means

Row = dict[str, Any]
MOST_ROWS = 20  # of a report, that are listed


class Sweep:
    def __init__(self, given: str, case: Case) -> None:
        key, _, listed = given.partition("=")
        if not listed.strip():
            raise InputError("write --sweep as KEY=A,B,..., such as fluid.viscosity=0.01,0.005.")
        parsed = parse_value(f"[{listed}]")
        if isinstance(parsed, list) and "{" not in listed:
            texts = [json.dumps(value, default=str) for value in parsed]
        else:
            texts = listed.split(",")
            parsed = list(map(parse_value, texts))
        self.key = key
        self._path = f"parameters.{key}" if key.strip() in case.parameters else key
        self.changes = [[f"{self._path}={own}"] for own in texts]
        self.values = [
            value if isinstance(value, int | float | str) else own
            for value, own in zip(parsed, texts, strict=True)
        ]
        is_table = text.fold(key) in {*vars(case)} or "." in key
        if self._path == key and not is_table:
            hint = suggest(key, case.parameters) if case.parameters else "It has no [parameters]."
            raise InputError(
                f"--sweep {key}: {case.path} has no such parameter. {hint} Write any other key in "
                "full, as in fluid.viscosity."
            )

    def refuse_unused(self, variant: Case) -> None:
        """Refuse to sweep a parameter that no key uses, as when it is misspelt."""
        table, _, name = self._path.partition(".")
        name = text.spelling(name.strip(" \t\"'"), variant.parameters)
        if text.fold(table) == "parameters" and name in variant.unused_parameters:
            used = variant.parameters.keys() - set(variant.unused_parameters)
            raise InputError(
                f"--sweep {self.key}: no key of {variant.path} uses this parameter, so every run "
                f"would be the same. {suggest(name, used) if used else 'Use it in the case.'}"
            )

    def extremes(self) -> list[int]:
        """The places of the values that bound all others: the least, the greatest, and the words.

        The least and the greatest of the whole numbers count apart from those of the rest.
        """
        places = [i for i, value in enumerate(self.values) if type(value) not in (int, float)]
        for kind in (int, float):
            if own := [i for i, value in enumerate(self.values) if type(value) is kind]:
                places += [end(own, key=self.values.__getitem__) for end in (min, max)]
        return sorted({*places, len(self.values) - 1}, reverse=True)

    def rows(self, runs: list[Row], folders: list[Path], brief: bool = False) -> list[Row]:
        """`brief` keeps only the main columns of each report."""
        rows = []
        for value, run, folder in zip(self.values, runs, folders, strict=False):
            means, intervals = time_means(folder, run)
            row = {"status": run["status"], "iterations": run["iterations"]}
            derived: Row = {}
            for name, columns in means.items():
                for column in headline(columns) if brief else columns:
                    if column in POSITIONS:
                        continue
                    label = f"{name}.{column}"
                    row |= _cells(label, columns[column])
                    if column in intervals[name]:
                        derived |= _cells(f"{label}_confidence", intervals[name][column])
                    if column in intervals[name] and not brief:
                        derived |= _cells(f"{label}_final", run["reports"][name][column])
            rows.append(joined(joined({self.key: value}, row), derived))
        names = dict.fromkeys(name for row in rows for name in row)
        return [{name: row.get(name) for name in names} for row in rows]


def _cells(label: str, values: Any) -> Row:
    """One cell for each row of a report's column, unless it has too many."""
    listed = np.ravel(values).tolist()
    if len(listed) == 1:
        return {label: listed[0]}
    if len(listed) > MOST_ROWS:
        return {}
    return {f"{label}[{index}]": value for index, value in enumerate(listed)}
