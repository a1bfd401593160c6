"""Cutting a file into words, numbers and marks. A field's long list is read in one piece."""

import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from parfv import text
from parfv.errors import InputError, about
from parfv.foamfile import blanks
from parfv.foamfile.entries import Code, Quoted, Units

LARGEST = 32 * 10**9  # bytes
_MOST_TOKENS, _LONGEST_UNIFORM = 2 * 10**6, 10**8
_SURVEY_AT = 50_000  # After so many tokens, the rest of the file is counted at once.
_ENCLOSED = {
    b"#{": (re.compile(rb"(#\{.*?#\})", re.DOTALL), Code),
    b'"': (re.compile(rb'"((?:[^"\\]|\\.)*+)"', re.DOTALL), Quoted),
    b"[": (re.compile(rb"(\[[^\];]*\])"), Units),
    b"${": (re.compile(rb"(\$\{(?:[^{}]|\{[^{}]*\})*+\})"), str),
    b"/*": (re.compile(rb"(?!)"), str),
}
_NUMBER = re.compile(
    rb"[-+]?(?:\d++\.?+\d*+|\.\d++)(?:[eE][-+]?\d++)?(?=[\s(){};/\]]|\Z|%b)" % blanks.OTHER_SPACE
)
_LETTERS = re.compile(
    rb'(?:[^\s(){};"/\x80-\xff]++|/(?![/*])|(?!%b)[\x80-\xff])*+' % blanks.OTHER_SPACE
)
_COUNT = re.compile(rb"(\d{1,18})%b([({]?)" % blanks.GAP.pattern, re.DOTALL)
_LAST_OF_ROWS = re.compile(rb"\)(?:\s|%b)*+\)" % blanks.OTHER_SPACE)
_WIDTHS = {"scalar": 1, "label": 1, "vector": 3, "sphericalTensor": 1, "symmTensor": 6, "tensor": 9}
_UNBRACKETED = bytes.maketrans(b"();", b"   ")


class Mark(str):
    """One of ( ) { } ; or, at the end of the file, nothing."""


