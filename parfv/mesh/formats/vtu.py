"""VTK's XML unstructured grids, in every encoding but LZ4.

The format has no boundary names. Elements of lower dimension get them from cell arrays: each one
called `group:NAME`, or the numbers in one of the arrays that meshers use for their tags.
"""

import base64
import lzma
import zlib
from typing import Any
from xml.etree import ElementTree

import numpy as np

from parfv.arrays import Ints
from parfv.errors import InputError
from parfv.mesh import elements as shape
from parfv.mesh.elements import CORNERS, Elements
from parfv.mesh.formats.assemble import Listing
from parfv.mesh.formats.file import MeshFile
from parfv.mesh.formats.numbers import (
    between,
    counted,
    cut,
    damaged,
    lookup,
    parse,
)
from parfv.mesh.lists import Lists
from parfv.mesh.mending import united
from parfv.text import decode, most_unpacked, name_from

GROUP = "group:"
_TAGS = ("gmsh:physical", "CellEntityIds", "medit:ref", "su2:tag", "cell_tags", "MaterialIDs")
# VTK's types of every order. An element's corners come first.
_TYPES = {
    shape.POINT: (1, 2),
    shape.LINE: (3, 4, 21, 35, 68, 75),
    shape.TRIANGLE: (5, 22, 34, 69, 76),
    shape.POLYGON: (7,),
    shape.QUADRILATERAL: (8, 9, 23, 28, 30, 70, 77),
    shape.TETRAHEDRON: (10, 24, 71, 78),
    shape.HEXAHEDRON: (11, 12, 25, 29, 33, 72, 79),
    shape.PRISM: (13, 26, 31, 32, 73, 80),
    shape.PYRAMID: (14, 27, 37, 74, 81),
    shape.POLYHEDRON: (42,),
}
_SHAPES = {kind: code for code, kinds in _TYPES.items() for kind in kinds}
_PIXEL, _VOXEL = 8, 11  # whose corners are in the order of a lattice
_DECOMPRESSORS: dict[str, Any] = {
    "vtkZLibDataCompressor": zlib.decompressobj,
    "vtkLZMADataCompressor": lzma.LZMADecompressor,
}


def recognises(file: MeshFile) -> bool:
    return b"<VTKFile" in file.head


def read(file: MeshFile) -> Elements:
    document = _Document(file.data)
    pieces = document.root.findall("UnstructuredGrid/Piece")
    if not pieces:
        raise InputError("this VTK file is not one unstructured grid. Save it as a single .vtu.")
    fields = document.arrays(document.root, "UnstructuredGrid/FieldData")
    tags = {
        name: document.values(array)
        for name, array in fields.items()
        if array.get("type") != "String"
    }
    names = {int(tag[0]): name for name, tag in tags.items() if len(tag) == 2}
    return united([_piece(document, piece, names) for piece in pieces])


def _piece(document: "_Document", piece: Any, names: dict[int, str]) -> Elements:
    [points] = document.arrays(piece, "Points").values()
    listing = Listing(document.values(points).reshape(int(piece.get("NumberOfPoints")), -1))
    arrays = document.arrays(piece, "Cells").items()
    cells = {name: document.values(array).astype(np.int64) for name, array in arrays}
    shapes, start = lookup(_SHAPES, cells["types"]), np.append(0, cells["offsets"])
    sizes = np.where(
        shapes == shape.POLYGON, np.diff(start), np.minimum(CORNERS[shapes], np.diff(start))
    )
    corners = cut(cells["connectivity"], start[:-1], sizes)
    for kind, at in ((_PIXEL, 2), (_VOXEL, 2), (_VOXEL, 6)):
        swapped: Ints = corners.start[:-1][cells["types"] == kind, None] + (at, at + 1)
        corners.items[swapped] = corners.items[swapped[:, ::-1]]
    numbers = listing.add(shapes, corners)
    if (general := shapes == shape.POLYHEDRON).any():
        listing.give_faces(numbers[general], *_faces(cells, general))
    data = document.arrays(piece, "CellData")
    for name in (name for name in data if name.startswith(GROUP)):
        listing.name(name.removeprefix(GROUP), numbers[document.values(data[name]) != 0])
    for name in [name for name in _TAGS if name in data][:1]:
        tags = document.values(data[name]).astype(np.int64)
        for tag in np.unique(tags[tags != 0]).tolist():
            listing.name(names.get(tag, str(tag)), numbers[tags == tag])
    return listing.elements()


