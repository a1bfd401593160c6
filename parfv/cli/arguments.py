"""The commands and their arguments. Each command is the `main` of the module of its name."""

import argparse
from pathlib import Path
from typing import Any, NoReturn

import parfv
from parfv.errors import InputError


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See: {self.prog} --help")


def parser() -> argparse.ArgumentParser:
    top = _Parser(prog="parfv", description=(parfv.__doc__ or "").splitlines()[0])
    top.add_argument("--version", action="version", version=f"parfv {parfv.__version__}")
    commands = top.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(
        name: str, purpose: str, subject: str = "", out: str = "", json: bool = False
    ) -> Any:
        add = commands.add_parser(name, help=purpose, description=purpose).add_argument
        if subject == "CASE":
            add(
                "case",
                type=Path,
                metavar=subject,
                help="a TOML file, a folder with case.toml, or an OpenFOAM case",
            )
        elif subject:
            add("path", type=Path, metavar=subject)
        if subject:
            change = "change a key of the case, such as fluid.viscosity=0.01"
            add("--set", action="append", default=[], metavar="KEY=VALUE", help=change)
        if out:
            add("--out", type=Path, metavar="DIR", help=f"by default {out}, beside the case")
        if json:
            add("--json", action="store_true", help="print only the result, as JSON")
        return add

    add = command("new", "write a case for a mesh or an OpenFOAM case, or copy an example")
    add("path", type=Path, nargs="?", metavar="MESH")
    add("--example", metavar="NAME", help="copy this example into a folder of its name")
    add(
        "--out", type=Path, metavar="DIR", help="the case's folder. For a mesh, by default this one"
    )

    add = command("check", "validate a mesh or a case without solving", "MESH_OR_CASE", json=True)
    add("--fields", type=Path, metavar="FILE", help="write each cell's quality to a .vtkhdf file")

    add = command("run", "solve a case", "CASE", "results", json=True)
    add("-n", dest="ranks", type=int, metavar="N", help="launch N ranks")
    add("--restart", action="store_true", help="go on from the newest checkpoint")

    add = command("plot", "write report.html and its pictures, for a finished or a running case")
    add("results", type=Path, metavar="RESULTS", help="an output folder, or a case beside one")

    add = command("study", "solve on three meshes, or sweep a key", "CASE", "results-study", True)
    add("-n", dest="ranks", type=int, metavar="N", help="launch N ranks")
    add("--sweep", metavar="KEY=A,B,...", help="solve for each value of a key or a parameter")
    add("--restart", action="store_true", help="keep the runs that are done, and go on")

    add = command("mesh", "generate, convert or refine a mesh", "MESH_OR_CASE")
    add("--out", type=Path, metavar="FILE", required=True, help="a .msh or .vtu file")
    add("--refine", type=int, metavar="N", help="halve every edge N times")

    add = command("partition", "write a mesh that ranks read in parts", "MESH_OR_CASE", json=True)
    add("-n", dest="parts", type=int, metavar="N", required=True, help="the number of parts")
    add("--out", type=Path, metavar="FILE", required=True, help="the partitioned mesh")

    add = command("scale", "measure how a case scales with the ranks", "CASE", "results-scale")
    add("--ranks", metavar="1,2,4", help="the rank counts")
    add("--weak", action="store_true", help="enlarge the mesh with the rank count")
    add("--slurm", action="store_true", help="only write a job script for each run")
    add("--collect", action="store_true", help="only gather the results of those jobs")

    command("doctor", "check MPI, its launcher, PETSc and the cache")

    add = command(
        "setup",
        "install MPI, PETSc and petsc4py, if they are missing, and compile the usual kernels",
    )
    add("--from-source", action="store_true", help="take MPICH and the newest PETSc from PyPI")
    add("--packages", nargs="+", default=[], metavar="NAME", help="Debian packages to install too")
    return top
