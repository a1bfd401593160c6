import itertools

import numpy as np
import pytest

from parfv.errors import InputError
from tests import meshes
from tests.problems import box, cavity, conduction, periodic, through
from tests.running import build, changed, difference, meshed, parfv, solve, stored, write_case


def table(*rows):
    text = "\n".join(",".join(map(str, row)) for row in rows)
    return {"file": str(stored(text, ".csv", lambda path: path.write_text(text)))}


@pytest.mark.mpi
@pytest.mark.parametrize("dim", [2, 3])
def test_an_inlet_follows_a_table_in_space_and_time(dim):
    """It is exact for what is linear in each."""
    corners = itertools.product((0, 0.4, 1), (0, 1)[: dim - 1], (0, 2))
    rows = [(y, z, t, (1 + y + 2 * z) * (1 + t)) for y, z, t in corners]
    case = changed(
        through(box(*[4] * dim), 1.0, table("yztu", *rows)), time={"end": 0.5, "step": 0.25}
    )
    given = ["(1 + y + 2 * z) * (1 + t)", 0, 0][:dim]
    assert difference(solve(case).U, solve(case, boundary__xmin__velocity=given).U) < 1e-9


def test_a_run_starts_from_another_on_another_mesh(tmp_path):
    """Couette's flow is linear, so interpolation is exact within the first mesh's centres."""
    first = cavity(box(16, 16), 1)
    first["boundary"] |= periodic("x")
    assert (
        parfv("run", write_case(tmp_path, changed(first, solver__tolerance=1e-10))).returncode == 0
    )
    other = cavity(meshed(meshes.simplices, 0.05), 100, 2)
    started = build(other, initial__velocity={"file": str(tmp_path / "results")})
    U, centres = started.flow["U"], started.flow.centre
    inside = (abs(centres - 0.5) < 0.45).all(axis=1)
    assert difference(U[inside], centres[inside, 1:] * [1, 0]) < 1e-8
    same = build(first, initial__velocity={"file": str(tmp_path / "results/fields.vtkhdf")})
    assert (
        difference(same.domain.gather(same.flow["U"]), solve(first, solver__tolerance=1e-10).U)
        < 1e-9
    )


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (["yq", (0, 1)], "has no column T"),
        (["ytT", (0, 0, 1), (1, 1, 1)], "other points at some times"),
        (["yT", (0, "")], "no T in row 1"),
        (["ytT", (0, 0, 1), ("", 0, 1)], "no y in row 2"),
        (["rtT", (0, 0, 1), (1, 0, 2)], "other values for the place and time of row 1"),
        (None, "there is no file"),
    ],
)
def test_bad_tables_are_refused(rows, message):
    given = table(*rows) if rows else {"file": "absent.csv"}
    with pytest.raises(InputError, match=f"boundary.xmin.temperature: .*({message})"):
        build(conduction(box(4, 4), 1, xmin={"temperature": given}))


def test_a_table_in_an_expression():
    run = solve(conduction(box(8, 1), 1, xmin={"temperature": "table(y, 0, 2, 1, 6, 3, 0)"}))
    np.testing.assert_allclose(run.T, 4)
