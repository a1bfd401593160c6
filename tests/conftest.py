"""Tests marked `mpi` run here on one rank, and `test_ranks.py` runs them again on more."""

import itertools
import os
import sys

import pytest

from parfv.parallel import launcher

launcher.prepare_environment()

from tests import running  # noqa: E402

# MPI starts only in a process that runs tests, and not in the one that hands them out.
RANKS, RANK = launcher.announced() or (1, 0)


def pytest_addoption(parser):
    parser.addoption("--all-ranks", action="store_true", help="each mpi test on 2, 3 and 4 ranks")
    parser.addoption("--share", action="store_true", help="only those dealt to this rank count")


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

    left = {item for item in items if needs(item) > RANKS}
    if config.getoption("share"):
        marked = (item for item in items if item.get_closest_marker("mpi"))
        turns = zip(marked, itertools.cycle(running.MORE_RANKS))
        left |= {item for item, ranks in turns if max(ranks, needs(item)) != RANKS}
    config.hook.pytest_deselected(items=[item for item in items if item in left])
    items[:] = [item for item in items if item not in left]
    items.sort(key=lambda item: item.path.name != "test_ranks.py")  # the longest start first


def pytest_runtest_logreport(report):
    """The other ranks would wait for this one for ever."""
    if RANKS > 1 and report.failed:
        from parfv.parallel import world

        print(f"rank {RANK}: {report.nodeid}\n{report.longreprtext}", file=sys.__stderr__)
        sys.__stderr__.flush()
        world.comm.Abort(1)
