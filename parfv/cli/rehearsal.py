"""Compiling the usual kernels, by running a small case of each usual kind, side by side."""

import os
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np

from parfv import shipped
from parfv.mesh.box import Box
from parfv.mesh.formats.polymesh import write_polymesh
from parfv.mesh.formats.write import write_vtu
from parfv.mesh.model import connect

_OVER_A_HILL = """
mesh.file = "{mesh}"
fluid = {{ density = 1, viscosity = 1e-5 }}
turbulence.model = "{model}"
boundary.xmin = {{ type = "inlet", velocity = {velocity} }}
boundary.xmax.type = "outlet"
boundary.ymax.type = "symmetry"
boundary.default.type = "wall"
report.load = {{ type = "force", boundary = "ymin" }}
solver = {{ algorithm = "{algorithm}", max_iterations = 8 }}
"""
_TURBULENT = [
    (3, "k-omega-sst", "newton"),
    (3, "k-epsilon", "simplec"),
    (2, "spalart-allmaras", "newton"),
    (2, "k-omega-sst", "simplec"),
]


def rehearse() -> None:
    """A case that fails costs only the time that it would have saved."""
    with tempfile.TemporaryDirectory() as home, ThreadPoolExecutor(os.cpu_count()) as pool:

        def run(case: Path, ranks: int) -> None:
            command = ["run", case, "-n", ranks, "--out", tempfile.mkdtemp(dir=home)]
            words = [sys.executable, "-P", "-m", "parfv", *map(str, command)]
            pool.submit(subprocess.run, words, capture_output=True)

        run(shipped.example("cylinder"), 2)
        for number, kind in enumerate(_TURBULENT):
            run(_written(Path(home, str(number)), *kind), 1)
        run(shipped.example("cavity"), 2)


def _written(folder: Path, dim: int, model: str, algorithm: str) -> Path:
    """Its mesh is large enough for every part of the solvers to act."""
    cells = [120, 80] if dim == 2 else [24, 20, 20]
    mesh = Box([4.0, 1.0, 1.0][:dim], cells, stretch=[0.0, 1.5, 0.0][:dim]).elements()
    x, y = mesh.points.T[:2]
    y += 0.2 * (1 - y) * np.exp(-4 * (x - 2) ** 2)
    folder.mkdir()
    if dim == 2:
        write_vtu(folder / (name := "mesh.vtu"), mesh)
    else:
        write_polymesh(
            folder / (name := "polyMesh"), whole := connect(mesh), np.zeros(len(whole.zone), bool)
        )
    given = {"model": model, "algorithm": algorithm, "velocity": [1, 0, 0][:dim]}
    (folder / "case.toml").write_text(_OVER_A_HILL.format(mesh=name, **given))
    return folder


if __name__ == "__main__":
    rehearse()
