"""Running OpenFOAM (Debian's `openfoam` package) in a case folder."""

import os
import re
import subprocess
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from parfv.arrays import Floats

ENVIRONMENT = {
    "WM_PROJECT_DIR": "/usr/share/openfoam",
    "FOAM_ETC": "/usr/share/openfoam/etc",
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_pml": "ob1",  # the same quick start of MPI that parfv gives itself
}
EDDIES = ("k", "omega", "epsilon", "nuTilda")
_LINEAR = {
    "GAMG": {"solver": "GAMG", "smoother": "GaussSeidel"},
    "smooth": {"solver": "smoothSolver", "smoother": "symGaussSeidel"},
    "forward": {"solver": "smoothSolver", "smoother": "GaussSeidel"},
    "Krylov": {"solver": "PBiCGStab", "preconditioner": "DILU"},
}


@dataclass(frozen=True)
class Settings:
    """SIMPLEC, with the other linear systems reduced tenfold."""

    relaxation: float
    iterations: int
    momentum: str = "GAMG"
    turbulence: float = 0.9  # its relaxation
    step: float = 0.0  # with one, `iterations` steps of icoFoam: PISO, backward and central
    potential: int = 0  # with any non-orthogonal correctors, potentialFoam gives the start
    pressure: float = 0.1  # the share of its residual that a solve leaves


class Foam:
    """The folder has a mesh, fields and schemes. The rest is written for each run."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def seconds(self, settings: Settings, ranks: int = 1) -> float:
        """The wall time of the solver's whole process. Decomposing is not counted."""
        self.write_controls(settings, settings.iterations)
        return self._solve(settings, ranks)[1]

    def forces(self, settings: Settings, patches: str, ranks: int = 1) -> tuple[Floats, Floats]:
        """The force on some patches after each iteration, and the processor's seconds by then."""
        report = {"type": "forces", "libs": "(forces)", "patches": f'("{patches}")', "log": "no"}
        report |= {"rho": "rhoInf", "rhoInf": "1", "CofR": "(0 0 0)"}
        self.write_controls(settings, settings.iterations + 1, {"functions": {"load": report}})
        log, _ = self._solve(settings, ranks)
        written = self.folder / "postProcessing/load/0/force.dat"
        rows = np.loadtxt(re.sub("[()]", " ", written.read_text()).splitlines())
        written.unlink()
        return rows[:, 1:4], np.array(re.findall(r"ExecutionTime = (\S+)", log), float)

    def _solve(self, settings: Settings, ranks: int) -> tuple[str, float]:
        commands = [["potentialFoam", "-writephi"]] * bool(settings.potential)
        commands.append(["icoFoam" if settings.step else "simpleFoam"])
        if ranks > 1:
            split = {"numberOfSubdomains": ranks, "method": "simple"}
            self.write("system/decomposeParDict", split | {"coeffs": {"n": f"({ranks} 1 1)"}})
            self.run("decomposePar", "-force")
            commands = [["mpirun", "-n", str(ranks), *each, "-parallel"] for each in commands]
        start = {path: path.read_bytes() for path in (self.folder / "0").glob("U")}
        began = time.perf_counter()
        try:
            return [self.run(*each) for each in commands][-1], time.perf_counter() - began
        finally:  # potentialFoam writes over the start
            (self.folder / "0/phi").unlink(missing_ok=True)
            for path, data in start.items():
                path.write_bytes(data)

    def run(self, *command: str) -> str:
        done = subprocess.run(
            command, cwd=self.folder, env=os.environ | ENVIRONMENT, capture_output=True, text=True
        )
        if done.returncode:
            raise RuntimeError(f"{command[0]} failed: {done.stdout[-800:]}{done.stderr[-800:]}")
        return done.stdout

    def write(self, name: str, entries: dict[str, Any], kind: str = "dictionary") -> None:
        path = self.folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        header = {"version": 2.0, "format": "ascii", "class": kind, "object": path.name}
        path.write_text(_dictionary({"FoamFile": header} | entries))

    def amend(self, name: str, entries: dict[str, Any]) -> None:
        with (self.folder / name).open("a") as file:
            file.write(_dictionary(entries))

    def write_controls(
        self, settings: Settings, save_every: int, more: dict[str, Any] | None = None
    ) -> None:
        step = settings.step or 1
        times = {"startFrom": "startTime", "startTime": 0, "deltaT": step, "stopAt": "endTime"}
        output = {"writeControl": "timeStep", "writeInterval": save_every, "writePrecision": 12}
        output["writeFormat"] = "binary" if settings.iterations > 1 else "ascii"
        end = {"endTime": step * settings.iterations}
        self.write("system/controlDict", times | output | end | (more or {}))
        tenfold = {"tolerance": 1e-12, "relTol": 0.1, "maxIter": 100}
        pressure = _LINEAR["GAMG"] | tenfold | {"relTol": settings.pressure}
        carried = _LINEAR[settings.momentum] | tenfold
        factors = {"U": settings.relaxation} | dict.fromkeys(EDDIES, settings.turbulence)
        solution: dict[str, Any] = {
            "solvers": {"p": pressure, "Phi": pressure | {"relTol": 0.01}}
            | dict.fromkeys(factors, carried),
            "SIMPLE": {"consistent": "yes", "pRefCell": 0, "pRefValue": 0},
            "potentialFlow": {"nNonOrthogonalCorrectors": settings.potential},
            "relaxationFactors": {"equations": factors},
            "cache": {"grad(U)": ""},
        }
        if settings.step:
            solvers = {"p": pressure, "U": _LINEAR["smooth"] | tenfold | {"relTol": 1e-3}}
            solvers["pFinal"] = pressure | {"relTol": 0.01}
            solution = {
                "solvers": solvers,
                "PISO": {"nCorrectors": 2, "pRefCell": 0, "pRefValue": 0},
            }
        self.write("system/fvSolution", solution)


def bracketed(items: Any) -> str:
    return f"({' '.join(map(str, items))})"


def _dictionary(entries: dict[str, Any]) -> str:
    return "".join(
        f"{key}\n{{\n{_dictionary(value)}}}\n" if isinstance(value, dict) else f"{key} {value};\n"
        for key, value in entries.items()
    )
