"""Salome's MED format."""

import numpy as np

from parfv.arrays import Ints
from parfv.errors import InputError
from parfv.mesh import elements as shape
from parfv.mesh.elements import Elements
from parfv.mesh.formats.assemble import Listing
from parfv.mesh.formats.file import MeshFile, Node
from parfv.mesh.formats.numbers import (
    between,
)
from parfv.text import name_from

# By the names of their groups, in which a cell's corners come first.
_KINDS = {
    **dict.fromkeys(("SE2", "SE3", "SE4"), shape.LINE),
    **dict.fromkeys(("TR3", "TR6", "TR7"), shape.TRIANGLE),
    **dict.fromkeys(("QU4", "QU8", "QU9"), shape.QUADRILATERAL),
    **dict.fromkeys(("TE4", "T10"), shape.TETRAHEDRON),
    **dict.fromkeys(("PY5", "P13"), shape.PYRAMID),
    **dict.fromkeys(("PE6", "P15", "P18"), shape.PRISM),
    **dict.fromkeys(("HE8", "H20", "H27"), shape.HEXAHEDRON),
    "POG": shape.POLYGON,
    "POE": shape.POLYHEDRON,
}


def recognises(file: MeshFile) -> bool:
    return "ENS_MAA" in file.tree


def read(file: MeshFile) -> Elements:
    meshes = file.tree["ENS_MAA"].children
    if len(meshes) != 1:
        raise InputError(f"it holds the meshes {', '.join(meshes)}. Export just one of them.")
    [(name, mesh)] = meshes.items()
    step = mesh if "NOE" in mesh else next(iter(mesh.children.values()))
    coordinates = step["NOE"]["COO"]
    listing = Listing(coordinates.data.reshape(-1, int(coordinates.attributes["NBR"])).T)
    blocks = step["MAI"].children
    if unknown := set(blocks) - {*_KINDS, "PO1"}:
        raise InputError(f"it has cells of the type {unknown.pop()}. Convert them to linear ones.")
    home = mesh if "FAS" in mesh else file.tree
    families = _families(home["FAS"].children.get(name, home["FAS"])) if "FAS" in home else {}
    for kind in (kind for kind in _KINDS if kind in blocks):
        numbers = _add(listing, _KINDS[kind], blocks[kind])
        family = blocks[kind].integers("FAM") if "FAM" in blocks[kind] else np.zeros(0)
        for number in np.unique(family).tolist()[::-1]:
            for group in families.get(number, ()):
                listing.name(group, numbers[family == number])
    return listing.elements()


def _add(listing: Listing, code: int, block: Node) -> Ints:
    nodes = block.integers("NOD") - 1
    if code == shape.POLYGON:
        return listing.add(code, between(nodes, block.integers("INN") - 1))
    if code == shape.POLYHEDRON:
        faces = between(nodes, block.integers("INN") - 1)
        return listing.add_polyhedra(np.diff(block.integers("IFN")), faces)
    return listing.add_rows(code, nodes.reshape(-1, int(block["NOD"].attributes["NBR"])).T)


def _families(node: Node) -> dict[int, list[str]]:
    """The groups that each family of elements belongs to."""
    groups = {}
    for family in node.children.get("ELEME", Node()).children.values():
        names = family["GRO"]["NOM"].data.tobytes() if "GRO" in family else b""
        number = int(family.attributes["NUM"])
        groups[number] = [name_from(names[at : at + 80]) for at in range(0, len(names), 80)]
    return groups
