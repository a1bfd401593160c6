"""A copy of a tutorial, made ready by its own Allrun and OpenFOAM's tools."""

import gzip
import os
import shutil
import subprocess
from pathlib import Path

from scripts.benchmarks.foam import ENVIRONMENT
from tests.running import STORE

EXAMPLES = Path("/usr/share/doc/openfoam-examples/examples")
_FAMILIES = ("cavity", "wingMotion", "angledDuct")  # whose members need each other
# Of the models that an Allrun tries in turn, parfv has only this one.
_EDITS = {"planarPoiseuille": ("Maxwell\n", "\n")}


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
    if script and (edit := _EDITS.get(Path(name).name)):
        script.write_text(script.read_text().replace(*edit))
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
