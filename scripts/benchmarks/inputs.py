"""The cost of reading cases with very many patches, and of refusing oversized input."""

import json
from collections.abc import Iterator
from pathlib import Path

from scripts.tables import Row, scratch, verdict
from tests.foam.cases import tiled_channel
from tests.oversized import INPUTS
from tests.running import python

# A child's peak memory starts from its parent's, so a small process of its own starts the run.
_MEASURE = """
import json, resource, subprocess, sys
status = subprocess.run([sys.executable, "-m", "parfv", *sys.argv[1:]], capture_output=True)
usage = resource.getrusage(resource.RUSAGE_CHILDREN)
print(json.dumps([status.returncode, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024]))
"""


def many_patches() -> Iterator[Row]:
    """An OpenFOAM case in which each wall face is a patch, with an entry of its own."""
    for count in (500, 2000, 8000):
        folder = tiled_channel(scratch("patches"), count)
        # The first run may have to compile.
        runs = [_measured(folder, "--set", "solver.max_iterations=1") for _ in range(2)]
        _, seconds, megabytes = runs[-1]
        yield {
            "Patches": f"{count:,}",
            "Seconds": verdict(f"{seconds:.1f}", seconds < count / 200),
            "MB": f"{megabytes:.0f}",
        }


def refusals() -> Iterator[Row]:
    """The processor time and memory of a whole run. Only the costliest inputs are listed."""
    costs = {}
    for name, (write, refusal) in INPUTS.items():
        write(folder := scratch("oversized"))
        status, seconds, megabytes = _measured(folder)
        if status != (2 if refusal else 0):
            raise RuntimeError(f"The run of {name} ended with the status {status}.")
        costs[name] = seconds, megabytes
    slowest = sorted(costs, key=costs.__getitem__, reverse=True)[:3]
    largest = max(costs, key=lambda name: costs[name][1])
    for name in dict.fromkeys([*slowest, largest]):
        seconds, megabytes = costs[name]
        yield {
            "Input": name,
            "Seconds": verdict(f"{seconds:.1f}", seconds < 2),
            "MB": verdict(f"{megabytes:.0f}", megabytes < 500),
        }


def _measured(folder: Path, *flags: str) -> list[float]:
    return json.loads(python("-c", _MEASURE, "run", folder, *flags).stdout)
