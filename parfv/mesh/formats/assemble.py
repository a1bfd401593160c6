"""From the mixed elements that a file lists to the cells and named faces of one mesh."""

import numpy as np

from parfv.arrays import Floats, Ints
from parfv.errors import InputError
from parfv.mesh.elements import DIMENSIONS, Elements, Lists
from parfv.mesh.formats.numbers import damaged
from parfv.mesh.model import match


def assemble(points: Floats, shapes: Ints, corners: Lists, groups: dict[str, Ints]) -> Elements:
    """Keep the elements of the highest dimension as cells, and name faces by the next lower.

    `groups` holds the elements that carry each name.
    """
    dimension = DIMENSIONS[shapes]
    dim = dimension.max(initial=0)
    if dim < 2:
        raise InputError(
            "the file has no 2D or 3D cells. Mesh the surfaces or volumes; in Gmsh, once there "
            "are physical groups, the domain itself needs one too."
        )
    cells = np.flatnonzero(dimension == dim)
    number = np.full(len(shapes), -1)
    number[cells], first = match([corners.take(cells)])  # a cell in two groups may be listed twice
    cells = cells[first]
    regions = {name: number[members[number[members] >= 0]] for name, members in groups.items()}
    cell_corners = corners.take(cells)
    if not (abs(points) < 1e100).all():
        raise damaged("a node has a coordinate that is not a finite number")
    faces = {name: members[dimension[members] == dim - 1] for name, members in groups.items()}
    return Elements(
        np.ascontiguousarray(points if dim == 3 else _flatten(points, cell_corners.items)),
        shapes[cells].astype(np.uint8),
        cell_corners,
        {name: corners.take(members) for name, members in faces.items() if len(members)},
        {name: members for name, members in regions.items() if len(members)},
    )


def _flatten(points: Floats, used: Ints) -> Floats:
    """The two coordinates that vary over a 2D mesh."""
    is_used = np.zeros(len(points), bool)
    is_used[used] = True
    extent = np.array([np.ptp(column[is_used]) for column in points.T])
    flat = np.flatnonzero(extent <= 1e-9 * extent.max())
    if not len(flat):
        raise InputError(
            "the cells form a surface that lies in no coordinate plane. For a 3D flow, mesh the "
            "volume (in Gmsh, it needs a Physical Volume too); for a 2D flow, put it at z = 0."
        )
    return np.delete(points, flat[-1], axis=1)
