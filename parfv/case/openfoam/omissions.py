"""Naming the physics of a case that its export lacks."""

import os
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any

from parfv.case import openfoam, schema
from parfv.case.model import Case, from_tables
from parfv.case.openfoam.export_physics import Key
from parfv.errors import InputError

# These tables say how the answer is reached and shown, and not what it is. The mesh and the fields
# are exported as they are. Every other table, and so any that is added, counts as physics.
_NOT_PHYSICS = {"mesh", "parameters", "initial", "schemes", "solver", "time", "report", "output"}
_NOT_PHYSICS |= {"format_version"}


def unexpressed(case: Case, expressed: Collection[Key]) -> list[str]:
    """The keys of the physics that are not `expressed`, by themselves or by their table."""
    keys = (
        key
        for key in _physics(case)
        if not any(key[:length] in expressed for length in range(1, len(key) + 1))
    )
    return _named(case, keys)


def changed_from(case: Case, home: Path) -> list[str]:
    """The keys in which the physics differs from that of an OpenFOAM case, either way."""
    prefix = f"{os.path.relpath(home, case.folder.resolve())}/".removeprefix("./")
    own = _physics(case)
    try:
        theirs = _physics(from_tables(openfoam.translate(home, prefix).tables))
    except InputError:  # So little of it translates that nothing can be vouched for.
        theirs = {}
    return _named(case, (key for key in own | theirs if own.get(key) != theirs.get(key)))


def _named(case: Case, keys: Iterator[Key]) -> list[str]:
    models = [f"the script's model {type(model).__name__}" for model in case.models]
    return [*dict.fromkeys(".".join(key[:3]) for key in keys), *models]


def _physics(case: Case) -> dict[Key, Any]:
    def leaves(key: Key, value: Any) -> Iterator[tuple[Key, Any]]:
        if isinstance(value, dict):
            for name, item in value.items():
                yield from leaves((*key, name), item)
        elif value is not False:
            yield key, value

    tables = {name: own for name, own in schema.write(case).items() if name not in _NOT_PHYSICS}
    return dict(leaves((), tables))
