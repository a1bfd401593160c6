"""Numbers as spreadsheets show them: with a decimal point or comma, and groups of digits."""

import re
from collections.abc import Iterable
from contextlib import suppress

import numpy as np

from parfv.arrays import Floats
from parfv.errors import InputError

_BLOCK = 1000  # cells
_SIGNS = str.maketrans("\N{MINUS SIGN}\N{EN DASH}", "--")
_GROUP_SEPARATOR = re.compile(r"(?<=\d)[\s'’](?=\d{3}(?!\d))|(?<=[-+])\s+")
_SPACED_DECIMALS = re.compile(r"(?<=\d{3})\s(?=\d{1,2}\b)")  # as in 0.123 45
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")  # 1,234 may be about one or about a thousand.
_GROUPED = {
    ".": re.compile(r"[-+]?\d{1,3}(?:,\d{2,3})*,\d{3}(?:\.\d*)?(?:[eE][-+]?\d+)?"),
    ",": re.compile(r"[-+]?\d{1,3}(?:\.\d{3})+(?:,\d*)?(?:[eE][-+]?\d+)?"),
}
_FORTRAN_EXPONENT = re.compile(r"(?<=[\d.,])[dD](?=[-+]?\d+$)")


class Notation:
    """How one table writes numbers. A sample of its cells decides what 1,234 and 1.234 mean."""

    def __init__(self, sample: Iterable[str], separator: str) -> None:
        cells = (cell for cell in map(_cleaned, sample) if not _EITHER.fullmatch(cell))
        marks = set(map(_mark_of, cells)) - {""}
        self._mark = next(iter(marks)) if len(marks) == 1 else ""
        usual = self._mark or ("," if separator == ";" and not marks else ".")
        self._unusual_mark = "." if usual == "," else ","
        self.warning = ""

    def values(self, cells: list[str], lines: list[int]) -> Floats:
        """Read a column, whose cells stand on the given lines. An empty cell is NaN."""
        blocks = (slice(start, start + _BLOCK) for start in range(0, len(cells), _BLOCK))
        return np.concatenate([self._block(cells[block], lines[block]) for block in blocks])

    def _block(self, cells: list[str], lines: list[int]) -> list[float]:
        if self._unusual_mark not in "".join(cells):
            with suppress(ValueError):  # Most cells are plain numbers, which are read much faster.
                return [float(cell.replace(",", ".") or "nan") for cell in cells]
        return [self._value(cell, line) for cell, line in zip(cells, lines, strict=True)]

    def _value(self, cell: str, line: int) -> float:
        plain = _cleaned(cell)
        ambiguous = _EITHER.fullmatch(plain)
        value = _parsed(plain, self._mark if ambiguous and self._mark else _mark_of(plain))
        if value is None:
            raise InputError(f"line {line} has '{cell:.30}', not a number. Correct it.")
        if ambiguous and self._unusual_mark in plain and not self.warning:
            self.warning = (
                f"line {line} has '{cell}', which is read as {value:g}. Save the table with one "
                "kind of decimal mark, and without separators of thousands."
            )
        return value


def is_number(cell: str) -> bool:
    plain = _cleaned(cell)
    return bool(plain) and _parsed(plain, _mark_of(plain)) is not None


def _cleaned(cell: str) -> str:
    """Remove what never changes a number's meaning, such as spaces between groups of digits."""
    cell = _GROUP_SEPARATOR.sub("", cell.translate(_SIGNS).strip())
    return _FORTRAN_EXPONENT.sub("e", _SPACED_DECIMALS.sub("", cell))


def _parsed(cell: str, mark: str) -> float | None:
    if mark and _GROUPED[mark].fullmatch(cell):
        cell = cell.replace("." if mark == "," else ",", "")
    try:
        return float(cell.replace(",", ".") or "nan")
    except ValueError:
        return None


def _mark_of(cell: str) -> str:
    """The last of a point and a comma is the decimal mark, unless it occurs twice."""
    last, other = (",", ".") if cell.rfind(",") > cell.rfind(".") else (".", ",")
    return {0: "", 1: last}.get(cell.count(last), other)
