"""Oversized input is refused, or read. `scripts/benchmark refusals` measures how soon."""

import os
import signal
import subprocess
import sys

import pytest

from parfv.case.model import load
from parfv.case.simulation import Simulation
from parfv.errors import InputError
from parfv.parallel.launcher import unlaunched
from tests.oversized import INPUTS
from tests.running import ROOT


@pytest.mark.parametrize("name", INPUTS)
def test_it_is_refused_by_its_cause_or_read(name, tmp_path):
    write, refusal = INPUTS[name]
    write(tmp_path)
    if refusal:
        with pytest.raises(InputError, match=refusal):
            Simulation(load(tmp_path))
    else:
        assert len(Simulation(load(tmp_path)).flow.problem.walls) == 8


@pytest.mark.parametrize(
    ("number", "ranks", "status"),
    [
        (signal.SIGTERM, 1, -signal.SIGTERM),
        (signal.SIGINT, 1, -signal.SIGINT),
        (signal.SIGTERM, 2, 130),
    ],
)
def test_a_signal_ends_a_run_that_is_still_reading(number, ranks, status, tmp_path):
    """The case file is a pipe, so the run waits within the system's read for as long as we like."""
    os.mkfifo(path := tmp_path / "case.toml")
    command = [sys.executable, "-m", "parfv", "run", path, "-n", str(ranks)]
    with subprocess.Popen(command, cwd=ROOT, env=unlaunched()) as process, open(path, "w"):
        process.send_signal(number)
        assert process.wait(timeout=60) == status
    assert not (tmp_path / "results").exists()
