"""The loop over faces or cells, which takes several at a time and prefetches what they read."""

from collections.abc import Callable
from types import FunctionType
from typing import Any, Concatenate, Generic

from parfv.kernels.algebra import run_of
from parfv.kernels.dispatch import Kernel, Parameters
from parfv.kernels.target import lanes


class Loop(Generic[Parameters]):
    """It makes a function of one face or cell into a kernel, whose first argument counts them.

    The function may not branch on a face's values, but chooses with `where`. It sums into cells
    with `add_at`. A user's scheme need not keep those rules, and so gets one face at a time.
    """

    def __init__(self, body: Callable[Concatenate[int, Parameters], None]) -> None:
        width = self._width = lanes()
        each: Any = body

        def one_by_one(count: int, *arguments: Any) -> None:
            for index in range(count):
                each(index, *arguments)

        def in_lanes(count: int, *arguments: Any) -> None:
            for done in range(0, count, width):
                first = min(done, count - width)  # The last run overlaps the one before it.
                each(run_of(first, done - first), *arguments)

        one_by_one.__name__ = in_lanes.__name__ = body.__name__
        one_by_one.__module__ = in_lanes.__module__ = body.__module__
        self._one_by_one, self._in_lanes = Kernel(one_by_one), Kernel(in_lanes)

    def __call__(self, count: int, /, *args: Parameters.args, **kwargs: Parameters.kwargs) -> None:
        if 1 < self._width <= count and not any(map(_is_a_users_function, args)):
            self._in_lanes(count, *args, **kwargs)
        elif count:
            self._one_by_one(count, *args, **kwargs)


def _is_a_users_function(argument: object) -> bool:
    return type(argument) is FunctionType and not str(argument.__module__).startswith("parfv.")


loop = Loop
