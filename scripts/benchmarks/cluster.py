"""Many cells."""

from collections.abc import Iterator

from scripts.benchmarks.foam import Settings
from scripts.benchmarks.openfoam import Peer
from scripts.benchmarks.timing import run
from scripts.tables import Row, scratch, verdict
from tests.problems import box, cavity, file
from tests.running import parfv, write_case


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
