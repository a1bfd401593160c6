"""Bodies in a free stream, on meshes of the kinds that engineers bring."""

import numpy as np
from scipy.optimize import brentq

from parfv.mesh.elements import Elements
from parfv.mesh.lists import Lists
from tests.meshes import write_text
from tests.problems import WALL, fluid
from tests.running import meshed, stored


def in_a_stream(mesh, body, viscosity, velocity, area=1, **far):
    """Drag is along the stream, whose speed is 1."""
    reference = {"velocity": 1, "area": area, "drag_direction": velocity}
    return {
        "mesh": mesh,
        "fluid": fluid(viscosity),
        "boundary": {body: WALL, "far": {"type": "far-field", "velocity": velocity, **far}},
        "report": {"force": {"type": "force", "boundary": body, "reference": reference}},
    }


def wing(model, degrees, **mesh):
    """NACA 0012 at Re 1e6, with resolved walls."""
    velocity = [float(f(np.radians(degrees))) for f in (np.cos, np.sin)]
    eddies = {"intensity": 0.01, "viscosity_ratio": 1}
    case = in_a_stream(meshed(c_grid, **mesh), "wing", 1e-6, velocity, **eddies)
    case["report"]["force"]["reference"]["centre"] = [0.25, 0]
    return case | {"turbulence": {"model": model}}


def ball(reynolds, model=None):
    mesh = {"file": str(stored("octree", "", octree))}
    case = in_a_stream(mesh, "ball", 1 / reynolds, [1, 0, 0], np.pi / 4)
    return case | ({"turbulence": {"model": model}} if model else {})


def lone_cylinder(reynolds, distance, around=48):
    return in_a_stream(meshed(o_grid, distance, around), "cylinder", 1 / reynolds, [1, 0])


def o_grid(path, distance, around):
    """Nearly square cells about a circle of unit diameter."""
    radii = np.geomspace(0.5, distance, round(np.log(2 * distance) * around / 5))
    z = radii[:, None] * np.exp(-2j * np.pi * np.arange(around) / around)
    node = np.arange(z.size).reshape(z.shape)[:, [*range(around), 0]]
    return _write_grid(path, z.ravel(), node, {"cylinder": node[0], "far": node[-1]})


def _write_grid(path, z, node, curves):
    corners = np.stack([node[:-1, :-1], node[:-1, 1:], node[1:, 1:], node[1:, :-1]], -1)
    groups = {name: Lists.from_rows(np.stack([c[:-1], c[1:]], 1)) for name, c in curves.items()}
    points, rows = z.view(float).reshape(-1, 2), corners.reshape(-1, 4)
    return write_text(path, Elements(points, np.full(len(rows), 9), Lists.from_rows(rows), groups))


