"""Cutting a table's text into rows of cells."""

import csv
import io
import re
from collections.abc import Iterator

from parfv.errors import InputError

SPACES = " "  # stands for any run of blanks
Record = tuple[int, list[str]]  # the line on which a row begins, and its cells
SPREADSHEET_ERROR = re.compile(r"\s*#(N/A|[A-Z/0]+[!?])")
_DECLARATION = re.compile(r'^"?sep=(.)"?[,;\t]*\r?$', re.IGNORECASE | re.MULTILINE)
_WORD = re.compile(r'"([^"]*+)"|(\S++(?:\s++[(\[][^)\]]{0,40}+[)\]]+(?=\s+[^\s(\[]|\s*$))?)')


def separators(source: str) -> str:
    """Return the separators that the table may have. Excel's line sep=; declares one."""
    declared = _DECLARATION.search(source[:10_000])
    return declared[1] if declared else ",;\t|" + SPACES


def records(source: str, separator: str) -> Iterator[Record]:
    """Yield the rows that hold anything. Lines that begin with # are notes."""
    first_line = 0  # of the row that is being read, or 0 between rows

    def lines() -> Iterator[str]:
        nonlocal first_line
        for number, line in enumerate(io.StringIO(source, newline=None), 1):
            if not first_line:
                content = line.lstrip(" ,;\t\n")
                if not content or (content[0] == "#" and not SPREADSHEET_ERROR.match(content)):
                    continue
                first_line = number
            yield line

    rows: Iterator[list[str]]
    if separator == SPACES:
        rows = (_words(line) for line in lines())
    else:
        rows = csv.reader(lines(), delimiter=separator, skipinitialspace=True)
    try:
        for cells in rows:
            yield first_line, cells
            first_line = 0
    except csv.Error:
        raise InputError(
            f"line {first_line} begins a cell that has no end. Close its quotes, or shorten it."
        ) from None


def _words(line: str) -> list[str]:
    """A unit in brackets belongs to the name before it."""
    if '"' not in line and "(" not in line and "[" not in line:
        return line.split()
    if line.lstrip()[0] in "([":  # a row of units
        return line.split()
    return [quoted or plain for quoted, plain in _WORD.findall(line)]
