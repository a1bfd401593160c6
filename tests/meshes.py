"""Meshes for tests and validations, made with Gmsh."""

from contextlib import contextmanager

import gmsh
import numpy as np
from scipy.spatial import Delaunay

from parfv.mesh.box import Box
from parfv.mesh.elements import Elements
from parfv.mesh.formats import read_elements
from parfv.mesh.lists import Lists
from parfv.mesh.mending import outer_sides


@contextmanager
def model(path, dim, version=4.1, binary=True, **options):
    """Build a geometry in the block; it is then meshed and saved."""
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        yield gmsh.model.occ
        for name, value in {"MshFileVersion": version, "Binary": binary, **options}.items():
            gmsh.option.setNumber(f"Mesh.{name}", value)
        gmsh.model.mesh.generate(dim)
        gmsh.write(str(path))
    finally:
        gmsh.finalize()


def name_boundaries(dim, name_of):
    """Name each bounding curve or surface by a function of its middle."""
    gmsh.model.occ.synchronize()
    groups = {}
    cells = gmsh.model.getEntities(dim)
    for _, tag in gmsh.model.getBoundary(cells, oriented=False):
        middle = np.reshape(gmsh.model.getBoundingBox(dim - 1, abs(tag)), (2, 3)).mean(axis=0)
        groups.setdefault(name_of(*middle), []).append(abs(tag))
    for name, tags in groups.items():
        gmsh.model.addPhysicalGroup(dim - 1, tags, name=name)
    gmsh.model.addPhysicalGroup(dim, [tag for _, tag in cells], name="fluid")


def box_side(size, origin=(0, 0, 0)):
    def name_of(*centre):
        for axis, length in enumerate(size):
            for end, position in (("min", origin[axis]), ("max", origin[axis] + length)):
                if abs(centre[axis] - position) < 1e-7:
                    return "xyz"[axis] + end
        return "body"

    return name_of


def simplices(path, h, size=(1, 1), origin=(0, 0, 0), **options):
    """A rectangle of triangles or a brick of tetrahedra, with a box's boundary names."""
    with model(path, len(size), MeshSizeMin=h, MeshSizeMax=h, **options) as shapes:
        (shapes.addRectangle if len(size) == 2 else shapes.addBox)(*origin, *size)
        name_boundaries(len(size), box_side(size, origin))
    return path


def parallelogram(path, n, shear, origin=(0, 0), size=(1, 1), **options):
    """n × n quadrilaterals, with the top moved along x by `shear` times the height."""
    with model(path, 2, **options) as shapes:
        unit = [(0, 0), (1, 0), (1, 1), (0, 1)]
        corners = [
            shapes.addPoint(
                origin[0] + a * size[0] + b * shear * size[1], origin[1] + b * size[1], 0
            )
            for a, b in unit
        ]
        lines = [shapes.addLine(corners[i], corners[(i + 1) % 4]) for i in range(4)]
        surface = shapes.addPlaneSurface([shapes.addCurveLoop(lines)])
        shapes.synchronize()
        for line, name in zip(lines, ("ymin", "xmax", "ymax", "xmin"), strict=True):
            gmsh.model.mesh.setTransfiniteCurve(line, n + 1)
            gmsh.model.addPhysicalGroup(1, [line], name=name)
        gmsh.model.mesh.setTransfiniteSurface(surface)
        gmsh.model.mesh.setRecombine(2, surface)
        gmsh.model.addPhysicalGroup(2, [surface], name="fluid")
    return path


def pipe(path, h, length=4.0, **options):
    """Tetrahedra in a pipe of unit diameter along x."""
    with model(path, 3, MeshSizeMin=h, MeshSizeMax=h, **options) as shapes:
        shapes.addCylinder(0, 0, 0, length, 0, 0, 0.5)
        name_boundaries(
            3, lambda x, y, z: "inlet" if x < 1e-6 else "outlet" if x > length - 1e-6 else "wall"
        )
    return path


def cylinder(path, h, **options):
    """Triangles in Schäfer and Turek's channel: of size h far away, and h / 8 on the cylinder."""
    with model(path, 2, MeshSizeExtendFromBoundary=0, **options) as shapes:
        hole = shapes.addDisk(0.2, 0.2, 0, 0.05, 0.05)
        shapes.cut([(2, shapes.addRectangle(0, 0, 0, 2.2, 0.41))], [(2, hole)])
        names = {"xmin": "inlet", "xmax": "outlet", "body": "cylinder"}
        name_boundaries(2, lambda *centre: names.get(box_side((2.2, 0.41))(*centre), "walls"))
        size = gmsh.model.mesh.field.add("MathEval")
        gap = "(Sqrt((x - 0.2)^2 + (y - 0.2)^2) - 0.05)"
        gmsh.model.mesh.field.setString(size, "F", f"{h} * Min(1, 0.125 + 2.5 * Abs({gap}))")
        gmsh.model.mesh.field.setAsBackgroundMesh(size)
    return path


