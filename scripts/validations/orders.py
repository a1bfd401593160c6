"""Orders of accuracy, against exact and manufactured solutions."""

import math
from collections.abc import Iterator
from typing import Any

from parfv.fv.convection import CONVECTION, is_bounded
from parfv.fv.diffusion import NON_ORTHOGONAL
from parfv.fv.gradients import GRADIENTS
from parfv.fv.limiters import LIMITERS
from parfv.physics.turbulence.closure import Closure
from scripts.tables import Row, verdict
from tests import meshes
from tests.problems import KOVASZNAY, SWIRL_3D, THICKENING, ExactScalar, box, order
from tests.running import meshed, solve, solve_alone
from tests.turning import FORMS, couette, torque_error

_RANS_SCHEME = Closure.convection
_FIRST_ORDER = ("upwind", "symmetric", "hybrid", "power-law", "exponential")


def _simplices(dim: int, *counts: int) -> list[dict[str, Any]]:
    """Delaunay's. Gmsh's default lays triangles in rows, whose direction changes with the size."""
    return [meshed(meshes.simplices, 1 / n, (1,) * dim, Algorithm=5) for n in counts]


def _polyhedra(dim: int, *counts: int) -> list[dict[str, Any]]:
    return [{"voronoi": {"spacing": 1 / n, "size": [1] * dim}} for n in counts]


def _wavy(dim: int, *counts: int) -> list[dict[str, Any]]:
    return [meshed(meshes.mapped, (n,) * dim, meshes.WAVY) for n in counts]


def _order(exact: Any, family: list[dict[str, Any]], bar: float, **changes: Any) -> str:
    runs = [solve(exact.case(mesh), None, **changes) for mesh in family]
    measured = order(runs, list(map(exact.error, runs)))
    stalled = any(run.status != "converged" for run in runs)
    return verdict(f"{measured:.2f}{' (stalls)' * stalled}", measured >= bar, str(bar))


def flow_order() -> Iterator[Row]:
    skewed = [meshed(meshes.parallelogram, n, 1.0) for n in (32, 64, 128)]
    for solution, exact, cells, family, bar in (
        ("Kovasznay", KOVASZNAY, "quadrilaterals", [box(n, n) for n in (32, 64, 128)], 1.8),
        ("Kovasznay", KOVASZNAY, "triangles", _simplices(2, 24, 48, 96), 1.8),
        ("Kovasznay", KOVASZNAY, "skewed by 45°", skewed, 1.8),
        (
            "Manufactured, varying viscosity",
            THICKENING,
            "triangles",
            _simplices(2, 24, 48, 96),
            1.8,
        ),
        ("Manufactured, 3D", SWIRL_3D, "distorted hexahedra", _wavy(3, 12, 18, 27), 1.8),
        ("Manufactured, 3D", SWIRL_3D, "tetrahedra", _simplices(3, 8, 13, 20), 1.8),
        ("Kovasznay", KOVASZNAY, "polygons", _polyhedra(2, 24, 48, 96), 1.8),
        ("Manufactured, 3D", SWIRL_3D, "polyhedra", _polyhedra(3, 10, 16, 26), 1.8),
    ):
        row = {"Solution": solution, "Cells": cells}
        for label, scheme in (("Laminar default", "linear-upwind"), ("RANS default", _RANS_SCHEME)):
            changes = {"solver__tolerance": 1e-7, "schemes__convection": scheme}
            row[label] = _order(exact, family, bar, **changes)
        yield row


def scheme_order() -> Iterator[Row]:
    families = {
        "Quadrilaterals": (ExactScalar(2), _wavy(2, 48, 96)),
        "Triangles": (ExactScalar(2), _simplices(2, 90, 180)),
        "Hexahedra": (ExactScalar(3, 0.2), _wavy(3, 40, 64)),
        "Tetrahedra": (ExactScalar(3, 0.05), _simplices(3, 10, 20)),
        "Polyhedra": (ExactScalar(3, 0.05), _polyhedra(3, 14, 26)),
    }
    choices = [
        ("convection", name, 0.8 if name in _FIRST_ORDER else 1.5 if is_bounded(scheme) else 1.8)
        for name, scheme in CONVECTION.items()
    ]
    choices += [("gradient", name, 1.8) for name in GRADIENTS]
    choices += [("non_orthogonal", name, 1.8) for name in NON_ORTHOGONAL]
    choices += [("limiter", name, 1.5) for name, limiter in LIMITERS.items() if limiter]
    for key, name, bar in choices:
        changes = {"schemes": {key: name}, "solver": {"tolerance": 1e-6, "max_iterations": 100}}
        orders = {
            cells: _order(exact, family, bar, **changes)
            for cells, (exact, family) in families.items()
        }
        yield {"Key": f"`{key}`", "Scheme": f"`{name}`"} | orders


def taylor_couette() -> Iterator[Row]:
    for form in FORMS:
        row = {"Form": form}
        for ranks in (1, 4):
            errors = [
                torque_error(form, solve_alone(couette(form, n), ranks)) for n in (12, 24, 48)
            ]
            measured = math.log2(errors[1] / errors[2])
            row[f"Errors on {ranks}"] = ", ".join(f"{error:.1e}" for error in errors)
            row[f"Order on {ranks}"] = verdict(f"{measured:.2f}", measured >= 1.8)
        yield row
