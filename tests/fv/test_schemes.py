"""Each method against its textbook formula, and then in a solution."""

import numpy as np
import pytest

from parfv.fv.convection import CONVECTION, Face
from parfv.fv.diffusion import NON_ORTHOGONAL
from parfv.fv.gradients import GRADIENTS
from parfv.fv.limiters import LIMITERS
from parfv.fv.schemes import Schemes
from tests import meshes
from tests.fv.test_gradients import field_of
from tests.problems import ExactScalar, box, carried, cavity, order, shipped, step_at_45_degrees
from tests.running import domain_of, meshed, solve

# ψ at r = −1, 0.25, 0.75, 1.75 and 6.
PSI = {
    "upwind": [0, 0, 0, 0, 0],
    "central": [1, 1, 1, 1, 1],
    "symmetric": [1, 1, 1, 1, 1],
    "linear-upwind": [0, 0.625, 0.875, 1.375, 3.5],
    "blended": [0.75, 0.90625, 0.96875, 1.09375, 1.625],
    "quick": [0.5, 0.8125, 0.9375, 1.1875, 2.25],
    "minmod": [0, 0.25, 0.75, 1, 1],
    "van-leer": [0, 0.4, 6 / 7, 14 / 11, 12 / 7],
    "van-albada": [0, 5 / 17, 0.84, 77 / 65, 42 / 37],
    "umist": [0, 0.4375, 0.8125, 1.1875, 2],
    "sweby": [0, 0.375, 1, 1.5, 1.5],
    "superbee": [0, 0.5, 1, 1.75, 2],
}
# Patankar's A at Pe = 1, 5 and 20.
A = {
    "hybrid": [0.5, 0, 0],
    "power-law": [0.9**5, 0.5**5, 0],
    "exponential": [Pe / np.expm1(Pe) for Pe in (1, 5, 20)],
}
TVD = ["minmod", "van-leer", "van-albada", "umist", "sweby"]


def face(r=1.0, peclet=1.0):
    """On a unit lattice with the values −r, 0, 1."""
    slope, d = np.array([(1 + r) / 2]), np.ones(1)
    return Face(0.0, 1.0, slope, slope, d / 2, d, 0.5, peclet, -np.inf, np.inf)


def test_every_convection_scheme_has_its_textbook_values():
    assert set(CONVECTION) == {
        *PSI,
        *A,
        *(f"linear-upwind-{kind}" for kind in ("capped", "positive", "bounded")),
    }
    for name, values in PSI.items():
        assert [2 * CONVECTION[name](face(r)) for r in (-1, 0.25, 0.75, 1.75, 6)] == pytest.approx(
            values
        )
    for name, values in A.items():
        assert [1 - Pe * CONVECTION[name](face(1, Pe)) for Pe in (1, 5, 20)] == pytest.approx(
            values
        )
    assert Schemes("sweby", sweby_beta=1.2).of("T").convection(face(6)) == pytest.approx(0.6)


def test_the_cap_cuts_large_overshoots_and_spares_slight_ones():
    capped = CONVECTION["linear-upwind-capped"]
    found = [2 * capped(face(r)) for r in (-3, 0.25, 0.75, 6)]
    assert found == pytest.approx([0, 0.625, 0.875, 1], abs=2e-3)
    slight = face(6)._replace(upwind=1e4, downwind=1e4 + 1)
    assert 2 * (capped(slight) - 1e4) == pytest.approx(3.5, abs=1e-3)


def test_the_smooth_bounded_scheme_takes_half_the_room_freely_and_never_two_thirds():
    scheme = CONVECTION["linear-upwind-bounded"]
    found = [scheme(face(r)._replace(least=-1.0, most=1.0)) for r in (0, 1, 5 / 3, 1e9, -1e9)]
    assert found == pytest.approx([0.25, 0.5, 7 / 12, 2 / 3, -2 / 3])


def test_the_scheme_for_turbulence_stays_positive_and_is_second_order():
    scheme, d = CONVECTION["linear-upwind-positive"], np.ones(1)

    def between(behind, own, ahead):
        slope = d * (ahead - behind) / 2
        return scheme(Face(own, ahead, slope, slope, d / 2, d, 0.5, 1.0, -np.inf, np.inf))

    for values in 10 ** np.random.default_rng(0).uniform(-3, 3, (200, 3)):
        assert abs(between(*values) / values[1] - 1) <= 0.5
    errors = [between(*np.exp([-h, 0, h])) - np.exp(h / 2) for h in (0.01, 0.005)]
    assert np.log2(errors[0] / errors[1]) == pytest.approx(2, abs=0.1)


def test_every_limiter_has_its_textbook_values():
    def share(limiter, y, spread=9.0, threshold=0.0):
        return limiter(1.0, y, spread, threshold)

    assert share(LIMITERS["barth-jespersen"], 0.75) == 0.75
    assert share(LIMITERS["venkatakrishnan"], 1.0) == 0.75
    michalak = LIMITERS["michalak"]
    assert [share(michalak, y) for y in (0, 1, 1.5, 3)] == pytest.approx([0, 23 / 27, 1, 1])
    assert [share(michalak, 0, s**0.5, 1) for s in (0.9, 1.5, 2.1)] == pytest.approx([1, 0.5, 0])
    assert share(Schemes(limiter="michalak", limiter_knee=2).of("T").limiter, 1) == 0.75


