"""Input that can only give a wrong answer is refused, and what may be meant is warned of."""

import pytest

from parfv.errors import InputError
from tests import meshes
from tests.problems import WALL, box, cavity, through
from tests.running import build, changed, meshed, solve

AGE = {"c": {"diffusivity": 0, "source": 1}}
CHANNEL = through(box(8, 4, size=[2, 1]), 0.1, [1, 0])


@pytest.mark.parametrize(
    "case",
    [
        changed(cavity(box(4, 4)), scalar=AGE, boundary__ymax__scalar={"c": 0}),
        changed(
            CHANNEL,
            scalar={"c": {"diffusivity": 1}},
            material__block={"solid": True, "where": "y < 0.3", "scalar": {"c": {"source": 1}}},
        ),
    ],
)
def test_a_steady_scalar_with_a_source_and_no_exit_is_refused(case):
    with pytest.raises(InputError, match="scalar c has a source .* but no way out"):
        build(case)


def test_a_scalar_that_does_not_diffuse_may_leave_with_the_flow():
    run = solve(CHANNEL, scalar=AGE, boundary__default={"type": "symmetry"})
    assert run.c[run.centre[:, 0] == 0.875] == pytest.approx(0.875, rel=0.02)


def test_a_material_that_later_ones_cover_is_named(caplog):
    cover = {"where": "x > 0.5", "viscosity": 0.2}
    build(CHANNEL, material={"filter": {"where": "x > 1", "porous": {"darcy": 1}}, "all": cover})
    assert "material.filter is left with no cells" in caplog.text
    disk = {"where": "x > 1", "disk": {"direction": [1, 0], "thrust": 1}}
    with pytest.raises(InputError, match="material.rotor is left with no cells"):
        build(CHANNEL, material={"rotor": disk, "all": cover})


def test_a_fan_must_blow_through_its_faces():
    case = through(meshed(meshes.divided, 0.25, 2), 0.1, [1, 0], "xmin", "xmax")
    with pytest.raises(InputError, match="boundary.middle: direction lies in 100%"):
        build(case, boundary__middle={"type": "fan", "direction": [0, 1], "rise": 10})


@pytest.mark.parametrize("origin, warned", [([0, 0], False), ([0.3, 0], True)])
def test_an_mrf_zone_off_its_axis_is_warned_of(origin, warned, caplog):
    ring = "(1 + p[:, :1]) * stack([cos(1.5 * p[:, 1]), sin(1.5 * p[:, 1])], 1)"
    zone = {"where": "hypot(x, y) < 1.5", "rotation": {"speed": 1, "origin": origin}}
    case = {"mesh": meshed(meshes.mapped, (4, 8), ring), "fluid": CHANNEL["fluid"]}
    build(case, boundary__default=WALL, material__rotor=zone)
    assert ("no body of revolution" in caplog.text) == warned
