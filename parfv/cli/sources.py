"""Arguments that several commands share: a mesh or a case to read, and a file to write."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from parfv import text
from parfv.case import schema
from parfv.case.model import Case, apply_changes, load, read_tables
from parfv.errors import InputError, OutputError, about
from parfv.mesh.formats.openfoam import folder_of
from parfv.mesh.source import NO_ROLES, MeshSource, Roles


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


def refuse_overwriting(flag: str, out: Path, given: Path, mesh: Path | str) -> None:
    """By the files themselves, whatever their spelling, and through any link."""
    read = [given, given / "case.toml", text.find(Path(), str(given))]
    if isinstance(mesh, Path):
        read += [mesh, *(folder.iterdir() if (folder := folder_of(mesh)) else ())]
    if out.exists() and any(path.exists() and out.samefile(path) for path in read):
        raise InputError(
            f"{flag} {out} is the mesh that is read, or its case. Choose another name."
        )
