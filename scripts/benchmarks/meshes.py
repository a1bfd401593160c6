"""Reading a mesh, beside gmshToFoam."""

from collections.abc import Iterator
from pathlib import Path

from scripts.benchmarks.openfoam import conversion_seconds
from scripts.benchmarks.timing import run
from scripts.tables import Row, scratch, verdict
from tests import meshes
from tests.problems import pipe
from tests.running import meshed


def reading() -> Iterator[Row]:
    """gmshToFoam reads only text of version 2.2, so it gets the same mesh in that form."""
    before = None
    for h in (0.052, 0.024):
        mesh = meshed(meshes.pipe, h, Algorithm3D=10)
        summary = run(pipe(mesh), solver__max_iterations=1).summary
        ours = sum(summary["seconds"][phase] for phase in ("startup", "mesh", "partition", "setup"))
        theirs = conversion_seconds(Path(mesh["file"]), scratch("peer"))
        cost = ours / summary["cells"], summary["peak_memory_mb"][0] / summary["cells"]
        yield {
            "Tetrahedra": f"{summary['cells']:,}",
            "gmshToFoam, s": f"{theirs:.1f}",
            "parfv, ready to solve, s": verdict(f"{ours:.1f}", ours < theirs or not before),
            "µs a cell": verdict(f"{1e6 * cost[0]:.1f}", cost[0] <= 1.2 * (before or cost)[0]),
            "Peak kB a cell": verdict(f"{1e3 * cost[1]:.1f}", cost[1] <= 1.2 * (before or cost)[1]),
        }
        before = cost
