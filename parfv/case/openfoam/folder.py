"""A case's files, the tables that are being made of them, and what could not be carried over."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from parfv.arrays import Floats, lengths
from parfv.errors import InputError, about
from parfv.foamfile import parser
from parfv.foamfile.entries import Entry
from parfv.foamfile.parser import present
from parfv.mesh.formats import reading
from parfv.mesh.formats.openfoam import PolyMesh, folder_of

_MESHERS = {  # by their dictionaries, in the order in which they are run
    "blockMeshDict.m4": "m4 system/blockMeshDict.m4 > system/blockMeshDict && blockMesh",
    "blockMeshDict": "blockMesh",
    "surfaceFeatureExtractDict": "surfaceFeatureExtract",
    "surfaceFeaturesDict": "surfaceFeatures",
    "snappyHexMeshDict": "snappyHexMesh -overwrite",
    "foamyHexMeshDict": "foamyHexMesh",
    "extrudeMeshDict": "extrudeMesh",
    "topoSetDict": "topoSet",
    "createBafflesDict": "createBaffles -overwrite",
    "createPatchDict": "createPatch -overwrite",
}
_MOST_MESSAGES = 200  # of refusals, and of what is left out


class Unmeshed(InputError):
    pass


class Folder:
    def __init__(self, path: Path, prefix: str = "") -> None:
        self.path, self._prefix, self._files = path, prefix, dict[str, Entry | None]()
        self._unreadable: dict[str, str] = {}  # the complaint about each such file
        self.tables: dict[str, Any] = {"mesh": {"file": self.named("constant/polyMesh")}}
        self.tables |= {"fluid": {"density": 1.0}, "boundary": {}}
        self.refused: list[str] = []  # what changes the physics
        self.notes: list[str] = []  # what does not, or only slightly
        self.application = ""
        self.carried: dict[str, str] = {}  # the fields besides U and p, and parfv's names for them
        self.frame: dict[str, Any] | None = None  # the rotation that Urel is relative to
        self.zones: dict[str, Any] = {}  # the cells of each material
        with self.attempt():
            _ = self.mesh

    @contextmanager
    def attempt(self, essential: bool = True) -> Iterator[None]:
        """Note the block's bad input, and go on, so that one run names all of it."""
        try:
            with reading():
                yield
        except InputError as error:
            found = self.refused if essential or isinstance(error, Unmeshed) else self.notes
            message = str(error) if found is self.refused else f"{error} It is left out."
            if len(found) < _MOST_MESSAGES and message not in found:
                found.append(message)

    def note(self, entry: Entry, remark: str) -> None:
        line = str(entry.error(remark))
        self.notes += [line] * (line not in self.notes)

    def named(self, name: str) -> str:
        return self._prefix + name

    def table(self, *keys: str) -> dict[str, Any]:
        table = self.tables
        for key in keys:
            table = table.setdefault(key, {})
        return table

    def file(self, *names: str) -> Entry | None:
        """The first of them that is present."""
        for name in names:
            if name not in self._files:
                self._read(name)
            if name in self._unreadable:
                raise InputError(self._unreadable[name])
            if file := self._files[name]:
                return file
        return None

    def _read(self, name: str) -> None:
        """Every patch asks for a field's file, so even one that is refused is parsed only once."""
        path = present(self.path / name)
        try:
            file = self._files[name] = parser.read(path, self.path) if path else None
        except InputError as error:
            self._files[name] = None
            self._unreadable[name] = str(error)
            return
        flaws = (
            (part.key, flaw)
            for part in file or ()
            for flaw in Entry("", "", children={"": part}).flaws()
        )
        for key, flaw in flaws:
            with self.attempt(essential=key != "functions"):
                raise flaw

    def need(self, *names: str) -> Entry:
        if not (file := self.file(*names)):
            raise InputError(f"{names[0]} is missing. Add it, or run what Allrun does to make it.")
        return file

    @cached_property
    def control(self) -> Entry:
        return self.need("system/controlDict")

    @cached_property
    def start(self) -> tuple[float, str]:
        """The first time, and its folder."""
        times = {t: path.name for t, path in parser.time_folders(self.path).items()}
        way = self.control.word_of("startFrom", "latestTime")
        time = self.control.number_of("startTime", 0.0)
        if way != "startTime":
            time = (max if way == "latestTime" else min)(times, default=0.0)
        if time and time not in times:
            raise self.control["startTime"].error(
                f"there is no folder {time:g}. Start from another."
            )
        filled = time in times and any(map(Path.is_file, (self.path / times[time]).iterdir()))
        return time, times[time] if time or filled and not self._only_original(
            times[time]
        ) else "0.orig"

    def _only_original(self, name: str) -> bool:
        """Meshing leaves a few fields of its own in 0/."""
        fields = (
            present(self.path / name / field) for field in ("U", "Urel", "T", "U.orig", "T.orig")
        )
        return (self.path / "0.orig").is_dir() and not any(fields)

    def field_names(self, name: str) -> list[str]:
        return [f"{self.start[1]}/{name}", f"{self.start[1]}/{name}.orig"]

    def field(self, name: str) -> Entry:
        return self.need(*self.field_names(name))

    @property
    def steady(self) -> bool:
        return "time" not in self.tables

    @cached_property
    def mesh(self) -> PolyMesh:
        if not (folder := folder_of(self.path / "constant/polyMesh")):
            raise Unmeshed(f"constant/polyMesh is missing. {self._meshing()}")
        with about("constant/polyMesh"):
            mesh = PolyMesh(folder)
            _ = mesh.patches
        return mesh

    def _meshing(self) -> str:
        if folder_of(self.path / "processor0"):
            return "Make it of its parts: reconstructParMesh -constant && reconstructPar"
        steps = [step for name, step in _MESHERS.items() if present(self.path / "system" / name)]
        if present(self.path / "constant/polyMesh/blockMeshDict"):
            steps.insert(0, "blockMesh")
        script = next(
            (n for n in ("Allrun.pre", "Allmesh", "Allrun") if present(self.path / n)), ""
        )
        if not steps:
            return f"Make it as {script or 'its author'} does, as with fluentMeshToFoam."
        return f"Make it with: {' && '.join(steps)}" + f" (see {script})" * bool(script)

    def patches(self, *types: str) -> list[str]:
        """Those with faces, of any type or of one of these."""
        return [
            name
            for name, entry in self.mesh.patches.items()
            if entry["nFaces"].number() and (not types or entry["type"].word() in types)
        ]

    @cached_property
    def across(self) -> Floats:
        """The summed size of the empty or wedge faces, by the axis that they face."""
        areas = [self.mesh.geometry_of(name)[0] for name in self.patches("empty", "wedge")]
        return abs(np.concatenate([np.zeros((1, 3)), *areas])).sum(axis=0)

    @cached_property
    def flat_axis(self) -> int | None:
        """The coordinate that parfv's mesh lacks, if it becomes 2D."""
        one_way = np.sort(self.across)[1] < 1e-3 * self.across.max()
        return int(self.across.argmax()) if one_way or self.patches("wedge") else None

    @cached_property
    def wedge_normals(self) -> Floats:
        areas = np.array([self.mesh.geometry_of(name)[0][0] for name in self.patches("wedge")])
        return areas / lengths(areas)[:, None]

    @cached_property
    def share(self) -> float:
        """The case's totals over parfv's: its depth, or its wedge's share of a whole turn."""
        if self.flat_axis is None:
            return 1.0
        if self.patches("wedge"):
            return float(np.arccos(abs(self.wedge_normals[0, self.flat_axis])) / np.pi)
        return float(np.ptp(self.mesh.points[:, self.flat_axis]))
