"""What the columns of reports and the arrays of fields are: their units, and which matter most."""

import re
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

POSITIONS = ("x", "y", "z")
_UNITS = {
    "[xyz]": "m",
    "t|dt": "s",
    "[Uuvw]": "m/s",
    "d?p|shear(_[xyz])?": "Pa",
    "T": "K",
    "T_flux": "K m/s",
    "(resolved )?k|kinetic_energy": "m²/s²",
    "epsilon|(viscous|eddy)_dissipation": "m²/s³",
    "omega|shear_rate": "1/s",
    "angular_velocity": "rad/s",
    "q_criterion": "1/s²",
    "nu_tilde": "m²/s",
    "heat_flux": "W/m²",
    "density": "kg/m³",
    "(eddy_)?viscosity": "Pa s",
}
# Those of totals, which a planar mesh has for a unit of each dimension that it lacks.
_TOTALS = {
    "(pressure_|friction_)?f[xyz]": ("N/m²", "N/m", "N"),
    "m[xyz]": ("", "N m/m", "N m"),
    "mass_flow|flux": ("kg/(s m²)", "kg/(s m)", "kg/s"),
    "heat": ("W/m²", "W/m", "W"),
    "mass": ("kg/m²", "kg/m", "kg"),
    "area": ("", "m²/m", "m²"),
}
_HEADLINES = (("drag_coefficient", "lift_coefficient"), ("fx", "fy", "fz", "mz"))


@dataclass
class Units:
    dim: int  # 3 on a revolved mesh
    scalars: Collection[str] = ()  # whose units only the user knows

    @classmethod
    def of(cls, case: dict[str, Any], dim: int) -> "Units":
        planar = case["mesh"].get("geometry", "planar") == "planar"
        return cls(dim if planar else 3, case.get("scalar", {}))

    def __call__(self, name: str) -> str:
        """Empty for a pure number."""
        name = name.removesuffix("_mean")
        known = _UNITS | {names: units[self.dim - 1] for names, units in _TOTALS.items()}
        found = (unit for names, unit in known.items() if re.fullmatch(names, name))
        return "" if name in self.scalars else next(found, "")

    def label(self, name: str, shown: str = "") -> str:
        """As an axis has it."""
        return f"{shown or name} [{unit}]" if (unit := self(name)) else shown or name


def headline(columns: Collection[str]) -> list[str]:
    """The few columns that stand for a report of one row."""
    for names in _HEADLINES:
        if names[0] in columns:
            return [name for name in names if name in columns]
    return [name for name in columns if name not in POSITIONS][:4]
