"""CGNS files in their HDF5 form, with unstructured or structured zones."""

from typing import Any

import numpy as np

from parfv.arrays import Floats, Ints
from parfv.errors import InputError
from parfv.mesh import elements as shape
from parfv.mesh.box import Box
from parfv.mesh.elements import CORNERS, Elements
from parfv.mesh.formats.assemble import Listing, name_by_nodes
from parfv.mesh.formats.file import MeshFile, Node
from parfv.mesh.formats.numbers import (
    between,
    counted,
    cut,
    lookup,
    renumber,
)
from parfv.mesh.lists import Lists
from parfv.mesh.mending import united
from parfv.text import name_from

# Element type to node count, for every order. An element's corners come first.
_TYPES = {
    shape.POINT: {2: 1},
    shape.LINE: {3: 2, 4: 3, 24: 4, 40: 5},
    shape.TRIANGLE: {5: 3, 6: 6, 25: 9, 26: 10, 41: 12, 42: 15},
    shape.QUADRILATERAL: {7: 4, 8: 8, 9: 9, 27: 12, 28: 16, 43: 16, 44: 25},
    shape.TETRAHEDRON: {10: 4, 11: 10, 29: 16, 30: 20, 45: 22, 46: 34, 47: 35},
    shape.PYRAMID: {12: 5, 13: 14, 21: 13, 31: 21, 32: 29, 33: 30, 48: 29, 49: 50, 50: 55},
    shape.PRISM: {14: 6, 15: 15, 16: 18, 34: 24, 35: 38, 36: 40, 51: 33, 52: 66, 53: 75},
    shape.HEXAHEDRON: {17: 8, 18: 20, 19: 27, 37: 32, 38: 56, 39: 64, 54: 44, 55: 98, 56: 125},
}
_SHAPES = {kind: code for code, kinds in _TYPES.items() for kind in kinds}
_NODES = np.array([_TYPES[_SHAPES[kind]][kind] if kind in _SHAPES else -1 for kind in range(57)])
_MIXED, _POLYGONS, _POLYHEDRA = 20, 22, 23


def recognises(file: MeshFile) -> bool:
    return b"ADF Database" in file.head[:32] or bool(_labelled(file.tree, "CGNSBase_t"))


def read(file: MeshFile) -> Elements:
    if not file.tree.children:
        raise InputError(
            "this CGNS file is in the older ADF form. Convert it to HDF5, with a tool of the CGNS "
            "library (Debian's cgns-convert): cgnsconvert -h FILE NEW.cgns"
        )
    base = next(b for b in _labelled(file.tree, "CGNSBase_t").values() if _labelled(b, "Zone_t"))
    parts, zones = [], _labelled(base, "Zone_t")
    for name, zone in zones.items():
        axes = [zone["GridCoordinates"].children.get(f"Coordinate{axis}") for axis in "XYZ"]
        coordinates = np.stack([_data(axis) for axis in axes if axis], axis=-1)
        conditions = [
            (_names(base, own, condition), condition)
            for holder in _labelled(zone, "ZoneBC_t").values()
            for own, condition in _labelled(holder, "BC_t").items()
        ]
        if _text(zone["ZoneType"]) == "Structured":
            parts.append(_structured(coordinates, conditions))
        else:
            parts.append(_unstructured(zone, coordinates, conditions))
        if len(zones) > 1:
            parts[-1].regions[name] = np.arange(len(parts[-1].shapes))
    return united(parts)


def _labelled(node: Node, label: str) -> dict[str, Node]:
    return {name: child for name, child in node.children.items() if child.text("label") == label}


def _data(node: Node) -> Any:
    return node[" data"].data


def _integers(node: Node) -> Ints:
    return node.integers(" data").ravel()


def _text(node: Node) -> str:
    return name_from(_data(node).tobytes())


def _names(base: Node, own: str, condition: Node) -> list[str]:
    """A condition goes by its family's name. Gmsh's families in turn list the physical groups."""
    family = _text(condition["FamilyName"]).rpartition("/")[2] if "FamilyName" in condition else ""
    groups = _labelled(base.children.get(family, Node()), "FamilyName_t").values()
    return list(map(_text, groups)) or [own if family in ("", "Unspecified") else family]


