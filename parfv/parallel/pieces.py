"""Each rank's own cells: cut from a whole mesh, read from a partitioned one, or made in place."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

import partition
from parfv.arrays import INDEX, Ints, lengths, offsets
from parfv.errors import InputError, about
from parfv.mesh.box import Block, Box
from parfv.mesh.elements import Elements
from parfv.mesh.formats import partitioned
from parfv.mesh.lists import Lists, fingerprints, spans
from parfv.mesh.model import Mesh, connect
from parfv.mesh.refine import refine
from parfv.mesh.source import MeshSource, Roles, refuse_too_many
from parfv.parallel import world
from parfv.parallel.shuffle import Post, Shuffle, shares
from parfv.parallel.store import Stored

_SMALL = 10**6  # cells, up to which rank 0 cuts a box that will not divide into equal blocks


@dataclass
class Piece:
    elements: Elements
    ids: Ints  # the place of each cell in the whole mesh
    keys: Ints  # by which all ranks know each node
    mesh: Mesh | None = None  # the elements, if they are connected already
    again: Callable[[], "Piece"] | None = None  # for one that takes less to make than to keep


def obtain(source: MeshSource, folder: Path, roles: Roles) -> Piece:
    """This rank's piece, connected."""
    origin, box = source.origin(folder), source.lattice(roles)
    with about(origin):
        block = box and _block(box)
        is_partitioned = isinstance(origin, Path) and world.from_root(
            lambda: _is_partitioned(origin)
        )
        if box and block:
            piece = _of_box(source, box, block)
        elif isinstance(origin, Path) and is_partitioned:
            piece = _read(Stored(origin), source, roles)
    if not (block or is_partitioned):
        piece = _cut(world.on_root(lambda: source.load(folder, roles)))
    with about(origin):
        if source.refine and not box:
            cells = round(world.largest(len(piece.ids)))
            with world.together():
                refuse_too_many(cells << piece.elements.dim * source.refine)
            for _ in range(source.refine):
                piece = _refined(piece)
        with world.together():
            source.check_radius(piece.elements)
            piece.mesh = piece.mesh or connect(piece.elements, roles.walls(piece.elements.groups))
    return piece


def parts_of(mesh: Mesh, count: int) -> Ints:
    """By METIS. Cutting between thin layers of cells slows the solver, so such faces cost more."""
    _refuse_idle_ranks(count, mesh.cells)
    graph, first = mesh.graph(), mesh.owner[: mesh.interior]
    d = mesh.centre.take(mesh.neighbour, axis=0) - mesh.centre.take(first, axis=0)
    size = (mesh.volume ** (1 / mesh.dim))[first]
    costs = (size / lengths(d) / 2).clip(1, 20).astype(INDEX)[graph.edge]
    return partition.split(graph.start, graph.other, count, costs)


def _refuse_idle_ranks(ranks: int, cells: int) -> None:
    if ranks > cells:
        raise InputError(
            f"there are more ranks ({ranks}) than cells ({cells}). "
            "Run on fewer ranks, or use a finer mesh."
        )


def _cut(mesh: Any) -> Piece:
    """Divide rank 0's mesh."""
    if world.size == 1:
        return Piece(
            mesh.elements, np.arange(mesh.cells), np.arange(len(mesh.elements.points)), mesh
        )
    part_of = world.on_root(lambda: parts_of(mesh, world.size))
    if part_of is None:
        return world.comm.recv(source=0)
    by_part = np.split(np.argsort(part_of, kind="stable"), np.bincount(part_of).cumsum()[:-1])
    for rank in reversed(range(world.size)):
        elements, nodes = mesh.elements.take(by_part[rank])
        piece = Piece(elements, by_part[rank], nodes)
        if rank:
            world.comm.send(piece, dest=rank)
    return piece


def _block(box: Box) -> Block | None:
    cells = math.prod(box.cells)
    with world.together():
        refuse_too_many(cells // world.size)
    blocks = partition.split_lattice(box.cells, np.divide(box.size, box.cells).tolist(), world.size)
    sizes = [math.prod(map(len, block)) for block in blocks]
    even = max(sizes) <= 1.1 * cells / world.size or cells > _SMALL
    return blocks[world.rank] if even and min(sizes) else None


def _of_box(source: MeshSource, box: Box, block: Block) -> Piece:
    def make() -> Piece:
        numbers = box.numbers(block), box.numbers(block, nodes=True)
        return Piece(source.scaled(box.elements(block)), *numbers, again=make)

    return make()


def _is_partitioned(path: Path) -> bool:
    try:
        with open(path, "rb") as file:
            head = file.read(2048)
    except (OSError, ValueError):
        return False
    return head.startswith(b"\x89HDF") and partitioned.MARK.encode() in head


def _read(stored: Stored, source: MeshSource, roles: Roles) -> Piece:
    facts, cells = stored.facts, stored.count("ids")
    partitioned.check_version(facts)
    _refuse_idle_ranks(world.size, cells)
    empty = "empty" in roles.types.values() and facts["dim"] == 3
    if source.cut_out or source.duplicate_nodes == "merge" or empty:
        raise InputError(
            "cut_out, merged nodes and empty sides cannot act on a partitioned mesh. "
            "Partition the case that has them, and then remove them from it."
        )
    parts = len(facts["parts"]) - 1
    bounds = np.interp(
        np.arange(world.size + 1) * parts / world.size, range(parts + 1), facts["parts"]
    )
    bounds = bounds.astype(int) if (np.diff(bounds.astype(int)) > 0).all() else shares(cells)
    ids, elements = partitioned.unpack(facts, int(np.diff(bounds)[world.rank]), stored.rows)

    keys, bounds = (
        np.unique(elements.corners.items).astype(np.int64),
        shares(stored.count("points")),
    )
    post = Post(np.searchsorted(bounds, keys, "right") - 1)
    held = stored.rows("points", int(np.diff(bounds)[world.rank]))
    points = post.reply(held[post.send(keys) - bounds[world.rank]])

    def local(lists: Lists) -> Lists:
        return Lists(lists.start, np.searchsorted(keys, lists.items).astype(INDEX))

    polyhedra = elements.polyhedra and elements.polyhedra._replace(
        faces=local(elements.polyhedra.faces)
    )
    groups = {name: local(faces) for name, faces in elements.groups.items()}
    elements = replace(
        elements, points=points, corners=local(elements.corners), groups=groups, polyhedra=polyhedra
    )
    return Piece(source.scaled(elements), ids, keys)


def _refined(piece: Piece) -> Piece:
    """A cell's children follow each other in the whole mesh, too."""
    by_corners = world.anywhere(piece.elements.polyhedra is not None)
    with world.together():
        elements, sources, children = refine(piece.elements, by_corners)
    in_order = Shuffle.in_order(piece.ids)
    start = offsets(in_order.forward(children))
    first = in_order.back(world.before(int(start[-1])) + start[:-1])
    ids = spans(np.stack([first, first + children], axis=1).ravel(), 2 * np.arange(len(first)))
    return Piece(elements, ids, fingerprints(sources.through(piece.keys))[1] & 2**63 - 1)
