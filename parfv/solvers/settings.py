"""The `[solver]` and `[time]` tables of a case."""

from dataclasses import dataclass, field, replace
from typing import Annotated

from parfv.errors import InputError
from parfv.physics.face_coefficients import FACE_COEFFICIENTS
from parfv.solvers.controls import Controls

# Each algorithm's default relaxation of velocity and pressure, on one grid and as a smoother.
RELAXATION = {
    "simple": ((0.7, 0.3), (0.7, 0.3)),
    "simplec": ((0.9, 1.0), (0.8, 1.0)),
    "simpler": ((0.8, 1.0), (0.7, 1.0)),
    "newton": ((1.0, 1.0), (1.0, 1.0)),
    "coupled": ((1.0, 1.0), (1.0, 1.0)),
}
COUPLED = ("newton", "coupled")  # two names for one algorithm
MOST_STEPS = 10**9  # A run of more steps would never end, so it is refused.
_STEP_TOLERANCE = 500  # A time step's residual has this many times solver.tolerance as its bound.
MARCHING = ("piso", "fractional-step")
SCHEMES = ("bdf2", "crank-nicolson", "euler", "explicit", "adams-bashforth", "fractional-step")


@dataclass
class Time:
    end: float  # [s] The run ends at this time.
    # [s] The steps have this length, but land on output times and on the end. "auto" obeys the
    # Courant number and an estimate of the temporal error.
    step: float | Annotated[str, ("auto",)] = "auto"
    # The default is bdf2. The last three are explicit, and the last two are the same.
    scheme: Annotated[str, SCHEMES] | None = None
    # An automatic step has this Courant number: by default 0.9, or 0.35 when explicit.
    courant: float | None = None
    # [s] An automatic step is no longer than this, by default a hundredth of the run.
    max_step: float | None = None
    # If true, the run ends once no field would move by solver.tolerance in as long again.
    stop_when_steady: bool = False
    start: float = 0.0  # [s] The run begins at this time.

    @property
    def explicit(self) -> bool:
        return self.scheme in ("explicit", "adams-bashforth")

    def refuse_too_short(self, key: str, interval: float) -> None:
        if interval * MOST_STEPS < self.end:
            raise InputError(
                f"{key} is {interval:g}, so the run would take over {MOST_STEPS:,} steps. "
                "Raise it, or lower the end."
            )

    def __post_init__(self) -> None:
        for key in ("end", "step", "courant", "max_step"):
            if isinstance(value := getattr(self, key), float) and value <= 0:
                raise InputError(f"{key} is {value:g}, but it must be positive. Correct it.")
        if not 0 <= self.start < self.end:
            raise InputError("start must be from 0 to before the end. Correct it.")
        for key in ("step", "max_step"):
            if isinstance(value := getattr(self, key), float):
                self.refuse_too_short(key, value)
        if self.step != "auto" and (self.courant or self.max_step):
            raise InputError('courant and max_step need step = "auto". Give that, or remove them.')
        if self.scheme == "fractional-step":
            self.scheme = "adams-bashforth"


@dataclass
class Relaxation:
    # This relaxes momentum. The answer does not depend on any of these factors.
    velocity: float | None = None
    pressure: float | None = None  # The pressure takes this share of its correction.
    temperature: float | None = None  # This relaxes the energy equation.
    scalars: float | None = None  # This relaxes every passive scalar.
    turbulence: float | None = None  # This relaxes the fields of the turbulence.

    def __post_init__(self) -> None:
        for key, factor in vars(self).items():
            if factor is not None and not 0 < factor <= 1:
                raise InputError(f"{key} is {factor:g}. Give a factor above 0 and at most 1.")


@dataclass
class PetscOptions:
    # Momentum is solved with these options, as in "-ksp_type gmres -pc_type sor".
    momentum: str = ""
    pressure: str = ""  # The pressure correction is solved with these.
    energy: str = ""  # The temperature is solved with these.
    scalars: str = ""  # The scalars and the turbulence are solved with these.
    coupled: str = ""  # In newton, velocity and pressure together are solved with these.


