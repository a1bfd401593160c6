"""numba types for small vectors and matrices, and for arrays of them.

Their shapes are known when a kernel is compiled, so they live in SIMD registers.
"""

import itertools
import math
import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin, models, register_model

from parfv.kernels import algebra
from parfv.kernels.halves import DROPPED_BITS

DOUBLE, INT = ir.DoubleType(), ir.IntType(64)
_FLAGS = ("contract", "arcp", "nsz")
_CACHE_LINE = 64  # bytes
Shape = tuple[int, ...]
# The type of a result, and a function of (context, builder, *arguments) that emits its code.
Recipe = tuple[Any, Callable[..., Any]] | None


class Small(types.Type):
    """A vector or a matrix of doubles."""

    def __init__(self, shape: Shape) -> None:
        self.shape = shape
        super().__init__(f"Small{shape}")


class Rows(types.Type):
    """A contiguous array whose entries have a fixed shape."""

    def __init__(self, dtype: Any, shape: Shape, is_half: bool = False) -> None:
        """Halves are stored as 16-bit integers."""
        self.dtype, self.shape, self.is_half = dtype, shape, is_half
        super().__init__(f"Rows({dtype}, {shape}, {is_half})")


@register_model(Small)
class _SmallModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Small) -> None:
        super().__init__(manager, kind, _machine_type(kind.shape))


@register_model(Rows)
class _RowsModel(models.StructModel):
    def __init__(self, manager: Any, kind: Rows) -> None:
        super().__init__(manager, kind, [("data", types.voidptr), ("size", types.int64)])


def _machine_type(shape: Shape) -> Any:
    if len(shape) == 2:
        return ir.ArrayType(_machine_type(shape[1:]), shape[0])
    return ir.VectorType(DOUBLE, shape[0]) if shape else DOUBLE


def _shape(kind: Any) -> Shape:
    return kind.shape if isinstance(kind, Small) else ()


def _kind(shape: Shape) -> Any:
    return Small(shape) if shape else types.float64


def _part(builder: Any, value: Any, i: int) -> Any:
    """A matrix's row, or a vector's component."""
    if isinstance(value.type, ir.ArrayType):
        return builder.extract_value(value, i)
    return builder.extract_element(value, INT(i))


def _join(builder: Any, parts: list[Any]) -> Any:
    if parts[0].type != DOUBLE:
        return cgutils.pack_array(builder, parts)
    vector = ir.VectorType(DOUBLE, len(parts))(ir.Undefined)
    for i, part in enumerate(parts):
        vector = builder.insert_element(vector, part, INT(i))
    return vector


def _map(builder: Any, emit: Callable[..., Any], shape: Shape, *values: Any) -> Any:
    """Apply an instruction to operands of one shape, where a number stands for all components."""
    if len(shape) == 2:
        rows = [
            [v if v.type == DOUBLE else _part(builder, v, i) for v in values]
            for i in range(shape[0])
        ]
        return _join(builder, [_map(builder, emit, shape[1:], *row) for row in rows])
    spread = [_join(builder, [v] * shape[0]) if shape and v.type == DOUBLE else v for v in values]
    return emit(builder, *spread)


def _define(function: Any, recipe: Callable[..., Recipe], *patterns: tuple[Any, ...]) -> None:
    """Teach numba `function`, for the argument types that match one of the patterns."""

    class Typing(AbstractTemplate):
        key = function

        def generic(self, kinds: tuple[Any, ...], _: Any) -> Any:
            kinds = tuple(map(types.unliteral, kinds))
            matches = (len(p) == len(kinds) and all(map(isinstance, kinds, p)) for p in patterns)
            found = recipe(*kinds) if any(matches) else None
            return found[0](*kinds) if found else None

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        _, emit = recipe(*signature.args)  # type: ignore[misc]
        return emit(context, builder, *values)

    infer_global(function)(Typing)
    for pattern in patterns:
        lower_builtin(function, *pattern)(lower)


def _elementwise(emit: Callable[..., Any]) -> Callable[..., Recipe]:
    def recipe(*kinds: Any) -> Recipe:
        shapes = {_shape(kind) for kind in kinds} - {()}
        if len(shapes) > 1:
            return None
        shape = shapes.pop() if shapes else ()

        def generate(context: Any, builder: Any, *values: Any) -> Any:
            pairs = zip(values, kinds, strict=True)
            doubles = [context.cast(builder, v, kind, _kind(_shape(kind))) for v, kind in pairs]
            return _map(builder, emit, shape, *doubles)

        return _kind(shape), generate

    return recipe


def _arithmetic(name: str) -> Callable[..., Any]:
    return lambda builder, *values: getattr(builder, name)(*values, flags=_FLAGS)


