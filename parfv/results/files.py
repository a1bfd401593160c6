"""The output folder, and the text files in it."""

import csv
import errno
import fcntl
import json
import math
import tempfile
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from parfv.atomic import replacing
from parfv.errors import InputError

RUN, PROGRESS = "log/run.json", "log/progress.csv"  # the set-up, and a row for each step
ITERATES = "log/reports"  # the folder of a steady run's reports, iteration by iteration
AVERAGES = "averages"  # the table of means over homogeneous directions
SUCCEEDED = ("converged", "settled", "finished")  # the statuses of a summary that holds an answer
_locks: dict[Path, Any] = {}


def claim(folder: Path) -> None:
    """Make the folder, and hold it against other runs until `release` or this process's end."""
    try:
        (folder / "log").mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
        if folder.resolve() not in _locks:
            _locks[folder.resolve()] = _locked(folder)
        for stray in (*folder.glob(".*.part"), *folder.glob("*/.*.part")):  # of a killed run
            stray.unlink()
    except OSError as error:
        raise InputError(
            f"the output folder {folder} cannot be written: {error.strerror}. "
            "Choose another with --out."
        ) from None


def _locked(folder: Path) -> Any:
    lock = open(folder / "log/lock", "a")  # noqa: SIM115
    for patience in range(30, -1, -1):  # the ranks of a killed run take a moment to go
        try:
            fcntl.lockf(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            if error.errno not in (errno.EACCES, errno.EAGAIN):  # a file system with no locks
                break
            if not patience:
                raise InputError(
                    f"another run is writing to {folder}. Wait for it, or choose another --out."
                ) from None
            time.sleep(0.05)
        else:
            break
    return lock


def release(folder: Path) -> None:
    if lock := _locks.pop(folder.resolve(), None):
        lock.close()


def write_csv(path: Path, columns: Mapping[str, Any]) -> None:
    with replacing(path) as temporary, open(temporary, "w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(map(_inert, columns))
        cells = (
            values if isinstance(values, list) else np.ravel(values).tolist()
            for values in columns.values()
        )
        writer.writerows(map(_inert, row) for row in zip(*cells, strict=True))


def _inert(cell: Any) -> Any:
    """Text that a spreadsheet would run as a formula gets an apostrophe."""
    return f"'{cell}" if isinstance(cell, str) and cell.lstrip().startswith(tuple("=+-@")) else cell


def to_json(data: Any) -> str:
    """Strict JSON, in which a number that is not finite is null."""

    def finite(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: finite(item) for key, item in value.items()}
        if isinstance(value, list):
            return [finite(item) for item in value]
        return None if isinstance(value, float) and not math.isfinite(value) else value

    return json.dumps(finite(data), indent=2)


def write_json(path: Path, data: Any) -> None:
    with replacing(path) as temporary:
        temporary.write_text(to_json(data) + "\n")