def c_grid(path, around=48, layers=32, first=1e-5):
    """Quadrilaterals about NACA 0012, of unit chord, with a wake cut and a far field 60 away.

    The root of z unwraps the wing and the cut into a low bump, above which the lines are straight.
    """
    x = (1 - np.cos(np.linspace(0, 0.92 * np.pi, around + 1))) / (1 - np.cos(0.92 * np.pi))
    y = 0.6 * (0.2969 * x**0.5 - 0.126 * x - 0.3516 * x**2 + 0.2843 * x**3 - 0.1036 * x**4)
    wake = 1 + np.cumsum(_stretched(x[-1] - x[-2], 60, around // 2))
    half = np.sqrt(np.append(x + 1j * y.clip(0), wake) - 0.008)  # from the nose's focus
    line = np.append(-half[:0:-1].conj(), half)
    heights = np.append(0, np.cumsum(_stretched(first / 2, 60**0.5, layers)))
    z = (line + 1j * heights[:, None]) ** 2 + 0.008
    node, cut = np.arange(z.size).reshape(z.shape), len(wake) + 1
    node[0, -cut:] = node[0, :cut][::-1]
    used, node = np.unique(node, return_inverse=True)
    node = node.reshape(z.shape)
    rim = np.concatenate([node[:-1, 0], node[-1, :-1], node[::-1, -1]])
    curves = {"wing": node[0, cut - 1 : len(line) - cut + 1], "far": rim}
    return _write_grid(path, z.ravel()[used], node, curves)


def _stretched(first, total, count):
    ratio = brentq(lambda r: first * (r**count - 1) / (r - 1) - total, 1.0001, 10)
    return first * ratio ** np.arange(count)


def octree(path, half=3, layers=3):
    """An OpenFOAM mesh about a ball of unit diameter: cubes of three sizes, and thin layers on it.

    A cube of 2 × `half` small cells is left out, and the cells near it are bent to make it round.
    """
    n = 4 * (half + 3)
    index = np.stack(np.meshgrid(*[np.arange(-n, n)] * 3, indexing="ij"), -1)
    near, size = (2 * half + 3) // 4 * 4, np.full(index.shape[:3], 4)
    for width, reach in ((2, near + 4), (1, near)):
        size[abs(index + 0.5).max(axis=-1) < reach] = width
    leaves = (index // size[..., None] * size[..., None]).reshape(-1, 3)
    inside = abs(leaves + 0.5).max(axis=1) < half
    cell = np.full(len(leaves), -1)
    cell[~inside] = np.unique(leaves[~inside], axis=0, return_inverse=True)[1].ravel()
    squares = _squares(np.pad(cell.reshape(size.shape), 1, constant_values=-2), n)
    nodes = {corner for _, _, loop in squares for corner in loop}
    faces = [(a, b, [(*p, 0) for p in _with_hanging(loop, nodes)]) for a, b, loop in squares]
    faces = _with_layers(faces, cell.max() + 1, layers)

    number = {node: i for i, node in enumerate(sorted({p for *_, loop in faces for p in loop}))}
    points, depth = np.hsplit(np.array(list(number), float), [3])
    ring = abs(points).max(axis=1, keepdims=True)
    roundness = np.clip((near - ring) / (near - half), 0, 1)
    points *= 1 + roundness * (ring / np.linalg.norm(points, axis=1, keepdims=True) - 1)
    points *= (half - 0.5 * (1 - 0.4**depth)) / half / (2 * half - 1 + 0.4**layers)
    return write_faces(path, points, [(a, b, [number[p] for p in loop]) for a, b, loop in faces])


def _squares(cell, n):
    """The owner, the neighbour and the corners of each face. The ball is −1 and the outside −2."""
    squares = []
    for axis, (u, v) in enumerate(((1, 2), (2, 0), (0, 1))):
        after = np.roll(cell, -1, axis)
        at = np.argwhere(cell != after)
        pairs = np.column_stack([cell[tuple(at.T)], after[tuple(at.T)]])
        pairs, first, count = np.unique(pairs, axis=0, return_index=True, return_counts=True)
        for (a, b), low, side in zip(pairs, at[first] - n - 1, np.sqrt(count), strict=True):
            steps = np.eye(3, dtype=int)
            loop = [
                tuple(low + steps[axis] + round(side) * (i * steps[u] + j * steps[v]))
                for i, j in ((0, 0), (1, 0), (1, 1), (0, 1))
            ]
            squares.append((b, a, loop[::-1]) if a < 0 or 0 <= b < a else (a, b, loop))
    return squares


def _with_hanging(loop, nodes):
    for p, q in zip(loop, loop[1:] + loop[:1], strict=True):
        yield p
        if (middle := tuple(np.add(p, q) / 2)) in nodes:
            yield tuple(map(int, middle))


def _with_layers(faces, cells, layers):
    surface, sides = [face for face in faces if face[1] == -1], {}
    faces = [face for face in faces if face[1] != -1]
    for owner, _, loop in surface:
        for _ in range(layers):
            below = [(*p[:3], p[3] + 1) for p in loop]
            faces.append((owner, cells, loop))
            for i in range(4):
                side = [loop[i - 1], loop[i], below[i], below[i - 1]]
                if first := sides.pop(frozenset(side), None):
                    faces.append((first[0], cells, first[1]))
                else:
                    sides[frozenset(side)] = cells, side
            owner, loop, cells = cells, below, cells + 1
        faces.append((owner, -1, loop))
    return faces


def write_faces(path, points, faces):
    inner = sorted(face for face in faces if face[1] >= 0)
    patches = {"ball": [f for f in faces if f[1] == -1], "far": [f for f in faces if f[1] == -2]}
    faces, start, boundary = inner + patches["ball"] + patches["far"], len(inner), []
    for name, own in patches.items():
        boundary.append(f"{name} {{ type patch; nFaces {len(own)}; startFace {start}; }}")
        start += len(own)
    files = {
        "points": ("vectorField", [f"({' '.join(map(repr, p))})" for p in points.tolist()]),
        "faces": ("faceList", [f"{len(f[2])}({' '.join(map(str, f[2]))})" for f in faces]),
        "owner": ("labelList", [str(face[0]) for face in faces]),
        "neighbour": ("labelList", [str(face[1]) for face in inner]),
        "boundary": ("polyBoundaryMesh", boundary),
    }
    path.mkdir()
    for name, (kind, rows) in files.items():
        header = f"FoamFile {{ version 2.0; format ascii; class {kind}; object {name}; }}"
        (path / name).write_text("\n".join([header, str(len(rows)), "(", *rows, ")\n"]))
    return path
