"""Mesh files, told apart by their content."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from parfv.errors import InputError
from parfv.mesh.elements import Elements
from parfv.mesh.formats import gmsh


class Format(NamedTuple):
    recognises: Callable[[bytes], bool]
    read: Callable[[bytes], Elements]


FORMATS = {"Gmsh 2.2 and 4.1": Format(gmsh.recognises, gmsh.read)}


def read_elements(path: Path) -> Elements:
    """Read a mesh file. The caller adds the file's name to an error."""
    try:
        data = path.read_bytes()
    except OSError as error:
        raise InputError(
            f"the mesh file cannot be read: {error.strerror}. Check its path; in a case file, "
            "mesh.file is relative to that file."
        ) from None
    for form in FORMATS.values():
        if form.recognises(data):
            return form.read(data)
    raise InputError(
        f"this is {'not a mesh in a known format' if data else 'an empty file'}. "
        f"parfv reads {', '.join(FORMATS)}: save the mesh in such a format."
    )
