"""Which files of an output folder are a run's. Only those may be replaced or removed."""

import os
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from parfv.errors import InputError
from parfv.results.checkpoint import checkpoint_files
from parfv.results.fields import FORMATS
from parfv.results.files import AVERAGES, ITERATES, PROGRESS, RUN, STEPS, SUMMARY, read_json
from parfv.results.series import series_files

Tables = dict[str, Any]  # A case with its defaults filled in, as summary.json holds it.
CARRIED = "carried_files"  # In run.json, the histories that a restart has taken over.
_SET_ASIDE = re.compile(r"(.*)\.until-[-+.\de]+\.csv", re.DOTALL)  # See `History`.


class Protected:
    """Files that must stay as they are, under any spelling and through any link."""

    def __init__(self, paths: Iterable[Path]) -> None:
        self._files = {identity for path in paths if (identity := _identity(path))}

    def __contains__(self, path: Path) -> bool:
        return _identity(path) in self._files

    def refuse_replacing(self, paths: Iterable[Path], remedy: str) -> None:
        for path in sorted(paths):
            if path in self:
                raise InputError(f"{path} is read by the case, and would be overwritten. {remedy}")


def _identity(path: Path) -> tuple[int, int] | None:
    try:
        status = os.stat(os.path.realpath(path))
    except (OSError, ValueError):
        return None
    return status.st_dev, status.st_ino


def continued_files(folder: Path, case: Tables) -> set[Path]:
    """What a run writes as it goes, and a restart goes on with."""
    paths = {folder / RUN, folder / PROGRESS, *checkpoint_files(folder), *series_files(folder)}
    paths |= {folder / f"fields.{suffix}.series" for suffix in FORMATS}
    home = folder if "time" in case else folder / ITERATES
    histories = {home / f"{name}.csv" for name in case["report"]} | {folder / PROGRESS}
    histories |= set() if "time" in case else {folder / STEPS}
    for path in (path for parent in (home, folder / "log") for path in parent.glob("*.until-*")):
        if (found := _SET_ASIDE.fullmatch(path.name)) and (
            path.with_name(f"{found[1]}.csv") in histories
        ):
            paths.add(path)
    return paths | histories


def final_files(folder: Path, case: Tables) -> set[Path]:
    """What a run writes when it ends."""
    output = case["output"]
    has_walls = "viscosity" in case["fluid"]
    has_walls |= any(report["type"] == "wall" for report in case["report"].values())
    names = [SUMMARY]
    for suffix in set(output.get("formats", ["vtkhdf"])) & set(FORMATS):
        names.append(f"fields.{suffix}")
        if has_walls:
            names.append(f"walls.{suffix}")
    if output.get("average_over"):
        names.append(f"{AVERAGES}.csv")
    if "time" in case:
        names += (name for _, name in _statistics_files(case))
    else:
        names += (f"{name}.csv" for name in case["report"])
    return {folder / name for name in names}


def _statistics_files(case: Tables) -> Iterator[tuple[str, str]]:
    """The report and the name of each file of means or spectra."""
    for name, report in case["report"].items():
        if report["type"] in ("line", "wall") or len(report.get("at", ())) > 1:
            yield name, f"{name}.mean.csv"
        if report["type"] == "points":
            yield name, f"{name}.spectrum.csv"


def refuse_clashing_reports(case: Tables) -> None:
    for name, file in _statistics_files(case) if "time" in case else ():
        if (other := file.removesuffix(".csv")) in case["report"]:
            raise InputError(
                f'report."{other}" and the statistics of report.{name} would both be written '
                f"to {file}. Rename one of them."
            )


def earlier_files(folder: Path) -> tuple[set[Path], set[Path]]:
    """The continued and the final files of the run that the folder holds, if it holds one."""
    run = read_json(folder / RUN) or read_json(folder / SUMMARY)
    try:
        case = run["case"]
        continued = continued_files(folder, case) | {folder / n for n in run.get(CARRIED, ())}
        final = final_files(folder, case)
    except (KeyError, TypeError, AttributeError):  # No run of parfv wrote that file.
        return set(), set()
    # The names come from a file, so they must not lead out of the folder.
    homes = {folder / name for name in ("", "log", ITERATES, "series", "checkpoints")}

    def present(paths: set[Path]) -> set[Path]:
        return {path for path in paths if path.parent in homes and os.path.isfile(path)}

    return present(continued), present(final)
