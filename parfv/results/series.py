"""Fields over time: a series of files that ParaView opens as one."""

import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any

from parfv.errors import InputError
from parfv.parallel import world
from parfv.parallel.domain import Domain
from parfv.physics.flow import Flow
from parfv.results.fields import FORMATS, cell_arrays, write_fields
from parfv.results.files import write_json

OPENFOAM = "openfoam"  # a format of the last fields alone
_SHORTEST = 1e-100  # The multiples of a shorter interval cannot be counted in floating point.


@dataclass
class Output:
    """The `[output]` table. Intervals are in simulated seconds or, when steady, iterations."""

    # [s] The fields join the series at this interval, which in a steady run counts iterations.
    every: float | None = None
    # [s] Checkpoints are written at this interval, every ten minutes, and at the end.
    checkpoint_every: float | None = None
    # [s] From this time on the fields are averaged, into U_mean, p_mean and so on, reynolds_stress,
    # and T_flux and the like.
    average_from: float | None = None
    # The flow is homogeneous along these axes. Averages over those too go to averages.csv.
    average_over: list[Annotated[str, ("x", "y", "z")]] = field(default_factory=list)
    wall_time: float | None = None  # [s] The run ends with a checkpoint within this real time.
    # The fields are written in these formats. vtu opens in any ParaView, but one rank writes it,
    # and parfv plot needs vtkhdf. openfoam writes the last fields as a time folder.
    formats: list[Annotated[str, (*FORMATS, OPENFOAM)]] = field(default_factory=lambda: ["vtkhdf"])

    def __post_init__(self) -> None:
        if not self.formats:
            raise InputError(f"formats is empty. List some of: {', '.join(FORMATS)}.")
        for key in ("every", "checkpoint_every", "wall_time"):
            if (interval := getattr(self, key)) is not None and interval < _SHORTEST:
                raise InputError(
                    f"{key} is {interval:g}, but it must be positive and at least {_SHORTEST:g}. "
                    "Correct it, or remove it."
                )


def series_files(folder: Path) -> list[Path]:
    """The files of the series in an output folder, in every format."""
    name = re.compile(rf"fields_[0-9]{{6,}}\.({'|'.join(FORMATS)})")
    return [path for path in folder.glob("series/fields_*") if name.fullmatch(path.name)]


class Series:
    """`files` lists each file and its time. Any others were written after the last checkpoint."""

    def __init__(
        self,
        folder: Path,
        domain: Domain,
        flow: Flow,
        files: list[dict[str, Any]],
        formats: list[str],
    ) -> None:
        self._folder, self._domain, self._flow, self.files = folder, domain, flow, files
        self._formats = formats
        if world.is_root:
            kept = {folder / file["name"] for file in files}
            for path in series_files(folder):
                if path.with_suffix(".vtkhdf") not in kept:
                    path.unlink()
            self._write_index()

    def add(self, time: float) -> None:
        if self.files and self.files[-1]["time"] == time:
            return
        name = f"series/fields_{len(self.files):06}.vtkhdf"
        world.on_root(lambda: (self._folder / "series").mkdir(exist_ok=True))
        write_fields(
            self._folder / name, self._domain, cell_arrays(self._domain, self._flow), self._formats
        )
        self.files.append({"name": name, "time": time})
        world.on_root(self._write_index)

    def _write_index(self) -> None:
        for suffix in FORMATS:
            path = self._folder / f"fields.{suffix}.series"
            files = [f | {"name": f["name"].removesuffix("vtkhdf") + suffix} for f in self.files]
            if files := [file for file in files if (self._folder / file["name"]).exists()]:
                write_json(path, {"file-series-version": "1.0", "files": files})
            else:
                path.unlink(missing_ok=True)
