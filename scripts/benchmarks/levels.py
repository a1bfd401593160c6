"""A program that solves the 3D cavity, and prints what each level of a cycle costs its ranks."""

import json
import sys
import time
from typing import Any

from parfv.parallel import launcher

launcher.prepare_environment()

import numpy as np  # noqa: E402

from parfv.arrays import Floats  # noqa: E402
from parfv.linear import petsc  # noqa: E402
from parfv.parallel import world  # noqa: E402
from parfv.solvers.multigrid import Multigrid  # noqa: E402
from tests.problems import box, cavity  # noqa: E402
from tests.running import build  # noqa: E402

_COSTS = ("seconds", "messages", "bytes", "reductions")


def _so_far() -> Floats:
    sent = world.traffic
    own = np.array([sent.messages, sent.bytes, sent.reductions])
    return np.append(time.perf_counter(), own + petsc.traffic())


def _latency() -> float:
    """Of a message between the first two ranks."""
    letter, trips, began = np.zeros(1), 2000, time.perf_counter()
    for trip in range(trips if world.size > 1 and world.rank < 2 else 0):
        (world.comm.Send if trip % 2 == world.rank else world.comm.Recv)(letter, 1 - world.rank)
    return (time.perf_counter() - began) / trips


def profile(cells: list[int]) -> dict[str, Any]:
    spent: dict[int, list[Floats]] = {}  # in each visit to a level, and in those below it
    grids, cycle = {}, Multigrid._cycle

    def counted(self: Multigrid, level: int) -> None:
        grids[level], before = self._smoothers[level].flow.grid, _so_far()
        cycle(self, level)
        spent.setdefault(level, []).append(_so_far() - before)

    marks: list[Floats] = []

    def mark(*_: Any) -> None:
        if not marks:
            spent.clear()  # the start is no cycle
        marks.append(_so_far())

    Multigrid._cycle = counted  # type: ignore[method-assign]
    simulation = build(cavity(box(*cells, size=[n / cells[-1] for n in cells])))
    outcome, cycles = simulation.solve(mark), len(marks) - 1
    totals = [marks[-1] - marks[0], *(np.sum(spent[level], axis=0) for level in sorted(spent)), 0]
    outside, *own = ((a - b) / cycles for a, b in zip(totals, totals[1:], strict=False))
    levels = [
        dict(zip(_COSTS, world.largest(costs * cycles / len(spent[level])), strict=True))
        | {"cells": grids[level].cells}
        for level, costs in enumerate(own)
    ]
    return {
        "cycles": outcome.iterations,
        "cycle": dict(zip(_COSTS, world.largest(totals[0] / cycles), strict=True)),
        "outside": dict(zip(_COSTS, world.largest(outside), strict=True)),
        "levels": levels,
        "latency": _latency(),
    }


if __name__ == "__main__":
    found = profile([*map(int, sys.argv[1:])])
    world.on_root(lambda: print(json.dumps(found)))
