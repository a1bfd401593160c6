"""Many cells."""

from collections.abc import Iterator
from dataclasses import replace

from scripts.benchmarks.foam import Settings
from scripts.benchmarks.openfoam import Peer
from scripts.benchmarks.races import RACES
from scripts.benchmarks.timing import run
from scripts.tables import Row, scratch, verdict
from tests.problems import box, cavity, file
from tests.running import parfv, write_case


def _speed_up(name: str, ours: list[float], theirs: list[float]) -> Row:
    own, peer = ours[0] / ours[1], theirs[0] / theirs[1]
    return {
        "Case": name,
        "parfv on 1 and 2 ranks, s": "{:.1f}, {:.1f}".format(*ours),
        "Speed-up": verdict(f"{own:.2f}", own >= min(1.7, peer), "1.7, or OpenFOAM's"),
        "OpenFOAM, s": "{:.1f}, {:.1f}".format(*theirs),
        "Its speed-up": f"{peer:.2f}",
    }


def second_rank() -> Iterator[Row]:
    million = cavity(box(100, 100, 100))
    peer = Peer(million, scratch("peer"))
    yield _speed_up(
        "Cavity, 100³",
        [run(million, n).seconds for n in (1, 2)],
        [peer.seconds(Settings(0.9, 20), n) for n in (1, 2)],
    )
    race = RACES[-1]
    run(race.case, 2, 1, solver__max_iterations=1)  # compiles
    yield _speed_up(
        race.label,
        [run(race.case, n, 1, solver__max_iterations=20).seconds for n in (1, 2)],
        [race.peer.seconds(replace(race.settings, iterations=20), n) for n in (1, 2)],
    )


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
            f"{eight:,.0f} MB, 1/{one / eight:.1f} of one rank's", one >= 6 * eight, "1/6"
        ),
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
    }
