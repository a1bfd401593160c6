"""Sweeps, and the report page."""

from collections.abc import Iterator

from scripts.benchmarks.races import RACES
from scripts.benchmarks.timing import run, seconds_of
from scripts.tables import Row, scratch, verdict
from tests.running import ROOT, parfv

_ANGLES = range(0, 16, 2)


def polar() -> Iterator[Row]:
    def seconds(command: str, *more: str) -> float:
        words = command, ROOT / "cases/aerofoil", "--out", scratch("polar"), *more
        return seconds_of(lambda: parfv(*words).check_returncode())

    seconds("run")  # compiles
    apart = sum(seconds("run", "--set", f"parameters.alpha={angle}") for angle in _ANGLES)
    swept = seconds("study", "--sweep", f"alpha={','.join(map(str, _ANGLES))}")
    yield {
        "Eight separate runs, s": f"{apart:.1f}",
        "One sweep with its curves, s": verdict(f"{swept:.1f}", swept < apart),
    }


def report_page() -> Iterator[Row]:
    """The page's cost does not depend on how far the run got."""
    done = run(RACES[-1].case, 2, 1, solver__max_iterations=5)
    seconds = min(seconds_of(lambda: parfv("plot", done.folder).check_returncode()) for _ in "12")
    size = (done.folder / "report.html").stat().st_size / 1e6
    yield {
        "Page of": f"{RACES[-1].label}, {done.summary['cells']:,} cells",
        "MB": verdict(f"{size:.1f}", size < 15, "15"),
        "Seconds, with the pictures": verdict(f"{seconds:.1f}", seconds < 20, "20"),
    }
