"""What a run cost, and the software that made it."""

import ctypes
import platform
import resource
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np

from parfv.arrays import Floats
from parfv.kernels import cache
from parfv.linear import petsc
from parfv.parallel import launcher, world
from parfv.version import __version__

FORMAT_VERSION = 1  # of summary.json, and of the CSV files beside it


class Clock:
    """Wall time and communication, by phase. A phase within another counts only as itself."""

    def __init__(self, began: float | None = None) -> None:
        self.began = time.perf_counter() if began is None else began
        self._last = _readings()
        self._phases = {"startup": np.append(self._last[0] - self.began, np.zeros(len(_COUNTS)))}
        self._running: list[str] = []

    @contextmanager
    def phase(self, name: str) -> Iterator[None]:
        self._charge()
        self._running.append(name)
        try:
            yield
        finally:
            self._charge()
            self._running.pop()

    def _charge(self) -> None:
        before, self._last = self._last, _readings()
        for name in self._running[-1:]:
            self._phases[name] = self._phases.get(name, 0) + self._last - before

    def seconds(self) -> dict[str, float]:
        spent = {name: float(readings[0]) for name, readings in self._phases.items()}
        return spent | {"total": time.perf_counter() - self.began}

    def communication(self) -> dict[str, dict[str, float]]:
        """Each count is that of the rank with the most."""
        most = world.largest([readings[1:] for readings in self._phases.values()]).tolist()
        return {
            phase: {
                key: n if "seconds" in key else round(n)
                for key, n in zip(_COUNTS, counts, strict=True)
            }
            for phase, counts in zip(self._phases, most, strict=True)
            if phase != "startup"
        }


_COUNTS = (
    "messages",
    "bytes",
    "reductions",
    "waiting_seconds",
    "petsc_messages",
    "petsc_bytes",
    "petsc_reductions",
)


def _readings() -> Floats:
    return np.array([time.perf_counter(), *vars(world.traffic).values(), *petsc.traffic()])


def return_freed_memory() -> None:
    """glibc keeps what a solver has freed, though large arrays cannot use it."""
    with suppress(AttributeError):
        ctypes.CDLL(None).malloc_trim(0)


def peak_memory_mb() -> list[float]:
    """The most resident memory that each rank has held."""
    try:  # Linux's getrusage would include the peak of the process that started this one
        with open("/proc/self/status") as status:
            kilobytes = next(float(line.split()[1]) for line in status if line.startswith("VmHWM"))
    except (OSError, StopIteration):
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        kilobytes = peak / 1024 if sys.platform == "darwin" else peak
    return world.everyones(round(kilobytes / 1024, 1))


def versions() -> dict[str, str]:
    return {
        "parfv": __version__,
        "python": platform.python_version(),
        "numpy": np.__version__,
        "petsc": petsc.version(),
        "mpi4py": world.BINDING_VERSION,
        "mpi": launcher.library(),
    }


def machine() -> dict[str, Any]:
    """The ranks' hosts, and whether their times can be taken at face value."""
    hosts, crowded = world.hosts()
    compiled = world.anywhere(bool(cache.compiled))
    return {
        "hosts": hosts,
        "oversubscribed": crowded,
        "compiled_kernels": compiled,
    }
