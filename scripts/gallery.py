"""Run the gallery's cases as they are shipped, and renew its table and its pictures.

.venv/bin/python -m scripts.gallery --write
"""

import json
import shutil
from collections.abc import Iterator
from pathlib import Path

from parfv.results.quantities import Units, headline
from scripts import tables
from tests.browser import opened
from tests.running import ROOT, parfv

# The picture of each case. With none, it is the page's view of the walls.
_SHOWN = {
    "aerofoil": "field-p",
    "hull": "",
    "pump": "field-p",
    "filter": "field-U",
    "eddy-channel": "field-U",
}
_SWEEPS = {"aerofoil": "loads", "pump": "rise"}


def _parfv(*arguments: object) -> None:
    parfv(*arguments, time_limit=3600).check_returncode()


def _keep(picture: Path, name: str) -> None:
    shutil.copyfile(picture, ROOT / f"docs/gallery/{name}.png")


def _walls(out: Path) -> Path:
    with opened(out / "report.html") as page:
        page.select_option("#walls [name=Walls]", index=1)
        page.check("#walls [name=Mesh]")
        page.wait_for_timeout(3000)
        page.locator("#walls").screenshot(path=out / "walls.png")
    return out / "walls.png"


def gallery() -> Iterator[tables.Row]:
    for name, picture in _SHOWN.items():
        case, out = ROOT / "cases" / name, tables.scratch(name)
        _parfv("run", case, "-n", 2, "--out", out)
        _parfv("plot", out)
        _keep(out / f"pictures/{picture}.png" if picture else _walls(out), name)
        if name in _SWEEPS:
            sweep = (case / "case.toml").read_text().split("--sweep")[1].split()[0]
            _parfv("study", case, "-n", 2, "--sweep", sweep, "--out", out / "sweep")
            _keep(out / f"sweep/pictures/sweep-{_SWEEPS[name]}.png", f"{name}-sweep")
        yield _row(name, out)


def _row(name: str, out: Path) -> tables.Row:
    summary = json.loads((out / "summary.json").read_text())
    report, values = next(iter(summary["reports"].items()))
    values |= {key: own["mean"] for key, own in summary["statistics"].get(report, {}).items()}
    count = summary["steps"] or summary["iterations"]
    return {
        "Case": f"`{name}`",
        "Cells": f"{summary['cells']:,}",
        "Ending": f"{summary['status']} after {count:,}",
        "Result": ", ".join(
            f"{key} {values[key]:.4g} {Units(3)(key)}".strip() for key in headline(values)
        ),
    }


if __name__ == "__main__":
    raise SystemExit(tables.main([gallery], "docs/gallery.md"))
