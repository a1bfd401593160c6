"""No command overwrites a user's file, and a new run leaves nothing of the last one."""

import json
import resource
import shutil
from pathlib import Path

import pytest
import pyvista
from matplotlib.figure import Figure

import parfv as api
from parfv.case import recorder
from parfv.case.inputs import files_read_by
from parfv.case.model import load
from parfv.errors import InputError
from parfv.foamfile import parser
from parfv.kernels import cache
from parfv.parallel import world
from parfv.results.page.document import Document
from parfv.results.page.report import write_page
from tests.cli.commands import CHANNEL, TABLE, command, contents
from tests.foam import cases as foam
from tests.running import ROOT, build, changed, stored, write_case

EXPORT = '--set=output.formats=["openfoam"]'
MARCHED = changed(
    CHANNEL,
    time={"end": 0.1, "step": 0.02},
    report__probe={"type": "points", "at": [[1, 0.3], [1, 0.6]]},
)


def refused(folder, complaint, *words):
    before = contents(folder)
    with pytest.raises(InputError, match=complaint):
        command(*words)
    assert contents(folder) == before


@pytest.mark.parametrize(
    "changes",
    [
        {"boundary__xmin__velocity": {"file": "flow.csv"}},
        {"boundary__xmin__velocity": {"file": "link.csv"}},
        {"report__flow__published_file": "flow.csv"},
    ],
)
def test_a_report_does_not_replace_a_file_that_the_case_reads(changes, tmp_path):
    home = write_case(tmp_path / "case", changed(CHANNEL, **changes))
    (home / "flow.csv").write_text(TABLE)
    (home / "link.csv").symlink_to("flow.csv")
    (tmp_path / "alias").symlink_to(home)
    refused(home, "flow.csv is read by the case", "run", home, "--out", tmp_path / "alias")
    with pytest.raises(InputError, match="is read by the case"):
        api.Simulation(api.Case.load(home), home / "../case")


def test_results_that_a_case_reads_are_neither_replaced_nor_removed(tmp_path):
    home = write_case(tmp_path, CHANNEL)
    command("run", home)
    start = '--set=initial.velocity={file="results"}'
    refused(home, "fields.vtkhdf is read by the case", "run", home, start)
    fields = (home / "results/fields.vtkhdf").read_bytes()
    command("run", home, start, '--set=output.formats=["vtu"]')
    assert (home / "results/fields.vtkhdf").read_bytes() == fields


@pytest.mark.parametrize("name", ["flow.csv", "summary.json", "checkpoints/000001.h5"])
def test_a_file_that_parfv_did_not_write_is_not_replaced(name, tmp_path):
    home = write_case(tmp_path, CHANNEL)
    (home / name).parent.mkdir(exist_ok=True)
    (home / name).write_text("mine")
    refused(home, f"{name} is not a result of the last run", "run", home, "--out", home)


def test_a_new_run_removes_the_last_ones_files_and_no_others(tmp_path):
    home, out = write_case(tmp_path, MARCHED), tmp_path / "results"
    command("run", home, '--set=output.formats=["vtkhdf", "openfoam"]', "--set=output.every=0.04")
    page = Document(out)
    page.picture("convergence", Figure((1, 1)))
    page.write("A page", [])
    mine = ["notes.csv", "fields.vtu", "pictures/convergence_.png", "series/fields_1.vtkhdf"]
    mine += ["checkpoints/7.h5", ".download.part", "system/notes"]
    for name in mine:
        (out / name).write_text("mine")
    write_case(home, changed(CHANNEL, report={"drag": {"type": "force", "boundary": "ymin"}}))
    command("run", home)
    command("run", home, "--out", home / "fresh")
    assert contents(out).keys() == contents(home / "fresh").keys() | set(mine)
    assert {contents(out)[name] for name in mine} == {b"mine"}


