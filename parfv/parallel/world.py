"""All the ranks of a run: reductions, and failing together."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

import numpy as np
from mpi4py import MPI

from parfv.arrays import Floats, Ints
from parfv.errors import InputError

Result = TypeVar("Result")

if not MPI.Is_initialized():
    MPI.Init()
    import atexit

    atexit.register(lambda: None if MPI.Is_finalized() else MPI.Finalize())

comm = MPI.COMM_WORLD
rank, size = comm.rank, comm.size
is_root = rank == 0


def _reduce(values: Any, operation: MPI.Op) -> Any:
    result = np.array(values, float)
    if size > 1:
        comm.Allreduce(MPI.IN_PLACE, result, operation)
    return result if result.ndim else float(result)


def total(values: Any) -> Any:
    """The sum over ranks, of a number or entry by entry."""
    return _reduce(values, MPI.SUM)


def largest(values: Any) -> Any:
    return _reduce(values, MPI.MAX)


def smallest(values: Any) -> Any:
    return _reduce(values, MPI.MIN)


def anywhere(condition: Any) -> bool:
    return bool(largest(float(condition)))


def before(count: int) -> int:
    """The sum of `count` over the ranks below this one."""
    return comm.exscan(count) or 0


def peak(values: Floats, places: Floats) -> tuple[float, Floats]:
    """The largest of all ranks' values, and its place. A NaN counts as infinite."""
    values = np.append(np.where(np.isnan(values), np.inf, values), -np.inf)
    index = int(values.argmax())
    mine = (values[index], places[index].tolist() if index < len(places) else [])
    value, where = max(comm.allgather(mine))
    return float(value), np.array(where)


def gather_by(ids: Ints, values: Any) -> Any:
    """On rank 0, the array in which every rank's values stand at their `ids`. The rest is zero."""
    shares = comm.gather((ids, values)) if size > 1 else [(ids, values)]
    if shares is None:
        return None
    count = max(ids.max(initial=-1) for ids, _ in shares) + 1
    whole = np.zeros((count, *values.shape[1:]), values.dtype)
    for places, share in shares:
        whole[places] = share
    return whole


def scatter_by(ids: Ints, whole: Any) -> Any:
    """The inverse: each rank gets the entries `ids` of rank 0's array."""
    wanted = comm.gather(ids)
    return comm.scatter([whole[places] for places in wanted] if wanted else None)


@contextmanager
def together() -> Iterator[None]:
    """Raise on every rank the bad input that any rank meets. The block must not communicate."""
    message = None
    try:
        yield
    except InputError as error:
        message = str(error)
    if messages := [text for text in comm.allgather(message) if text is not None]:
        raise InputError(messages[0])


def on_root(action: Callable[[], Result]) -> Result | None:
    """Do something on rank 0 alone, and fail together if its input is bad."""
    with together():
        return action() if is_root else None


def from_root(action: Callable[[], Result]) -> Result:
    """The same, with the result sent to every rank."""
    return comm.bcast(on_root(action))
