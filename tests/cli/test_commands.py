import csv
import json
import os
import pty
import subprocess
import sys

import numpy as np
import pytest
import pyvista

from tests.problems import box, cavity
from tests.running import ROOT, changed, parfv, python, write_case

CAVITY = cavity(box(16, 16), 100)


def summary(folder):
    return json.loads((folder / "summary.json").read_text())


def test_the_cylinder_case_meets_its_published_values(tmp_path):
    done = parfv("run", "cases/cylinder", "-n", 2, "--out", tmp_path)
    assert done.returncode == 0 and not done.stderr
    assert done.stdout.count("published 5.57954") == 1 and "\r" not in done.stdout
    result = summary(tmp_path)
    assert (result["status"], result["ranks"], len(result["peak_memory_mb"])) == ("converged", 2, 2)
    assert result["cells"] <= 40_000 and result["mass_imbalance"] < 1e-6
    [row] = csv.DictReader((tmp_path / "drag.csv").read_text().splitlines())
    assert float(row["fx"]) / 0.002 == pytest.approx(5.57953523, rel=0.003)
    assert float(row["fy"]) / 0.002 == pytest.approx(0.01061895, rel=0.05)
    assert result["reports"]["pressure_drop"]["dp"] == pytest.approx(0.11752017, rel=0.01)
    assert set(pyvista.read(tmp_path / "fields.vtkhdf")["rank"]) == {0, 1}


def test_the_cavity_case_meets_its_published_values(tmp_path):
    reports = json.loads(parfv("run", "cases/cavity", "--json", "--out", tmp_path).stdout)[
        "reports"
    ]
    found = reports["u_min"]["u"] + reports["v_max"]["v"] + reports["v_min"]["v"]
    assert found == pytest.approx([-0.3885698, 0.3769447, -0.5270771], rel=0.01)


def test_check_describes_a_mesh_and_a_case(tmp_path):
    facts = json.loads(parfv("check", "cases/cylinder/cylinder.msh", "--json").stdout)
    assert facts["volume"] == pytest.approx(2.2 * 0.41 - np.pi * 0.05**2, rel=1e-5)
    assert facts["dim"] == 2 and "cylinder" in facts["boundaries"]
    assert "256 cells in 2D" in parfv("check", write_case(tmp_path, CAVITY)).stdout
    assert not (tmp_path / "results").exists()


@pytest.mark.parametrize("ranks", [1, 3])
@pytest.mark.parametrize(
    "arguments, cause",
    [
        (["--set", "fluid.densty=1"], "Did you mean 'density'"),
        (["--out", "/proc/nowhere"], "cannot be written"),
        (["--nonsense"], "unrecognized"),
    ],
)
def test_bad_input_is_one_message_and_status_2(tmp_path, ranks, arguments, cause):
    done = parfv("run", write_case(tmp_path, CAVITY), *arguments, ranks=ranks)
    assert (done.returncode, done.stdout) == (2, "")
    assert done.stderr.count("parfv: error:") == 1 and cause in done.stderr
    assert "Traceback" not in done.stderr and not (tmp_path / "results").exists()


def test_running_out_of_iterations_is_status_3_with_results(tmp_path):
    done = parfv("run", write_case(tmp_path, changed(CAVITY, solver__max_iterations=1)))
    assert done.returncode == 3 and "solver.max_iterations" in done.stderr
    assert summary(tmp_path / "results")["status"] == "not-converged"


def test_divergence_is_status_4_with_its_place_and_the_last_good_state(tmp_path):
    reckless = {
        "algorithm": "simple",
        "multigrid": False,
        "relaxation": {"velocity": 1, "pressure": 1},
    }
    done = parfv("run", write_case(tmp_path, changed(CAVITY, solver=reckless)), "-n", 2)
    assert done.returncode == 4 and done.stderr.count("It began near (") == 1
    assert summary(tmp_path / "results")["iterations"] < 200
    assert abs(pyvista.read(tmp_path / "results/fields.vtkhdf")["U"]).max() < 10


def test_an_exception_on_one_rank_ends_them_all(tmp_path):
    script = (
        "import sys; from parfv.cli.main import main; from parfv.parallel import world\n"
        "from parfv.solvers.simple import Simple\n"
        "if world.rank == 1: Simple.step = lambda self: 1 / 0\n"
        "sys.exit(main())"
    )
    done = python("-c", script, "run", write_case(tmp_path, CAVITY), ranks=3)
    assert done.returncode not in (0, 2, 3, 4)
    assert "rank 1 failed" in done.stderr and "ZeroDivisionError" in done.stderr


def test_a_launcher_of_another_mpi_is_explained(tmp_path):
    done = parfv("run", write_case(tmp_path, CAVITY), PMI_SIZE="2", PMI_RANK="0")
    assert done.returncode == 2 and "another MPI" in done.stderr


def test_a_terminal_gets_a_live_line(tmp_path):
    ours, theirs = pty.openpty()
    command = [sys.executable, "-m", "parfv", "run", write_case(tmp_path, CAVITY)]
    subprocess.run(command, stdout=theirs, cwd=ROOT, env=os.environ | {"TERM": "xterm"}, check=True)
    assert b"\r[" in os.read(ours, 10_000)
