"""Small OpenFOAM cases, written here."""

import numpy as np

from parfv.mesh.box import Box
from parfv.mesh.formats.polymesh import write_polymesh
from parfv.mesh.model import connect

HEADER = "FoamFile {{ version 2.0; format ascii; class {}; object {}; }}\n"
CHANNEL = {
    "system/controlDict": "application simpleFoam;\nstartFrom latestTime;\nendTime 100;\n",
    "constant/transportProperties": "transportModel Newtonian;\nnu nu [0 2 -1 0 0 0 0] 0.1;\n",
    "constant/turbulenceProperties": "simulationType laminar;\n",
    "0/U": """dimensions [0 1 -1 0 0 0 0];
internalField uniform (0 0 0);
boundaryField
{
    #includeEtc "caseDicts/setConstraintTypes"
    xmin { type fixedValue; value uniform (1 0 0); }
    xmax { type inletOutlet; inletValue $internalField; value $internalField; }
    wall { type noSlip; }
}
""",
    "0/p": """dimensions [0 2 -2 0 0 0 0];
internalField uniform 0;
boundaryField
{
    ".*" { type zeroGradient; }
    xmax { type fixedValue; value uniform 2; }
}
""",
}


def written(folder, files, cells=(20, 10), size=(4.0, 1.0), mapping=None, types=(), tiled=False):
    """On a box, whose y sides are walls. `types` replaces the text after some patches' `type`.

    If the walls are `tiled`, each of their faces is a patch, such as ymin7.
    """
    elements = Box(list(size), list(cells)).elements()
    elements.points = mapping(elements.points) if mapping else elements.points
    walls = ["ymin", "ymax"]
    if tiled:
        sides = {side: elements.groups.pop(side) for side in walls}
        tiles = {f"{side}{i}": sides[side].take([i]) for side in sides for i in range(cells[0])}
        elements.groups |= tiles
        walls = list(tiles)
    mesh = connect(elements)
    is_wall = np.isin(np.arange(mesh.interior, len(mesh.owner)), mesh.faces_named(*walls))
    write_polymesh(folder / "constant/polyMesh", mesh, is_wall)
    boundary = folder / "constant/polyMesh/boundary"
    for name, kind in dict(types).items():
        before, after = boundary.read_text().split(f"{name}\n{{\n    type ")
        boundary.write_text(f"{before}{name}\n{{\n    type {kind}{after[after.index(';') :]}")
    for name, text in files.items():
        (path := folder / name).parent.mkdir(parents=True, exist_ok=True)
        kind = {"U": "volVectorField"}.get(path.name, "volScalarField")
        path.write_text(HEADER.format(kind if name[0] == "0" else "dictionary", path.name) + text)
    return folder


def edited(files, name, old, new):
    assert old in files[name]
    return files | {name: files[name].replace(old, new)}


def tiled_channel(folder, count):
    """A channel with so many wall patches. Each has its own entry, and slides at its own speed."""
    names = [f"{side}{i}" for side in ("ymin", "ymax") for i in range(count // 2)]
    entries = "".join(
        f"{name} {{ type fixedValue; value uniform ({int(name[4:]) / count} 0 0); }}\n"
        for name in names
    )
    files = edited(CHANNEL, "0/U", "wall { type noSlip; }", entries)
    return written(folder, files, cells=(count // 2, 4), tiled=True)