def _where(builder: Any, sign: Any, positive: Any, otherwise: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", sign, sign.type(None)), positive, otherwise)


def _choose(relation: str) -> Callable[..., Any]:
    return lambda builder, a, b: builder.select(builder.fcmp_ordered(relation, a, b), a, b)


def _products(builder: Any, vector: Any, values: list[Any], shape: Shape) -> list[Any]:
    """Each component of `vector` times its entry of `values`."""
    times = _arithmetic("fmul")
    return [_map(builder, times, shape, _part(builder, vector, i), v) for i, v in enumerate(values)]


def _dot(a: Any, b: Any) -> Recipe:
    if not _shape(a):
        return _elementwise(_arithmetic("fmul"))(a, b)
    if len(a.shape) == 2:
        return _matrix_dot(a, b)

    def generate(_: Any, builder: Any, left: Any, right: Any) -> Any:
        parts = [_part(builder, right, i) for i in range(a.shape[0])]
        total, *rest = _products(builder, left, parts, b.shape[1:])
        for term in rest:
            total = builder.fadd(total, term, flags=_FLAGS)
        return total

    return (_kind(b.shape[1:]), generate) if a.shape == _shape(b)[:1] else None


def _matrix_dot(a: Any, b: Any) -> Recipe:
    rows, columns = a.shape
    entry, column_dot = _dot(Small((rows,)), b)  # type: ignore[misc]

    def generate(context: Any, builder: Any, left: Any, right: Any) -> Any:
        def column(j: int) -> Any:
            return _join(builder, [_part(builder, _part(builder, left, i), j) for i in range(rows)])

        parts = [column_dot(context, builder, column(j), right) for j in range(columns)]
        return _join(builder, parts)

    return Small((columns, *_shape(entry))), generate


def _matrix_product(a: Any, b: Any) -> Recipe:
    """Its flags let LLVM drop the terms in which an entry of `a` is known to be zero."""
    flags = (*_FLAGS, "nnan")

    def generate(_: Any, builder: Any, left: Any, right: Any) -> Any:
        def row(i: int) -> Any:
            total = _machine_type(b.shape[1:])(None)
            for k in range(a.shape[1]):
                factor = _join(builder, [_part(builder, _part(builder, left, i), k)] * b.shape[1])
                term = builder.fmul(factor, _part(builder, right, k), flags=flags)
                total = builder.fadd(total, term, flags=_FLAGS)
            return total

        return _join(builder, [row(i) for i in range(a.shape[0])])

    return Small((a.shape[0], b.shape[1])), generate


def _inverse(a: Any) -> Recipe:
    """Gauss-Jordan elimination in place."""
    times, size = _arithmetic("fmul"), a.shape[0]

    def generate(_: Any, builder: Any, matrix: Any) -> Any:
        rows = [_part(builder, matrix, i) for i in range(size)]
        for i in range(size):
            factors = [_part(builder, row, i) for row in rows]
            rows = [
                builder.insert_element(r, DOUBLE(float(k == i)), INT(i)) for k, r in enumerate(rows)
            ]
            rows[i] = _map(builder, times, (size,), builder.fdiv(DOUBLE(1), factors[i]), rows[i])
            for k in (k for k in range(size) if k != i):
                part = _map(builder, times, (size,), factors[k], rows[i])
                rows[k] = builder.fsub(rows[k], part, flags=_FLAGS)
        return _join(builder, rows)

    return a, generate


def _outer(a: Any, b: Any) -> Recipe:
    def generate(_: Any, builder: Any, left: Any, right: Any) -> Any:
        return _join(builder, _products(builder, left, [right] * a.shape[0], _shape(b)))

    return Small(a.shape + _shape(b)), generate


def _cross(a: Any, _: Any) -> Recipe:
    def generate(_: Any, builder: Any, left: Any, right: Any) -> Any:
        def term(i: int, j: int) -> Any:
            return builder.fmul(_part(builder, left, i), _part(builder, right, j))

        pairs = ((1, 2), (2, 0), (0, 1))
        return _join(builder, [builder.fsub(term(i, j), term(j, i)) for i, j in pairs])

    return a, generate


def _address(
    context: Any, builder: Any, kind: Rows, array: Any, index: Any, exists: bool = True
) -> Any:
    """A pointer to the first number of entry `index`."""
    data = builder.extract_value(array, 0)
    data = builder.bitcast(data, context.get_data_type(kind.dtype).as_pointer())
    return builder.gep(data, [builder.mul(index, INT(math.prod(kind.shape)))], inbounds=exists)


def _stored(kind: Rows) -> Any:
    """The type of a vector, or of a matrix's row, in memory."""
    number = ir.FloatType() if kind.dtype == types.float32 else DOUBLE
    return ir.VectorType(ir.IntType(16) if kind.is_half else number, kind.shape[-1])


def _like(value: Any, number: Any) -> Any:
    """The type of as many of such numbers as the value has."""
    is_vector = isinstance(value.type, ir.VectorType)
    return ir.VectorType(number, value.type.count) if is_vector else number


def _from_stored(builder: Any, kind: Rows, value: Any) -> Any:
    if kind.is_half:
        word = _like(value, ir.IntType(32))
        bits = builder.shl(builder.zext(value, word), word(DROPPED_BITS))
        value = builder.bitcast(bits, _like(value, ir.FloatType()))
    return builder.fpext(value, _like(value, DOUBLE))


def _to_half(builder: Any, value: Any) -> Any:
    word = _like(value, ir.IntType(32))
    bits = builder.bitcast(builder.fptrunc(value, _like(value, ir.FloatType())), word)
    bits = builder.lshr(builder.add(bits, word(1 << DROPPED_BITS - 1)), word(DROPPED_BITS))
    return builder.trunc(bits, _like(value, ir.IntType(16)))


def _vectors(builder: Any, start: Any, kind: Rows) -> list[Any]:
    """Pointers to the rows of the vector or matrix at `start`."""
    pointer, shape = _stored(kind).as_pointer(), kind.shape
    firsts = range(0, math.prod(shape), shape[-1])
    return [builder.bitcast(builder.gep(start, [INT(i)], inbounds=True), pointer) for i in firsts]


def _get(kind: Any, index_kind: Any) -> Recipe:
    if isinstance(kind, Small):
        result = _kind(kind.shape[1:])
    else:
        is_integer = isinstance(kind.dtype, types.Integer) and not kind.is_half
        result = types.int64 if is_integer else _kind(kind.shape)

    def generate(context: Any, builder: Any, source: Any, index: Any) -> Any:
        index = context.cast(builder, index, index_kind, types.int64)
        if isinstance(kind, Small):
            chosen = _part(builder, source, 0)
            for i in range(1, kind.shape[0]):
                match = builder.icmp_signed("==", index, INT(i))
                chosen = builder.select(match, _part(builder, source, i), chosen)
            return chosen
        start = _address(context, builder, kind, source, index)
        if kind.is_half and not kind.shape:
            return _from_stored(builder, kind, builder.load(start))
        if not kind.shape:
            return context.cast(builder, builder.load(start), kind.dtype, result)
        rows = [builder.load(row, align=2) for row in _vectors(builder, start, kind)]
        rows = [_from_stored(builder, kind, row) for row in rows]
        return rows[0] if len(kind.shape) == 1 else _join(builder, rows)

    return result, generate


def _set(kind: Any, index_kind: Any, value_kind: Any) -> Recipe:
    if _shape(value_kind) != kind.shape:
        return None

    def generate(context: Any, builder: Any, array: Any, index: Any, value: Any) -> Any:
        index = context.cast(builder, index, index_kind, types.int64)
        start = _address(context, builder, kind, array, index)
        if kind.is_half and not kind.shape:
            builder.store(
                _to_half(builder, context.cast(builder, value, value_kind, types.float64)), start
            )
        elif not kind.shape:
            builder.store(context.cast(builder, value, value_kind, kind.dtype), start)
        else:
            for i, row in enumerate(_vectors(builder, start, kind)):
                part = value if len(kind.shape) == 1 else _part(builder, value, i)
                part = (
                    _to_half(builder, part)
                    if kind.is_half
                    else builder.fptrunc(part, _stored(kind))
                )
                builder.store(part, row, align=2)
        return context.get_dummy_value()

    return types.none, generate


def _add_at(kind: Any, index_kind: Any, value_kind: Any) -> Recipe:
    entry, get = _get(kind, index_kind)  # type: ignore[misc]
    _, add = _elementwise(_arithmetic("fadd"))(entry, value_kind)  # type: ignore[misc]
    _, put = _set(kind, index_kind, entry)  # type: ignore[misc]

    def generate(context: Any, builder: Any, array: Any, index: Any, value: Any) -> Any:
        total = add(context, builder, get(context, builder, array, index), value)
        return put(context, builder, array, index, total)

    return types.none, generate


def declared(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    """Call a function of LLVM's or of the C library."""
    known = builder.module.globals.get(name)
    prototype = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(known or ir.Function(builder.module, prototype, name), arguments)


def prefetch_entries(builder: Any, start: Any, kind: Rows, count: int = 1) -> None:
    """Hint that so many entries will soon be read."""
    start, word = builder.bitcast(start, ir.IntType(8).as_pointer()), ir.IntType(32)
    for offset in range(0, count * math.prod(kind.shape) * kind.dtype.bitwidth // 8, _CACHE_LINE):
        arguments = builder.gep(start, [INT(offset)]), word(0), word(3), word(1)
        declared(builder, "llvm.prefetch.p0", ir.VoidType(), *arguments)


def _prefetch(kind: Rows, _: Any) -> Recipe:
    def generate(context: Any, builder: Any, array: Any, index: Any) -> Any:
        prefetch_entries(builder, _address(context, builder, kind, array, index, False), kind)
        return context.get_dummy_value()

    return types.none, generate


def _unit(kind: Any, axis_kind: Any) -> Recipe:
    def generate(context: Any, builder: Any, _: Any, axis: Any) -> Any:
        axis = context.cast(builder, axis, axis_kind, types.int64)
        return builder.insert_element(_machine_type(kind.shape[:1])(None), DOUBLE(1), axis)

    return Small(kind.shape[:1]), generate


def _replaced(kind: Small, index_kind: Any, part_kind: Any) -> Recipe:
    def generate(context: Any, builder: Any, value: Any, index: Any, part: Any) -> Any:
        index = context.cast(builder, index, index_kind, types.int64)
        part = context.cast(builder, part, part_kind, _kind(kind.shape[1:]))
        matches = (builder.icmp_signed("==", index, INT(i)) for i in range(kind.shape[0]))
        parts = [builder.select(m, part, _part(builder, value, i)) for i, m in enumerate(matches)]
        return _join(builder, parts)

    return kind, generate


def _length(kind: Any) -> Recipe:
    if isinstance(kind, Rows):
        return types.int64, lambda _, builder, array: builder.extract_value(array, 1)
    return types.int64, lambda *_: INT(kind.shape[0])


def _zero(kind: Rows) -> Recipe:
    return _kind(kind.shape), lambda *_: _machine_type(kind.shape)(None)


def _at(kind: Any, index_kind: Any) -> Recipe:
    if isinstance(kind, Rows):
        return _get(kind, index_kind)
    return kind, lambda context, builder, value, index: value


def _norm(kind: Any) -> Recipe:
    def generate(context: Any, builder: Any, value: Any) -> Any:
        if not _shape(kind):
            value = context.cast(builder, value, kind, types.float64)
            return declared(builder, "llvm.fabs.f64", DOUBLE, value)
        _, square = _dot(kind, kind)  # type: ignore[misc]
        return declared(builder, "llvm.sqrt.f64", DOUBLE, square(context, builder, value, value))

    return types.float64, generate


def _values(arity: int) -> list[tuple[Any, ...]]:
    """Every mix of numbers with vectors or matrices. The last is numbers alone."""
    return list(itertools.product((Small, types.Number), repeat=arity))


for _name, _plain, _in_place in (
    ("fadd", operator.add, operator.iadd),
    ("fsub", operator.sub, operator.isub),
    ("fmul", operator.mul, operator.imul),
    ("fdiv", operator.truediv, operator.itruediv),
):
    _define(_plain, _elementwise(_arithmetic(_name)), *_values(2)[:-1])
    _define(_in_place, _elementwise(_arithmetic(_name)), *_values(2)[:-1])
_define(operator.neg, _elementwise(_arithmetic("fneg")), (Small,))
_define(abs, _elementwise(lambda builder, a: _where(builder, a, a, builder.fneg(a))), (Small,))
_define(algebra.minimum, _elementwise(_choose("<")), *_values(2))
_define(algebra.maximum, _elementwise(_choose(">")), *_values(2))
_define(algebra.where, _elementwise(_where), *_values(3))
_define(algebra.dot, _dot, *_values(2))
_define(operator.matmul, _matrix_product, (Small, Small))
_define(algebra.inverse, _inverse, (Small,))
_define(algebra.outer, _outer, *_values(2))
_define(algebra.cross, _cross, (Small, Small))
_define(algebra.norm, _norm, *_values(1))
_define(algebra.zero, _zero, (Rows,))
_define(algebra.at, _at, (Rows, types.Integer), (types.Number, types.Integer))
_define(operator.getitem, _get, (Rows, types.Integer), (Small, types.Integer))
_define(
    operator.setitem,
    _set,
    *[(Rows, types.Integer, k) for k in (Small, types.Number, types.Boolean)],
)
_define(len, _length, (Rows,), (Small,))
_define(algebra.add_at, _add_at, *[(Rows, types.Integer, k) for k in (Small, types.Number)])
_define(algebra.replaced, _replaced, *[(Small, types.Integer, k) for k in (Small, types.Number)])
_define(algebra.unit, _unit, (Small, types.Integer))
_define(algebra.prefetch, _prefetch, (Rows, types.Integer))
_define(algebra.ascending, lambda kind: (kind, lambda _, __, index: index), (types.Integer,))
