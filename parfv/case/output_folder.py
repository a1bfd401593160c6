"""Making an output folder ready for a run, without harm to the user's files. For rank 0 alone."""

import os
from pathlib import Path

from parfv.case import schema
from parfv.case.model import Case
from parfv.case.openfoam import writing
from parfv.case.openfoam.ownership import Exported
from parfv.errors import InputError
from parfv.results import ownership
from parfv.results.checkpoint import checkpoint_files
from parfv.results.files import RUN, SUMMARY, remove
from parfv.results.ownership import Protected
from parfv.results.page.ownership import page_files
from parfv.results.series import OPENFOAM


def refuse_harm(folder: Path, case: Case, inputs: Protected, restart: bool) -> None:
    """Refuse a run that would replace one of its inputs, or a file that parfv did not write."""
    tables = schema.write(case)
    ownership.refuse_clashing_reports(tables)
    if OPENFOAM in case.output.formats:
        writing.check_folder(case, folder, inputs)
    written = ownership.continued_files(folder, tables) | ownership.final_files(folder, tables)
    inputs.refuse_replacing(written, "Choose another --out, or rename that file or the report.")
    own = set().union(*ownership.earlier_files(folder))
    if restart:  # Checkpoints may have been copied here, and are verified when they are read.
        own |= set(checkpoint_files(folder))
    for path in sorted(written - own):
        if os.path.lexists(path):
            raise InputError(
                f"{path} is not a result of the last run in {folder}, and would be overwritten. "
                "Move it away, or choose another --out."
            )


def clear(folder: Path, inputs: Protected, resuming: bool = False) -> list[str]:
    """Remove the earlier run's results. Returns the histories that are kept for `resuming`."""
    continued, stale = ownership.earlier_files(folder)
    stale |= page_files(folder) | Exported(folder).stale_files(inputs)
    if not resuming:
        stale |= continued
    stale = {path for path in stale if path not in inputs}
    # The summary vouches for the rest, and run.json tells which they are, should a kill come now.
    order = {folder / SUMMARY: 0, folder / RUN: 2}
    remove(sorted(stale, key=lambda path: order.get(path, 1)), folder)
    histories = (path for path in continued - stale if path.suffix == ".csv" and resuming)
    return sorted(path.relative_to(folder).as_posix() for path in histories)
