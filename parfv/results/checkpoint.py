"""Checkpoints, which any number of ranks can go on from.

One is a zip archive of numpy arrays, so each carries a checksum. `facts.json` gives the format's
version, the time and the counts. An array is named GROUP/PART. Cells are in the order of the mesh
file, and faces in that of `parfv.mesh.model.connect`.
"""

import json
import logging
import os
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from parfv.arrays import Floats, Ints
from parfv.errors import InputError
from parfv.parallel import world
from parfv.parallel.distribute import Domain
from parfv.physics.flow import Flow
from parfv.results.files import replacing

FORMAT_VERSION = 1
KEPT = 2  # the newest, and one to fall back on
_SAMPLE = 97  # every so many cells' centres identify the mesh
Groups = dict[str, dict[str, Floats]]


class Checkpoints:
    def __init__(self, folder: Path, domain: Domain, flow: Flow) -> None:
        self._folder, self._domain, self._flow = folder / "checkpoints", domain, flow

    def clear(self) -> None:
        for path in self._paths() if world.is_root else ():
            path.unlink()

    def write(self, facts: dict[str, Any], groups: Groups) -> None:
        facts = {"format_version": FORMAT_VERSION, **self._counts(), **facts}
        with ExitStack() as stack:
            if world.is_root:
                self._folder.mkdir(exist_ok=True)
                number = max((int(path.stem) for path in self._paths()), default=0) + 1
                temporary = stack.enter_context(replacing(self._folder / f"{number:06}.npz"))
                file = stack.enter_context(open(temporary, "wb"))
                stack.callback(os.fsync, file.fileno())
                stack.callback(file.flush)
                archive = stack.enter_context(zipfile.ZipFile(file, "w"))
                archive.writestr("facts.json", json.dumps(facts))
            for name, whole in self._gathered(groups):
                if world.is_root:
                    with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                        np.lib.format.write_array(member, whole)
        for path in self._paths()[KEPT:] if world.is_root else ():
            path.unlink()

    def newest(self) -> tuple[Path, dict[str, Any]] | None:
        """The newest whole checkpoint and its facts, if there is any. It must be of this mesh."""
        counts, centres = self._counts(), self._centres()
        return world.from_root(lambda: self._newest(counts, centres))

    def read(self, path: Path, groups: Groups) -> set[str]:
        """Fill the arrays that the checkpoint has. Returns the groups that it filled whole."""
        with ExitStack() as stack:
            archive = stack.enter_context(np.load(path)) if world.is_root else {}
            stored = world.comm.bcast(list(archive))
            for group, parts in groups.items():
                for part, values in parts.items():
                    if (name := f"{group}/{part}") in stored:
                        local, ids, sign = self._places(part)
                        values[local] = sign * world.scatter_by(ids, archive.get(name))
        return {g for g, parts in groups.items() if all(f"{g}/{p}" in stored for p in parts)}

    def _gathered(self, groups: Groups) -> Iterator[tuple[str, Any]]:
        yield "centres", self._centres()
        for group, parts in groups.items():
            for part, values in parts.items():
                local, ids, sign = self._places(part)
                yield (
                    f"{group}/{part}",
                    world.gather_by(ids, values[local] if part != "F" else sign * values),
                )

    def _places(self, part: str) -> tuple[slice, Ints, Any]:
        """Which local entries are stored, where, and with what sign."""
        if part == "drive":
            return slice(1), np.zeros(1, int), 1
        if part != "F":
            return slice(self._flow.grid.cells), self._domain.cell_ids, 1
        ids, walled = self._domain.face_ids, self._flow.problem.walled
        ids = ids[walled.face] if walled else ids
        return slice(None), np.where(ids < 0, ~ids, ids), np.where(ids < 0, np.int8(-1), np.int8(1))

    def _counts(self) -> dict[str, int]:
        last = world.largest(self._places("F")[1].max())
        return {"cells": self._flow.grid.total_cells, "faces": round(last) + 1}

    def _centres(self) -> Any:
        chosen = np.flatnonzero(self._domain.cell_ids % _SAMPLE == 0)
        return world.gather_by(
            self._domain.cell_ids[chosen] // _SAMPLE, self._flow.grid.centre[chosen]
        )

    def _paths(self) -> list[Path]:
        """Newest first."""
        paths = [path for path in self._folder.glob("*.npz") if path.stem.isdigit()]
        return sorted(paths, key=lambda path: -int(path.stem))

    def _newest(self, counts: dict[str, int], centres: Floats) -> tuple[Path, Any] | None:
        paths = self._paths()
        for path in paths:
            try:
                with np.load(path) as archive:
                    if archive.zip.testzip():
                        raise zipfile.BadZipFile
                    facts, stored = json.loads(archive["facts.json"]), archive["centres"]
            except Exception:  # damage shows in too many ways to list
                if path != paths[-1]:
                    logging.getLogger("parfv").warning("%s is damaged. Trying an older one.", path)
                continue
            if facts["format_version"] > FORMAT_VERSION:
                raise InputError(f"{path}: a newer parfv wrote this checkpoint. Upgrade parfv.")
            same = stored.shape == centres.shape and np.allclose(
                stored, centres, 0, 1e-9 * abs(centres).max()
            )
            if not same or any(facts[key] != count for key, count in counts.items()):
                raise InputError(
                    f"{path}: this checkpoint is of another mesh, of {facts['cells']:,} cells, or "
                    "of other periodic boundaries. Use that mesh, or run without --restart."
                )
            return path, facts
        if paths:
            raise InputError(
                f"{paths[0]}: this checkpoint is damaged, and there is no older whole one. "
                "Put back a copy, or run without --restart to begin again."
            )
        return None
