"""From the mixed elements that a file lists to the cells and named faces of one mesh."""

from dataclasses import replace

import numpy as np

from parfv.arrays import INDEX, Floats, Ints, offsets
from parfv.errors import InputError, place
from parfv.mesh.elements import CORNERS, DIMENSIONS, POLYGON, POLYHEDRON, Elements, Polyhedra
from parfv.mesh.formats.numbers import damaged
from parfv.mesh.geometry import cell_geometry
from parfv.mesh.graph import number_distinct
from parfv.mesh.lists import Lists, match, spans
from parfv.mesh.mending import outer_sides, reshaped
from parfv.mesh.polyhedra import from_faces


class Listing:
    """Gathers a file's elements block by block. Nodes are counted from 0."""

    def __init__(self, points: Floats) -> None:
        self.points, self.count = checked_points(points), 0
        self._shapes: list[Ints] = [np.empty(0, np.uint8)]
        self._corners: list[Lists] = []
        self._solids: list[tuple[Ints, Ints, Lists]] = []
        self._members: dict[str, list[Ints]] = {}

    def add(self, shapes: Ints | int, corners: Lists) -> Ints:
        """Returns the numbers of the new elements."""
        shapes = np.broadcast_to(shapes, len(corners))
        least = np.where(shapes == POLYGON, 3, CORNERS[shapes])
        if ((corners.sizes < least) | (corners.sizes > least) & (CORNERS[shapes] > 0)).any():
            raise damaged("an element has the wrong number of nodes")
        self._shapes.append(shapes.astype(np.uint8))
        self._corners.append(checked_nodes(corners, len(self.points)))
        self.count += len(corners)
        return np.arange(self.count - len(corners), self.count)

    def add_rows(self, shape: int, rows: Ints) -> Ints:
        """Each row begins with the corners."""
        return self.add(shape, Lists.from_rows(rows[:, : CORNERS[shape]], np.int64))

    def add_polyhedra(self, counts: Ints, faces: Lists) -> Ints:
        numbers = self.add(POLYHEDRON, Lists.from_rows(np.empty((len(counts), 0))))
        self.give_faces(numbers, counts, faces)
        return numbers

    def give_faces(self, polyhedra: Ints, counts: Ints, faces: Lists) -> None:
        if counts.min(initial=0) < 0 or counts.sum() != len(faces) or len(counts) != len(polyhedra):
            raise damaged("the polyhedra do not have the faces that they announce")
        self._solids.append((polyhedra, counts, checked_nodes(faces, len(self.points))))

    def name(self, name: str, members: Ints) -> None:
        if members.min(initial=0) < 0 or members.max(initial=-1) >= self.count:
            raise damaged(f"the group '{name}' lists an element that is not defined")
        self._members.setdefault(name, []).append(members)

    def elements(self) -> Elements:
        """Those of the highest dimension are the cells, and the next lower ones name faces."""
        shapes, corners = np.concatenate(self._shapes), Lists.join(self._corners)
        groups = {name: np.concatenate(parts) for name, parts in self._members.items()}
        dimension = DIMENSIONS[shapes]
        if (dim := dimension.max(initial=0)) < 2:
            raise InputError(
                "the file has no 2D or 3D cells. Mesh the surfaces or volumes; in Gmsh, once there "
                "are physical groups, the domain itself needs one too."
            )
        cells, number = np.flatnonzero(dimension == dim), np.full(len(shapes), -1)
        number[cells] = np.arange(len(cells))
        regions = {name: members[dimension[members] == dim] for name, members in groups.items()}
        regions = {name: members for name, members in regions.items() if len(members)}
        if len(regions) > 1 and not self._solids:  # a cell may be listed once for each region
            same, first = match([corners.take(cells)])
            if all(np.bincount(same[number[m]]).max() == 1 for m in regions.values()):
                number[cells], cells = same, cells[first]
        faces = {name: members[dimension[members] == dim - 1] for name, members in groups.items()}
        elements = Elements(
            self.points,
            shapes[cells],
            corners.take(cells),
            {name: corners.take(members) for name, members in faces.items() if len(members)},
            {name: number[members] for name, members in regions.items()},
        )
        if dim == 2:
            return in_plane(elements)
        if self.points.shape[1] < 3:
            raise damaged("it has 3D cells, but only two coordinates")
        if (elements.shapes != POLYHEDRON).all():
            return elements
        counts = np.zeros(len(cells), np.int64)
        for polyhedra, own, _ in self._solids:
            counts[number[polyhedra]] = own
        elements.polyhedra = Polyhedra(offsets(counts), Lists.join([s[2] for s in self._solids]))
        return reshaped(elements, *elements.sides())


