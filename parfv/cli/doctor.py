"""`parfv doctor`. Each check runs in a process of its own, since a broken library can crash it."""

import json
import os
import signal
import subprocess
import sys
import tempfile
from argparse import Namespace
from collections.abc import Iterator
from pathlib import Path

from parfv.parallel import launcher

_PYTHON = [sys.executable, "-P"]
_PRELUDE = "from parfv.parallel import launcher; launcher.prepare_environment()\n"
# Each check's name, the program that prints what it found, and the remedy.
_CHECKS = (
    (
        "MPI",
        "print(launcher.library())",
        "Run: parfv setup. On a cluster, load its MPI module first.",
    ),
    (
        "PETSc",
        "from parfv.linear import petsc; from numpy import iinfo\n"
        "print(f'{petsc.version()}, with {iinfo(petsc.PETSc.IntType).bits}-bit indices')",
        "Run: parfv setup. It must be built with the same MPI as mpi4py uses; to use a site's "
        "own, pip uninstall petsc4py, set PETSC_DIR, and run parfv setup again.",
    ),
    (
        "Launcher",
        "import subprocess, sys; words, environment = launcher.command(2)\n"
        "code = 'from mpi4py import MPI; assert MPI.COMM_WORLD.size == 2, \"another MPI\"'\n"
        "subprocess.run([*words, sys.executable, '-c', code], env=environment, check=True)\n"
        "print(words[0])",
        "Put the mpirun of the MPI above on PATH, or name it in PARFV_MPIRUN.",
    ),
    (
        "Cache",
        "from parfv.kernels import cache\n"
        "assert cache.folder() == cache.home(), f'{cache.home()} cannot be written'\n"
        "print(cache.folder())",
        "Name a folder that you can write in PARFV_CACHE, or runs may have to compile again.",
    ),
)
# Couette flow, in which u = y.
_CASE = """
mesh.box = { size = [1, 1], cells = [8, 8] }
fluid = { density = 1, viscosity = 1 }
boundary.default = { type = "inlet", velocity = ["y", 0] }
report.probe = { type = "points", at = [[0.5, 0.3]] }
solver.petsc.pressure = "-ksp_type cg"
"""


def main(options: Namespace) -> int:
    healthy = True
    for name, passed, found, remedy in _findings():
        print(f"{'ok' if passed else 'FAILED':<8}{name:<10}{found}", flush=True)
        if not passed:
            healthy = False
            print(f"{'':<18}{remedy}")
    return int(not healthy)


def _findings() -> Iterator[tuple[str, bool, str, str]]:
    for name, program, remedy in _CHECKS:
        yield name, *_try("-c", _PRELUDE + program, seconds=60), remedy
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "case.toml").write_text(_CASE)
        passed, found = _try("-m", "parfv", "run", folder, "-n", "2", "--json", seconds=600)
    if passed:
        summary = json.loads(found)
        error = abs(summary["reports"]["probe"]["u"][0] - 0.3)
        passed = summary["ranks"] == 2 and error < 1e-3
        found = f"Couette flow on {summary['ranks']} ranks, with an error of {error:.0e}"
    yield "Solve", passed, found, "Mend what failed above, and run parfv doctor again."


def _try(*arguments: str, seconds: float) -> tuple[bool, str]:
    """Whether a Python program succeeds, and its output or the reason for its failure."""
    pipe = subprocess.PIPE
    with subprocess.Popen(
        [*_PYTHON, *arguments],
        stdout=pipe,
        stderr=pipe,
        text=True,
        errors="replace",
        env=launcher.unlaunched(),
        start_new_session=True,
    ) as process:
        try:
            out, err = process.communicate(timeout=seconds)
        except subprocess.TimeoutExpired:
            os.killpg(process.pid, signal.SIGKILL)
            return False, f"no answer in {seconds} s"
    if not process.returncode:
        return True, out.strip()
    lines = err.strip().splitlines() or [f"exit status {process.returncode}"]
    return False, next((line for line in lines if "Error: " in line), lines[-1])[:300]