@dataclass
class Solver:
    # The default is simplec with multigrid or newton, as suits the flow, and in time piso.
    algorithm: Annotated[str, (*RELAXATION, *MARCHING)] | None = None
    # If false, the segregated algorithms run on a single grid. It does not affect newton.
    multigrid: bool = True
    # The default leaves the velocity within 1e-4 of the converged one. In time, a step's
    # residual may be 500 times this share of its time derivative.
    tolerance: float = 2e-05
    # A steady run also ends once every report is known to this share.
    accuracy: float | None = None
    # The default is 2,000 cycles, or 20,000 on a single grid. Within a time step it is 50 or 500.
    max_iterations: int | None = None
    # This is how the pressure correction's coefficient is taken on a face.
    face_coefficient: Annotated[str, FACE_COEFFICIENTS] = "linear"
    non_orthogonal_correctors: int = 0  # The pressure correction is solved this many more times.
    # These are factors up to 1, whose defaults suit the algorithm.
    relaxation: Relaxation = field(default_factory=Relaxation)
    # An equation with options is solved by PETSc on every level.
    petsc: PetscOptions = field(default_factory=PetscOptions)

    def __post_init__(self) -> None:
        if self.tolerance < 0:
            raise InputError("tolerance cannot be negative. Try 1e-6.")
        if self.tolerance >= 1:
            raise InputError(
                f"tolerance is {self.tolerance:g}, which the first guess would meet. It is a "
                "relative error: try 1e-4."
            )
        if self.accuracy is not None and not 0 < self.accuracy < 1:
            raise InputError("accuracy is a fraction between 0 and 1. For 1%, give 0.01.")
        if self.max_iterations is not None and self.max_iterations < 1:
            raise InputError("max_iterations must be at least 1. Raise it, or remove it.")
        if not 0 <= self.non_orthogonal_correctors <= 20:
            raise InputError("non_orthogonal_correctors must be from 0 to 20. Try 1.")
        segregated = self.petsc.momentum or self.petsc.pressure or self.non_orthogonal_correctors
        if segregated if self.algorithm in COUPLED else self.petsc.coupled:
            raise InputError(
                'algorithm = "newton" or "coupled" alone takes petsc.coupled, and it takes no '
                "petsc.momentum, petsc.pressure or non_orthogonal_correctors. Remove what does not "
                "apply."
            )
        given = {
            "algorithm": self.algorithm,
            "petsc.momentum": self.petsc.momentum,
            "petsc.pressure": self.petsc.pressure,
            "non_orthogonal_correctors": self.non_orthogonal_correctors,
            "relaxation.velocity": self.relaxation.velocity,
            "relaxation.pressure": self.relaxation.pressure,
            "face_coefficient": self.face_coefficient != "linear",
        }
        # These are the keys that the case gives, and that a change of algorithm would overrule.
        self.segregated_keys = [key for key, value in given.items() if value]
        self.may_choose = self.multigrid and not self.segregated_keys
        self.controls = Controls()
        velocity, pressure = RELAXATION.get(self.algorithm or "", RELAXATION["simplec"])[
            self.multigrid
        ]
        self.relaxation.velocity = self.relaxation.velocity or velocity
        self.relaxation.pressure = self.relaxation.pressure or pressure

    @property
    def step_tolerance(self) -> float:
        """A time step's residual may be this share of its time derivative: by default 1%."""
        return _STEP_TOLERANCE * self.tolerance

    def choose_newton(self) -> None:
        """The factors that suited another algorithm do not hold for it."""
        self.algorithm = "newton"
        self.relaxation = replace(self.relaxation, velocity=1.0, pressure=1.0)

    def suit(self, time: Time | None) -> None:
        """Fill in the defaults that depend on both tables, and refuse what does not go together."""
        if not time:
            if self.algorithm in MARCHING:
                raise InputError(
                    f'solver.algorithm = "{self.algorithm}" needs a [time] table. Add it.'
                )
            self.algorithm = self.algorithm or "simplec"
            self.max_iterations = self.max_iterations or (2_000 if self.multigrid else 20_000)
            return
        self.algorithm = self.algorithm or ("fractional-step" if time.explicit else "piso")
        time.scheme = time.scheme or (
            "adams-bashforth" if self.algorithm == "fractional-step" else "bdf2"
        )
        if time.explicit != (self.algorithm == "fractional-step"):
            raise InputError(
                f'time.scheme = "{time.scheme}" does not go with solver.algorithm = '
                f'"{self.algorithm}": the fractional step alone is explicit. Remove either key.'
            )
        self.max_iterations = self.max_iterations or (50 if self.multigrid else 500)
        if time.step == "auto":
            time.courant = time.courant or (0.35 if time.explicit else 0.9)
            time.max_step = time.max_step or (time.end - time.start) / 100