def _faces(cells: dict[str, Ints], general: Any) -> tuple[Ints, Lists]:
    """How many faces each polyhedron has, and their nodes."""
    if "faces" not in cells:
        faces = between(cells["face_connectivity"], np.append(0, cells["face_offsets"]))
        own = between(cells["polyhedron_to_faces"], np.append(0, cells["polyhedron_offsets"]))
        return own.sizes[general], faces.take(own.take(general).items)
    stream, begins = cells["faces"], np.append(0, cells["faceoffsets"][general][:-1])
    counts, stream = stream[begins], np.delete(stream, begins)
    first = counted(stream, int(counts.sum()))
    return counts, cut(stream, first + 1, stream[first])


class _Document:
    def __init__(self, data: bytes) -> None:
        text, found, appended = data[data.index(b"<VTKFile") :].partition(b"<AppendedData")
        attributes, _, self._appended = appended.partition(b">")
        self._appended, self._raw = self._appended.partition(b"_")[2], b"raw" in attributes
        self.root = root = ElementTree.fromstring(decode(text) + "</VTKFile>" * bool(found))
        self._order = "<>"[root.get("byte_order") == "BigEndian"]
        self._word = self._type(root.get("header_type", "UInt32"))
        if (compressor := root.get("compressor")) and compressor not in _DECOMPRESSORS:
            raise InputError(f"it needs the {compressor}. Save it with zlib, or uncompressed.")
        self._decompressor = _DECOMPRESSORS.get(compressor or "")
        self._room = 10**8 + most_unpacked(len(data))  # bytes, for all its arrays

    @staticmethod
    def arrays(node: Any, section: str) -> dict[str, Any]:
        return {
            name_from(a.get("Name", "").encode()): a for a in node.findall(f"{section}/DataArray")
        }

    def values(self, array: Any) -> Any:
        dtype, form = self._type(array.get("type")), array.get("format")
        if form == "ascii":
            return parse(
                (array.text or "").encode(), float if dtype.kind == "f" else np.int64, "an array"
            )
        inline = form == "binary"
        source = b"".join(array.text.encode().split()) if inline else self._appended
        stream = _Bytes(source, 0 if inline else int(array.get("offset")), inline or not self._raw)

        def words(count: int) -> list[int]:
            return np.frombuffer(stream.take(count * self._word.itemsize), self._word).tolist()

        if not self._decompressor:
            return np.frombuffer(stream.take(words(1)[0]), dtype)
        count, size, last = words(3)
        packed_sizes = words(count)
        limits = [size for _ in packed_sizes]
        if limits and last:
            limits[-1] = last
        self._room -= sum(limits)
        if self._room < 0:
            raise damaged("its arrays announce far more than such a file can hold")
        blocks = [
            self._decompressor().decompress(stream.take(packed), max(limit, 1))  # 0 is no limit.
            for packed, limit in zip(packed_sizes, limits, strict=True)
        ]
        return np.frombuffer(b"".join(blocks), dtype)

    def _type(self, name: str) -> np.dtype:
        return np.dtype(self._order + np.dtype(name.lower()).str[1:])


class _Bytes:
    """Raw bytes, or base64 in which a header may have padding of its own."""

    def __init__(self, source: bytes, at: int, encoded: bool) -> None:
        self._source, self._at, self._encoded, self._spare = source, at, encoded, b""

    def take(self, size: int) -> bytes:
        missing = max(size - len(self._spare), 0)
        end = self._at + ((missing + 2) // 3 * 4 if self._encoded else missing)
        more, self._at = self._source[self._at : end], end
        data = self._spare + (base64.b64decode(more) if self._encoded else more)
        if len(data) < size:
            raise damaged("an array ends before all that it announces")
        self._spare = data[size:]
        return data[:size]
