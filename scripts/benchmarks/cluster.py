"""Many cells and many ranks."""

import json
import math
from collections.abc import Iterator
from typing import Any

from scripts.benchmarks.foam import Settings
from scripts.benchmarks.openfoam import Peer
from scripts.benchmarks.timing import run
from scripts.tables import Row, scratch, verdict
from tests.problems import box, cavity, file
from tests.running import parfv, python, write_case

_LATENCY, _BANDWIDTH, _NEIGHBOURS = 2e-6, 10e9, 6  # s and bytes a second, of a usual network


def large_runs() -> Iterator[Row]:
    idle = max(run(cavity(box(12, 12, 12)), 8).summary["peak_memory_mb"])
    folder = write_case(scratch("parts"), {"mesh": box(126, 126, 126)})
    parfv("partition", folder, "-n", 8, "--out", folder / "mesh.h5")
    case = cavity(file(folder / "mesh.h5"), dim=3)
    run(cavity(box(12, 12, 12) | {"cut_out": {"corner": "x + y + z < 0.2"}}), 2, 1)  # compiles
    one, eight = (
        max(run(case, n, 1, solver__max_iterations=6).summary["peak_memory_mb"]) - idle
        for n in (1, 8)
    )
    yield {
        "What": "The largest of 8 ranks' memory, less an idle one's: 2 million cells, partitioned",
        "Measured": verdict(
            f"{eight:,.0f} MB, 1/{one / eight:.1f} of one rank's", one >= 6 * eight
        ),
        "Bar": "1/6",
    }
    million, peer = cavity(box(100, 100, 100)), Peer(cavity(box(100, 100, 100)), scratch("peer"))
    ours = run(million, 1, 1).seconds / run(million, 2, 1).seconds
    theirs = peer.seconds(Settings(0.9, 10)) / peer.seconds(Settings(0.9, 10), 2)
    yield {
        "What": "Speed-up on 2 ranks, a million cells",
        "Measured": verdict(f"{ours:.2f}", ours >= min(1.7, theirs)),
        "Bar": f"1.7, or OpenFOAM's {theirs:.2f}",
    }
    largest = run(cavity(box(200, 200, 200)), 2, 1)
    summary = largest.summary
    text = f"{summary['status']} in {summary['iterations']} cycles and {largest.seconds:.0f} s"
    yield {
        "What": "8 million cells on 2 ranks",
        "Measured": verdict(
            f"{text}, with {sum(summary['peak_memory_mb']) / 1024:.1f} GB",
            summary["status"] == "converged",
        ),
        "Bar": "converged",
    }


def _with_coarsest(cells: int, mesh: dict[str, Any], ranks: int = 1, cycles: int = 0) -> Any:
    """The summary of a cavity whose coarsening stops at so many cells.

    A few `cycles` are of creeping flow, which even a level of two cells can hold.
    """
    program = f"""
import sys
from parfv.cli.main import main
from parfv.parallel import launcher
launcher.prepare_environment()
from parfv.solvers import levels
levels.FEWEST_CELLS = {cells}
sys.exit(main())"""
    folder = write_case(
        scratch("model"),
        cavity(mesh, 1 if cycles else 1000)
        | {"solver": {"max_iterations": cycles or 60, "tolerance": 0 if cycles else 2e-5}},
    )
    return json.loads(python("-c", program, "run", folder, "--json", ranks=ranks).stdout)


def efficiency_model() -> Iterator[Row]:
    """Weak scaling with 64³ cells a rank, from what can be measured on two cores."""
    usual = run(cavity(box(64, 64, 64))).summary
    alone = usual["seconds"]["solve"]
    # A rank's own work in a cycle that goes down to one cell, and what that cycle sends.
    deep = _with_coarsest(1, box(64, 64, 64), cycles=4)
    work = deep["seconds"]["solve"] / (deep["iterations"] + 0.5)  # the start costs half a cycle
    pair = _with_coarsest(2, box(128, 64, 64, size=[2, 1, 1]), 2, cycles=4)
    sent = {
        key: n / (pair["iterations"] + 0.5) for key, n in pair["communication"]["solve"].items()
    }
    messages = _NEIGHBOURS * (sent["messages"] + sent["petsc_messages"])
    reductions = sent["reductions"] + sent["petsc_reductions"]
    for ranks, least in ((1000, 1), (10_000, 1), (1000, 64)):
        # The count of cycles follows the size of the coarsest level.
        cycles = _with_coarsest(ranks * least, box(96, 96, 96))["iterations"]
        network = (messages + 2 * reductions * math.log2(ranks)) * _LATENCY
        network += _NEIGHBOURS * sent["bytes"] / _BANDWIDTH
        yield {
            "Ranks": f"{ranks:,}",
            "Cells a rank, coarsest level": str(least),
            "Cycles": str(cycles),
            "Messages a cycle": f"{messages:,.0f}",
            "Reductions": f"{reductions:,.0f}",
            "Work, s": f"{work:.2f}",
            "Network, s": f"{network:.2f}",
            "Efficiency": f"{alone / ((cycles + 0.5) * (work + network)):.0%}",
        }
