"""How near the hottest kernels come to the speed of memory."""

import time
from collections import defaultdict
from collections.abc import Iterator
from typing import Any
from unittest import mock

import numpy as np

from parfv.arrays import Floats
from parfv.kernels import Record, kernel, sources
from parfv.kernels.dispatch import Kernel
from scripts.benchmarks.timing import seconds_of
from scripts.tables import Row
from tests.problems import box, cavity
from tests.running import build

# Arguments that a kernel names, but does not read on an orthogonal mesh.
_UNREAD = {
    "_interior_faces": ["area", "face_centre"],
    "residuals": ["face_centre"],
    "gauss": ["face_centre", "centre"],
    "_fit": ["centre"],
}


@kernel
def _triad(a: Floats, b: Floats, c: Floats) -> None:
    for i in range(len(a)):
        a[i] = b[i] + 3 * c[i]


def _bytes(function: Any, arguments: tuple[Any, ...]) -> int:
    """The size of the arrays that a call touches, each counted once."""
    named = {name for f in sources.called_by([function]) for name in f.__code__.co_names}
    given = list(zip(function.__code__.co_varnames, arguments, strict=False))
    for _, value in given:
        if isinstance(value, Record):
            given += [(name, item) for name, item in vars(value).items() if name in named]
    used = [value for name, value in given if name not in _UNREAD.get(function.__name__, ())]
    return sum({id(a): a.nbytes for a in used if isinstance(a, np.ndarray)}.values())


def bandwidth() -> Iterator[Row]:
    arrays = np.ones((3, 30_000_000))
    peak = arrays.nbytes / min(seconds_of(lambda: _triad(*arrays)) for _ in range(5))
    yield {"Kernel": "a = b + 3c", "Share of the solve": "", "GB/s": f"{peak / 1e9:.1f}"}

    build(cavity(box(16, 16, 16))).solve()
    simulation, call = build(cavity(box(80, 80, 80))), Kernel.__call__
    totals: dict[str, Floats] = defaultdict(lambda: np.zeros(2))

    def timed(self: Any, *arguments: Any) -> Any:
        began = time.perf_counter()
        result, function = call(self, *arguments), self.__wrapped__
        name = f"{function.__module__.rpartition('.')[2]}.{function.__name__}"
        totals[name] += time.perf_counter() - began, _bytes(function, arguments)
        return result

    with mock.patch.object(Kernel, "__call__", timed):
        whole = seconds_of(simulation.solve)
    for name, (seconds, moved) in sorted(totals.items(), key=lambda item: -item[1][0])[:7]:
        yield {
            "Kernel": f"`{name}`",
            "Share of the solve": f"{seconds / whole:.0%}",
            "GB/s": f"{moved / seconds / 1e9:.1f}",
        }
