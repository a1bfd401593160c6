"""Convergence: how many steps a case takes, what each safeguard buys, and whether verdicts hold."""

import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from multiprocessing import get_context
from typing import Any
from unittest import mock

import numpy as np

from parfv.case.model import from_tables
from parfv.case.simulation import Simulation
from parfv.results.files import SUCCEEDED
from parfv.solvers.controls import Controls
from parfv.solvers.endings import Outcome
from parfv.solvers.monitor.verdict import Monitor, Verdict
from scripts.benchmarks import baseline
from scripts.benchmarks.convergence_cases import cases
from scripts.benchmarks.records import Entry
from scripts.tables import Row, verdict
from scripts.validations.foreign import Tables, has_tutorials, motorbike_case
from tests.running import changed

# Each safeguard is switched off by these values of a record of the controls.
_SAFEGUARDS: dict[str, tuple[str, dict[str, Any]]] = {
    "Nothing": ("pseudo_time", {}),
    "The limit on the change of U and T": ("updates", {"change_limit": 1e9}),
    "Under-relaxation of carried fields": ("updates", {"under_relaxation": 1.0}),
    "Poor steps that raise the residual": ("updates", {"allowed_growth": 1.0}),
    "The line search": ("updates", {"retries": 0}),
    "Picard's step after Newton's": ("updates", {"nonlinear_smoothing": False}),
    "Frequency damping": ("damping", {"gain": 0.0}),
    "Local CFL numbers": ("pseudo_time", {"oscillation": 1e9}),
}
_QUICK = ("naca0012 225x65, 15°, SST", "airFoil2D", "Bingham, by pressure", "hotRoom")
_MOST_STEPS = 120  # A run without a safeguard is given up after this many steps.
_SETTLING = ("ventilated room",)


def convergence() -> Iterator[Row]:
    known = cases()
    for (name, case), run in zip(known.items(), _on_all_cores(_run_of, known), strict=True):
        has_verdict = run["ending"] in (*SUCCEEDED, "unsteady")
        recorded = baseline.recorded_run(name, run)
        regressions = baseline.regressions(run, recorded)
        in_time = run["steps"] <= (case.most_steps or np.inf)
        yield {
            "Case": name,
            "Cells": f"{run['cells']:,}",
            "Ending": verdict(
                run["ending"], has_verdict and not regressions, remark="; ".join(regressions)
            ),
            "Steps": verdict(f"{run['steps']}", in_time, f"{case.most_steps or ''}"),
            "Seconds": verdict(f"{run['seconds']}", True, remark=f"was {recorded['seconds']}"),
        }


def _run_of(name: str) -> Entry:
    tables, began = cases()[name].tables(), time.perf_counter()
    simulation, outcome = _run(tables)
    seconds = time.perf_counter() - began
    is_unsteady = getattr(simulation.solver, "answer", None) and outcome.status not in SUCCEEDED
    return {
        "cells": int(simulation.flow.grid.total_cells),
        "ending": "unsteady" if is_unsteady else outcome.status,
        "steps": outcome.iterations,
        "seconds": round(seconds, 1),
        "answer": baseline.answer_of(simulation),
    }


def safeguards() -> Iterator[Row]:
    return _on_all_cores(_without, _SAFEGUARDS)


def _without(safeguard: str) -> Row:
    known, (record, values) = cases(), _SAFEGUARDS[safeguard]
    controls = Controls(**{record: replace(getattr(Controls(), record), **values)})
    row = {"Switched off": safeguard}
    for name in filter(known.__contains__, _QUICK):
        limited = changed(known[name].tables(), solver__max_iterations=_MOST_STEPS)
        _, outcome = _run(limited, controls)
        row[name] = f"{outcome.iterations}" if outcome.status == "converged" else "fails"
    return row


def intervals() -> Iterator[Row]:
    """Each run that settles is repeated, and kept going until it is three times as long."""
    return _on_all_cores(_interval_of, _settling_cases())


def _settling_cases() -> dict[str, Callable[[], Tables]]:
    found = {name: case.tables for name, case in cases().items() if name in _SETTLING}
    return found | ({"motorBike": motorbike_case} if has_tutorials() else {})


def _interval_of(name: str) -> Row:
    tables = _settling_cases()[name]()
    short, outcome = _run(tables)
    uncertainty, first = short.uncertainty(), short.measure()
    del short  # The longer run needs its memory.
    long, later = kept_going(tables, 3 * outcome.iterations)
    last = long.measure()
    share = max(
        abs(np.subtract(last[report][column], first[report][column])).max() / width
        for report, widths in uncertainty.items()
        for column, width in widths.items()
        if width
    )
    return {
        "Case": name,
        "Ending": f"{outcome.status} after {outcome.iterations}",
        "Kept going": f"{later.status} after {later.iterations}",
        "Greatest move, over its ±": verdict(f"{share:.2f}", share <= 1, "1"),
    }


def _on_all_cores(result_of: Callable[[str], Entry], names: Iterable[str]) -> Iterator[Entry]:
    """These studies count steps, so their runs share the machine and their seconds are rough."""
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as processes:
        yield from processes.map(result_of, names)


def _run(tables: Tables, controls: Controls | None = None) -> tuple[Simulation, Outcome]:
    case = from_tables(tables)
    case.solver.controls = controls or Controls()
    simulation = Simulation(case)
    return simulation, simulation.solve()


def kept_going(tables: Tables, steps: int) -> tuple[Simulation, Outcome]:
    """A run that may converge at any step, but may not settle before this many."""
    judge = Monitor.judge

    def patient(monitor: Monitor, tentative: bool, oscillates: bool) -> Verdict | None:
        found = judge(monitor, tentative, oscillates)
        return None if found and found.windows and monitor.history.count < steps else found

    with mock.patch.object(Monitor, "judge", patient):
        return _run(tables)
