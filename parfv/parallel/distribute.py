"""Sending each rank its part of a mesh, and collecting fields again."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

import partition
from parfv.arrays import INDEX, Floats, Ints, Mask, lengths
from parfv.errors import InputError
from parfv.mesh.box import Box
from parfv.mesh.elements import PYRAMID, TETRAHEDRON, Elements
from parfv.mesh.graph import Graph, front_order
from parfv.mesh.model import Mesh
from parfv.mesh.source import GEOMETRIES, MeshSource
from parfv.parallel import world
from parfv.parallel.grid import Grid, face_coefficients
from parfv.parallel.halo import Halo
from parfv.parallel.views import revolved

_ROUND_OFF = 1e-9  # a mesh that is orthogonal to within this gets no corrections


@dataclass
class Domain:
    """A distributed mesh."""

    grid: Grid
    cell_ids: Ints  # the place of each owned cell in the mesh file
    zone_names: list[tuple[str, ...]]
    cell_zone: Ints  # of owned and halo cells
    cell_zone_names: list[tuple[str, ...]]
    elements: Callable[[], Elements] | None  # on rank 0, for writing fields

    @property
    def boundary_names(self) -> list[str]:
        return list(dict.fromkeys(name for names in self.zone_names for name in names))

    @property
    def region_names(self) -> list[str]:
        return list(dict.fromkeys(name for names in self.cell_zone_names for name in names))

    def faces_named(self, *wanted: str) -> Ints:
        """The boundary faces, counted from the first, that carry any of the names."""
        chosen = np.array([bool(set(wanted) & set(names)) for names in self.zone_names])
        return np.flatnonzero(chosen[self.grid.zone])

    def cells_named(self, wanted: str) -> Mask:
        """Which owned and halo cells are in a region."""
        return np.array([wanted in names for names in self.cell_zone_names])[self.cell_zone]

    def gather(self, values: Any) -> Any:
        """The values of all cells, in the order of the mesh file, on rank 0."""
        shares = world.comm.gather((self.cell_ids, values[: self.grid.cells]))
        if shares is None:
            return None
        whole = np.empty((sum(len(ids) for ids, _ in shares), *values.shape[1:]), values.dtype)
        for ids, share in shares:
            whole[ids] = share
        return whole


@dataclass
class _Share:
    """One rank's cells and faces, in its own numbering."""

    part: partition.Part
    centre: Floats
    volume: Floats
    owner: Ints
    neighbour: Ints  # of the faces between cells
    area: Floats
    face_centre: Floats
    zone: Ints
    zone_names: list[tuple[str, ...]]
    cell_zone: Ints
    cell_zone_names: list[tuple[str, ...]]
    wide: Mask | None
    outer_pairs: Ints | None


def distribute(mesh: Mesh | None, source: MeshSource) -> Domain:
    """Divide rank 0's mesh. That of a box is cut into blocks."""
    plan = world.on_root(lambda: _plan(mesh, source.box))
    if mesh is None or plan is None:
        share = world.comm.recv(source=0)
    else:
        (parts, wide), zones = plan, mesh.cell_zones()
        for rank in range(1, world.size):
            world.comm.send(_cut(mesh, parts[rank], wide, *zones), dest=rank)
        share = _cut(mesh, parts[0], wide, *zones)
    cell_ids = share.part.cells[: share.part.owned].astype(np.int64)
    elements = _keep(mesh.elements, source) if mesh else None
    grid = _grid(share)
    if curvature := GEOMETRIES[source.geometry][1]:
        grid = revolved(grid, source.radial, curvature)
    zones = share.zone_names, share.cell_zone, share.cell_zone_names
    return Domain(grid, cell_ids, *zones, elements)


def _keep(elements: Elements, source: MeshSource) -> Callable[[], Elements]:
    """A box takes less to make again than to keep."""
    return source.elements if source.box else lambda: elements


