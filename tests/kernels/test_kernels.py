import numpy as np
import pytest

from parfv.kernels import cross, dot, inverse, kernel, maximum, minimum, norm, outer, where
from tests.running import python


def formula(v, w, m):
    stretched = dot(m, outer(cross(v, w), dot(v, m))) / norm(w) - 2 * m
    return stretched + outer(where(v, minimum(v, w), maximum(-v, 0.1)), abs(w) * m[1][2])


@kernel
def apply(v, w, m, out) -> None:
    for i in range(len(out)):
        out[i] = formula(v[i], w[i], m[i])


def test_compiled_algebra_agrees_with_numpy():
    random = np.random.default_rng(1)
    v, w = random.normal(size=(2, 20, 3))
    m, out = random.normal(size=(2, 20, 3, 3))
    apply(v, w, m, out)
    np.testing.assert_allclose(out, list(map(formula, v, w, m)), rtol=1e-11)


@kernel
def divide(a, b, out) -> None:
    for i in range(len(out)):
        out[i] = inverse(a[i]) @ b[i]


def test_single_precision_is_only_how_blocks_are_stored():
    a, b = (np.random.default_rng(2).normal(size=(2, 20, 4, 4)) + 5 * np.eye(4)).astype(np.float32)
    exact = np.linalg.solve(a.astype(float), b.astype(float))
    for dtype, error in ((float, 1e-14), (np.float32, 2e-7)):
        divide(a, b, out := np.empty(a.shape, dtype))
        np.testing.assert_allclose(out, exact, atol=error)


def test_a_strided_array_is_refused():
    with pytest.raises(TypeError, match="contiguous"):
        apply(np.ones((4, 3))[::2], np.ones((2, 3)), np.ones((2, 3, 3)), np.ones((2, 3, 3)))


def test_the_cache_spares_numba_yet_follows_changes_and_damage(tmp_path):
    script, cache = tmp_path / "script.py", tmp_path / "cache"

    def run(factor):
        script.write_text(
            "import sys\nfrom parfv.kernels import kernel\n"
            f"def helper(x): return {factor} * x\n"
            "@kernel\ndef scaled(x) -> float: return helper(x)\n"
            "print(scaled(1.5), 'numba' in sys.modules)"
        )
        return python("-B", script, PARFV_CACHE=str(cache)).stdout.split()

    assert run(2) == ["3.0", "True"]
    assert run(2) == ["3.0", "False"]
    [entry] = cache.glob("scaled*[!k]")
    entry.write_bytes(entry.read_bytes()[:-9])
    assert run(2) == ["3.0", "True"]
    assert run(4) == ["6.0", "True"]
