import json
import os
import resource
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from parfv.errors import InputError, OutputError
from parfv.linear.petsc import PETSc, refuse_overflow
from parfv.parallel import store, world
from parfv.parallel.shuffle import Shuffle
from tests import meshes
from tests.problems import box, cavity, file, through
from tests.running import (
    ROOT,
    build,
    changed,
    descendants,
    difference,
    meshed,
    parfv,
    solve,
    solve_alone,
    stored,
    unlaunched,
    write_case,
)

TIGHT = {"tolerance": 1e-11}
MARCHED = changed(cavity(box(12, 12), 100), time={"end": 1e4, "step": 0.02})


def partitioned(table, parts):
    def make(path):
        done = parfv(
            "partition",
            write_case(path.with_suffix(""), {"mesh": table}),
            "-n",
            parts,
            "--out",
            path,
        )
        assert done.returncode == 0, done.stderr

    return file(stored((table, parts), ".h5", make))


@pytest.mark.mpi
@pytest.mark.parametrize("name", ["solids", "polyhedra"])
def test_a_partitioned_mesh_refined_in_place_gives_the_plain_answer(name):
    table = (
        meshed(meshes.mixed, 2)
        if name == "solids"
        else {"voronoi": {"spacing": 0.45, "size": [1, 1, 1]}}
    )
    case = changed(through(table | {"refine": 1}, 0.05, [1, 0, 0], "xmin", "xmax"), solver=TIGHT)
    run, alone = solve(case, mesh=partitioned(table, 3) | {"refine": 1}), solve_alone(case)
    assert difference(run.U, alone.U) < 1e-8 and difference(run.centre, alone.centre) < 1e-12


def test_a_partitioned_mesh_of_format_1_still_opens():
    run = solve(cavity(file(Path(__file__).with_name("format-1.h5")), 10, 2), solver=TIGHT)
    assert difference(run.U, solve(cavity(box(4, 3), 10), solver=TIGHT).U) < 1e-9


def test_partition_reports_its_parts_and_damage_is_noticed(tmp_path):
    write_case(tmp_path, {"mesh": box(16, 8, size=[2, 1])})
    found = json.loads(
        parfv("partition", tmp_path, "-n", 2, "--out", tmp_path / "p.h5", "--json").stdout
    )
    assert (
        found["edge_cut"] <= 12
        and found["balance"] < 1.05
        and found["by_part"]["neighbours"] == [1, 1]
    )
    data = bytearray((tmp_path / "p.h5").read_bytes())
    data[data.index(np.float64(0.875).tobytes()) + 1] ^= 1
    (tmp_path / "p.h5").write_bytes(data)
    with pytest.raises(InputError, match="p.h5: the file is cut off or damaged"):
        build(cavity(file(tmp_path / "p.h5"), dim=2))


@pytest.mark.mpi(min_size=4)
def test_parts_of_a_single_cell():
    case = changed(cavity(box(2, 2), 1), solver=TIGHT)
    assert difference(solve(case).U, solve_alone(case).U) < 1e-8


@pytest.mark.mpi
def test_a_shuffle_sorts_and_unsorts():
    ids = np.random.default_rng(0).permutation(50)[world.rank :: world.size]
    order = Shuffle.in_order(ids)
    assert list(np.hstack(world.comm.allgather(order.forward(ids)))) == list(range(50))
    assert (order.back(order.forward(np.outer(ids, [1.0, 2]))) == np.outer(ids, [1, 2])).all()


@pytest.mark.mpi
def test_a_write_that_fails_on_one_rank_fails_on_all_and_keeps_the_old_file():
    path, limits = stored("full disk", ".h5", Path.touch), resource.getrlimit(resource.RLIMIT_FSIZE)
    store.write(path, {"a": np.ones(10)}, {}, "old")
    if world.rank == world.size - 1:
        resource.setrlimit(resource.RLIMIT_FSIZE, (10**5, limits[1]))
    try:
        with pytest.raises(OutputError, match="cannot be written: File too large"):
            store.write(path, {"a": np.ones(10**5)}, {}, "new")
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert store.Stored(path).facts == "old" and not list(path.parent.glob(".*.part"))
    world.comm.Barrier()


def test_too_many_unknowns_for_petsc_are_refused():
    refuse_overflow(most := int(np.iinfo(PETSc.IntType).max))
    with pytest.raises(InputError, match="64-bit-indices"):
        refuse_overflow(most + 1)


def test_a_wall_time_limit_ends_with_a_checkpoint(tmp_path):
    done = parfv(
        "run", write_case(tmp_path, changed(MARCHED, output__wall_time=0.01)), "-n", 2, "--json"
    )
    summary = json.loads(done.stdout)
    assert (done.returncode, summary["steps"]) == (3, 1) and "--restart" in done.stderr
    assert (
        summary["communication"]["solve"]["messages"]
        > 0
        < summary["communication"]["solve"]["reductions"]
    )
    simulation = build(MARCHED)
    simulation.record(tmp_path / "results", restart=True)
    assert simulation.flow.time == 0.02


def test_a_second_run_is_kept_out_and_a_lost_rank_ends_the_first(tmp_path):
    command = [sys.executable, "-m", "parfv", "run", write_case(tmp_path, MARCHED), "-n", "2"]
    pipe = subprocess.PIPE
    with subprocess.Popen(command, stdout=pipe, stderr=pipe, cwd=ROOT, env=unlaunched()) as first:
        try:
            next(line for line in first.stdout if line.startswith(b"step 5"))
            second, page = parfv("run", tmp_path), parfv("plot", tmp_path)
            os.kill(descendants(first.pid)[-1], signal.SIGKILL)
            _, errors = first.communicate(timeout=30)
        finally:
            first.kill()
    assert second.returncode == 2 and "another run is writing" in second.stderr
    assert (
        page.returncode == 0 and "Still running" in (tmp_path / "results/report.html").read_text()
    )
    assert first.returncode not in (0, 2, 3, 4) and b"--restart" in errors


def test_scale_writes_a_table_or_jobs(tmp_path):
    folder = write_case(tmp_path, cavity(box(16, 16), 100))
    assert parfv("scale", folder, "--ranks", "1,2", "--weak").returncode == 0
    rows = np.genfromtxt(folder / "results-scale/scale.csv", delimiter=",", names=True)
    assert list(rows["cells"]) == [256, 506] and (folder / "results-scale/scale.png").exists()
    assert parfv("scale", folder, "--ranks", "64", "--slurm").returncode == 0
    assert "--ntasks=64" in (folder / "results-scale/n64.slurm").read_text()
    shutil.rmtree(folder / "results-scale/n2")
    collected = parfv("scale", folder, "--collect")
    assert "n64/summary.json is missing" in collected.stderr and " 256 " in collected.stdout


def test_the_doctor_finds_what_is_wrong():
    done = parfv("doctor", PARFV_CACHE="/proc/nowhere", PARFV_MPIRUN="absent")
    assert done.returncode == 1 and "ok      PETSc" in done.stdout
    assert "FAILED  Cache" in done.stdout and "FAILED  Launcher" in done.stdout
    assert parfv("doctor").returncode == 0
