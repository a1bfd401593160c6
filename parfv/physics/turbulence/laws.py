"""Laws of the wall, in its units: y⁺ = u_τ y / ν and u⁺ = u / u_τ."""

import numpy as np

from parfv.arrays import Floats

KAPPA, E = 0.41, 9.0  # E is Launder and Spalding's, for a smooth wall
CROSSOVER = 11.27  # the y⁺ at which the logarithmic law meets u⁺ = y⁺


def logarithmic(y_plus: Floats) -> Floats:
    """u⁺."""
    return np.log(E * y_plus) / KAPPA


def spalding(reynolds: Floats) -> tuple[Floats, Floats]:
    """y⁺/u⁺ and du⁺/dy⁺ at any distance, given u y / ν.

    Spalding (1961): y⁺ = u⁺ + (exp(κu⁺) − 1 − κu⁺ − (κu⁺)²/2 − (κu⁺)³/6) / E.
    """
    u = np.minimum(np.sqrt(reynolds), np.log1p(E * reynolds) / KAPPA) + 1e-30
    for _ in range(7):  # Newton's method, on ln(u⁺ y⁺)
        x = KAPPA * u
        tail = np.maximum(np.expm1(x) - x - x**2 / 2, 0)
        y, slope = u + np.maximum(tail - x**3 / 6, 0) / E, 1 + KAPPA * tail / E
        u = u * np.exp(-np.log(u * y / (reynolds + 1e-60)) / (1 + u * slope / y))
    return y / (x / KAPPA), 1 / slope


def kader(y_plus: Floats, prandtl: Floats) -> Floats:
    """T⁺ at any distance and Prandtl number (Kader, 1981)."""
    blend = 0.01 * (prandtl * y_plus) ** 4 / (1 + 5 * prandtl**3 * y_plus) + 1e-30
    offset = (3.85 * np.cbrt(prandtl) - 1.3) ** 2 + 2.12 * np.log(prandtl)
    outer = np.maximum(2.12 * np.log1p(y_plus) + offset, 0)
    return prandtl * y_plus * np.exp(-blend) + outer * np.exp(-1 / blend)
