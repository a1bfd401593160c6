"""Reading runs of numbers from text or binary data, with every count checked first."""

import warnings
from typing import Any

import numpy as np

from parfv.arrays import Ints
from parfv.errors import InputError


def damaged(what: str) -> InputError:
    return InputError(f"the file is cut off or damaged: {what}. Write or copy it again.")


def parse(text: bytes, dtype: Any, where: str) -> Any:
    """All the numbers in a text, which holds nothing else."""
    if not text or text.isspace():
        return np.empty(0, dtype)
    try:
        with warnings.catch_warnings(action="error"):
            return np.fromstring(text, dtype, sep=" ")
    except (ValueError, DeprecationWarning):
        raise damaged(f"{where} holds something that is not a number of the right kind") from None


class Numbers:
    """A cursor over numbers: those parsed from a text, or those stored in bytes."""

    def __init__(self, source: Any, where: str, position: int = 0, order: str = "=") -> None:
        self.source, self.where, self.position, self.order = source, where, position, order

    def take(self, count: int, code: str) -> Any:
        """The next `count` numbers. `code` is numpy's name for their type in a binary file."""
        dtype = np.dtype(self.order + code)
        binary = isinstance(self.source, bytes)
        start, size = self.position, int(count) * (dtype.itemsize if binary else 1)
        if count < 0 or start + size > len(self.source):
            raise damaged(f"{self.where} ends before all that it announces")
        self.position += size
        if binary:
            values = np.frombuffer(self.source, dtype, count, start)
        else:
            values = self.source[start : start + size]
        with np.errstate(invalid="ignore"):
            return values.astype(np.float64 if dtype.kind == "f" else np.int64, copy=False)

    def one(self, code: str) -> int:
        return int(self.take(1, code)[0])


def renumber(labels: Ints, wanted: Ints) -> Ints:
    """The place in `labels` of each wanted node label. Labels may have gaps, in any order."""
    if len(labels) and labels.min() >= 0 and labels.max() < 8 * len(labels) + 1000:
        table = np.full(labels.max() + 2, -1, np.int32)
        table[labels] = np.arange(len(labels))
        places = table[wanted.clip(-1, len(table) - 1)]
    else:
        order = np.append(np.argsort(labels), -1).astype(np.int32)
        places = order[np.searchsorted(labels[order[:-1]], wanted)]
        places[np.append(labels, 0)[places] != wanted] = -1
    if (places < 0).any():
        raise damaged(f"an element uses node {wanted[places.argmin()]}, which is not defined")
    return places
