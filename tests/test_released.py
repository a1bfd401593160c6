"""What a released version wrote, and scripts that ran on it."""

import json
import re
import shutil

import numpy as np
import pytest
import pyvista

import parfv as api
from tests.running import ROOT, parfv, python

RELEASED = ROOT / "tests/released"
CASES = ["marched", "staggered", "turbulent"]


@pytest.mark.parametrize("name", CASES)
def test_a_checkpoint_opens_whole(name, tmp_path):
    folder = shutil.copytree(RELEASED / name, tmp_path / name)
    written = pyvista.read(folder / "results/fields.vtkhdf").cell_data
    simulation = api.Simulation(api.Case.load(folder), folder / "results", restart=True)
    for field in {"U", "p", "T", "dye", "k", "epsilon"} & set(written):
        stored = written[field][:, :2] if field == "U" else written[field]
        np.testing.assert_allclose(simulation.field(field), stored, rtol=1e-12, atol=1e-13)


@pytest.mark.parametrize("name, ranks", [("marched", 2), ("staggered", 1), ("turbulent", 1)])
def test_a_run_goes_on_to_the_answer_that_it_had(name, ranks, tmp_path):
    folder = shutil.copytree(RELEASED / name, tmp_path / name)
    done = parfv("run", folder, "--restart", "--json", "-n", ranks)
    assert done.returncode == 0, done.stderr
    reports = json.loads(done.stdout)["reports"]
    for report, columns in json.loads((folder / "whole.json").read_text()).items():
        assert list(reports[report])[: len(columns)] == list(columns)
        for column in {"u", "T", "dye", "fx"} & set(columns):
            # Default schemes have changed, and 64 cells leave an error of some percent.
            assert reports[report][column] == pytest.approx(columns[column], rel=0.02), column
    if name != "turbulent":
        times = np.loadtxt(folder / "results/probe.csv", delimiter=",", skiprows=1)[:, 0]
        np.testing.assert_allclose(np.unique(times), np.linspace(0.02, 0.2, 10))


def test_results_can_be_plotted(tmp_path):
    folder = shutil.copytree(RELEASED / "turbulent", tmp_path / "case")
    assert parfv("plot", folder / "results").returncode == 0
    assert len(list(folder.glob("results/pictures/*.png"))) > 3
    assert '"sections": [{' in (folder / "results/report.html").read_text()


def test_a_partitioned_mesh_runs_with_its_generated_case(tmp_path):
    done = parfv("run", RELEASED / "partitioned", "--out", tmp_path, "--json", "-n", 2)
    assert json.loads(done.stdout)["reports"]["flow"]["mass_flow"] == pytest.approx(1)


@pytest.mark.parametrize("name", ["age_of_fluid", "new_scheme", "pulsing_inlet"])
def test_a_script_prints_what_it_did(name):
    def last_numbers(text):
        return list(map(float, re.findall(r"\d+\.\d+", text.splitlines()[-1])))

    done = python(RELEASED / f"scripts/{name}.py")
    expected = last_numbers((RELEASED / f"scripts/{name}.txt").read_text())
    assert expected and last_numbers(done.stdout) == pytest.approx(expected, rel=0.005), done.stderr
