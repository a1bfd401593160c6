import numpy as np
import pytest

from parfv.fv.conditions import Condition, Conditions
from parfv.fv.field import Field, refresh
from parfv.fv.gradients import GRADIENTS
from parfv.fv.limiters import LIMITERS, LimitedGradient
from parfv.parallel import world
from tests import meshes
from tests.problems import box
from tests.running import domain_of, meshed

pytestmark = pytest.mark.mpi

FIXED, FLUX, EXTRAPOLATED = Condition.dirichlet(), Condition.neumann(), Condition.free()
MESHES = {
    "stretched": lambda: box(6, 7, stretch=1.5),
    "triangles": lambda: meshed(meshes.simplices, 0.15),
    "solids": lambda: meshed(meshes.mixed),
}


def field_of(grid, function, scheme="least-squares", kind=FIXED, given=None):
    conditions = Conditions.all(kind, grid)
    conditions.value[:] = function(grid.centre[grid.first_boundary :]) if given is None else given
    field = Field("f", grid, np.zeros(grid.slots), conditions, GRADIENTS.get(scheme, scheme))
    field.owned[:] = function(grid.centre[: grid.cells])
    refresh(field)
    return field


@pytest.mark.parametrize("mesh", MESHES)
@pytest.mark.parametrize(
    "scheme", ["least-squares", "least-squares-unweighted", "gauss", "gauss-implicit"]
)
@pytest.mark.parametrize("kind", [FIXED, FLUX, EXTRAPOLATED], ids=["fixed", "flux", "free"])
def test_a_linear_field_is_exact_under_any_condition(mesh, scheme, kind):
    grid = domain_of(MESHES[mesh]()).grid
    slope = np.array([2.0, -3, 5])[: grid.dim]
    flux = grid.area[grid.interior :] @ slope / grid.boundary_size
    field = field_of(
        grid, lambda x: 1 + x @ slope, scheme, kind, {FLUX: flux, EXTRAPOLATED: 0}.get(kind)
    )
    np.testing.assert_allclose(field.gradient[: grid.cells] - slope, 0, atol=1e-10)
    np.testing.assert_allclose(field.values, 1 + grid.centre @ slope, atol=1e-10)


@pytest.mark.parametrize("dim", [2, 3])
def test_implicit_gradients_satisfy_gauss_in_every_skewed_cell(dim):
    grid = domain_of(meshed(meshes.slivers, 5) if dim == 3 else MESHES["triangles"]()).grid
    linear = field_of(grid, lambda x: x.sum(axis=1), "gauss-implicit")
    np.testing.assert_allclose(linear.gradient[: grid.cells], 1, atol=1e-9)
    field = field_of(grid, lambda x: np.sin(3 * x).prod(axis=1), "gauss-implicit")
    inner, phi, g = slice(grid.interior), field.values, field.gradient
    P, N, w = grid.owner[inner], grid.neighbour[inner], grid.weight[inner, None]
    miss = grid.face_centre[inner] - (1 - w) * grid.centre[P] - w * grid.centre[N]
    on_faces = phi[grid.neighbour]
    on_faces[inner] = (
        phi[P] + w[:, 0] * (phi[N] - phi[P]) + (miss * (g[P] + w * (g[N] - g[P]))).sum(1)
    )
    total = np.zeros((grid.slots, dim))
    np.add.at(total, grid.owner, on_faces[:, None] * grid.area)
    np.add.at(total, grid.neighbour, -on_faces[:, None] * grid.area)
    own = slice(grid.cells)
    np.testing.assert_allclose(total[own] / grid.volume[own, None], g[own], atol=1e-8)


@pytest.mark.parametrize("limiter", ["barth-jespersen", "venkatakrishnan", "michalak"])
def test_a_limiter_keeps_a_step_within_its_bounds(limiter):
    grid = domain_of(MESHES["triangles"]()).grid
    field = field_of(grid, lambda x: 1.0 * (x[:, 0] + 0.3 * x[:, 1] > 0.6))

    def overshoot(gradient):
        reach = grid.face_centre - grid.centre[grid.owner]
        at_faces = field.values[grid.owner] + (reach * gradient[grid.owner]).sum(axis=1)
        return world.largest(abs(at_faces[: grid.interior] - 0.5).max()) - 0.5

    assert overshoot(field.gradient) > 0.05
    limited = LimitedGradient(field, LIMITERS[limiter], 0.0)
    limited.update()
    assert overshoot(limited.gradient) < 1e-12


def test_barth_jespersen_leaves_a_linear_field_on_a_lattice_alone():
    field = field_of(domain_of(box(6, 6)).grid, lambda x: x[:, 0])
    limiter = LimitedGradient(field, LIMITERS["barth-jespersen"], 0.0)
    limiter.update()
    limited = limiter.gradient
    np.testing.assert_allclose(limited[: field.grid.cells, 0], 1)
