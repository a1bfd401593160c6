"""I-DEAS universal files, as Salome and Gmsh write them."""

import re
from contextlib import suppress

import numpy as np

from parfv.arrays import Ints
from parfv.kernels import kernel
from parfv.mesh import elements as shape
from parfv.mesh.elements import Elements
from parfv.mesh.formats.assemble import Listing
from parfv.mesh.formats.file import MeshFile
from parfv.mesh.formats.numbers import (
    damaged,
    lookup,
    parse,
    renumber,
)
from parfv.mesh.lists import Lists
from parfv.text import name_from

_DELIMITER = re.compile(rb"\n[ \t]*-1[ \t\r]*(?=\n|\Z)")
_BEAMS = 40  # the types below it are lines, which have three more numbers
# The shape, and the places of its corners, by the dimension and the count of nodes.
_KINDS = {
    (1, 2): (shape.LINE, (0, 1)),
    (1, 3): (shape.LINE, (0, 2)),
    (2, 3): (shape.TRIANGLE, (0, 1, 2)),
    (2, 6): (shape.TRIANGLE, (0, 2, 4)),
    (2, 7): (shape.TRIANGLE, (0, 2, 4)),
    (2, 4): (shape.QUADRILATERAL, (0, 1, 2, 3)),
    (2, 8): (shape.QUADRILATERAL, (0, 2, 4, 6)),
    (2, 9): (shape.QUADRILATERAL, (0, 2, 4, 6)),
    (3, 4): (shape.TETRAHEDRON, (0, 1, 2, 3)),
    (3, 10): (shape.TETRAHEDRON, (0, 2, 4, 9)),
    (3, 5): (shape.PYRAMID, (0, 1, 2, 3, 4)),
    (3, 13): (shape.PYRAMID, (0, 2, 4, 6, 12)),
    (3, 6): (shape.PRISM, (0, 1, 2, 3, 4, 5)),
    (3, 15): (shape.PRISM, (0, 2, 4, 9, 11, 13)),
    (3, 8): (shape.HEXAHEDRON, (0, 1, 2, 3, 4, 5, 6, 7)),
    (3, 20): (shape.HEXAHEDRON, (0, 2, 4, 6, 12, 14, 16, 18)),
}
# The datasets of groups, and the count of numbers for each member.
_GROUPS = dict.fromkeys((2417, 2429, 2430, 2432), 2) | dict.fromkeys((2435, 2452, 2467, 2477), 4)
_UNITS = 164  # the dataset whose second line begins with its units of length in a metre
_ELEMENT = 8  # the kind of member


def recognises(file: MeshFile) -> bool:
    return bool(re.match(rb"\s*-1[ \t\r]*\n\s*\d+", file.head))


def read(file: MeshFile) -> Elements:
    pieces = _DELIMITER.split(b"\n" + file.data)
    if len(pieces) % 2 == 0 or pieces[-1].strip():
        raise damaged("its last dataset has no end")
    sets: dict[int, list[bytes]] = {}
    for piece in pieces[1::2]:
        heading, _, body = piece.lstrip().partition(b"\n")
        sets.setdefault(int(heading.split()[0]), []).append(body)
    if not (2412 in sets and (2411 in sets or 781 in sets)):
        raise damaged("it lacks the dataset of nodes, 2411, or of elements, 2412")
    text = b"\n".join(sets.get(2411) or sets[781]).translate(bytes.maketrans(b"Dd", b"ee"))
    nodes = parse(text, float, "dataset 2411").reshape(-1, 7)
    listing = Listing(nodes[:, 4:])
    labels, shapes, corners = _elements(parse(b"\n".join(sets[2412]), np.int64, "dataset 2412"))
    listing.add(shapes, Lists(corners.start, renumber(nodes[:, 0].astype(np.int64), corners.items)))
    for kind in _GROUPS.keys() & sets.keys():
        lines, width = b"\n".join(sets[kind]).rstrip().split(b"\n"), _GROUPS[kind]
        at = 0
        while at + 1 < len(lines):
            count = abs(int(lines[at].split()[-1]))
            name, end = name_from(lines[at + 1]), at + 2 + (count * width + 7) // 8
            rows = parse(b" ".join(lines[at + 2 : end]), np.int64, name).reshape(count, width)
            listing.name(name, renumber(labels, rows[rows[:, 0] == _ELEMENT, 1], "element"))
            at = end
    elements = listing.elements()
    for body in sets.get(_UNITS, ()):
        with suppress(ValueError, IndexError, ZeroDivisionError):
            elements.unit = 1 / float(body.splitlines()[1].split()[0].lower().replace(b"d", b"e"))
    return elements


def _elements(stream: Ints) -> tuple[Ints, Ints, Lists]:
    first = np.empty(len(stream) // 7, np.int64)
    if (count := _walk(stream, first)) < 0:
        raise damaged("dataset 2412 breaks off")
    first = first[:count]
    first = first[(stream[first + 1] < 120) | (stream[first + 1] > 300)]  # no masses or springs
    kind, size = stream[first + 1], stream[first + 5]
    dim = np.searchsorted([_BEAMS, 101], kind, "right") + 1
    index = lookup({1000 * d + n: i for i, (d, n) in enumerate(_KINDS)}, 1000 * dim + size)
    shapes = np.array([code for code, _ in _KINDS.values()])[index]
    table = [places for _, places in _KINDS.values()]
    places = Lists.sized(np.array(list(map(len, table))), np.concatenate(table)).take(index)
    nodes = stream[np.repeat(first + 6 + 3 * (dim == 1), places.sizes) + places.items]
    return stream[first], shapes, Lists(places.start, nodes)


@kernel
def _walk(stream: Ints, first: Ints) -> int:
    """An element is a label, a type, three more numbers, a count, and that many nodes."""
    at = count = 0
    while at + 6 < len(stream) and 0 < stream[at + 5] < len(stream):
        first[count] = at
        count += 1
        at += 6 + stream[at + 5] + (3 if stream[at + 1] < _BEAMS else 0)
    return count if at == len(stream) else -1
