"""Machine code on disk, so that a warm run never imports numba.

Importing numba and opening its own cache take longer than most 2D cases take to solve, and that
cache misses a change to a function in another file. Here a kernel is filed under a digest of
itself, all that it calls, its arguments and the processor.
"""

import ctypes
import fcntl
import gc
import logging
import os
import tempfile
from collections.abc import Callable, Hashable
from contextlib import ExitStack, suppress
from functools import cache
from pathlib import Path
from types import FunctionType
from typing import Any

import llvmlite
import llvmlite.binding as llvm

from parfv.kernels.sources import called_by, digest, source
from parfv.kernels.target import Layout, Several, Signature, lanes, processor, target_machine

_COMPILER = "compiler.py", "lowering.py", "lanes.py", "transposes.py", "exponentials.py"
Entry = Callable[..., float]
compiled: list[str] = []  # the kernels that this process has made, or has waited for


def load(function: Any, signature: Signature) -> Entry:
    """The compiled `function`, which takes its arguments as one tuple."""
    given = [argument for argument in signature if isinstance(argument, FunctionType)]
    functions = called_by([function, *given])
    named = {name for function in functions for name in function.__code__.co_names}
    signature = tuple(_only(named, argument) for argument in signature)
    facts = [_toolchain(), *map(source, functions)]
    facts += [a.__name__ if isinstance(a, FunctionType) else repr(a) for a in signature]
    name = f"{function.__name__}_{digest(repr(facts).encode())}"
    engine = _engine()
    if not engine.get_function_address(name):
        code = _read(name) or _compile_once(name, functions, signature)
        engine.add_object_file(llvm.ObjectFileRef.from_data(code))
        engine.finalize_object()
    return ctypes.PYFUNCTYPE(ctypes.c_double, ctypes.py_object)(engine.get_function_address(name))


def _only(named: set[str], argument: Hashable) -> Hashable:
    """A record without the fields that the kernel never names."""
    if isinstance(argument, Layout):
        return Layout(tuple(field for field in argument.fields if field[0] in named))
    if isinstance(argument, Several):
        return Several(tuple(_only(named, item) for item in argument.items))
    return argument


def home() -> Path:
    """`$PARFV_CACHE`, or the user's cache folder."""
    caches = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    return Path(os.environ.get("PARFV_CACHE") or Path(caches, "parfv"))


@cache
def folder() -> Path:
    """Where new code goes: the `home`, or failing that a temporary folder."""
    path = home()
    with suppress(OSError):
        path.mkdir(parents=True, exist_ok=True)
        if os.access(path, os.W_OK):
            return path
    path = Path(tempfile.gettempdir(), f"parfv-{os.getuid()}")
    path.mkdir(mode=0o700, exist_ok=True)
    # The cache is code that this process runs: never take it from another user's folder.
    return path if path.lstat().st_uid == os.getuid() else Path(tempfile.mkdtemp(prefix="parfv-"))


@cache
def _engine() -> Any:
    return llvm.create_mcjit_compiler(llvm.parse_assembly(""), target_machine())


def _read(name: str) -> bytes | None:
    """The stored code, unless it is missing or damaged."""
    for place in (home(), folder()):
        with suppress(OSError):
            checksum, _, code = (place / name).read_bytes().partition(b"\n")
            if checksum == digest(code).encode():
                return code
    return None


def _compile_once(name: str, functions: list[FunctionType], signature: Signature) -> bytes:
    """One process compiles while the others wait for its file."""
    logging.getLogger("parfv").debug("Compiling %s, for later runs too", name.rpartition("_")[0])
    compiled.append(name)
    with ExitStack() as stack:
        with suppress(OSError):  # some network file systems have no locks
            fcntl.flock(stack.enter_context(open(folder() / f"{name}.lock", "a")), fcntl.LOCK_EX)
        if stored := _read(name):
            return stored
        if gc.isenabled():  # it would search numba's many objects again and again
            gc.disable()
            stack.callback(gc.enable)
        from parfv.kernels.compiler import compile_kernel

        code = compile_kernel(name, functions, signature)
        with suppress(OSError):  # a full disk costs the next run time, and nothing else
            (folder() / name).write_bytes(digest(code).encode() + b"\n" + code)
        return code


@cache
def _toolchain() -> str:
    here = Path(__file__).parent
    sources = b"".join((here / name).read_bytes() for name in _COMPILER)
    return (
        f"{digest(sources)} {llvmlite.__version__} {processor()} {lanes()} {object.__basicsize__}"
    )
