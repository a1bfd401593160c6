"""Arguments that several commands share: a mesh or a case to read, and a file to write."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from parfv import text
from parfv.case import openfoam, schema
from parfv.case.inputs import files_read_by, mesh_files
from parfv.case.model import Case, apply_changes, load, read_tables
from parfv.errors import InputError, OutputError, about
from parfv.foamfile.parser import time_folders
from parfv.mesh.formats.openfoam import folder_of
from parfv.mesh.source import NO_ROLES, MeshSource, Roles
from parfv.results.ownership import Protected


def mesh_or_case(path: Path, changes: list[str]) -> tuple[MeshSource, Path, Roles, Case | None]:
    """A TOML file may hold only [mesh]. The path is the folder that its own paths start from."""
    is_foam = folder_of(path) and not (path / "case.toml").exists()
    if path.suffix.lower() == ".toml" or (path.is_dir() and not is_foam):
        path, tables = read_tables(path, changes)
        if list(map(text.fold, tables)) != ["mesh"]:
            case = load(path, changes)
            return case.mesh, case.folder, case.roles, case
    else:
        tables = apply_changes({"mesh": {"file": str(path)}}, changes)
        if len(tables) > 1:
            raise InputError(f"{path} is a mesh, so --set can change only keys of mesh.")
        return schema.read(MeshSource, tables["mesh"], "mesh"), Path(), NO_ROLES, None
    with about(path):
        return schema.read(MeshSource, tables.popitem()[1], "mesh"), path.parent, NO_ROLES, None


@contextmanager
def writing(path: Path) -> Iterator[None]:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield
    except (OSError, OutputError) as error:
        reason = getattr(error, "reason", None) or getattr(error, "strerror", error)
        raise InputError(f"{path} cannot be written: {reason}. Choose another place.") from None


def refuse_overwriting(
    flag: str, out: Path, given: Path, source: MeshSource, folder: Path, case: Case | None
) -> None:
    """Refuse to write over what the command or its case reads, or over an OpenFOAM case."""
    read = [given, text.find(given, "case.toml")]
    read += files_read_by(case) if case else mesh_files(source, folder)
    if out in Protected(read):
        raise InputError(
            f"{flag} {out} is the mesh that is read, or its case, or another file that these "
            "read. Choose another name."
        )
    target = out.resolve()
    for home in filter(openfoam.is_case, target.parents if target.exists() else ()):
        parts = [home / "constant", home / "system", home / "0.orig", *time_folders(home).values()]
        if any(map(target.is_relative_to, parts)):
            raise InputError(
                f"{flag} {out} is a file of the OpenFOAM case {home}. Choose another name."
            )
