"""How far a mesh is from orthogonal, unskewed cubes, where it is farthest, and what to do."""

from typing import Any

import numpy as np

from parfv.arrays import Floats, dot_rows, lengths
from parfv.mesh.model import Mesh

# The value beyond which a cell is poor, and the remedy.
_POOR = {
    "non_orthogonality": (
        70,
        "These cost accuracy and cycles. Smooth or optimise the mesh there (in Gmsh, "
        "Mesh.OptimizeNetgen = 1), and avoid sharp corners.",
    ),
    "skewness": (
        1,
        "These cost accuracy. Let the cell size change more gradually there.",
    ),
    "aspect_ratio": (
        1000,
        "These are harmless along a wall. Elsewhere, split them along their length.",
    ),
}
_LISTED = 5  # of the worst cells


def measures(mesh: Mesh) -> dict[str, Floats]:
    """Of each cell, and for the first two, of its worst face.

    - Non-orthogonality: the angle in degrees between a face's normal and the line of centres.
    - Skewness: how far that line passes from the face's centroid, over the line's length.
    - Aspect ratio: a cell's farthest face centroid over its nearest face.
    """
    inner, P, N = slice(mesh.interior), mesh.owner, mesh.neighbour
    to_face = mesh.face_centre - mesh.centre.take(P, axis=0)
    normal = mesh.area / lengths(mesh.area)[:, None]
    d = mesh.centre.take(N, axis=0) - mesh.centre.take(P[inner], axis=0)
    angle = np.degrees(np.arccos((dot_rows(normal[inner], d) / lengths(d)).clip(-1, 1)))
    miss = to_face[inner] - (dot_rows(to_face[inner], d) / dot_rows(d, d))[:, None] * d
    (worst, skewness, farthest), nearest = np.zeros((3, mesh.cells)), np.full(mesh.cells, np.inf)
    for cell, reach in ((P, to_face), (N, to_face[inner] - d)):
        np.maximum.at(worst, cell[inner], angle)
        np.maximum.at(skewness, cell[inner], lengths(miss) / lengths(d))
        np.maximum.at(farthest, cell, lengths(reach))
        np.minimum.at(nearest, cell, abs(dot_rows(reach, normal[: len(cell)])))
    return dict(
        zip(_POOR, (worst, skewness, farthest / nearest.clip(1e-16 * farthest)), strict=True)
    )


def quality(mesh: Mesh) -> dict[str, Any]:
    found = {}
    for name, values in measures(mesh).items():
        limit, advice = _POOR[name]
        worst = np.argpartition(-values, min(_LISTED, len(values)) - 1)[:_LISTED]
        worst, poor = worst[np.argsort(-values[worst])], int((values > limit).sum())
        found[name] = {
            "max": float(values[worst[0]]),
            "mean": float(values.mean()),
            "at": mesh.centre[worst[0]].tolist(),
            "worst": [
                {"cell": int(c), "value": float(values[c]), "at": mesh.centre[c].tolist()}
                for c in worst
            ],
            "poor_cells": poor,
            "advice": f"{poor:,} cells are above {limit}. {advice}" if poor else "",
        }
    return found
