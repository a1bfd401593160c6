"""A distributed mesh: its grid, its names, and the way back to the order of its file."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from parfv import text
from parfv.arrays import Floats, Ints, Mask
from parfv.mesh.elements import Elements
from parfv.mesh.lists import Lists
from parfv.mesh.model import Names
from parfv.parallel import world
from parfv.parallel.grid import Grid
from parfv.parallel.shuffle import Shuffle


@dataclass(eq=False)
class Domain:
    grid: Grid
    cell_ids: Ints  # the place of each owned cell in the mesh file
    zone_names: list[Names]
    cell_zone: Ints  # of owned and halo cells
    cell_zone_names: list[Names]
    sides: Lists  # the faces of each owned cell, as ~face where it is the neighbour
    periodic_zone: tuple[Ints, Ints]  # the interior faces that are periodic, and their zones
    periods: Floats  # the translations between periodic boundaries
    widths: list[Floats] | None  # of a box's cells, along each axis
    elements: Callable[[], tuple[Elements, Ints]]  # the owned cells, and the keys of their nodes
    inner_names: list[str]  # of the groups that have only interior faces
    flat_axis: int  # and the next: as in `Elements`
    empty: tuple[str, ...]

    @cached_property
    def in_order(self) -> Shuffle:
        """From the owned cells to an equal share of the file's."""
        return Shuffle.in_order(self.cell_ids)

    @property
    def boundary_names(self) -> list[str]:
        return list(dict.fromkeys(name for names in self.zone_names for name in names))

    @property
    def region_names(self) -> list[str]:
        return list(dict.fromkeys(name for names in self.cell_zone_names for name in names))

    def faces_named(self, *wanted: str) -> Ints:
        """The boundary faces, counted from the first, that carry any of the names or wildcards."""
        return np.flatnonzero(_chosen(wanted, self.zone_names)[self.grid.zone])

    def cells_named(self, wanted: str) -> Mask:
        """Which owned and halo cells are in a region."""
        return _chosen((wanted,), self.cell_zone_names)[self.cell_zone]

    def periodic_faces_named(self, *wanted: str) -> Ints:
        faces, zone = self.periodic_zone
        return faces[_chosen(wanted, self.zone_names)[zone]]

    def gather(self, values: Any) -> Any:
        """The values of all cells, in the order of the mesh file, on rank 0."""
        return world.gather_by(self.cell_ids, values[: self.grid.cells])


def _chosen(wanted: Names, zones: list[Names]) -> Mask:
    known = {name for names in zones for name in names}
    chosen = {name for key in wanted for name in text.matching(key, known)}
    return np.array([not chosen.isdisjoint(names) for names in zones])
