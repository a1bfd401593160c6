"""PLOT3D grids, as text or binary, with the neutral map file of the same name if there is one."""

import re
from collections.abc import Iterator
from itertools import product
from pathlib import Path

import numpy as np

from parfv import text
from parfv.arrays import Floats, Ints
from parfv.errors import InputError, about
from parfv.mesh.elements import Elements
from parfv.mesh.formats.blocks import Block
from parfv.mesh.formats.file import MeshFile
from parfv.mesh.formats.numbers import damaged, parse
from parfv.mesh.mending import merged_nodes, united

_GRIDS = (".p3d", ".p2d", ".p3dfmt", ".p2dfmt", ".x", ".xyz", ".g", ".grd", ".fmt", ".ufmt")
_MOST_BLOCKS, _LARGEST_MAP = 100_000, 10**8
# For a map's faces 1 to 6: the normal axis and its end, and the axes of the two ranges.
_FACES = [
    (normal, end, (normal + 1) % 3, (normal + 2) % 3) for normal in (2, 0, 1) for end in (0, 1)
]
_TEXT = re.compile(rb"\s*\d+[\s,][\d\s.,+\-*EeDd]*$")
_REPEAT = re.compile(rb"(\d{1,7})\*(\S+)")  # Fortran writes 3*0.5 for three equal numbers.
_KINDS = {
    "wall": r"viscous|wall|solid",
    "symmetry": r"sym|tangency|inviscid",
    "far-field": r"far|freestream",
    "inlet": r"inflow|inlet",
    "outlet": r"outflow|outlet|back_pressure|extrap",
}


def recognises(file: MeshFile) -> bool:
    if _stem(file.path)[1] in (".nmf", *_GRIDS):
        return True
    return _begins_with_counts(file.head) and _grids(file.data) is not None


def _begins_with_counts(head: bytes) -> bool:
    """A binary grid begins with at least two: of blocks, of nodes, or of a record's bytes."""
    first = (np.frombuffer(head[:8].ljust(8, b"\0"), f"{order}i4") for order in "<>")
    return bool(_TEXT.match(head[:4096])) or any(((n > 0) & (n < 2**20)).all() for n in first)


def read(file: MeshFile) -> Elements:
    chart: Path | None
    if _stem(file.path)[1] == ".nmf":
        if not (path := _beside(file.path, _GRIDS)):
            raise InputError("no PLOT3D grid of the same name lies beside it. Put one there.")
        grid, chart = MeshFile(path), file.path
    else:
        grid, chart = file, _beside(file.path, (".nmf",))
    if not (grids := _grids(grid.data)):
        raise damaged("its PLOT3D blocks do not have the sizes that it announces")
    blocks = list(map(Block, grids))
    if chart:
        with about(chart.name):
            return _mapped(blocks, text.decode(text.read_bytes(chart, _LARGEST_MAP)))
    for number, block in enumerate(blocks, 1):
        for side, faces in block.sides.items():
            name = "ijk"["xyz".index(side[0])] + side[1:]
            block.name(f"block{number}_{name}" if len(blocks) > 1 else name, faces)
    return merged_nodes(united([block.elements for block in blocks]))


def _stem(path: Path) -> tuple[str, str]:
    plain = Path(path.name.lower().removesuffix(".gz"))
    return plain.stem, plain.suffix


def companions(path: Path) -> list[Path]:
    """A grid and its map of boundaries have the same stem, and a case may name either."""
    found = [own for suffixes in (_GRIDS, (".nmf",)) if (own := _beside(path, suffixes))]
    return found if path in found else []


def _beside(path: Path, suffixes: tuple[str, ...]) -> Path | None:
    wanted = [(_stem(path)[0], suffix) for suffix in suffixes]
    return next((p for p in sorted(path.parent.iterdir()) if _stem(p) in wanted), None)


