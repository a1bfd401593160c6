"""OpenFOAM's polyMesh folder, as text or binary, and compressed or not."""

import re
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from parfv.arrays import Ints
from parfv.errors import InputError, about
from parfv.mesh.elements import Elements
from parfv.mesh.formats.assemble import by_faces
from parfv.mesh.formats.file import LARGEST, MeshFile
from parfv.mesh.formats.numbers import (
    Numbers,
    between,
    counted,
    cut,
    damaged,
    parse,
)
from parfv.mesh.lists import Lists
from parfv.mesh.mending import flattened
from parfv.text import decode, name_from, read_bytes

_COMMENT = re.compile(rb"//[^\n]*|/\*.*?\*/", re.DOTALL)
_LIST = re.compile(rb"(?:\s|//[^\n]*\n|/\*(?:(?!\*/).)*\*/)*+(\d+)\s*([({]?)", re.DOTALL)
_UNBRACKETED = bytes.maketrans(b"()", b"  ")
_KINDS = dict.fromkeys(("symmetry", "symmetryPlane", "wedge", "empty"), "symmetry")
_KINDS |= {"wall": "wall", "mappedWall": "wall", "cyclic": "periodic", "cyclicAMI": "interface"}


def folder_of(path: Path) -> Path | None:
    """The polyMesh folder, given that, a file in it, or the case."""
    places = [path, path / "polyMesh", path / "constant/polyMesh"]
    if path.suffix.lower() in (".foam", ".openfoam"):
        places = [path.parent / "constant/polyMesh"]
    elif path.name.removesuffix(".gz") in ("points", "faces", "owner", "neighbour", "boundary"):
        places = [path.parent]
    parts = ("faces", "faces.gz", "owner", "owner.gz")
    return next((place for place in places if any((place / n).is_file() for n in parts)), None)


def recognises(file: MeshFile) -> bool:
    return folder_of(file.path) is not None


def read(file: MeshFile) -> Elements:
    folder = folder_of(file.path) or file.path
    points = _File(folder, "points").numbers(float, 3).reshape(-1, 3)
    faces, owner = _File(folder, "faces").faces(), _File(folder, "owner").numbers()
    cells, neighbour = (
        np.stack([owner, np.full(len(owner), -1)]),
        _File(folder, "neighbour").numbers(),
    )
    cells[1, : len(neighbour)] = neighbour
    patches, boundaries = _File(folder, "boundary").patches(), {}
    for name, entries in patches.items():
        first, count = int(entries["startFace"]), int(entries["nFaces"])
        if not 0 <= first <= first + count <= len(faces):
            raise damaged(f"the patch {name} reaches beyond the faces")
        boundaries[name] = np.arange(first, first + count)
    zones = [_File(folder, name, optional=True).zones() for name in ("faceZones", "cellZones")]
    inner = {name: own[cells[1, own] >= 0] for name, own in zones[0].items() if name not in patches}
    elements = by_faces(points, faces, cells, boundaries, inner, zones[1])
    for name, entries in patches.items():
        if kind := _KINDS.get(entries.get("type", "")):
            partner = entries.get("neighbourPatch") if kind == "periodic" else None
            elements.kinds[name] = f"{kind}:{partner}" if partner else kind
    if empty := [name for name in elements.groups if patches.get(name, {}).get("type") == "empty"]:
        with suppress(InputError):  # as when it is 1D: the case can still make them symmetry planes
            return flattened(elements, empty)
    return elements


class _File:
    """A cursor over one of the folder's files."""

    def __init__(self, folder: Path, name: str, optional: bool = False) -> None:
        self._name, self._data, self._at = f"its file '{name}'", b"", 0
        path = next((p for p in (folder / name, folder / f"{name}.gz") if p.is_file()), None)
        if not path:
            if optional:
                return
            raise InputError(f"{self._name} is missing. Copy the whole polyMesh folder.")
        with about(path.name):
            self._data = read_bytes(path, LARGEST)
        header = re.search(rb"FoamFile\s*\{([^}]*)\}", self._data[:65536])
        self._header, self._at = (header[1], header.end()) if header else (b"", 0)
        self._binary = bool(re.search(rb"format\s+binary", self._header))
        if not self._binary or name == "boundary":
            self._data, self._at = _COMMENT.sub(b" ", self._data[self._at :]), 0

    def numbers(self, dtype: type = np.int64, width: int = 1) -> Any:
        count, bracket = self._opening()
        if not count:
            self._at += bracket == b"("
            return np.empty(0, dtype)
        if bracket == b"{":
            return np.full(min(count, 10**6), int(self._data[self._at :].partition(b"}")[0]))
        if self._binary:
            kind, word, usual = ("f", b"scalar", 64) if dtype is float else ("i", b"label", 32)
            bits = re.search(word + rb"=(32|64)", self._header)
            numbers = Numbers(self._data, self._name, self._at, "<>"[b"MSB" in self._header])
            values = numbers.take(count * width, f"{kind}{int(bits[1] if bits else usual) // 8}")
            self._at = numbers.position + 1
            return values
        return Numbers(self._text(width > 1, dtype), self._name).take(
            count * width, np.dtype(dtype).str[1:]
        )

    def faces(self) -> Lists:
        if b"Compact" in self._header:
            start = self.numbers()
            return between(self.numbers(), start)
        count, _ = self._opening()
        stream = self._text(True, np.int64)
        first = counted(stream, count)
        return cut(stream, first + 1, stream[first])

    def patches(self) -> dict[str, dict[str, str]]:
        count, _ = self._opening()
        found = re.findall(
            rb'("[^"]*"|[^\s{}]+)\s*\{((?:[^{}]|\{[^{}]*\})*+)\}', self._data[self._at :]
        )
        if len(found) != count:
            raise damaged(f"{self._name} does not have the {count} patches that it announces")
        entry = re.compile(r"\b(type|nFaces|startFace)\s+(\w+)\s*;")
        return {
            name_from(n).strip('"'): dict(entry.findall(decode(body))[::-1]) for n, body in found
        }

    def zones(self) -> dict[str, Ints]:
        zones = {}
        zone = re.compile(rb"([^\s{}()]+)\s*\{[^{}]{0,999}?(?:cell|face)Labels\s+(?:List<label>)?")
        while found := zone.search(self._data, self._at):
            self._at = found.end()
            zones[name_from(found[1])] = self.numbers()
        return {name: members for name, members in zones.items() if len(members)}

    def _opening(self) -> tuple[int, bytes]:
        if not (found := _LIST.match(self._data, self._at)):
            raise damaged(f"{self._name} does not begin with a count")
        self._at = found.end()
        return int(found[1]), found[2]

    def _text(self, nested: bool, dtype: type) -> Any:
        end = self._data.rfind(b")") if nested else self._data.find(b")", self._at)
        if end < self._at:
            raise damaged(f"{self._name} has no end")
        text, self._at = self._data[self._at : end], end + 1
        return parse(text.translate(_UNBRACKETED), dtype, self._name)
