"""Compiling a kernel with numba into an object file that needs only the Python interpreter."""

import ctypes
import re
from collections import namedtuple
from functools import cache
from types import FunctionType
from typing import Any

import llvmlite.binding as llvm
import numba
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, overload, register_jitable

from parfv.kernels import algebra, lanes  # noqa: F401
from parfv.kernels.halves import HALF
from parfv.kernels.lowering import DOUBLE, INT, Rows
from parfv.kernels.target import Layout, Several, Signature, target_machine

# Infinities and NaNs keep their meaning, because divergence is found by them.
_OPTIONS = {"error_model": "numpy", "fastmath": {"contract", "arcp", "nsz"}, "_nrt": False}
_OBJECT = ir.IntType(8).as_pointer()
_registered: set[FunctionType] = set()


@overload(
    algebra.for_each,
    jit_options={"forceinline": True, "no_cfunc_wrapper": True, **_OPTIONS},
    strict=False,
)
def _for_each(function: Any, items: Any, *shared: Any) -> Any:
    def for_last(function: Any, items: Any, *shared: Any) -> Any:
        return (function(items[0], *shared),)

    def for_several(function: Any, items: Any, *shared: Any) -> Any:
        first = (function(items[0], *shared),)
        return first + algebra.for_each(function, items[1:], *shared)

    return for_several if len(items) > 1 else for_last


def compile_kernel(name: str, functions: list[FunctionType], signature: Signature) -> bytes:
    """Object code for `double name(PyObject *arguments)`, which calls the first function."""
    for function in set(functions) - _registered:
        register_jitable(forceinline=True, no_cfunc_wrapper=True, **_OPTIONS)(function)
        _registered.add(function)
    body = functions[0]

    @intrinsic
    def unpack(typing: Any, arguments: Any) -> Any:
        kinds = types.Tuple([_numba_type(typing, argument) for argument in signature])

        def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
            items = [
                _unbox(context, builder, _call(builder, "PyTuple_GetItem", values[0], INT(i)), *a)
                for i, a in enumerate(zip(signature, kinds, strict=True))
            ]
            return context.make_tuple(builder, kinds, items)

        return kinds(arguments), generate

    def procedure(arguments: Any) -> float:
        body(*unpack(arguments))
        return 0.0

    def function_(arguments: Any) -> float:
        return body(*unpack(arguments))

    entry = procedure if body.__annotations__.get("return") is None else function_
    compiled = numba.cfunc(types.float64(types.voidptr), **_OPTIONS)(entry)
    return _object_code(compiled.inspect_llvm(), compiled.native_name, name)


def _object_code(assembly: str, entry: str, name: str) -> bytes:
    module = llvm.parse_assembly(assembly)
    for symbol in (*module.functions, *module.global_variables):
        if symbol.name == entry:
            symbol.name = name
        elif not symbol.is_declaration:
            symbol.linkage = "internal"
    machine = target_machine()
    passes = llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options(speed_level=1))
    passes.getModulePassManager().run(module, passes)
    module = _without_repeated_prefetches(module)
    interpreter = ctypes.CDLL(None)
    for symbol in (*module.functions, *module.global_variables):
        external = symbol.is_declaration and not symbol.name.startswith("llvm.")
        if external and not hasattr(interpreter, symbol.name):
            raise TypeError(f"kernel {name} needs {symbol.name}: a kernel cannot allocate or raise")
    return machine.emit_object(module)


def _without_repeated_prefetches(module: Any) -> Any:
    """LLVM merges repeated loads, but not the hints that came with them."""
    kept, seen, lines = [], set(), str(module).splitlines()
    for line in lines:
        if hint := re.search(r"call void @llvm\.prefetch[^%]*(%[^,]+),", line):
            if hint[1] in seen:
                continue
            seen.add(hint[1])
        elif not line.startswith(" "):  # Another block begins.
            seen.clear()
        kept.append(line)
    return llvm.parse_assembly("\n".join(kept)) if len(kept) < len(lines) else module


@cache
def _record_class(names: tuple[str, ...]) -> type:
    """Equal records get one type, so that numba reuses what it has compiled for them."""
    return namedtuple("Record", names)


def _numba_type(typing: Any, description: Any) -> Any:
    if isinstance(description, Layout):
        record = _record_class(tuple(name for name, _ in description.fields))
        return types.NamedTuple([_numba_type(typing, d) for _, d in description.fields], record)
    if isinstance(description, Several):
        return types.Tuple([_numba_type(typing, item) for item in description.items])
    if isinstance(description, tuple):
        dtype, shape = description
        if dtype == HALF:
            return Rows(types.uint16, shape, is_half=True)
        return Rows(types.uint8 if dtype.kind == "b" else numba.from_dtype(dtype), shape)
    if description in (int, float):
        return types.int64 if description is int else types.float64
    return typing.resolve_value_type(description)


def _unbox(context: Any, builder: Any, source: Any, description: Any, kind: Any) -> Any:
    """Instructions that turn the Python object `source` into a value of the numba type `kind`."""
    if isinstance(description, Layout):
        values = []
        for (name, inner), inner_kind in zip(description.fields, kind, strict=True):
            key = context.insert_const_string(builder.module, name)
            field = _call(builder, "PyObject_GetAttrString", source, key)
            values.append(_unbox(context, builder, field, inner, inner_kind))
            _call(builder, "Py_DecRef", field, returns=ir.VoidType())
        return context.make_tuple(builder, kind, values)
    if isinstance(description, Several):
        values = [
            _unbox(context, builder, _call(builder, "PyTuple_GetItem", source, INT(i)), *item)
            for i, item in enumerate(zip(description.items, kind, strict=True))
        ]
        return context.make_tuple(builder, kind, values)
    if isinstance(kind, Rows):
        # numpy's ABI: the object header, then the data, the rank and the shape.
        header = ir.LiteralStructType([_OBJECT, ir.IntType(32), INT.as_pointer()])
        start = cgutils.pointer_add(builder, source, object.__basicsize__, header.as_pointer())
        array = builder.load(start)
        size = builder.load(builder.extract_value(array, 2))
        return cgutils.pack_struct(builder, [builder.extract_value(array, 0), size])
    if description is float:
        return _call(builder, "PyFloat_AsDouble", source, returns=DOUBLE)
    if description is int:
        return _call(builder, "PyLong_AsLongLong", source, returns=INT)
    if isinstance(description, bool):
        return context.get_constant(types.boolean, description)
    return context.get_dummy_value()


def _call(builder: Any, name: str, *arguments: Any, returns: Any = _OBJECT) -> Any:
    prototype = ir.FunctionType(returns, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, prototype, name), arguments)
