"""The duct's mesh, in each cell shape."""

import itertools
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from parfv.mesh import elements as shapes
from parfv.mesh.box import Box
from parfv.mesh.elements import Elements
from parfv.mesh.generators.delaunay import Voronoi
from parfv.mesh.lists import Lists
from parfv.mesh.mending import merged_nodes, united
from parfv.mesh.model import connect
from tests.generated import layout
from tests.generated.layout import BLOCK, SIZE

STRETCH = 1.3
HEXAHEDRON_FACES = shapes.SHAPES[shapes.HEXAHEDRON].faces


@dataclass
class Mesh:
    elements: Elements
    centres: np.ndarray
    blocks: np.ndarray  # The column and the row of each cell's block.
    thinnest: float  # The least ratio of a cell's volume to the area of one of its faces.
    lattice: list  # The cells along each axis, if the mesh is a box.


def whole(corners, column, centre):
    return [(shapes.QUADRILATERAL if len(corners) == 4 else shapes.HEXAHEDRON, corners)]


def triangles(corners, column, centre):
    halves = ([0, 1, 2], [0, 2, 3]) if centre % 3 else ([0, 1, 3], [1, 2, 3])
    return [(shapes.TRIANGLE, corners[half]) for half in halves]


def prisms(corners, column, centre):
    return [(shapes.PRISM, corners[half]) for half in ([0, 1, 2, 4, 5, 6], [0, 2, 3, 4, 6, 7])]


def tetrahedra(corners, column, centre):
    """Kuhn's six tetrahedra around the diagonal."""
    ring = itertools.pairwise([1, 2, 3, 7, 4, 5, 1])
    return [(shapes.TETRAHEDRON, corners[[0, first, second, 6]]) for first, second in ring]


def mixed(corners, column, centre):
    """By column of blocks: hexahedra, pyramids, pyramids with tetrahedra, and prisms."""
    if column in (0, 3):
        return (prisms if column else whole)(corners, column, centre)
    bases = HEXAHEDRON_FACES
    if column == 2:
        bases = (*bases[:4], (0, 1, 2), (0, 2, 3), (4, 5, 6), (4, 6, 7))
    kinds = {3: shapes.TETRAHEDRON, 4: shapes.PYRAMID}
    return [(kinds[len(base)], np.append(corners[list(base)], centre)) for base in bases]


# How each cell of a lattice is divided, and the lattices of the small and of the multigrid size.
LATTICES = {
    **dict.fromkeys(layout.SHAPES_2D[:5], (whole, [8, 6], [44, 24])),
    "triangles": (triangles, [8, 4], [32, 16]),
    "3D box": (whole, [8, 4, 3], [16, 8, 8]),
    "hexahedra": (whole, [8, 4, 3], [16, 8, 8]),
    "prisms": (prisms, [4, 4, 2], [12, 8, 5]),
    "tetrahedra": (tetrahedra, [4, 2, 2], [8, 6, 4]),
    "mixed": (mixed, [4, 4, 2], [8, 6, 5]),
}
# The spacings of the Voronoi cells in a block, for the same two sizes.
VORONOI = {"polygons": (0.25, 0.048), "polyhedra": (0.4, 0.133)}
UNDISTORTED = (*layout.BOXES, "quadrilaterals", "stretched")


def divided_lattice(divide, counts):
    box = Box(list(SIZE[: len(counts)]), counts).elements()
    centres = box.corners.means(box.points)
    cells = [
        cell
        for index, corners in enumerate(box.corners.items.reshape(len(centres), -1))
        for cell in divide(corners, int(centres[index, 0] / BLOCK), len(box.points) + index)
    ]
    codes, corners = zip(*cells, strict=True)
    corners = Lists.sized(np.array(list(map(len, corners))), np.concatenate(corners, dtype="i4"))
    elements = Elements(np.vstack([box.points, centres]), np.array(codes, np.uint8), corners, {})
    return elements.take(np.arange(len(codes)))[0]


def mirrored_blocks(spacing, dim):
    """Each block is the mirror image of its neighbours, so that their faces match."""
    block = replace(Voronoi(spacing, [BLOCK, BLOCK, SIZE[2]][:dim]).elements(), groups={})
    blocks = []
    for place in itertools.product(range(4), range(2)):
        points = block.points.copy()
        for axis, index in enumerate(place):
            inside = BLOCK - points[:, axis] if index % 2 else points[:, axis]
            points[:, axis] = index * BLOCK + inside
        blocks.append(replace(block, points=points))
    return merged_nodes(united(blocks))


