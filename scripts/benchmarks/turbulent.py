"""Turbulent flow over a step, beside simpleFoam."""

from collections.abc import Iterator
from pathlib import Path

from parfv.mesh.formats import read_elements
from parfv.mesh.formats.write import write_gmsh
from scripts.benchmarks.foam import Settings
from scripts.benchmarks.openfoam import Peer
from scripts.benchmarks.timing import run
from scripts.tables import Row, scratch, verdict
from tests.problems import reattachment, shipped

BEST = Settings(0.975, 1380, "Krylov", 0.98)


def turbulent_step() -> Iterator[Row]:
    case, path = shipped("backward-step"), scratch("mesh") / "step.msh"
    write_gmsh(path, read_elements(Path(case["mesh"]["file"])))
    case["mesh"]["file"] = str(path)
    peer, ours = Peer(case, scratch("peer")), run(case)
    seconds, floor = peer.seconds(BEST), ours.summary["reports"]["floor"]
    theirs, found = (
        reattachment(*peer.along("floor", BEST.iterations)),
        reattachment(floor["x"], floor["shear_x"]),
    )
    yield {"Program": "OpenFOAM", "Reattachment": f"{theirs:.2f}", "Seconds": f"{seconds:.1f}"}
    yield {
        "Program": f"parfv, in {ours.summary['iterations']} cycles",
        "Reattachment": verdict(
            f"{found:.2f} ({found / theirs - 1:+.1%}; bar 3%)", abs(found / theirs - 1) < 0.03
        ),
        "Seconds": verdict(
            f"{ours.seconds:.1f} ({seconds / ours.seconds:.1f} times sooner; bar 5)",
            seconds >= 5 * ours.seconds,
        ),
    }
