"""`parfv check`."""

from argparse import Namespace
from pathlib import Path
from typing import Any

import numpy as np

from parfv.case.model import load
from parfv.case.simulation import Simulation
from parfv.errors import InputError, about, place
from parfv.mesh.elements import SHAPES
from parfv.mesh.model import Mesh
from parfv.mesh.quality import quality
from parfv.mesh.source import MeshSource
from parfv.parallel import world
from parfv.results.files import to_json


def main(options: Namespace) -> int:
    path: Path = options.path
    if path.is_dir() or path.suffix.lower() == ".toml":
        case = load(path, options.set)
        with about(case.path):
            mesh = world.on_root(lambda: case.mesh.load(case.path.parent))
        Simulation(case, load=lambda: mesh)
    elif options.set:
        raise InputError(f"--set changes a case, but {path} is taken for a mesh. Leave it out.")
    else:
        mesh = world.on_root(lambda: MeshSource(str(path)).load(Path()))
    if mesh:
        facts = _facts(mesh)
        print(to_json(facts) if options.json else _describe(path, facts))
    return 0


def _facts(mesh: Mesh) -> dict[str, Any]:
    codes, counts = np.unique(mesh.elements.shapes, return_counts=True)
    points = mesh.elements.points[np.unique(mesh.elements.corners.items)]
    return {
        "dim": mesh.dim,
        "cells": mesh.cells,
        "shapes": {SHAPES[code].name: int(n) for code, n in zip(codes, counts, strict=True)},
        "volume": float(mesh.volume.sum()),
        "bounding_box": [points.min(axis=0).tolist(), points.max(axis=0).tolist()],
        "boundaries": mesh.boundaries,
        "regions": {name: len(np.unique(c)) for name, c in mesh.elements.regions.items()},
        "quality": quality(mesh),
    }


def _describe(path: Path, facts: dict[str, Any]) -> str:
    shapes = ", ".join(f"{name} {count:,}" for name, count in facts["shapes"].items())
    lines = [
        f"{path} is valid: {facts['cells']:,} cells in {facts['dim']}D ({shapes})",
        f"Volume {facts['volume']:.8g}, from {' to '.join(map(place, facts['bounding_box']))}",
        "Boundaries:",
        *(f"  {name:<20}{count:>9,} faces" for name, count in facts["boundaries"].items()),
        *["Regions:"] * bool(facts["regions"]),
        *(f"  {name:<20}{count:>9,} cells" for name, count in facts["regions"].items()),
        "Quality:",
    ]
    for name, measure in facts["quality"].items():
        label = name.replace("non_", "non-").replace("_", " ")
        lines.append(
            f"  {label:<20}mean {measure['mean']:<9.3g}worst {measure['max']:.3g}"
            f" at {place(measure['at'])}"
        )
    return "\n".join(lines)
