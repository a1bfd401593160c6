"""Running parfv: in this process, or as a command."""

import copy
import json
import os
import signal
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

from parfv.parallel import launcher

ROOT = Path(__file__).parent.parent
SHARED = ROOT.parent / "shared"
TIME_LIMIT = 420  # seconds for any command, with room to compile


def changed(tables, **changes):
    """A copy of a case, in which a__b=1 sets a.b."""
    tables = copy.deepcopy(tables)
    for key, value in changes.items():
        *path, name = key.split("__")
        table = tables
        for part in path:
            table = table.setdefault(part, {})
        table[name] = value
    return tables


def build(tables, **changes):
    from parfv.case.model import from_tables
    from parfv.case.simulation import Simulation

    return Simulation(from_tables(changed(tables, **changes)))


def solve(tables, expect="converged", **changes):
    """The fields in the order of the mesh file, and the outcome, on every rank."""
    from parfv.parallel import world
    from parfv.physics.residuals import mass_imbalance
    from parfv.results.fields import gather_fields

    simulation, history = build(tables, **changes), []
    outcome = simulation.solve(lambda _, residuals: history.append(residuals))
    assert expect in (None, outcome.status), f"{outcome}"
    domain, flow = simulation.domain, simulation.flow
    arrays = gather_fields(domain, flow)
    arrays |= {name: domain.gather(getattr(flow.grid, name)) for name in ("centre", "volume")}
    return SimpleNamespace(
        **world.comm.bcast(arrays),
        **vars(outcome),
        reports=simulation.measure(),
        mass_imbalance=mass_imbalance(flow),
        seconds=simulation.clock.seconds(),
        history=history,
    )


def write_case(folder, tables):
    def text(value):
        if isinstance(value, dict):
            return "{" + ", ".join(f"{json.dumps(k)} = {text(v)}" for k, v in value.items()) + "}"
        return json.dumps(value)

    folder.mkdir(parents=True, exist_ok=True)
    (folder / "case.toml").write_text("".join(f"{k} = {text(v)}\n" for k, v in tables.items()))
    return folder


def python(*arguments, ranks=1, time_limit=TIME_LIMIT, **environment):
    """Run Python, under mpirun for several ranks. Overrunning the time limit is an error."""
    words, settings = launcher.command(ranks) if ranks > 1 else ([], dict(os.environ))
    with subprocess.Popen(
        [*words, sys.executable, *map(str, arguments)],
        env=settings | {"PYTHONPATH": str(ROOT)} | environment,
        cwd=ROOT,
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
            raise
    return subprocess.CompletedProcess(process.args, process.returncode, out, err)


def parfv(*arguments, **options):
    return python("-m", "parfv", *arguments, **options)
