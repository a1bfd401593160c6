"""Running parfv: in this process, or as a command."""

import copy
import hashlib
import json
import os
import pickle
import signal
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np

from parfv.parallel import launcher
from parfv.parallel.launcher import unlaunched

ROOT = Path(__file__).parent.parent
SHARED = ROOT.parent / "shared"
STORE = "PARFV_TEST_STORE"  # names a folder that lasts as long as the test run
MORE_RANKS = (2, 3, 4)  # on which the tests marked `mpi` run again
TIME_LIMIT = 420  # seconds for any command, with room to compile
_GRACE = 5  # A process that is told to stop has this many seconds to do so.


def changed(tables, **changes):
    """A copy of a case, in which a__b=1 sets a.b."""
    tables = copy.deepcopy(tables)
    for key, value in changes.items():
        *path, name = key.split("__")
        table = tables
        for part in path:
            table = table.setdefault(part, {})
        table[name] = copy.deepcopy(value)
    return tables


def build(tables, **changes):
    from parfv.case.model import from_tables
    from parfv.case.simulation import Simulation

    return Simulation(from_tables(changed(tables, **changes)))


def domain_of(mesh):
    from parfv.case.schema import read
    from parfv.mesh.source import NO_ROLES, MeshSource
    from parfv.parallel.distribute import distribute
    from parfv.parallel.pieces import obtain

    source = read(MeshSource, mesh)
    return distribute(obtain(source, Path(), NO_ROLES), source, NO_ROLES)


def solve(tables, expect="done", **changes):
    """The fields in the order of the mesh file, and the outcome, on every rank."""
    from parfv.parallel import world
    from parfv.physics.residuals import mass_imbalance
    from parfv.results.fields import cell_arrays

    simulation, history = build(tables, **changes), []
    outcome = simulation.solve(lambda _, residuals: history.append(residuals))
    expect = ("finished" if simulation.case.time else "converged") if expect == "done" else expect
    assert expect in (None, outcome.status), f"{outcome}"
    domain, flow = simulation.domain, simulation.flow
    arrays = {name: domain.gather(values) for name, values in cell_arrays(domain, flow).items()}
    arrays |= {name: domain.gather(getattr(flow.grid, name)) for name in ("centre", "volume")}
    return SimpleNamespace(
        **world.comm.bcast(arrays),
        **vars(outcome),
        reports=simulation.measure(),
        mass_imbalance=mass_imbalance(flow),
        seconds=simulation.clock.seconds(),
        history=history,
        drive=flow.multipliers[0],
    )


def stored(key, suffix, make):
    """A file that rank 0 makes, once in a test run."""
    from parfv.parallel import world

    path = Path(os.environ[STORE], hashlib.sha1(repr(key).encode()).hexdigest()[:16] + suffix)
    world.on_root(lambda: path.exists() or make(path))
    return path


def meshed(maker, *arguments, **options):
    """The `[mesh]` table for one of `tests.meshes`."""
    key = maker.__name__, arguments, options
    return {"file": str(stored(key, ".msh", lambda path: maker(path, *arguments, **options)))}


def solve_alone(tables, ranks=1):
    """The answer of a job of its own."""

    def make(path):
        script = (
            "import pickle, sys; from parfv.parallel import launcher; "
            "launcher.prepare_environment(); from tests.running import solve; "
            f"from parfv.parallel import world; data = pickle.dumps(solve({tables!r})); "
            "world.on_root(lambda: open(sys.argv[1], 'wb').write(data))"
        )
        done = python("-c", script, path, ranks=ranks)
        assert done.returncode == 0, done.stderr

    return pickle.loads(stored((tables, ranks), ".pickle", make).read_bytes())


def difference(a, b):
    """The greatest difference between two fields, over the second's greatest value."""
    return abs(np.subtract(a, b)).max() / abs(np.asarray(b)).max()


def time_order(tables, step, field="U"):
    """From the differences between three runs, each with half the step of the one before."""
    a, b, c = (vars(solve(tables, time__step=step / n))[field] for n in (1, 2, 4))
    return np.log2(abs(a - b).mean() / abs(b - c).mean())


def write_case(folder, tables):
    def text(value):
        if isinstance(value, dict):
            return "{" + ", ".join(f"{json.dumps(k)} = {text(v)}" for k, v in value.items()) + "}"
        return json.dumps(value)

    folder.mkdir(parents=True, exist_ok=True)
    (folder / "case.toml").write_text("".join(f"{k} = {text(v)}\n" for k, v in tables.items()))
    return folder


def python(*arguments, ranks=1, time_limit=TIME_LIMIT, folder=ROOT, **environment):
    """Run Python, under mpirun for several ranks. Overrunning the time limit is an error."""
    words, settings = launcher.command(ranks) if ranks > 1 else ([], unlaunched())
    with subprocess.Popen(
        [*words, sys.executable, *map(str, arguments)],
        env=settings | {"PYTHONPATH": str(ROOT)} | environment,
        cwd=folder,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
    ) as process:
        try:
            out, err = process.communicate(timeout=time_limit)
        except BaseException:
            os.killpg(process.pid, signal.SIGTERM)
            try:  # parfv finishes its step before it stops, and that step may never end.
                process.wait(_GRACE)
            except subprocess.TimeoutExpired:
                os.killpg(process.pid, signal.SIGKILL)
            raise
    return subprocess.CompletedProcess(process.args, process.returncode, out, err)


def parfv(*arguments, **options):
    return python("-m", "parfv", *arguments, **options)


def descendants(pid):
    """The processes that one has started, each before its own."""
    children = map(int, Path(f"/proc/{pid}/task/{pid}/children").read_text().split())
    return [process for child in children for process in (child, *descendants(child))]
