"""A dictionary's entries, each of which knows where it stands."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from parfv.errors import InputError
from parfv.foamfile.patterns import matcher

_SWITCHES = dict.fromkeys(("yes", "on", "true", "y", "t"), True)
_SWITCHES |= dict.fromkeys(("no", "off", "false", "n", "f", "none"), False)


class Quoted(str):
    """As a key, it is a regular expression."""


class Units(str):
    """With its square brackets."""


class Code(str):
    """With its #{ and #}."""


class Unreadable(NamedTuple):
    """Stands for a value that cannot be had. That is an error only where it is needed."""

    reason: str


@dataclass
class Entry:
    """A key with `items`, or with `children` in braces."""

    key: str
    place: str  # the file and the line
    items: list[Any] = field(default_factory=list)
    children: dict[str, "Entry"] | None = None

    @classmethod
    def of(cls, key: str, value: Any) -> "Entry":
        """To be written. A dictionary gives children, and an array a field's values."""
        if isinstance(value, Entry):
            return value
        if isinstance(value, dict):
            return cls(key, "", children={name: cls.of(name, v) for name, v in value.items()})
        if isinstance(value, np.ndarray):
            return cls(
                key, "", ["nonuniform", f"List<{('scalar', 'vector')[value.ndim - 1]}>", value]
            )
        return cls(key, "", [value])

    def error(self, complaint: str) -> InputError:
        return InputError(f"{self.place}: {self.key:.200}: {complaint}")

    def __iter__(self) -> Iterator["Entry"]:
        return iter((self.children or {}).values())

    def __getitem__(self, key: str) -> "Entry":
        return self.need(key)

    def get(self, *keys: str) -> "Entry | None":
        """The first of several spellings that is present."""
        return next((self.children[k] for k in keys if k in (self.children or ())), None)  # type: ignore[index]

    def last(self, keys: list[str]) -> "Entry | None":
        """Of several keys, the one that the file gives last."""
        present = [key for key in keys if self.get(key)]
        if len(present) > 1:
            present.sort(key=list(self.children or ()).index)
        return self.get(*present[-1:])

    def need(self, *keys: str) -> "Entry":
        if not (found := self.get(*keys)):
            raise self.error(f"{keys[0]} is missing. Add it.")
        return found

    def find(self, name: str) -> "Entry | None":
        """By its own key, or else by the last regular expression that matches."""
        entries = reversed((self.children or {}).values())
        return self.get(name) or next((entry for entry in entries if entry.matches(name)), None)

    def matches(self, name: str) -> bool:
        return isinstance(self.key, Quoted) and matches(self.key, name, self)

    def merged(self, *keys: str) -> "Entry":
        """With the children of some of its children, such as `kEpsilonCoeffs`, as its own."""
        children = dict(self.children or {})
        for inner in filter(None, map(self.get, keys)):
            children |= inner.children or {}
        return Entry(self.key, self.place, self.items, children)

    def flaws(self) -> Iterator[InputError]:
        """The directives that could not be followed, at any depth."""
        for entry in self:
            if entry.key.startswith("#") and not isinstance(entry.key, Quoted):
                yield InputError(f"{entry.place}: {entry.items[0].reason}")
            yield from entry.flaws()

    @property
    def values(self) -> list[Any]:
        """Its items, without the units, and the name that may stand before them."""
        self._refuse_unreadable(self.items)
        named = len(self.items) > 2 and isinstance(self.items[1], Units)
        return [item for item in self.items[named:] if not isinstance(item, Units)]

    def _refuse_unreadable(self, items: list[Any]) -> None:
        for item in items:
            if isinstance(item, Unreadable):
                raise self.error(item.reason)
            if isinstance(item, list):
                self._refuse_unreadable(item)

    def word(self) -> str:
        if len(values := self.values) != 1 or not isinstance(values[0], str):
            raise self.error("it must be one word. Correct it; a semicolon may be missing.")
        return values[0]

    def words(self) -> list[str]:
        values = self.values[-1:] * (self.children is None)
        values = values[0] if values and isinstance(values[0], list) else values
        if not all(isinstance(value, str) for value in values):
            raise self.error("it must be a list of names. Correct it.")
        return values

    def array(self, *shape: int) -> Any:
        """Its numbers, which may follow a word such as `uniform`. −1 allows any count."""
        values = self.values
        return self.shaped(values[1:] if values and isinstance(values[0], str) else values, shape)

    def shaped(self, values: list[Any], shape: tuple[int, ...]) -> Any:
        try:
            [array] = (np.array(value, float) for value in values)
            if array.ndim == len(shape) and np.isfinite(array).all():
                return array.reshape([len(array) if n < 0 else n for n in shape])
        except (ValueError, TypeError):
            pass
        wanted = {(): "a number", (3,): "a vector"}.get(shape, "a list of the right form")
        raise self.error(f"it must be {wanted}. Correct it; a semicolon may be missing.")

    def number(self) -> float:
        return float(self.array())

    def vector(self) -> list[float]:
        return self.array(3).tolist()

    def number_of(self, key: str, default: float) -> float:
        return entry.number() if (entry := self.get(key)) else default

    def word_of(self, key: str, default: str) -> str:
        return entry.word() if (entry := self.get(key)) else default

    def is_on(self, key: str, default: bool = False) -> bool:
        if not (entry := self.get(key)):
            return default
        if entry.values in ([0], [1]):
            return bool(entry.number())
        if entry.word() not in _SWITCHES:
            raise entry.error("it must be on or off. Correct it.")
        return _SWITCHES[entry.word()]


def matches(pattern: str, name: str, entry: Entry) -> bool:
    """Whether a word is the name, or a quoted regular expression covers it."""
    if pattern == name or not isinstance(pattern, Quoted):
        return pattern == name
    try:
        return matcher(pattern)(name)
    except re.error as error:
        raise entry.error(
            f"this regular expression cannot be used: {error.msg}. Correct it."
        ) from None


def file_text(name: str, entries: dict[str, Any], kind: str, form: str = "ascii") -> str:
    header = {"version": 2.0, "format": form, "class": kind, "object": name}
    return "".join(map(as_text, Entry.of(name, {"FoamFile": header} | entries)))


def as_text(entry: Entry, indent: str = "") -> str:
    """The entry as a file would hold it, with its macros expanded."""
    if entry.children is None:
        return f"{indent}{_text(entry.key)} {' '.join(map(_text, entry.items))};\n"
    body = "".join(as_text(child, indent + "    ") for child in entry)
    return f"{indent}{_text(entry.key)}\n{indent}{{\n{body}{indent}}}\n"


def _text(item: Any) -> str:
    if isinstance(item, Entry):
        return as_text(item)
    if isinstance(item, np.ndarray):
        row = "({})".format(" ".join(["%r"] * item.shape[1])) if item.ndim > 1 else "%r"
        rows = (row + "\n") * len(item) % tuple(item.ravel().tolist())
        return f"{len(item)}\n(\n{rows})"
    if isinstance(item, list):
        return f"({' '.join(map(_text, item))})"
    if isinstance(item, Unreadable):
        raise InputError(item.reason)
    return f'"{item}"' if isinstance(item, Quoted) else str(item)
