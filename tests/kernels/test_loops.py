"""Loops that take several faces at once, against numpy and on other processors."""

import math
import platform

import numpy as np
import pytest

from parfv.kernels import add_at, ascending, dot, kernel, loop, maximum, norm, outer, where
from parfv.kernels.halves import HALF, narrowed, widened
from tests.running import python


@loop
def upwind_sums(f, owner, neighbour, area, velocity, gradient, flux, sums) -> None:
    P, N = ascending(owner[f]), neighbour[f]
    flux[f] = dot(velocity[P] + velocity[N], area[f]) / 2
    upstream = where(flux[f], dot(area[f], gradient[P]), dot(area[f], gradient[N]))
    carried = outer(upstream, area[f]) / maximum(norm(area[f]), 0.5)
    add_at(sums, P, carried)
    add_at(sums, N, -carried)


def check_upwind_sums(faces, dim):
    """There are so few cells that the faces of one run often share them."""
    random, cells = np.random.default_rng(faces), 7
    owner, neighbour = random.integers(cells, size=(2, faces), dtype=np.int32)
    owner.sort()
    area, velocity = random.normal(size=(faces, dim)), random.normal(size=(cells, dim))
    gradient = random.normal(size=(cells, dim, dim))
    flux, sums = np.full(faces, np.nan), np.zeros((cells, dim, dim))
    upwind_sums(faces, owner, neighbour, area, velocity, gradient, flux, sums)

    expected_flux = np.einsum("fi,fi->f", velocity[owner] + velocity[neighbour], area) / 2
    upstream = gradient[np.where(expected_flux > 0, owner, neighbour)]
    carried = np.einsum("fi,fij,fk->fjk", area, upstream, area)
    carried /= np.linalg.norm(area, axis=1).clip(0.5)[:, None, None]
    expected = np.zeros_like(sums)
    np.add.at(expected, owner, carried)
    np.subtract.at(expected, neighbour, carried)
    np.testing.assert_allclose(flux, expected_flux, atol=1e-13)
    np.testing.assert_allclose(sums, expected, atol=1e-11)


@pytest.mark.parametrize("dim", [2, 3])
def test_every_face_is_summed_once_whatever_their_count(dim):
    for faces in (*range(18), 97, 302):
        check_upwind_sums(faces, dim)


@loop
def elementary_functions(i, x, positive, results) -> None:
    results[0][i], results[1][i], results[2][i] = math.exp(x[i]), math.expm1(x[i]), math.tanh(x[i])
    results[3][i], results[4][i] = math.log(positive[i]), math.log1p(positive[i])
    results[5][i] = positive[i] ** (1 / 6)


def check_elementary_functions():
    random = np.random.default_rng(3)
    x = random.choice([-1, 1], 4001) * 10 ** random.uniform(-12, 2.8, 4001)
    positive = np.append(10 ** random.uniform(-200, 200, 3001), random.uniform(0.5, 2, 1000))
    results = tuple(np.empty_like(x) for _ in range(6))
    elementary_functions(len(x), x, positive, results)
    expected = np.exp(x), np.expm1(x), np.tanh(x), np.log(positive), np.log1p(positive)
    np.testing.assert_allclose(results[:5], expected, rtol=2e-15)
    # A power is exp(y log x), whose round-off grows with the exponent, here up to 77.
    np.testing.assert_allclose(results[5], positive ** (1 / 6), rtol=77 * 5e-16)


def test_the_elementary_functions_are_right_to_round_off():
    check_elementary_functions()


@kernel
def copy(source, target) -> None:
    for i in range(len(source)):
        target[i] = source[i]


def check_half_precision():
    random = np.random.default_rng(4)
    values = random.normal(size=(51, 4)) * 10 ** random.uniform(-30, 30, (51, 4))
    halves, restored = np.empty(values.shape, HALF), np.empty_like(values)
    copy(values, halves)
    copy(halves, restored)
    np.testing.assert_allclose(restored, values, rtol=2**-8)
    np.testing.assert_array_equal(restored, widened(halves))
    np.testing.assert_array_equal(restored, widened(narrowed(values, like=halves)))


def test_half_precision_keeps_eight_bits_over_the_range_of_single_precision():
    check_half_precision()


ON_INTEL_OR_AMD = pytest.mark.skipif(platform.machine() != "x86_64", reason="It is not x86-64.")


@pytest.mark.parametrize(
    "target",
    [
        pytest.param({"PARFV_LANES": "1"}, id="no vector width"),
        pytest.param({"PARFV_LANES": "8"}, id="eight lanes"),
        pytest.param({"PARFV_CPU": "haswell"}, id="AVX2 alone", marks=ON_INTEL_OR_AMD),
        pytest.param({"PARFV_CPU": "x86-64"}, id="SSE2 alone", marks=ON_INTEL_OR_AMD),
    ],
)
def test_the_loops_are_right_for_another_target(target):
    checks = "check_upwind_sums(302, 3); check_elementary_functions(); check_half_precision()"
    finished = python("-c", f"from tests.kernels.test_loops import *; {checks}", **target)
    assert finished.returncode == 0, finished.stderr
