"""What a released version wrote, and scripts that ran on it."""

import json
import re
import shutil

import numpy as np
import pytest
import pyvista

import parfv as api
from parfv.case.model import load
from parfv.case.simulation import Simulation
from tests.running import ROOT, difference, parfv, python

RELEASED = ROOT / "tests/released"
SECOND = RELEASED / "42ab318"
CASES = ["marched", "staggered", "turbulent"]
CASES += [f"42ab318/{name}" for name in ("filter", "averaged", "eddies")]


@pytest.mark.parametrize("name", CASES)
def test_a_checkpoint_opens_whole(name, tmp_path):
    folder = shutil.copytree(RELEASED / name, tmp_path / name)
    written = pyvista.read(folder / "results/fields.vtkhdf").cell_data
    simulation = api.Simulation(api.Case.load(folder), folder / "results", restart=True)
    for field in {"U", "p", "T", "dye", "k", "epsilon", "omega"} & set(written):
        loaded = simulation.field(field)
        stored = written[field][:, : loaded.shape[1]] if field == "U" else written[field]
        np.testing.assert_allclose(loaded, stored, rtol=1e-12, atol=1e-13)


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


@pytest.mark.parametrize(
    ("name", "report", "column", "error"),
    [
        ("filter", "filter", "dp", 0.02),
        ("averaged", "out", "mass_flow", 0.02),
        ("eddies", "probe", "u", 0.02),
        ("rotor", "torque", "mz", 0.02),  # It lies 1.8% from Couette's exact torque.
        ("fan", "total", "dp", 1e-4),  # The uniform flow has no discretisation error.
    ],
)
def test_a_case_with_zones_or_averages_reaches_its_answer(name, report, column, error, tmp_path):
    folder = shutil.copytree(SECOND / name, tmp_path / name)
    results = folder / "results"
    simulation = api.Simulation(api.Case.load(folder), results, restart=results.exists())
    assert simulation.solve() in ("converged", "finished")
    expected = json.loads((folder / "whole.json").read_text())[report][column]
    assert simulation.reports()[report][column] == pytest.approx(expected, rel=error)


@pytest.mark.parametrize("name", ["averaged", "eddies"])
def test_averages_and_histories_go_on(name, tmp_path):
    """They match those of a run in one piece, so the first half's sums were kept."""
    folder = shutil.copytree(SECOND / name, tmp_path / name)
    first_half = (folder / "results/probe.csv").read_text()
    for out, restart in (("results", True), ("whole", False)):
        api.Simulation(api.Case.load(folder), folder / out, restart).solve()
    assert (folder / "results/probe.csv").read_text().startswith(first_half)
    continued, whole = (
        pyvista.read(folder / out / "fields.vtkhdf").cell_data["U_mean"]
        for out in ("results", "whole")
    )
    assert difference(continued, whole) < 0.01


def test_results_give_another_run_its_first_fields():
    case = load(SECOND / "eddies", ['initial = { velocity = { file = "results" } }'])
    stored = pyvista.read(SECOND / "eddies/results/fields.vtkhdf").cell_data["U"]
    simulation = Simulation(case)
    given = simulation.case.initial.velocity(simulation.flow.centre)
    np.testing.assert_allclose(simulation.domain.gather(given), stored, rtol=1e-12, atol=1e-13)


def test_a_sweep_goes_on(tmp_path):
    folder = shutil.copytree(SECOND / "sweep", tmp_path / "case")
    done = parfv("study", folder, "--sweep", "speed=1,2,3", "--restart", "--json")
    assert done.returncode == 0, done.stderr
    rows = json.loads(done.stdout)["rows"]
    assert [row["out.mass_flow"] for row in rows] == pytest.approx([1, 2, 3])


def test_an_openfoam_export_runs_and_may_be_replaced(tmp_path):
    folder = shutil.copytree(SECOND / "exported", tmp_path / "case")
    exported = api.Simulation(api.Case.load(folder / "results"))
    assert exported.solve() == "converged"
    own = api.Simulation(api.Case.load(folder), folder / "results")
    assert own.solve() == "converged"
    assert difference(exported.field("U"), own.field("U")) < 1e-3


@pytest.mark.parametrize("name", ["turbulent", "42ab318/averaged"])
def test_results_can_be_plotted(name, tmp_path):
    folder = shutil.copytree(RELEASED / name, tmp_path / "case")
    assert parfv("plot", folder / "results").returncode == 0
    assert len(list(folder.glob("results/pictures/*.png"))) > 3
    assert '"sections": [{' in (folder / "results/report.html").read_text()


def test_a_partitioned_mesh_runs_with_its_generated_case(tmp_path):
    done = parfv("run", RELEASED / "partitioned", "--out", tmp_path, "--json", "-n", 2)
    assert json.loads(done.stdout)["reports"]["flow"]["mass_flow"] == pytest.approx(1)


@pytest.mark.mpi
def test_a_partitioned_mesh_gives_the_answer_of_the_whole():
    parts, whole = (api.Simulation(api.Case.load(SECOND / n)) for n in ("partitioned", "sweep"))
    assert parts.solve() == whole.solve() == "converged"
    assert difference(parts.field("U"), whole.field("U")) < 1e-3


@pytest.mark.parametrize(
    "script", sorted(RELEASED.rglob("scripts/*.py")), ids=lambda path: path.stem
)
def test_a_script_prints_what_it_did(script):
    def last_numbers(text):
        return list(map(float, re.findall(r"\d+\.\d+", text.splitlines()[-1])))

    done = python(script)
    expected = last_numbers(script.with_suffix(".txt").read_text())
    assert expected and last_numbers(done.stdout) == pytest.approx(expected, rel=0.005), done.stderr
