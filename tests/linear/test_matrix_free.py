"""PETSc's Krylov methods on small dense systems, whose true residual is known."""

import numpy as np
import pytest

from parfv.errors import InputError
from parfv.linear.matrix_free import MatrixFreeKrylov, conjugate_residuals, flexible_gmres
from tests.running import python


def identity(given, result):
    result[...] = given


def unpreconditioned(matrix, b, tolerance, most, **options):
    """The true residual of the solution, and the share of it that GMRES claims to have left."""
    method = MatrixFreeKrylov(len(b), flexible_gmres(most))
    product = lambda x, y: np.copyto(y, matrix @ x)  # noqa: E731
    x, left = method.solve(product, identity, b, tolerance, most, **options)
    return b - matrix @ x, left


def test_it_goes_on_while_its_iterations_gain_nothing():
    """A cyclic shift leaves the whole residual until the last iteration."""
    residual, _ = unpreconditioned(np.roll(np.eye(20), 1, axis=0), np.eye(20)[0], 0.1, 30)
    assert abs(residual).max() < 1e-6


@pytest.mark.parametrize("seed", range(5))
def test_the_residual_that_it_claims_is_the_true_one(seed):
    """A few great eigenvalues spoil the orthogonality of the basis within its first vectors."""
    random = np.random.default_rng(seed)
    eigenvalues = np.concatenate([np.geomspace(1e-3, 1, 195), np.geomspace(30, 300, 5)])
    rotation = np.linalg.qr(random.normal(size=(200, 200)))[0]
    b = random.normal(size=200)
    residual, left = unpreconditioned(rotation * eigenvalues @ rotation.T, b, 0.05, 120)
    assert left <= 0.05
    assert np.linalg.norm(residual) / np.linalg.norm(b) == pytest.approx(left, rel=0.1)


def test_one_great_row_does_not_end_a_solve_that_has_a_tolerance_in_the_l1_norm():
    matrix, b = np.diag(np.geomspace(1, 1e-2, 1000)), np.ones(1000)
    b[0] = 1000
    rough, _ = unpreconditioned(matrix, b, 0.05, 120)
    thorough, _ = unpreconditioned(matrix, b, 0.05, 120, in_l1=True)
    assert abs(thorough).sum() < 0.05 * abs(b).sum() < abs(rough).sum()


@pytest.mark.parametrize("method", [flexible_gmres(2), conjugate_residuals(2)])
def test_a_lenient_solve_ends_at_its_restart_only_if_it_has_met_the_looser_tolerance(method):
    diagonal, b = np.geomspace(0.01, 1, 50), np.ones(50)
    krylov = MatrixFreeKrylov(50, method)
    for looser, ends_at_restart in ((0.9, True), (0.3, False)):
        product = lambda x, y: np.multiply(diagonal, x, out=y)  # noqa: E731
        x, left = krylov.solve(product, identity, b, 1e-3, 100, lenience=(2, looser))
        assert (krylov.iterations == 2) == ends_at_restart
        assert np.linalg.norm(b - diagonal * x) / np.linalg.norm(b) == pytest.approx(left)
        assert 1e-3 < left <= looser


@pytest.mark.parametrize("method", [flexible_gmres(5), conjugate_residuals(5)])
def test_a_failure_gives_no_change_and_the_next_solve_works(method):
    krylov, b = MatrixFreeKrylov(4, method), np.arange(4.0)

    def refuse(given, result):
        raise InputError("a rule failed")

    with pytest.raises(InputError, match="a rule failed"):
        krylov.solve(refuse, identity, b, 0.1, 5)
    x, left = krylov.solve(lambda x, y: y.fill(np.nan), identity, b, 0.1, 5)
    assert np.isnan(left) and not x.any()
    x, left = krylov.solve(identity, identity, 0 * b, 0.1, 5)
    assert left == 0 and not x.any()
    assert krylov.solve(identity, identity, b, 0.1, 5)[0] == pytest.approx(b)


def test_a_process_that_still_holds_a_solver_exits_cleanly():
    script = "from parfv.linear.matrix_free import *; kept = MatrixFreeKrylov(4, flexible_gmres(5))"
    assert python("-c", script).returncode == 0
