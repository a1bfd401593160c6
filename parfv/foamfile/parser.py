"""Reading a dictionary, with its includes and macros."""

import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from parfv.errors import InputError
from parfv.expression import Expression
from parfv.foamfile.entries import Entry, Quoted, Unreadable, matches
from parfv.foamfile.tokens import Mark, Tokens

DEEPEST = 60  # levels of brackets and includes
# Macros and repeated includes may make this many values, and more for each word that is written.
_ALLOWANCE, _ALLOWANCE_A_WORD = 200_000, 60
_COST_OF_FILE = 150  # values, which take as long to copy as a file takes to find and open
_MACRO = re.compile(r"\$\{([^{}$]*)\}|\$(\w+)")
_CONSTRAINTS = "caseDicts/setConstraintTypes"  # it says only what the mesh's own types say
_INSTALLED = ("usr/share/openfoam", "usr/lib/openfoam/*", "opt/openfoam*", "opt/OpenFOAM*")
_NO_CODE = "parfv runs no code of a case. Write the value out."


def present(path: Path) -> Path | None:
    """The file, which may be compressed."""
    return next(filter(os.path.isfile, (path, path.with_name(f"{path.name}.gz"))), None)


def read(path: Path, case: Path) -> Entry:
    """A file of the case in the folder `case`. A list of dictionaries counts as one."""
    parser = _Parser(case)
    root = Entry(path.name.removesuffix(".gz"), parser.name(path), children={})
    parser.include(path, [root])
    return root


def bare_list(path: Path) -> Any:
    """The numbers of a file that is one list, with its count if it has one."""
    return Tokens(path, str(path)).all_numbers()


def nested_list(path: Path, case: Path) -> Any:
    """The last list of a file that holds no keys."""
    return _Parser(case).listed(path)


def time_folders(folder: Path) -> dict[float, Path]:
    """Those whose names are numbers, in order."""
    named = (p for p in folder.iterdir() if re.fullmatch(r"-?\d+\.?\d*(e[-+]?\d+)?", p.name))
    return dict(sorted((float(path.name), path) for path in named if path.is_dir()))


