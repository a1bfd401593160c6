"""Running a command so that a message appears once, and a failure on one rank ends them all."""

import logging
import sys
import time
import traceback
from collections.abc import Callable

from parfv.errors import BAD_INPUT, InputError, OutputError
from parfv.parallel import launcher, world
from parfv.signals import INTERRUPTED

FAILED = 1
_said: set[str] = set()


def guarded(command: Callable[[], int]) -> int:
    _, announced_rank = launcher.announced() or (1, 0)
    speaks = world.is_root and (world.size > 1 or announced_rank == 0)
    log = logging.getLogger("parfv")
    log.propagate = False
    log.setLevel(logging.DEBUG)
    warnings = logging.StreamHandler(sys.stderr) if speaks else logging.NullHandler()
    warnings.setLevel(logging.WARNING)
    warnings.setFormatter(logging.Formatter("parfv: warning: %(message)s"))
    warnings.addFilter(_first_time)
    log.handlers = [warnings]
    try:
        launcher.refuse_foreign_launcher(world.size)
        status = command()
    except (InputError, OutputError) as error:
        status = BAD_INPUT if isinstance(error, InputError) else FAILED
        if speaks:
            print(f"parfv: error: {error}", file=sys.stderr, flush=True)
        elif world.size == 1:
            time.sleep(1)  # a stray copy: let the first one speak before the launcher ends all
    except KeyboardInterrupt:
        return _abort("parfv: interrupted.\n" * speaks, INTERRUPTED)
    except OSError as error:
        return _abort(f"parfv: error on rank {world.rank}: {OutputError.of(error)}\n", FAILED)
    except MemoryError:
        return _abort(
            f"parfv: error: rank {world.rank} is out of memory. Use more hosts.\n", FAILED
        )
    except BaseException:
        return _abort(f"parfv: rank {world.rank} failed.\n{traceback.format_exc()}", FAILED)
    sys.stdout.flush()
    world.comm.Barrier()  # no rank leaves, which would end the others, before all has been said
    return status


def _first_time(record: logging.LogRecord) -> bool:
    """Some commands read a mesh more than once."""
    new = record.getMessage() not in _said
    _said.add(record.getMessage())
    return new


def _abort(message: str, status: int) -> int:
    print(message, end="", file=sys.stderr, flush=True)
    if world.size > 1:
        world.comm.Abort(status)
    return status
