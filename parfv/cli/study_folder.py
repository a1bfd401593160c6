"""The output folder of a study: what may be replaced in it, and which runs can be kept."""

import json
import os
import re
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

from parfv.case import output_folder, schema
from parfv.case.inputs import files_read_by, mesh_files
from parfv.case.model import Case
from parfv.errors import InputError
from parfv.results import files
from parfv.results.ownership import Protected
from parfv.results.page.ownership import PAGE, page_files, refuse_foreign_page

TABLE, RESULT = "study.csv", "study.json"
DIGESTS = "input_digests"  # In the run.json of a study's run, those of the files that it read.


class StudyFolder:
    """Only rank 0 calls its methods."""

    def __init__(self, path: Path, inputs: Protected) -> None:
        """`inputs` are the files that any of the runs reads."""
        self.path, self.inputs = path, inputs
        self._digests: dict[tuple[Path, int, int], str] = {}

    def run(self, index: int) -> Path:
        return self.path / f"run-{index + 1}"

    def refuse_harm(self, has_page: bool) -> None:
        written = [self.path / TABLE, self.path / RESULT]
        self.inputs.refuse_replacing([*written, self.path / PAGE], "Choose another --out.")
        for path in sorted(set(written) - self._own_files()):
            if os.path.lexists(path):
                raise InputError(
                    f"{path} is not the result of a study, and would be overwritten. Move it away, "
                    "or choose another --out."
                )
        if has_page:
            refuse_foreign_page(self.path)

    def claim(self) -> None:
        """Lock the folder, once it is clear that no run is busy in it."""
        for folder in self._earlier_runs():
            files.claim(folder)
            files.release(folder)
        files.claim(self.path)

    def clear(self, keep_runs: bool) -> None:
        stale = self._own_files() | page_files(self.path)
        files.remove(sorted(path for path in stale if path not in self.inputs), self.path)
        for folder in () if keep_runs else self._earlier_runs():
            output_folder.clear(folder, self.inputs)
            if list(folder.glob("log/*")) == [folder / "log/lock"]:
                files.remove([folder / "log/lock"], self.path)

    def digests(self, case: Case) -> list[str]:
        """Those of the files that the case reads. Its own file is compared by its keys."""
        return self._digests_of(path for path in files_read_by(case) if path != case.path)

    def mesh_digests(self, case: Case) -> list[str]:
        return self._digests_of(mesh_files(case.mesh, case.folder))

    def has_begun(self, index: int, case: Case, digests: list[str]) -> bool:
        """Whether this run's folder holds this very case, with the input files as they are now."""
        path = self.run(index) / files.RUN
        run = files.read_json(path)
        if not _is_of(run, case):
            return False
        if DIGESTS in run:
            return bool(run[DIGESTS] == digests)
        # Earlier releases kept no digests, so the dates of the files must tell.
        read = (each for each in files_read_by(case) if each != case.path)
        return all(each.stat().st_mtime < path.stat().st_mtime for each in read)

    def summary(self, index: int, case: Case) -> dict[str, Any]:
        """That of a run of this case which has ended, or else nothing."""
        summary = files.read_json(self.run(index) / files.SUMMARY)
        return summary if _is_of(summary, case) else {}

    def _digests_of(self, paths: Iterable[Path]) -> list[str]:
        digests = []
        for path in paths:
            with suppress(OSError):  # The set-up reports a file that cannot be read.
                key = path, path.stat().st_size, path.stat().st_ctime_ns
                if key not in self._digests:
                    self._digests[key] = files.digest(path)
                digests.append(self._digests[key])
        return digests

    def _own_files(self) -> set[Path]:
        result = files.read_json(self.path / RESULT)
        is_study = result.keys() >= {"format_version", "cells", "rows"}
        return {self.path / TABLE, self.path / RESULT} if is_study else set()

    def _earlier_runs(self) -> list[Path]:
        folders = (path for path in self.path.glob("run-*") if re.fullmatch(r"run-\d+", path.name))
        marks = ("log/lock", files.RUN)
        return sorted(own for own in folders if any((own / mark).is_file() for mark in marks))


def _is_of(run: dict[str, Any], case: Case) -> bool:
    return bool(run.get("case") == json.loads(files.to_json(schema.write(case))))
