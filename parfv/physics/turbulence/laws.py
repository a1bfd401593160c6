"""Laws of the wall, in its units: y⁺ = u_τ y / ν and u⁺ = u / u_τ."""

import math
from typing import NamedTuple

import numpy as np

from parfv.arrays import Floats
from parfv.kernels import at, kernel

KAPPA, E = 0.41, 9.0  # E is Launder and Spalding's, for a smooth wall
CROSSOVER = 11.27  # the y⁺ at which the logarithmic law meets u⁺ = y⁺
GRAINS = 0.3  # of k⁺, in Colebrook's shift of u⁺ by ln(1 + 0.3 k⁺) / κ
_MOST_ITERATIONS, _ROUND_OFF = 20, 1e-14  # in inverting a law


class WallLaw(NamedTuple):
    """What a law of the wall says of the cell beside each wall face."""

    ratio: Floats  # y⁺/u⁺, by which the wall's shear exceeds ν u / y
    slope: Floats  # du⁺/dy⁺ at the cell's centre
    shift: Floats  # the depth of the virtual origin below the wall, over y


def logarithmic(y_plus: Floats, k_plus: Floats | float = 0.0) -> Floats:
    """u⁺, at a height y⁺ over the virtual origin of sand grains of the height k⁺."""
    return np.log(E * y_plus / (1 + GRAINS * k_plus)) / KAPPA


def spalding(reynolds: Floats, roughness: Floats | float = 0.0) -> WallLaw:
    """The law at any distance, given u y / ν and the grains' height over y.

    Spalding (1961): y⁺ = g(u⁺) = u⁺ + (exp(κu⁺) − 1 − κu⁺ − (κu⁺)²/2 − (κu⁺)³/6) / E.

    A rough wall is a smooth one that lies lower (Rotta, 1962), by the height at which the smooth
    law reaches Colebrook's shift Δu⁺. So y⁺ = g(u⁺ + Δu⁺) − g(Δu⁺), and g(Δu⁺) is the depth of the
    virtual origin. For large grains that is a thirtieth of their height.
    """
    law = WallLaw(*np.empty((3, len(reynolds))))
    _invert_spalding(np.ascontiguousarray(reynolds), roughness, *law)
    return law


def _spalding_height(u_plus: float) -> tuple[float, float]:
    """g and its derivative."""
    x = KAPPA * u_plus
    tail = max(math.expm1(x) - x - x**2 / 2, 0.0)
    return u_plus + max(tail - x**3 / 6, 0.0) / E, 1 + KAPPA * tail / E


@kernel
def _invert_spalding(
    reynolds: Floats, roughness: Floats | float, ratio: Floats, slope: Floats, shift: Floats
) -> None:
    """By Newton's method for ln u⁺, on ln(u⁺ y⁺) = ln Re."""
    for i in range(len(reynolds)):
        target = reynolds[i] + 1e-60
        grains = GRAINS * at(roughness, i) * target  # 0.3 k⁺ u⁺
        u = min(math.sqrt(target), 1 + math.log1p(E * target / (1 + grains)) / KAPPA)
        for _ in range(_MOST_ITERATIONS):
            loss = depth = 0.0
            depth_rise = 1.0
            if grains > 0:
                loss = math.log1p(grains / u) / KAPPA
                depth, depth_rise = _spalding_height(loss)
            height, rise = _spalding_height(u + loss)
            y = height - depth
            ratio[i], slope[i], shift[i] = y / u, 1 / rise, depth / y
            miss = math.log(u * y / target)
            if abs(miss) < _ROUND_OFF * height / y:
                break
            loss_rise = -grains / (KAPPA * (u + grains))
            u *= math.exp(-miss / (1 + (rise * u + (rise - depth_rise) * loss_rise) / y))


def kader(y_plus: Floats, prandtl: Floats) -> Floats:
    """T⁺ at any distance and Prandtl number (Kader, 1981)."""
    blend = 0.01 * (prandtl * y_plus) ** 4 / (1 + 5 * prandtl**3 * y_plus) + 1e-30
    offset = (3.85 * np.cbrt(prandtl) - 1.3) ** 2 + 2.12 * np.log(prandtl)
    outer = np.maximum(2.12 * np.log1p(y_plus) + offset, 0)
    return prandtl * y_plus * np.exp(-blend) + outer * np.exp(-1 / blend)
