"""Tests marked `mpi` run here on one rank, and `test_ranks.py` runs them again on 2, 3 and 4."""

import os
import sys

import pytest

from parfv.parallel import launcher

launcher.prepare_environment()

from tests import running  # noqa: E402

# MPI starts only in a process that runs tests, and not in the one that hands them out.
RANKS, RANK = launcher.announced() or (1, 0)


@pytest.fixture(scope="session", autouse=True)
def store(tmp_path_factory):
    """A folder for meshes and one-rank answers, which the runs on more ranks share."""
    from parfv.parallel import world

    if running.STORE not in os.environ:
        os.environ[running.STORE] = world.from_root(lambda: str(tmp_path_factory.mktemp("store")))


def pytest_collection_modifyitems(config, items):
    def needs(item):
        mark = item.get_closest_marker("mpi")
        return mark.kwargs.get("min_size", 1) if mark else 1

    config.hook.pytest_deselected(items=[item for item in items if needs(item) > RANKS])
    items[:] = [item for item in items if needs(item) <= RANKS]
    items.sort(key=lambda item: item.path.name != "test_ranks.py")  # the longest start first


def pytest_runtest_logreport(report):
    """The other ranks would wait for this one for ever."""
    if RANKS > 1 and report.failed:
        from parfv.parallel import world

        print(f"rank {RANK}: {report.nodeid}\n{report.longreprtext}", file=sys.__stderr__)
        sys.__stderr__.flush()
        world.comm.Abort(1)