def faces_within(elements, ranges):
    """The faces whose corners all lie within the given range of each coordinate."""
    low, high = np.transpose(ranges)
    points = elements.points[:, : len(ranges)]
    sides = elements.sides()[1]
    inside = ((points > low - 1e-9) & (points < high + 1e-9)).all(axis=1)
    faces = sides.take(np.flatnonzero(sides.within(inside)))
    distinct = np.unique(faces.means(elements.points).round(9), axis=0, return_index=True)[1]
    return faces.take(distinct)


def with_names(elements, baffle, middle):
    """Name the sides and the inner faces. `middle` is the name of that plane, if it has one."""
    whole_duct = [(0, length) for length in SIZE[: elements.dim]]
    planes = {}
    for axis, (low, high) in enumerate(whole_duct):
        for end, position in (("min", low), ("max", high)):
            ranges = list(whole_duct)
            ranges[axis] = (position, position)
            planes["xyz"[axis] + end] = ranges
    if baffle in layout.BAFFLES:
        planes["baffle"] = layout.BAFFLES[baffle]
    if middle:
        planes[middle] = layout.MIDDLE
    groups = {name: faces_within(elements, ranges) for name, ranges in planes.items()}
    return replace(elements, groups={name: faces for name, faces in groups.items() if len(faces)})


def with_interface(elements, centres, baffle):
    """Cut the mesh in the middle, and slide the nodes of one side within the cut."""
    halves = [np.flatnonzero(side) for side in (centres[:, 0] < 1, centres[:, 0] > 1)]
    left = with_names(elements.take(halves[0])[0], baffle, "middle")
    right = with_names(elements.take(halves[1])[0], baffle, "opposite")
    x, y = right.points.T[:2].copy()
    right.points[:, 1] += 0.04 * (2 - x) * np.sin(2 * np.pi * y)
    right.points[:, 2:] += 0.09 * (2 - x[:, None]) * np.sin(np.pi * right.points[:, 2:])
    return united([left, right]), centres[np.concatenate(halves)]


def mapped(points, shape, is_bend):
    """Stretch, distort and bend the duct. The ends stay each other's periodic images."""
    points = points.copy()
    if shape.startswith("stretched"):
        points[:, 1] = (1 + np.tanh(STRETCH * (2 * points[:, 1] - 1)) / np.tanh(STRETCH)) / 2
    x, y = points.T[:2].copy()
    if shape not in UNDISTORTED:
        points[:, 0] += 0.05 * np.sin(np.pi * x)
        points[:, 1] += 0.04 * np.sin(np.pi * x + 0.7) * np.sin(np.pi * y)
    if shape == "skewed":
        points[:, 0] += 0.4 * y
    if is_bend:
        angle = layout.BEND_RATE * points[:, 0]
        radius = layout.BEND_RADIUS + points[:, 1]
        points[:, 0] = radius * np.sin(angle)
        points[:, 1] = radius * np.cos(angle) - layout.BEND_RADIUS
    return points


def mesh_of(features):
    middle = "matching" if features["jump"] != "none" else None
    if features["interface"] != "none":
        middle = "non-matching"
    is_large = features["size"] == "multigrid"
    is_bend = features["geometry"] == "bend"
    return _mesh(features["cells"], is_large, is_bend, features["baffle"], middle)


@lru_cache(maxsize=200)
def _mesh(shape, is_large, is_bend, baffle, middle):
    if shape in VORONOI:
        lattice = []
        elements = mirrored_blocks(VORONOI[shape][is_large], 3 if shape == "polyhedra" else 2)
    else:
        divide, *lattices = LATTICES[shape]
        lattice = lattices[is_large]
        elements = divided_lattice(divide, lattice)
    centres = elements.corners.means(elements.points)
    if middle == "non-matching":
        elements, centres = with_interface(elements, centres, baffle)
    else:
        elements = with_names(elements, baffle, middle and "middle")
    for name, ranges in layout.ZONES.items():
        low, high = np.transpose(ranges)
        inside = (centres[:, :2] > low) & (centres[:, :2] < high)
        elements.regions[name] = np.flatnonzero(inside.all(axis=1))
    elements.points = mapped(elements.points, shape, is_bend)
    connected = connect(elements)
    sizes = np.linalg.norm(connected.area, axis=1)
    thinnest = float((connected.volume[connected.owner] / sizes).min())
    blocks = (centres[:, :2] / BLOCK).astype(int)
    return Mesh(elements, connected.centre, blocks, thinnest, lattice)
