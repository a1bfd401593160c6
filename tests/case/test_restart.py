import json
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest
import pyvista

from parfv.errors import InputError
from parfv.results.history import summarise
from tests import meshes
from tests.problems import METHODS, box, carried, cavity, heated_cavity, periodic, shipped
from tests.running import ROOT, build, changed, difference, meshed, parfv, unlaunched, write_case

PROBE = {"probe": {"type": "points", "at": [[0.3, 0.6]]}}
CAVITY = changed(cavity(box(12, 12), 100), time={"end": 0.4, "step": 0.02}, report=PROBE)


def run(case, folder, restart=False, **changes):
    simulation = build(case, **changes)
    simulation.record(folder, restart)
    return simulation.write(simulation.solve(), folder)


def rows(folder, name="probe"):
    return np.loadtxt(folder / f"{name}.csv", delimiter=",", skiprows=1)


def fields(folder):
    return pyvista.read(folder / "fields.vtkhdf")


@pytest.mark.parametrize("method", ["bdf2", "crank-nicolson", "fractional-step", "staggered"])
def test_a_run_in_two_parts_is_the_whole_run(method, tmp_path):
    case = changed(heated_cavity(box(12, 12), 1e4), time={"end": 0.02, "step": 5e-4}, report=PROBE)
    case = changed(case, output={"every": 0.005, "average_from": 0.005}, **METHODS[method])
    whole, parts = tmp_path / "whole", tmp_path / "parts"
    run(case, whole)
    run(case, parts, time__end=0.01)
    with open(parts / "probe.csv", "a") as file:
        file.write("0.0105,1,2,3,4,5,6\n0.011,0.")  # what a kill leaves
    assert run(case, parts, restart=True)["steps"] == 40
    np.testing.assert_allclose(rows(parts), rows(whole), rtol=1e-9, atol=1e-9)
    for name in ("U", "p", "T_mean", "p_mean"):
        assert difference(fields(parts)[name], fields(whole)[name]) < 1e-10
    assert (parts / "fields.vtkhdf.series").read_text() == (
        whole / "fields.vtkhdf.series"
    ).read_text()


def test_a_restart_may_change_the_rank_count(tmp_path):
    rod = {"rod": {"solid": True, "where": "hypot(x - 0.5, y - 0.5) < 0.2"}}
    case = changed(shipped("periodic-channel"), mesh=meshed(meshes.repeating, 0.1), material=rod)
    folder = write_case(
        tmp_path, changed(case, time={"end": 0.3, "step": 0.01}, solver__tolerance=1e-9)
    )
    parfv("run", folder, "--out", folder / "whole")
    for ranks, end in ((3, 0.1), (2, 0.3)):
        assert (
            parfv("run", folder, "--restart", "-n", ranks, "--set", f"time.end={end}").returncode
            == 0
        )
    np.testing.assert_allclose(
        rows(folder / "results", "walls"), rows(folder / "whole", "walls"), atol=1e-8
    )
    assert difference(fields(folder / "results")["U"], fields(folder / "whole")["U"]) < 1e-8


def test_a_steady_run_goes_on_where_it_stopped(tmp_path):
    case = cavity(box(40, 40), 400)
    first = run(case, tmp_path, solver__max_iterations=3)
    second, alone = run(case, tmp_path, restart=True), run(case, tmp_path / "alone")
    assert (first["status"], second["status"]) == ("not-converged", "converged")
    assert second["iterations"] <= alone["iterations"] + 2


def test_damage_falls_back_on_the_older_checkpoint_and_then_is_refused(tmp_path, caplog):
    run(CAVITY, tmp_path, output__checkpoint_every=0.15)
    expected, (_, newer) = rows(tmp_path), sorted((tmp_path / "checkpoints").iterdir())
    data = bytearray(newer.read_bytes())
    data[-100] ^= 1
    newer.write_bytes(data)
    run(CAVITY, tmp_path, restart=True)
    assert f"{newer} is damaged" in caplog.text
    np.testing.assert_allclose(rows(tmp_path), expected, atol=1e-12)
    for path in (tmp_path / "checkpoints").iterdir():
        path.write_bytes(path.read_bytes()[:-30])
    with pytest.raises(InputError, match="damaged, and there is no older"):
        run(CAVITY, tmp_path, restart=True)
    assert len(rows(tmp_path)) == 20