def checked_points(points: Floats) -> Floats:
    points = np.ascontiguousarray(points, float)
    if points.shape[1] not in (2, 3) or not (abs(points) < 1e100).all():
        raise damaged("a node has a coordinate that is missing, or is not a finite number")
    return points


def checked_nodes(lists: Lists, count: int) -> Lists:
    if lists.items.min(initial=0) < 0 or lists.items.max(initial=-1) >= count:
        raise damaged("an element uses a node that is not defined")
    return Lists(lists.start, lists.items.astype(INDEX, copy=False))


def in_plane(elements: Elements) -> Elements:
    """A 2D mesh keeps the two coordinates that vary over it."""
    if elements.dim == 2:
        return elements
    used = elements.points[elements.used_nodes()]
    extent = np.ptp(used, axis=0)
    flat = np.flatnonzero(extent <= 1e-9 * extent.max() + 1e-6 * np.sort(extent)[1])
    if not len(flat):
        raise InputError(
            f"the cells form a surface, from {place(used.min(axis=0))} to {place(used.max(axis=0))}"
            ", that lies in no coordinate plane. For a 3D flow, mesh the volume (in Gmsh, it needs "
            "a Physical Volume too); for a 2D flow, put it at z = 0."
        )
    points = np.ascontiguousarray(np.delete(elements.points, flat[-1], axis=1))
    return replace(elements, points=points, flat_axis=int(flat[-1]))


def name_by_nodes(elements: Elements, nodes: dict[str, Ints]) -> None:
    """Name the boundary faces whose corners are all among the given nodes."""
    outer = outer_sides(elements) if nodes else Lists.join([])
    for name, members in nodes.items():
        if (faces := outer.within(np.isin(np.arange(len(elements.points)), members))).any():
            elements.groups[name] = outer.take(faces)


def by_faces(
    points: Floats,
    faces: Lists,
    cells: Ints,
    boundaries: dict[str, Ints],
    others: dict[str, Ints],
    regions: dict[str, Ints],
) -> Elements:
    """`cells` has two rows: the cell on either side of each face, or −1. Groups hold faces.

    A boundary between two cells is a thin wall, unless they are of different regions.
    """
    points, faces = checked_points(points), checked_nodes(faces, len(points))
    if cells.shape != (2, len(faces)) or not -1 <= cells.min() <= cells.max() < len(faces):
        raise damaged("its faces do not all have their cells")
    if (count := cells.max() + 1) < 1 or (points.shape[1] == 2) > (faces.sizes == 2).all():
        raise damaged("its faces do not suit its dimension")
    elements = from_faces(points, faces, cells[0], cells[1])
    elements.regions = {name: np.arange(count)[members] for name, members in regions.items()}
    elements.groups = {name: faces.take(members) for name, members in others.items()}
    if (faces.sizes == 2).all():
        elements = in_plane(elements)
    region = np.zeros(count, int)
    for index, members in enumerate(elements.regions.values()):
        region[members] = index

    listed = [np.append(members, members + len(faces)) for members in boundaries.values()]
    listed = [sides[cells.ravel()[sides] >= 0] for sides in listed]
    side = np.concatenate([np.empty(0, int), *listed])
    outer, cell = faces.take(side % len(faces)), cells.ravel()[side]
    outer = _seen_from(elements, cell, outer)
    same, first = match([outer])
    coupled = np.bincount(same, region[cell] != region[cell[first[same]]])[same] > 0
    places = np.split(np.arange(len(side)), np.cumsum(list(map(len, listed)), dtype=int))
    for name, members in zip(boundaries, places, strict=False):
        if len(members):
            elements.groups[name] = outer.take(members)
            elements.one_sided += (name,) * (not coupled[members].any())
    return elements


def _seen_from(elements: Elements, cell: Ints, faces: Lists) -> Lists:
    """Each face as its cell has it, turned outwards."""
    cells, place = np.unique(cell, return_inverse=True)
    beside = replace(elements, groups={}, regions={}).take(cells)
    (first, sides), nodes = beside[0].sides(), beside[1]
    inverted = cell_geometry(beside[0].points, first, sides)[0] < 0
    sides.reverse(spans(first, np.flatnonzero(inverted)))
    sides = sides.through(nodes.astype(INDEX))
    holder = np.append(np.repeat(np.arange(len(cells)), np.diff(first)), place)
    number, earliest = number_distinct(match([sides, faces])[0], holder)
    return Lists.join([sides, faces]).take(earliest[number[len(sides) :]])
