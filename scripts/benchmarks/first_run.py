"""What a newcomer waits for: the first run after set-up, beside the second."""

from collections.abc import Iterator
from functools import partial

from scripts.benchmarks.timing import seconds_of
from scripts.tables import Row, scratch, verdict
from scripts.validations.foreign import TUTORIALS, tutorial
from tests.running import ROOT, changed, parfv, python, write_case


def first_run() -> Iterator[Row]:
    cache = str(scratch("cache"))
    assert not python("-m", "parfv.cli.rehearsal", time_limit=1800, PARFV_CACHE=cache).returncode
    [path] = (path for path in TUTORIALS if path.endswith("windAroundBuildings"))
    wind = changed(tutorial(path, TUTORIALS[path]), solver__max_iterations=5)
    for name, case, ranks, bar in (
        ("`cases/cylinder`", ROOT / "cases/cylinder", 2, 3),
        ("Five steps of `windAroundBuildings`", write_case(scratch("wind"), wind), 1, 10),
    ):

        def once(*words: object) -> None:
            done = parfv("run", *words, "--out", scratch("results"), PARFV_CACHE=cache)
            assert done.returncode in (0, 3), done.stderr

        first, warm = (seconds_of(partial(once, case, "-n", ranks)) for _ in range(2))
        yield {
            "Case": name,
            "Ranks": str(ranks),
            "First run, s": verdict(f"{first:.1f}", first - warm <= bar),
            "Warm run": f"{warm:.1f}",
        }
