"""The one mesh model: faces with an owner and a neighbour, built from a file's elements."""

from dataclasses import dataclass

import numpy as np

from parfv.arrays import INDEX, Floats, Ints, lengths
from parfv.errors import InputError, place
from parfv.kernels import kernel
from parfv.mesh.elements import Elements, Lists
from parfv.mesh.geometry import cell_geometry, face_geometry
from parfv.mesh.graph import Graph, number_distinct

UNNAMED = "unnamed"


@dataclass
class Mesh:
    """A whole mesh. Interior faces come first, and an area vector points out of its owner.

    A face may carry several names. A zone is the set of boundary faces with the same names.
    """

    elements: Elements
    volume: Floats
    centre: Floats
    owner: Ints
    neighbour: Ints  # of the interior faces
    area: Floats
    face_centre: Floats
    zone: Ints  # of the boundary faces
    zone_names: list[tuple[str, ...]]

    @property
    def dim(self) -> int:
        return self.centre.shape[1]

    @property
    def cells(self) -> int:
        return len(self.volume)

    @property
    def interior(self) -> int:
        return len(self.neighbour)

    @property
    def boundaries(self) -> dict[str, int]:
        """The number of faces that carry each name."""
        counts: dict[str, int] = {}
        for names, count in zip(self.zone_names, np.bincount(self.zone), strict=True):
            for name in names:
                counts[name] = counts.get(name, 0) + int(count)
        return counts

    def cell_zones(self) -> tuple[Ints, list[tuple[str, ...]]]:
        """Each cell's zone, and the region names that each zone carries."""
        return _zones(np.arange(self.cells), self.elements.regions)

    def graph(self) -> Graph:
        return Graph.from_edges(self.owner[: self.interior], self.neighbour, self.cells)


def connect(elements: Elements) -> Mesh:
    """Find the faces that cells share, name the others, and measure everything."""
    first_side, sides = elements.sides()
    volume, centre = cell_geometry(elements.points, first_side, sides)
    _refuse_flat_cells(elements, volume)
    if (volume < 0).any():
        elements.mirror(np.flatnonzero(volume < 0))
        first_side, sides = elements.sides()
    cell_of_side = np.repeat(np.arange(len(volume), dtype=INDEX), np.diff(first_side))

    number, first = match([sides, *elements.groups.values()])
    face_of_side, *named = np.split(
        number, np.cumsum([len(sides), *map(len, elements.groups.values())])[:-1]
    )
    uses = np.bincount(face_of_side, minlength=len(first))
    if uses.max() > 2:
        crowded = face_geometry(elements.points, sides.take(first[uses > 2][:1]))[1][0]
        raise InputError(
            f"the face at {place(crowded)} belongs to more than two cells. "
            "Remove the cells that overlap there, and mesh again."
        )
    last_cell = np.empty(len(first), INDEX)
    last_cell[face_of_side] = cell_of_side
    inner, outer = np.flatnonzero(uses == 2), np.flatnonzero(uses == 1)
    kept = first[np.concatenate([inner, outer])]
    area, face_centre = face_geometry(elements.points, sides.take(kept))
    if not (size := lengths(area)).all():
        raise InputError(
            f"the cell at {place(centre[cell_of_side[kept[size.argmin()]]])} has a face with no "
            "area. Merge its repeated corners into a simpler shape, or mesh again."
        )
    zone, zone_names = _zones(outer, dict(zip(elements.groups, named, strict=True)))
    owner, neighbour = cell_of_side[kept], last_cell[inner]
    if area.shape[1] == 1:
        area *= np.sign(face_centre - centre[owner])
    return Mesh(
        elements, abs(volume), centre, owner, neighbour, area, face_centre, zone, zone_names
    )


def match(parts: list[Lists]) -> tuple[Ints, Ints]:
    """Number lists of corners so that those with the same corners have the same number."""
    total = sum(map(len, parts))
    lowest, key = np.empty(total, INDEX), np.empty(total, np.int64)
    done = 0
    for part in parts:
        _fingerprint(part, lowest[done:], key[done:])
        done += len(part)
    return number_distinct(lowest, key)


@kernel
def _fingerprint(lists: Lists, lowest: Ints, key: Ints) -> None:
    """Each list's lowest item, and a 64-bit hash of its items that ignores their order."""
    for i in range(len(lists.start) - 1):
        least, total = lists.items[lists.start[i]], 0
        for j in range(lists.start[i], lists.start[i + 1]):
            least = min(least, lists.items[j])
            mixed = (lists.items[j] + 1) * 0x2545F4914F6CDD1D
            mixed = (mixed ^ (mixed >> 31)) * 0x5851F42D4C957F2D
            total += mixed ^ (mixed >> 29)
        lowest[i], key[i] = least, total


def _zones(items: Ints, groups: dict[str, Ints]) -> tuple[Ints, list[tuple[str, ...]]]:
    zone: Ints = np.zeros(len(items), INDEX)
    names: list[tuple[str, ...]] = [()]
    for name, members in groups.items():
        inside = np.isin(items, members)
        split, part = np.unique(zone[inside], return_inverse=True)
        zone[inside] = len(names) + part
        names += [(*names[old], name) for old in split]
    used = np.bincount(zone) > 0
    kept = [names[index] or (UNNAMED,) for index in np.flatnonzero(used)]
    return (used.cumsum() - 1).astype(INDEX)[zone], kept


def _refuse_flat_cells(elements: Elements, volume: Floats) -> None:
    first = elements.corners.start[:-1]
    a, b = (elements.points.take(elements.corners.items[first + k], axis=0) for k in (0, 1))
    flat = np.flatnonzero(~(abs(volume) > 1e-14 * lengths(b - a) ** a.shape[1]))
    if len(flat):
        raise InputError(
            f"cell {flat[0]}, at {place(a[flat[0]])}, has no volume ({len(flat)} such in all). "
            "Mend the geometry there, and mesh again."
        )
