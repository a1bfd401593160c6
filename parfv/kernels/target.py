"""What a kernel is compiled for: the kinds of its arguments, and this processor."""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cache
from typing import Any

import llvmlite.binding as llvm

Signature = tuple[Hashable, ...]


@dataclass(frozen=True, eq=False)
class Layout:
    """The names and descriptions of a record's fields."""

    fields: tuple[tuple[str, Hashable], ...]


layout = cache(Layout)  # one object for equal layouts, so that comparing them is free


def target_machine() -> Any:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    return llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine(
        cpu=llvm.get_host_cpu_name(),
        features=llvm.get_host_cpu_features().flatten(),
        opt=3,
        jit=True,
    )
