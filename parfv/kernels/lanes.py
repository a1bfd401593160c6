"""numba types for several faces at once, one in each lane of a SIMD register.

A `Run` of consecutive faces stands where a face's number would. An array indexed by it gives a
`Wide` value or, if the array holds indices, `Places`, by which another array is gathered. So the
function of one face compiles unchanged. The code is plain LLVM, with no processor's instructions.
"""

import itertools
import math
import operator
from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import lower_cast, models, register_model

from parfv.kernels import algebra, exponentials, transposes
from parfv.kernels.lowering import (
    DOUBLE,
    INT,
    Recipe,
    Rows,
    Shape,
    Small,
    _address,
    _arithmetic,
    _choose,
    _define,
    _kind,
    _part,
    _unit,
    _where,
    declared,
    prefetch_entries,
)
from parfv.kernels.target import lanes

LANES = lanes()
_VECTOR = ir.VectorType(DOUBLE, LANES)
_AHEAD = 96  # What this many faces further on will need is fetched now.
_RUNS = 3  # Indices are read for so many runs, each that far beyond the one before.
Tensor = np.ndarray  # It holds one LLVM vector for each component.


class Wide(types.Type):
    """A number, a vector or a matrix in each lane."""

    def __init__(self, shape: Shape) -> None:
        self.shape = shape
        super().__init__(f"Wide{shape}")

    def unify(self, _: Any, other: Any) -> Any:
        """A branch may give one value for all lanes, where another gives one for each."""
        return (
            self
            if isinstance(other, types.Number | Small) and _shape(other) == self.shape
            else None
        )


class Run(types.Type):
    """Its first face, and how many lanes only repeat faces that the run before has dealt with."""


class Places(types.Type):
    """The indices of a run and of some later runs, and the count of repeated lanes.

    An array's entries are prefetched by the next of those runs. Indices that are found through
    others need a run for that themselves, and so have one fewer.
    """

    def __init__(self, runs: int, is_ascending: bool = False) -> None:
        self.runs, self.is_ascending = runs, is_ascending
        super().__init__(f"Places({runs}, {is_ascending})")


@register_model(Wide)
class _WideModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Wide) -> None:
        super().__init__(manager, kind, ir.ArrayType(_VECTOR, math.prod(kind.shape)))


@register_model(Run)
class _RunModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Run) -> None:
        super().__init__(manager, kind, ir.ArrayType(INT, 2))


@register_model(Places)
class _PlacesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Places) -> None:
        super().__init__(manager, kind, ir.ArrayType(INT, kind.runs * LANES + 1))


def _shape(kind: Any) -> Shape:
    return kind.shape if isinstance(kind, Small | Wide) else ()


def _tensor(components: list[Any], shape: Shape) -> Tensor:
    tensor = np.empty(len(components), object)
    for i, component in enumerate(components):
        tensor[i] = component
    return tensor.reshape(shape)


def _packed(builder: Any, items: Any) -> Any:
    items = list(items)
    packed = ir.ArrayType(items[0].type, len(items))(ir.Undefined)
    for i, item in enumerate(items):
        packed = builder.insert_value(packed, item, i)
    return packed


def _splat(builder: Any, number: Any) -> Any:
    one = builder.insert_element(ir.VectorType(number.type, LANES)(ir.Undefined), number, INT(0))
    return transposes.shuffle(builder, one, one, [0] * LANES)


def _unpacked(context: Any, builder: Any, value: Any, kind: Any) -> Tensor:
    """A value that is not wide is the same in every lane."""
    shape = _shape(kind)
    if isinstance(kind, Wide):
        return _tensor([builder.extract_value(value, i) for i in range(math.prod(shape))], shape)
    value = context.cast(builder, value, kind, _kind(shape))
    numbers = (reduce(lambda v, i: _part(builder, v, i), at, value) for at in np.ndindex(shape))
    return _tensor([_splat(builder, number) for number in numbers], shape)


@lower_cast(Small, Wide)
@lower_cast(types.Number, Wide)
def _in_every_lane(context: Any, builder: Any, given: Any, _: Wide, value: Any) -> Any:
    return _packed(builder, _unpacked(context, builder, value, given).flat)


def _on_tensors(kinds: Any, shape: Shape, emit: Callable[..., list[Any]]) -> Recipe:
    """`emit` makes the result's components from the builder and the arguments' tensors."""

    def generate(context: Any, builder: Any, *values: Any) -> Any:
        pairs = zip(values, kinds, strict=True)
        return _packed(builder, emit(builder, *(_unpacked(context, builder, *p) for p in pairs)))

    return Wide(shape), generate


