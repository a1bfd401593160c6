"""Taylor-Couette flow between the radii 1 and 2, and meshes of several blocks."""

from dataclasses import replace

import numpy as np

from parfv.mesh.box import Box
from parfv.mesh.formats.write import write_vtu
from parfv.mesh.lists import Lists
from parfv.mesh.mending import merged_nodes
from tests.problems import WALL, box, fluid, periodic
from tests.running import stored

VISCOSITY, SPIN = 0.1, {"speed": 1.0}
TORQUE = -4 * np.pi * VISCOSITY * 4 / 3  # on the inner cylinder, for a unit length
FORMS = ("whole", "sector", "sector in 3D", "axisymmetric", "frame", "frame in a zone", "interface")


def blocks(*parts, merge=False):
    """Each is a box's keys, a mapping of its points, and new names for some of its sides."""

    def make(path):
        meshes = [(Box(**keys).elements(), mapping, names) for keys, mapping, names in parts]
        points = np.concatenate([mapping(mesh.points) for mesh, mapping, _ in meshes])
        corners, groups, first = [], {}, 0
        for mesh, _, names in meshes:
            moved = mesh.renumbered(first + np.arange(len(mesh.points)), points)
            corners.append(moved.corners)
            for name, faces in moved.groups.items():
                groups.setdefault(names.get(name, name), []).append(faces)
            first += len(mesh.points)
        groups = {name: Lists.join(faces) for name, faces in groups.items() if name}
        shapes = np.concatenate([mesh.shapes for mesh, _, _ in meshes])
        whole = replace(moved, shapes=shapes, corners=Lists.join(corners), groups=groups)
        write_vtu(path, merged_nodes(whole) if merge else whole)

    key = [(keys, mapping.__name__, names) for keys, mapping, names in parts], merge
    return {"file": str(stored(key, ".vtu", make))}


def same(points):
    return points


def polar(points):
    r, angle = points.T[:2]
    return np.column_stack([r * np.cos(angle), r * np.sin(angle), *points.T[2:]])


def ring(cells, radii=(1, 2), share=1.0, depth=1.0, **names):
    size = [radii[1] - radii[0], 2 * np.pi * share, depth][: len(cells)]
    keys = {
        "size": size,
        "cells": list(cells),
        "origin": [radii[0], 0, 0][: len(size)],
    }
    return keys, polar, ({"ymin": "", "ymax": ""} if share == 1 else {}) | names


def couette(form, n):
    """With n cells across the gap."""
    case = {
        "mesh": blocks(ring((n, 8 * n)), merge=True),
        "fluid": fluid(VISCOSITY),
        "boundary": {"xmin": WALL | {"rotation": SPIN}, "xmax": WALL},
        "report": {"torque": {"type": "force", "boundary": "xmin"}},
        "solver": {"tolerance": 1e-7},
    }
    if form.startswith("sector"):
        case["mesh"] = blocks(ring((n, 2 * n, 2)[: 2 + ("3D" in form)], share=0.25, depth=2 / n))
        case["boundary"] |= periodic(*"yz"[: 1 + ("3D" in form)])
        case["boundary"]["xmin"]["rotation"] = SPIN | {"axis": [0, 0, 1]}
    elif form == "axisymmetric":
        case["mesh"] = box(n, 4, origin=[1, 0]) | {"geometry": "axisymmetric", "axis": "y"}
        case["boundary"] |= periodic("y")
    elif form.startswith("frame"):
        case["material"] = {
            "frame": {"where": "hypot(x, y) < 1.5" if "zone" in form else 1, "rotation": SPIN}
        }
        case["boundary"] = {"xmin": WALL, "xmax": WALL | {"rotation": {"speed": 0}}}
    elif form == "interface":
        inner = ring((n // 2, 8 * n), (1, 1.5), xmax="a")
        case["mesh"] = blocks(
            inner, ring((n // 2, 8 * n + n // 2 + 1), (1.5, 2), xmin="b"), merge=True
        )
        case["boundary"] |= {"a": {"type": "interface", "partner": "b"}}
    return case


def torque_error(form, run):
    torque = run.reports["torque"]["my" if form == "axisymmetric" else "mz"]
    length = 2 * np.ptp(run.centre[:, 2]) if "3D" in form else 1
    return abs(torque * (4 if form.startswith("sector") else 1) / length / TORQUE - 1)
