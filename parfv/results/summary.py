"""What a run cost, and the software that made it."""

import platform
import resource
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager

import mpi4py
import numpy as np

import parfv
from parfv.linear import petsc
from parfv.parallel import launcher, world

FORMAT_VERSION = 1  # of summary.json, and of the CSV files beside it


class Clock:
    """Wall time by phase."""

    def __init__(self, began: float | None = None) -> None:
        now = time.perf_counter()
        self._began = now if began is None else began
        self._phases = {"startup": now - self._began}

    @contextmanager
    def phase(self, name: str) -> Iterator[None]:
        began = time.perf_counter()
        yield
        self._phases[name] = self._phases.get(name, 0) + time.perf_counter() - began

    def seconds(self) -> dict[str, float]:
        return self._phases | {"total": time.perf_counter() - self._began}


def peak_memory_mb() -> list[float]:
    """The most resident memory that each rank has held."""
    try:  # Linux's getrusage would include the peak of the process that started this one
        with open("/proc/self/status") as status:
            kilobytes = next(float(line.split()[1]) for line in status if line.startswith("VmHWM"))
    except (OSError, StopIteration):
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        kilobytes = peak / 1024 if sys.platform == "darwin" else peak
    return world.comm.allgather(round(kilobytes / 1024, 1))


def versions() -> dict[str, str]:
    return {
        "parfv": parfv.__version__,
        "python": platform.python_version(),
        "numpy": np.__version__,
        "petsc": petsc.version(),
        "mpi4py": mpi4py.__version__,
        "mpi": launcher.library(),
    }
