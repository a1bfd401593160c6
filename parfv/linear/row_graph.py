"""Where the entries of a distributed matrix stand, if its rows are stored by their two halves."""

from dataclasses import dataclass
from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np

from parfv.arrays import INDEX, Floats, Ints
from parfv.kernels import Record, kernel
from parfv.linear.petsc import PETSc, refuse_overflow
from parfv.mesh.lists import spans
from parfv.parallel import world
from parfv.parallel.grid import Grid


@dataclass(frozen=True, eq=False)
class EdgePlaces(Record):
    """The entries of each edge from P to N. An entry that does not exist has the spare's place."""

    upper: Ints  # This is the place of a_PN,
    lower: Ints  # and this of a_NP.
    repeats: bool = False  # Every edge has entries of its own.


@dataclass(frozen=True, eq=False)
class RowGraph(Record):
    """The entries off the diagonal: first U, then L, then those in other ranks' columns.

    So a backward sweep reads only U. A spare entry follows them, which belongs to no row.
    """

    count: int  # This rank has so many rows.
    upper: Ints  # Row i's part of U runs from upper[i] to upper[i + 1].
    lower: Ints  # Its part of L is given likewise.
    column: Ints  # For a remote entry, this counts the ghosts.
    mirror: Ints  # For each entry of L, this is the place of its transpose in U.
    remote_row: Ints  # These are the remote entries' rows, in order, and then −1.
    ghosts: Ints | None  # These are other ranks' rows, or None if this rank has the whole matrix.

    @classmethod
    def of(
        cls, count: int, first: Ints, second: Ints, ghosts: Ints | None
    ) -> tuple["RowGraph", EdgePlaces]:
        """Edges lead from the rows `first` to the columns `second`, in which ghosts come last."""
        upper, lower, remote = np.zeros((3, count + 1), INDEX)
        _count_entries(first, second, upper, lower, remote)
        for before, start in ((upper, upper), (upper, lower), (lower, remote)):
            start[0] = before[-1] if before is not start else 0
            np.cumsum(start, out=start)
        sizes = remote[-1], upper[-1], remote[-1] - remote[0] + 1
        column, mirror, remote_row = (np.full(size, -1, INDEX) for size in sizes)
        graph = cls(count, upper, lower, column, mirror, remote_row, ghosts)
        places = EdgePlaces(*np.full((2, len(first)), len(column), INDEX))
        _place_entries(first, second, upper.copy(), lower.copy(), remote, graph, places)
        return graph, places

    @property
    def size(self) -> int:
        """The number of entries, with the spare."""
        return len(self.column) + 1

    @property
    def first_remote(self) -> int:
        return int(self.lower[-1])

    def rows_of(self, start: Ints) -> Ints:
        """The row of each entry of U or of L, given `upper` or `lower`."""
        return np.repeat(np.arange(self.count, dtype=INDEX), np.diff(start))

    @cached_property
    def own_row(self) -> Ints:
        """The row of each entry of U and of L."""
        return np.append(self.rows_of(self.upper), self.rows_of(self.lower))

    def ghosts_of(self, x: Floats) -> Floats:
        """The ghosts' rows of an array that has this rank's. They last until the next call."""
        width = x[0].size
        if width not in self._fetchers:
            self._fetchers[width] = _Ghosts(self, width)
        return self._fetchers[width](x)

    @cached_property
    def _fetchers(self) -> dict[int, "_Ghosts"]:
        return {}

    def entries_of(self, rows: Ints) -> tuple[Ints, Ints]:
        """The places of some rows' entries, and for each the position of its row in `rows`."""
        remote = np.searchsorted(self.remote_row[:-1], np.arange(self.count + 1))
        starts, positions = (
            (self.upper, self.lower, self.first_remote + remote),
            np.arange(len(rows)),
        )
        places = [spans(start, rows) for start in starts]
        owners = [positions.repeat(start[rows + 1] - start[rows]) for start in starts]
        return np.concatenate(places), np.concatenate(owners)

    @cached_property
    def first_row(self) -> int:
        return 0 if self.ghosts is None else int(world.before(self.count))

    def global_entries(self) -> tuple[Ints, Ints]:
        """The row and the column of every entry, counted over all ranks."""
        rows = [self.rows_of(self.upper), self.rows_of(self.lower), self.remote_row[:-1]]
        columns = self.column + np.int64(self.first_row)
        if self.ghosts is not None:
            columns[self.first_remote :] = self.ghosts[self.column[self.first_remote :]]
        return np.concatenate(rows) + np.int64(self.first_row), columns


