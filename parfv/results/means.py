"""The reports of a run that has settled: means over its last iterations, with their spread."""

from collections import deque

import numpy as np

from parfv.arrays import Floats
from parfv.results.quantities import POSITIONS
from parfv.results.reports import Columns
from parfv.solvers.settling import WINDOW


class Means:
    def __init__(self) -> None:
        self._seen: deque[dict[str, dict[str, Floats]]] = deque(maxlen=WINDOW)

    def add(self, reports: dict[str, Columns]) -> None:
        self._seen.append(
            {name: {key: np.array(v) for key, v in own.items()} for name, own in reports.items()}
        )

    def _histories(self) -> dict[str, dict[str, Floats]]:
        return {
            name: {key: np.array([seen[name][key] for seen in self._seen]) for key in own}
            for name, own in self._seen[-1].items()
        }

    def reports(self) -> dict[str, Columns]:
        """A column that stood still, as a position does, keeps its digits."""
        return {
            name: {key: (v[-1] + (v - v[-1]).mean(axis=0)).tolist() for key, v in own.items()}
            for name, own in self._histories().items()
        }

    def statistics(self) -> dict[str, dict[str, dict[str, float]]]:
        """The spread is the standard deviation. Of a column of several rows, it is the greatest."""
        return {
            name: {key: _summary(values) for key, values in own.items() if key not in POSITIONS}
            for name, own in self._histories().items()
        }


def _summary(values: Floats) -> dict[str, float]:
    spread = {"spread": float(values.std(axis=0).max(initial=0))}
    if values[0].size != 1:
        return spread
    return {
        "mean": float(values.mean()),
        "min": float(values.min()),
        "max": float(values.max()),
    } | spread
