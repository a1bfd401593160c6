"""GMRES on small dense systems, whose true residual is known."""

import numpy as np
import pytest

from parfv.linear.gmres import gmres


def unpreconditioned(matrix, b, *limits):
    """The true residual of the solution, and the share of it that GMRES claims to have left."""
    x, left = gmres(lambda x, y: np.copyto(y, matrix @ x), lambda b, x: np.copyto(x, b), b, *limits)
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
    thorough, _ = unpreconditioned(matrix, b, 0.05, 120, 0.1)
    assert abs(thorough).sum() < 0.1 * abs(b).sum() < abs(rough).sum()
