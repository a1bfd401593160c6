"""An entry's value, as a case file writes it: a number, an expression, a vector or a file."""

from typing import Any

import numpy as np

from parfv.arrays import Floats
from parfv.case.openfoam.folder import Folder
from parfv.foamfile import parser
from parfv.foamfile.entries import Entry


def unsupported(entry: Entry, what: str, choices: Any = ()) -> Exception:
    others = f" It knows: {', '.join(choices)}." if choices else ""
    return entry.error(f"parfv has no {what}.{others}")


def uniform(entry: Entry) -> Any:
    """A number or a vector."""
    return entry.vector() if entry.values and isinstance(entry.items[-1], list) else entry.number()


def is_uniform(entry: Entry) -> bool:
    return entry.values[:1] != ["nonuniform"]


def field_value(case: Folder, field: Entry, entry: Entry, patch: str | None = None) -> Any:
    """Of a field's cells, or one of the keys of its patch."""
    if is_uniform(entry):
        return function(case, entry)
    file = {"file": case.named(field.place)}
    return file | ({"patch": patch, "column": entry.key} if patch else {})


def times(value: Any, factor: Any, entry: Entry) -> Any:
    """Either may be an expression."""
    if factor == 1:
        return value
    if isinstance(value, dict):
        raise entry.error("parfv cannot scale values that differ from face to face. Scale them.")
    if isinstance(value, list):
        return [times(part, factor, entry) for part in value]
    if isinstance(value, str) or isinstance(factor, str):
        return f"({value}) * ({factor})" if value else 0.0
    return value * factor


def function(case: Folder, entry: Entry, parent: Entry | None = None, of: str = "t") -> Any:
    """What OpenFOAM calls a Function1, of the time or of another variable.

    A steady case counts iterations as time, so its last value holds.
    """
    items = entry.values if entry.children is None else [entry["type"].word()]
    if not items or not isinstance(kind := items[0], str) or kind == "uniform":
        return uniform(entry)
    own = (
        entry
        if entry.children is not None
        else parent and (parent.get(f"{entry.key}Coeffs") or parent)
    )
    if own and len(items) == 1:
        items = items + (inner.values if (inner := own.get("value", "values", "coeffs")) else [])
    last = case.control["endTime"].number() if of == "t" and case.steady else None
    if kind in ("constant", "uniformValue") and items[1:]:
        return uniform(Entry(entry.key, entry.place, items[-1:]))
    if kind in ("zero", "one"):
        return float(kind == "one")
    if kind in ("table", "tableFile") and own and own.get("file", "fileName") and len(items) == 1:
        return table_file(case, own, of, last)
    if kind == "table" and items[1:]:
        return _table(entry, own if entry.children else None, _rows(entry, items[-1]), of, last)
    at = of if last is None else repr(last)
    if kind == "polynomial" and items[1:]:
        return " + ".join(
            f"{a!r} * {at}**{n!r}" for a, n in entry.shaped(items[-1:], (-1, 2)).tolist()
        )
    if own and kind in _RAMPS:
        share = f"min(max(({at} - {own.number_of('start', 0)}) / {own['duration'].number()}, 0), 1)"
        return _RAMPS[kind].format(share)
    if own and kind in ("sine", "cosine"):
        period = own.number_of("period", 0) or 1 / own["frequency"].number()
        start = own.number_of("t0", own.number_of("start", 0))
        wave = f"{kind[:3]}(2 * pi * ({at} - {start!r}) / {period!r})"
        size = function(case, own["amplitude"], own) if own.get("amplitude") else 1.0
        scale = function(case, own["scale"], own) if own.get("scale") else 1.0
        size = times(scale, size, entry) if isinstance(scale, list) else times(size, scale, entry)
        return plus(times(size, wave, entry), function(case, own["level"], own))
    known = ("constant", "table", "tableFile", "polynomial", "sine", "cosine", *_RAMPS)
    raise unsupported(entry, f"function {kind}, or none in this form", known)


_RAMPS = {
    "linearRamp": "{}",
    "quadraticRamp": "({})**2",
    "halfCosineRamp": "(1 - cos(pi * {})) / 2",
    "quarterSineRamp": "sin(pi * {} / 2)",
    "quarterCosineRamp": "1 - cos(pi * {} / 2)",
}


def plus(a: Any, b: Any) -> Any:
    if isinstance(a, list) or isinstance(b, list):
        return [
            plus(*pair)
            for pair in zip(*(v if isinstance(v, list) else [v] * 3 for v in (a, b)), strict=True)
        ]
    return f"{a} + ({b})" if isinstance(a, str) or isinstance(b, str) else a + b


def _rows(entry: Entry, rows: Any) -> Floats:
    """Each is the argument, and then the value's components."""
    pairs = isinstance(rows, list) and all(isinstance(r, list) and len(r) == 2 for r in rows)
    flat = [[a, *(b if isinstance(b, list) else [b])] for a, b in rows] if pairs else []
    return entry.shaped([flat], (-1, 2 if not flat or len(flat[0]) == 2 else 4))


def table_file(case: Folder, entry: Entry, of: str, last: float | None = None) -> Any:
    named = entry.need("file", "fileName")
    if entry.word_of("format", entry.word_of("readerType", "foam")) not in ("foam", "openFoam"):
        raise unsupported(named, "reader for this table. Write it as a list of pairs")
    if not (path := parser.present(case.path / parser.path_in(case.path, named.word()))):
        raise named.error("there is no such file. Check its path.")
    return _table(named, entry, _rows(named, parser.nested_list(path, case.path)), of, last)


def _table(entry: Entry, options: Entry | None, rows: Floats, of: str, last: float | None) -> Any:
    if options and options.word_of("interpolationScheme", "linear") != "linear":
        raise unsupported(options["interpolationScheme"], "interpolation but linear")
    if options and options.word_of("outOfBounds", "clamp") == "repeat":
        first, span = float(rows[0, 0]), float(np.ptp(rows[:, 0]))
        of = f"{first!r} + ({of} - {first!r}) % {span!r}"
    columns: list[Any] = []
    for column in rows.T[1:]:
        if last is not None or not np.ptp(column):
            columns.append(float(np.interp(last or 0, rows[:, 0], column)))
        else:
            pairs = np.column_stack([rows[:, 0], column]).ravel().tolist()
            columns.append(f"table({of}, {', '.join(map(repr, pairs))})")
    return columns if columns[1:] else columns[0]


def constant(case: Folder, entry: Entry, parent: Entry | None = None) -> float:
    if not isinstance(value := function(case, entry, parent), float):
        raise entry.error("parfv needs one constant number here. Give one.")
    return value


def rotation(case: Folder, entry: Entry) -> dict[str, Any]:
    given = entry.need("omega", "rpm")
    speed = constant(case, given, entry) * (np.pi / 30 if given.key == "rpm" else 1)
    return {"speed": speed, "axis": entry["axis"].vector(), "origin": entry["origin"].vector()}
