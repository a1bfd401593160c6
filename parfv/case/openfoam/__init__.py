"""An OpenFOAM case as parfv's tables: its physics, with none of its numerics.

The density is 1, so that the pressure and the viscosity keep the case's own units.
"""

import logging
from pathlib import Path
from typing import Any

from parfv.case.openfoam import boundaries, physics, reports, sources
from parfv.case.openfoam.folder import Folder
from parfv.errors import InputError
from parfv.foamfile.parser import present


def is_case(path: Path) -> bool:
    return bool(present(path / "system/controlDict"))


def translate(path: Path, prefix: str = "") -> Folder:
    """As much of it as can be. `prefix` leads from where the tables will stand to the case."""
    case = Folder(path, prefix)
    for step in (
        physics.translate,
        reports.scalars,
        boundaries.translate,
        sources.translate,
        reports.translate,
    ):
        with case.attempt():
            step(case)
    return case


def tables_of(path: Path) -> dict[str, Any]:
    """All of its physics, or else an error that names all that is amiss."""
    case = translate(path)
    if case.refused:
        lines = "".join(f"\n  {line}" for line in case.refused)
        raise InputError(f"this OpenFOAM case cannot be run as it is:{lines}")
    for note in case.notes:
        logging.getLogger("parfv").warning("%s", note)
    return case.tables
