"""A mesh file's content: its bytes and, if it is an HDF5 or NetCDF file, its tree.

Libraries written in C can crash or hang on a damaged file, so they run in a process of their own.
"""

import io
import pickle
import resource
import subprocess
import sys
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from parfv import text
from parfv.errors import InputError
from parfv.mesh.formats.numbers import damaged
from parfv.signals import die_with_parent

LARGEST = 32 * 10**9  # bytes
_HDF5 = b"\x89HDF\r\n\x1a\n"


@dataclass
class Node:
    """A group, or a dataset with its `data`."""

    attributes: dict[str, Any] = field(default_factory=dict)
    children: dict[str, "Node"] = field(default_factory=dict)
    data: Any = None

    def __getitem__(self, name: str) -> "Node":
        if name not in self.children:
            raise damaged(f"its part '{name}' is missing")
        return self.children[name]

    def __contains__(self, name: str) -> bool:
        return name in self.children

    def text(self, attribute: str) -> str:
        value = self.attributes.get(attribute, b"")
        return value if isinstance(value, str) else text.name_from(np.asarray(value).tobytes())

    def integers(self, name: str) -> Any:
        return self[name].data.astype(np.int64, casting="same_kind")


class MeshFile:
    def __init__(self, path: Path) -> None:
        self.path = path

    @cached_property
    def data(self) -> bytes:
        return text.read_bytes(self.path, LARGEST)

    @cached_property
    def head(self) -> bytes:
        """The start of the data, by which a file of another kind is refused without reading it."""
        return text.read_head(self.path, 65536) if self.path.is_file() else self.data[:65536]

    @cached_property
    def tree(self) -> Node:
        """It is empty for other kinds of file."""
        if self.head.startswith(_HDF5):
            return apart(_read_hdf5, self.data, seconds=10 + len(self.data) / 1e6)
        return _read_netcdf(self.data) if self.head.startswith(b"CDF") else Node()


def apart(function: Callable[[Any], Any], argument: Any, seconds: float | None = None) -> Any:
    """Call a module's function in another process."""
    program = f"import sys; sys.path[:] = {sys.path!r}; from {__name__} import serve; serve()"
    try:
        done = subprocess.run(
            [sys.executable, "-P", "-c", program],
            input=pickle.dumps((function, argument)),
            capture_output=True,
            timeout=seconds,
        )
    except subprocess.TimeoutExpired:
        raise damaged("reading it does not come to an end") from None
    if done.returncode:
        reason = text.decode(done.stderr).strip().rpartition("\n")[2]
        raise damaged(reason[:200] or "the library that reads it has crashed")
    if isinstance(result := pickle.loads(done.stdout), InputError):
        raise result
    return result


def serve() -> None:
    die_with_parent()
    function, argument = pickle.load(sys.stdin.buffer)
    try:
        result = function(argument)
    except InputError as error:
        result = error
    pickle.dump(result, sys.stdout.buffer)


def limit_memory(size: int) -> None:
    """Of the process that reads a file of this size."""
    room = 2 * 10**9 + 50 * size
    if resource.getrlimit(resource.RLIMIT_DATA)[1] == resource.RLIM_INFINITY:
        resource.setrlimit(resource.RLIMIT_DATA, (room, room))


def _read_hdf5(data: bytes) -> Node:
    import h5py

    limit_memory(len(data))
    room = 10**8 + text.most_unpacked(len(data))
    seen = set()

    def read(item: Any) -> Node:
        nonlocal room
        seen.add(item.id)
        plain = [name for name in item.attrs if item.attrs.get_id(name).dtype.kind in "iufSO"]
        node = Node({name: item.attrs[name] for name in plain if "DIMENSION" not in name})
        if isinstance(item, h5py.Group):
            own = (n for n in item if isinstance(item.get(n, getlink=True), h5py.HardLink))
            for name in (name for name in own if item[name].id not in seen):
                raw = name if isinstance(name, bytes) else name.encode(errors="surrogateescape")
                node.children[text.decode(raw)] = read(item[name])
        elif isinstance(item, h5py.Dataset) and not (item.external or item.is_virtual):
            fits = item.nbytes <= min(room, 10**7 + 200 * item.id.get_storage_size())
            if fits and item.dtype.base.kind in "iufS":
                room -= item.nbytes
                node.data = item[()]
        return node

    with h5py.File(io.BytesIO(data)) as file:
        return read(file["/"])


def _read_netcdf(data: bytes) -> Node:
    if data[3:4] not in b"\1\2":
        raise InputError("this is 64-bit NetCDF. Convert it: nccopy -k nc4 FILE NEW")
    from scipy.io import netcdf_file

    with netcdf_file(io.BytesIO(data)) as file:
        variables = file.variables.items()
        return Node({}, {name: Node(vars(v)["_attributes"], data=v.data) for name, v in variables})
