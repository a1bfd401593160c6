"""The `[solver]` table of a case."""

from dataclasses import dataclass, field
from typing import Annotated

from parfv.errors import InputError
from parfv.physics.continuity import FACE_COEFFICIENTS

# Each algorithm's default relaxation of velocity and pressure, on one grid and as a smoother.
RELAXATION = {
    "simple": ((0.7, 0.3), (0.7, 0.3)),
    "simplec": ((0.9, 1.0), (0.8, 1.0)),
    "simpler": ((0.8, 1.0), (0.7, 1.0)),
    "coupled": ((0.98, 1.0), (0.8, 1.0)),
}


@dataclass
class Relaxation:
    velocity: float | None = None
    pressure: float | None = None
    temperature: float | None = None
    scalars: float | None = None

    def __post_init__(self) -> None:
        for key, factor in vars(self).items():
            if factor is not None and not 0 < factor <= 1:
                raise InputError(f"{key} is {factor:g}. Give a factor above 0 and at most 1.")


@dataclass
class PetscOptions:
    momentum: str = ""
    pressure: str = ""
    energy: str = ""
    scalars: str = ""
    coupled: str = ""


@dataclass
class Solver:
    algorithm: Annotated[str, RELAXATION] = "simplec"
    multigrid: bool = True
    tolerance: float = 2e-5
    max_iterations: int | None = None
    face_coefficient: Annotated[str, FACE_COEFFICIENTS] = "linear"
    non_orthogonal_correctors: int = 0
    relaxation: Relaxation = field(default_factory=Relaxation)
    petsc: PetscOptions = field(default_factory=PetscOptions)

    def __post_init__(self) -> None:
        if self.max_iterations is None:
            self.max_iterations = 2_000 if self.multigrid else 20_000
        if self.tolerance < 0:
            raise InputError("tolerance cannot be negative. Try 1e-6.")
        if self.max_iterations < 1:
            raise InputError("max_iterations must be at least 1. Raise it, or remove it.")
        if not 0 <= self.non_orthogonal_correctors <= 20:
            raise InputError("non_orthogonal_correctors must be from 0 to 20. Try 1.")
        segregated = self.petsc.momentum or self.petsc.pressure or self.non_orthogonal_correctors
        if segregated if self.algorithm == "coupled" else self.petsc.coupled:
            raise InputError(
                'algorithm = "coupled" alone takes petsc.coupled, and it takes no petsc.momentum, '
                "petsc.pressure or non_orthogonal_correctors. Remove what does not apply."
            )
        velocity, pressure = RELAXATION[self.algorithm][self.multigrid]
        self.relaxation.velocity = self.relaxation.velocity or velocity
        self.relaxation.pressure = self.relaxation.pressure or pressure
