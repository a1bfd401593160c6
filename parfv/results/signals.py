"""Statistics of values at uneven times, which run along the first axis."""

import numpy as np

from parfv.arrays import Floats, per_row

_BATCHES, _STUDENT = 8, 2.365  # his t, for 95% with one degree of freedom fewer
_SEGMENTS = 4  # that fit into a record, end to end


def mean_and_confidence(time: Floats, values: Floats) -> tuple[Floats, Floats]:
    """Half the width of the mean's 95% interval comes from how the means of batches scatter.

    It holds once a batch is longer than the signal's memory.
    """
    rise = values - values[0]
    steps = per_row(np.diff(time), rise[1:]) * (rise[1:] + rise[:-1]) / 2
    integral = np.concatenate([np.zeros_like(rise[:1]), steps.cumsum(axis=0)])
    batches = (
        np.diff(_at_even_times(time, integral, _BATCHES + 1), axis=0) * _BATCHES / np.ptp(time)
    )
    return values[0] + batches.mean(axis=0), _STUDENT * batches.std(axis=0, ddof=1) / _BATCHES**0.5


def spectrum(time: Floats, values: Floats) -> tuple[Floats, Floats]:
    """Frequencies, and Welch's one-sided power density, whose integral is the variance."""
    from scipy.signal import welch

    even, rate = _at_even_times(time, values, len(time)), (len(time) - 1) / np.ptp(time)
    return welch(even, rate, nperseg=max(len(time) // _SEGMENTS, 2), axis=0)


def _at_even_times(time: Floats, values: Floats, count: int) -> Floats:
    place = np.interp(np.linspace(time[0], time[-1], count), time, np.arange(len(time)))
    before = np.minimum(place.astype(int), len(time) - 2)
    low, high = values[before], values[before + 1]
    return low + per_row(place - before, low) * (high - low)


def summarise(time: Floats, values: Floats) -> dict[str, float]:
    """The mean, its confidence, the extremes and, if two periods fit, the dominant frequency."""
    span = time[-1] - time[0]
    mean, confidence = mean_and_confidence(time, values)
    result = {"mean": mean, "confidence": confidence, "min": values.min(), "max": values.max()}
    even = _at_even_times(time, values, len(time))
    window = np.hanning(len(even) + 2)[1:-1]
    padded = 1 << (4 * len(even)).bit_length()
    power = abs(np.fft.rfft(window * (even - np.average(even, weights=window)), padded))
    peak = int(power[1:-1].argmax()) + 1
    below, top, above = power[peak - 1 : peak + 2]
    if np.ptp(values) > 1e-9 * abs(values).max() and top > (below + above) / 2:
        periods = (
            (peak + (above - below) / (4 * top - 2 * below - 2 * above)) * (len(even) - 1) / padded
        )
        if periods >= 2:
            result["frequency"] = periods / span
    return {name: float(value) for name, value in result.items()}
