"""Structured blocks, as CGNS and PLOT3D have them. Indices count from 0."""

import numpy as np

from parfv.arrays import Floats, Ints
from parfv.mesh.box import Box
from parfv.mesh.elements import Elements
from parfv.mesh.formats.assemble import Listing, name_by_nodes
from parfv.mesh.formats.numbers import damaged
from parfv.mesh.lists import Lists


class Block:
    def __init__(self, coordinates: Floats) -> None:
        """They run with i fastest, as a box's do."""
        self.counts = np.array(coordinates.shape[-2::-1])  # of nodes
        box = Box([1.0] * len(self.counts), (self.counts - 1).tolist()).elements()
        listing = Listing(coordinates.reshape(len(box.points), -1))
        listing.add(box.shapes, box.corners)
        self.elements: Elements = listing.elements()
        self.sides = box.groups

    def nodes(self, indices: Ints) -> Ints:
        """From a row of i, j and k for each."""
        if not ((indices >= 0) & (indices < self.counts)).all():
            raise damaged("a boundary or a join reaches beyond its block")
        return indices @ np.cumprod([1, *self.counts[:-1]])

    def name_nodes(self, name: str, indices: Ints) -> None:
        """Name the outer faces whose corners are all among them."""
        earlier, self.elements.groups = self.elements.groups, {}
        name_by_nodes(self.elements, {name: self.nodes(indices)})
        found, self.elements.groups = self.elements.groups, earlier
        for faces in found.values():
            self.name(name, faces)

    def name_faces(self, name: str, indices: Ints, normal: int) -> None:
        """Each face goes by its lowest corner."""
        steps = np.delete(np.eye(len(self.counts), dtype=int), normal, 0)
        loop = [(0,), (1,)] if len(steps) == 1 else [(0, 0), (1, 0), (1, 1), (0, 1)]
        corners = [self.nodes(indices + np.array(corner) @ steps) for corner in loop]
        self.name(name, Lists.from_rows(np.stack(corners, axis=1)))

    def name(self, name: str, faces: Lists) -> None:
        groups = self.elements.groups
        groups[name] = Lists.join([groups[name], faces]) if name in groups else faces

    def between(self, first: Ints, last: Ints) -> Ints:
        """All the indices from one corner to another, each of which may run either way."""
        self.nodes(np.stack([first, last]))
        steps = np.indices(tuple(abs(last - first) + 1)).reshape(len(first), -1).T
        return first + steps * np.sign(last - first)
