"""Laws of the wall, in its units: y⁺ = u_τ y / ν and u⁺ = u / u_τ."""

import math

import numpy as np

from parfv.arrays import Floats
from parfv.kernels import at, kernel

KAPPA, E = 0.41, 9.0  # E is Launder and Spalding's, for a smooth wall
CROSSOVER = 11.27  # the y⁺ at which the logarithmic law meets u⁺ = y⁺
_GRAINS = 0.3  # of k⁺, in Colebrook's shift of u⁺ by ln(1 + 0.3 k⁺) / κ
_MOST_ITERATIONS, _ROUND_OFF = 7, 1e-14  # in inverting a law


def logarithmic(y_plus: Floats, k_plus: Floats | float = 0.0) -> Floats:
    """u⁺, over sand grains of the height k⁺. Where they are large it is ln(1 + 30 y / k) / κ."""
    return np.log((E * y_plus + _GRAINS * k_plus) / (1 + _GRAINS * k_plus)) / KAPPA


def spalding(reynolds: Floats, roughness: Floats | float = 0.0) -> tuple[Floats, Floats]:
    """y⁺/u⁺ and du⁺/dy⁺ at any distance, given u y / ν and the grains' height over y.

    Spalding (1961): y⁺ = u⁺ + (exp(κu⁺) − 1 − κu⁺ − (κu⁺)²/2 − (κu⁺)³/6) / E. Grains shift u⁺ as
    they do in the logarithmic law.
    """
    ratio, slope = np.empty((2, len(reynolds)))
    _invert_spalding(np.ascontiguousarray(reynolds), roughness, ratio, slope)
    return ratio, slope


@kernel
def _invert_spalding(
    reynolds: Floats, roughness: Floats | float, ratio: Floats, slope: Floats
) -> None:
    """By Newton's method, on ln(u⁺ y⁺)."""
    for i in range(len(reynolds)):
        u = min(math.sqrt(reynolds[i]), math.log1p(E * reynolds[i]) / KAPPA) + 1e-30
        grains = _GRAINS * at(roughness, i) * reynolds[i]  # 0.3 k⁺ u⁺
        u = min(u, math.log1p(E * reynolds[i] / (grains + 1e-300)) / KAPPA + 1e-30)
        for _ in range(_MOST_ITERATIONS):
            x = KAPPA * u
            tail = max(math.expm1(x) - x - x**2 / 2, 0.0)
            rough = grains * math.expm1(x) / (E * u)
            y, rise = u + max(tail - x**3 / 6, 0.0) / E + rough, 1 + KAPPA * tail / E
            ratio[i], slope[i] = y / u, 1 / (rise + (KAPPA * rough + KAPPA * grains / (E * u)))
            miss = math.log(u * y / (reynolds[i] + 1e-60))
            if abs(miss) < _ROUND_OFF:
                break
            u *= math.exp(-miss / (1 + (u / slope[i] - rough) / y))


def kader(y_plus: Floats, prandtl: Floats) -> Floats:
    """T⁺ at any distance and Prandtl number (Kader, 1981)."""
    blend = 0.01 * (prandtl * y_plus) ** 4 / (1 + 5 * prandtl**3 * y_plus) + 1e-30
    offset = (3.85 * np.cbrt(prandtl) - 1.3) ** 2 + 2.12 * np.log(prandtl)
    outer = np.maximum(2.12 * np.log1p(y_plus) + offset, 0)
    return prandtl * y_plus * np.exp(-blend) + outer * np.exp(-1 / blend)
