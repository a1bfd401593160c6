import numpy as np
import pytest

from parfv.errors import InputError
from parfv.expression import Expression

POINT = np.array([[2.0, 3.0, 0.5]])


@pytest.mark.parametrize(
    "text, value",
    [
        ("2 * x^2 + 1", 9),
        ("-x**2", -4),
        ("where(1 < x < y, sin(pi * z), 7)", 1),
        ("min(x, y, z) + max(x, y)", 3.5),
        ("(x > 1) + (y > 1)", 2),
        ("where(x > 5, sqrt(-x), 1)", 1),
    ],
)
def test_values(text, value):
    assert Expression(text)(POINT) == pytest.approx([value])


@pytest.mark.parametrize(
    "text",
    [
        "__import__('os')",
        "x.real",
        "[x]",
        "(lambda: 1)()",
        "'a'",
        "q",
        "sin(x, y)",
        "1 +",
        "9**9**9",
        "-" * 500 + "1",
    ],
)
def test_anything_else_is_refused(text):
    with pytest.raises(InputError, match="the.key"):
        Expression(text, "the.key")(POINT)


def test_random_text_gives_a_number_or_a_message():
    words = [*"xyz()+-*/^,<. 12", "sin(", "where(", "max(", "1e9", "not ", " and ", "pi"]
    random, valid = np.random.default_rng(0), 0
    for _ in range(3000):
        try:
            value = Expression("".join(random.choice(words, random.integers(1, 7))))(POINT)
        except InputError:
            continue
        valid += 1
        assert np.isfinite(value).all() and value.shape == (1,)
    assert valid > 100
