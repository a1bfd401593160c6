"""Recognising a viscosity that follows the shear rate as one of OpenFOAM's laws.

A case gives an expression, which can spell one law in many ways. So each law is fitted to the
expression's values, and is accepted if it matches them at every shear rate.
"""

from collections.abc import Iterator

import numpy as np

from parfv.arrays import Floats
from parfv.case.openfoam.physics import VISCOSITIES
from parfv.expression import Expression

Coefficients = dict[str, float]
_RATES = np.logspace(-6, 8, 281)  # [1/s]
_MATCH = 1e-4  # This is the greatest relative difference of a law that is accepted.
_TINY = 1e-300


def recognise(viscosity: Expression, density: float) -> tuple[str, Coefficients] | None:
    """The law's name, and its coefficients for the kinematic viscosity."""
    if viscosity.names != {"shear_rate"}:
        return None
    from scipy.optimize import least_squares

    points = np.zeros((len(_RATES), 1))
    nu = viscosity.unchecked(points, {"shear_rate": _RATES}) / density
    if not (np.isfinite(nu).all() and nu.min() > 0):
        return None
    for name, guess in _guesses(nu):
        law = Expression(VISCOSITIES[name].format_map({key: key for key in guess}))

        def misfit(logs: Floats, law: Expression = law, guess: Coefficients = guess) -> Floats:
            known = dict(zip(guess, np.exp(logs), strict=True)) | {"shear_rate": _RATES}
            return np.nan_to_num(np.log(law.unchecked(points, known) / nu), False, 1e3, 1e3, -1e3)

        with np.errstate(all="ignore"):
            start = np.log(np.maximum(list(guess.values()), _TINY))
            fit = least_squares(misfit, start, xtol=1e-14, ftol=1e-14, gtol=1e-14, max_nfev=100)
            values = np.exp(fit.x)
        if abs(fit.fun).max() < _MATCH and np.isfinite(values).all():
            return name, {key: float(f"{v:.10g}") for key, v in zip(guess, values, strict=True)}
    return None


def _guesses(nu: Floats) -> Iterator[tuple[str, Coefficients]]:
    """For each law, coefficients that follow from the curve's plateaus and its steepest part."""
    slopes = np.gradient(np.log(nu), np.log(_RATES))
    sloping = np.flatnonzero(abs(slopes) > 0.999 * abs(slopes).max())
    steepest = sloping[len(sloping) // 2]
    index = max(1 + slopes[steepest], 0.01)
    consistency = nu[steepest] / _RATES[steepest] ** (index - 1)
    bounds = {"nuMin": nu.min(), "nuMax": nu.max()}
    yield "powerLaw", {"k": consistency, "n": index, **bounds}

    plateaus = {"nu0": nu[0], "nuInf": nu[-1]}
    time = 1 / _RATES[abs(nu - (nu[0] + nu[-1]) / 2).argmin()]
    yield "CrossPowerLaw", {**plateaus, "m": time, "n": abs(1 - index) + 0.01}
    yield "BirdCarreau", {**plateaus, "k": time, "n": index, "a": 2.0}
    yield "BirdCarreau", {"nu0": nu[0], "nuInf": 0.0, "k": time, "n": index, "a": 2.0}

    yield_stress = nu[steepest] * _RATES[steepest]
    index = max(1 + slopes[-1], 0.01)
    consistency = nu[-1] / _RATES[-1] ** (index - 1)
    yield "HerschelBulkley", {"nu0": nu.max(), "tau0": yield_stress, "k": consistency, "n": index}
    yield "Casson", {"tau0": yield_stress, "m": 0.9 * nu[-1], **bounds}
