"""Matrices of blocks, their smoothers and their multigrid, against PETSc's own product."""

from dataclasses import replace

import numpy as np
import pytest

from parfv.kernels.halves import HALF, narrowed, widened
from parfv.linear import aggregation
from parfv.linear.aggregation import Aggregation
from parfv.linear.assembled import Assembled
from parfv.linear.matrix_free import MatrixFreeKrylov, flexible_gmres
from parfv.linear.preconditioners import CYCLES
from parfv.linear.row_graph import face_graph
from parfv.linear.rows import DenseRows
from parfv.linear.scalar_rows import FaceRows
from parfv.linear.structured import StructuredRows
from parfv.parallel import world
from tests.problems import box
from tests.running import domain_of

KINDS = ["scalar", "dense", "structured", "half"]


def diffusion(mesh, sink, kind):
    """Diffusion of one field, or of several coupled ones."""
    grid = domain_of(mesh).grid
    graph, _ = face_graph(grid)
    if kind == "scalar":
        rows, entry = FaceRows(grid), np.ones((1, 1))
    elif kind == "dense":
        rows, entry = DenseRows(graph, 3), np.eye(3) + np.tri(3) / 3
    else:
        rows = StructuredRows(graph, 4, HALF if kind == "half" else np.float32)
        entry = np.array([[0.25, -0.125, 0.5, 1], [-0.25, 0.25, -0.5, 2]])
    rows.entries[...] = narrowed(-entry, rows.entries)
    rows.sums[...] = narrowed(sink * np.eye(rows.width), rows.sums)
    return rows


def product(rows, x):
    matrix = Assembled(rows)
    matrix.publish()
    given, result = matrix.mat.createVecs()
    given.array[...] = x
    matrix.mat.mult(given, result)
    return result.array.copy()


def test_a_structured_entry_is_the_block_that_it_stands_for():
    by_columns = diffusion(box(2, 1), 0.0, "structured").dense_entries()[0]
    block = [[1, 0, 0, 0.25], [0, 1, 0, -0.125], [0, 0, 1, 0.5], [-0.25, 0.25, -0.5, 2]]
    np.testing.assert_array_equal(-by_columns.T, block)


@pytest.mark.mpi
@pytest.mark.parametrize("kind", KINDS)
def test_few_digits_keep_a_weak_sink_beside_strong_couplings(kind):
    rows, random = diffusion(box(9, 7), 2.0**-30, kind), np.random.default_rng(world.rank)
    varied = widened(rows.entries) * random.uniform(0.5, 2, rows.entries.shape)
    rows.entries[...], size = narrowed(varied, rows.entries), rows.width * rows.graph.count
    rows.multiply(np.ones(size), found := np.empty(size))
    np.testing.assert_allclose(found, 2.0**-30, rtol=1e-12)
    rows.multiply(x := random.normal(size=size), found, weight := random.uniform(1, 2, size))
    np.testing.assert_allclose(found, weight * product(rows, x), atol=1e-12)


def solved_once(rows, name):
    """The error of one application of a preconditioner."""
    solver, x = Aggregation(rows, CYCLES[name]), np.sin(np.arange(rows.width * rows.graph.count))
    solver.take_matrix()
    solver.apply(3 * product(rows, x), found := np.empty_like(x), np.full(len(x), 3.0))
    return abs(found - x).max()


@pytest.mark.parametrize("kind", KINDS)
def test_dilu_is_exact_on_a_chain_and_ilu1_on_a_ring_too(kind):
    chain, ring = (diffusion(mesh, 0.125, kind) for mesh in (box(30, 1), box(2, 2)))
    assert solved_once(chain, "dilu") < 1e-4
    assert solved_once(ring, "ilu1") < 1e-4 < 0.01 < solved_once(ring, "dilu")


@pytest.mark.mpi
@pytest.mark.parametrize("small", [0, 200, 10**6], ids=["apart", "joined below", "joined"])
@pytest.mark.parametrize(
    ("kind", "name"),
    [("dense", "aggregation-ilu1"), ("half", "aggregation"), ("scalar", "aggregation")],
)
def test_coarse_levels_halve_the_iterations_on_diffusion(monkeypatch, small, kind, name):
    monkeypatch.setattr(aggregation, "_SMALL", small)
    rows, counts = diffusion(box(96, 80), 1e-4, kind), []
    x = 1 + np.random.default_rng(world.rank).normal(size=rows.width * rows.graph.count)
    method, b = MatrixFreeKrylov(len(x), flexible_gmres(100)), product(rows, x)
    for cycle in (replace(CYCLES[name], passes=0), CYCLES[name]):
        solver = Aggregation(rows, cycle)
        solver.take_matrix()
        found, _ = method.solve(solver.multiply, solver.apply, b, 1e-10, 2000)
        np.testing.assert_allclose(found, x, atol=1e-4)
        counts.append(solver.solves)
    assert counts[1] <= counts[0] / 2
