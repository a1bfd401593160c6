"""`parfv study`: how the reports depend on the mesh, or on a key."""

import json
import re
import sys
from argparse import Namespace
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from parfv.case import schema
from parfv.case.model import Case, load
from parfv.case.simulation import Simulation
from parfv.cli.display import table
from parfv.cli.run import STATUS
from parfv.cli.sweep import MOST_ROWS, Row, Sweep
from parfv.errors import InputError
from parfv.mesh.source import refuse_too_many
from parfv.parallel import world
from parfv.results import files
from parfv.results.convergence import grid_convergence
from parfv.results.quantities import POSITIONS
from parfv.results.reports import AlongWall

_TOLERANCE = 1e-8  # so that what is left of the iteration does not pass for the mesh's error
_COARSEST = 24  # cells along an axis, below which a box is refined rather than coarsened


def main(options: Namespace) -> int:
    case = load(options.case, options.set)
    if not case.report:
        raise InputError(f"{case.path} has no report to study. Add a table [report.NAME].")
    folder = options.out or case.folder / "results-study"
    sweep = Sweep(options.sweep, case) if options.sweep else None
    variants = sweep.changes if sweep else _meshes(case)
    cases = [load(options.case, options.set + changes) for changes in variants]
    runs = list(_solve(cases, folder, bool(sweep), options))
    if status := max(STATUS[run["status"]] for run in runs):
        message = "a run did not converge, so its values are not to be trusted."
        if runs[-1]["status"] == "interrupted":
            message = "the study was stopped. Go on with --restart."
        print(f"parfv: {message}\n" * world.is_root, end="", file=sys.stderr)
    rows = sweep.rows(runs) if sweep else _by_mesh(case, runs) if len(runs) == 3 else []
    if not (world.is_root and rows):
        return status
    files.write_csv(folder / "study.csv", {key: [row[key] for row in rows] for key in rows[0]})
    result = {"format_version": 1, "cells": [run["cells"] for run in runs], "rows": rows}
    files.write_json(folder / "study.json", result)
    last = f"All of it is in {folder / 'study.csv'}"
    if sweep:
        from parfv.results.page.sweep import write_sweep  # only one rank needs matplotlib

        page = write_sweep(folder, sweep.key, sweep.values[: len(runs)], runs)
        shown, last = sweep.rows(runs, brief=True), f"{last}, and its curves in {page}"
    else:
        shown = [row for row in rows if (row.get("row") or 0) < MOST_ROWS]
    print(files.to_json(result) if options.json else f"{table(shown)}\n{last}")
    return status


def _meshes(case: Case) -> list[list[str]]:
    """The changes that give three meshes, each with half the spacing, and half a fixed step."""
    mesh, halvings, variants = case.mesh, 0, []
    key = "box" if mesh.box else "body_fitted"
    cells = np.array(made.cells) if (made := getattr(mesh, key)) and not mesh.cut_out else None
    while (
        cells is not None
        and halvings < 2
        and not (cells % 2).any()
        and cells.min() >= 2 * _COARSEST
    ):
        cells, halvings = cells // 2, halvings + 1
    for level in range(3):
        changes = [f"mesh.refine={mesh.refine + level}"]
        if cells is not None:
            changes = [f"mesh.{key}.cells={(cells << level).tolist()}"]
            refuse_too_many(int((cells << level).prod()) // world.size)
        if not case.time:
            changes.append(f"solver.tolerance={min(case.solver.tolerance, _TOLERANCE)}")
        elif not isinstance(case.time.step, str):
            changes.append(f"time.step={case.time.step * 2.0 ** (halvings - level)}")
        variants.append(changes)
    return variants


def _solve(cases: list[Case], folder: Path, chained: bool, options: Namespace) -> Iterator[Row]:
    """Each run's summary. Runs with the same mesh share it."""
    before, domain, mesh = None, None, None
    for number, case in enumerate(cases, 1):
        if (own := (schema.write(case.mesh), case.roles)) != mesh:
            domain, mesh = None, own
        simulation, out = Simulation(case, domain=domain), folder / f"run-{number}"
        begun = options.restart and _of_case(out / files.RUN, case)
        run = _of_case(out / "summary.json", case) if begun else {}
        how = ", as found before"
        if not run or STATUS[run["status"]]:
            warm = before is not None and simulation.start_from(before)
            how = ", going on" if begun else ", from the run before" * warm
            simulation.record(out, bool(begun))
            run = simulation.write(simulation.solve(), out)
        if world.is_root and not options.json:
            print(
                f"{out}: {run['cells']:,} cells{how}: "
                f"{run['status']} after {run['iterations']} iterations",
                flush=True,
            )
        domain = simulation.spare_domain
        del simulation
        yield run
        if run["status"] == "interrupted":
            return
        before = out if chained and not case.time and run["status"] != "diverged" else None


def _of_case(path: Path, case: Case) -> Row:
    """What a JSON file holds, if it is of this very case."""

    def read() -> Row:
        try:
            return json.loads(path.read_text())
        except (OSError, ValueError):
            return {}

    found = world.from_root(read)
    return found if found.get("case") == json.loads(files.to_json(schema.write(case))) else {}


def _kind(column: str) -> str:
    """The components of a vector, and the parts of a force, are of one kind."""
    kinds = {"force": r"(pressure_|friction_)?f[xyz]", "moment": r"m[xyz]", "velocity": r"[uvw]"}
    return next((f"a {k}" for k, names in kinds.items() if re.fullmatch(names, column)), column)


def _by_mesh(case: Case, runs: list[Row]) -> list[Row]:
    rows: list[Row] = []
    for name, report in case.report.items():
        if isinstance(report, AlongWall):  # its rows are the faces, which differ
            rows.append({"report": name, "verdict": "its rows differ by mesh"})
            continue
        columns = [column for column in runs[0]["reports"][name] if column not in POSITIONS]
        for column in columns:
            values = np.array([np.ravel(run["reports"][name][column]) for run in runs])
            alike = [c for c in columns if _kind(c) == _kind(column)]
            noise = 30 * _TOLERANCE * max(np.abs(runs[-1]["reports"][name][c]).max() for c in alike)
            published = np.resize(report.published.get(column, np.nan), values.shape[1]).tolist()
            for index, (coarse, medium, fine) in enumerate(values.T.tolist()):
                row = {"report": name, "column": column, "row": index}
                row |= {"coarse": coarse, "medium": medium, "fine": fine}
                row |= grid_convergence(coarse, medium, fine, noise)
                rows.append(
                    row | {"published": published[index] if column in report.published else None}
                )
    keys = max(rows, key=len)
    return [{key: row.get(key) for key in keys} for row in rows]
