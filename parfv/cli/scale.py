"""`parfv scale`: a strong or weak scaling study."""

import json
import math
import shlex
import subprocess
import sys
import unicodedata
from argparse import Namespace
from pathlib import Path
from typing import Any

from parfv.case.inputs import files_read_by
from parfv.case.model import Case, load
from parfv.cli.display import table
from parfv.cli.sources import writing
from parfv.errors import InputError
from parfv.parallel import launcher
from parfv.results.files import write_csv
from parfv.results.ownership import Protected

_PHASES = ("startup", "mesh", "partition", "setup", "solve", "output")


def main(options: Namespace) -> int:
    case = load(options.case, options.set)
    folder = (options.out or case.folder / "results-scale").absolute()
    counts = _counts(options.ranks, folder if options.collect else None)
    if options.slurm:
        _refuse_in_directive(folder)
        traits = {f"n{ranks}.slurm": b"--job-name=parfv-" for ranks in counts}
    else:
        traits = {"scale.csv": b"ranks,cells,", "scale.png": b"Software\0"}
    _refuse_overwriting(folder, traits, case)
    with writing(folder / "scale.csv"):
        for ranks in () if options.collect else counts:
            changes = options.set + (_enlarged(case, ranks / counts[0]) if options.weak else [])
            words = [sys.executable, "-P", "-m", "parfv", "run", str(case.path.absolute())]
            words += [
                "--out",
                str(folder / f"n{ranks}"),
                *(f"--set={change}" for change in changes),
            ]
            if options.slurm:
                (folder / f"n{ranks}.slurm").write_text(_job(ranks, words, folder))
            elif status := _run(ranks, words):
                return status
        if options.slurm:
            print(
                f"Wrote the jobs in {folder}. Add your site's options, and sbatch each .slurm file."
            )
            print("Then run this command again, with --collect in place of --slurm.")
            return 0
        rows = _rows(_summaries(folder, counts))
        write_csv(folder / "scale.csv", {key: [row[key] for row in rows] for key in rows[0]})
        _plot(rows, folder / "scale.png")
    print(table(rows))
    if any(row["oversubscribed"] for row in rows):
        print(
            "An oversubscribed run had more ranks than cores, so its times say nothing of scaling."
        )
    print(f"Wrote scale.csv and scale.png in {folder}")
    return 0


def _refuse_in_directive(folder: Path) -> None:
    """An #SBATCH line ends at a line break, and Slurm drops a backslash from a file's name."""
    if marks := [
        mark for mark in str(folder) if mark == "\\" or unicodedata.category(mark) == "Cc"
    ]:
        raise InputError(
            f"the output folder {str(folder)!r} has the character {marks[0]!r}, which a job script "
            "cannot hold. Choose another with --out."
        )


def _refuse_overwriting(folder: Path, traits: dict[str, bytes], case: Case) -> None:
    """`traits` gives each file to be written, and bytes by which an earlier one is known."""
    paths = [folder / name for name in traits]
    Protected(files_read_by(case)).refuse_replacing(paths, "Choose another --out.")
    for path in filter(Path.is_file, paths):
        is_own = traits[path.name] in path.read_bytes()
        if not is_own or (path.suffix == ".png" and not path.with_suffix(".csv").exists()):
            raise InputError(
                f"{path} is not from parfv scale, and would be overwritten. Move it away, or "
                "choose another --out."
            )


def _counts(given: str | None, earlier: Path | None) -> list[int]:
    if given is None and earlier:
        given = ",".join({path.stem[1:] for path in earlier.glob("n[0-9]*")}) or "1"
    words = (given or "").split(",")
    if not all(word.strip().isdecimal() and int(word) for word in words):
        raise InputError("--ranks needs a list of rank counts, such as --ranks 1,2,4,8.")
    return sorted(set(map(int, words)))


def _enlarged(case: Case, factor: float) -> list[str]:
    """The changes that give the mesh about `factor` times the cells."""
    mesh = case.mesh
    for key in ("box", "body_fitted"):
        if made := getattr(mesh, key):
            cells = list(made.cells)
            for axis in range(len(cells)):
                cells[axis] = round(cells[axis] * factor ** (1 / (len(cells) - axis)))
                factor /= cells[axis] / made.cells[axis]
            return [f"mesh.{key}.cells={cells}"]
    for key in ("delaunay", "voronoi"):
        if made := getattr(mesh, key):
            return [f"mesh.{key}.spacing={made.spacing / factor ** (1 / len(made.size or 'xy'))}"]
    dim = mesh.load(case.folder, case.roles).dim
    return [f"mesh.refine={mesh.refine + round(math.log(factor, 2**dim))}"]


