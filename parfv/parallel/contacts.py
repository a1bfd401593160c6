"""What lies beyond the outer faces of a rank's piece: another's cell, or a periodic copy."""

from dataclasses import dataclass

import numpy as np

from parfv import text
from parfv.arrays import Floats, Ints
from parfv.errors import InputError, suggest
from parfv.mesh.lists import fingerprints
from parfv.mesh.model import Mesh
from parfv.mesh.periodic import Periods, pair_faces
from parfv.mesh.source import Roles
from parfv.parallel import world
from parfv.parallel.shuffle import Post


@dataclass
class Contacts:
    """Each array has an entry for every boundary face of the piece."""

    cell: Ints  # the number of the cell beyond, or −1
    shift: Ints  # of its copy, across a periodic boundary
    centre: Floats
    periods: Periods


def find_contacts(mesh: Mesh, keys: Ints, numbers: Ints, roles: Roles) -> Contacts:
    """`numbers` are those of the cells on all ranks. Both sides of a face get the same geometry."""
    count = len(mesh.zone)
    found = Contacts(
        np.full(count, -1),
        np.zeros(count, int),
        np.zeros((count, mesh.dim)),
        Periods(mesh.dim),
    )
    if world.size > 1:
        _between_ranks(mesh, keys, numbers, roles, found)
    if roles.partners:
        _periodic(mesh, numbers, roles, found)
    return found


def _between_ranks(mesh: Mesh, keys: Ints, numbers: Ints, roles: Roles, found: Contacts) -> None:
    """The two sides of a face meet on a rank that the keys of its nodes choose."""
    walls = mesh.faces_named(*roles.walls(mesh.elements.groups), *mesh.elements.one_sided)
    faces = np.setdiff1d(np.arange(mesh.interior, len(mesh.owner)), walls, assume_unique=True)
    marks = np.stack(fingerprints(mesh.outer_corners.take(faces - mesh.interior).through(keys)), 1)
    post = Post((marks[:, 1] >> 8) % world.size)
    marks = post.send(marks)
    order = np.lexsort(marks.T)
    pairs = np.flatnonzero((marks[order[1:]] == marks[order[:-1]]).all(axis=1))
    twin = np.arange(len(marks))
    twin[order[pairs]], twin[order[pairs + 1]] = order[pairs + 1], order[pairs]

    own = numbers[mesh.owner[faces]]
    cell = post.reply(post.send(own)[twin])
    geometry = np.stack(
        [mesh.centre[mesh.owner[faces]], mesh.area[faces], mesh.face_centre[faces]], 1
    )
    centre, area, face_centre = post.reply(post.send(geometry)[twin]).transpose(1, 0, 2)
    met, later = cell != own, cell < own
    found.cell[faces[met] - mesh.interior], found.centre[faces - mesh.interior] = cell[met], centre
    mesh.area[faces[later]], mesh.face_centre[faces[later]] = -area[later], face_centre[later]


def _periodic(mesh: Mesh, numbers: Ints, roles: Roles, found: Contacts) -> None:
    """Rank 0 pairs these faces, which are only a surface of the mesh."""
    outer = np.unique(mesh.zone[found.cell < 0])
    known = world.union(name for zone in outer for name in mesh.zone_names[zone])
    named = {}
    for name, partner in roles.partners.items():
        for wanted in (name, partner):
            if (spelt := text.spelling(wanted, known)) not in known or text.fold(name) == text.fold(
                partner
            ):
                hint = suggest(wanted, known - {name})
                raise InputError(
                    f"boundary.{name}: the mesh has no other boundary '{wanted}'. {hint}"
                )
            faces = mesh.faces_named(spelt)
            named[wanted] = faces[found.cell[faces - mesh.interior] < 0]
    faces = np.unique(np.concatenate(list(named.values())))
    post = Post(np.zeros(len(faces), int))
    centre, area = post.send(mesh.face_centre[faces]), post.send(mesh.area[faces])
    named = {name: np.flatnonzero(post.send(np.isin(faces, own))) for name, own in named.items()}
    nothing = np.empty(0, int)
    twin, shift, periods = world.on_root(
        lambda: pair_faces(centre, area, named, roles.partners, roles.axes)
    ) or (nothing, nothing, found.periods)
    found.periods, b = world.comm.bcast(periods), faces - mesh.interior
    mesh.face_centre[faces], mesh.area[faces] = post.reply(centre), post.reply(area)
    found.cell[b], found.shift[b] = (
        post.reply(post.send(numbers[mesh.owner[faces]])[twin]),
        post.reply(shift),
    )
    found.centre[b] = post.reply(post.send(mesh.centre[mesh.owner[faces]])[twin])
    found.centre[b] = found.periods.moved(found.centre[b], found.shift[b])