def test_the_page_of_an_earlier_release_is_removed_and_a_users_page_is_kept(tmp_path):
    home = shutil.copytree(ROOT / "tests/released/turbulent", tmp_path / "case")
    page = home / "results/report.html"
    policy = '<meta http-equiv="Content-Security-Policy" content="default-src \'none\'">'
    page.write_text(f'<!doctype html>\n<html lang="en"><head><meta charset="utf-8">{policy}')
    api.Simulation(api.Case.load(home), home / "results", restart=True)
    assert not page.exists() and not (home / "results/summary.json").exists()
    page.write_text("mine")
    with pytest.raises(InputError, match="report.html was not written by parfv"):
        write_page(home / "results")


@pytest.mark.mpi
def test_a_refused_run_loses_nothing_and_one_that_begins_leaves_no_summary():
    folder = stored(("refused", world.size), "", Path.mkdir)
    first = build(CHANNEL)
    first.record(folder)
    first.write(first.solve(), folder)
    before = world.from_root(lambda: contents(folder))
    other = build(CHANNEL, mesh__box__cells=[9, 4])
    with pytest.raises(InputError, match="another mesh"):
        other.record(folder, restart=True)
    assert world.from_root(lambda: contents(folder)) == before
    other.record(folder)
    assert not {"summary.json", "flow.csv"} & world.from_root(lambda: contents(folder)).keys()


def test_a_restart_carries_the_history_of_a_report_that_it_drops(tmp_path):
    home = write_case(tmp_path, MARCHED)
    command("run", home)
    write_case(home, changed(MARCHED, report=CHANNEL["report"], time__end=0.2))
    command("run", home, "--restart")
    assert [path.name for path in home.glob("results/probe.*")] == ["probe.csv"]
    command("run", home)
    assert not list(home.glob("results/probe.*"))


def test_names_in_a_run_record_cannot_lead_out_of_the_folder(tmp_path):
    home = write_case(tmp_path, CHANNEL)
    command("run", home)
    (home / "notes.csv").write_text("mine")
    run = json.loads((home / "results/log/run.json").read_text())
    run["case"]["report"]["../notes"] = {"type": "flow"}
    (home / "results/log/run.json").write_text(json.dumps(run))
    command("run", home)
    assert (home / "notes.csv").read_text() == "mine"


def test_an_export_does_not_replace_an_openfoam_case(tmp_path):
    home = foam.written(tmp_path / "foam", foam.CHANNEL)
    box = write_case(tmp_path / "box", CHANNEL)
    refused(home, "is read by the case", "run", home, EXPORT, "--out", home, "--set=mesh.scale=2")
    refused(home, "must not be overwritten", "run", box, EXPORT, "--out", home)
    refused(home, "is copied to it", "run", home, EXPORT, "--out", home / "system/x")
    refused(home, "a file of the OpenFOAM case", "partition", box, "-n", 2, "--out", home / "0/U")
    before = contents(home)
    for _ in range(3):
        command("run", home, EXPORT, "--out", home)
    assert contents(home).items() >= before.items()


@pytest.mark.parametrize("tables", [CHANNEL, MARCHED])
@pytest.mark.parametrize("has_manifest", [True, False])
def test_a_second_export_is_the_same_as_a_first(tables, has_manifest, tmp_path):
    home, out = write_case(tmp_path, tables), tmp_path / "results"
    command("run", home, EXPORT, '--set=material.a={where="x > 1", porous={darcy=9}}')
    if not has_manifest:  # as an earlier release left it
        (out / "log/openfoam.json").unlink()
    faster = "--set=boundary.xmin.velocity=[3,0]"
    command("run", home, EXPORT, faster)
    command("run", home, EXPORT, faster, "--out", home / "fresh")
    found, expected = contents(out), contents(home / "fresh")
    assert found.keys() == expected.keys()
    assert found["log/openfoam.json"] == expected["log/openfoam.json"]  # the files' digests
    assert "uniform (3.0 0.0 0.0)" in (max(parser.time_folders(out).items())[1] / "U").read_text()


