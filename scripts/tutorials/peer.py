"""Running a tutorial in OpenFOAM as it is, and following its main figure."""

import fnmatch
import os
import re
import shutil
import signal
import subprocess
from contextlib import suppress
from pathlib import Path

import numpy as np

from parfv.arrays import Floats, dot_rows, lengths
from parfv.case.openfoam import translate
from parfv.case.openfoam.folder import Folder
from parfv.foamfile import parser
from parfv.foamfile.entries import Entry
from scripts.benchmarks.foam import ENVIRONMENT, Foam
from scripts.tutorials.figures import AS_IT_IS, Figure, Match

_SNAPSHOTS = 60  # from which a heat flow is taken, since no function of OpenFOAM's gives it
_COLUMNS = {
    "fx": 1,
    "fy": 2,
    "mz": 3,
    "friction_fx": 7,
    "friction": 7,
}  # of force.dat or moment.dat


def refined(source: Path, times: int) -> Path:
    folder = source.with_name(f"{source.name}-refined-{times}") if times else source
    if not folder.exists():
        shutil.copytree(source, folder, ignore=shutil.ignore_patterns("*.pickle"))
        for _ in range(times):
            Foam(folder).run("refineMesh", "-overwrite")
    return folder


def follow(
    source: Path, figure: Figure, limit: float, match: Match = AS_IT_IS
) -> tuple[Floats, Floats, bool] | None:
    """The figure in parfv's units, the processor's seconds by then, and whether the run ended.

    It is None if the run diverges. Only the output is changed, and the end of a long unsteady case.
    """
    folder = source.with_name(f"{source.name}-peer")
    shutil.rmtree(folder, ignore_errors=True)
    shutil.copytree(source, folder)
    for name, entries in match.theirs.items():
        Foam(folder).amend(name, entries)
    if match.longer:
        text = (folder / "system/fvSolution").read_text()
        (folder / "system/fvSolution").write_text(text.replace("residualControl", "unused"))
    case = translate(folder)
    control, patches = case.control, fnmatch.filter(case.patches(), figure.patches)
    end, heat = figure.end or control["endTime"].number(), figure.column in ("heat", "content")
    end, step = end * (match.longer or 1), control["deltaT"].number()
    step /= 1 if case.steady else 2**match.refine
    bare = case.application == "boundaryFoam"
    steps = (end - case.start[0]) / step
    every = max(n for n in range(1, round(steps / _SNAPSHOTS) + 2) if round(steps) % n == 0)
    output = {"endTime": end, "writeControl": "timeStep", "purgeWrite": 0, "writeFormat": "binary"}
    output |= {"deltaT": step, "writeInterval": every if heat else 10**8}
    load = {"type": "forces", "libs": "(forces)", "patches": f"({' '.join(patches)})", "log": "no"}
    load |= {"rho": "rhoInf", "rhoInf": "1", "CofR": "(0 0 0)"}
    Foam(folder).amend("system/controlDict", {"#remove": "functions"} | output)
    Foam(folder).amend("system/controlDict", {} if heat or bare else {"functions": {"load": load}})
    ended = False
    with open(folder / "log", "w") as file, suppress(subprocess.TimeoutExpired):
        settings = os.environ | ENVIRONMENT
        done = subprocess.run(
            [case.application],
            cwd=folder,
            env=settings,
            stdout=file,
            stderr=file,
            timeout=limit,
        )
        if done.returncode == -signal.SIGFPE:
            return None
        done.check_returncode()
        ended = True
    log = (folder / "log").read_text()
    seconds = np.array(re.findall(r"ExecutionTime = (\S+)", log), float)
    if heat:
        seconds = seconds if len(seconds) else np.zeros(round(steps))  # not every solver says
        times = np.array(re.findall(r"^Time = (\S+)", log, re.MULTILINE), float)[: len(seconds)]
        written = {
            t: path
            for t, path in parser.time_folders(folder).items()
            if case.start[0] < t <= times[-1]
        }
        flows = [
            sum(_heat(case, path, patch) for patch in patches)
            if figure.column == "heat"
            else _content(case, path)
            for path in written.values()
        ]
        return np.array(flows) / case.share, np.interp(list(written), times, seconds), ended
    if bare:  # it has no pressure, but prints the wall's shear
        u_tau = np.array(re.findall(r"uTau = ([^,\s]+)", log), float)
        area = lengths(case.mesh.geometry_of(patches[0])[0]).sum()
        return u_tau**2 * area / case.share, seconds, ended
    [table] = folder.glob(
        f"postProcessing/load/*/{'moment' if figure.column == 'mz' else 'force'}.dat"
    )
    rows = np.loadtxt(re.sub("[()]", " ", table.read_text()).split("\n")[:-1], ndmin=2)
    count = min(len(rows), len(seconds))
    return rows[:count, _COLUMNS[figure.column]] / case.share, seconds[:count], ended


def _content(case: Folder, time: Path) -> float:
    T = parser.read(time / "T", case.path)["internalField"].values[-1]
    return float(case.mesh.cell_geometry[0] @ T)


def _heat(case: Folder, time: Path, patch: str) -> float:
    """(α + α_t) ∂T/∂n, with the difference to the cell's centre."""

    def values(entry: Entry) -> Floats:
        return np.asarray(entry.values[-1], float)

    mesh, T = case.mesh, parser.read(time / "T", case.path)
    (area, centre), beside = mesh.geometry_of(patch), mesh.cells[0, mesh.faces_of(patch)]
    alpha = case.tables["fluid"]["conductivity"]
    if (time / "alphat").exists():
        alpha += values(mesh.condition(parser.read(time / "alphat", case.path), patch)["value"])
    inside = np.broadcast_to(values(T["internalField"]), len(mesh.cell_geometry[0]))[beside]
    conductance = dot_rows(area, area) / dot_rows(area, centre - mesh.cell_geometry[1][beside])
    return float(np.sum(alpha * conductance * (values(mesh.condition(T, patch)["value"]) - inside)))
