"""The turbulent cases on which parfv races OpenFOAM, and how each program is followed."""

import shutil
import subprocess
import sys
import time
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np

from parfv.arrays import Floats
from parfv.parallel import launcher
from scripts.benchmarks.arrival import arrival_at_own_end
from scripts.benchmarks.convergence import kept_going
from scripts.benchmarks.foam import EDDIES, Foam, Settings
from scripts.benchmarks.openfoam import Peer
from scripts.benchmarks.records import Entry, Records
from scripts.tables import scratch
from scripts.validations.foreign import SA, SST, TUTORIALS, Tables, nasa, tutorial
from tests.running import ROOT, changed

_SNAPPY = TUTORIALS["incompressible/simpleFoam/windAroundBuildings"]
_PEER_RUNS = Records("peer_runs")
_SAMPLE_SHARE = 0.05  # A sample of OpenFOAM's run has this share of its iterations.


class History(NamedTuple):
    figures: Floats  # They have a row for each iteration.
    seconds: Floats  # These are counted from the start of the process.
    ready: float  # By this many seconds it had the mesh.


class PeerTimes(NamedTuple):
    """OpenFOAM's times on this machine, in seconds from the start of its process."""

    iterations: int  # It has its answer after this many.
    is_at_rest: bool  # If it is not, its iterations and seconds to the answer are lower bounds.
    ready: float
    answer: float
    end: float


