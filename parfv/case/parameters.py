"""Named numbers that several keys of a case can use."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from parfv.errors import InputError, suggest
from parfv.expression import RESERVED, Expression

Parameters = Mapping[str, float]
_NAME = re.compile(r"\b[A-Za-z_]\w*", re.ASCII)
_TAKEN = {*RESERVED, "table", "T", "u", "Q", "shear_rate", "and", "or", "not"}


def evaluate(table: Any) -> dict[str, float]:
    """Each may be an expression in those before it."""
    if not isinstance(table, dict):
        raise InputError("parameters must be a table. Write [parameters], and then NAME = NUMBER.")
    known: dict[str, float] = {}
    for name, given in table.items():
        key = f"parameters.{name}"
        if name in _TAKEN or not _NAME.fullmatch(name):
            raise InputError(
                f"{key}: expressions cannot use that name. Take another, of letters, digits and _."
            )
        if type(given) not in (int, float, str):
            raise InputError(f"{key} is {given!r:.60}. Give a number or an expression in quotes.")
        known[name] = number(str(given), known, key)
    return known


def filled(text: str, parameters: Parameters) -> str:
    """An expression with each parameter's value in the place of its name."""
    return _NAME.sub(lambda m: f"({parameters[m[0]]!r})" if m[0] in parameters else m[0], text)


def number(text: str, parameters: Parameters, key: str) -> float:
    expression = Expression(text, key)
    if unknown := sorted(expression.names - set(parameters)):
        hint = suggest(unknown[0], parameters) if parameters else "Give it before this."
        raise InputError(f"{key} must be one number, but '{unknown[0]}' is no parameter. {hint}")
    value = float(expression.unchecked(np.zeros((1, 1)), parameters)[0])
    if not np.isfinite(value):
        raise InputError(f"{key}: '{text:.80}' is not a finite number. Correct it.")
    return value
