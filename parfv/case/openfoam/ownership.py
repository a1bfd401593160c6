"""Which files of an OpenFOAM case an export wrote. Only those may be replaced or removed."""

import logging
import os
from collections.abc import Collection
from pathlib import Path

from parfv.errors import InputError
from parfv.foamfile import parser
from parfv.mesh.formats.openfoam import folder_of
from parfv.results.files import RUN, digest, files_in, read_json, write_json
from parfv.results.ownership import Protected
from parfv.results.series import OPENFOAM

MARK = "uniform/parfv"  # This file is in every time folder of results that parfv writes.
_MANIFEST = "log/openfoam.json"  # This lists the exported files, with their digests.
_FORMAT_VERSION = 1
_HEADER = b"FoamFile\n{\n    version 2.0;\n    format "  # parfv's files begin so, with no banner.


class Exported:
    """The OpenFOAM files in an output folder, by who wrote them."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        times = parser.time_folders(folder).values() if folder.is_dir() else ()
        self._in_times = {path for time in times for path in files_in(time)}
        self._present = {*self._in_times, *files_in(folder / "constant")}
        self._present |= set(files_in(folder / "system"))
        self._digests: dict[str, str] = read_json(folder / _MANIFEST).get("files", {})
        listed = {folder / name: value for name, value in self._digests.items()}
        written = self._present & listed.keys() if listed else self._without_manifest()
        self._edited = {path for path in written if listed and digest(path) != listed[path]}
        self._unchanged = written - self._edited
        # Otherwise parfv has at most added a time folder to a case of the user's.
        self._is_whole = any(path.parent == folder / "system" for path in written)

    def refuse_replacing(self, names: Collection[Path], inputs: Protected) -> None:
        """Refuse to export a whole case, with these files, over anything of the user's."""
        inputs.refuse_replacing(self._present, "Choose another --out.")
        foreign = self._present - self._unchanged
        if self._is_whole:
            foreign = self._work_of_the_user() | (foreign & {self._folder / n for n in names})
        if foreign:
            path = min(foreign)
            origin = (
                "has changed since parfv wrote it" if path in self._edited else "is not parfv's"
            )
            raise InputError(
                f'output.formats has "{OPENFOAM}", but {self._folder} holds an OpenFOAM case that '
                f"must not be overwritten: {path} {origin}. Choose another --out."
            )

    def stale_files(self, inputs: Protected) -> set[Path]:
        """Those to remove before a new run. An export that is in use stays whole."""
        read = {path for path in self._unchanged if path in inputs}
        if self._is_whole and read:
            return set()
        if self._is_whole and (work := self._work_of_the_user()):
            logging.getLogger("parfv").warning(
                "the OpenFOAM case in %s is of an earlier run. It is kept, since %s is not as "
                "parfv left it.",
                self._folder,
                min(work),
            )
            return set()
        stale = self._unchanged - read
        if stale == self._unchanged and self._digests:
            stale.add(self._folder / _MANIFEST)
        return stale

    def add(self, staged: Path) -> None:
        """Move the files of a staging folder in. They are listed first, in case of a kill."""
        files = {path.relative_to(staged).as_posix(): path for path in files_in(staged)}
        digests = {p.relative_to(self._folder).as_posix(): digest(p) for p in self._unchanged}
        digests |= {n: d for n, d in self._digests.items() if self._folder / n in self._edited}
        digests |= {name: digest(path) for name, path in files.items()}
        (self._folder / _MANIFEST).parent.mkdir(exist_ok=True)
        write_json(self._folder / _MANIFEST, {"format_version": _FORMAT_VERSION, "files": digests})
        for name, path in files.items():
            (self._folder / name).parent.mkdir(parents=True, exist_ok=True)
            os.replace(path, self._folder / name)

    def _work_of_the_user(self) -> set[Path]:
        """Edited files, and the fields that OpenFOAM has written since."""
        return self._edited | (self._in_times - self._unchanged)

    def _without_manifest(self) -> set[Path]:
        """The files of an export by an earlier release, which marked only its time folder."""
        folder = self._folder
        marked = [path.parents[1] for path in self._in_times if path.match(MARK)]
        written = {path for time in marked for path in files_in(time)}
        run = read_json(folder / RUN)
        if not written or "case" not in run:
            return written
        home = Path(run["path"])
        home = home if home.is_dir() else home.parent
        mesh = run["case"]["mesh"].get("file")
        polymesh = folder_of(home / mesh) if mesh else None
        origin = polymesh.resolve().parents[1] if polymesh else None
        if origin == folder.resolve():
            return written
        copied_from = origin if OPENFOAM in run["case"]["output"].get("formats", ()) else None
        for path in self._present - written:
            name = path.relative_to(folder)
            if path in self._in_times and name.parts[0] != "0":
                continue
            with open(path, "rb") as file:
                generated = file.read(len(_HEADER)) == _HEADER
            copied = copied_from and path not in self._in_times and (copied_from / name).exists()
            if generated or copied:
                written.add(path)
        return written