def test_the_three_splittings_of_a_face_at_45_degrees():
    grid = domain_of(meshed(meshes.parallelogram, 4, 1.0)).grid
    slanted = np.flatnonzero(abs(grid.area[: grid.interior, 0]) > 1e-9)
    found = {name: split(grid)[slanted].mean() for name, split in NON_ORTHOGONAL.items()}
    assert found == pytest.approx({"minimum": 1, "orthogonal": 2**0.5, "over-relaxed": 2})


@pytest.mark.parametrize(
    "name, t", [("least-squares-unweighted", 0), ("least-squares", 1), ("least-squares-squared", 2)]
)
def test_least_squares_agrees_with_numpy(name, t):
    grid = domain_of(meshed(meshes.simplices, 0.15)).grid
    field, stencil = field_of(grid, lambda x: np.sin(4 * x[:, 0] * x[:, 1]), name), grid.stencil
    for P in range(0, grid.cells, 7):
        others = stencil.other[stencil.start[P] : stencil.start[P + 1]]
        d = grid.centre[others] - grid.centre[P]
        w = np.linalg.norm(d, axis=1) ** -t
        fit = np.linalg.lstsq(w[:, None] * d, w * (field.values[others] - field.values[P]))[0]
        np.testing.assert_allclose(field.gradient[P], fit, atol=1e-10)


def test_each_pass_of_iterated_gauss_cuts_its_error():
    grid = domain_of(meshed(meshes.simplices, 0.15)).grid
    schemes = [
        Schemes(gradient="gauss-iterated", gauss_passes=n).of("c").gradient for n in (1, 2, 8)
    ]
    errors = [abs(field_of(grid, lambda x: x[:, 0], s).gradient - [1, 0]).max() for s in schemes]
    assert errors[0] > 3 * errors[1] > 1e-6 > errors[2]


CHOICES = [({"convection": name}, 1.8) for name in ("linear-upwind", "central", "quick")]
CHOICES += [({"convection": name}, 1.5) for name in TVD]
CHOICES += [({"convection": name}, 0.8) for name in ("upwind", *A)]
CHOICES += [({"gradient": name}, 1.8) for name in GRADIENTS]
CHOICES += [({"non_orthogonal": name}, 1.8) for name in NON_ORTHOGONAL]
CHOICES += [({"limiter": name}, 1.5) for name in ("venkatakrishnan", "michalak")]


@pytest.mark.parametrize("schemes, bar", CHOICES, ids=str)
def test_order_on_a_distorted_mesh(schemes, bar):
    exact = ExactScalar(2)
    cases = [exact.case(meshed(meshes.mapped, (n, n), meshes.WAVY)) for n in (32, 64)]
    runs = [solve(case, schemes=schemes, solver__tolerance=1e-7) for case in cases]
    assert order(runs, list(map(exact.error, runs))) > bar


def test_the_exponential_scheme_is_exact_in_one_dimension():
    ends = {"xmin": {"type": "inlet"}, "xmax": {"type": "inlet", "scalar": {"c": 1}}}
    case = carried(box(12, stretch=1), [1], 0.04, ends)
    run = solve(case, schemes__convection="exponential", solver__tolerance=1e-14)
    np.testing.assert_allclose(run.c, np.expm1(25 * run.centre[:, 0]) / np.expm1(25), atol=1e-13)


@pytest.mark.parametrize("name", TVD)
def test_tvd_schemes_keep_a_step_sharp_and_bounded(name):
    case = step_at_45_degrees(meshed(meshes.simplices, 0.04))
    run, upwind = solve(case, schemes__convection=name), solve(case, schemes__convection="upwind")
    assert -1e-3 < run.c.min() < run.c.max() < 1 + 1e-3
    assert (run.c * (1 - run.c)).sum() < 0.6 * (upwind.c * (1 - upwind.c)).sum()


def test_each_scalar_can_have_its_own_scheme():
    run = solve(shipped("false-diffusion"))
    assert run.quick.max() > 1.02 > 1.001 > run.van_leer.max()
    # Upwind averages the two cells upstream, which gives binomial sums.
    assert run.upwind.reshape(50, 50)[2, :3] == pytest.approx([7 / 8, 11 / 16, 1 / 2], abs=1e-4)


def test_smith_and_huttons_outlet_profile():
    case = shipped("smith-hutton")
    run = solve(case)
    np.testing.assert_allclose(
        run.reports["outlet"]["phi"], case["report"]["outlet"]["published"]["phi"], atol=0.015
    )
    assert -2e-3 < run.phi.min() < run.phi.max() < 2 + 2e-3


def test_momentum_takes_a_flux_limiter_too():
    case = cavity(box(48, 48), 400)
    assert 1e-4 < abs(solve(case, schemes__convection="van-leer").U - solve(case).U).mean() < 5e-3


@pytest.mark.parametrize("limiter", ["barth-jespersen", "venkatakrishnan", "michalak"])
def test_a_gradient_limiter_reaches_the_solver(limiter):
    case = step_at_45_degrees(box(24, 24)) | {"time": {"end": 2, "step": 0.05, "scheme": "euler"}}
    free, limited = (
        abs(solve(case, schemes={"convection": "linear-upwind", "limiter": name}).c - 0.5).max()
        - 0.5
        for name in ("none", limiter)
    )
    assert free > 0.03 and limited < free / 3


def test_the_default_scheme_of_a_steady_scalar_is_second_order_on_triangles():
    exact = ExactScalar(2)
    runs = [solve(exact.case(meshed(meshes.simplices, 1 / n))) for n in (32, 64)]
    assert order(runs, list(map(exact.error, runs))) > 1.8
