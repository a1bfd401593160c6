"""A study refuses bad input before it begins, and its rows are those of runs of their own."""

import json
import os
import subprocess
import sys

import numpy as np
import pytest

from parfv.errors import InputError
from parfv.results.page.document import Document
from tests.cli.commands import CHANNEL, TABLE, command, contents
from tests.running import changed, solve, write_case

PULSING = changed(
    CHANNEL,
    parameters={"mean": 1},
    boundary__xmin__velocity=["mean + sin(2 * pi * t + 1)", 0],
    time={"end": 2, "step": 0.1},
    output={"average_from": 1},
    report__inlet={"type": "points", "at": [[0, 0.375], [0, 0.625]]},
)


@pytest.fixture(autouse=True)
def no_pictures(monkeypatch):
    """Drawing them takes longer than the runs do."""
    monkeypatch.setattr(Document, "picture", lambda *_: None)


def rows(home, *words):
    assert command("study", home, *words) == 0
    return json.loads((home / "results-study/study.json").read_text())["rows"]


def test_a_sweep_in_time_gives_means_with_their_intervals(tmp_path):
    found = rows(write_case(tmp_path, PULSING), "--sweep", "mean=2,3")
    for row, mean in zip(found, (2, 3), strict=True):
        assert [row["flow.mass_flow"], row["inlet.u[1]"]] == pytest.approx([mean, mean])
        assert row["flow.mass_flow_final"] == pytest.approx(mean + np.sin(1))
        assert row["inlet.u_confidence[1]"] == pytest.approx(row["flow.mass_flow_confidence"])
        assert row["flow.mass_flow_confidence"] > 0.1


def test_each_run_of_a_sweep_in_time_has_its_own_start(tmp_path):
    energy = {"energy": {"type": "kinetic-energy"}}
    decay = changed(CHANNEL, boundary={"default": {"type": "wall"}}, report=energy)
    decay = changed(decay, initial__velocity=["y - 0.5", "1 - x"], time={"end": 0.2, "step": 0.05})
    first, second = rows(write_case(tmp_path, decay), "--sweep", "fluid.density=1,1")
    assert second == pytest.approx(first)


def test_a_sweep_works_with_a_solid_and_a_picked_boundary(tmp_path):
    tables = changed(
        CHANNEL,
        parameters={"height": 0.3},
        material__step={"solid": True, "where": "abs(x - 1) < 0.3 and y < height"},
        boundary__lid={"type": "wall", "velocity": [1, 0], "where": "y > 0.99 and x > 1"},
        report={"step": {"type": "force", "boundary": "step"}},
        solver__tolerance=1e-9,
    )
    for row in rows(write_case(tmp_path, tables), "--sweep", "height=0.5,0.3,0.31"):
        alone = solve(tables, parameters__height=row["height"]).reports["step"]
        assert row["step.fx"] == pytest.approx(alone["fx"], rel=1e-6)


@pytest.mark.parametrize("has_digests", [True, False])
def test_a_restart_notices_a_changed_input_file(has_digests, tmp_path, capsys):
    home = write_case(tmp_path, changed(CHANNEL, boundary__xmin__velocity={"file": "inlet.csv"}))
    (home / "inlet.csv").write_text(TABLE)
    os.utime(home / "inlet.csv", (0, 0))
    words = "--sweep", "fluid.density=1,2", "--restart"
    rows(home, *words)
    for path in () if has_digests else home.glob("results-study/*/log/run.json"):
        run = json.loads(path.read_text())
        del run["input_digests"]  # as an earlier release wrote it
        path.write_text(json.dumps(run))
    rows(home, *words)
    assert capsys.readouterr().out.count("as found before") == 2
    (home / "inlet.csv").write_text(TABLE.replace(",1", ",5"))
    assert [row["flow.mass_flow"] for row in rows(home, *words)] == pytest.approx([5, 10])


def test_a_bad_sweep_is_refused_before_any_run_and_a_new_one_leaves_no_old_run(tmp_path):
    tables = changed(CHANNEL, parameters={"alpha": 0, "idle": 1}, fluid__density="1 + alpha")
    home, out = write_case(tmp_path, tables), tmp_path / "results-study"
    rows(home, "--sweep", "alpha=0,1,2")
    before = contents(out)
    many = ",".join(map(str, range(1, 10_000)))
    for sweep, complaint in {
        "parameters.alpah=0,4": "uses this parameter.*Did you mean 'alpha'",
        "alpah=0,4": "no such parameter. Did you mean 'alpha'",
        "idle=0,4": "uses this parameter",
        "boundary.xmn.type=wall,symmetry": "no boundary of this name",
        f"fluid.viscosity={many},-1,{many}": "run 10000, .*must be positive",
        f"fluid.viscosity={many},{many},oops(": "not an expression",
    }.items():
        with pytest.raises(InputError, match=complaint):
            command("study", home, "--sweep", sweep)
    assert contents(out) == before
    (out / "run-2/notes").write_text("mine")
    rows(home, "--sweep", "alpha=5")
    assert not (out / "run-3").exists() and contents(out / "run-2") == {"notes": b"mine"}


def test_a_study_does_not_replace_an_input_or_a_users_table(tmp_path):
    home = write_case(tmp_path, CHANNEL)
    (home / "study.csv").write_text(TABLE)
    with pytest.raises(InputError, match="study.csv is not the result of a study"):
        command("study", home, "--out", home)
    with pytest.raises(InputError, match="study.csv is read by the case"):
        command("study", home, "--out", home, '--set=boundary.xmin.velocity={file="study.csv"}')
    assert contents(home).keys() == {"case.toml", "study.csv"}


def test_a_study_is_refused_whole_if_one_of_its_folders_is_busy(tmp_path):
    home, out = write_case(tmp_path, CHANNEL), tmp_path / "results-study"
    rows(home, "--sweep", "fluid.density=1,2")
    before = contents(out)
    hold = "import fcntl, sys; fcntl.lockf(f := open(sys.argv[1], 'a'), 2); print(); input()"
    words = [sys.executable, "-uc", hold, out / "run-2/log/lock"]
    with subprocess.Popen(words, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        holder.stdout.readline()
        with pytest.raises(InputError, match="another run is writing"):
            command("study", home, "--sweep", "fluid.density=3,4")
        holder.communicate(b"\n")
    assert contents(out) == before