def _plan(mesh: Any, box: Box | None) -> tuple[list[partition.Part], Mask | None]:
    if world.size > mesh.cells:
        raise InputError(
            f"there are more ranks ({world.size}) than cells ({mesh.cells}). "
            "Run on fewer ranks, or refine the mesh."
        )
    if box:
        spacing = np.divide(box.size, box.cells).tolist()
        part_of = partition.split_lattice(box.cells, spacing, world.size)
    if box and world.size == 1:
        return [partition.Part(np.arange(mesh.cells), [mesh.cells] * 2)], None
    graph = mesh.graph()
    wide = None if box else _poorly_surrounded(mesh, graph)
    if not box or part_of is None:
        costs = _cut_costs(mesh, graph) if world.size > 1 else None
        part_of = partition.split(graph.start, graph.other, world.size, costs)
    order = None if box else front_order(graph, int(mesh.centre.sum(axis=1).argmin()))
    layers = 1 if wide is None else 2
    return partition.decompose(graph.start, graph.other, part_of, layers, order), wide


def _cut_costs(mesh: Mesh, graph: Graph) -> Ints:
    """Cutting between thin layers of cells slows the solver, so such faces cost more."""
    first, second = mesh.owner[: mesh.interior], mesh.neighbour
    d = mesh.centre.take(second, axis=0) - mesh.centre.take(first, axis=0)
    size = (mesh.volume ** (1 / mesh.dim))[first]
    return (size / lengths(d) / 2).clip(1, 20).astype(INDEX)[graph.edge]


def _poorly_surrounded(mesh: Mesh, graph: Graph) -> Mask | None:
    """The cells whose face neighbours are too few for a stable gradient."""
    wide = np.isin(mesh.elements.shapes, (TETRAHEDRON, PYRAMID)) | (np.diff(graph.start) < mesh.dim)
    return wide if wide.any() else None


def _cut(
    mesh: Mesh, part: partition.Part, wide: Mask | None, cell_zone: Ints, cell_zone_names: list[Any]
) -> _Share:
    cells = part.cells
    local = np.full(mesh.cells, len(cells), INDEX)
    local[cells] = np.arange(len(cells))
    first, second = local[mesh.owner[: mesh.interior]], local[mesh.neighbour]
    low, high = np.minimum(first, second), np.maximum(first, second)
    inner = np.flatnonzero(low < part.owned)
    inner = inner[np.argsort(low[inner], kind="stable")]
    beside = local[mesh.owner[mesh.interior :]]
    outer = np.flatnonzero(beside < part.owned)
    faces = np.concatenate([inner, mesh.interior + outer])
    area = mesh.area.take(faces, axis=0)
    area[np.flatnonzero(first[inner] > second[inner])] *= -1
    in_halo = (low >= part.owned) & (high < len(cells))
    return _Share(
        part,
        mesh.centre.take(cells, axis=0),
        mesh.volume[cells],
        np.concatenate([low[inner], beside[outer]]),
        high[inner],
        area,
        mesh.face_centre.take(faces, axis=0),
        mesh.zone[outer],
        mesh.zone_names,
        cell_zone[cells].astype(np.min_scalar_type(len(cell_zone_names))),
        cell_zone_names,
        None if wide is None else wide[cells[: part.owned]],
        None if wide is None else np.stack([low[in_halo], high[in_halo]]),
    )


def _grid(share: _Share) -> Grid:
    interior, first_boundary = len(share.neighbour), len(share.volume)
    centre = np.concatenate([share.centre, share.face_centre[interior:]])
    neighbour = np.concatenate(
        [share.neighbour, np.arange(first_boundary, len(centre), dtype=INDEX)]
    )
    faces = share.owner, neighbour, share.area, share.face_centre
    weight, conductance, skew = face_coefficients(centre, *faces, 0.05, 0.01)
    return Grid(
        share.part.owned,
        first_boundary,
        interior,
        centre,
        share.volume,
        *faces,
        weight,
        conductance,
        world.anywhere(skew > _ROUND_OFF),
        share.zone,
        Halo(share.part.links),
        share.wide,
        share.outer_pairs,
    )
