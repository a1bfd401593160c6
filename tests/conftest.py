"""Tests marked `mpi` run here on one rank, and `test_ranks.py` runs them again on 2, 3 and 4."""

import os
import sys

import pytest

from parfv.parallel import launcher

launcher.prepare_environment()

from parfv.parallel import world  # noqa: E402
from tests import running  # noqa: E402


@pytest.fixture(scope="session", autouse=True)
def store(tmp_path_factory):
    """A folder for meshes and one-rank answers, which the runs on more ranks share."""
    if running.STORE not in os.environ:
        os.environ[running.STORE] = world.from_root(lambda: str(tmp_path_factory.mktemp("store")))


def pytest_collection_modifyitems(config, items):
    def needs(item):
        mark = item.get_closest_marker("mpi")
        return mark.kwargs.get("min_size", 1) if mark else 1

    config.hook.pytest_deselected(items=[item for item in items if needs(item) > world.size])
    items[:] = [item for item in items if needs(item) <= world.size]


def pytest_runtest_logreport(report):
    """The other ranks would wait for this one for ever."""
    if world.size > 1 and report.failed:
        print(f"rank {world.rank}: {report.nodeid}\n{report.longreprtext}", file=sys.__stderr__)
        sys.__stderr__.flush()
        world.comm.Abort(1)
