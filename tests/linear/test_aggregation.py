import numpy as np
import pytest

from parfv.linear import aggregation
from parfv.linear.aggregation import Aggregation
from parfv.linear.blocks import BlockMatrix, Pattern
from parfv.linear.gmres import gmres
from parfv.linear.sparsity import Sparsity
from parfv.parallel import world
from tests.problems import box
from tests.running import domain_of

WIDTH = 3


def diffusion(mesh, sink):
    """Of three coupled fields."""
    sparsity = Sparsity.of(domain_of(mesh).grid)
    matrix, block = BlockMatrix(Pattern.of(sparsity), WIDTH), np.eye(WIDTH) + np.tri(WIDTH) / 3
    neighbours = np.bincount(matrix.pattern.row()) - 1
    matrix.values[...] = -block
    matrix.values[sparsity.diagonal] = neighbours[:, None, None] * block + sink * np.eye(WIDTH)
    return matrix


def product(matrix, x):
    matrix.publish()
    given, result = matrix.mat.createVecs()
    given.array[...] = x
    matrix.mat.mult(given, result)
    return result.array.copy()


@pytest.mark.mpi
def test_single_precision_keeps_a_weak_sink_beside_strong_couplings():
    matrix = diffusion(box(9, 7), 1e-9)
    solver, size = Aggregation(matrix, fill=True), WIDTH * matrix.pattern.rows
    solver.take_matrix()
    solver.multiply(np.ones(size), found := np.empty(size))
    np.testing.assert_allclose(found, 1e-9, rtol=1e-5)
    solver.multiply(x := np.random.default_rng(world.rank).normal(size=size), found)
    np.testing.assert_allclose(found, product(matrix, x), atol=1e-5)


def test_the_factors_of_a_chain_are_exact():
    matrix = diffusion(box(30, 1), 0.01)
    solver, x = Aggregation(matrix, False, coarsens=False), np.sin(np.arange(30 * WIDTH))
    solver.take_matrix()
    solver.apply(product(matrix, x), found := np.empty_like(x))
    np.testing.assert_allclose(found, x, atol=1e-4)


def test_added_fill_makes_the_factors_of_a_ring_exact():
    matrix = diffusion(box(2, 2), 0.01)
    solver, x = Aggregation(matrix, False, coarsens=False), np.sin(np.arange(4 * WIDTH))
    solver.take_matrix()
    solver.apply(product(matrix, x), found := np.empty_like(x))
    assert abs(found - x).max() > 0.01
    solver.add_fill()
    solver.apply(product(matrix, x), found)
    np.testing.assert_allclose(found, x, atol=1e-4)


@pytest.mark.mpi
@pytest.mark.parametrize("small", [0, 200, 10**6], ids=["apart", "joined below", "joined"])
def test_coarse_levels_halve_the_iterations_on_diffusion(monkeypatch, small):
    monkeypatch.setattr(aggregation, "_SMALL", small)
    matrix, counts = diffusion(box(96, 80), 1e-4), []
    x = 1 + np.random.default_rng(world.rank).normal(size=WIDTH * matrix.pattern.rows)
    for coarsens in (False, True):
        solver, found = Aggregation(matrix, True, coarsens), np.zeros_like(x)
        solver.take_matrix()
        for _ in range(4):
            left = product(matrix, x - found)
            found += gmres(solver.multiply, solver.apply, left, 1e-3, 200)[0]
        np.testing.assert_allclose(found, x, atol=1e-4)
        counts.append(solver.solves)
    assert counts[1] <= counts[0] / 2
