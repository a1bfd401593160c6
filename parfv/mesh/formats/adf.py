"""The older form of CGNS files, through the CGNS library, as the tree that the HDF5 form has."""

import ctypes
import ctypes.util
import tempfile
from ctypes import byref, c_double, c_int
from typing import Any

import numpy as np

from parfv.errors import InputError
from parfv.mesh.formats.file import Node, limit_memory
from parfv.mesh.formats.numbers import damaged
from parfv.text import decode

_TYPES = {b"C1": "i1", b"I4": "i4", b"I8": "i8", b"R4": "f4", b"R8": "f8"}
_READ, _ADF, _MOST_DIMENSIONS = ord("r"), 1, 12


def library() -> Any:
    if not (name := ctypes.util.find_library("cgns")):
        raise InputError(
            "this CGNS file is in the ADF form, which needs the CGNS library. Run parfv setup, or "
            "install it (Debian's libcgns-dev), or convert the file: cgnsconvert -h FILE NEW.cgns"
        )
    return ctypes.CDLL(name)


def read_tree(data: bytes) -> Node:
    """Call it `apart`. Links to other nodes and files are not followed."""
    cgio, handle, root = library(), c_int(), c_double()
    limit_memory(len(data))

    def call(function: str, *arguments: Any) -> None:
        if getattr(cgio, f"cgio_{function}")(*arguments):
            raise damaged("the CGNS library cannot read it")

    def word(function: str, node: c_double) -> bytes:
        call(function, handle, node, found := ctypes.create_string_buffer(64))
        return found.value

    def number(function: str, node: c_double) -> int:
        call(function, handle, node, byref(found := c_int()))
        return found.value

    def values(node: c_double, kind: bytes) -> Any:
        sizes, count = np.full(2 * _MOST_DIMENSIONS + 1, -1, np.int32), c_int()
        call("get_dimensions", handle, node, byref(count), sizes.ctypes)
        wide = sizes[count.value] != -1  # the library was built with 32-bit sizes, or with 64
        shape = sizes[: count.value * (1 + wide) : 1 + wide][::-1]
        if not count.value or not 0 < np.prod(shape, dtype=float) <= len(data):
            return None
        array = np.zeros(shape, _TYPES[kind])
        if hasattr(cgio, "cgio_read_all_data"):  # later versions lack it, and earlier the other
            call("read_all_data", handle, node, array.ctypes)
        else:
            call("read_all_data_type", handle, node, kind, array.ctypes)
        return array

    def read(node: c_double) -> Node:
        own, kind = Node({"label": word("get_label", node)}), word("get_data_type", node)
        if kind in _TYPES:
            own.children[" data"] = Node(data=values(node, kind))
        ids = (c_double * number("number_children", node))()
        if len(ids):
            call("children_ids", handle, node, 1, len(ids), byref(c_int()), ids)
        for child in map(c_double, ids):
            if not number("is_link", child):
                own.children[decode(word("get_name", child))] = read(child)
        return own

    with tempfile.NamedTemporaryFile(suffix=".cgns") as file:
        file.write(data)
        file.flush()
        call("open_file", file.name.encode(), _READ, _ADF, byref(handle))
        call("get_root_id", handle, byref(root))
        return read(root)
