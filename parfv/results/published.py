"""Published values beside a report's: one figure, or a CSV file as spreadsheets save it."""

import csv
import logging
import re
from collections.abc import Collection
from pathlib import Path
from typing import Any

import numpy as np

from parfv import text
from parfv.errors import InputError, about
from parfv.results.quantities import POSITIONS

_AXES = (*POSITIONS, "t")
_SPREADSHEET_ERROR = re.compile(r"\s*#(N/A|[A-Z/0]+[!?])")
_SIGNS = str.maketrans({"\u2212": "-", "\u2013": "-", "\u00a0": "", "\u202f": "", " ": "", "'": ""})
_LARGEST = 10**7  # bytes


def beside(value: float, published: Any) -> str:
    if published is None:
        return ""
    published = np.ravel(published)[0]
    return f"published {published:.6g}" + (f" ({value / published - 1:+.2%})" if published else "")


def read_columns(folder: Path, name: str, known: Collection[str]) -> dict[str, list[float]]:
    """Its columns that are `known`, or a position or a time. Lines that begin with # are notes."""
    with about(path := text.find(folder, name)):
        try:
            lines = text.decode(text.read_bytes(path, _LARGEST)).splitlines()
        except OSError as error:
            raise InputError(f"it cannot be read: {error.strerror}. Check its path.") from None
        names, rows = _table(lines, [*{*known, *_AXES}])
        columns: dict[str, list[float]] = {key: [] for key in names if key}
        for number, row in rows:
            cells = {
                key: cell for key, cell in zip(names, row + [""] * len(names), strict=False) if key
            }
            values = {key: _number(cell) for key, cell in cells.items()}
            if not any(columns.values()) and not any(map(_is_data, cells.values())):
                continue  # a row of units
            for key, value in values.items():
                if value is None:
                    raise InputError(
                        f"line {number} has '{cells[key]:.30}', not a number. Correct it."
                    )
                columns[key].append(value)
        if not any(columns.values()):
            raise InputError("it needs a row of names, and then rows of numbers. Give it those.")
        if columns.keys() <= set(_AXES):
            logging.getLogger("parfv").warning(
                "%s has none of the report's columns, so nothing of it is plotted. They are: %s.",
                path,
                ", ".join(known),
            )
        return columns


def _table(lines: list[str], known: list[str]) -> tuple[list[str], list[tuple[int, list[str]]]]:
    """The known name of each column, or none, and the numbered rows below those names."""
    marks, kept = ",;\t", []
    for number, line in enumerate(lines, 1):
        if given := re.fullmatch(r'"?sep=(.)"?[,;\t]*', line, re.IGNORECASE):
            marks = given[1]
        elif line.strip(" ,;\t")[:1] not in "#" or _SPREADSHEET_ERROR.match(line.strip(" ,;\t")):
            kept.append((number, line))
    for place, (_, line) in enumerate(kept):  # titles may come first
        mark = max(marks, key=line.count)
        names = [_known(cell, known) for cell in _cells(line, mark)]
        if set(names) & set(_AXES) and len(names) > 1:
            return names, [(number, _cells(row, mark)) for number, row in kept[place + 1 :]]
    raise InputError(
        "it needs a row of names, with x, y, z or t among them, and then rows of numbers. "
        "Give it those."
    )


def _cells(line: str, mark: str) -> list[str]:
    return next(
        csv.reader([line.replace("\0", "")[:100_000]], delimiter=mark, skipinitialspace=True)
    )


def _known(cell: str, known: list[str]) -> str:
    name = text.spelling(re.sub(r"\s*[(\[].*", "", cell.strip()), known)  # without its unit
    return name if name in known else ""


def _is_data(cell: str) -> bool:
    return bool(cell.strip() and (_number(cell) is not None or _SPREADSHEET_ERROR.match(cell)))


def _number(cell: str) -> float | None:
    """An empty cell is a gap. The last of a point and a comma is the decimal mark."""
    cell = cell.translate(_SIGNS).strip() or "nan"
    if "," in cell and "." in cell:
        cell = cell.replace(min(",.", key=cell.rfind), "")
    try:
        return float(cell.replace(",", "."))
    except ValueError:
        return None