def _elementwise(emit: Callable[..., Any]) -> Callable[..., Recipe]:
    def recipe(*kinds: Any) -> Recipe:
        shapes = {_shape(kind) for kind in kinds} - {()}
        if len(shapes) > 1:
            return None

        def components(builder: Any, *tensors: Tensor) -> list[Any]:
            flat = (tensor.flat for tensor in np.broadcast_arrays(*tensors))
            return [emit(builder, *each) for each in zip(*flat, strict=True)]

        return _on_tensors(kinds, shapes.pop() if shapes else (), components)

    return recipe


def _inner(builder: Any, left: Any, right: Any) -> Any:
    times, plus = _arithmetic("fmul"), _arithmetic("fadd")
    products = [times(builder, a, b) for a, b in zip(left, right, strict=True)]
    return reduce(lambda total, term: plus(builder, total, term), products)


def _dot(a: Any, b: Any) -> Recipe:
    if not _shape(a):
        return _elementwise(_arithmetic("fmul"))(a, b)

    def components(builder: Any, left: Tensor, right: Tensor) -> list[Any]:
        columns = (tensor.reshape(len(tensor), -1).T for tensor in (left, right))
        return [_inner(builder, *pair) for pair in itertools.product(*columns)]

    return _on_tensors((a, b), a.shape[1:] + b.shape[1:], components)


def _outer(a: Any, b: Any) -> Recipe:
    def components(builder: Any, left: Tensor, right: Tensor) -> list[Any]:
        return [_inner(builder, [x], [y]) for x, y in itertools.product(left.flat, right.flat)]

    return _on_tensors((a, b), _shape(a) + _shape(b), components)


def _root(builder: Any, value: Any) -> Any:
    return declared(builder, f"llvm.sqrt.v{LANES}f64", _VECTOR, value)


def _norm(kind: Wide) -> Recipe:
    return _on_tensors([kind], (), lambda b, v: [_root(b, _inner(b, v.ravel(), v.ravel()))])


def _power(kind: Wide, exponent_kind: Any) -> Recipe:
    def generate(context: Any, builder: Any, base: Any, exponent: Any) -> Any:
        arguments = (
            builder.extract_value(base, 0),
            context.cast(builder, exponent, exponent_kind, types.int32),
        )
        return _packed(
            builder, [declared(builder, f"llvm.powi.v{LANES}f64.i32", _VECTOR, *arguments)]
        )

    return None if kind.shape else (kind, generate)


def _component(kind: Wide, index_kind: Any) -> Recipe:
    def generate(context: Any, builder: Any, value: Any, index: Any) -> Any:
        rows = _unpacked(context, builder, value, kind).reshape(kind.shape[0], -1)
        index, chosen = context.cast(builder, index, index_kind, types.int64), rows[0]
        for i in range(1, len(rows)):
            match = builder.icmp_signed("==", index, INT(i))
            chosen = [builder.select(match, *pair) for pair in zip(rows[i], chosen, strict=True)]
        return _packed(builder, chosen)

    return Wide(kind.shape[1:]), generate


def _replaced(kind: Wide, index_kind: Any, part_kind: Any) -> Recipe:
    def generate(context: Any, builder: Any, value: Any, index: Any, part: Any) -> Any:
        rows = _unpacked(context, builder, value, kind).reshape(kind.shape[0], -1)
        index, parts = context.cast(builder, index, index_kind, types.int64), []
        for i, row in enumerate(rows):
            match, news = (
                builder.icmp_signed("==", index, INT(i)),
                _unpacked(context, builder, part, part_kind).flat,
            )
            parts += [builder.select(match, *pair) for pair in zip(news, row, strict=True)]
        return _packed(builder, parts)

    return kind, generate


def _is_new(builder: Any, repeated: Any) -> Any:
    numbers = ir.VectorType(INT, LANES)(list(range(LANES)))
    return builder.icmp_signed(">=", numbers, _splat(builder, repeated))


def _block(context: Any, builder: Any, kind: Rows, array: Any, run: Any) -> Any:
    """A pointer to all the numbers of a run's entries."""
    start = _address(context, builder, kind, array, builder.extract_value(run, 0))
    count = math.prod(kind.shape)
    prefetch_entries(builder, builder.gep(start, [INT(2 * _AHEAD * count)]), kind, LANES)
    return builder.bitcast(start, ir.VectorType(start.type.pointee, LANES * count).as_pointer())


def _get_run(kind: Rows, _: Run) -> Recipe:
    if _holds_indices(kind):
        return _get_places(kind)

    def generate(context: Any, builder: Any, array: Any, run: Any) -> Any:
        block = builder.load(_block(context, builder, kind, array, run), align=1)
        count = math.prod(kind.shape)
        picks = (range(i, LANES * count, count) for i in range(count))
        widen = builder.uitofp if kind.dtype == types.uint8 else builder.fpext
        parts = [widen(transposes.shuffle(builder, block, block, own), _VECTOR) for own in picks]
        return _packed(builder, parts)

    return Wide(kind.shape), generate


