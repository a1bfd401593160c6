"""The `parfv` command: its arguments, its launch on several ranks, and its exit status."""

import argparse
import importlib
import os
import sys
import time
from pathlib import Path
from typing import NoReturn

import parfv
from parfv.errors import InputError
from parfv.parallel import launcher

BAD_INPUT = 2
TERMINAL = "PARFV_TERMINAL"  # 1 or 0. mpirun hides from its ranks where their output goes


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See: {self.prog} --help")


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="parfv", description=parfv.__doc__)
    parser.add_argument("--version", action="version", version=f"parfv {parfv.__version__}")
    commands = parser.add_subparsers(dest="command", required=True)

    run = commands.add_parser("run", help="solve a case")
    run.add_argument("case", type=Path, help="a TOML file, or a folder that holds case.toml")
    run.add_argument("-n", dest="ranks", type=int, metavar="N", help="launch N ranks")
    run.add_argument("--out", type=Path, metavar="DIR", help="default: results, beside the case")
    run.add_argument("--restart", action="store_true", help="go on from the newest checkpoint")

    check = commands.add_parser("check", help="validate a mesh or a case without solving")
    check.add_argument("path", type=Path, metavar="MESH_OR_CASE")

    for command in (run, check):
        command.add_argument(
            "--set",
            action="append",
            default=[],
            metavar="KEY=VALUE",
            help="change a key of the case, such as fluid.viscosity=0.01",
        )
        command.add_argument("--json", action="store_true", help="print only the summary, as JSON")
    return parser


def main(arguments: list[str] | None = None) -> int:
    began = time.perf_counter()
    arguments = sys.argv[1:] if arguments is None else arguments
    if not launcher.announced():
        live = sys.stdout.isatty() and os.environ.get("TERM") != "dumb"
        os.environ.setdefault(TERMINAL, str(int(live)))
    try:
        options = _parser().parse_args(arguments)
        options.began = began
        if _needs_launch(ranks := getattr(options, "ranks", None)):
            return launcher.supervise(ranks or 1, [sys.executable, "-P", "-m", "parfv", *arguments])
    except InputError as error:
        if (launcher.announced() or (1, 0))[1] == 0:
            print(f"parfv: error: {error}", file=sys.stderr)
        else:
            time.sleep(0.5)  # a launcher ends all ranks when the first one fails
        return BAD_INPUT
    launcher.prepare_environment()
    if options.command == "run":
        launcher.listen_for_stop()
    from parfv.cli.guard import guarded

    status = guarded(lambda: importlib.import_module(f"parfv.cli.{options.command}").main(options))
    return launcher.hand_over(status)


def _needs_launch(ranks: int | None) -> bool:
    """Whether several ranks are wanted, and no launcher has started them."""
    if ranks is None:
        return False
    if ranks < 1:
        raise InputError(f"-n is {ranks}. Give 1 or more ranks.")
    running = launcher.announced()
    if running and running[0] != ranks:
        raise InputError(f"-n is {ranks}, but {running[0]} ranks were launched. Leave out -n.")
    return ranks > 1 and not running and launcher.STATUS_FILE not in os.environ
