"""Fluent's mesh and case files, as text or binary."""

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from parfv.arrays import Ints, offsets
from parfv.errors import InputError
from parfv.kernels import kernel
from parfv.mesh.elements import Elements
from parfv.mesh.formats.assemble import by_faces
from parfv.mesh.formats.file import MeshFile
from parfv.mesh.formats.numbers import (
    Numbers,
    counted,
    cut,
    damaged,
    parse,
    renumber,
)
from parfv.mesh.lists import Lists
from parfv.text import name_from

_SECTION = re.compile(rb"\(\s*(\d+)\s*(?:\(([^()]*)\)\s*(\()?)?")
_BRACKET = re.compile(rb'"[^"]*"|[()]')
_NODES, _CELLS, _FACES, _TREES, _NAMES = 10, 12, 13, (58, 59), (39, 45)
_INTERIOR = 2  # the type of a zone of faces
_DERIVED = 1000  # and from here, of those that Fluent cuts from the two sides of an interface
_KINDS = dict.fromkeys((4, 10, 20), "inlet") | dict.fromkeys((5, 36), "outlet")
_KINDS |= {3: "wall", 7: "symmetry", 37: "symmetry", 9: "far-field", 24: "interface"}
_KINDS |= dict.fromkeys((8, 12), "periodic")


def recognises(file: MeshFile) -> bool:
    if "meshes" in file.tree:
        raise InputError("this is Fluent's HDF5 form. Write the mesh as .msh or .cas, without .h5.")
    return bool(re.match(rb"\s*\(\s*\d+[\s(]", file.head))


def read(file: MeshFile) -> Elements:
    dim, names, faces_announced, derived = 3, {}, 0, 0
    nodes, faces, cells = [], [], {}
    cells_announced = 0
    for index, header, body in _sections(file.data):
        kind, words = index % 1000, header.split()
        if kind == 2:
            dim = int(body)
        elif kind in _TREES:
            raise InputError("it has hanging nodes. Convert the mesh to polyhedra in Fluent.")
        elif kind in _NAMES and len(words) > 2:
            names[int(words[0])] = name_from(words[2])
        elif kind in (_NODES, _CELLS, _FACES):
            zone, first, last, *more = (int(word, 16) for word in words)
            count, binary = last + 1 - first, index > 1000
            if not 0 <= count <= len(file.data):
                raise damaged("a section announces more than the file holds")
            if kind == _NODES and zone:
                width = more[1] if more[1:] else dim
                numbers = Numbers(
                    body if binary else parse(body, float, "a zone of nodes"), "nodes"
                )
                values = numbers.take(count * width, "f8" if index > 3000 else "f4")
                nodes.append((first + np.arange(count), values.reshape(count, width)))
            elif kind == _FACES and zone and more[0] >= _DERIVED:
                derived += count
            elif kind == _FACES and zone:
                stream = Numbers(body, "").take(len(body) // 4, "i4") if binary else _hex(body)
                faces.append((first, zone, more[0], *_faces(stream, count, more[1])))
            elif kind == _FACES:
                faces_announced = count
            elif kind == _CELLS and zone:
                cells_announced += count
                if cells_announced > len(file.data):
                    raise damaged("its zones announce more cells than the file holds")
                cells[zone] = np.arange(first - 1, last)
    if not (nodes and faces) or sum(len(zone[3]) for zone in faces) + derived < faces_announced:
        raise damaged("some of its nodes or faces are missing")
    faces.sort(key=lambda zone: zone[0])
    labels, points = map(np.concatenate, zip(*nodes, strict=True))
    corners, start = (
        Lists.join([z[3] for z in faces]),
        offsets(np.array([len(z[3]) for z in faces])),
    )
    boundaries: dict[str, Ints] = {}
    kinds = {names.get(z[1], str(z[1])): _KINDS[z[2]] for z in faces if z[2] in _KINDS}
    for (_, zone, condition, *_), begin, end in zip(faces, start, start[1:], strict=False):
        if condition != _INTERIOR:
            name = names.get(zone, str(zone))
            boundaries[name] = np.append(boundaries.get(name, start[:0]), np.arange(begin, end))
    sides = np.concatenate([zone[4] for zone in faces]).T - 1
    regions = {names.get(zone, str(zone)): members for zone, members in cells.items()}
    corners = Lists(corners.start, renumber(labels, corners.items))
    return replace(by_faces(points, corners, sides, boundaries, {}, regions), kinds=kinds)


def _sections(data: bytes) -> Iterator[tuple[int, bytes, bytes]]:
    """Each one's index, the header in brackets after that, and its body."""
    at = 0
    while found := _SECTION.search(data, at):
        index, header = int(found[1]), found[2] or b""
        binary = found[3] and 2000 < index < 4000
        if found[3] and (binary or index in (_NODES, _CELLS, _FACES)):
            end = data.find(b"End of Binary Section" if binary else b")", found.end())
            at = data.find(b")", end + 1) + 1 if end > 0 else 0
            end = data.rfind(b")", 0, end) if binary else end
        else:
            at = _closing(data, found.start())
            end = at - 1
        if at <= 0:
            raise damaged(f"its section {index} has no end")
        yield index, header, data[found.end() : end]


def _closing(data: bytes, opening: int) -> int:
    depth = 0
    for found in _BRACKET.finditer(data, opening):
        depth += (found[0] == b"(") - (found[0] == b")")
        if not depth:
            return found.end()
    return 0


def _faces(stream: Ints, count: int, size: int) -> tuple[Lists, Ints]:
    """Each face is its nodes and two cells. In a mixed zone, its size comes first."""
    if size in (2, 3, 4):
        rows = (
            Numbers(stream, "a zone of faces").take(count * (size + 2), "i8").reshape(-1, size + 2)
        )
        return Lists.from_rows(rows[:, :size], np.int64), rows[:, size:]
    first = counted(stream, count, gap=2)
    sizes = stream[first]
    return cut(stream, first + 1, sizes), stream[(first + sizes)[:, None] + (1, 2)]


def _hex(text: bytes) -> Ints:
    digits = np.full(256, -2, np.int8)
    digits[:33], digits[list(b"0123456789abcdefABCDEF")] = -1, [*range(16), *range(10, 16)]
    values, numbers = (
        digits[np.frombuffer(text + b" ", np.uint8)],
        np.empty(len(text) // 2 + 1, int),
    )
    if values.min() < -1:
        raise damaged("a zone of faces holds something that is not a hexadecimal number")
    return numbers[: _gather_digits(values, numbers)]


@kernel
def _gather_digits(digits: Ints, numbers: Ints) -> int:
    count = value = 0
    for i in range(len(digits) - 1):
        if digits[i] >= 0:
            value = 16 * value + digits[i]
            if digits[i + 1] < 0:
                numbers[count], value = value, 0
                count += 1
    return count