@pytest.mark.parametrize("name", ["system/fvSchemes", "900/U"])
def test_an_export_that_the_user_has_worked_on_is_kept(name, tmp_path, caplog):
    home, out = write_case(tmp_path, CHANNEL), tmp_path / "results"
    command("run", home, EXPORT)
    (out / name).parent.mkdir(exist_ok=True)
    (out / name).write_text("mine")
    refused(out, f"must not be overwritten: .*{name}", "run", home, EXPORT)
    command("run", home)
    assert "It is kept" in caplog.text and (out / "constant/polyMesh/points").exists()


def test_the_inputs_of_a_case_include_what_its_files_include(tmp_path):
    home = write_case(tmp_path, changed(CHANNEL, mesh={"file": "a.geo"}))
    (home / "parts").mkdir()
    (home / "a.geo").write_text('Include "parts/b.geo";')
    (home / "parts/b.geo").write_text('Include "../a.geo"; Merge "c.step";')
    (home / "parts/c.step").write_text("")
    names = [path.name for path in files_read_by(load(home))]
    assert names == ["case.toml", "a.geo", "b.geo", "c.step"]
    refused(home, "these read", "partition", home, "-n", 2, "--out", home / "parts/c.step")
    refused(home, "these read", "check", home / "a.geo", "--fields", home / "parts/b.geo")


def test_a_job_script_holds_only_its_own_commands(tmp_path):
    home = write_case(tmp_path, CHANNEL)
    words = "scale", home, "--ranks", 1, "--slurm", "--out"
    refused(home, "a job script cannot hold", *words, home / "jobs\ntouch MARK #")
    command(*words, home / "5%j")
    assert f"--output={home}/5%%j/n1.log\n" in (home / "5%j/n1.slurm").read_text()


def test_an_average_does_not_replace_a_scalar_of_its_name(tmp_path, caplog):
    scalar = {"scalar__U_mean": {"diffusivity": 1}, "initial__scalar": {"U_mean": 7}}
    tables = changed(
        MARCHED, output__average_from=0, boundary__xmin__scalar={"U_mean": 7}, **scalar
    )
    command("run", write_case(tmp_path, tables))
    fields = pyvista.read(tmp_path / "results/fields.vtkhdf")
    assert fields["U_mean"] == pytest.approx(7) and "written as U_mean_" in caplog.text
    assert fields["U_mean_"][:, 0].mean() == pytest.approx(1, abs=0.15)


def test_two_reports_cannot_share_a_file(tmp_path):
    tables = changed(MARCHED, **{"report__probe.mean": CHANNEL["report"]["flow"]})
    refused(write_case(tmp_path, tables), "would both be written", "run", tmp_path)


def test_there_may_be_more_reports_than_open_files(tmp_path):
    reports = {f"r{number}": CHANNEL["report"]["flow"] for number in range(300)}
    home = write_case(tmp_path, changed(CHANNEL, report=reports))
    limits = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (256, limits[1]))
    try:
        assert command("run", home) == 0
    finally:
        resource.setrlimit(resource.RLIMIT_NOFILE, limits)


@pytest.mark.parametrize("key", ["every", "checkpoint_every"])
def test_an_interval_too_short_to_count_is_refused(key):
    with pytest.raises(InputError, match=f"{key} is .*e-321, but it must be positive and at least"):
        build(CHANNEL, output={key: 1e-320})


@pytest.mark.parametrize("compiles, status", [(True, "finished"), (False, "not-converged")])
def test_compiling_is_not_taken_for_the_cost_of_a_step(compiles, status, tmp_path, monkeypatch):
    """By a clock that the test sets, the first step takes 15 of the 40 s."""
    simulation = build(MARCHED, output__wall_time=40)
    now = [simulation.clock.began]
    monkeypatch.setattr(recorder, "time", type("Clock", (), {"perf_counter": lambda: now[0]}))
    monkeypatch.setattr(cache, "compiled", [])
    build(MARCHED).solve()  # After this no step has anything to compile.
    simulation.record(tmp_path)
    now[0] += 15
    if compiles:
        cache.compiled.append("a kernel")
    assert simulation.solve().status == status
