import numpy as np
import pytest

from parfv.errors import InputError
from tests import meshes
from tests.problems import WALL, Exact, box, fluid, order, periodic, shipped
from tests.running import build, changed, difference, meshed, solve, solve_alone

TIGHT = {"tolerance": 1e-11}


def channel(mesh, dim, **keys):
    return {
        "mesh": mesh,
        "fluid": fluid(0.1, **keys),
        "boundary": periodic(*"xz"[: dim - 1]) | {"default": WALL},
    }


@pytest.mark.mpi
@pytest.mark.parametrize("cells", [(1, 32), (2, 32), (16, 64), (3, 32, 1)])
@pytest.mark.parametrize("algorithm", ["simplec", "coupled"])
def test_a_force_drives_poiseuille_flow_through_any_number_of_cells(cells, algorithm):
    case = channel(box(*cells), len(cells), force=[1.2, 0, 0][: len(cells)])
    run = solve(case, solver__algorithm=algorithm, report__out={"type": "flow", "boundary": "xmax"})
    np.testing.assert_allclose(
        run.U[:, 0], 6 * run.centre[:, 1] * (1 - run.centre[:, 1]), atol=2e-3
    )
    assert run.reports["out"]["mass_flow"] == pytest.approx(1, rel=3e-3)


@pytest.mark.mpi
@pytest.mark.parametrize("mesh", [lambda: box(7, 24), lambda: meshed(meshes.repeating, 0.07)])
def test_a_pipe_repeats_along_its_axis_despite_round_off(mesh):
    run = solve(channel(mesh() | {"geometry": "axisymmetric"}, 2, force=[0.4, 0]))
    np.testing.assert_allclose(run.U[:, 0], 1 - run.centre[:, 1] ** 2, atol=0.01)


def test_a_set_mean_velocity_finds_its_force():
    run = solve(shipped("periodic-channel"))
    assert (run.U[:, 0].mean(), run.drive) == pytest.approx((1, 0.12), rel=1e-3)
    assert run.reports["walls"]["fx"] == pytest.approx(0.25 * run.drive, rel=1e-4)


def test_a_manufactured_periodic_flow_is_second_order_on_triangles():
    x, y = "2 * pi * x", "2 * pi * y"
    exact = Exact([f"1 + sin({x}) * sin({y})", f"cos({x}) * (cos({y}) - 1)"], f"sin({x}) * y", 0.05)
    cases = [exact.case(meshed(meshes.repeating, h)) for h in (0.05, 0.025)]
    runs = [solve(case, boundary=case["boundary"] | periodic("x")) for case in cases]
    assert order(runs, list(map(exact.error, runs))) > 1.8 and runs[1].iterations < 20


def test_an_array_of_rods_does_not_care_where_the_box_is_cut():
    def rods(where):
        case = {
            "mesh": box(40, 40),
            "fluid": fluid(0.02, mean_velocity=[1, 0.5]),
            "boundary": periodic("x", "y"),
        }
        return solve(case, solver=TIGHT, material={"rod": {"solid": True, "where": where}})

    middle = rods("hypot(x - 0.5, y - 0.5) < 0.2")
    corners = rods("hypot(min(x, 1 - x), min(y, 1 - y)) < 0.2")
    assert (
        difference(np.roll(corners.U.reshape(40, 40, 2), (20, 20), (0, 1)).reshape(-1, 2), middle.U)
        < 1e-8
    )


@pytest.mark.mpi(min_size=2)
def test_tetrahedra_that_repeat_in_two_directions_on_any_rank_count():
    case = channel(
        meshed(meshes.repeating, 0.16, 3),
        3,
        mean_velocity=[1, 0, 0.5],
        force=["sin(2 * pi * z)", 0, 0],
    )
    case = changed(case, solver=TIGHT)
    assert difference(solve(case).U, solve_alone(case).U) < 1e-8


@pytest.mark.mpi
@pytest.mark.parametrize(
    "changes, message",
    [
        ({"boundary__xmin__partner": "ymax"}, "does not match .* 4 and 6 faces"),
        ({"boundary__xmin__partner": "xmaks"}, "Did you mean 'xmax'"),
        (
            {"boundary__xmin__partner": "ymax", "mesh": box(4, 4, size=[1, 2])},
            r"the face at \(.* has no counterpart",
        ),
        (
            {"mesh": box(6, 4) | {"geometry": "axisymmetric", "axis": "y"}},
            "cannot be periodic along its radius",
        ),
        ({"boundary__xmax": WALL}, "has a condition of its own"),
        ({"fluid__mean_velocity": [1, 1]}, "along periodic directions"),
    ],
)
def test_what_does_not_repeat_is_refused(changes, message):
    with pytest.raises(InputError, match=message):
        build(channel(box(6, 4), 2), **changes)