def _get_places(kind: Rows) -> Recipe:
    def generate(context: Any, builder: Any, array: Any, run: Any) -> Any:
        _block(context, builder, kind, array, run)
        first, repeated = (builder.extract_value(run, i) for i in range(2))
        last = builder.sub(builder.extract_value(array, 1), INT(LANES))
        firsts = [first, *(builder.add(first, INT(i * _AHEAD)) for i in range(1, _RUNS))]
        firsts[1:] = (
            builder.select(builder.icmp_signed("<", i, last), i, last) for i in firsts[1:]
        )
        starts = [_address(context, builder, kind, array, each) for each in firsts]
        loaded = [builder.load(builder.gep(s, [INT(i)])) for s in starts for i in range(LANES)]
        return _packed(builder, [*(builder.sext(index, INT) for index in loaded), repeated])

    return Places(_RUNS), generate


def _set_run(kind: Rows, _: Run, value_kind: Any) -> Recipe:
    def generate(context: Any, builder: Any, array: Any, run: Any, value: Any) -> Any:
        if kind.shape:
            return _set_each(context, builder, array, run, value)
        pointer = _block(context, builder, kind, array, run)
        new = _unpacked(context, builder, value, value_kind).item()
        new, old = builder.fptrunc(new, pointer.type.pointee), builder.load(pointer, align=1)
        is_new = _is_new(builder, builder.extract_value(run, 1))
        builder.store(builder.select(is_new, new, old), pointer, align=1)
        return context.get_dummy_value()

    def _set_each(context: Any, builder: Any, array: Any, run: Any, value: Any) -> Any:
        entries = _run_entries(context, builder, kind, array, run)
        olds = transposes.load(builder, entries, math.prod(kind.shape))
        news = _unpacked(context, builder, value, value_kind).flat
        is_new = _is_new(builder, builder.extract_value(run, 1))
        parts = [
            builder.select(is_new, builder.fptrunc(new, old.type), old)
            for new, old in zip(news, olds, strict=True)
        ]
        transposes.store(builder, entries, parts, adds=False)
        return context.get_dummy_value()

    return (types.none, generate) if _shape(value_kind) == kind.shape else None


def _run_entries(context: Any, builder: Any, kind: Rows, array: Any, run: Any) -> list[Any]:
    """A pointer to each lane's entry."""
    _block(context, builder, kind, array, run)
    indices = (builder.add(builder.extract_value(run, 0), INT(i)) for i in range(LANES))
    return [_address(context, builder, kind, array, index) for index in indices]


def _entries(
    context: Any, builder: Any, kind: Rows, array: Any, places_kind: Places, places: Any
) -> list[Any]:
    """A pointer to each lane's entry."""
    pointers = _pointers(context, builder, kind, array, places_kind, places)
    for later in pointers[LANES : 2 * LANES][-1 if places_kind.is_ascending else 0 :]:
        prefetch_entries(builder, later, kind)
    return pointers[:LANES]


def _pointers(
    context: Any, builder: Any, kind: Rows, array: Any, places_kind: Places, places: Any
) -> list[Any]:
    """Those to the entries of all the runs."""
    indices = (builder.extract_value(places, i) for i in range(places_kind.runs * LANES))
    return [_address(context, builder, kind, array, index) for index in indices]


def _repeated(builder: Any, places: Any) -> Any:
    return builder.extract_value(places, places.type.count - 1)


def _holds_indices(kind: Rows) -> bool:
    return isinstance(kind.dtype, types.Integer) and kind.dtype != types.uint8


def _gather_places(kind: Rows, places_kind: Places) -> Recipe:
    runs = max(places_kind.runs - 1, 1)

    def generate(context: Any, builder: Any, array: Any, places: Any) -> Any:
        pointers = _pointers(context, builder, kind, array, places_kind, places)
        for later in pointers[runs * LANES :]:
            prefetch_entries(builder, later, kind)
        indices = [builder.sext(builder.load(each), INT) for each in pointers[: runs * LANES]]
        return _packed(builder, [*indices, _repeated(builder, places)])

    return Places(runs), generate


def _gather(kind: Rows, places_kind: Places) -> Recipe:
    if _holds_indices(kind):
        return _gather_places(kind, places_kind)

    def generate(context: Any, builder: Any, array: Any, places: Any) -> Any:
        entries = _entries(context, builder, kind, array, places_kind, places)
        parts = transposes.load(builder, entries, math.prod(kind.shape))
        widen = builder.uitofp if kind.dtype == types.uint8 else builder.fpext
        return _packed(builder, [widen(part, _VECTOR) for part in parts])

    return Wide(kind.shape), generate


