"""Many ranks, and several hosts."""

import os
import signal
import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from scripts.benchmarks.timing import Run, run
from scripts.hosts import namespaces
from scripts.tables import Row, scratch, verdict
from tests import meshes
from tests.problems import box, cavity, cylinder
from tests.running import ROOT, changed, difference, meshed, unlaunched, write_case


def many_ranks() -> Iterator[Row]:
    islands = box(45, 45) | {"cut_out": {"moats": "x * 9 % 1 < 0.2"}}
    for name, case, counts in (
        ("Cylinder, triangles", cylinder(meshed(meshes.cylinder, 0.02)), (16, 32)),
        ("One cell a rank", cavity(box(4, 4), 10), (16,)),
        ("Nine separate cavities, so parts in pieces", cavity(islands, 10), (4,)),
    ):
        alone = run(case, 1, 1, solver__tolerance=1e-10)
        for ranks in counts:
            many = run(case, ranks, 1, solver__tolerance=1e-10)
            gap, cycles = (
                difference(many.velocity, alone.velocity),
                [r.summary["iterations"] for r in (many, alone)],
            )
            yield {
                "Problem": name,
                "Ranks": str(ranks),
                "Difference from one rank": verdict(f"{gap:.0e}", gap < 1e-8),
                "Cycles, and on one rank": verdict(
                    "{}, {}".format(*cycles),
                    cycles[0] <= 1.5 * cycles[1] or alone.summary["cells"] < 5000,
                ),
            }


def four_hosts() -> Iterator[Row]:
    case = changed(cavity(box(32, 32)), time={"end": 3, "step": 0.01}, solver__tolerance=1e-9)
    case["output"] = {"checkpoint_every": 0.1}
    folder, alone = write_case(scratch("hosts"), case), run(case, 1, 1).velocity
    quiet: dict[str, Any] = {
        "cwd": ROOT,
        "env": unlaunched(),
        "stdout": subprocess.PIPE,
        "stderr": subprocess.DEVNULL,
    }
    with namespaces(4) as network:
        command = [*network.python, "-m", "parfv", "run", str(folder), "--restart"]
        with subprocess.Popen(command, **quiet) as job:
            assert job.stdout
            next(line for line in job.stdout if line.startswith(b"step 100 "))
            ranks = [pid for pid in _all_processes() if _is_rank(pid, folder)]
            os.kill(ranks[-1], signal.SIGKILL)
            began = time.monotonic()
            while any(_is_rank(pid, folder) for pid in ranks) and time.monotonic() - began < 60:
                time.sleep(0.1)
            seconds = time.monotonic() - began
            job.communicate(timeout=60)
        ended = len(ranks) == 4 and job.returncode and seconds < 30
        yield {
            "What": "One of four ranks is killed",
            "Result": verdict(f"all end in {seconds:.1f} s", ended),
        }
        subprocess.run(command, check=True, timeout=600, **quiet)
    finished = Run.of(folder / "results")
    gap, hosts = difference(finished.velocity, alone), finished.summary["hosts"]
    yield {
        "What": f"`--restart` finishes the job on {hosts} hosts",
        "Result": verdict(f"within {gap:.0e} of one rank's answer", gap < 1e-8 and hosts == 4),
    }


def _all_processes() -> list[int]:
    return sorted(int(path.name) for path in Path("/proc").glob("[0-9]*"))


def _is_rank(pid: int, folder: Path) -> bool:
    try:
        words = Path(f"/proc/{pid}/cmdline").read_text().split("\0")
    except OSError:
        return False
    return words[0] == sys.executable and str(folder) in words
