"""The turbulent cases on which parfv races OpenFOAM, and how each program is followed."""

import shutil
import subprocess
import sys
import time
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np

from parfv.arrays import Floats
from parfv.parallel import launcher
from scripts.benchmarks.foam import EDDIES, Foam, Settings
from scripts.benchmarks.openfoam import Peer
from scripts.tables import scratch
from scripts.validations.foreign import SA, SST, TUTORIALS, Tables, nasa, tutorial
from tests.running import ROOT, changed

_SNAPPY = TUTORIALS["incompressible/simpleFoam/windAroundBuildings"]


class History(NamedTuple):
    figures: Floats  # after each iteration
    seconds: Floats  # since the process began
    ready: float  # the seconds by which it had the mesh
    memory: float = 0.0  # its peak, in kB a cell


@dataclass(eq=False)
class Race:
    """Its figure is the force on `patches` along `angle`. On an inlet that is a pressure drop."""

    name: str
    patches: str  # a wildcard
    band: float
    bar: float  # times sooner
    settings: Settings  # OpenFOAM's best, and how long it is followed
    angle: float = 0.0
    model: str = ""  # for one of NASA's grids, which is then refined `refine` times
    refine: int = 1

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

    def follow_peer(self, ranks: int) -> History:
        forces, seconds = self.peer.forces(self.settings, self.patches.replace("*", ".*"), ranks)
        return History(forces @ self.along, seconds, 2 * seconds[0] - seconds[1])

    def follow(self, ranks: int) -> History:
        """The last figure is parfv's answer. A short run first fills the cache of kernels."""
        words, settings = launcher.command(ranks) if ranks > 1 else ([], launcher.unlaunched())
        for case in (changed(self.case, solver__max_iterations=1), self.case):
            command = [*words, sys.executable, "-m", "scripts.benchmarks.follow", repr(case)]
            began = time.time()
            printed = subprocess.check_output(command, env=settings, cwd=ROOT, text=True)
        rows = np.loadtxt(printed.splitlines())
        return History(
            rows[1:, 2:] @ self.along, rows[1:, 0] - began, rows[0, 0] - began, rows[-1, 1]
        )

    def arrival(self, figures: Floats, final: float) -> int:
        """The first row from which the figure stays within the band."""
        outside = np.flatnonzero(~(abs(figures - final) <= self.band * abs(final)))
        return int(outside.max(initial=-1)) + 1

    def peer_arrival(self, figures: Floats) -> tuple[int, bool]:
        """That row and True, if the run has come to rest within the band.

        If not, the first from which the figure fits into any band as wide, and False: it cannot
        arrive earlier, whatever its final value.
        """
        tail = figures[-len(figures) // 4 :]
        if np.ptp(tail) <= self.band * abs(tail.mean()):
            return self.arrival(figures, tail[len(tail) // 2 :].mean()), True
        back = figures[::-1]
        most, least = np.maximum.accumulate(back), np.minimum.accumulate(back)
        return int((most - least > self.band * abs(most + least)).sum()), False


_BUMP, _NACA = ("bump_177x81", "wall", 0.001), ("naca0012_225x65", "airfoil", 0.001)
RACES = [
    Race(*_BUMP, 20, Settings(0.95, 1800, "Krylov", 0.95), model=SA),
    Race(*_NACA, 20, Settings(0.9, 2200, "Krylov", 0.7), 10, SA),
    Race(*_BUMP, 8, Settings(0.95, 700, "Krylov", 0.95), model=SST),
    Race(*_NACA, 8, Settings(0.9, 2000, "Krylov", 0.9), 10, SST),
    Race("pitzDaily", "inlet", 0.01, 5, Settings(0.95, 600, "Krylov", 0.95)),
    Race("squareBend", "inlet", 0.01, 5, Settings(0.9, 260, "smooth", 0.9)),
    Race("windAroundBuildings", "buildings", 0.01, 5, Settings(0.9, 170, "smooth", 0.9)),
    Race("motorBike", "motorBike*", 0.01, 2, Settings(0.9, 130, "forward", 0.7, pressure=0.01)),
]
