"""What a cycle sends, and a model of its time on a network."""

import json
import math
import subprocess
from collections.abc import Iterator
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from parfv.solvers.levels import FEWEST_CELLS, team_size
from parfv.solvers.multigrid import visits
from scripts.hosts import namespaces
from scripts.tables import Row, verdict
from tests.running import ROOT, python, unlaunched

_PROGRAM = "-m", "scripts.benchmarks.levels"
_SIDE = 64  # of a rank's block of cells, in the model


class Network(NamedTuple):
    latency: float  # s
    bandwidth: float  # bytes a second
    neighbours: int


@cache
def _profile(ranks: int, *cells: int) -> Any:
    done = python(*_PROGRAM, *cells, ranks=ranks, time_limit=3600)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def cycle_traffic() -> Iterator[Row]:
    alone = _profile(1, _SIDE, _SIDE, _SIDE)["cycles"]
    for ranks in (16, 32):
        found = _profile(ranks, _SIDE, _SIDE, _SIDE)
        cycles, sent = found["cycles"], found["cycle"]
        yield {
            "Ranks": str(ranks),
            "Cycles, and on one rank": verdict(f"{cycles}, {alone}", cycles <= alone + 1),
            "Messages a cycle": f"{sent['messages']:,.0f}",
            "Reductions": verdict(f"{sent['reductions']:.0f}", sent["reductions"] <= 50),
        }


def _cycle_seconds(ranks: int, side: int, network: Network) -> tuple[float, float]:
    """Those of work and of messages, with side³ cells a rank.

    Work is measured on one rank, and a visit's exchanges are counted on two.
    """
    alone, pair = _profile(1, side, side, side), _profile(2, 2 * side, side, side)
    *upper, last = alone["levels"]
    sizes, seconds = ([level[key] for level in upper[::-1]] for key in ("cells", "seconds"))

    def reducing(among: int) -> float:
        return 2 * math.log2(among) * network.latency

    work = alone["outside"]["seconds"]
    waiting = pair["outside"]["reductions"] * reducing(ranks)
    total, level = ranks * side**3, 0
    while total / 8 >= FEWEST_CELLS:
        own, like = total / ranks, pair["levels"][min(level, 1)]
        face = like["bytes"] * (own / like["cells"]) ** (2 / 3)
        each = like["messages"] * network.latency + face / network.bandwidth
        members = team_size(total / 8, ranks)
        gathering = 3 * reducing(members)  # the state, the residuals and the pressure's level
        work += visits(level) * float(np.interp(own, sizes, seconds))
        waiting += visits(level) * (min(network.neighbours, ranks - 1) * each + gathering)
        total, ranks, level = total // 8, ranks // members, level + 1
    return work + visits(level - 1) * last["seconds"], waiting


def efficiency_model() -> Iterator[Row]:
    usual = Network(2e-6, 10e9, 6)
    alone, counted = _profile(1, _SIDE, _SIDE, _SIDE), _profile(32, _SIDE, _SIDE, _SIDE)
    for ranks in (100, 1000, 10_000):
        work, waiting = _cycle_seconds(ranks, _SIDE, usual)
        share = alone["cycles"] * alone["cycle"]["seconds"] / counted["cycles"] / (work + waiting)
        yield {
            "Ranks": f"{ranks:,}",
            "Work in a cycle, s": f"{work:.2f}",
            "Network, s": f"{waiting:.3f}",
            "Efficiency": verdict(f"{share:.0%}", share >= 0.85),
        }


def two_hosts() -> Iterator[Row]:
    for side in (32, _SIDE):
        with namespaces(2, "50us") as hosts:
            words = [*hosts.python, *_PROGRAM, *map(str, (2 * side, side, side))]
            done = subprocess.run(
                words, cwd=ROOT, env=unlaunched(), capture_output=True, check=True
            )
        found = json.loads(done.stdout)
        measured = found["cycle"]["seconds"]
        modelled = sum(_cycle_seconds(2, side, Network(found["latency"], 1e9, 1)))
        miss = modelled / measured - 1
        yield {
            "Cells a host": f"{side}³",
            "Latency, µs": f"{1e6 * found['latency']:.0f}{' (none added)' * (not hosts.delayed)}",
            "A cycle, s": f"{measured:.3f}",
            "Modelled": verdict(f"{modelled:.3f} ({miss:+.0%})", abs(miss) < 0.25),
        }
