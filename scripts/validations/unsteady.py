"""Marching in time, against exact and published values."""

import json
import os
import signal
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from scripts.tables import Row, scratch, verdict
from scripts.validations.published import row
from tests import meshes
from tests.problems import (
    METHODS,
    box,
    cavity,
    heated_cavity,
    shipped,
    taylor_green,
    uncoupled_sphere,
)
from tests.running import (
    ROOT,
    build,
    changed,
    descendants,
    difference,
    meshed,
    parfv,
    solve,
    time_order,
    unlaunched,
    write_case,
)

# The spectral solution of Wang and others (2013), read from a plot at t = 1, 2, ... 19, times 1e4.
_DISSIPATION = [5, 7, 12, 22, 42, 56, 75, 105, 128, 113, 101, 83, 64, 54, 42, 36, 32, 28, 23]
PEAK = 0.01286  # of that dissipation, as it is and not times 1e4


def recorded(case: dict[str, Any], **changes: Any) -> tuple[dict[str, Any], Path]:
    simulation, folder = build(case, **changes), scratch("run")
    simulation.record(folder)
    return simulation.write(simulation.solve(), folder), folder


def order_in_time() -> Iterator[Row]:
    families = {"Squares": box(24, 24), "Triangles": meshed(meshes.repeating, 0.07)}
    for name, changes in METHODS.items():
        bar = 0.9 if name in ("euler", "explicit") else 1.9
        orders = {}
        for cells, mesh in families.items():
            if name == "staggered" and "file" in mesh:
                orders[cells] = ""
                continue
            measured = time_order(changed(taylor_green(mesh, 0.005, 1, end=0.2), **changes), 0.004)
            orders[cells] = verdict(f"{measured:.2f}", measured >= bar, str(bar))
        yield {"Method": f"`{name}`"} | orders


def shedding() -> Iterator[Row]:
    summary, _ = recorded(shipped("shedding"), output={"average_from": 6.5})
    found = summary["statistics"]["cylinder"]
    drag, lift = found["drag_coefficient"], found["lift_coefficient"]
    yield row("`shedding`", "Strouhal number", 0.1 * lift["frequency"], 0.30184, 0.01)
    yield row("`shedding`", "peak drag", drag["max"], 3.22739, 0.01)
    yield row("`shedding`", "peak lift", lift["max"], 0.98657, 0.03)


def square_cylinder() -> Iterator[Row]:
    case = shipped("square-cylinder")
    wake = {"wake": {"type": "line", "from": [1.05, 0], "to": [5, 0], "count": 400}}
    steady = {key: case[key] for key in ("mesh", "fluid", "material", "boundary")} | {
        "report": wake
    }
    for reynolds in (20, 40):
        line = solve(steady, fluid__viscosity=1 / reynolds).reports["wake"]
        back = slice(int(np.argmin(line["u"])), None)
        length = float(np.interp(0, line["u"][back], line["x"][back])) - 1
        name = f"`square-cylinder`, Re {reynolds}"
        yield row(name, "recirculation length", length, 0.0554 * reynolds - 0.065, 0.05)
    summary, _ = recorded(case, output={"average_from": 40})
    frequency = summary["statistics"]["square"]["fy"]["frequency"]
    yield row("`square-cylinder`, Re 100", "Strouhal number", frequency, 0.137, 0.03)


def marched_cavities() -> Iterator[Row]:
    lid = changed(shipped("cavity"), mesh=box(160, 160, stretch=0.6), time={"end": 70})
    heated = changed(heated_cavity(box(48, 48, stretch=1), 1e5), time={"end": 0.3})
    for name in ("fractional-step", "staggered"):
        reports = solve(lid, **METHODS[name]).reports
        for key, table in lid["report"].items():
            for column, value in table.get("published", {}).items():
                yield row(f"Cavity, Re 1000, `{name}`", key, reports[key][column][0], value, 0.01)
        nusselt = solve(heated, **METHODS[name]).reports["xmin"]["heat"]
        yield row(f"Heated cavity, Ra 1e5, `{name}`", "Nu", nusselt, 4.52164, 0.01)
    case, exact = uncoupled_sphere()
    centre, surface = solve(case).reports["centre_and_surface"]["T"]
    yield row(
        "`drying-sphere`, uncoupled", "heating at the centre", centre - 293, exact[0] - 293, 1e-3
    )
    yield row(
        "`drying-sphere`, uncoupled", "and at the surface", surface - 293, exact[1] - 293, 1e-3
    )


