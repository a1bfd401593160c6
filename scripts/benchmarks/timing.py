"""Timing parfv as a user meets it: a whole process, with a warm cache."""

import json
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py

from parfv.arrays import Floats
from scripts.tables import scratch
from tests.running import changed, parfv, write_case


@dataclass
class Run:
    seconds: float
    summary: dict[str, Any]
    folder: Path

    @classmethod
    def of(cls, folder: Path, seconds: float = 0.0) -> "Run":
        return cls(seconds, json.loads((folder / "summary.json").read_text()), folder)

    @property
    def velocity(self) -> Floats:
        with h5py.File(self.folder / "fields.vtkhdf") as file:
            return file["VTKHDF/CellData/U"][:]


def seconds_of(action: Callable[[], object]) -> float:
    began = time.perf_counter()
    action()
    return time.perf_counter() - began


def run(
    case: dict[str, Any], ranks: int = 1, repeats: int = 2, time_limit: float = 3600, **changes: Any
) -> Run:
    """The fastest of some runs, the first of which may have to compile."""
    folder = write_case(scratch("parfv"), changed(case, **changes))

    def once() -> None:
        done = parfv("run", folder, "-n", ranks, time_limit=time_limit)
        if done.returncode not in (0, 3):
            raise RuntimeError(done.stderr)

    return Run.of(folder / "results", min(seconds_of(once) for _ in range(repeats)))
