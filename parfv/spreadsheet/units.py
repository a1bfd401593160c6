"""The units that a table's headings may give, and their sizes in SI.

The list is short on purpose. A general library of units would take `rms` for a multiple of a
metre second, and a word that is not here gets a warning instead of a guess.
"""

import math
import re
import unicodedata
from typing import NamedTuple

import numpy as np


class Unit(NamedTuple):
    size: float  # in SI
    dimensions: tuple[int, ...]  # the powers of length, mass, time and temperature


_POUND, _FOOT, _INCH, _GRAVITY = 0.45359237, 0.3048, 0.0254, 9.80665
_SIZES: dict[tuple[int, ...], dict[str, float]] = {
    (0, 0, 0, 0): {"1 - rad": 1, "%": 0.01, "deg °": math.pi / 180},
    (1, 0, 0, 0): {
        "m metre meter": 1,
        "km kilometre kilometer": 1e3,
        "dm": 0.1,
        "cm centimetre centimeter": 1e-2,
        "mm millimetre millimeter": 1e-3,
        "μm um micron micrometre micrometer": 1e-6,
        "nm": 1e-9,
        "in inch inches": _INCH,
        "ft foot feet": _FOOT,
    },
    (3, 0, 0, 0): {"L litre liter": 1e-3, "mL": 1e-6},
    (0, 1, 0, 0): {"kg": 1, "g": 1e-3, "mg": 1e-6, "lb lbm": _POUND},
    (0, 0, 1, 0): {
        "s sec second": 1,
        "ms msec millisecond": 1e-3,
        "μs us microsecond": 1e-6,
        "ns": 1e-9,
        "min minute": 60,
        "h hr hour": 3600,
        "d day": 86400,
    },
    (0, 0, -1, 0): {"Hz": 1},
    (1, 0, -1, 0): {"kph kmh": 1 / 3.6, "mph": 0.44704, "kn kt knot": 1852 / 3600, "fps": _FOOT},
    (1, 1, -2, 0): {"N": 1, "kN": 1e3, "mN": 1e-3, "MN": 1e6, "lbf": _POUND * _GRAVITY},
    (2, 1, -2, 0): {"J Nm": 1, "kJ kNm": 1e3},
    (2, 1, -3, 0): {"W": 1, "kW": 1e3, "mW": 1e-3, "MW": 1e6},
    (-1, 1, -2, 0): {
        "Pa pascal": 1,
        "mPa": 1e-3,
        "hPa mbar": 1e2,
        "kPa": 1e3,
        "MPa": 1e6,
        "bar": 1e5,
        "atm": 101325,
        "psi": _POUND * _GRAVITY / _INCH**2,
        "mmHg": 133.322387415,
        "mmH2O": _GRAVITY,
        "cmH2O": 10 * _GRAVITY,
        "inH2O": 25.4 * _GRAVITY,
    },
    (-1, 1, -1, 0): {"cP": 1e-3},
    (0, 0, 0, 1): {"K kelvin °C": 1},  # Within a compound unit, a degree is a difference.
    (1, 0, 0, 1): {"mK": 1},  # as in W/mK
    (0, 1, 0, 1): {"kgK": 1},
}
_UNITS = {
    symbol: Unit(size, dimensions)
    for dimensions, sizes in _SIZES.items()
    for symbols, size in sizes.items()
    for symbol in symbols.split()
}
_FACTOR = re.compile(r"[ *·⋅.()]*+(\w+H2O|[^\W\d]++|°C?|[%1-])(?:(?:\^|\*\*)?(-?\d))?[ )]*+")
_SCALE = re.compile(r"(?:°|o|deg(?:rees?)?[. ]?)? ?(?:(c|celsius)|(f|fahrenheit))", re.IGNORECASE)


def parse(written: str) -> Unit | None:
    """Read a unit such as mm, km/h, m s⁻¹ or W/(m² K). All after a slash is the denominator."""
    size = 1.0
    dimensions = np.zeros(4, int)
    for place, part in enumerate(_normalised(written).split("/")):
        factors = _FACTOR.findall(part)
        if not factors or _FACTOR.sub("", part):
            return None
        for symbol, power in factors:
            if not (unit := _named(symbol)) or (power and not any(unit.dimensions)):
                return None
            exponent = int(power or 1) * (-1 if place else 1)
            size *= unit.size**exponent
            dimensions += exponent * np.array(unit.dimensions)
    return Unit(size, tuple(dimensions.tolist()))


def temperature_scale(written: str) -> str | None:
    """Return °C or °F if the text names that scale, whose zero is not that of the kelvin."""
    if not (found := _SCALE.fullmatch(_normalised(written))):
        return None
    return "°C" if found[1] else "°F"


def _normalised(written: str) -> str:
    plain = unicodedata.normalize("NFKC", written).strip()
    return plain.replace("\N{MINUS SIGN}", "-").replace("\N{EN DASH}", "-")


def _named(symbol: str) -> Unit | None:
    """A symbol may be in another letter case if that leaves no doubt, and a word in the plural."""
    if symbol in _UNITS:
        return _UNITS[symbol]
    word = symbol.lower().removesuffix("s") if len(symbol) > 3 else symbol.lower()
    alike = {unit for name, unit in _UNITS.items() if name.lower() in (symbol.lower(), word)}
    return alike.pop() if len(alike) == 1 else None
