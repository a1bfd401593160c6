"""All that a residual depends on, besides the unknowns and the case."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from parfv.arrays import Floats


class TimeLevel(NamedTuple):
    """An earlier state of a backward difference."""

    weight: float
    density: Floats | None  # This is in the owned cells, if it obeys continuity.
    fields: dict[str, Floats]


class TimeDerivative(NamedTuple):
    """An implicit step's ∂φ/∂t = (φ − φ̂) / τ. On a coarse level the forcing stands in for φ̂."""

    tau: float
    past: Mapping[str, Floats] = {}  # This is φ̂, by the name of its field.
    past_deviation: Floats | None = None  # This is ê, for the fluxes' deviation e.
    levels: Sequence[TimeLevel] = ()  # A density or a specific heat that varies needs these.


class DensityDerivative(NamedTuple):
    """∂ρ/∂t = (ρ − ρ̂) / τ. It is a backward difference in every scheme, so it has its own τ."""

    tau: float
    past: Floats


@dataclass(frozen=True, eq=False)
class Context:
    """A solver builds it. By default it gives the steady equations of the finest grid."""

    time: float = 0.0
    derivative: TimeDerivative | None = None
    density_derivative: DensityDerivative | None = None
    # Multigrid sets the rest on its coarse levels. The forcing is added to each field's residual.
    forcing: Mapping[str, Floats] = field(default_factory=dict)
    drag: Floats | None = None  # This sink of momentum damps the correction.
    blend: float = 1.0  # This is the convection scheme's share, and the rest is upwind.

    @property
    def tau(self) -> float | None:
        return self.derivative.tau if self.derivative else None