class _Parser:
    """A scope is the list of the dictionaries that are open, from the file's own inwards."""

    def __init__(self, case: Path) -> None:
        self._case, self._open = case, list[Tokens]()
        self._made = self._depth = 0
        self._finished: set[Path] = set()  # the files that have been read to their end
        self._words_read = 0  # in those, the first time
        self._mode = "merge"

    def name(self, path: Path) -> str:
        inside = os.path.relpath(path, self._case)
        return str(path) if inside.startswith("..") else inside

    @property
    def _tokens(self) -> Tokens:
        return self._open[-1]

    def include(self, path: Path, scope: list[Entry]) -> None:
        if any(path.samefile(tokens.path) for tokens in self._open):
            raise self._tokens.error(f"{self.name(path)} includes itself. Remove this include.")
        self._open.append(Tokens(path, self.name(path)))
        self._entries(scope, "")
        tokens = self._open.pop()
        if (real := path.resolve()) in self._finished:
            self._spend(_COST_OF_FILE + 2 * tokens.count + tokens.size // 100)
        else:
            self._finished.add(real)
            self._words_read += tokens.count

    def _spend(self, values: int) -> None:
        """Keep what a file expands to in proportion to its length."""
        self._made += values
        if self._made > _ALLOWANCE:
            words = self._words_read + sum(tokens.count for tokens in self._open)
            if self._made > _ALLOWANCE + _ALLOWANCE_A_WORD * words:
                raise self._tokens.error(
                    "its macros expand to far too much, or its includes do. Write them out."
                )

    def listed(self, path: Path) -> Any:
        self._open.append(Tokens(path, self.name(path)))
        while not (isinstance(token := self._tokens.next(), Mark) and token in ("(", "")):
            pass
        return self._items([Entry("", "", children={})], ")")

    def _enter(self) -> str:
        self._depth += 1
        if self._depth > DEEPEST:
            raise self._tokens.error(f"this is nested over {DEEPEST} deep. Flatten it.")
        return self._tokens.place

    def _unexpected(self, mark: str, opened: str) -> InputError:
        if mark:
            return self._tokens.error(
                f"'{mark}' is out of place. Check the brackets and semicolons."
            )
        return self._tokens.error(
            f"the file ends within what begins at {opened}. Complete it, or write it again."
        )

    def _entries(self, scope: list[Entry], end: str) -> None:
        tokens, opened = self._tokens, self._enter()
        while not (isinstance(token := tokens.next(), Mark) and token == end):
            place = tokens.place
            if isinstance(token, Mark):
                if token == "(" and not end:
                    self._entries(scope, ")")
                elif token != ";":
                    raise self._unexpected(token, opened)
            elif isinstance(token, int) and tokens.peek() == b"(" and not end:
                scope[-1].items = [token]
            elif type(token) is str and token.startswith("#"):
                self._directive(token, place, scope)
            elif type(token) is str and token.startswith("$") and tokens.peek() != b"{":
                self._paste(token, place, scope)
            else:
                key = token if isinstance(token, Quoted) else self._expanded(str(token), scope)
                self._entry(Entry(key, place), scope)
        self._depth -= 1

    def _entry(self, entry: Entry, scope: list[Entry]) -> None:
        if self._tokens.peek() == b"{":
            self._tokens.next()
            entry.children = {}
            self._entries([*scope, entry], "}")
        else:
            entry.items = self._items(scope, ";")
            if len(entry.items) == 1 and isinstance(copy := entry.items[0], Entry):
                entry.items, entry.children = [], copy.children
        self._add(scope[-1], entry)

    def _add(self, parent: Entry, entry: Entry) -> None:
        assert parent.children is not None
        old = parent.children.get(entry.key)
        if old and self._mode in ("protect", "default"):
            return
        if old and self._mode == "merge" and None not in (old.children, entry.children):
            for child in entry:
                self._add(old, child)
        else:
            parent.children[entry.key] = entry

    def _items(self, scope: list[Entry], end: str) -> list[Any]:
        tokens, opened, items = self._tokens, self._enter(), list[Any]()
        while not (isinstance(token := tokens.next(), Mark) and token == end):
            if not isinstance(token, Mark):
                items += self._values(token, scope)
            elif token == "(":
                inner = self._items(scope, ")")
                if items and type(items[-1]) is int and items[-1] == len(inner) and end == ";":
                    items.pop()  # its count
                items.append(inner)
            elif token == "{":
                named = bool(items) and isinstance(items[-1], str) and end == ")"
                items.append(Entry(items.pop() if named else "", tokens.place, children={}))
                self._entries([*scope, items[-1]], "}")
            else:
                raise self._unexpected(token, opened)
        self._depth -= 1
        return items

    def _values(self, token: Any, scope: list[Entry]) -> list[Any]:
        if type(token) is not str:
            return [token]
        if token.startswith("$"):
            if not (found := self._look_up(token, scope)):
                return [Unreadable(f"{token} is not defined before it. Define it.")]
            found = self._copy(found)
            return found.items if found.children is None else [found]
        if token == "#eval":
            return [self._evaluated(scope)]
        if token in ("#calc", "#codeStream"):
            if self._tokens.next() == "{":
                self._entries([*scope, Entry("", "", children={})], "}")
            return [Unreadable(f"it uses {token}, but {_NO_CODE}")]
        if token.startswith("#"):
            return [Unreadable(f"parfv cannot follow {token} here. Write the value out.")]
        numbers = self._tokens.numbers(token)
        return [token] if numbers is None else [token, numbers]

    def _evaluated(self, scope: list[Entry]) -> Any:
        """Arithmetic, by the rules of parfv's own expressions."""
        formula = self._tokens.next()
        if isinstance(formula, Mark):
            formula = self._tokens.enclosed(b"{}", 1).removesuffix("}")
        formula = self._expanded(str(formula).removeprefix("#{").removesuffix("#}"), scope, "({})")
        for theirs, own in (("pi()", "pi"), ("degToRad(", "(pi/180)*("), ("mag(", "abs(")):
            formula = formula.replace(theirs, own)
        try:
            if not (expression := Expression(formula)).names:
                return float(expression(np.zeros((1, 1)))[0])
        except InputError:
            pass
        return Unreadable(f"this #eval is more than arithmetic on numbers, and {_NO_CODE}")

    def _look_up(self, macro: str, scope: list[Entry], patterns: bool = False) -> Entry | None:
        """$a is sought outwards. $:a.b, $!a/b and $/a/b start at the top, and $..a one level up.

        Patterns answer only for a dictionary to paste, or ".*" would hide $internalField.
        """
        seek = Entry.find if patterns else Entry.get
        name = macro[1:]
        name = self._expanded(name[1:-1], scope) if name.startswith("{") else name
        if "/" in name:
            ups, path = name.count("../"), name.replace("../", "").lstrip(":!/").split("/")
        else:
            ups, path = max(len(name) - len(name.lstrip(".")) - 1, 0), name.lstrip(":!.").split(".")
        for found in (
            scope[:1] if name[:1] in ":!/" else reversed(scope[: max(len(scope) - ups, 0)])
        ):
            if whole := found.get(name):
                return whole
            for part in path:
                found = found and seek(found, part)  # type: ignore[assignment]
            if found:
                return found
        return None

    def _expanded(self, words: str, scope: list[Entry], form: str = "{}") -> str:
        def value(found: re.Match[str]) -> str:
            name = found[1] or found[2] or ""
            entry = self._look_up(f"${name}", scope)
            if entry and len(entry.items) == 1 and isinstance(entry.items[0], str | int | float):
                word = str(entry.items[0])[:1000]
                self._spend(1 + len(word) // 10)
                return form.format(word)
            return (
                str(self._case.absolute())
                if name == "FOAM_CASE"
                else os.environ.get(name, found[0])
            )

        return _MACRO.sub(value, words)

    def _copy(self, item: Any, depth: int = 0) -> Any:
        self._spend(1)
        if depth > DEEPEST:
            raise self._tokens.error(f"its macros are nested over {DEEPEST} deep. Write them out.")
        if isinstance(item, Entry):
            copy = Entry(item.key, item.place, self._copy(item.items, depth))
            if item.children is not None:
                copy.children = {child.key: self._copy(child, depth + 1) for child in item}
            return copy
        return [self._copy(each, depth + 1) for each in item] if isinstance(item, list) else item

    def _paste(self, macro: str, place: str, scope: list[Entry]) -> None:
        found = self._look_up(macro, scope, patterns=True)
        if not found or found.children is None:
            return self._flaw(scope, place, f"{macro} is no dictionary before it. Define it.")
        for child in self._copy(found):
            self._add(scope[-1], child)

    def _flaw(self, scope: list[Entry], place: str, reason: str) -> None:
        self._add(scope[-1], Entry(f"#{place}", place, [Unreadable(reason)]))

    def _directive(self, word: str, place: str, scope: list[Entry]) -> None:
        tokens = self._tokens
        if word in ("#include", "#includeIfPresent", "#sinclude", "#includeEtc", "#sincludeEtc"):
            name = self._expanded(str(tokens.next()), scope)
            if name == _CONSTRAINTS:
                return
            folders = _etc() if word.endswith("Etc") else [tokens.path.parent.absolute()]
            if path := _first(folder / path_in(self._case, name) for folder in folders):
                self.include(path, scope)
            elif word in ("#include", "#includeEtc"):
                hint = "Set FOAM_ETC" if word == "#includeEtc" else "Check its path"
                self._flaw(scope, place, f'{word} "{name}": there is no such file. {hint}.')
        elif word == "#includeFunc":
            self._function(place, scope)
        elif word == "#inputMode":
            self._mode = str(tokens.next())
        elif word == "#remove":
            token, children = tokens.next(), scope[-1].children or {}
            for pattern in self._items(scope, ")") if token == "(" else [token]:
                keys = list(children) if isinstance(pattern, Quoted) else [str(pattern)]
                self._spend(len(keys))
                for key in keys:
                    if matches(pattern, key, Entry(word, place)):
                        children.pop(key, None)
        elif word in ("#merge", "#overwrite", "#default"):
            usual, self._mode = self._mode, word[1:]
            self._entry(Entry(str(tokens.next()), place), scope)
            self._mode = usual
        else:
            if word == "#codeStream":
                self._values(word, scope)
            else:
                tokens.up_to(b"\n")
            self._flaw(scope, place, f"parfv does not follow {word}. Write out what it stands for.")

    def _function(self, place: str, scope: list[Entry]) -> None:
        """Its file is in system/ or among OpenFOAM's own. Its arguments hold over that file's."""
        tokens, call = self._tokens, str(self._tokens.next())
        if "(" not in call and tokens.peek() == b"(":
            call += tokens.enclosed(b"()", 0)
        elif (depth := call.count("(") - call.count(")")) > 0:
            call += tokens.enclosed(b"()", depth)
        name, _, arguments = call.partition("(")
        entry = Entry(name.strip(), place, children={})
        self._add(entry, Entry("type", place, [entry.key]))
        usual = (
            group / entry.key
            for folder in _etc()
            for group in (folder / "caseDicts").glob("[pf]*/*")
        )
        if path := _first([self._case / "system" / entry.key]) or _first(usual):
            self.include(path, [*scope, entry])
        for key, value in re.findall(r"\b(\w++)\s*+=\s*+(\([^()]*+\)|[^,()]*+)", arguments):
            words = [_argument(word) for word in value.strip("()").split()]
            self._add(entry, Entry(key, place, [words] if value.startswith("(") else words))
        self._add(scope[-1], entry)


def path_in(case: Path, name: str) -> Path:
    """With <case>, <constant> and <system> spelt out."""
    for tag, folder in (("<case>", ""), ("<constant>", "constant"), ("<system>", "system")):
        name = name.replace(tag, str(case.absolute() / folder))
    return Path(name.replace("$FOAM_CASE", str(case.absolute())).replace("\0", ""))


def _first(paths: Any) -> Path | None:
    return next(filter(None, (present(path) for path in paths if path.name)), None)


def _argument(word: str) -> Any:
    try:
        return float(word)
    except ValueError:
        return Quoted(word[1:-1]) if word.startswith('"') else word


def _etc() -> Iterator[Path]:
    """Where OpenFOAM's own files may be."""
    for name, inside in (("FOAM_ETC", ""), ("WM_PROJECT_DIR", "etc")):
        if folder := os.environ.get(name):
            yield Path(folder, inside)
    for pattern in _INSTALLED:
        yield from sorted(Path("/").glob(f"{pattern}/etc"), reverse=True)
