"""A rank's part of a mesh, or of a coarser level of it: all that the operators need."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from parfv.arrays import INDEX, Floats, Ints, Mask, Value, lengths
from parfv.kernels import Record, kernel, norm
from parfv.mesh.graph import Graph
from parfv.parallel import world
from parfv.parallel.faces import skewness_shares
from parfv.parallel.halo import Halo

_TOLERATED = 2.0  # Σ |S| |m| / V, which is about 1 on good tetrahedra


@dataclass(frozen=True, eq=False)
class Grid(Record):
    """Cells and faces.

    A field has one slot for each owned cell, then each halo cell, then each boundary face. Faces
    between cells come first, and each is owned by an owned cell. The neighbour of a boundary face
    is its own slot, so P and N mean the same on every face.
    """

    cells: int  # owned
    first_boundary: int  # slot
    interior: int  # faces
    centre: Floats  # of every slot
    volume: Floats  # of owned and halo cells
    owner: Ints
    neighbour: Ints
    area: Floats  # S, pointing from P to N
    face_centre: Floats
    weight: Floats  # N's share in linear interpolation
    conductance: Floats  # |S|² / S·d, with d from P to N
    skewed: bool  # whether to correct for non-orthogonality and skewness
    zone: Ints  # of each boundary face
    halo: Halo
    plain: Floats  # of each slot, if `skewed`: 1 where the corrections are left out, and else 0
    wide: Mask | None = None  # the cells whose gradient also uses neighbours of neighbours
    outer_pairs: Ints | None = None  # neighbouring halo cells, which such gradients need
    agglomerated: bool = False  # whether it is a coarse level, whose cells may have any shape
    plane: "Grid | None" = None  # of a grid that is revolved: the same before it was
    radial: int = 0  # the coordinate that is then the radius
    curvature: int = 0  # and the power of it that areas grow with
    # Each interior face of a `skewed` grid has the two shares that limit its corrections.
    skewness_shares: Value = field(init=False)

    def __post_init__(self) -> None:
        given = self.centre, self.owner, self.neighbour, self.face_centre, self.weight, self.plain
        shares = skewness_shares(self.interior if self.skewed else 0, *given)
        object.__setattr__(self, "skewness_shares", shares)

    @property
    def flat(self) -> "Grid":
        """The grid as it is drawn, on which gradients and distances are taken."""
        return self.plane or self

    @property
    def dim(self) -> int:
        return self.centre.shape[1]

    @property
    def slots(self) -> int:
        return len(self.centre)

    @property
    def faces(self) -> int:
        return len(self.owner)

    @property
    def layers(self) -> int:
        """The depth of halo that gradients read."""
        return 1 if self.wide is None else 2

    @cached_property
    def total_cells(self) -> int:
        return round(world.total(self.cells))

    @cached_property
    def total_volume(self) -> float:
        return world.total(self.volume[: self.cells].sum())

    @cached_property
    def boundary_size(self) -> Floats:
        """|S| of each boundary face."""
        return lengths(self.area[self.interior :])

    @cached_property
    def total_boundary_size(self) -> float:
        return world.total(self.boundary_size.sum())

    @cached_property
    def section(self) -> Floats:
        """A measure of each owned cell's narrow side: half a cube's, and a thin cell's own."""
        flat, dim, size = self.flat, self.dim, lengths(self.flat.area)
        surface = sum(np.bincount(c, size, self.slots) for c in (flat.owner, flat.neighbour))
        surface = np.asarray(surface)[: self.cells]
        return dim * self.volume[: self.cells] / surface * (surface / 6) ** (max(dim - 2, 0) / 2)

    @cached_property
    def slivers(self) -> tuple[Ints, Floats]:
        """The owned cells in which Gauss's theorem magnifies errors, and how far to trust it there.

        An error in interpolating along a skewness m reaches the gradient times Σ |S| |m| / V.
        """
        if not self.skewed:
            return np.empty(0, INDEX), np.empty(0)
        flat, error = self.flat, np.zeros(self.first_boundary)
        _skewness_error(flat, error)
        error *= 1 - self.plain[: self.first_boundary]
        trust = _TOLERATED * flat.volume[: self.cells] / (error[: self.cells] + 1e-200)
        return np.flatnonzero(trust < 1), trust[trust < 1] ** 3

    def axes_of_homes(self) -> Floats:
        """For each slot, the rows are the axes at its `home`, turned to where it lies."""
        axes = [np.tile(axis, (self.slots, 1)) for axis in np.eye(self.dim)]
        for own in axes:
            self.halo.rotate(own)
        return np.stack(axes, axis=1)

    @cached_property
    def numbers(self) -> Ints:
        """Each owned and halo cell's row in a distributed matrix."""
        numbers = world.before(self.cells) + np.arange(self.first_boundary)
        self.halo.exchange(numbers, layers=self.layers)
        return numbers

    @cached_property
    def home(self) -> Floats:
        """The centre of every slot, where a periodic copy stands at its original."""
        if not world.anywhere(any(link.shift for link in self.halo.links)):
            return self.centre
        home = self.centre.copy()
        self.halo.exchange(home, layers=self.layers, scalars=True)
        return home

    @cached_property
    def stencil(self) -> Graph:
        """The slots that each owned cell's least-squares gradient is fitted to."""
        if self.wide is None or self.outer_pairs is None:
            graph = Graph.from_edges(self.owner, self.neighbour, self.cells)
            return Graph(graph.start, graph.other, np.empty(0, INDEX))
        first, second = np.hstack([[self.owner, self.neighbour], self.outer_pairs])
        near = Graph.from_edges(first, second, self.first_boundary)
        degree = np.diff(near.start)
        room = near.start[self.cells] + int(degree @ degree)
        wide = Graph(np.zeros(self.cells + 1, np.int64), np.empty(room, INDEX), np.empty(0, INDEX))
        _widen(near, self.wide, np.full(self.slots, -1, INDEX), wide)
        return Graph(wide.start, wide.other[: wide.start[-1]].copy(), wide.edge)


@kernel
def _skewness_error(grid: Grid, error: Floats) -> None:
    for f in range(grid.interior):
        P, N = grid.owner[f], grid.neighbour[f]
        m = (
            grid.face_centre[f]
            - grid.centre[P]
            - grid.weight[f] * (grid.centre[N] - grid.centre[P])
        )
        error[P] += norm(grid.area[f]) * norm(m)
        error[N] += norm(grid.area[f]) * norm(m)


@kernel
def _widen(near: Graph, wanted: Mask, seen_by: Ints, wide: Graph) -> None:
    count, cells = 0, len(near.start) - 1
    for P in range(len(wide.start) - 1):
        seen_by[P] = P
        for j in range(near.start[P], near.start[P + 1]):
            N = near.other[j]
            beyond = near.start[N + 1] - near.start[N] if wanted[P] and cells > N else 0
            for k in range(-1, beyond):
                slot = N if k < 0 else near.other[near.start[N] + k]
                if seen_by[slot] != P and (k < 0 or slot < cells):
                    seen_by[slot], wide.other[count] = P, slot
                    count += 1
        wide.start[P + 1] = count
