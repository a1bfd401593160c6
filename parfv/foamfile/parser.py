"""Reading a dictionary, with its includes and macros."""

import os
import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from parfv.errors import InputError
from parfv.expression import Expression
from parfv.foamfile.entries import Entry, Quoted, Unreadable, matches
from parfv.foamfile.tokens import Mark, Tokens

DEEPEST = 60  # levels of brackets and includes
_MOST_INCLUDES, _MOST_COPIED = 2000, 10**6  # files, and values that macros make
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
        self._includes = self._copied = self._depth = 0
        self._mode = "merge"

    def name(self, path: Path) -> str:
        inside = os.path.relpath(path, self._case)
        return str(path) if inside.startswith("..") else inside

    @property
    def _tokens(self) -> Tokens:
        return self._open[-1]

    def include(self, path: Path, scope: list[Entry]) -> None:
        self._includes += 1
        if any(path.samefile(tokens.path) for tokens in self._open):
            raise self._tokens.error(f"{self.name(path)} includes itself. Remove this include.")
        if self._includes > _MOST_INCLUDES:
            raise self._tokens.error(f"over {_MOST_INCLUDES:,} files are included. Include fewer.")
        self._open.append(Tokens(path, self.name(path)))
        self._entries(scope, "")
        self._open.pop()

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
            formula = self._tokens.up_to(b"}")
            while formula.count("{") > formula.count("}") and self._tokens.peek():
                formula += "}" + self._tokens.up_to(b"}")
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
            if (entry := self._look_up(f"${name}", scope)) and len(entry.items) == 1:
                return form.format(entry.items[0])[:1000]
            return (
                str(self._case.absolute())
                if name == "FOAM_CASE"
                else os.environ.get(name, found[0])
            )

        return _MACRO.sub(value, words)

    def _copy(self, item: Any, depth: int = 0) -> Any:
        self._copied += 1
        if self._copied > _MOST_COPIED or depth > DEEPEST:
            raise self._tokens.error("its macros expand to far too much. Write them out.")
        if isinstance(item, Entry):
            children = item.children and {e.key: self._copy(e, depth + 1) for e in item}
            children = None if children is None else dict(children)
            return replace(item, items=self._copy(item.items, depth), children=children)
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
                for key in [k for k in children if matches(pattern, k, Entry(word, place))]:
                    del children[key]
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
            call += tokens.up_to(b")") + ")"
        while call.count("(") > call.count(")") and tokens.peek():
            call += tokens.up_to(b")") + ")"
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
        for key, value in re.findall(r"(\w+)\s*=\s*(\([^()]*\)|[^,()]*)", arguments):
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