def expansion(path, h, length=20.0, **options):
    """Triangles behind a backward-facing step: a channel of height 1 opens into one of height 2."""
    with model(path, 2, MeshSizeMin=h, MeshSizeMax=h, **options) as shapes:
        whole = shapes.addRectangle(-2, 0, 0, length + 2, 2)
        shapes.cut([(2, whole)], [(2, shapes.addRectangle(-2, 0, 0, 2, 1))])
        name_boundaries(
            2, lambda x, y, z: "inlet" if x < -1.99 else "outlet" if x > length - 1e-6 else "wall"
        )
    return path


def mixed(path, n=3, **options):
    """A 3 × 1 × 1 brick: hexahedra, then pyramids among tetrahedra, then prisms."""
    with model(path, 3, MeshSizeMin=1 / n, MeshSizeMax=1 / n, **options):
        geo = gmsh.model.geo
        ends = []
        for x in (1, 2):
            square = [geo.addPoint(x, y, z) for y, z in ((0, 0), (1, 0), (1, 1), (0, 1))]
            ends.append((square, [geo.addLine(square[i], square[(i + 1) % 4]) for i in range(4)]))
        (a, near), (b, far) = ends
        rails = [geo.addLine(*pair) for pair in zip(a, b, strict=True)]
        loops = [near, far] + [[near[i], rails[(i + 1) % 4], -far[i], -rails[i]] for i in range(4)]
        sides = [geo.addPlaneSurface([geo.addCurveLoop(loop)]) for loop in loops]
        geo.addVolume([geo.addSurfaceLoop(sides)])
        for line in near:
            geo.mesh.setTransfiniteCurve(line, n + 1)
        geo.mesh.setTransfiniteSurface(sides[0])
        geo.mesh.setRecombine(2, sides[0])
        for side, way in ((sides[0], -1), (sides[1], 1)):
            geo.extrude([(2, side)], way, 0, 0, [n], recombine=True)
        geo.synchronize()
        name_boundaries(3, box_side((3, 1, 1)))
    return path


def write_text(path, elements):
    """Gmsh 2.2 text, written without Gmsh."""
    kinds = {5: 2, 9: 3, 10: 4, 12: 5, 13: 6, 14: 7}
    dim = elements.points.shape[1]
    rows = [
        (kinds[code], 0, c)
        for code, c in zip(elements.shapes, lists(elements.corners), strict=True)
    ]
    for tag, faces in enumerate(elements.groups.values(), 1):
        rows += [(len(face) - 1, tag, face) for face in lists(faces)]
    sections = {
        "PhysicalNames": [f'{dim - 1} {i} "{name}"' for i, name in enumerate(elements.groups, 1)],
        "Nodes": [
            " ".join(map(repr, [i, *point, 0][:4]))
            for i, point in enumerate(elements.points.tolist(), 1)
        ],
        "Elements": [
            " ".join(map(str, [i, kind, 2, tag, 1, *(corners + 1)]))
            for i, (kind, tag, corners) in enumerate(rows, 1)
        ],
    }
    text = "$MeshFormat\n2.2 0 8\n$EndMeshFormat\n"
    for name, lines in sections.items():
        text += "\n".join([f"${name}", str(len(lines)), *lines, f"$End{name}\n"])
    path.write_text(text)
    return path


def lists(packed):
    return np.split(packed.items, packed.start[1:-1])


def mapped(path, cells, mapping, size=None):
    """A box whose points have been moved by `mapping`, a Python expression in the points p."""
    elements = Box(size or [1.0] * len(cells), list(cells)).elements()
    elements.points = eval(mapping, vars(np) | {"p": elements.points})
    return write_text(path, elements)


# Smooth distortion that leaves the sides of the unit box in place.
WAVY = "p + 0.06 * prod(sin(2 * pi * p), axis=1)[:, None]"


def two_blocks(path, h, dim):
    """Simplices in the regions `left` and `right`, which are unit boxes that meet at x = 1."""
    with model(path, dim, MeshSizeMin=h, MeshSizeMax=h) as shapes:
        add = shapes.addRectangle if dim == 2 else shapes.addBox
        blocks = [(dim, add(x, 0, 0, *[1] * dim)) for x in (0, 1)]
        shapes.fragment(blocks[:1], blocks[1:])
        name_boundaries(dim, box_side((2, 1, 1)[:dim]))
        for (_, tag), name in zip(blocks, ("left", "right"), strict=True):
            gmsh.model.addPhysicalGroup(dim, [tag], name=name)
    return path


