"""Writing a mesh as OpenFOAM's polyMesh. A 2D one becomes a layer of unit depth."""

import re
from pathlib import Path

import numpy as np

from parfv.arrays import Floats, Ints, Mask, in_3d
from parfv.foamfile.entries import Entry, as_text, file_text
from parfv.mesh.lists import Lists
from parfv.mesh.model import Mesh


def write_polymesh(folder: Path, mesh: Mesh, is_wall: Mask) -> dict[str, Ints]:
    """Returns each patch's boundary faces of the mesh. An empty one has none."""
    names = [re.sub(r"\W", "_", own[0]) for own in mesh.zone_names]
    names = [f"_{name}" if name[0].isdigit() else name for name in names]
    patches = {name: np.flatnonzero(np.array(names)[mesh.zone] == name) for name in names}
    inner = np.lexsort([mesh.neighbour, mesh.owner[: mesh.interior]])
    order = np.concatenate([inner, *(mesh.interior + faces for faces in patches.values())])
    sides, side = mesh.elements.sides()[1], np.flatnonzero(mesh.side_face >= 0)
    faces, owner = sides.take(side[np.argsort(mesh.side_face[side])][order]), mesh.owner[order]
    points, kinds = (
        mesh.elements.points,
        {n: "wall" if is_wall[f].all() else "patch" for n, f in patches.items()},
    )
    counts = {name: len(own) for name, own in patches.items()}
    if mesh.dim == 2:
        points, faces = _extruded(points, faces, mesh.elements.corners)
        owner = np.concatenate([owner, *[np.arange(mesh.cells)] * 2])
        name = "frontAndBack" + "_" * ("frontAndBack" in patches)
        patches[name], kinds[name], counts[name] = np.empty(0, int), "empty", 2 * mesh.cells
    starts = mesh.interior + np.cumsum([0, *counts.values()])
    boundary = "".join(
        as_text(Entry.of(name, {"type": kinds[name], "nFaces": count, "startFace": int(start)}))
        for (name, count), start in zip(counts.items(), starts, strict=False)
    )
    folder.mkdir(parents=True, exist_ok=True)
    head = file_text("boundary", {}, "polyBoundaryMesh")
    (folder / "boundary").write_text(f"{head}{len(counts)}\n(\n{boundary})\n", "utf-8")
    used, corners = np.unique(faces.items, return_inverse=True)
    for name, kind, arrays in (
        ("points", "vectorField", [points[used]]),
        ("faces", "faceCompactList", [faces.start, corners]),
        ("owner", "labelList", [owner]),
        ("neighbour", "labelList", [mesh.neighbour[inner]]),
    ):
        with open(folder / name, "wb") as file:
            file.write(file_text(name, {}, kind, "binary").encode())
            for array in arrays:
                data = array.astype("<f8" if name == "points" else "<i4").tobytes()
                file.write(b"%d\n(%b)\n" % (len(array), data) if data else b"0\n")
    return patches


def _extruded(points: Floats, edges: Lists, cells: Lists) -> tuple[Floats, Lists]:
    count, (a, b) = len(points), edges.items.reshape(-1, 2).T
    back = Lists(cells.start, cells.items.copy())
    back.reverse(np.arange(len(cells)))
    sides = Lists.from_rows(np.stack([a, b, b + count, a + count], axis=1))
    faces = Lists.join([sides, back, Lists(cells.start, cells.items + count)])
    return np.concatenate([in_3d(points), in_3d(points) + [0, 0, 1]]), faces
