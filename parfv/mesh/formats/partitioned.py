"""parfv's partitioned mesh: HDF5 arrays, of which a rank reads one run of rows each.

Cells are sorted by part, and within a part along a space-filling curve, so that any run of them is
compact. `facts` is JSON, with the format's version, where the parts begin, and the names.

    ids, shapes, cell_zone            of each cell. `ids` is its place in the original file
    corner_counts, corners            the nodes of each cell
    face_counts, face_sizes, faces    those of the faces of each general polyhedron
    side_zone                         of each face of each cell
    points                            in the order of their first use
"""

import json
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from parfv.arrays import Ints, offsets
from parfv.errors import InputError
from parfv.mesh.elements import Elements, Polyhedra
from parfv.mesh.formats.assemble import checked_nodes, checked_points
from parfv.mesh.formats.file import MeshFile
from parfv.mesh.formats.numbers import between
from parfv.mesh.lists import Lists, match
from parfv.mesh.model import Mesh, carriers, zones
from parfv.mesh.morton import curve_order

FORMAT_VERSION = 1
MARK = "parfv_partitioned_mesh"  # an attribute, near the start of the file


def recognises(file: MeshFile) -> bool:
    return MARK in file.tree.attributes


def read(file: MeshFile) -> Elements:
    facts = json.loads(file.tree["facts"].data.tobytes())
    check_version(facts)
    ids, elements = unpack(facts, len(file.tree["ids"].data), lambda name, _: file.tree[name].data)
    points = checked_points(file.tree["points"].data)
    for lists in (elements.corners, *(elements.polyhedra or ())[1:]):
        checked_nodes(lists, len(points))
    return replace(elements, points=points).take(np.argsort(ids))[0]


def check_version(facts: dict[str, Any]) -> None:
    if facts["format_version"] > FORMAT_VERSION:
        raise InputError("a newer parfv wrote this partitioned mesh. Upgrade parfv.")


def pack(mesh: Mesh, part_of: Ints) -> tuple[dict[str, Any], dict[str, Any]]:
    """The facts and the arrays."""
    ids = np.lexsort((curve_order(mesh.centre), part_of))
    elements, _ = mesh.elements.take(ids)
    order = np.argsort(np.unique(elements.corners.items, return_index=True)[1])
    elements = elements.renumbered(np.argsort(order), elements.points[order])
    side_zone, side_names = zones(*_named_sides(elements))
    cell_zone, cell_names = zones(len(ids), elements.regions)
    first, faces = elements.polyhedra or (np.zeros(len(ids) + 1), Lists.join([]))
    facts = {
        "format_version": FORMAT_VERSION,
        "parts": offsets(np.bincount(part_of)).tolist(),
        "groups": {name: [name in names for names in side_names] for name in elements.groups},
        "regions": {name: [name in names for names in cell_names] for name in elements.regions},
    }
    facts |= {key: getattr(elements, key) for key in ("dim", "one_sided", "flat_axis", "empty")}
    counts = {"corner_counts": elements.corners.sizes, "face_counts": np.diff(first)}
    counts |= {"face_sizes": faces.sizes, "side_zone": side_zone, "cell_zone": cell_zone}
    arrays = {
        name: values.astype(np.min_scalar_type(int(values.max(initial=0))))
        for name, values in counts.items()
    }
    arrays |= {"corners": elements.corners.items, "faces": faces.items, "points": elements.points}
    return facts, arrays | {"ids": ids, "shapes": elements.shapes}


def unpack(
    facts: dict[str, Any], cells: int, rows: Callable[[str, int], Any]
) -> tuple[Ints, Elements]:
    """A run of cells, without their points. `rows` reads that run's share of an array."""

    def lists(sizes: Ints, name: str) -> Lists:
        return between(rows(name, int(sizes.sum())), offsets(sizes))

    ids, shapes, first = (
        rows("ids", cells),
        rows("shapes", cells),
        offsets(rows("face_counts", cells)),
    )
    corners = lists(rows("corner_counts", cells), "corners")
    faces = lists(rows("face_sizes", int(first[-1])), "faces")
    zone = rows("cell_zone", cells)
    regions = {n: np.flatnonzero(np.array(has)[zone]) for n, has in facts["regions"].items()}
    elements = Elements(
        np.empty((0, facts["dim"])),
        shapes,
        corners,
        {},
        regions,
        Polyhedra(first, faces) if len(faces) else None,
        tuple(facts["one_sided"]),
        facts["flat_axis"],
        tuple(facts["empty"]),
    )
    _, sides = elements.sides()
    zone = rows("side_zone", len(sides))
    elements.groups = {
        n: sides.take(np.flatnonzero(np.array(has)[zone])) for n, has in facts["groups"].items()
    }
    return ids, elements


def _named_sides(elements: Elements) -> tuple[int, dict[str, Ints]]:
    _, sides = elements.sides()
    number, _ = match([sides, *elements.groups.values()])
    face, *listed = np.split(
        number, np.cumsum([len(sides), *map(len, elements.groups.values())])[:-1]
    )
    named = dict(zip(elements.groups, listed, strict=True))
    return len(sides), carriers(elements, named, face, sides)