def _grids(data: bytes) -> list[Floats] | None:
    """The file says nothing of its layout, so each is tried until one fits its length."""
    if _TEXT.match(data[:4096]):
        words = data.translate(bytes.maketrans(b"Dd,", b"ee "))
        repeated = sum(int(found[1]) * (len(found[2]) + 1) for found in _REPEAT.finditer(words))
        if repeated > text.most_unpacked(len(data)):
            raise damaged("it repeats its numbers far too often")
        words = _REPEAT.sub(lambda found: (found[2] + b" ") * int(found[1]), words)
        numbers = parse(words, float, "the grid")
        for (sizes, start), blanked in product(_headers(numbers), (0, 1)):
            ends = start + np.cumsum([0, *(sizes.prod(axis=1) * (sizes.shape[1] + blanked))])
            if ends[-1] == len(numbers):
                return [_shaped(numbers[at:], size) for at, size in zip(ends, sizes, strict=False)]
        return None
    for order in "<>":
        for content in (_records(data, order), data):
            whole = np.frombuffer(content, f"{order}i4", min(len(content) // 4, 4 * _MOST_BLOCKS))
            for (sizes, start), real, blanked in product(_headers(whole), (8, 4), (0, 4)):
                lengths = sizes.prod(axis=1) * (real * sizes.shape[1] + blanked)
                ends = 4 * start + np.cumsum([0, *lengths])
                if ends[-1] == len(content):
                    return [
                        _shaped(np.frombuffer(content, f"{order}f{real}", n.prod() * len(n), at), n)
                        for at, n in zip(ends, sizes, strict=False)
                    ]
    return None


def _headers(numbers: Floats) -> Iterator[tuple[Ints, int]]:
    """The sizes of the blocks, and where they end, with a count of blocks first or without."""
    for counted, dim in product((1, 0), (3, 2)):
        count = numbers[0] if counted and len(numbers) else 1
        if 1 <= count <= _MOST_BLOCKS and (end := counted + dim * int(count)) < len(numbers):
            sizes = numbers[counted:end].reshape(-1, dim)
            if ((sizes >= 1) & (sizes < 2**20) & (sizes % 1 == 0)).all():
                yield sizes.astype(np.int64), end


def _records(data: bytes, order: str) -> bytes:
    """Without the length that Fortran writes before and after each. Empty if it has none."""
    at, parts = 0, []
    while at < len(data):
        mark = data[at : at + 4]
        end = at + 4 + int.from_bytes(mark, "little" if order == "<" else "big")
        if end == at + 4 or data[end : end + 4] != mark:
            return b""
        parts.append(data[at + 4 : end])
        at = end + 4
    return b"".join(parts)


def _shaped(numbers: Floats, size: Ints) -> Floats:
    planes = numbers[: size.prod() * len(size)].reshape(len(size), *size[::-1])
    return np.moveaxis(planes, 0, -1).squeeze()  # a grid of one plane is 2D


def _mapped(blocks: list[Block], chart: str) -> Elements:
    lines = [
        line.partition("#")[0].replace("\\", " ").replace(",", " ") for line in chart.splitlines()
    ]
    rows = [(n, re.findall(r"'[^']*'|\"[^\"]*\"|\S+", line)) for n, line in enumerate(lines, 1)]
    rows = [(n, words) for n, words in rows if words]
    if len(rows) <= len(blocks) or rows[0][1] != [str(len(blocks))]:
        raise InputError(f"it does not list the grid's {len(blocks)} block(s). Give its own map.")
    axes, joins = [], []
    for (number, words), block in zip(rows[1:], blocks, strict=False):
        with about(f"line {number}"):
            axes.append(_axes(_whole(words[1:], 3), block))
    for number, (name, *words) in rows[1 + len(blocks) :]:
        with about(f"line {number}"):
            name, (index, own) = name.strip("'\""), _window(_whole(words, 6), blocks, axes)
            if own is None:  # a side of the one layer that a 2D grid lacks
                continue
            if re.fullmatch(r"one.to.one", name.lower()):
                swap = words[12:] and words[12].lower().strip(".")[0] == "t"
                other, theirs = _window(_whole(words[6:], 6), blocks, axes, bool(swap))
                if theirs is None or len(theirs) != len(own):
                    raise InputError("the two sides of this join differ in size. Correct them.")
                joins.append((index, blocks[index].nodes(own), other, blocks[other].nodes(theirs)))
            else:
                blocks[index].name_nodes(name, own)
                kinds = [kind for kind, hint in _KINDS.items() if re.search(hint, name.lower())]
                blocks[index].elements.kinds |= {name: kinds[-1]} if kinds else {}
    return united([block.elements for block in blocks], joins)


def _whole(words: list[str], count: int) -> Ints:
    if len(words) < count or not all(re.fullmatch(r"\d{1,9}", word) for word in words[:count]):
        raise InputError(f"{count} whole numbers are expected here. Correct the line.")
    return np.array(words[:count], int)


def _axes(sizes: Ints, block: Block) -> list[int]:
    """Those of the map's three that the block has. A 2D grid may have a map of one layer."""
    for axes in ([0, 1, 2], [0, 1], [1, 2], [0, 2]):
        if np.array_equal(sizes[axes], block.counts) and np.delete(sizes, axes).sum() <= 2:
            return axes
    raise InputError(f"the grid's block has {block.counts.tolist()} nodes. Give its own map.")


def _window(
    row: Ints, blocks: list[Block], axes: list[list[int]], swap: bool = False
) -> tuple[int, Ints | None]:
    """A block and the indices of some nodes on its face, with the first range running slowest."""
    if not (1 <= row[0] <= len(blocks) and 1 <= row[1] <= 6):
        raise InputError("there is no such block or face. Correct the line.")
    index, (normal, end, *along) = int(row[0]) - 1, _FACES[row[1] - 1]
    block, kept = blocks[index], axes[index]
    if normal not in kept:
        return index, None
    corners = np.zeros((2, 3), int)
    corners[:, along] = row[2:].reshape(2, 2).T - 1
    corners[:, normal] = end * (block.counts[kept.index(normal)] - 1)
    indices = block.between(*corners[:, kept])
    keys = [abs(indices[:, kept.index(a)] - corners[0, a]) for a in along if a in kept]
    return index, indices[np.lexsort(keys if swap else keys[::-1])]
