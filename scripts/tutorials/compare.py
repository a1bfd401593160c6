"""OpenFOAM's tutorials, each meshed by its own tools and run unedited in both programs.

Runs are kept in the store, so that a study which is cut short goes on from where it was.
"""

import json
import pickle
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from parfv.arrays import Floats
from parfv.case.openfoam import translate
from scripts.tables import Row, verdict
from scripts.tutorials import peer
from scripts.tutorials.figures import AS_IT_IS, FIGURES, MATCHES, TOO_LARGE, Match, short
from scripts.tutorials.meshing import EXAMPLES, copied, meshed
from tests.running import SHARED, parfv, python

LIMIT = 240  # seconds, at which a run is cut short
_SHORT, _BAND, _AGREED = 10.0, 0.01, 0.05
_UNPREPARED = ("is missing", "no folder", "no such file", "has no cell", "_MODEL")


class Run(NamedTuple):
    figures: Floats
    seconds: Floats  # of the processor
    ready: float  # by which it had started up
    ended: bool

    @property
    def text(self) -> str:
        return f"{self.figures[-1]:.4g}{'' if self.ended else ' (cut short)'}"

    @property
    def arrival(self) -> float:
        outside = ~(abs(self.figures - self.figures[-1]) <= _BAND * abs(self.figures[-1]))
        return float(self.seconds[np.flatnonzero(outside).max(initial=-1) + 1])


def _names() -> list[str]:
    listed = SHARED / "tutorials/all.txt"
    return listed.read_text().split() if listed.exists() and EXAMPLES.exists() else []


def _kept(path: Path, make: Callable[[], Any]) -> Any:
    if not path.exists():
        path.write_bytes(pickle.dumps(make()))
    return pickle.loads(path.read_bytes())


def theirs(name: str, match: Match = AS_IT_IS) -> Run | None:
    case = peer.refined(meshed(name), match.refine)
    path = case / f"peer{'-matched' * bool(match.longer or match.theirs)}.pickle"
    found = _kept(path, lambda: peer.follow(case, FIGURES[short(name)], LIMIT, match))
    return found and Run(found[0], found[1], max(2 * found[1][0] - found[1][1], 0), found[2])


def ours(name: str, match: Match = AS_IT_IS) -> Run:
    def run() -> dict[str, Any]:
        for limit in (0, LIMIT):  # the first fills the cache of kernels
            given = case, short(name), limit, json.dumps(match.ours)
            done = python("-m", "scripts.tutorials.follow", *given, time_limit=5 * LIMIT)
            assert done.returncode == 0, done.stderr
        return json.loads(done.stdout)

    case = peer.refined(meshed(name), match.refine)
    found = _kept(case / f"ours{'-matched' * bool(match.ours)}.pickle", run)
    assert found["status"] != "diverged", name
    figures, seconds = np.transpose(found["rows"])
    return Run(figures, seconds, found["ready"], found["status"] != "running")


def _difference(own: Run, other: Run) -> tuple[str, bool]:
    share = own.figures[-1] / other.figures[-1] - 1
    return f"{share:+.1%}", abs(share) < _AGREED


def _compared(name: str) -> tuple[Row, float | None]:
    own, other, match = ours(name), theirs(name), MATCHES.get(short(name))
    row = {"Tutorial": f"`{short(name)}`", "Figure": FIGURES[short(name)].label}
    row |= {"OpenFOAM": other.text if other else "diverges", "parfv": own.text}
    row |= {"Difference": "", "Matched": "", "Times sooner": ""}
    if not other:
        return row, None
    row["Difference"], agreed = _difference(own, other)
    if match and (again := theirs(name, match)):
        difference, explained = _difference(ours(name, match), again)
        agreed |= explained
        row["Matched"] = f"{difference}, {match.label}"
        other = again if match == Match(match.label, match.longer) else other
    row["Difference"] = verdict(row["Difference"], agreed)
    if not translate(meshed(name)).steady:
        return row, None
    start_up = other.arrival < _SHORT
    sooner = (other.arrival - start_up * other.ready) / (own.arrival - start_up * own.ready)
    row["Times sooner"] = verdict(f"{'' if other.ended else '> '}{sooner:.1f}", sooner >= 1)
    return row, sooner


def _refusal(name: str) -> str:
    """Its first reason. A case whose physics is refused needs no mesh to show that."""
    reasons = [r for r in translate(copied(name)).refused if not any(w in r for w in _UNPREPARED)]
    if not (reasons or short(name) in TOO_LARGE):
        reasons = translate(meshed(name)).refused
    if reasons:
        done = parfv("run", copied(name))
        assert done.returncode == 2 and reasons[0] in done.stderr and "Traceback" not in done.stderr
    return reasons[0] if reasons else ""


def tutorials() -> Iterator[Row]:
    names = [name for name in _names() if short(name) not in TOO_LARGE and not _refusal(name)]
    ratios = []
    for row, sooner in map(_compared, names):
        ratios += [sooner] if sooner else []
        yield row
    if names:
        median = np.median(ratios)
        yield dict.fromkeys(row, "") | {
            "Tutorial": verdict(f"**{len(names)} run**", len(names) >= 37),
            "Times sooner": verdict(f"**median {median:.1f}**", median >= 5, "5"),
        }


def refused_tutorials() -> Iterator[Row]:
    by_reason: dict[str, list[str]] = {}
    for name in _names():
        if reason := _refusal(name):
            reason = re.split(r"\. |, which", re.sub(r"^.*?, line \d+: \S+ ", "", reason))[0]
            by_reason.setdefault(reason.removesuffix("."), []).append(f"`{short(name)}`")
    for reason, names in sorted(by_reason.items()):
        yield {"Refused": ", ".join(names), "Since": reason}
