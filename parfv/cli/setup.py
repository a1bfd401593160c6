"""`parfv setup`: installing MPI, PETSc and petsc4py, of which pip has no ready builds.

It imports only the standard library, since it runs before those exist.
"""

import ctypes.util
import importlib.util
import os
import re
import shutil
import subprocess
import sys
import sysconfig
import tempfile
from argparse import Namespace
from pathlib import Path

from parfv.errors import InputError

_DEBIAN_PETSC = "/usr/lib/petsc"
_FOR_GMSH = "libgl1 libglu1-mesa libxcursor1 libxinerama1 libxft2 libxrender1 libgomp1"
_PIP = [sys.executable, "-m", "pip", "install"]
_BUILD = [*_PIP, "--no-build-isolation", "--no-deps", "--no-cache-dir"]


def main(options: Namespace) -> int:
    """It installs only what is missing, and compiles only what is not in the cache."""
    install_system_packages(options.packages)
    if shutil.which("apt-get") and not ctypes.util.find_library("cgns"):
        try:
            install_system_packages(["libcgns-dev"])
        except InputError as error:
            print(
                f"parfv setup: CGNS files in ADF form cannot be read yet: {error}", file=sys.stderr
            )
    if importlib.util.find_spec("gmsh") and not _imports("gmsh"):
        install_system_packages(_FOR_GMSH.split())
    if not _imports("petsc4py"):
        (_build_from_source if options.from_source else _bind_to_installed_petsc)()
    _step(
        "compiling the usual kernels, which takes a minute or two",
        [sys.executable, "-P", "-m", "parfv.cli.rehearsal"],
    )
    return 0


def _imports(name: str) -> bool:
    return not subprocess.run(
        [sys.executable, "-c", f"import {name}"], capture_output=True
    ).returncode


def _bind_to_installed_petsc() -> None:
    """petsc4py must be of the same minor version as the PETSc that it is built on."""
    home = os.environ.get("PETSC_DIR")
    header = Path(home or _DEBIAN_PETSC, "include/petscversion.h")
    wanted = _compilers()
    if not home:
        wanted += ["libpetsc-real-dev"] * (not header.exists())
        if not (shutil.which("mpicc") and shutil.which("mpirun")):
            wanted += ["openmpi-bin", "libopenmpi-dev"]
    install_system_packages(wanted)
    found = header.exists() and re.search(r"PETSC_VERSION_MINOR\s+(\d+)", header.read_text())
    if not found:
        raise InputError(f"{header} does not exist. Correct PETSC_DIR, or unset it.")
    minor, tools = int(found[1]), ["cython", "setuptools"]
    if minor in (23, 24):  # their builds call parts of distutils that setuptools has since dropped
        tools = ["cython>=3,<3.2", "setuptools<80"]
    elif minor <= 22:
        tools = (
            ["cython>=3,<3.1", "setuptools<80"] if minor >= 20 else ["cython<3", "setuptools<70"]
        )
    _step("installing build tools", [*_PIP, "wheel", *tools])
    _step(
        f"building petsc4py for PETSc 3.{minor}, which takes a few minutes",
        [*_BUILD, f"petsc4py==3.{minor}.*"],
        PETSC_DIR=home or _DEBIAN_PETSC,
    )


def _build_from_source() -> None:
    """MPICH and the newest PETSc, from PyPI into this environment."""
    install_system_packages([*_compilers(), "liblapack-dev"])
    _step(
        "installing MPICH and build tools",
        [*_PIP, "-U", "mpich", "patchelf", "wheel", "cython", "setuptools"],
    )
    for name in ("PETSC_DIR", "PETSC_ARCH"):
        os.environ.pop(name, None)
    scripts = sysconfig.get_path("scripts")
    environment = {
        "PATH": scripts + os.pathsep + os.environ["PATH"],
        "MPICC": f"{scripts}/mpicc",
        "MPICXX": f"{scripts}/mpicxx",
        "PETSC_CONFIGURE_OPTIONS": "--with-fc=0 --with-x=0 COPTFLAGS=-O2",
    }
    _step("building PETSc, which takes a quarter of an hour", [*_BUILD, "petsc"], **environment)
    _step("building petsc4py", [*_BUILD, "petsc4py"], **environment)


def _compilers() -> list[str]:
    headers = Path(sysconfig.get_path("include"), "Python.h").exists()
    return ["build-essential"] * (not shutil.which("cc")) + ["python3-dev"] * (not headers)


def install_system_packages(wanted: list[str]) -> None:
    if shutil.which("dpkg"):
        wanted = [name for name in wanted if not _is_installed(name)]
    if not wanted:
        return
    names = " ".join(wanted)
    if not shutil.which("apt-get"):
        raise InputError(
            f"install your system's equivalents of {names}, set PETSC_DIR, and run this again."
        )
    apt = ["env", "DEBIAN_FRONTEND=noninteractive", "apt-get", "-o", "DPkg::Lock::Timeout=300"]
    if os.geteuid():
        if not shutil.which("sudo"):
            raise InputError(f"ask an administrator to run: apt-get install {names}")
        apt.insert(0, "sudo")
    _step("updating the list of system packages", [*apt, "update"])
    _step(f"installing {names}", [*apt, "install", "-y", "--no-install-recommends", *wanted])


def _is_installed(package: str) -> bool:
    return b"ok installed" in subprocess.run(["dpkg", "-s", package], capture_output=True).stdout


def _step(what: str, command: list[str], **environment: str) -> None:
    print(f"parfv setup: {what}", file=sys.stderr, flush=True)
    with tempfile.NamedTemporaryFile("w+", prefix="parfv-setup.", delete=False) as log:
        failed = subprocess.run(
            command, stdin=subprocess.DEVNULL, stdout=log, stderr=log, env=os.environ | environment
        ).returncode
    if failed:
        print(*Path(log.name).read_text().splitlines()[-30:], sep="\n", file=sys.stderr)
        raise InputError(f"that step failed. Its whole output is in {log.name}")
    os.unlink(log.name)