def _unstructured(zone: Node, points: Floats, conditions: list[tuple[list[str], Node]]) -> Elements:
    listing, labels, numbers = Listing(points), [], {}
    sections = _labelled(zone, "Elements_t")
    polygons = []
    for name in sorted(sections, key=lambda name: _order(sections[name])):
        kind, section = _integers(sections[name])[0], sections[name]
        stream, (first, last) = (
            _integers(section["ElementConnectivity"]),
            _integers(section["ElementRange"]),
        )
        if kind in (_POLYGONS, _POLYHEDRA):
            if "ElementStartOffset" in section:
                lists = between(stream, _integers(section["ElementStartOffset"]))
            else:
                begin = counted(stream, last + 1 - first)
                lists = cut(stream, begin + 1, stream[begin])
        if kind == _POLYGONS:
            numbers[name] = listing.add(shape.POLYGON, Lists(lists.start, lists.items - 1))
            polygons.append((first + np.arange(len(lists)), Lists(lists.start, lists.items - 1)))
        elif kind == _POLYHEDRA:
            wanted = renumber(np.concatenate([p[0] for p in polygons]), abs(lists.items), "face")
            faces = Lists.join([p[1] for p in polygons]).take(wanted)
            numbers[name] = listing.add_polyhedra(lists.sizes, faces)
        elif kind == _MIXED:
            begin = counted(stream, last + 1 - first, sizes=_NODES)
            shapes = lookup(_SHAPES, stream[begin])
            numbers[name] = listing.add(shapes, cut(stream - 1, begin + 1, CORNERS[shapes]))
        else:
            code = lookup(_SHAPES, np.array([kind]))[0]
            numbers[name] = listing.add_rows(code, stream.reshape(-1, _NODES[kind]) - 1)
        labels.append(first + np.arange(len(numbers[name])))
    label, named = np.concatenate(labels), np.zeros(listing.count, bool)
    on_nodes: dict[str, Ints] = {}
    for names, condition in conditions:
        key = next(
            k for k in ("ElementRange", "ElementList", "PointRange", "PointList") if k in condition
        )
        members = _integers(condition[key])
        if key.endswith("Range"):
            members = np.arange(
                max(members[0], 0), min(members[1], max(len(points), members[0] + len(label))) + 1
            )
        at_nodes = "GridLocation" not in condition or _text(condition["GridLocation"]) == "Vertex"
        for name in names:
            if key.startswith("Point") and at_nodes:
                on_nodes[name] = np.append(on_nodes.get(name, members[:0]), members - 1)
            else:
                listing.name(name, places := renumber(label, members, "element"))
                named[places] = True
    for name, members in numbers.items():
        if not named[members].any() and _integers(sections[name])[0] != _POLYGONS:
            listing.name(name, members)
    elements = listing.elements()
    if on_nodes:
        elements.groups = {name: f for name, f in elements.groups.items() if name not in numbers}
    name_by_nodes(elements, on_nodes)
    return elements


def _order(section: Node) -> tuple[bool, int]:
    return _integers(section)[0] == _POLYHEDRA, _integers(section["ElementRange"])[0]


def _structured(coordinates: Floats, conditions: list[tuple[list[str], Node]]) -> Elements:
    """Arrays run with i fastest, as a box's do."""
    counts = coordinates.shape[-2::-1]
    box = Box([1.0] * len(counts), [n - 1 for n in counts]).elements()
    listing = Listing(coordinates.reshape(len(box.points), -1))
    listing.add(box.shapes, box.corners)
    elements, nodes = listing.elements(), np.arange(len(box.points)).reshape(counts[::-1])
    for names, condition in conditions:
        low, high = np.sort(_integers(condition["PointRange"]).reshape(2, -1), axis=0)
        location = _text(condition["GridLocation"]) if "GridLocation" in condition else "Vertex"
        if location[0] in "IJK":  # the range counts faces
            high += np.arange(len(high)) != "IJK".index(location[0])
        on_nodes = dict.fromkeys(names, nodes[tuple(map(slice, low - 1, high))[::-1]].ravel())
        earlier, elements.groups = elements.groups, {}
        name_by_nodes(elements, on_nodes)
        for name, faces in elements.groups.items():
            earlier[name] = Lists.join([earlier[name], faces]) if name in earlier else faces
        elements.groups = earlier
    return elements
