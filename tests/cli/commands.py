"""Running a command in this process, on a case of a few cells."""

import importlib
import logging
import time

from parfv.cli.arguments import parser
from tests.problems import box, through

CHANNEL = through(box(8, 4, size=[2, 1]), 0.1, [1, 0])
CHANNEL["report"] = {"flow": {"type": "flow", "boundary": "xmax"}}
TABLE = "y,u\n0,1\n1,1\n"


def command(*words):
    """Its status. Bad input is raised."""
    options = parser().parse_args(list(map(str, words)))
    options.began = time.perf_counter()
    log = logging.getLogger("parfv")
    handlers = list(log.handlers)
    try:
        return importlib.import_module(f"parfv.cli.{options.command}").main(options)
    finally:
        log.handlers = handlers


def contents(folder):
    files = (path for path in folder.rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}
