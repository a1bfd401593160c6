"""Parsing TOML, within limits that keep tomllib's time and memory in proportion to the text."""

import re
import tomllib
from pathlib import Path
from typing import Any

from parfv import text
from parfv.errors import InputError

LARGEST = 4 * 10**6  # bytes
MOST_PARTS = 16  # tomllib's cost grows with the square of the number of parts of a dotted key.
MOST_KEYS = 100_000  # Each part of a dotted key counts, since it makes a table.
MOST_VALUES = 600_000  # in lists
LONGEST_WORD = 1000  # characters of a bare key or a number
# A string that is never closed matches too, so that no text is scanned twice.
_STRING_OR_COMMENT = re.compile(
    r'"""(?:[^"\\]++|\\.|"(?!""))*+"{0,5}'
    r"|'''(?:[^']++|'(?!''))*+'{0,5}"
    r'|"(?:[^"\\\n]++|\\.)*+"?'
    r"|'[^'\n]*+'?"
    r"|#[^\n]*+",
    re.DOTALL,
)
_NEXT_PART = r"(?:\.[ \t]*+[\w-]++[ \t]*+)"
_LONG_KEY = re.compile(rf"{_NEXT_PART}{{{MOST_PARTS}}}")
_LONG_WORD = re.compile(rf"(?<![\w-])[\w-]{{{LONGEST_WORD + 1}}}")
_KEY = re.compile(rf"(?:^[ \t\[]*+|[{{,][ \t]*+)([\w-]++[ \t]*+{_NEXT_PART}*+)=", re.MULTILINE)
_HEADER = re.compile(rf"^[ \t]*+\[[ \t\[]*+([\w-]++[ \t]*+{_NEXT_PART}*+)\]", re.MULTILINE)


def read(path: Path) -> dict[str, Any]:
    """Return the tables of a case file."""
    try:
        data = text.read_bytes(path, LARGEST)
    except OSError as error:
        raise InputError(
            f"the case file cannot be read: {error.strerror}. "
            "Give the path of a TOML file, or of a folder that holds case.toml."
        ) from None
    if b"\0" in data.rstrip(b"\0"):
        raise InputError("this is not text. Give a TOML case file.")
    try:
        return parse(text.decode(data.rstrip(b"\0\x1a")).replace("\N{NO-BREAK SPACE}", " "))
    except ValueError as error:
        raise InputError(f"this is not valid TOML: {error}. Correct that line.") from None


def parse(source: str) -> dict[str, Any]:
    """Raise ValueError for text that is not TOML, and InputError for TOML beyond the limits."""
    bare = _STRING_OR_COMMENT.sub(_placeholder, source)
    for pattern, fault in (
        (_LONG_KEY, f"a key of more than {MOST_PARTS} parts"),
        (_LONG_WORD, f"a key or a number of more than {LONGEST_WORD} characters"),
    ):
        if found := pattern.search(bare):
            line = bare.count("\n", 0, found.start()) + 1
            raise InputError(f"line {line} has {fault}. Correct it, or quote it if it is text.")
    keys = _KEY.findall(bare) + _HEADER.findall(bare)
    if len(keys) + "".join(keys).count(".") > MOST_KEYS:
        raise InputError(
            f"it has more than {MOST_KEYS:,} keys. Let wildcards stand for boundaries that are "
            "alike, and put tabulated values in files."
        )
    if bare.count(",") > MOST_VALUES:
        raise InputError(f"it lists more than {MOST_VALUES:,} values. Put tabulated ones in files.")
    try:
        return tomllib.loads(source)
    except RecursionError:
        raise ValueError("its brackets are nested too deeply") from None


def _placeholder(found: re.Match[str]) -> str:
    """Replace a string by a bare word with the same line breaks, and a comment by nothing."""
    return "" if found[0].startswith("#") else "s" + "\n" * found[0].count("\n")
