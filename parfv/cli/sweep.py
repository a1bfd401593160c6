"""`parfv study --sweep`: the values of a key, and the table of what they gave."""

import json
from typing import Any

import numpy as np

from parfv.case.model import Case, parse_value
from parfv.errors import InputError
from parfv.results.quantities import POSITIONS, headline

Row = dict[str, Any]
MOST_ROWS = 20  # of a report, that are listed


class Sweep:
    def __init__(self, given: str, case: Case) -> None:
        key, _, listed = given.partition("=")
        if not listed.strip():
            raise InputError("write --sweep as KEY=A,B,..., such as fluid.viscosity=0.01,0.005.")
        parsed = parse_value(f"[{listed}]")
        plain = isinstance(parsed, list) and "{" not in listed
        texts = [json.dumps(v, default=str) for v in parsed] if plain else listed.split(",")
        path = f"parameters.{key}" if key.strip() in case.parameters else key
        self.key, self.changes = key, [[f"{path}={text}"] for text in texts]
        self.values = [
            value if isinstance(value := parse_value(text), int | float | str) else text
            for text in texts
        ]

    def rows(self, runs: list[Row], brief: bool = False) -> list[Row]:
        """`brief` keeps only the main columns of each report."""
        rows = []
        for value, run in zip(self.values, runs, strict=False):
            row = {self.key: value, "status": run["status"], "iterations": run["iterations"]}
            for name, columns in run["reports"].items():
                for column in headline(columns) if brief else columns:
                    found = np.ravel(columns[column]).tolist()
                    if column not in POSITIONS and len(found) <= MOST_ROWS:
                        row |= {
                            f"{name}.{column}{f'[{i}]' * (len(found) > 1)}": v
                            for i, v in enumerate(found)
                        }
            rows.append(row)
        return [{name: row.get(name) for name in rows[0]} for row in rows]