def taylor_green_vortex() -> Iterator[Row]:
    from matplotlib.figure import Figure

    figure = Figure((6, 3.6), layout="constrained")
    axes = figure.subplots()
    for n in (64, 128):
        _, folder = recorded(shipped("taylor-green"), mesh__box__cells=[n] * 3, output={})
        t, energy = np.loadtxt(folder / "energy.csv", delimiter=",", skiprows=1).T
        dissipation = -np.gradient(energy, t)
        axes.plot(t, dissipation, label=f"parfv, {n}³")
        peak = dissipation.argmax()
        yield {
            "Mesh": f"{n}³",
            "Peak dissipation": f"{dissipation[peak]:.5f}",
            "At t": f"{t[peak]:.2f}",
        }
    yield {"Mesh": "Spectral, 512³", "Peak dissipation": f"{PEAK:.5f}", "At t": "8.97"}
    axes.plot(
        range(1, 20), np.divide(_DISSIPATION, 1e4), "ko", markersize=4, label="spectral, 512³"
    )
    axes.set(xlabel="t", ylabel="dissipation, −dE/dt", xlim=(0, 20), ylim=(0, None))
    axes.legend()
    figure.savefig(ROOT / "docs/taylor-green.png", dpi=100)


def endurance() -> Iterator[Row]:
    probe = {"probe": {"type": "points", "at": [[0.3, 0.7]]}}
    case = changed(cavity(box(32, 32), 2000), time={"end": 60, "step": 0.01}, report=probe)
    folder = write_case(
        scratch("kill"), changed(case, output={"checkpoint_every": 0.1, "every": 5})
    )
    whole, killed, random = folder / "whole", folder / "killed", np.random.default_rng(1)
    parfv("run", folder, "--out", whole)
    reached = []
    for attempt in range(20):
        words = ["run", folder, "--out", killed, "--restart", "-n", 1 + attempt % 3]
        command = [sys.executable, "-m", "parfv", *map(str, words)]
        with subprocess.Popen(command, stdout=subprocess.PIPE, env=unlaunched()) as process:
            assert process.stdout
            next(line for line in process.stdout if b"cells in 2D" in line)
            time.sleep(random.uniform(0, 0.6))
            for pid in (*descendants(process.pid)[::-1], process.pid):
                with suppress(ProcessLookupError):
                    os.kill(pid, signal.SIGKILL)
        reached.append(len((killed / "probe.csv").read_text().splitlines()))
    parfv("run", folder, "--out", killed, "--restart", "-n", 2)
    rows = [np.loadtxt(out / "probe.csv", delimiter=",", skiprows=1) for out in (whole, killed)]
    with h5py.File(whole / "fields.vtkhdf") as a, h5py.File(killed / "fields.vtkhdf") as b:
        gap = difference(a["VTKHDF/CellData/U"][:], b["VTKHDF/CellData/U"][:])
    same = rows[0].shape == rows[1].shape and np.allclose(rows[0], rows[1], 0, 2e-5)
    yield {
        "What": f"20 kills on 1 to 3 ranks, at steps {min(reached)} to {max(reached)} of 6000",
        "Result": verdict(
            f"the same {len(rows[1])} rows, and fields within {gap:.0e}", same and gap < 2e-5
        ),
    }
    peaks = []
    for end in (10, 100):
        done = parfv("run", folder, "--json", "--set", f"time.end={end}")
        peaks += json.loads(done.stdout)["peak_memory_mb"]
    text = f"{peaks[0]:.0f} and {peaks[1]:.0f} MB"
    yield {
        "What": "Peak memory of 1,000 and of 10,000 steps",
        "Result": verdict(text, peaks[1] < 1.02 * peaks[0]),
    }
