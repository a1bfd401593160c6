"""The `[schemes]` table of a case."""

from dataclasses import dataclass
from typing import Annotated

from parfv.errors import InputError
from parfv.fv.convection import CONVECTION
from parfv.fv.diffusion import NON_ORTHOGONAL
from parfv.fv.gradients import GRADIENTS
from parfv.fv.limiters import LIMITERS


@dataclass
class Schemes:
    convection: Annotated[str, CONVECTION] = "linear-upwind"
    gradient: Annotated[str, GRADIENTS] = "least-squares"
    limiter: Annotated[str, LIMITERS] = "none"
    limiter_constant: float = 1.0
    non_orthogonal: Annotated[str, NON_ORTHOGONAL] = "over-relaxed"

    def __post_init__(self) -> None:
        if self.limiter_constant < 0:
            raise InputError("limiter_constant cannot be negative. Try 1.")