def _scatter(adds: bool) -> Callable[..., Recipe]:
    def recipe(kind: Rows, places_kind: Places, value_kind: Any) -> Recipe:
        def generate(context: Any, builder: Any, array: Any, places: Any, value: Any) -> Any:
            entries = _entries(context, builder, kind, array, places_kind, places)
            parts = list(_unpacked(context, builder, value, value_kind).flat)
            if adds:
                is_new = _is_new(builder, _repeated(builder, places))
                parts = [builder.select(is_new, part, _VECTOR(None)) for part in parts]
            stored = ir.VectorType(entries[0].type.pointee, LANES)
            transposes.store(builder, entries, [builder.fptrunc(p, stored) for p in parts], adds)
            return context.get_dummy_value()

        return (types.none, generate) if _shape(value_kind) == kind.shape else None

    return recipe


def _at(kind: Any, index_kind: Any) -> Recipe:
    if not isinstance(kind, Rows):
        return kind, lambda context, builder, value, index: value
    return (_get_run if isinstance(index_kind, Run) else _gather)(kind, index_kind)


def _run(*_: Any) -> Recipe:
    return Run("Run"), lambda context, builder, *values: _packed(builder, values)


def _shifted_run(_: Any, run_kind: Run) -> Recipe:
    def generate(context: Any, builder: Any, shift: Any, run: Any) -> Any:
        return builder.insert_value(run, builder.add(builder.extract_value(run, 0), shift), 0)

    return run_kind, generate


def _run_is_from(*_: Any) -> Recipe:
    def generate(context: Any, builder: Any, run: Any, first: Any) -> Any:
        return builder.icmp_signed(">=", builder.extract_value(run, 0), first)

    return types.boolean, generate


def _mixes(arity: int) -> list[tuple[Any, ...]]:
    """Every mix of arguments in which one is wide."""
    mixes = itertools.product((Wide, Small, types.Number), repeat=arity)
    return [mix for mix in mixes if Wide in mix]


for _name, _functions in (
    ("fadd", (operator.add, operator.iadd)),
    ("fsub", (operator.sub, operator.isub)),
    ("fmul", (operator.mul, operator.imul)),
    ("fdiv", (operator.truediv, operator.itruediv)),
):
    for _function in _functions:
        _define(_function, _elementwise(_arithmetic(_name)), *_mixes(2))
for _relation, _functions in (("<", (algebra.minimum, min)), (">", (algebra.maximum, max))):
    for _function in _functions:
        _define(_function, _elementwise(_choose(_relation)), *_mixes(2))
for _name in ("exp", "expm1", "tanh", "log", "log1p"):
    _define(getattr(math, _name), _elementwise(getattr(exponentials, _name)), (Wide,))
_define(operator.neg, _elementwise(_arithmetic("fneg")), (Wide,))
_define(operator.pow, _power, (Wide, types.Integer))
_define(operator.pow, _elementwise(exponentials.power), (Wide, types.Float))
_define(abs, _elementwise(lambda b, a: declared(b, f"llvm.fabs.v{LANES}f64", _VECTOR, a)), (Wide,))
_define(math.sqrt, _elementwise(_root), (Wide,))
_define(algebra.where, _elementwise(_where), *_mixes(3))
_define(algebra.dot, _dot, *_mixes(2))
_define(algebra.outer, _outer, *_mixes(2))
_define(algebra.norm, _norm, (Wide,))
_define(len, lambda kind: (types.int64, lambda *_: INT(kind.shape[0])), (Wide,))
_define(algebra.run_of, _run, (types.Integer, types.Integer))
_define(operator.add, _shifted_run, (types.Integer, Run))
_define(operator.ge, _run_is_from, (Run, types.Integer))
_define(operator.getitem, _component, (Wide, types.Integer))
_define(operator.getitem, _get_run, (Rows, Run))
_define(operator.getitem, _gather, (Rows, Places))
_define(algebra.at, _at, *itertools.product((Rows, types.Number), (Run, Places)))
_define(operator.setitem, _set_run, *[(Rows, Run, k) for k in (Wide, Small, types.Number)])
_define(operator.setitem, _scatter(adds=False), (Rows, Places, Wide))
_define(algebra.add_at, _scatter(adds=True), (Rows, Places, Wide))
_define(algebra.replaced, _replaced, (Wide, types.Integer, Wide))
_define(algebra.unit, _unit, (Wide, types.Integer))
_define(
    algebra.ascending,
    lambda kind: (Places(kind.runs, True), lambda _, __, places: places),
    (Places,),
)
