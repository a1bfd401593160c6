import re

import pytest

from tests.running import MORE_RANKS, python


@pytest.mark.parametrize("ranks", MORE_RANKS)
def test_the_mpi_tests_pass_on_several_ranks(ranks, pytestconfig):
    chosen = ["--share"]
    if pytestconfig.getoption("all_ranks"):  # for bad input once is enough
        chosen = ["-k", "not test_bad_input or more_ranks"] * (ranks != 3)
    done = python(
        "-m",
        "pytest",
        "-m",
        "mpi",
        "-q",
        "-p",
        "no:cacheprovider",
        *chosen,
        ranks=ranks,
        time_limit=2400,
    )
    assert done.returncode == 0, done.stderr + done.stdout
    assert len(re.findall(r"\d+ passed", done.stdout)) == ranks
    assert "skipped" not in done.stdout
