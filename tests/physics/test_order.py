import pytest

from tests import meshes
from tests.problems import KOVASZNAY, SWIRL_3D, THICKENING, box, order
from tests.running import meshed, solve

FAMILIES = {
    "quadrilaterals": lambda n: box(n, n),
    "triangles": lambda n: meshed(meshes.simplices, 1 / n),
    "skewed": lambda n: meshed(meshes.parallelogram, n, 1.0),
    "hexahedra": lambda n: box(n, n, n),
    "tetrahedra": lambda n: meshed(meshes.simplices, 1 / n, (1, 1, 1)),
}


def measured(exact, family, sizes, **changes):
    runs = [
        solve(exact.case(FAMILIES[family](n)), solver__tolerance=1e-7, **changes) for n in sizes
    ]
    return order(runs, [exact.error(run) for run in runs])


@pytest.mark.parametrize("family", ["quadrilaterals", "triangles", "skewed"])
def test_kovasznay(family):
    assert measured(KOVASZNAY, family, (24, 48)) > 1.8


@pytest.mark.parametrize(
    "family, sizes, bar", [("hexahedra", (10, 20), 1.8), ("tetrahedra", (8, 16), 1.7)]
)
def test_a_manufactured_flow_in_3d(family, sizes, bar):
    assert measured(SWIRL_3D, family, sizes) > bar


def test_varying_viscosity_needs_the_full_stress():
    assert measured(THICKENING, "triangles", (16, 32)) > 1.8


def test_central_with_gauss_gradients():
    schemes = {"convection": "central", "gradient": "gauss"}
    assert measured(KOVASZNAY, "triangles", (24, 48), schemes=schemes) > 1.8


def test_upwind_is_first_order():
    assert 0.8 < measured(KOVASZNAY, "quadrilaterals", (48, 96), schemes__convection="upwind") < 1.3
