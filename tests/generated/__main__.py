"""Run generated cases, and print each failure as it is found."""

import argparse
import os
import signal
import sys
import tempfile
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from parfv.parallel import launcher

launcher.prepare_environment()

from tests.generated import drawing  # noqa: E402
from tests.generated.checks import failures_of  # noqa: E402
from tests.generated.workers import Worker  # noqa: E402

PROGRESS_EVERY = 50  # cases


def seed_range(text):
    first, colon, end = text.partition(":")
    return range(int(first or 0), int(end) if colon else int(first) + 1)


def parse_arguments():
    parser = argparse.ArgumentParser(prog="scripts/generate", description=__doc__)
    add = parser.add_argument
    add("seeds", nargs="*", type=seed_range, help="SEED or FIRST:END; by default a full run")
    add("--jobs", type=int, help="the number of cores to use; by default all")
    add("--out", type=Path, help="keep each variant as a case folder in OUT/SEED")
    add("--set", action="append", default=[], metavar="FACTOR=LEVEL", help="change a feature")
    add("--reduce", action="store_true", help="find the fewest features with which a case fails")
    add("--time-limit", type=float, default=300, help="the seconds after which a run has hung")
    add("--verbose", action="store_true", help="print the cases that pass too")
    arguments = parser.parse_args()
    ranges = arguments.seeds or [drawing.all_seeds()]
    arguments.seeds = [seed for seeds in ranges for seed in seeds]
    arguments.set = dict(change.partition("=")[::2] for change in arguments.set)
    try:
        drawing.changed_features({}, arguments.set)
    except ValueError as error:
        parser.error(str(error))
    return arguments


class Stopped(Exception):
    """A signal has asked the run to end."""


class Campaign:
    """Each core takes the next seed when it is free."""

    def __init__(self, arguments, scratch):
        self._arguments = arguments
        self._scratch = scratch
        self._cases = [(seed, drawing.draw(seed) | arguments.set) for seed in arguments.seeds]
        self._queue = iter(self._cases)
        self._lock = threading.Lock()
        self._workers = []
        self._done = set()
        self.failed = []
        self.stopping = False

    def work(self, core):
        workers = {ranks: Worker(ranks, {core}, self._arguments.time_limit) for ranks in (1, 2, 3)}
        self._workers += workers.values()
        try:
            for seed, features in self._queue:
                began = sum(worker.seconds for worker in workers.values())
                failures = self._check(seed, features, workers, core)
                if failures and self._arguments.reduce:
                    features, failures = self._reduce(seed, features, failures, workers, core)
                seconds = sum(worker.seconds for worker in workers.values()) - began
                with self._lock:
                    self._note(seed, features, failures, seconds)
        except Stopped:
            pass
        finally:
            for worker in workers.values():
                worker.stop()

    def _check(self, seed, features, workers, core):
        def solve(changes, stop_after):
            if self.stopping:
                raise Stopped
            folder = self._scratch / str(core)
            if self._arguments.out:
                folder = self._arguments.out.resolve() / str(seed)
                folder /= "-".join(changes) or "original"
            ranks = int(features["cut"].split()[0]) if "split" in changes else 1
            return workers[ranks].solve(features, seed, changes, folder, stop_after)

        return failures_of(features, solve)

    def _reduce(self, seed, features, failures, workers, core):
        """Make each factor plain in turn, and keep it so if the first failure stays of its kind."""
        kind = failures[0].split()[0]
        for factor, level in reversed(drawing.PLAIN.items()):
            simpler = features | {factor: level}
            if simpler != features and drawing.can_run(simpler):
                found = self._check(seed, simpler, workers, core)
                if any(failure.split()[0] == kind for failure in found):
                    features = simpler
        return features, self._check(seed, features, workers, core)

    def _note(self, seed, features, failures, seconds):
        self._done.add(seed)
        if failures:
            self.failed.append(seed)
        if failures or self._arguments.verbose:
            verdict = "FAILED" if failures else "passed"
            print(f"Seed {seed} {verdict} in {seconds:.1f} s: {drawing.describe(features)}")
            for failure in failures:
                print("    " + failure.strip().replace("\n", "\n    "))
        if len(self._done) % PROGRESS_EVERY == 0 and len(self._done) < len(self._cases):
            print(self.progress())
        sys.stdout.flush()

    def progress(self):
        seconds = sum(worker.seconds for worker in self._workers)
        compiled = sum(worker.compiled for worker in self._workers)
        text = (
            f"{len(self._done)} of {len(self._cases)} cases are done, and {len(self.failed)} "
            f"failed. They took {seconds:.0f} CPU s, and ranks loaded {compiled} new kernels."
        )
        left = [seed for seed, _ in self._cases if seed not in self._done]
        return f"{text} The first seed left is {left[0]}." if left else text


def main():
    arguments = parse_arguments()
    cores = sorted(os.sched_getaffinity(0))[: arguments.jobs]
    with tempfile.TemporaryDirectory(prefix="parfv-generated-") as scratch:
        campaign = Campaign(arguments, Path(scratch))
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, lambda *_: setattr(campaign, "stopping", True))
        with ThreadPoolExecutor(len(cores)) as threads:
            list(threads.map(campaign.work, cores))
    print(campaign.progress())
    if campaign.failed:
        print("The failed seeds are", *sorted(campaign.failed))
    return 130 if campaign.stopping else int(bool(campaign.failed))


if __name__ == "__main__":
    raise SystemExit(main())
