"""The `[turbulence]` table of a case."""

from dataclasses import dataclass
from typing import Annotated

from parfv.errors import InputError
from parfv.physics.turbulence.k_epsilon import KEpsilon
from parfv.physics.turbulence.model import Model
from parfv.physics.turbulence.spalart_allmaras import SpalartAllmaras
from parfv.physics.turbulence.sst import ShearStressTransport

MODELS: dict[str, type[Model] | None] = {
    "k-omega-sst": ShearStressTransport,
    "k-epsilon": KEpsilon,
    "spalart-allmaras": SpalartAllmaras,
    "laminar": None,
}


@dataclass
class Turbulence:
    model: Annotated[str, MODELS]  # k-epsilon needs y⁺ above 20. The others hold at any y⁺
    prandtl: float = 0.85  # of the eddies, for heat
    schmidt: float = 0.7  # and for scalars

    def __post_init__(self) -> None:
        if not min(self.prandtl, self.schmidt) > 0:
            raise InputError("prandtl and schmidt must be positive. Try 0.85.")
