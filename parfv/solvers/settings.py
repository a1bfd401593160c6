"""The `[solver]` table of a case."""

from dataclasses import dataclass, field
from typing import Annotated

from parfv.errors import InputError

# Each algorithm's default relaxation of velocity and pressure, on one grid and as a smoother.
RELAXATION = {
    "simple": ((0.7, 0.3), (0.7, 0.3)),
    "simplec": ((0.9, 1.0), (0.8, 1.0)),
}


@dataclass
class Relaxation:
    velocity: float | None = None
    pressure: float | None = None

    def __post_init__(self) -> None:
        for key, factor in vars(self).items():
            if factor is not None and not 0 < factor <= 1:
                raise InputError(f"{key} is {factor:g}. Give a factor above 0 and at most 1.")


@dataclass
class PetscOptions:
    momentum: str = ""
    pressure: str = ""


@dataclass
class Solver:
    algorithm: Annotated[str, RELAXATION] = "simplec"
    multigrid: bool = True
    tolerance: float = 2e-5
    max_iterations: int | None = None
    relaxation: Relaxation = field(default_factory=Relaxation)
    petsc: PetscOptions = field(default_factory=PetscOptions)

    def __post_init__(self) -> None:
        if self.max_iterations is None:
            self.max_iterations = 2_000 if self.multigrid else 20_000
        if self.tolerance < 0:
            raise InputError("tolerance cannot be negative. Try 1e-6.")
        if self.max_iterations < 1:
            raise InputError("max_iterations must be at least 1. Raise it, or remove it.")
        velocity, pressure = RELAXATION[self.algorithm][self.multigrid]
        self.relaxation.velocity = self.relaxation.velocity or velocity
        self.relaxation.pressure = self.relaxation.pressure or pressure
