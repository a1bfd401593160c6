"""The wanted columns of a table, in SI units."""

import logging
from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from itertools import chain, islice
from pathlib import Path

import numpy as np

from parfv import text
from parfv.arrays import Floats
from parfv.errors import InputError, about
from parfv.spreadsheet.headings import AXES, Heading, Headings
from parfv.spreadsheet.numbers import Notation, is_number
from parfv.spreadsheet.records import SPACES, SPREADSHEET_ERROR, Record, records, separators

LARGEST = 10**7  # bytes
MOST_LINES = 1_000_000
_MOST_TITLES = 500  # rows above the headings, and between them and the values
_MOST_COLUMNS = 2000
_SAMPLE = 10_000  # This many cells decide the table's decimal mark.


def read_table(
    path: Path, wanted: Mapping[str, str], others: Collection[str] = ()
) -> dict[str, Floats]:
    """Return those of the wanted columns, and of x, y, z and t, that a file has. A gap is NaN.

    `wanted` and `others` are as `Headings` takes them.
    """
    with about(path):
        try:
            source = text.decode(text.read_bytes(path, LARGEST)).replace("\0", "").rstrip("\x1a")
        except OSError as error:
            raise InputError(f"it cannot be read: {error.strerror}. Check its path.") from None
        if max(source.count("\n"), source.count("\r")) > MOST_LINES:
            raise InputError(f"it has more than {MOST_LINES:,} lines. Keep fewer of its rows.")
        table = _Table(source, Headings(wanted, others))
        columns = table.columns()
    for warning in table.warnings:
        logging.getLogger("parfv").warning("%s: %s", path, warning)
    return columns


class _Table:
    def __init__(self, source: str, headings: Headings) -> None:
        self.warnings: list[str] = []
        self._separator, place = _locate_headings(source, headings)
        rows: Iterator[Record] = islice(records(source, self._separator), place, None)
        self._written = next(rows)[1]
        named = [i for i, cell in enumerate(self._written[:_MOST_COLUMNS]) if headings.read(cell)]
        below: list[list[str]] = []  # the rows of units
        for line, cells in islice(rows, _MOST_TITLES):
            if any(_is_value(cells[i]) for i in named if i < len(cells)):
                rows = chain([(line, cells)], rows)
                break
            below.append(cells + [""] * (named[-1] + 1 - len(cells)))
        self._headings = {
            i: heading
            for i in named
            if (heading := headings.read(self._written[i], [cells[i] for cells in below]))
        }
        self._lines: list[int] = []
        self._cells: dict[int, list[str]] = {i: [] for i in self._contenders()}
        self._collect(rows, '"' in source)
        if not (self._lines and self._cells):
            raise InputError("it needs a row of names, and then rows of numbers. Give it those.")

    def _contenders(self) -> list[int]:
        """Of the headings for each name, keep the closest: an exact name wins."""
        best: dict[str, tuple[bool, ...]] = {}
        for heading in self._headings.values():
            best[heading.name] = min(best.get(heading.name, heading.rank), heading.rank)
        return [i for i, heading in self._headings.items() if heading.rank == best[heading.name]]

    def _collect(self, rows: Iterator[Record], quoted: bool) -> None:
        width = len(self._written)
        needed = max(self._cells, default=-1) + 1
        appenders = [(i, column.append) for i, column in self._cells.items()]
        for line, cells in rows:
            if quoted and "\n" in "".join(cells):
                self._refuse_swallowed_rows(line, cells)
            if len(cells) > width:
                self._check_surplus(line, cells)
            elif len(cells) < needed:
                cells += [""] * (needed - len(cells))
            self._lines.append(line)
            for i, append in appenders:
                append(cells[i])

    def _refuse_swallowed_rows(self, line: int, cells: list[str]) -> None:
        """A quoted cell may span lines, but a stray quote would hide the rows that follow it."""
        continuation = self._separator.join(cells).partition("\n")[2].replace('"', "")
        for hidden in continuation.split("\n"):
            own = hidden.split(self._separator)
            if all(i < len(own) and _is_value(own[i]) for i in self._cells):
                raise InputError(
                    f"line {line} opens a quote that takes in the rows below. Close or remove it."
                )

    def _check_surplus(self, line: int, cells: list[str]) -> None:
        if self.warnings or not any(map(_is_value, cells[len(self._written) :])):
            return
        complaint = f"line {line} has {len(cells)} cells under {len(self._written)} headings"
        if self._separator == "," and not any("." in cell for cell in cells):
            raise InputError(
                f"{complaint}. If its numbers have decimal commas, separate the cells with "
                "semicolons; otherwise give every column a heading."
            )
        self.warnings.append(
            f"{complaint}, and the last are not read. Give every column a heading, and check "
            "that each stands above its own."
        )

    def columns(self) -> dict[str, Floats]:
        values = self._values()
        filled = ~np.isnan(list(values.values())).all(axis=0)  # Other rows hold only remarks.
        columns: dict[str, Floats] = {}
        taken: dict[str, Heading] = {}
        for i, own in values.items():
            heading = self._headings[i]
            converted = own[filled] * heading.factor
            earlier = taken.setdefault(heading.name, heading)
            columns.setdefault(heading.name, converted)
            if not np.allclose(columns[heading.name], converted, 1e-9, 0, equal_nan=True):
                raise InputError(
                    f"the columns '{earlier.written}' and '{heading.written}' both give "
                    f"{heading.name}, and they differ. Rename or remove one."
                )
        self.warnings += [heading.warning for heading in taken.values() if heading.warning]
        return columns

    def _values(self) -> dict[int, Floats]:
        first_cells = islice(chain.from_iterable(zip(*self._cells.values(), strict=True)), _SAMPLE)
        notation = Notation(first_cells, self._separator)
        values = {i: notation.values(cells, self._lines) for i, cells in self._cells.items()}
        if notation.warning:
            self.warnings.append(notation.warning)
        return values


def _locate_headings(source: str, headings: Headings) -> tuple[str, int]:
    """Return the separator, and the number of rows, such as titles, above the headings."""
    candidates: list[tuple[int, int, str]] = []
    for separator in separators(source):
        if separator == SPACES and candidates:
            break
        if separator == SPACES or separator in source:
            with suppress(InputError):  # A quote may lack its end only with the wrong separator.
                for count, place in _rows_of_names(records(source, separator), headings):
                    candidates.append((count, place, separator))
    if not candidates:
        raise InputError(
            "it needs a row of names, with x, y, z or t among them, and then rows of numbers. "
            "Give it those. T is the temperature, and t the time."
        )
    _, place, separator = max(candidates, key=lambda candidate: candidate[:2])
    return separator, place


def _rows_of_names(rows: Iterator[Record], headings: Headings) -> Iterator[tuple[int, int]]:
    """Yield the count of known names and the place of each row that names an axis."""
    found = False
    room = 10 * _MOST_COLUMNS  # cells
    for place, (_, cells) in enumerate(islice(rows, _MOST_TITLES)):
        cells = cells[:_MOST_COLUMNS]
        room -= len(cells)
        if room < 0 or (found and sum(map(_is_value, cells)) > 1):
            return
        names = {heading.name for heading in map(headings.read, cells) if heading}
        if len(cells) > 1 and names & AXES.keys():
            found = True
            yield len(names), place


def _is_value(cell: str) -> bool:
    return is_number(cell) or bool(SPREADSHEET_ERROR.match(cell))
