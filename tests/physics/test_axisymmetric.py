import numpy as np
import pytest

from tests import meshes
from tests.problems import box, fluid, order, shipped
from tests.running import difference, meshed, solve


def test_a_pipe_has_its_friction_factor_and_nusselt_number():
    run = solve(shipped("heated-pipe"))
    near, far = run.reports["axis"]["T"]
    assert run.reports["friction"]["dp"] == pytest.approx(6.4, rel=5e-3)
    assert np.log(near / far) * 200 / 40 == pytest.approx(3.657, rel=5e-3)


def stagnation(mesh, velocity):
    inlet = {"default": {"type": "inlet", "velocity": velocity}}
    return solve({"mesh": mesh, "fluid": fluid(1), "boundary": inlet}, solver__tolerance=1e-9)


def test_stokes_flow_past_a_sphere_needs_the_hoop_stress():
    R = "sqrt((x + 1.2)^2 + y^2)"
    swell = f"0.75 * (x + 1.2) * (1 / {R}^5 - 1 / {R}^3)"
    velocity = [f"1 - 0.75 / {R} - 0.25 / {R}^3 + {swell} * (x + 1.2)", f"{swell} * y"]
    runs, errors = [], []
    for h in (0.08, 0.04):
        mesh = meshed(meshes.simplices, h) | {"geometry": "axisymmetric"}
        inlet = {"default": {"type": "inlet", "velocity": velocity}}
        run = solve({"mesh": mesh, "fluid": fluid(1, density=1e-9), "boundary": inlet})
        names = {"x": run.centre[:, 0], "y": run.centre[:, 1], "sqrt": np.sqrt}
        exact = np.transpose([eval(part.replace("^", "**"), names) for part in velocity])
        runs.append(run)
        errors.append(np.average(abs(run.U - exact).sum(axis=1), weights=run.volume))
    assert order(runs, errors) > 1.8


def test_the_axis_may_be_y():
    along_x = stagnation(box(12, 12) | {"geometry": "axisymmetric"}, ["-2 * x * y^2", "y^3 / 2"])
    mesh = box(12, 12) | {"geometry": "axisymmetric", "axis": "y"}
    along_y = stagnation(mesh, ["x^3 / 2", "-2 * y * x^2"])
    mirrored = along_y.U.reshape(12, 12, 2).transpose(1, 0, 2)[..., ::-1].reshape(-1, 2)
    assert difference(mirrored, along_x.U) < 1e-7
