import csv

import numpy as np
import pytest
from scipy.signal import lfilter

from parfv.parallel import world
from parfv.results.signals import mean_and_confidence
from parfv.results.vtu import read_vtkhdf
from tests import meshes
from tests.problems import box, fluid, periodic
from tests.running import build, changed, meshed, stored


def swaying(mesh):
    """U = (1 + sin ωt, 2 sin ωt) and T = 300 + 3 sin ωt + sin 2πy, with a period of ¼."""
    slope = "8 * pi * cos(8 * pi * t)"
    keys = {"force": [slope, f"2 * {slope}"], "heat_source": f"3 * {slope}"}
    case = {"mesh": mesh, "fluid": fluid(1e-6, conductivity=1e-9, specific_heat=1, **keys)}
    case |= {"boundary": periodic("x", "y"), "initial": {"velocity": [1, 0], "temperature": 300}}
    case["report"] = {"probes": {"type": "points", "at": [[0.3, 0.3], [0.6, 0.7]]}}
    case["output"] = {"average_from": 0, "average_over": ["x"]}
    return case | {"time": {"end": 4, "step": 1 / 256, "scheme": "fractional-step"}}


def run(case, name, restart=False):
    simulation, folder = build(case), stored((name, world.size), "", lambda path: path.mkdir())
    simulation.record(folder, restart)
    simulation.write(simulation.solve(), folder)
    return folder


def table(path):
    names, *rows = world.from_root(lambda: list(csv.reader(path.read_text().splitlines())))
    return dict(zip(names, np.array(rows, float).T, strict=True))


@pytest.mark.mpi
def test_a_swaying_flow_has_its_stresses_fluxes_and_spectrum_across_a_restart():
    case = swaying(box(4, 5))
    run(changed(case, time__end=1.5), "swaying")
    folder = run(case, "swaying", restart=True)
    arrays = world.from_root(lambda: read_vtkhdf(folder / "fields.vtkhdf")[1])
    assert arrays["reynolds_stress"] == pytest.approx(np.tile([0.5, 2, 0, 1, 0, 0], (20, 1)), 0.02)
    assert arrays["T_flux"] == pytest.approx(np.tile([1.5, 3, 0], (20, 1)), 0.02)
    layers = table(folder / "averages.csv")
    assert layers["y"] == pytest.approx(np.arange(0.1, 1, 0.2)) and "x" not in layers
    assert layers["u'v'"] == pytest.approx(1, 0.02) and layers["v'T'"] == pytest.approx(3, 0.02)
    power = table(folder / "probes.spectrum.csv")
    first = power["x"] == 0.3
    assert power["frequency"][power["v"].argmax()] == pytest.approx(4, 0.01)
    assert np.trapezoid(power["v"][first], power["frequency"][first]) == pytest.approx(2, 0.03)
    means = table(folder / "probes.mean.csv")
    assert means["u"] == pytest.approx(1, abs=0.02) and means["u_confidence"].max() < 0.01


def test_what_varies_along_a_homogeneous_direction_counts_as_a_stress_on_any_cells():
    case = changed(swaying(meshed(meshes.repeating, 0.05)), time__end=1 / 256, report={})
    case["initial"]["velocity"] = [0, "sin(2 * pi * x)"]
    layers = table(run(case, "triangles") / "averages.csv")
    assert 20 < len(layers["y"]) < 40 and layers["v'v'"].mean() == pytest.approx(0.5, 0.03)


def test_the_interval_holds_the_true_mean_nineteen_times_in_twenty():
    rng = np.random.default_rng(3)
    values = 7 + lfilter([1], [1, -0.95], rng.normal(size=(4000, 1000)), axis=0)
    mean, width = mean_and_confidence(rng.uniform(0.5, 1.5, 4000).cumsum(), values)
    assert (abs(mean - 7) < width).mean() == pytest.approx(0.95, abs=0.02)
