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
from parfv.mesh.periodic import Joined, join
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
    face_ids: Ints  # of the faces in the mesh. One whose direction is turned here has ~id
    periodic_zone: tuple[Ints, Ints]  # the interior faces that are periodic, and their zones
    periods: Floats  # the translations between periodic boundaries
    widths: list[Floats] | None  # of a box's cells, along each axis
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

    def periodic_faces_named(self, *wanted: str) -> Ints:
        faces, zone = self.periodic_zone
        return faces[np.array([bool(set(wanted) & set(names)) for names in self.zone_names])[zone]]

    def gather(self, values: Any) -> Any:
        """The values of all cells, in the order of the mesh file, on rank 0."""
        return world.gather_by(self.cell_ids, values[: self.grid.cells])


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
    face_ids: Ints
    periodic_zone: tuple[Ints, Ints]
    periods: Floats


@dataclass
class _Plan:
    joined: Joined
    parts: list[partition.Part]
    wide: Mask | None
    cell_zone: Ints
    cell_zone_names: list[tuple[str, ...]]


def distribute(
    mesh: Mesh | None, source: MeshSource, partners: dict[str, str] | None = None
) -> Domain:
    """Divide rank 0's mesh, and join periodic `partners`. A box is cut into blocks."""
    plan = world.on_root(lambda: _plan(mesh, source.box, partners or {}))
    if plan is None:
        share = world.comm.recv(source=0)
    else:
        for rank in range(1, world.size):
            world.comm.send(_cut(plan, rank), dest=rank)
        share = _cut(plan, 0)
    cell_ids = share.part.cells[: share.part.owned].astype(np.int64)
    elements = _keep(mesh.elements, source) if mesh else None
    grid = _grid(share)
    if curvature := GEOMETRIES[source.geometry][1]:
        grid = revolved(grid, source.radial, curvature)
        if share.periods[:, source.radial].any():
            raise InputError(
                "a revolved mesh cannot be periodic along its radius. Use walls there."
            )
    zones = share.zone_names, share.cell_zone, share.cell_zone_names
    box, periodic = source.box, (share.periodic_zone, share.periods)
    widths = [source.scale * np.diff(box.lines(axis)) for axis in range(grid.dim)] if box else None
    return Domain(grid, cell_ids, *zones, share.face_ids, *periodic, widths, elements)


def _keep(elements: Elements, source: MeshSource) -> Callable[[], Elements]:
    """A box takes less to make again than to keep."""
    return source.elements if source.box else lambda: elements


def _plan(mesh: Any, box: Box | None, partners: dict[str, str]) -> _Plan:
    if world.size > mesh.cells:
        raise InputError(
            f"there are more ranks ({world.size}) than cells ({mesh.cells}). "
            "Run on fewer ranks, or refine the mesh."
        )
    none = np.empty(0, INDEX)
    joined, (zone, names) = (
        Joined(mesh, none, none, np.empty((0, mesh.dim)), none),
        mesh.cell_zones(),
    )
    if box and world.size == 1 and not partners:
        return _Plan(
            joined, [partition.Part(np.arange(mesh.cells), [mesh.cells] * 2)], None, zone, names
        )
    graph, part_of = mesh.graph(), None
    wide = None if box else _poorly_surrounded(mesh, graph)
    if box:
        part_of = partition.split_lattice(
            box.cells, np.divide(box.size, box.cells).tolist(), world.size
        )
    if part_of is None:
        costs = _cut_costs(mesh, graph) if world.size > 1 else None
        part_of = partition.split(graph.start, graph.other, world.size, costs)
    order = None if box else front_order(graph, int(mesh.centre.sum(axis=1).argmin()))
    layers = 1 if wide is None else 2
    if partners:
        joined = join(mesh, partners, layers)
        graph, zone = joined.mesh.graph(), np.append(zone, zone[joined.original])
    copies = joined.original, joined.shift
    parts = partition.decompose(graph.start, graph.other, part_of, layers, order, copies)
    return _Plan(joined, parts, wide, zone, names)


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


def _cut(plan: _Plan, rank: int) -> _Share:
    mesh, part, wide = plan.joined.mesh, plan.parts[rank], plan.wide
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
    turned, ids = np.flatnonzero(first[inner] > second[inner]), faces.astype(INDEX)
    area[turned], ids[turned] = -area[turned], ~ids[turned]
    zone = plan.joined.zone[inner] if len(plan.joined.zone) else plan.joined.zone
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
        plan.cell_zone[cells].astype(np.min_scalar_type(len(plan.cell_zone_names))),
        plan.cell_zone_names,
        None if wide is None else wide[cells[: part.owned]],
        None if wide is None else np.stack([low[in_halo], high[in_halo]]),
        ids,
        (np.flatnonzero(zone >= 0), zone[zone >= 0]),
        plan.joined.periods,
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
