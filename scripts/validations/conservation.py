"""Balances on meshes of every kind, time steps against an exact start-up, and wall friction."""

import json
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from parfv.case.tables import CLOSURES
from parfv.mesh.box import Box
from parfv.mesh.formats.polymesh import write_polymesh
from parfv.mesh.model import connect
from scripts.benchmarks.foam import Foam
from scripts.tables import Row, scratch, verdict
from tests import meshes
from tests.problems import (
    colebrook,
    friction,
    heated_passage,
    prandtl,
    rough_pipe,
    start_up_errors,
    starting_pipe,
    tetrahedral_pipe,
)
from tests.running import build, changed, meshed, parfv, solve, write_case

_RANS = [name for name, closure in CLOSURES.items() if closure and not closure.resolves]


def _snapped_sphere() -> Path:
    """A unit box around a sphere, which snappyHexMesh refines twice and gives two layers."""
    folder, background = scratch("sphere"), connect(Box([1.0] * 3, [10] * 3).elements())
    walls = np.zeros(len(background.owner) - background.interior, bool)
    write_polymesh(folder / "constant/polyMesh", background, walls)
    foam, sphere = Foam(folder), {"type": "searchableSphere", "centre": "(0.4 0.5 0.5)"}
    times = {"startFrom": "startTime", "startTime": 0, "stopAt": "endTime", "endTime": 1}
    foam.write(
        "system/controlDict", times | {"deltaT": 1, "writeInterval": 1, "writePrecision": 14}
    )
    schemes = ("ddt", "grad", "div", "laplacian", "interpolation", "snGrad")
    foam.write("system/fvSchemes", {f"{name}Schemes": {} for name in schemes})
    foam.write("system/fvSolution", {})
    cutting = {"maxLocalCells": 10**6, "maxGlobalCells": 10**6, "minRefinementCells": 0}
    cutting |= {"nCellsBetweenLevels": 2, "resolveFeatureAngle": 30}
    layers = {"finalLayerThickness": 0.4, "expansionRatio": 1.2, "minThickness": 0.1, "nGrow": 0}
    layers |= {"featureAngle": 60, "nRelaxIter": 3, "nSmoothSurfaceNormals": 1, "nLayerIter": 20}
    layers |= {"nSmoothNormals": 3, "nSmoothThickness": 10, "maxFaceThicknessRatio": 0.5}
    layers |= {"maxThicknessToMedialRatio": 0.3, "minMedialAxisAngle": 90}
    limits = {"maxNonOrtho": 65, "maxBoundarySkewness": 20, "maxInternalSkewness": 4}
    limits |= {"maxConcave": 80, "minVol": -1, "minTetQuality": -1, "minArea": -1, "minTwist": 0}
    limits |= {"minDeterminant": 0, "minFaceWeight": 0, "minVolRatio": 0, "minTriangleTwist": -1}
    foam.write(
        "system/snappyHexMeshDict",
        {"castellatedMesh": "true", "snap": "true", "addLayers": "true", "mergeTolerance": 1e-6}
        | {
            "geometry": {"ball": sphere | {"radius": 0.15}},
            "castellatedMeshControls": cutting
            | {"features": "()", "refinementRegions": {}, "locationInMesh": "(0.91 0.52 0.53)"}
            | {"refinementSurfaces": {"ball": {"level": "(2 2)"}}}
            | {"allowFreeStandingZoneFaces": "true"},
            "snapControls": {"nSmoothPatch": 3, "tolerance": 2, "nSolveIter": 30, "nRelaxIter": 5},
            "addLayersControls": layers
            | {"relativeSizes": "true", "nBufferCellsNoExtrude": 0}
            | {"layers": {"ball": {"nSurfaceLayers": 2}}},
            "meshQualityControls": limits | {"nSmoothScale": 4, "errorReduction": 0.75},
        },
    )
    foam.run("snappyHexMesh", "-overwrite")
    return folder / "constant/polyMesh"


def balances() -> Iterator[Row]:
    families: list[tuple[str, int, dict[str, Any]]] = [
        ("Triangles", 2, meshed(meshes.simplices, 0.03)),
        ("Tetrahedra", 3, meshed(meshes.simplices, 0.11, (1, 1, 1))),
        ("Polyhedra", 3, {"voronoi": {"spacing": 0.08, "size": [1, 1, 1]}}),
    ]
    if shutil.which("snappyHexMesh"):
        families.append(("snappyHexMesh", 3, {"file": str(_snapped_sphere())}))
    for name, dim, mesh in families:
        for model in ("laminar", "k-omega-sst"):
            case = changed(heated_passage(mesh, dim, model), solver__tolerance=1e-10)
            folder, row = write_case(scratch("balances"), case), {"Mesh": name, "Model": model}
            for ranks in range(1, 6):
                summary = json.loads(parfv("run", folder, "--json", "-n", ranks).stdout)
                worst = max(map(abs, summary["balances"].values()))
                closed = summary["status"] == "converged" and worst < 1e-8
                row["Cells"] = f"{summary['cells']:,}"
                row[f"{ranks} ranks" if ranks > 1 else "1 rank"] = verdict(f"{worst:.0e}", closed)
            yield row


def pipe_start_up() -> Iterator[Row]:
    for cells, step, end in (
        (10, "auto", 0.3),
        (40, "auto", 10),
        (400, "auto", 10),
        (40, 6.25e-5, 0.1),
        (40, 6.25e-3, 1),
        (1000, 0.01, 1),
    ):
        numbers, errors = start_up_errors(build(starting_pipe(cells, step=step, end=end)))
        least, most = (f"{float(f'{number:.2g}'):,g}" for number in (min(numbers), max(numbers)))
        yield {
            "Cells on the radius": str(cells),
            "Step": str(step),
            "Diffusion numbers": most if least == most else f"{least} to {most}",
            "Greatest error": verdict(f"{errors.max():.2%}", errors.max() < 0.01, "1%"),
        }


def _rough_pipe_error(model: str, reynolds: float, grains: float, y_plus: float) -> float:
    run = solve(rough_pipe(model, reynolds, grains, y_plus), None)
    assert run.status in ("converged", "settled"), run.message
    return 4 * friction(run) / colebrook(reynolds, grains) - 1


def rough_pipes() -> Iterator[Row]:
    for model in _RANS:
        row = {"Model": f"`{model}`"}
        for y_plus in (0.5, 2, 12, 50, 300):
            errors = [
                _rough_pipe_error(model, reynolds, grains, y_plus)
                for reynolds in (1e5, 1e6)
                for grains in (1e-4, 2e-3, 0.02)
            ]
            span = f"{100 * min(errors):+.1f} to {max(errors):+.1%}"
            row[f"y⁺ {y_plus}"] = verdict(span, max(map(abs, errors)) < 0.1)
        yield row


def tetrahedral_friction() -> Iterator[Row]:
    for model in _RANS:
        row = {"Model": f"`{model}`"}
        for across in (5, 8, 11):
            run = solve(tetrahedral_pipe(model, across), None)
            error = 2 * run.reports["wall"]["fx"] / run.volume.sum() / prandtl(1e5) - 1
            row[f"D/{across}"] = verdict(f"{error:+.0%}", run.status in ("converged", "settled"))
        yield row
