"""Where each face's coefficients stand in a distributed matrix."""

from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np

from parfv.arrays import INDEX, Floats, Ints, Value
from parfv.kernels import Record, add_at, ascending, kernel
from parfv.linear.petsc import PETSc, refuse_overflow
from parfv.linear.row_graph import EdgePlaces
from parfv.mesh.graph import Graph
from parfv.parallel.grid import Grid


@dataclass(frozen=True, eq=False)
class Sparsity(Record):
    """This rank's rows, laid out as PETSc keeps them.

    One array holds the values: the block of owned columns, then the block of other ranks'
    columns, each in compressed rows, then a spare entry that stands for other ranks' rows. Last
    come the faces that join a cell to its own periodic copy, which `fold` adds to the diagonal.
    """

    start: Ints
    column: Ints
    diagonal: Ints  # the place of each row's a_PP
    upper: Ints  # the place of each interior face's a_PN
    lower: Ints  # and of its a_NP
    mirror: Ints  # at the place of each a_NP, that of its a_PN
    remote_start: Ints
    remote_row: Ints
    remote_slot: Ints  # the halo cell of each entry in the second block
    repeats: bool  # whether two faces join the same cells
    loops: Ints  # the cell of each face that leads to its own copy

    @property
    def spare(self) -> int:
        return len(self.column) + len(self.remote_slot)

    @property
    def size(self) -> int:
        return self.spare + 1 + len(self.loops)

    def fold(self, values: Floats) -> None:
        if len(self.loops):
            np.add.at(values, self.diagonal[self.loops], values[self.spare + 1 :])

    @classmethod
    def of(cls, grid: Grid) -> "Sparsity":
        """All the matrices of a grid share it."""
        if grid not in _of_grids:
            _of_grids[grid] = cls._found(grid)
        return _of_grids[grid]

    @classmethod
    def _found(cls, grid: Grid) -> "Sparsity":
        refuse_overflow(grid.total_cells)
        inner = slice(grid.interior)
        owner, neighbour = grid.owner[inner], grid.neighbour[inner]
        if grid.home is not grid.centre:  # all copies of a cell share its column
            _, first, same = np.unique(grid.numbers, return_index=True, return_inverse=True)
            neighbour = first[same].astype(INDEX)[neighbour]
        graph = Graph.from_edges(owner, neighbour, grid.cells)
        upper, lower = np.full((2, grid.interior), -1, INDEX)
        diagonal = np.empty(grid.cells, INDEX)
        blocks: list[Ints] = []
        filled = 0
        for own in (True, False):
            start = np.zeros(grid.cells + 1, PETSc.IntType)
            slots = np.empty(len(graph.other) + grid.cells, PETSc.IntType)
            _fill(
                graph, grid.owner, grid.numbers, own, filled, start, slots, diagonal, upper, lower
            )
            blocks += [start, slots[: start[-1]].copy()]
            filled += int(start[-1])
        lower[lower < 0] = filled
        start, column, remote_start, remote_slot = blocks
        rows = np.repeat(np.arange(grid.cells, dtype=INDEX), np.diff(remote_start))
        mirror = np.zeros(filled + 1, INDEX)
        mirror[lower] = upper
        # A periodic face has a twin, which fills the other row.
        twins = np.flatnonzero((neighbour < grid.cells) & (grid.neighbour[inner] >= grid.cells))
        loops = twins[neighbour[twins] == owner[twins]]
        lower[twins], upper[loops] = filled, filled + 1 + np.arange(len(loops))
        repeats = filled < len(graph.other) + grid.cells - len(twins)
        places = diagonal, upper, lower, mirror
        return cls(start, column, *places, remote_start, rows, remote_slot, repeats, owner[loops])


_of_grids: WeakKeyDictionary[Grid, Sparsity] = WeakKeyDictionary()


def couple(places: Sparsity | EdgePlaces, values: Value, f: int, a_PN: float, a_NP: float) -> None:
    """In a kernel, enter the coefficients of an interior face as −a_PN and −a_NP."""
    if places.repeats:
        add_at(values, ascending(places.upper[f]), -a_PN)
        add_at(values, places.lower[f], -a_NP)
    else:
        values[ascending(places.upper[f])], values[places.lower[f]] = -a_PN, -a_NP


@kernel
def _fill(
    graph: Graph,
    owner: Ints,
    numbers: Ints,
    own: bool,
    shift: int,
    start: Ints,
    slots: Ints,
    diagonal: Ints,
    upper: Ints,
    lower: Ints,
) -> None:
    """One block's rows, sorted by column. Two faces between the same cells share an entry."""
    rows, end = len(diagonal), 0
    for P in range(rows):
        if own:
            slots[end] = P
            end += 1
        for j in range(graph.start[P], graph.start[P + 1]):
            N, k = graph.other[j], end
            if (rows > N) == own:
                while k > start[P] and numbers[slots[k - 1]] > numbers[N]:
                    k -= 1
                if k == start[P] or slots[k - 1] != N:
                    for later in range(end, k, -1):
                        slots[later] = slots[later - 1]
                    slots[k] = N
                    end += 1
        start[P + 1] = end
        for k in range(start[P], end):
            if slots[k] == P:
                diagonal[P] = k
            for j in range(graph.start[P], graph.start[P + 1]):
                if graph.other[j] == slots[k]:
                    places = upper if owner[graph.edge[j]] == P else lower
                    places[graph.edge[j]] = shift + k