def _run(ranks: int, words: list[str]) -> int:
    """A run that had to compile kernels is made again. Returns the status of a failure, or 0."""
    print(f"Running on {ranks} rank{'s' * (ranks > 1)}", file=sys.stderr, flush=True)
    for _ in range(2):
        command = [*words, "--json", "-n", str(ranks)]
        done = subprocess.run(command, stdout=subprocess.PIPE, env=launcher.unlaunched())
        if done.returncode not in (0, 3):
            return done.returncode
        if not json.loads(done.stdout)["compiled_kernels"]:
            break
    return 0


def _job(ranks: int, words: list[str], folder: Path) -> str:
    template = shlex.quote(str(folder / f"n{ranks}-warm-up.XXXXXX"))
    log = str(folder / f"n{ranks}.log").replace("%", "%%")  # Slurm expands %j and the like.
    return (
        f"#!/bin/bash\n#SBATCH --job-name=parfv-n{ranks}\n#SBATCH --ntasks={ranks}\n"
        f"#SBATCH --exclusive\n#SBATCH --time=01:00:00\n"
        f"#SBATCH --output={shlex.quote(log)}\n"
        "# The first run is cut short. It only compiles the kernels for this kind of node.\n"
        f"warm=$(mktemp -d {template}) || exit\n"
        f'srun {shlex.join(words)} --out="$warm" --set=output.wall_time=120 > /dev/null\n'
        'rm -rf -- "$warm"\n'
        f"srun {shlex.join(words)}\n"
    )


def _summaries(folder: Path, counts: list[int]) -> list[dict[str, Any]]:
    found = []
    for path in (folder / f"n{ranks}" / "summary.json" for ranks in counts):
        try:
            found.append(json.loads(path.read_text()))
        except (OSError, ValueError):
            print(f"parfv: warning: {path} is missing, so that run is left out.", file=sys.stderr)
    if not found:
        raise InputError(f"{folder} holds no finished run. Wait for the jobs, or check --out.")
    return found


def _rows(summaries: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """Speed-up is that of cells solved in a second, so it serves strong and weak studies alike."""
    first, rows = summaries[0], []
    for run in summaries:
        seconds = run["seconds"]
        gain = run["cells"] / first["cells"] * first["seconds"]["solve"] / seconds["solve"]
        row = {"ranks": run["ranks"], "cells": run["cells"]}
        row |= {phase: seconds.get(phase, 0.0) for phase in (*_PHASES, "total")}
        row |= {"speed_up": gain, "efficiency": gain * first["ranks"] / run["ranks"]}
        row |= {"iterations": run["iterations"], "memory_mb": max(run["peak_memory_mb"])}
        row["imbalance"] = max(run["cells_by_rank"]) * run["ranks"] / run["cells"]
        rows.append(row | {"status": run["status"], "oversubscribed": run["oversubscribed"]})
    return rows


def _plot(rows: list[dict[str, Any]], path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure((11, 6), layout="constrained")
    (phases, *others), places = figure.subplots(2, 3).ravel(), range(len(rows))
    below = [0.0] * len(rows)
    for phase in _PHASES:
        phases.bar(places, [row[phase] for row in rows], bottom=below, label=phase)
        below = [base + row[phase] for base, row in zip(below, rows, strict=True)]
    phases.set(title="Seconds by phase", ylim=(0, 1.35 * max(below)))
    phases.legend(ncols=3, fontsize="small", loc="upper center")
    titles = {"speed_up": "Speed-up of the solve", "efficiency": "Efficiency"}
    titles |= {"iterations": "Iterations", "memory_mb": "Largest rank's memory, MB"}
    titles["imbalance"] = "Largest rank's cells over the mean"
    others[0].plot(places, [row["ranks"] / rows[0]["ranks"] for row in rows], "k:", label="ideal")
    others[0].legend()
    for axes, (key, title) in zip(others, titles.items(), strict=True):
        axes.plot(places, [row[key] for row in rows], "o-")
        axes.set(title=title, ylim=(0, 1.1 * axes.get_ylim()[1]))
    crowded = any(row["oversubscribed"] for row in rows)
    for axes in (phases, *others):
        axes.set_xticks(places, [f"{row['ranks']}{'*' * row['oversubscribed']}" for row in rows])
        axes.set_xlabel("ranks" + " (* oversubscribed)" * crowded)
    figure.savefig(path, dpi=100)
