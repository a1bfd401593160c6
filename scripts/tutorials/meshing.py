"""A copy of a tutorial, made ready by its own Allrun and OpenFOAM's tools."""

import gzip
import os
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np

from scripts.benchmarks.foam import ENVIRONMENT
from tests.running import STORE

EXAMPLES = Path("/usr/share/doc/openfoam-examples/examples")
_FAMILIES = ("cavity", "wingMotion", "angledDuct")  # whose members need each other


def _bump_edges() -> str:
    """NASA's bump, as splines through 100 points."""
    x = np.linspace(0.3, 1.2, 100)
    y = 0.05 * np.sin(np.pi * (x / 0.9 - 1 / 3)) ** 4
    splines = (
        f"spline {ends} ({' '.join(f'({a} {b} {z})' for a, b in zip(x, y, strict=True))})"
        for ends, z in (("2 3", 1), ("14 15", -1))
    )
    return f"edges ({' '.join(splines)});"


_EDITS = {
    # Of the models that its Allrun tries in turn, parfv has only the laminar one.
    "planarPoiseuille": ("Allrun", "Maxwell\n", "\n"),
    # Its edges are C++, and Debian's OpenFOAM comes without the means to compile it.
    "bump2D": ("system/blockMeshDict", r"(?s)edges #codeStream.*?\n};", _bump_edges()),
}


def copied(name: str) -> Path:
    """Debian compresses the larger files, and makes no script executable."""
    source = EXAMPLES / name
    family = source.parent if source.parent.name in _FAMILIES else source
    home = Path(os.environ[STORE], "tutorials", name.replace("/", "-"))
    if not home.exists():
        shutil.copytree(family, home)
        for packed in list(home.rglob("*.gz")):
            packed.with_suffix("").write_bytes(gzip.decompress(packed.read_bytes()))
            packed.unlink()
        for path in home.rglob("*"):
            path.chmod(0o755)
    return home / source.relative_to(family)


def meshed(name: str) -> Path:
    case = copied(name)
    if (done := case / "log.meshed").exists():
        return case
    project = Path(os.environ[STORE], "project")
    (project / "bin/tools").mkdir(parents=True, exist_ok=True)
    shutil.copy(Path(__file__).with_name("RunFunctions"), project / "bin/tools")
    if not (project / "etc").exists():
        (project / "etc").symlink_to(ENVIRONMENT["FOAM_ETC"])
    script = next((p for p in (case / "Allrun", case.parent / "Allrun") if p.exists()), None)
    if Path(name).name in _EDITS:
        file, old, new = _EDITS[Path(name).name]
        (case / file).write_text(re.sub(old, new, (case / file).read_text()))
    given = {"WM_PROJECT_DIR": str(project), "FOAM_TUTORIALS": str(EXAMPLES), "TARGET": str(case)}
    with open(case / "log.meshing", "w") as log:
        subprocess.run(
            ["bash", script] if script else ["blockMesh"],
            cwd=case,
            env=os.environ | ENVIRONMENT | given,
            stdout=log,
            stderr=log,
            start_new_session=True,
        )
    done.touch()
    return case