def repeating_pipe(path, h, length=1.0):
    """The same, with ends that match."""
    with model(path, 3, MeshSizeMin=h, MeshSizeMax=h) as shapes:
        shapes.addCylinder(0, 0, 0, length, 0, 0, 0.5)
        name_boundaries(
            3, lambda x, y, z: "inlet" if x < 1e-6 else "outlet" if x > length - 1e-6 else "wall"
        )
        low, high = (gmsh.model.getEntitiesForPhysicalName(end) for end in ("inlet", "outlet"))
        move = np.eye(4)
        move[0, 3] = length
        gmsh.model.mesh.setPeriodic(2, [high[0][1]], [low[0][1]], move.ravel())
    return path


def repeating(path, h, dim=2):
    """Simplices in the unit box, whose opposite sides match."""
    with model(path, dim, MeshSizeMin=h, MeshSizeMax=h) as shapes:
        (shapes.addRectangle if dim == 2 else shapes.addBox)(0, 0, 0, *[1] * dim)
        name_boundaries(dim, box_side((1,) * dim))
        for axis in range(dim):
            low, high = (
                gmsh.model.getEntitiesForPhysicalName("xyz"[axis] + end) for end in ("min", "max")
            )
            move = np.eye(4)
            move[axis, 3] = 1
            gmsh.model.mesh.setPeriodic(dim - 1, [high[0][1]], [low[0][1]], move.ravel())
    return path


def bend(path, h, layers=4):
    """A pipe of unit diameter that turns by 90°: tetrahedra, within layers of prisms."""
    core = read_elements(pipe(path, h / 0.8, length=10.0))
    core.points *= 0.8
    wall = core.groups["wall"].items.reshape(-1, 3)
    nodes, rings = np.unique(wall, return_inverse=True)
    rings = [wall] + [
        len(core.points) + k * len(nodes) + rings.reshape(-1, 3) for k in range(layers)
    ]
    radii = 1 + 0.25 * (1 - 0.75 ** np.arange(1, layers + 1)) / (1 - 0.75**layers)
    points = np.vstack([core.points, *(core.points[nodes] * [1, r, r] for r in radii)])
    prisms = np.vstack([np.hstack(pair) for pair in zip(rings, rings[1:], strict=False)])
    shapes = np.append(core.shapes, np.full(len(prisms), 13))
    mesh = Elements(points, shapes, Lists.join([core.corners, Lists.from_rows(prisms)]), {})
    outer = outer_sides(mesh)
    ends = outer.within(points[:, 0] < 1e-6), outer.within(points[:, 0] > 8 - 1e-6)
    chosen = {"inlet": ends[0], "outlet": ends[1], "wall": ~(ends[0] | ends[1])}
    mesh.groups = {name: outer.take(faces) for name, faces in chosen.items()}
    s, y, z = points.T
    angle = np.clip((s - 2) / 2, 0, np.pi / 2)
    x = np.minimum(s, 2) + (2 - y) * np.sin(angle)
    mesh.points = np.stack([x, 2 - (2 - y) * np.cos(angle) + np.maximum(s - 2 - np.pi, 0), z], 1)
    return write_text(path, mesh)


def slivers(path, n, seed=0, shake=0.25):
    """Delaunay's tetrahedra in a 2 × 1 × 1 box, on nodes that were shaken by `shake` of a cell."""
    mesh = read_elements(simplices(path, 1 / n, (2, 1, 1)))
    points = mesh.points
    free = (points > 1e-9) & (points < np.array([2, 1, 1]) - 1e-9)
    points += free * np.random.default_rng(seed).uniform(-shake, shake, points.shape) / n
    corners = Delaunay(points).simplices
    corners = corners[abs(np.linalg.det(points[corners[:, 1:]] - points[corners[:, :1]])) > 1e-14]
    mesh = Elements(points, np.full(len(corners), 10), Lists.from_rows(corners), {})
    outer = outer_sides(mesh)
    ends = {"xmin": points[:, 0] < 1e-9, "xmax": points[:, 0] > 2 - 1e-9}
    mesh.groups = {name: outer.take(outer.within(nodes)) for name, nodes in ends.items()}
    return write_text(path, mesh)


def divided(path, h, dim):
    """A unit box of simplices, whose faces at x = 0.5 are named middle."""
    with model(path, dim, MeshSizeMax=h) as shapes:
        add, size = (shapes.addRectangle if dim == 2 else shapes.addBox), (0.5, 1, 1)[:dim]
        shapes.fragment([(dim, add(0, 0, 0, *size))], [(dim, add(0.5, 0, 0, *size))])
        name_boundaries(dim, box_side((1,) * dim))
        middle = gmsh.model.getEntitiesInBoundingBox(0.4, -1, -1, 0.6, 2, 2, dim - 1)
        gmsh.model.addPhysicalGroup(dim - 1, [tag for _, tag in middle], name="middle")
    return path
