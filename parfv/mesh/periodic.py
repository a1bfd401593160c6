"""Periodic boundaries. Each face gets a shifted copy of the cell beyond it as its neighbour."""

from dataclasses import dataclass, replace

import numpy as np

from parfv.arrays import INDEX, Floats, Ints, lengths
from parfv.errors import InputError, place, suggest
from parfv.mesh.model import Mesh

_BASE = 5  # a shift is a number whose digits, from −2 to 2, count the steps along each period
_MATCH = 1e-4  # of a face's size
_MOST_PERIODS = 5


@dataclass
class Joined:
    """A mesh whose cells are followed by copies. Its periodic faces have become interior ones."""

    mesh: Mesh
    original: Ints  # of each copy
    shift: Ints
    periods: Floats
    zone: Ints  # of each interior face: that of its boundary if it is periodic, and otherwise −1


def join(mesh: Mesh, partners: dict[str, str], layers: int) -> Joined:
    """`partners` gives the boundary that each periodic one is joined to."""
    periods: list[Floats] = []
    parts = []  # a face, the face beyond it, and the shift that brings that one's cell alongside
    for name, partner in partners.items():
        here, there, period = _pair(mesh, name, partner)
        step = next(
            (
                s * _BASE**k
                for k, p in enumerate(periods)
                for s in (1, -1)
                if np.allclose(s * p, period, 0, 1e-9 * abs(p).max())
            ),
            None,
        )
        if step is None:
            step = _BASE ** len(periods)
            periods.append(period)
        mesh.area[there], mesh.face_centre[there] = (
            -mesh.area[here],
            mesh.face_centre[here] - period,
        )
        parts += [[here, there, np.full(len(here), step)], [there, here, np.full(len(here), -step)]]
    face, beyond, step_of = np.hstack(parts)
    if len(periods) > _MOST_PERIODS or len(np.unique(face)) < len(face):
        raise InputError(
            f"the periodic boundaries {', '.join(partners)} overlap, or have more than "
            f"{_MOST_PERIODS} directions. Give each face one partner."
        )
    # A cell and a shift as one number. The edges from cells to copies are the periodic faces.
    n, (near, far) = mesh.cells, mesh.owner[[face, beyond]].astype(np.int64)
    edges = np.stack([near, far + n * step_of])
    if layers > 1:
        inner = np.stack([mesh.owner[: mesh.interior], mesh.neighbour])
        edges = np.hstack(
            [edges, _among_copies(np.hstack([edges, inner, inner[::-1]]), edges[1], n)]
        )
    copies = np.unique(edges[(edges < 0) | (edges >= n)])
    first, second = np.where((edges < 0) | (edges >= n), n + np.searchsorted(copies, edges), edges)
    shift, original = np.divmod(copies, n)
    digits = (shift[:, None] + _BASE ** len(periods) // 2) // _BASE ** np.arange(
        len(periods)
    ) % _BASE - 2

    kept = np.setdiff1d(np.arange(mesh.interior, len(mesh.owner)), face)
    like = np.concatenate([np.arange(mesh.interior), np.resize(face, len(first)), kept])
    zone = np.full(mesh.interior + len(first), -1, INDEX)
    zone[mesh.interior :][: len(face)] = mesh.zone[face - mesh.interior]
    whole = replace(
        mesh,
        volume=np.append(mesh.volume, mesh.volume[original]),
        centre=np.concatenate([mesh.centre, mesh.centre[original] + digits @ periods]),
        owner=np.concatenate([mesh.owner[: mesh.interior], first, mesh.owner[kept]]).astype(INDEX),
        neighbour=np.append(mesh.neighbour, second).astype(INDEX),
        area=mesh.area[like],
        face_centre=mesh.face_centre[like],
        zone=mesh.zone[kept - mesh.interior],
    )
    return Joined(whole, original, shift, np.array(periods), zone)


def _among_copies(edges: Ints, copies: Ints, n: int) -> Ints:
    """The edges from the given copies to other copies, from all the directed `edges` of cells."""
    shift, original = np.divmod(np.unique(copies), n)
    edges = edges[:, np.isin(edges[0], original)]
    moved = np.hstack(
        [edges[:, np.isin(edges[0], original[shift == s])] + n * s for s in np.unique(shift)]
    )
    moved = moved[:, (moved[1] < 0) | (moved[1] >= n)]
    return np.unique(np.sort(moved, axis=0), axis=1)


def _pair(mesh: Mesh, name: str, partner: str) -> tuple[Ints, Ints, Floats]:
    """The faces of a boundary, their partners, and the translation from those to these."""
    sides = []
    for wanted in (name, partner):
        if wanted not in mesh.boundaries or name == partner:
            hint = suggest(wanted, set(mesh.boundaries) - {name})
            raise InputError(f"boundary.{name}: the mesh has no other boundary '{wanted}'. {hint}")
        named = np.array([wanted in names for names in mesh.zone_names])
        sides.append(mesh.interior + np.flatnonzero(named[mesh.zone]))
    here, there = sides

    def mismatch(what: str) -> InputError:
        return InputError(
            f"boundary.{name}: it does not match its periodic partner {partner}: {what}. One must "
            "be the other moved, without turning, face for face (in Gmsh, use Periodic)."
        )

    if len(here) != len(there):
        raise mismatch(f"they have {len(here)} and {len(there)} faces")
    centre = mesh.face_centre
    period = centre[here].mean(axis=0) - centre[there].mean(axis=0)
    direction = np.array([1, np.pi / 5, np.e / 7])[: mesh.dim]  # along which no two faces tie
    here, there = (faces[np.argsort(centre[faces] @ direction)] for faces in sides)
    size = lengths(mesh.area[here])
    reach = _MATCH * size ** (1 / max(mesh.dim - 1, 1))
    astray = np.flatnonzero(lengths(centre[here] - centre[there] - period) > reach)[:2000]
    if len(astray):  # round-off may have swapped some that nearly tie
        gaps = centre[here[astray], None] - centre[there[astray]] - period
        there[astray] = there[astray][np.linalg.norm(gaps, axis=2).argmin(axis=1)]
    wrong = lengths(centre[here] - centre[there] - period) > reach
    wrong |= lengths(mesh.area[here] + mesh.area[there]) > 10 * _MATCH * size
    if wrong.any():
        raise mismatch(f"the face at {place(centre[here[wrong.argmax()]])} has no counterpart")
    return here, there, period
