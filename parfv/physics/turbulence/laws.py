"""Laws of the wall, in its units: y⁺ = u_τ y / ν and u⁺ = u / u_τ."""

import math
from typing import NamedTuple

import numpy as np

from parfv.arrays import Floats
from parfv.kernels import loop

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
    reynolds, grains = reynolds + 1e-60, None
    if np.any(roughness):
        grains = GRAINS * roughness * reynolds  # This is 0.3 k⁺ u⁺.
    logarithmic_guess = 1 + np.log1p(E * reynolds / (1 if grains is None else 1 + grains)) / KAPPA
    u_plus, miss = np.minimum(np.sqrt(reynolds), logarithmic_guess), np.empty(len(reynolds))
    law = WallLaw(*np.empty((3, len(reynolds))))
    for _ in range(_MOST_ITERATIONS):
        _improve_spalding(len(reynolds), reynolds, grains, u_plus, miss, *law)
        if not miss.max(initial=0) > _ROUND_OFF:
            break
    return law


def _spalding_height(u_plus: float) -> tuple[float, float]:
    """g and its derivative."""
    x = KAPPA * u_plus
    tail = max(math.expm1(x) - x - x**2 / 2, 0.0)
    return u_plus + max(tail - x**3 / 6, 0.0) / E, 1 + KAPPA * tail / E


@loop
def _improve_spalding(
    i: int,
    reynolds: Floats,
    grains: Floats | None,
    u_plus: Floats,
    miss: Floats,
    ratio: Floats,
    slope: Floats,
    shift: Floats,
) -> None:
    """Find the law at u⁺, and take a step of Newton's method for ln u⁺, on ln(u⁺ y⁺) = ln Re."""
    u = u_plus[i]
    loss, loss_rise, depth, depth_rise = _roughness_shift(grains, i, u)
    height, rise = _spalding_height(u + loss)
    y = height - depth
    excess = math.log(u * y / reynolds[i])
    ratio[i], slope[i], shift[i], miss[i] = y / u, 1 / rise, depth / y, abs(excess) * y / height
    u_plus[i] = u * math.exp(-excess / (1 + (rise * u + (rise - depth_rise) * loss_rise) / y))


def _roughness_shift(grains: Floats | None, i: int, u: float) -> tuple[float, float, float, float]:
    """Δu⁺ and its derivative by ln u⁺, and then g and its derivative at Δu⁺."""
    if grains is None:
        return 0.0, 0.0, 0.0, 1.0
    loss = math.log1p(grains[i] / u) / KAPPA
    depth, depth_rise = _spalding_height(loss)
    return loss, -grains[i] / (KAPPA * (u + grains[i])), depth, depth_rise


def kader(y_plus: Floats, prandtl: Floats) -> Floats:
    """T⁺ at any distance and Prandtl number (Kader, 1981)."""
    blend = 0.01 * (prandtl * y_plus) ** 4 / (1 + 5 * prandtl**3 * y_plus) + 1e-30
    offset = (3.85 * np.cbrt(prandtl) - 1.3) ** 2 + 2.12 * np.log(prandtl)
    outer = np.maximum(2.12 * np.log1p(y_plus) + offset, 0)
    return prandtl * y_plus * np.exp(-blend) + outer * np.exp(-1 / blend)