@dataclass(eq=False)
class Race:
    """Its figure is the force on `patches` along `angle`. On an inlet that is a pressure drop.

    The figure of a bluff body is the vector of its drag and its lift, which are along x and z.
    """

    name: str
    patches: str  # a wildcard
    band: float
    bar: float  # times sooner
    settings: Settings  # OpenFOAM's best, and how long it is followed
    angle: float = 0.0
    model: str = ""  # for one of NASA's grids, which is then refined `refine` times
    refine: int = 1
    is_bluff: bool = False

    @property
    def label(self) -> str:
        if not self.model:
            return f"`{self.name}`"
        model = {SA: "SA", SST: "SST"}[self.model]
        return f"{self.name.replace('_', ' ')}{', refined' * self.refine}, {model}"

    @cached_property
    def case(self) -> Tables:
        if self.model:
            case = changed(nasa(self.name, self.angle, self.model), mesh__refine=self.refine)
        else:
            path = f"incompressible/simpleFoam/{self.name}"
            case = tutorial(path, TUTORIALS.get(path, _SNAPPY))
        return case | {"report": {"force": {"type": "force", "boundary": self.patches}}}

    @cached_property
    def peer(self) -> Foam:
        """A tutorial keeps its schemes, but for upwind turbulence, which parfv has too."""
        if self.model:
            start = {"velocity": self.along[:2].tolist()}
            return Peer(self.case | {"initial": start}, scratch("peer"))
        peer = Foam(scratch("peer"))
        shutil.copytree(Path(self.case["mesh"]["file"]).parents[1], peer.folder, dirs_exist_ok=True)
        for original in peer.folder.glob("0.orig"):
            shutil.copytree(original, peer.folder / "0", dirs_exist_ok=True)
        upwind = {f"div(phi,{name})": "bounded Gauss upwind" for name in EDDIES}
        if self.name == "squareBend":  # whose schemes are those of a run in time
            upwind["div(phi,U)"] = "bounded Gauss limitedLinearV 1"
        steady = {"ddtSchemes": {"default": "steadyState"}, "divSchemes": upwind}
        peer.amend("system/fvSchemes", steady)
        peer.write_controls(Settings(0.9, 2), 1)
        peer.run("renumberMesh", "-overwrite")
        return peer

    @property
    def along(self) -> Floats:
        return np.array([np.cos(np.radians(self.angle)), np.sin(np.radians(self.angle)), 0])

    def _figures(self, forces: Floats) -> Floats:
        return forces[:, [0, 2]] if self.is_bluff else forces @ self.along[:, None]

    def time_peer(self, ranks: int) -> PeerTimes:
        """OpenFOAM's long run is recorded once, and scaled by a sample of it that is timed now."""
        criterion = "drag and lift" if self.is_bluff else "force"
        key = f"{self.label}, ranks {ranks}, {criterion} within {self.band}, {self.settings}"
        recorded = _PEER_RUNS.get(key, lambda: self._record_peer(ranks))
        sample = self._follow_peer(ranks, recorded["sample_iterations"]).seconds[-1]
        scale = sample / recorded["sample"]
        times = (scale * recorded[name] for name in ("ready", "answer", "end"))
        return PeerTimes(recorded["iterations"], recorded["is_at_rest"], *times)

    def _record_peer(self, ranks: int) -> Entry:
        history = self._follow_peer(ranks, self.settings.iterations)
        row, is_at_rest = arrival_at_own_end(history.figures, self.band)
        sample_iterations = round(_SAMPLE_SHARE * self.settings.iterations)
        return {
            "iterations": row + 1,
            "is_at_rest": is_at_rest,
            "final": [float(f"{value:.6g}") for value in history.figures[-1]],
            "ready": round(history.ready, 2),
            "answer": history.seconds[row],
            "end": history.seconds[-1],
            "sample_iterations": sample_iterations,
            "sample": history.seconds[sample_iterations - 1],
        }

    def _follow_peer(self, ranks: int, iterations: int) -> History:
        settings = replace(self.settings, iterations=iterations)
        forces, seconds = self.peer.forces(settings, self.patches.replace("*", ".*"), ranks)
        return History(self._figures(forces), seconds, 2 * seconds[0] - seconds[1])

    def follow(self, ranks: int) -> History:
        """The last figure is parfv's answer. A short run first fills the cache of kernels."""
        words, settings = launcher.command(ranks) if ranks > 1 else ([], launcher.unlaunched())
        for case in (changed(self.case, solver__max_iterations=1), self.case):
            command = [*words, sys.executable, "-m", "scripts.benchmarks.follow", repr(case)]
            began = time.time()
            printed = subprocess.check_output(command, env=settings, cwd=ROOT, text=True)
        rows = np.loadtxt(printed.splitlines())
        return History(self._figures(rows[1:, 1:]), rows[1:, 0] - began, rows[0, 0] - began)

    def long_run_figure(self, steps: int) -> Floats:
        """parfv's answer, if it may not settle before this many steps."""
        force = kept_going(self.case, steps)[0].measure()["force"]
        return self._figures(np.array([[force.get(f"f{axis}", 0.0) for axis in "xyz"]]))[0]


_BUMP, _NACA = ("bump_177x81", "wall", 0.001), ("naca0012_225x65", "airfoil", 0.001)
RACES = [
    Race(*_BUMP, 20, Settings(0.95, 1800, "Krylov", 0.95), model=SA),
    Race(*_NACA, 20, Settings(0.9, 2200, "Krylov", 0.7), 10, SA),
    Race(*_BUMP, 20, Settings(0.95, 700, "Krylov", 0.95), model=SST),
    Race(*_NACA, 8, Settings(0.9, 2000, "Krylov", 0.9), 10, SST),
    Race("pitzDaily", "inlet", 0.01, 12, Settings(0.95, 600, "Krylov", 0.95)),
    Race("squareBend", "inlet", 0.01, 12, Settings(0.9, 260, "smooth", 0.9)),
    Race(
        "windAroundBuildings",
        "buildings",
        0.02,
        4,
        Settings(0.9, 400, "smooth", 0.9),
        is_bluff=True,
    ),
    Race(
        "motorBike",
        "motorBike*",
        0.02,
        5,
        Settings(0.9, 500, "forward", 0.7, pressure=0.01),
        is_bluff=True,
    ),
]
