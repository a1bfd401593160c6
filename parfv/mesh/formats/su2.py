"""SU2's native text format."""

import re

import numpy as np

from parfv.arrays import Ints
from parfv.mesh.elements import CORNERS, Elements
from parfv.mesh.formats.assemble import Listing, checked_nodes
from parfv.mesh.formats.file import MeshFile
from parfv.mesh.formats.numbers import (
    by_lines,
    cut,
    damaged,
    lookup,
)
from parfv.mesh.graph import pieces
from parfv.mesh.lists import Lists, match
from parfv.mesh.mending import united
from parfv.text import name_from

_KEY = re.compile(rb"^[ \t]*([A-Za-z]\w*)[ \t]*=(.*)", re.MULTILINE)
_SHAPES = {code: code for code in (1, 3, 5, 9, 10, 12, 13, 14)}  # VTK's codes


def recognises(file: MeshFile) -> bool:
    return any(key.upper() == b"NDIME" for key, _ in _KEY.findall(file.head))


def read(file: MeshFile) -> Elements:
    _, *parts = _KEY.split(re.sub(rb"%.*", b"", file.data))
    zones: list[list[tuple[str, bytes, bytes]]] = []
    for key, value, body in zip(parts[::3], parts[1::3], parts[2::3], strict=True):
        if key.upper() == b"NDIME":
            zones.append([])
        if zones:
            zones[-1].append((key.upper().decode(), value, body))
    return united(list(map(_zone, zones)))


def _zone(sections: list[tuple[str, bytes, bytes]]) -> Elements:
    found = {key: (value, body) for key, value, body in sections}
    for key in ("NPOIN", "NELEM", "NMARK"):
        if key not in found:
            raise damaged(f"it has no {key}")
    if sum(key == "MARKER_ELEMS" for key, _, _ in sections) < int(found["NMARK"][0]):
        raise damaged("it has fewer markers than NMARK announces")
    dim, rows = int(found["NDIME"][0]), _rows("NPOIN", *found["NPOIN"], float)
    if dim not in (2, 3) or rows.sizes.min() < dim:
        raise damaged("a point lacks a coordinate")
    listing, name = Listing(rows.rows(np.arange(len(rows)), dim)), ""
    for key, value, body in sections:
        if key == "MARKER_TAG":
            name = name_from(value).strip("\"'")
        elif key == "NELEM" or key == "MARKER_ELEMS" and name != "SEND_RECEIVE":
            rows = _rows(key, value, body, np.int64)  # a row may end with an index
            shapes = lookup(_SHAPES, rows.items[rows.start[:-1]])
            sizes = np.minimum(CORNERS[shapes], rows.sizes - 1)
            numbers = listing.add(shapes, cut(rows.items, rows.start[:-1] + 1, sizes))
            if key == "MARKER_ELEMS":
                listing.name(name, numbers)
    return _without_ghosts(listing.elements(), sections)


def _without_ghosts(elements: Elements, sections: list[tuple[str, bytes, bytes]]) -> Elements:
    """An old periodic mesh lists nodes that send, their copies, and last some copied cells."""
    lists: dict[bool, list[Ints]] = {True: [], False: []}
    for key, value, body in sections:
        if key == "SEND_TO":
            rows = by_lines(body, np.int64, key)
            nodes = checked_nodes(
                cut(rows.items, rows.start[:-1] + 1, rows.sizes * 0 + 1), len(elements.points)
            )
            lists[int(value) > 0].append(nodes.items)
    if not lists[True]:
        return elements
    senders, copies = (np.concatenate(each) for each in lists.values())
    if len(senders) != len(copies):
        raise damaged("its SEND_RECEIVE markers differ in length")
    original = pieces(senders, copies, len(elements.points))
    return elements.take(np.sort(match([elements.corners.through(original)])[1]))[0]


def _rows(key: str, count: bytes, body: bytes, dtype: type) -> Lists:
    rows = by_lines(body, dtype, key)
    if len(rows) != int(count.split()[0]):
        raise damaged(f"{key} is followed by {len(rows)} lines, not as many as it announces")
    return rows
