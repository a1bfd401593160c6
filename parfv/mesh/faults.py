"""Faults that only a whole, connected mesh shows."""

import numpy as np

from parfv.arrays import Floats, Ints, lengths
from parfv.errors import InputError, place
from parfv.kernels import kernel, norm
from parfv.mesh.graph import pieces
from parfv.mesh.model import UNNAMED, Mesh

GENERIC = np.array([1, np.pi / 5, np.e / 7])  # a direction along which no two faces tie


def refuse_folds(mesh: Mesh) -> None:
    """A cell's area vectors sum to zero, unless it is open or overlaps a neighbour."""
    net, gross = np.zeros((mesh.cells, mesh.dim)), np.zeros(mesh.cells)
    _sum_areas(mesh.owner, mesh.neighbour, mesh.area, net, gross)
    gap = lengths(net) / gross
    if not gap.max() < 1e-5:
        raise InputError(
            f"the cell at {place(mesh.centre[np.nan_to_num(gap, nan=1).argmax()])} is folded over "
            "its neighbour, or is not closed. Untangle the mesh there, or mesh again."
        )


@kernel
def _sum_areas(owner: Ints, neighbour: Ints, area: Floats, net: Floats, gross: Floats) -> None:
    for f in range(len(owner)):
        net[owner[f]] += area[f]
        gross[owner[f]] += norm(area[f])
        if f < len(neighbour):
            net[neighbour[f]] -= area[f]
            gross[neighbour[f]] += norm(area[f])


def refuse_seams(mesh: Mesh) -> None:
    """Boundary faces back to back, on different nodes, are a wall only if they are named."""
    centre, area = mesh.face_centre[mesh.interior :], mesh.area[mesh.interior :]
    order = np.argsort((centre - centre[0]) @ GENERIC[: mesh.dim])
    a, b = np.hstack([np.stack([order[:-k], order[k:]]) for k in (1, 2)])
    size = lengths(area)[a]
    near = lengths(centre[a] - centre[b]) < 1e-5 * size ** (1 / max(mesh.dim - 1, 1))
    near &= lengths(area[a] + area[b]) < 1e-3 * size
    a, b = mesh.interior + a[near], mesh.interior + b[near]
    lowest = np.minimum.reduceat(mesh.outer_corners.items, mesh.outer_corners.start[:-1])
    highest = np.maximum.reduceat(mesh.outer_corners.items, mesh.outer_corners.start[:-1])
    apart = np.any(
        [ends[a - mesh.interior] != ends[b - mesh.interior] for ends in (lowest, highest)], 0
    )
    seam = apart & ~np.isin(a, mesh.faces_named(*mesh.elements.one_sided))
    if not seam.any():
        return
    piece, unnamed = (
        pieces(mesh.owner[: mesh.interior], mesh.neighbour, mesh.cells),
        mesh.faces_named(UNNAMED),
    )
    seam &= (
        (piece[mesh.owner[a]] != piece[mesh.owner[b]]) | np.isin(a, unnamed) | np.isin(b, unnamed)
    )
    if seam.any():
        raise InputError(
            f"duplicate nodes split the domain at {place(mesh.face_centre[a[seam][0]])}: "
            f"{seam.sum():,} faces lie back to back. Merge them (in Gmsh, with Coherence or "
            'BooleanFragments), or give mesh.duplicate_nodes = "merge", or "keep" for a wall.'
        )
