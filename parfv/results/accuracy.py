"""How well a steady run knows its reports, for `solver.accuracy`."""

from collections import deque
from collections.abc import Mapping

import numpy as np

from parfv.arrays import Floats
from parfv.physics.flow import Flow
from parfv.results.quantities import POSITIONS
from parfv.results.reports import Columns, Measure

_MEMORY = 40  # iterations
_FALL = 10.0  # of the residual, over which reports are compared
_LEAST_STEPS, _LEAST_SHARE = 3, 0.2  # and of the run so far, since a slow run has slow modes
# Times the movement, is the error: after such a fall, and over the whole memory without one.
_SAFETY, _STALLED = 2.0, 4.0
_STARTED = 0.05  # of its peak, is the residual below which a run has left its start behind


class Accuracy:
    """A report's error is judged by how far it has moved while the residual fell tenfold.

    A force counts as one vector, a field's value against that field's range, and all else against
    its own size.
    """

    def __init__(self, flow: Flow, measures: Mapping[str, Measure]) -> None:
        self._flow, self._measures, self._peak, self._count = flow, measures, 0.0, 0
        self._seen: deque[tuple[float, list[Floats]]] = deque(maxlen=_MEMORY)

    def __call__(self, residual: float) -> float:
        """Take note of an iteration, and give the greatest error of any report."""
        figures = [each for own in self._measures.values() for each in self._figures(own())]
        self._seen.append((residual, [values for values, _ in figures]))
        self._peak, seen = max(self._peak, residual), list(self._seen)
        self._count += 1
        steps = max(_LEAST_STEPS, round(_LEAST_SHARE * self._count))
        higher = [i for i, (then, _) in enumerate(seen[:-steps]) if then > _FALL * residual]
        if residual > _STARTED * self._peak or not (higher or len(seen) == _MEMORY):
            return np.inf
        since, factor = (seen[higher[-1] :], _SAFETY) if higher else (seen, _STALLED)
        return factor * max(
            np.linalg.norm(then[i] - now, axis=0).max(initial=0) / (size or 1e-300)
            for i, (now, size) in enumerate(figures)
            for _, then in since
        )

    def _figures(self, columns: Columns) -> list[tuple[Floats, float]]:
        """Each figure, with its components down and its rows across, and its size."""

        def stacked(names: list[str]) -> Floats:
            return np.array([np.atleast_1d(columns[name]) for name in names if name in columns])

        if "fx" in columns:  # its other columns are parts of it, or follow it closely
            return [(force := stacked(["fx", "fy", "fz"]), float(np.linalg.norm(force)))]
        figures = []
        for name in columns:
            field = self._flow.fields.get("U" if name in ("u", "v", "w") else name)
            if field:
                span = np.subtract(*field.extremes()[::-1])
                figures.append((stacked([name]), float(np.max(span))))
            elif name not in (*POSITIONS, "area") and not name.startswith("shear_"):
                figures.append((values := stacked([name]), float(abs(values).max(initial=0))))
        return figures