class _Ghosts:
    """It fetches the ghosts' rows of a vector that has `width` numbers in each."""

    def __init__(self, graph: RowGraph, width: int) -> None:
        self._values = np.zeros((0 if graph.ghosts is None else len(graph.ghosts), width))
        self._scatter = None
        if graph.ghosts is not None:
            size, alone = width * graph.count, PETSc.COMM_SELF
            self._own = PETSc.Vec().createWithArray(np.empty(size), (size, None), width, world.comm)
            self._copy = PETSc.Vec().createWithArray(self._values, bsize=width, comm=alone)
            wanted = PETSc.IS().createBlock(width, graph.ghosts.astype(PETSc.IntType), alone)
            self._scatter = PETSc.Scatter().create(self._own, wanted, self._copy, None)

    def __call__(self, x: Floats) -> Floats:
        if self._scatter:
            self._own.placeArray(x)
            self._scatter.scatter(self._own, self._copy)
            self._own.resetArray()
        return self._values


_of_grids: WeakKeyDictionary[Grid, tuple[RowGraph, EdgePlaces]] = WeakKeyDictionary()


def face_graph(grid: Grid) -> tuple[RowGraph, EdgePlaces]:
    """The graph whose edges are a grid's interior faces. All its matrices share it."""
    if grid not in _of_grids:
        refuse_overflow(grid.total_cells)
        # A halo slot holds a ghost, or a periodic copy of an owned cell.
        numbers, first_row = grid.numbers[grid.cells :], int(grid.numbers[0])
        owner, neighbour = grid.owner[: grid.interior], grid.neighbour[: grid.interior].copy()
        outward = np.flatnonzero(neighbour >= grid.cells)
        beyond = numbers[neighbour[outward] - grid.cells]
        is_ghost = (beyond < first_row) | (beyond >= first_row + grid.cells)
        ghosts, ghost = np.unique(beyond[is_ghost], return_inverse=True)
        neighbour[outward[is_ghost]] = grid.cells + ghost
        neighbour[outward[~is_ghost]] = beyond[~is_ghost] - first_row
        graph, places = RowGraph.of(
            grid.cells, owner, neighbour, ghosts if world.size > 1 else None
        )
        places.lower[outward] = graph.size - 1  # A periodic face's twin fills the other row.
        _of_grids[grid] = graph, places
    return _of_grids[grid]


@kernel
def _count_entries(first: Ints, second: Ints, upper: Ints, lower: Ints, remote: Ints) -> None:
    for edge in range(len(first)):
        i, j = first[edge], second[edge]
        if j >= len(upper) - 1:
            remote[i + 1] += 1
        elif i != j:
            upper[min(i, j) + 1] += 1
            lower[max(i, j) + 1] += 1


@kernel
def _place_entries(
    first: Ints,
    second: Ints,
    next_upper: Ints,
    next_lower: Ints,
    next_remote: Ints,
    graph: RowGraph,
    places: EdgePlaces,
) -> None:
    for edge in range(len(first)):
        i, j = first[edge], second[edge]
        if j >= graph.count:
            k = places.upper[edge] = next_remote[i]
            next_remote[i] += 1
            graph.column[k], graph.remote_row[k - graph.lower[graph.count]] = j - graph.count, i
        elif i != j:
            low, high = min(i, j), max(i, j)
            above, below = next_upper[low], next_lower[high]
            next_upper[low], next_lower[high] = above + 1, below + 1
            graph.column[above], graph.column[below] = high, low
            graph.mirror[below - len(graph.mirror)] = above
            places.upper[edge], places.lower[edge] = (above, below) if i < j else (below, above)
