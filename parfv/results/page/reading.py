"""An output folder's files, as far as a run has written them."""

import json
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from parfv.arrays import Floats
from parfv.errors import InputError
from parfv.mesh.elements import DIMENSIONS, Elements
from parfv.results.files import ITERATES, PROGRESS, RUN
from parfv.results.vtu import read_vtkhdf


@dataclass
class Results:
    folder: Path
    run: dict[str, Any]  # what was known at the start
    summary: dict[str, Any]  # empty until the run has ended

    @classmethod
    def open(cls, folder: Path) -> "Results":
        places = [folder, folder / "results", folder.parent, folder.parent / "results"]
        found = next((p for p in places[: 2 + 2 * folder.is_file()] if (p / RUN).is_file()), None)
        if not found:
            raise InputError(f"{folder} holds no results. Give the output folder of parfv run.")
        ended = found / "summary.json"
        results = cls(found, _json(found / RUN), _json(ended) if ended.is_file() else {})
        if results.summary and ended.stat().st_mtime < (found / RUN).stat().st_mtime:
            results._drop_stale_summary()
        return results

    def _drop_stale_summary(self) -> None:
        """Copying files changes their dates, so an older one may yet be where the log ends."""
        end = self.summary["time" if self.transient else "iterations"]
        logged = next(iter(self.progress.values()), np.empty(0))[-1:]
        if self.summary["case"] != self.run["case"] or not np.isclose(logged, end).any():
            self.summary = {}

    @property
    def transient(self) -> bool:
        return "time" in self.run["case"]

    @property
    def title(self) -> str:
        path = Path(self.run["path"])
        return path.parent.name if path.name == "case.toml" else path.stem

    @property
    def dim(self) -> int:
        """The first release did not note it."""
        return self.run.get("dimensions", 3)

    @cached_property
    def iterates(self) -> dict[str, dict[str, Floats]]:
        """A steady run's reports, iteration by iteration."""
        return {
            name: {} if self.transient else _columns(self.folder / ITERATES / f"{name}.csv")
            for name in self.run["case"]["report"]
        }

    def walls(self, dim: int) -> tuple[Elements, dict[str, Floats]] | None:
        path = self.folder / "walls.vtkhdf"
        return _vtkhdf(path, dim) if self.summary and path.is_file() else None

    @cached_property
    def progress(self) -> dict[str, Floats]:
        return _columns(self.folder / PROGRESS)

    def report(self, name: str) -> dict[str, Floats]:
        return _columns(self.folder / f"{name}.csv") if self.summary or self.transient else {}

    def fields(self) -> tuple[Elements, dict[str, Floats], str] | None:
        """The newest fields, and when they are of."""
        path, moment, index = (
            self.folder / "fields.vtkhdf",
            "",
            self.folder / "fields.vtkhdf.series",
        )
        if "vtkhdf" not in self.run["case"]["output"].get("formats", ["vtkhdf"]):
            return None
        if not self.summary:
            if not index.is_file():
                return None
            last = _json(index)["files"][-1]
            path, moment = (
                self.folder / last["name"],
                f"At {'t =' if self.transient else 'iteration'} {last['time']:g}",
            )
        return *_vtkhdf(path), moment


def _json(path: Path) -> dict[str, Any]:
    try:
        return json.loads(path.read_text())
    except (OSError, ValueError):
        raise InputError(f"{path} is damaged. Run the case again.") from None


def _columns(path: Path) -> dict[str, Floats]:
    """A last line with no end is still being written."""
    lines = path.read_text("utf-8").split("\n")[:-1] if path.is_file() else []
    if len(lines) < 2:
        return {}
    try:
        return dict(
            zip(lines[0].split(","), np.loadtxt(lines[1:], delimiter=",", ndmin=2).T, strict=True)
        )
    except ValueError:
        raise InputError(
            f"{path} holds something other than its numbers. Run the case again."
        ) from None


def _vtkhdf(path: Path, dim: int | None = None) -> tuple[Elements, dict[str, Floats]]:
    """`dim` is that of the space, if it is not that of the cells."""
    try:
        mesh, arrays = read_vtkhdf(path)
    except (OSError, KeyError):
        raise InputError(f"{path} is missing or damaged. Run the case again.") from None
    dim = dim or DIMENSIONS[mesh.shapes[0]]
    mesh.points = np.ascontiguousarray(mesh.points[:, :dim])
    arrays = {name: data for name, data in arrays.items() if name not in ("rank", "cell_id")}
    if np.ndim(arrays.get("reynolds_stress", 0)) == 2:  # A scalar may have that name too.
        arrays["resolved k"] = arrays.pop("reynolds_stress")[:, :3].sum(axis=1) / 2
    return mesh, {name: a[:, :dim] if a.ndim > 1 else a for name, a in arrays.items()}
