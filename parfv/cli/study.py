"""`parfv study`: how the reports depend on the mesh, or on a key."""

import json
import re
import sys
from argparse import Namespace
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from parfv.case.model import Case, load, parse_value
from parfv.case.simulation import Simulation
from parfv.cli.display import table
from parfv.cli.run import STATUS
from parfv.errors import InputError
from parfv.mesh.source import refuse_too_many
from parfv.parallel import world
from parfv.results import files
from parfv.results.convergence import grid_convergence
from parfv.results.reports import AlongWall

_TOLERANCE = 1e-8  # so that what is left of the iteration does not pass for the mesh's error
_COARSEST = 24  # cells along an axis, below which a box is refined rather than coarsened
_PRINTED = 20  # rows of a report
Row = dict[str, Any]


def main(options: Namespace) -> int:
    case = load(options.case, options.set)
    if not case.report:
        raise InputError(f"{case.path} has no report to study. Add a table [report.NAME].")
    folder = options.out or case.folder / "results-study"
    key, values = _sweep(options.sweep) if options.sweep else ("", [])
    variants = [[f"{key}={value}"] for value in values] or _meshes(case)
    cases = [load(options.case, options.set + changes) for changes in variants]
    runs = list(_solve(cases, folder, chained=bool(key), silent=options.json))
    if status := max(STATUS[run["status"]] for run in runs):
        message = "a run did not converge, so its values are not to be trusted."
        print(f"parfv: {message}\n" * world.is_root, end="", file=sys.stderr)
    rows = _by_value(key, values, runs) if key else _by_mesh(case, runs) if len(runs) == 3 else []
    if world.is_root and rows:
        files.write_csv(
            folder / "study.csv", {name: [row.get(name) for row in rows] for name in rows[0]}
        )
        result = {"format_version": 1, "cells": [run["cells"] for run in runs], "rows": rows}
        files.write_json(folder / "study.json", result)
        shown = [row for row in rows if (row.get("row") or 0) < _PRINTED]
        print(
            files.to_json(result)
            if options.json
            else f"{table(shown)}\nAll of it is in {folder / 'study.csv'}"
        )
    return status


def _sweep(given: str) -> tuple[str, list[str]]:
    key, _, listed = given.partition("=")
    values = parse_value(f"[{listed}]")
    if not listed.strip():
        raise InputError("write --sweep as KEY=A,B,..., such as fluid.viscosity=0.01,0.005.")
    plain = isinstance(values, list) and "{" not in listed
    return key, [json.dumps(v, default=str) for v in values] if plain else listed.split(",")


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


def _solve(cases: list[Case], folder: Path, chained: bool, silent: bool) -> Iterator[Row]:
    last = None
    for number, case in enumerate(cases, 1):
        simulation, out = Simulation(case), folder / f"run-{number}"
        warm = last is not None and simulation.start_from(last)
        simulation.record(out)
        run = simulation.write(simulation.solve(), out)
        if world.is_root and not silent:
            print(
                f"{out}: {run['cells']:,} cells{', from the run before' * warm}: "
                f"{run['status']} after {run['iterations']} iterations",
                flush=True,
            )
        yield run
        if run["status"] == "interrupted":
            return
        last = simulation if chained and run["status"] != "diverged" else None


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
        columns = [column for column in runs[0]["reports"][name] if column not in ("x", "y", "z")]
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


def _by_value(key: str, values: list[str], runs: list[Row]) -> list[Row]:
    rows = []
    for value, run in zip(values, runs, strict=False):
        number = isinstance(parsed := parse_value(value), int | float | str)
        row = {
            key: parsed if number else value,
            "status": run["status"],
            "iterations": run["iterations"],
        }
        for name, columns in run["reports"].items():
            for column, found in columns.items():
                if (
                    column not in ("x", "y", "z")
                    and len(found := np.ravel(found).tolist()) <= _PRINTED
                ):
                    row |= {
                        f"{name}.{column}{f'[{i}]' * (len(found) > 1)}": v
                        for i, v in enumerate(found)
                    }
        rows.append(row)
    return [{name: row.get(name) for name in rows[0]} for row in rows]
