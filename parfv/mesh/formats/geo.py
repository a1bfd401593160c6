"""Gmsh's geometry scripts, which its Python package meshes."""

import importlib.util
import re
import tempfile
from pathlib import Path

from parfv.errors import InputError
from parfv.mesh.elements import Elements
from parfv.mesh.formats import gmsh as msh
from parfv.mesh.formats.file import MeshFile, apart
from parfv.text import decode, find, read_bytes

_COMMENT = re.compile(r'("[^"]*+")|//[^\n]*+|/\*.*?(?:\*/|\Z)', re.DOTALL)
# What would run a program, write a file, or read a script that has not been checked.
_FORBIDDEN = re.compile(
    r'\b(System|SystemCall|NonBlockingSystemCall|OnelabRun|Save|Print|Plugin|Delete(?=\s*")'
    r"|ExternalProcess|Solver(?=\.)|Exit|LogFile|ErrorFileName)\b"
    r"|\bPrintf\b(?:[^;P)]++|(?!\bPrintf\b)P|\)(?!\s*+>))*+\)\s*+>"
)
_READS = re.compile(r'\b(Include|Merge\w*)\b\s*(?:"([^"]*)"\s*;)?')
_LONGEST = 10**8  # bytes of script, with all that it includes
_MOST_INCLUDES, _DEEPEST = 1000, 8
_SHAPES = (".step", ".stp", ".iges", ".igs", ".brep", ".stl")


def recognises(file: MeshFile) -> bool:
    return file.path.suffix.lower() == ".geo"


def read(file: MeshFile) -> Elements:
    return meshed(_checked(file.path, [], 0))


def _checked(source: Path, sizes: list[int], depth: int) -> str:
    """The script with those that it includes written out. `sizes` gathers the size of each."""
    folder = source.parent
    data = read_bytes(source, _LONGEST)
    sizes.append(len(data))
    if depth > _DEEPEST or len(sizes) > _MOST_INCLUDES or sum(sizes) > _LONGEST:
        raise InputError(
            f"{source.name} includes itself, or the includes are too many or too deep. Write "
            "them out, or mesh it with Gmsh yourself and give the .msh file."
        )
    script = decode(data).replace("\N{NO-BREAK SPACE}", " ")

    def resolve(found: re.Match[str]) -> str:
        path = find(folder, found[2] or "").absolute()
        if path.suffix.lower() == ".geo":
            return _checked(path, sizes, depth + 1)
        if found[1] == "Merge" and path.suffix.lower() in _SHAPES:
            return f'Merge "{path}";'
        raise _refusal(found[0])

    script = _COMMENT.sub(lambda found: found[1] or "\n" * found[0].count("\n"), script)
    script = re.sub(r'\b(Save\s*"[^"]*"|Exit)\s*;', "", script)  # parfv does these itself
    if found := _FORBIDDEN.search(re.sub(r'"[^"]*"', '""', script)):
        raise _refusal(found[0])
    script = re.sub(
        r'(ShapeFromFile\s*\(\s*")([^"]*)', lambda m: f"{m[1]}{(folder / m[2]).absolute()}", script
    )
    return _READS.sub(resolve, script) + "\n"


def _refusal(command: str) -> InputError:
    return InputError(
        f"it has '{command.strip()}', but a case cannot run programs or write files. "
        "Remove that, or mesh it with Gmsh yourself and give the .msh file."
    )


def meshed(script: str) -> Elements:
    if not importlib.util.find_spec("gmsh"):
        raise InputError("meshing this needs Gmsh's Python package. Install it: pip install gmsh")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "script.geo")
        path.write_text(script, encoding="utf-8")
        apart(_mesh, path)
        return msh.read(MeshFile(path.with_suffix(".msh")))


def _mesh(path: Path) -> None:
    import gmsh

    gmsh.initialize(readConfigFiles=False)
    gmsh.option.setNumber("General.Terminal", 0)
    try:
        gmsh.open(str(path))
        dim = max(gmsh.model.getDimension(), 1)
        if not len(gmsh.model.mesh.getElementTypes(dim)):  # the script may have meshed it
            gmsh.model.mesh.generate(dim)
        for name, value in (("MshFileVersion", 4.1), ("Binary", 1)):
            gmsh.option.setNumber(f"Mesh.{name}", value)
        gmsh.option.setNumber("Mesh.SaveAll", not gmsh.model.getPhysicalGroups(dim))
        gmsh.write(str(path.with_suffix(".msh")))
    except Exception as error:
        reason = str(error).replace(f"'{path}', ", "")
        raise InputError(f"Gmsh cannot mesh it: {reason}. Correct the script.") from None
