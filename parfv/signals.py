"""Ending processes: the status of one that was interrupted, and leaving no child behind."""

import ctypes
import signal
from contextlib import suppress

INTERRUPTED = 130
_PR_SET_PDEATHSIG = 1


def die_with_parent() -> None:
    """Have this process killed when the one that started it ends. Only Linux offers that."""
    with suppress(AttributeError):
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
