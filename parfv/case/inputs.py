"""The files that a case reads. No command replaces or removes them, and a study watches them."""

import os
import re
from collections.abc import Iterable, Iterator
from pathlib import Path

from parfv import text
from parfv.case.model import Case
from parfv.case.openfoam import writing
from parfv.case.openfoam.folder import Folder
from parfv.expression import given_in
from parfv.foamfile import parser
from parfv.mesh.formats import plot3d
from parfv.mesh.formats.openfoam import folder_of
from parfv.mesh.source import MeshSource
from parfv.results.checkpoint import checkpoint_files
from parfv.results.files import SUMMARY, files_in
from parfv.results.series import OPENFOAM

_GMSH_INCLUDE = re.compile(r'\b(?:Include|Merge|(?:Shape|List)FromFile)[\s(]{0,99}"([^"\n]*)"')
_OPENFOAM_INCLUDE = re.compile(r'#s?include(?:IfPresent)?\s{0,99}"([^"\n]*)"')
_LARGEST_SCRIPT = 10**7  # Bytes. A larger file holds data, and is not searched for includes.


def files_read_by(case: Case) -> list[Path]:
    """Every existing file that the case reads. A case key that names a file is entered here."""
    paths = [] if case.path.is_dir() else [case.path]
    paths += mesh_files(case.mesh, case.folder)
    if case.path.is_dir():
        paths += _openfoam_case_files(case.path)
    elif OPENFOAM in case.output.formats and (origin := writing.origin_of(case)):
        paths += _openfoam_case_files(origin)
    tables = {given.source["file"] for given in given_in(case) if isinstance(given.source, dict)}
    for name in sorted(tables):
        paths += _table_files(text.find(case.folder, name))
    if case.fluid.flow:
        paths += _flow_files(text.find(case.folder, case.fluid.flow))
    if case.fluid.velocity and isinstance(source := case.fluid.velocity.source, dict):
        paths += _flow_files(text.find(case.folder, source["file"]))
    for report in case.report.values():
        if report.published_file:
            paths.append(text.find(case.folder, report.published_file))
    return _existing(paths)


def mesh_files(source: MeshSource, folder: Path) -> list[Path]:
    """The mesh's file and those that it refers to. A generated mesh has none."""
    path = source.origin(folder)
    if not isinstance(path, Path):
        return []
    if polymesh := folder_of(path):
        return _existing([polymesh])
    if path.suffix.lower() == ".geo":
        return _with_includes([path], _GMSH_INCLUDE, path.parent)
    if not path.is_file():
        return []
    return _existing([path, *plot3d.companions(path)])


def _openfoam_case_files(home: Path) -> list[Path]:
    start = Folder(home)
    parts = ["constant", "system"]
    with start.attempt():  # A faulty case is reported where it is translated.
        parts.append(start.start[1])
    return _with_includes(_existing(home / part for part in parts), _OPENFOAM_INCLUDE, home)


def _flow_files(results: Path) -> list[Path]:
    """Those of another run, whose flow is frozen."""
    return [results / SUMMARY, *checkpoint_files(results)]


def _table_files(path: Path) -> Iterator[Path]:
    """Those behind `file = ...`: a table, boundary data, a run's fields or an OpenFOAM field."""
    if path.is_dir():
        yield path if parser.present(path / "points") else path / "fields.vtkhdf"
    elif found := parser.present(path):
        yield found
        meshes = filter(None, map(folder_of, found.absolute().parents[1:4]))
        if found.suffix.lower() not in (".csv", ".vtkhdf") and (polymesh := next(meshes, None)):
            yield polymesh
            yield from _with_includes([found], _OPENFOAM_INCLUDE, polymesh.parent.parent)


def _with_includes(paths: list[Path], include: re.Pattern[str], home: Path) -> list[Path]:
    """The files, and all that they include at any depth."""
    found: dict[Path, Path] = {}
    waiting = list(paths)
    while waiting:
        path = waiting.pop(0)
        if not os.path.isfile(path) or path.resolve() in found:
            continue
        found[path.resolve()] = path
        if path.stat().st_size <= _LARGEST_SCRIPT:
            for name in include.findall(text.decode(path.read_bytes().replace(b"\0", b""))):
                waiting.append(text.find(path.parent, str(parser.path_in(home, name))))
    return list(found.values())


def _existing(paths: Iterable[Path]) -> list[Path]:
    """Each file once. A folder stands for all the files in it."""
    return list(dict.fromkeys(file for path in paths for file in files_in(path)))
