"""A mesh as files describe it: points, cells as lists of corners, and named groups of faces."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from parfv.arrays import INDEX, Floats, Ints, offsets
from parfv.kernels import Record, kernel


class Shape(NamedTuple):
    """A kind of cell, with its corners in Gmsh's order."""

    name: str
    dim: int
    faces: tuple[tuple[int, ...], ...]  # each turns anticlockwise, seen from outside
    mirror: tuple[int, ...]  # the order of corners that turns the cell inside out


# The codes are VTK's.
POINT, LINE, TRIANGLE, QUADRILATERAL = 1, 3, 5, 9
TETRAHEDRON, HEXAHEDRON, PRISM, PYRAMID = 10, 12, 13, 14

SHAPES = {
    POINT: Shape("point", 0, (), (0,)),
    LINE: Shape("line", 1, ((0,), (1,)), (1, 0)),
    TRIANGLE: Shape("triangle", 2, ((0, 1), (1, 2), (2, 0)), (0, 2, 1)),
    QUADRILATERAL: Shape("quadrilateral", 2, ((0, 1), (1, 2), (2, 3), (3, 0)), (0, 3, 2, 1)),
    TETRAHEDRON: Shape(
        "tetrahedron", 3, ((0, 2, 1), (0, 1, 3), (1, 2, 3), (0, 3, 2)), (0, 2, 1, 3)
    ),
    HEXAHEDRON: Shape(
        "hexahedron",
        3,
        ((0, 4, 7, 3), (1, 2, 6, 5), (0, 1, 5, 4), (3, 7, 6, 2), (0, 3, 2, 1), (4, 5, 6, 7)),
        (0, 3, 2, 1, 4, 7, 6, 5),
    ),
    PRISM: Shape(
        "prism",
        3,
        ((0, 2, 1), (3, 4, 5), (0, 1, 4, 3), (1, 2, 5, 4), (0, 3, 5, 2)),
        (0, 2, 1, 3, 5, 4),
    ),
    PYRAMID: Shape(
        "pyramid", 3, ((0, 3, 2, 1), (0, 1, 4), (1, 2, 4), (2, 3, 4), (3, 0, 4)), (0, 3, 2, 1, 4)
    ),
}
_CODES = range(max(SHAPES) + 1)
CORNERS = np.array([len(SHAPES[code].mirror) if code in SHAPES else 0 for code in _CODES])
DIMENSIONS = np.array([SHAPES[code].dim if code in SHAPES else 0 for code in _CODES])


@dataclass(frozen=True, eq=False)
class Lists(Record):
    """Lists of integers, end to end: list i is `items[start[i]:start[i + 1]]`."""

    start: Ints
    items: Ints

    @classmethod
    def from_rows(cls, rows: Ints) -> "Lists":
        return cls(np.arange(len(rows) + 1) * rows.shape[1], rows.astype(INDEX).ravel())

    @classmethod
    def cut_from(cls, source: Ints, first: Ints, sizes: Ints) -> "Lists":
        """The lists of the given sizes that begin at the places `first` in `source`."""
        start = offsets(sizes)
        lists = cls(start, np.empty(start[-1], source.dtype))
        _copy(source, first.astype(np.int64, copy=False), lists)
        return lists

    @classmethod
    def join(cls, parts: Sequence["Lists"]) -> "Lists":
        sizes = np.concatenate([part.sizes for part in parts])
        return cls(offsets(sizes), np.concatenate([part.items for part in parts]))

    def __len__(self) -> int:
        return len(self.start) - 1

    @property
    def sizes(self) -> Ints:
        return np.diff(self.start)

    def take(self, chosen: Ints) -> "Lists":
        return Lists.cut_from(self.items, self.start[:-1][chosen], self.sizes[chosen])


@kernel
def _copy(source: Ints, first: Ints, lists: Lists) -> None:
    for i in range(len(first)):
        for j in range(lists.start[i + 1] - lists.start[i]):
            lists.items[lists.start[i] + j] = source[first[i] + j]


@dataclass
class Elements:
    """What a reader or a generator returns. Cells keep the order of the file."""

    points: Floats  # one column for each dimension of the cells
    shapes: Ints
    corners: Lists
    groups: dict[str, Lists]  # the corners of the faces that carry each name
    regions: dict[str, Ints] = field(default_factory=dict)  # the cells that carry each name

    def mirror(self, cells: Ints) -> None:
        """Turn the given cells inside out."""
        for code in np.unique(self.shapes[cells]):
            first = self.corners.start[cells[self.shapes[cells] == code], None]
            order = np.array(SHAPES[code].mirror)
            self.corners.items[first + np.arange(len(order))] = self.corners.items[first + order]

    def sides(self) -> tuple[Ints, Lists]:
        """Every face of every cell, cell by cell: where each cell's begin, and their corners."""
        faces = [SHAPES[code].faces if code in SHAPES else () for code in _CODES]
        first_face = offsets(np.array([len(of_shape) for of_shape in faces]))
        flat = [face for of_shape in faces for face in of_shape]
        template = Lists(offsets(np.array([len(face) for face in flat])), np.concatenate(flat))
        start = offsets(np.diff(first_face)[self.shapes])
        size = np.diff(template.start[first_face])[self.shapes].sum()
        sides = Lists(np.zeros(start[-1] + 1, np.int64), np.empty(size, INDEX))
        _list_sides(self.shapes, self.corners, first_face, template, sides)
        return start, sides


@kernel
def _list_sides(
    shapes: Ints, corners: Lists, first_face: Ints, template: Lists, sides: Lists
) -> None:
    side = size = 0
    for cell in range(len(shapes)):
        for face in range(first_face[shapes[cell]], first_face[shapes[cell] + 1]):
            for j in range(template.start[face], template.start[face + 1]):
                sides.items[size] = corners.items[corners.start[cell] + template.items[j]]
                size += 1
            side += 1
            sides.start[side] = size
