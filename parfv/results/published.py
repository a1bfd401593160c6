"""Published values beside a report's: one figure, or a CSV file as spreadsheets save it."""

import logging
from collections.abc import Collection
from pathlib import Path
from typing import Any

import numpy as np

from parfv import text
from parfv.results.quantities import Units
from parfv.spreadsheet.columns import read_table
from parfv.spreadsheet.headings import AXES


def beside(value: float, published: Any) -> str:
    if published is None:
        return ""
    published = np.ravel(published)[0]
    return f"published {published:.6g}" + (f" ({value / published - 1:+.2%})" if published else "")


def read_columns(folder: Path, name: str, known: Collection[str]) -> dict[str, list[float]]:
    """Return the file's columns that are `known`, or a position or a time, in SI units."""
    path = text.find(folder, name)
    columns = read_table(path, {column: _units_of(column) for column in known})
    if columns.keys() <= AXES.keys():
        logging.getLogger("parfv").warning(
            "%s has none of the report's columns, so nothing of it is plotted. They are: %s.",
            path,
            ", ".join(known),
        )
    return {column: values.tolist() for column, values in columns.items()}


def _units_of(column: str) -> str:
    """A total may be for a whole body, or for a unit of depth or of area."""
    return " or ".join(dict.fromkeys(filter(None, (Units(dim)(column) for dim in (3, 2, 1)))))