class Tokens:
    """A cursor over a file. `name` is what messages call it."""

    def __init__(self, path: Path, name: str) -> None:
        self.path, self._name = path, name
        with about(name):
            try:
                self._data = text.read_bytes(path, LARGEST)
            except OSError as error:
                raise InputError(f"it cannot be read: {error.strerror}. Check its path.") from None
        self.size = len(self._data)
        self.count = 0  # of the tokens that have been read
        self._at = self._began = self._counted = 0
        self._line = 1
        self._header, _ = blanks.header(self._data)

    @property
    def place(self) -> str:
        """That of the last token."""
        self._line += self._data.count(b"\n", self._counted, self._began)
        self._counted = self._began
        return f"{self._name}, line {self._line}"

    def error(self, complaint: str) -> InputError:
        return InputError(f"{self.place}: {complaint}")

    def peek(self) -> bytes:
        self._at = blanks.GAP.match(self._data, self._at).end()  # type: ignore[union-attr]
        return self._data[self._at : self._at + 1]

    def next(self) -> Any:
        first, data = self.peek(), self._data
        self._began = self._at
        self.count += 1
        ahead = self._words_ahead() if self.count == _SURVEY_AT else 0
        if self.count + ahead > _MOST_TOKENS:
            raise self.error("the file has too many words. Write long lists as List<scalar>.")
        if first in b"(){};":
            self._at += len(first)
            return Mark(first.decode())
        for opening, (pattern, kind) in _ENCLOSED.items():
            if data.startswith(opening, self._at):
                if not (found := pattern.match(data, self._at)):
                    raise self.error(f"this {opening.decode()} is never closed. Close it.")
                self._at = found.end()
                return kind(text.decode(found[1]))
        if found := _NUMBER.match(data, self._at):
            self._at = found.end()
            return int(found[0]) if re.fullmatch(rb"-?\d{1,18}", found[0]) else float(found[0])
        return self._word()

    def _words_ahead(self) -> int:
        """Count words and marks, up to the next list that is read in one piece."""
        window = self._data[self._at : self._at + 16 * _MOST_TOKENS].partition(b"List<")[0]
        characters = np.frombuffer(blanks.plain(window), np.uint8)
        marks = np.isin(characters, list(b"(){};"), kind="sort")
        letters = (characters > ord(" ")) & ~marks
        return int(marks.sum() + (letters[1:] & ~letters[:-1]).sum())

    def _word(self) -> str:
        """Brackets that balance are part of it, as in div(phi,U)."""
        depth = 0
        while True:
            self._at = _LETTERS.match(self._data, self._at).end()  # type: ignore[union-attr]
            mark = self._data[self._at : self._at + 1]
            if not (mark == b"(" or mark == b")" and depth):
                return text.decode(self._data[self._began : self._at])
            depth, self._at = depth + (1 if mark == b"(" else -1), self._at + 1

    def up_to(self, ends: bytes) -> str:
        """The text from here to the first of some characters, which is passed over."""
        found = re.compile(b"[" + re.escape(ends) + rb"]|\Z").search(self._data, self._at)
        assert found
        taken, self._at = self._data[self._at : found.start()], found.end()
        return text.decode(taken)

    def enclosed(self, brackets: bytes, depth: int) -> str:
        """The text up to the bracket that closes those `depth` that are open, and with it."""
        start = self._at
        self._at = len(self._data)
        for found in re.compile(b"[%b]" % re.escape(brackets)).finditer(self._data, start):
            depth += 1 if found[0] == brackets[:1] else -1
            if not depth:
                self._at = found.end()
                break
        return text.decode(self._data[start : self._at])

    def numbers(self, word: str) -> Any:
        """The list that follows a word such as List<vector>, or None if it is of another kind."""
        width = _WIDTHS.get(word[5:-1]) if word.startswith("List<") else None
        if not (width and self.peek() and (found := _COUNT.match(self._data, self._at))):
            return None
        count, self._at = int(found[1]), found.end()
        shape = (-1, width) if width > 1 else (-1,)
        if found[2] == b"{" and count <= _LONGEST_UNIFORM:
            row = self._parsed(self.up_to(b"}").encode(), width)
            return np.broadcast_to(row.reshape(shape), (count, *shape[1:]))
        if not (count or found[2]):
            return np.empty((0, *shape[1:]))
        if re.search(rb"format\s+binary", self._header):
            return self._binary(count * width, "label" in word).reshape(shape)
        end = _LAST_OF_ROWS if width > 1 and count else re.compile(rb"\)")
        if not (last := end.search(self._data, self._at)):
            raise self._cut_off()
        body, self._at = self._data[self._at : last.end()], last.end()
        return self._parsed(body, count * width).reshape(shape)

    def all_numbers(self) -> Any:
        """Those after the header, whatever brackets they stand in."""
        if self.peek() == b"F":
            self.up_to(b"}")
        return self._parsed(self._data[self._at :], None)

    def _parsed(self, body: bytes, count: int | None) -> Any:
        body = blanks.plain(body).translate(_UNBRACKETED).strip()
        try:
            with warnings.catch_warnings(action="error"):
                values = np.fromstring(body, sep=" ") if body else np.empty(0)
        except (ValueError, DeprecationWarning):
            raise self.error("this list holds something other than numbers. Correct it.") from None
        if count not in (None, len(values)):
            raise self._cut_off()
        return values

    def _binary(self, count: int, whole: bool) -> Any:
        kind, word, usual = ("i", b"label", 32) if whole else ("f", b"scalar", 64)
        bits = re.search(word + rb"=(32|64)", self._header)
        dtype = np.dtype(
            f"{'<>'[b'MSB' in self._header]}{kind}{int(bits[1] if bits else usual) // 8}"
        )
        start, self._at = self._at, self._at + count * dtype.itemsize + 1
        if self._data[self._at - 1 : self._at] != b")":
            raise self._cut_off()
        return np.frombuffer(self._data, dtype, count, start).astype(float)

    def _cut_off(self) -> InputError:
        return self.error("this list is not as long as it announces. Write the file again.")
