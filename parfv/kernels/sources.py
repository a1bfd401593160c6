"""All that a function's machine code depends on: its code, and every value that it names.

A compiler builds those values in, and keeps what it has compiled. So a user's function is `frozen`
before it runs: a change to a value then gives another function.
"""

import copy
import hashlib
import sys
from collections.abc import Iterator
from types import CellType, CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from parfv.kernels import algebra

_frozen: dict[str, Any] = {}


def digest(data: bytes) -> str:
    return hashlib.blake2b(data, digest_size=12).hexdigest()


def called_by(roots: list[FunctionType]) -> list[FunctionType]:
    """The roots, followed by every plain function that they reach."""
    found = list(dict.fromkeys(roots))
    for function in found:
        for value in _referenced(function):
            if _is_plain(value) and value not in found:
                found.append(value)
    return found


def source(function: FunctionType) -> str:
    return repr([_described(value) for value in (function.__code__, *_referenced(function))])


def frozen(function: Any) -> Any:
    """A copy that holds its own copies of all that it names. parfv's own functions need none."""
    functions = called_by([function])
    if all(str(each.__module__).startswith("parfv.") for each in functions):
        return function
    key = digest(repr([*map(source, functions), sorted(vars(function))]).encode())
    if key not in _frozen:
        _frozen[key] = _copy(function, set(), {})
    return _frozen[key]


def _is_plain(value: Any) -> bool:
    return isinstance(value, FunctionType) and not _is_library(value.__module__)


def _is_library(module: str | None) -> bool:
    """Those that the compiler knows by itself."""
    top = (module or "").partition(".")[0]
    return module == algebra.__name__ or top in ("numpy", "numba", *sys.stdlib_module_names)


def _names(code: CodeType) -> list[str]:
    inner = (name for own in code.co_consts if isinstance(own, CodeType) for name in _names(own))
    return [*code.co_names, *inner]


def _referenced(function: FunctionType) -> Iterator[Any]:
    """Its globals, enclosed variables and defaults, and what it may take from their modules."""
    scope, names = function.__globals__, _names(function.__code__)
    values = [scope[name] for name in names if name in scope]
    values += [cell.cell_contents for cell in function.__closure__ or ()]
    values += [*(function.__defaults__ or ()), *(function.__kwdefaults__ or {}).values()]
    opened = []
    for value in values:
        yield value
        if isinstance(value, ModuleType) and not (_is_library(value.__name__) or value in opened):
            opened.append(value)
            values += [getattr(value, name) for name in names if hasattr(value, name)]


def _described(value: Any) -> Any:
    if isinstance(value, CodeType):
        shape = value.co_name, value.co_argcount, value.co_kwonlyargcount
        return shape, value.co_code, value.co_names, _described(value.co_consts)
    if isinstance(value, np.ndarray | np.generic):
        return str(value.dtype), value.shape, digest(value.tobytes())
    if isinstance(value, tuple | list):
        return getattr(value, "_fields", None), [*map(_described, value)]
    if isinstance(value, int | float | complex | str | bytes | None):
        return repr(value)
    if _is_plain(value):  # by its content, since two may have one name
        return _described(value.__code__)
    if inner := getattr(value, "py_func", None):  # a function that numba has compiled
        return source(inner)
    return [getattr(value, key, None) for key in ("__module__", "__name__", "_fields")]


def _copy(value: Any, names: set[str], made: dict[int, Any]) -> Any:
    """`names` are all that the function which refers to it could ask of a module."""
    if id(value) in made:
        return made[id(value)]
    if isinstance(value, ModuleType) and not _is_library(value.__name__):
        module = ModuleType(value.__name__)
        for name in (name for name in names if hasattr(value, name)):
            own = getattr(value, name)
            setattr(module, name, own if own is value else _copy(own, names, made))
        return module
    if not _is_plain(value):
        return copy.deepcopy(value) if isinstance(value, np.ndarray | tuple) else value
    names, scope = set(_names(value.__code__)), {"__name__": value.__module__}
    cells = tuple(CellType() for _ in value.__closure__ or ())
    function = made[id(value)] = FunctionType(value.__code__, scope, value.__name__, None, cells)
    scope |= {
        name: _copy(own, names, made) for name, own in value.__globals__.items() if name in names
    }
    for cell, original in zip(cells, value.__closure__ or (), strict=True):
        cell.cell_contents = _copy(original.cell_contents, names, made)
    function.__defaults__ = (
        tuple(_copy(own, names, made) for own in value.__defaults__ or ()) or None
    )
    function.__kwdefaults__ = copy.deepcopy(value.__kwdefaults__)
    function.__annotations__ = value.__annotations__
    vars(function).update(vars(value))
    return function
