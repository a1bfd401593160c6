"""Joining named arrays, so that none takes the place of another."""

import logging
from collections.abc import Mapping
from typing import Any


def joined(first: Mapping[str, Any], second: Mapping[str, Any]) -> dict[str, Any]:
    """The first keep their names. One of the second whose name is taken gains an underscore."""
    arrays = dict(first)
    for name, values in second.items():
        free = name
        while free in arrays or (free != name and free in second):
            free += "_"
        if free != name:
            logging.getLogger("parfv").warning(
                "two results are called %s, so the second is written as %s. Rename the "
                "scalar or the model's output to avoid this.",
                name,
                free,
            )
        arrays[free] = values
    return arrays