@pytest.mark.parametrize("mesh", [box(12, 13), box(12, 12, size=[2, 1])])
def test_a_checkpoint_of_another_mesh_is_refused(mesh, tmp_path):
    run(CAVITY, tmp_path)
    with pytest.raises(InputError, match="another mesh"):
        run(CAVITY, tmp_path, restart=True, mesh=mesh)


def test_a_checkpoint_of_format_1_still_opens(tmp_path):
    case = changed(CAVITY, mesh=box(4, 3), solver__tolerance=1e-10)
    (tmp_path / "checkpoints").mkdir()
    shutil.copy(Path(__file__).with_name("format-1.h5"), tmp_path / "checkpoints/000001.h5")
    simulation = build(case)
    simulation.record(tmp_path, True)
    with h5py.File(tmp_path / "checkpoints/000001.h5") as stored:
        for name, values in (("U", simulation.flow.velocity), ("p", simulation.flow.pressure)):
            np.testing.assert_allclose(
                simulation.domain.gather(values.owned), stored[f"state/{name}"], rtol=1e-14
            )
    simulation.write(simulation.solve(), tmp_path)
    # The release 42ab318 goes on from this file to these rows, with steps that SIMPLEC converges.
    released = [
        [0.22, 0.3, 0.6, 0.0160639501, 0.0058668439, -0.01177138],
        [0.4, 0.3, 0.6, 0.0113444136, 0.0108389067, -0.0115584129],
    ]
    np.testing.assert_allclose(rows(tmp_path)[[0, -1]], released, atol=1e-9)


def test_a_history_with_fewer_columns_is_continued(tmp_path):
    case = changed(CAVITY, report={"lid": {"type": "force", "boundary": "ymax"}})
    run(case, tmp_path, time__end=0.3)
    lines = (tmp_path / "lid.csv").read_text().splitlines()
    (tmp_path / "lid.csv").write_text("".join(",".join(s.split(",")[:3]) + "\n" for s in lines))
    found, whole = run(case, tmp_path, restart=True), run(case, tmp_path / "whole")
    continued, expected = rows(tmp_path, "lid"), rows(tmp_path / "whole", "lid")
    expected[:15, 3:] = np.nan
    np.testing.assert_allclose(continued, expected, atol=1e-6)
    means = [each["statistics"]["lid"]["fx"]["mean"] for each in (found, whole)]
    assert means[0] == pytest.approx(means[1]) and np.isfinite(
        found["statistics"]["lid"]["mz"]["mean"]
    )


@pytest.mark.parametrize("number, ranks", [(signal.SIGTERM, 2), (signal.SIGINT, 1)])
def test_a_signal_writes_a_checkpoint(number, ranks, tmp_path):
    folder = write_case(tmp_path, changed(CAVITY, time__end=1e4))
    command = [sys.executable, "-m", "parfv", "run", folder, "-n", str(ranks)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, cwd=ROOT, env=unlaunched()) as process:
        next(line for line in process.stdout if line.startswith(b"step 5"))
        process.send_signal(number)
        process.communicate(timeout=60)
    stopped = json.loads((folder / "results/summary.json").read_text())
    assert (process.returncode, stopped["status"]) == (130, "interrupted")
    steps = stopped["steps"] + 5
    run(CAVITY, folder / "results", restart=True, time__end=0.02 * steps)
    np.testing.assert_allclose(rows(folder / "results")[:, 0], 0.02 * np.arange(1, steps + 1))


def test_steps_land_on_the_output_times_and_the_series_opens_as_one(tmp_path):
    case = carried(box(2, 2), [0, 0], 1, periodic("x", "y"), source="2 * t")
    run(case, tmp_path, time={"end": 1, "step": 0.07}, output={"every": 0.3, "average_from": 0.5})
    reader = pyvista.get_reader(tmp_path / "fields.vtkhdf.series")
    assert reader.time_values == [0, 0.3, 0.6, 0.9, 1]
    reader.set_active_time_value(0.6)
    assert reader.read()["c"] == pytest.approx(0.36, abs=0.01)
    assert fields(tmp_path)["c_mean"] == pytest.approx(7 / 12, abs=0.01)


def test_the_dominant_frequency_of_an_uneven_record():
    time = np.sort(np.random.default_rng(0).uniform(0, 3, 2000))
    found = summarise(
        time, 5 + np.sin(2 * np.pi * 1.7 * time) + 0.3 * np.sin(2 * np.pi * 5.1 * time)
    )
    assert found["frequency"] == pytest.approx(1.7, rel=2e-3)
    assert "frequency" not in summarise(time, np.exp(-time))
