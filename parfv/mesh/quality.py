"""How far a mesh is from orthogonal, unskewed cubes, and where it is farthest."""

from typing import Any

import numpy as np

from parfv.arrays import Floats, dot_rows, lengths
from parfv.mesh.model import Mesh


def quality(mesh: Mesh) -> dict[str, Any]:
    """The worst and the mean of each measure.

    - Non-orthogonality: the angle in degrees between a face's normal and the line of centres.
    - Skewness: how far that line passes from the face's centroid, over the line's length.
    - Aspect ratio: a cell's farthest face centroid over its nearest face.
    """
    to_face = mesh.face_centre - mesh.centre[mesh.owner]
    inner = slice(mesh.interior)
    normal = mesh.area / lengths(mesh.area)[:, None]
    d = mesh.centre[mesh.neighbour] - mesh.centre[mesh.owner[inner]]
    cosine = dot_rows(normal[inner], d) / lengths(d)
    miss = to_face[inner] - (dot_rows(to_face[inner], d) / dot_rows(d, d))[:, None] * d
    farthest, nearest = np.zeros(mesh.cells), np.full(mesh.cells, np.inf)
    for cell, reach in ((mesh.owner, to_face), (mesh.neighbour, to_face[inner] - d)):
        np.maximum.at(farthest, cell, lengths(reach))
        np.minimum.at(nearest, cell, abs(dot_rows(reach, normal[: len(cell)])))
    return {
        "non_orthogonality": _spread(np.degrees(np.arccos(cosine.clip(-1, 1))), mesh.face_centre),
        "skewness": _spread(lengths(miss) / lengths(d), mesh.face_centre),
        "aspect_ratio": _spread(farthest / nearest.clip(1e-16 * farthest), mesh.centre),
    }


def _spread(values: Floats, places: Floats) -> dict[str, Any]:
    values = values if len(values) else np.zeros(1)
    worst = values.argmax()
    return {"max": float(values[worst]), "mean": float(values.mean()), "at": places[worst].tolist()}
