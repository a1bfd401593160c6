"""When a run has its answer. Figures have a row for each iteration, and are judged as vectors."""

import numpy as np

from parfv.arrays import Floats, lengths


def arrival(figures: Floats, final: Floats, band: float) -> int:
    """The first row from which the figures stay within a share `band` of the final ones."""
    is_inside = lengths(figures - final) <= band * np.linalg.norm(final)
    return int(np.flatnonzero(~is_inside).max(initial=-1)) + 1


def arrival_at_own_end(figures: Floats, band: float) -> tuple[int, bool]:
    """The row of arrival at the mean of the run's last eighth, and True, if it has come to rest.

    Otherwise it gives False, and the first row from which the figures fit into any band as wide.
    They cannot arrive earlier, whatever their final value.
    """
    tail = figures[-len(figures) // 4 :]
    final = tail[len(tail) // 2 :].mean(axis=0)
    if np.ptp(tail, axis=0).max() <= band * np.linalg.norm(final):
        return arrival(figures, final, band), True
    backwards = figures[::-1]
    most, least = np.maximum.accumulate(backwards), np.minimum.accumulate(backwards)
    return int(((most - least).max(axis=1) > band * lengths(most + least)).sum()), False
