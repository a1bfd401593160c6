"""The `[schemes]` table of a case."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Annotated

from parfv.arrays import Floats
from parfv.errors import InputError, suggest
from parfv.fv import convection, limiters
from parfv.fv.convection import CONVECTION, ConvectionScheme
from parfv.fv.diffusion import NON_ORTHOGONAL, over_relaxed
from parfv.fv.gradients import GRADIENTS, GradientScheme
from parfv.fv.limiters import LIMITERS, Limiter
from parfv.kernels.sources import frozen
from parfv.parallel.grid import Grid

# A table cannot itself stand in a union of types, but a function that returns it can.
Convection = Annotated[str, lambda: CONVECTION]
Gradient = Annotated[str, lambda: GRADIENTS]
GradientLimiter = Annotated[str, lambda: LIMITERS]
_BY_FIELD = ("convection", "gradient", "limiter")
_KEYS = {"U": "velocity", "T": "temperature"}


@dataclass(frozen=True)
class FieldSchemes:
    """How one field's equation is discretised."""

    convection: ConvectionScheme
    gradient: GradientScheme
    limiter: Limiter | None
    limiter_constant: float
    conductance: Callable[[Grid], Floats]

    def coarse(self, vector: bool) -> "FieldSchemes":
        """A coarse level only corrects, and does so best without limiters."""
        linear = convection.linear_upwind if vector else convection.upwind
        scheme = linear if convection.is_bounded(self.convection) else self.convection
        return replace(self, convection=scheme, limiter=None, conductance=over_relaxed)


@dataclass
class Schemes:
    """The first three are one name, or a table of names by field, with a `default`."""

    # By default the velocity has linear-upwind, or symmetric in fractional steps, or
    # linear-upwind-capped when turbulent. Heat and scalars have linear-upwind-bounded when steady,
    # and van-leer in time. The turbulence has upwind, and so has the temperature in steady,
    # turbulent, buoyant flow. For second order in the turbulence, take linear-upwind-positive.
    convection: Convection | dict[str, Convection] | None = None
    # The three least-squares fits have the weights 1/d, 1 and 1/d².
    gradient: Gradient | dict[str, Gradient] = "least-squares"
    # This limits the gradient that convection uses.
    limiter: GradientLimiter | dict[str, GradientLimiter] = "none"
    # This splits a face's area for the correction of diffusion.
    non_orthogonal: Annotated[str, NON_ORTHOGONAL] = "over-relaxed"
    # The staggered grid needs a planar box and a uniform viscosity.
    arrangement: Annotated[str, ("collocated", "staggered")] = "collocated"
    limiter_constant: float = 1.0  # A larger K leaves more of a smooth field unlimited.
    limiter_knee: float = 1.5  # This is Michalak's y_t. Values up to 2 converge more easily.
    sweby_beta: float = 1.5  # The β of Sweby's limiter lies from 1 to 2.
    # The gauss-iterated gradient takes this many passes.
    gauss_passes: int = GRADIENTS["gauss-iterated"].gauss_passes

    def __post_init__(self) -> None:
        if self.limiter_constant < 0:
            raise InputError("limiter_constant cannot be negative. Try 1.")
        for key, least, most in (
            ("limiter_knee", 1.5, 2),
            ("sweby_beta", 1, 2),
            ("gauss_passes", 1, 100),
        ):
            if not least <= getattr(self, key) <= most:
                raise InputError(f"{key} is {getattr(self, key)}. Give from {least} to {most}.")

    def default_convection(self, name: str) -> None:
        """Name the scheme for the fields that the case gives none."""
        given = self.convection or name
        self.convection = given if isinstance(given, str) else {"default": name} | given

    def prefer(self, field: str, name: str) -> None:
        """Name the scheme for one field, unless the case gives one that holds for it."""
        given = self.convection or {}
        if isinstance(given, dict) and "default" not in given:
            self.convection = {_KEYS.get(field, field): name} | given

    def check_fields(self, fields: Iterable[str]) -> None:
        known = ["default", *(_KEYS.get(name, name) for name in fields)]
        for key in _BY_FIELD:
            for name in getattr(self, key) if isinstance(getattr(self, key), dict) else ():
                if name not in known:
                    raise InputError(f"schemes.{key}.{name} is not a field. {suggest(name, known)}")

    def of(self, field: str, usual: str | None = None) -> FieldSchemes:
        """A `usual` convection scheme holds unless the case names one for this very field."""
        scheme, gradient, limiter = (
            self._chosen(key, _KEYS.get(field, field)) for key in _BY_FIELD
        )
        if usual and not (isinstance(self.convection, dict) and field in self.convection):
            scheme = usual
        iterated = GradientScheme(None, self.gauss_passes)
        return FieldSchemes(
            convection.sweby(self.sweby_beta) if scheme == "sweby" else frozen(CONVECTION[scheme]),
            iterated if gradient == "gauss-iterated" else GRADIENTS[gradient],
            limiters.michalak(self.limiter_knee) if limiter == "michalak" else LIMITERS[limiter],
            self.limiter_constant,
            NON_ORTHOGONAL[self.non_orthogonal],
        )

    def _chosen(self, key: str, field: str) -> str:
        given = getattr(self, key) or "linear-upwind"
        if isinstance(given, str):
            return given
        return given.get(field) or given.get("default") or getattr(Schemes, key)
