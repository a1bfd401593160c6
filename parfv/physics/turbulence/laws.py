"""Laws of the wall, in its units: y⁺ = u_τ y / ν and u⁺ = u / u_τ."""

import math

import numpy as np

from parfv.arrays import Floats
from parfv.kernels import kernel

KAPPA, E = 0.41, 9.0  # E is Launder and Spalding's, for a smooth wall
CROSSOVER = 11.27  # the y⁺ at which the logarithmic law meets u⁺ = y⁺
_MOST_ITERATIONS, _ROUND_OFF = 7, 1e-14  # in inverting a law


def logarithmic(y_plus: Floats) -> Floats:
    """u⁺."""
    return np.log(E * y_plus) / KAPPA


def spalding(reynolds: Floats) -> tuple[Floats, Floats]:
    """y⁺/u⁺ and du⁺/dy⁺ at any distance, given u y / ν.

    Spalding (1961): y⁺ = u⁺ + (exp(κu⁺) − 1 − κu⁺ − (κu⁺)²/2 − (κu⁺)³/6) / E.
    """
    ratio, slope = np.empty((2, len(reynolds)))
    _invert_spalding(np.ascontiguousarray(reynolds), ratio, slope)
    return ratio, slope


@kernel
def _invert_spalding(reynolds: Floats, ratio: Floats, slope: Floats) -> None:
    """By Newton's method, on ln(u⁺ y⁺)."""
    for i in range(len(reynolds)):
        u = min(math.sqrt(reynolds[i]), math.log1p(E * reynolds[i]) / KAPPA) + 1e-30
        for _ in range(_MOST_ITERATIONS):
            x = KAPPA * u
            tail = max(math.expm1(x) - x - x**2 / 2, 0.0)
            y, rise = u + max(tail - x**3 / 6, 0.0) / E, 1 + KAPPA * tail / E
            ratio[i], slope[i] = y / u, 1 / rise
            miss = math.log(u * y / (reynolds[i] + 1e-60))
            if abs(miss) < _ROUND_OFF:
                break
            u *= math.exp(-miss / (1 + u * rise / y))


def kader(y_plus: Floats, prandtl: Floats) -> Floats:
    """T⁺ at any distance and Prandtl number (Kader, 1981)."""
    blend = 0.01 * (prandtl * y_plus) ** 4 / (1 + 5 * prandtl**3 * y_plus) + 1e-30
    offset = (3.85 * np.cbrt(prandtl) - 1.3) ** 2 + 2.12 * np.log(prandtl)
    outer = np.maximum(2.12 * np.log1p(y_plus) + offset, 0)
    return prandtl * y_plus * np.exp(-blend) + outer * np.exp(-1 / blend)
