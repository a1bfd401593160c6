"""Moving between entries that lie in memory one by one, and components that lie in lanes."""

from collections.abc import Iterable
from typing import Any

from llvmlite import ir

_CHUNK = 4  # This many numbers of an entry are moved together.
_INDEX = ir.IntType(32)


def shuffle(builder: Any, first: Any, second: Any, picks: Iterable[int]) -> Any:
    picks = list(picks)
    return builder.shuffle_vector(first, second, ir.VectorType(_INDEX, len(picks))(picks))


def load(builder: Any, entries: list[Any], count: int) -> list[Any]:
    """The first `count` numbers behind each pointer, as one vector for each."""
    parts = []
    for first in range(0, count, _CHUNK):
        pointers = _chunks(builder, entries, first, size := min(count - first, _CHUNK))
        chunks = [builder.load(pointer, align=1) for pointer in pointers]
        if size == 1:
            part = ir.VectorType(chunks[0].type, len(chunks))(ir.Undefined)
            for i, chunk in enumerate(chunks):
                part = builder.insert_element(part, chunk, _INDEX(i))
            parts.append(part)
            continue
        chunks = [shuffle(builder, c, c.type(ir.Undefined), range(_CHUNK)) for c in chunks]
        if len(chunks) > _CHUNK:
            halves = zip(chunks[:_CHUNK], chunks[_CHUNK:], strict=True)
            chunks = [shuffle(builder, *pair, range(2 * _CHUNK)) for pair in halves]
        parts += _transposed(builder, chunks)[:size]
    return parts


def store(builder: Any, entries: list[Any], parts: list[Any], adds: bool) -> None:
    """The reverse. Entries are taken in turn, so one that `adds` may come twice."""
    for first in range(0, len(parts), _CHUNK):
        own = parts[first : first + _CHUNK]
        rows = _transposed(builder, own + [own[0].type(ir.Undefined)] * (_CHUNK - len(own)))
        for i, pointer in enumerate(_chunks(builder, entries, first, len(own))):
            if len(own) == 1:
                chunk = builder.extract_element(own[0], _INDEX(i))
            else:
                row, start = rows[i % _CHUNK], i - i % _CHUNK
                chunk = shuffle(builder, row, row, range(start, start + len(own)))
            if adds:
                chunk = builder.fadd(builder.load(pointer, align=1), chunk)
            builder.store(chunk, pointer, align=1)


def _chunks(builder: Any, entries: list[Any], first: int, size: int) -> list[Any]:
    number = entries[0].type.pointee
    pointer = (ir.VectorType(number, size) if size > 1 else number).as_pointer()
    return [builder.bitcast(builder.gep(entry, [_INDEX(first)]), pointer) for entry in entries]


def _transposed(builder: Any, rows: list[Any]) -> list[Any]:
    """Of four rows, in which blocks of four columns stand side by side."""
    width = rows[0].type.count

    def mixed(first: Any, second: Any, pattern: tuple[int, ...]) -> Any:
        """The pattern counts the first block's columns from 0, and the second's from 4."""
        blocks = range(0, width, _CHUNK)
        picks = (start + i % _CHUNK + width * (i // _CHUNK) for start in blocks for i in pattern)
        return shuffle(builder, first, second, picks)

    pairs = [mixed(rows[i], rows[i + 1], p) for i in (0, 2) for p in ((0, 4, 2, 6), (1, 5, 3, 7))]
    return [mixed(pairs[i], pairs[i + 2], p) for p in ((0, 1, 4, 5), (2, 3, 6, 7)) for i in (0, 1)]
