"""The failures that parfv explains to its user."""

import difflib
import errno
import logging
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

BAD_INPUT = 2  # the exit status
_MOST_CHOICES = 60  # A mesh may have thousands of boundaries.


class InputError(Exception):
    """Bad input. The message names the file, the place and the fix.

    Every rank must raise it together: see `parfv.parallel.world.together`.
    """


class OutputError(Exception):
    """The system refused something, as it does a write to a full disk."""

    def __init__(self, path: object, reason: object, full: bool = True) -> None:
        super().__init__(path, reason, full)
        self.path, self.reason, self._full = path, reason, full

    @classmethod
    def of(cls, error: OSError) -> "OutputError":
        full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        return cls(error.filename or "the results" * full, error.strerror or str(error), full)

    def __str__(self) -> str:
        if self._full:
            return (
                f"{self.path} cannot be written: {self.reason}. Make room on the disk, and go on "
                "with --restart: the last checkpoint is whole."
            )
        if self.path:
            return (
                f"{self.path} cannot be used: {self.reason}. Check its path and its permissions, "
                "and that every rank can reach it."
            )
        return f"the system refused a request: {self.reason}."


@contextmanager
def about(subject: object) -> Iterator[None]:
    """Put a file's or a key's name before the message of any bad input in the block."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{subject}: {error}") from None


@contextmanager
def noting(warnings: list[str]) -> Iterator[None]:
    """Keep each new warning of the block, which is shown as usual too."""

    def note(record: logging.LogRecord) -> bool:
        if record.levelno >= logging.WARNING and record.getMessage() not in warnings:
            warnings.append(record.getMessage())
        return True

    logging.getLogger("parfv").addFilter(note)
    try:
        yield
    finally:
        logging.getLogger("parfv").removeFilter(note)


def suggest(name: str, choices: Iterable[str]) -> str:
    """The sentences that follow an unknown name: the nearest choice, then a list of them."""
    known = sorted(choices)
    nearest = difflib.get_close_matches(name.lower(), known, n=1)
    guess = f"Did you mean '{nearest[0]}'? " if nearest else ""
    listed = ", ".join(known[:_MOST_CHOICES])
    if len(known) > _MOST_CHOICES:
        listed += f" and {len(known) - _MOST_CHOICES:,} more"
    return f"{guess}The choices are: {listed}."


def place(point: Iterable[float]) -> str:
    """A position, as messages print it."""
    return "(" + ", ".join(f"{coordinate:.6g}" for coordinate in point) + ")"
