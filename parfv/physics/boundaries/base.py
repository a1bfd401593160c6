"""What the types of boundary share. A type's fields are the keys of its table."""

from dataclasses import dataclass, field, fields
from typing import ClassVar

import numpy as np

from parfv.arrays import Floats
from parfv.errors import InputError
from parfv.expression import Expression, linearise
from parfv.fv.conditions import Condition, Conditions
from parfv.physics.boundaries.patch import Patch
from parfv.physics.turbulence.synthetic import synthetic_eddies

INTENSITY = 0.05  # of what flows in, unless the case says otherwise
_SEEN = ("k", "intensity", "length")  # the keys of synthetic eddies
Pair = tuple[Condition, Condition]  # on the velocity, and on the pressure


@dataclass
class Exchange:
    """A scalar's condition: a `value`, an inward `flux`, or the flux `transfer`·(`ambient` − φ)."""

    value: Expression | None = None  # [φ] The surface has this value.
    flux: Expression | None = None  # [φ kg/(m² s)] This flux enters the domain.
    # [kg/(m² s)] The inward flux is this, times the ambient value less the surface's.
    transfer: Expression | None = None
    ambient: Expression | None = None  # [φ] The surroundings have this value.

    def __post_init__(self) -> None:
        given = [key for key, value in vars(self).items() if value]
        if given not in (["value"], ["flux"], ["transfer", "ambient"]):
            raise InputError("give one of: value; flux; transfer with ambient.")

    def inward(self, patch: Patch, name: str) -> Condition:
        if flux := self.flux:
            return Condition.neumann(
                *linearise(lambda at: patch(flux, at), patch.at_surface(), name)
            )
        assert self.transfer and self.ambient
        transfer = patch(self.transfer)
        if patch.checked and (transfer < 0).any():
            raise InputError(f"{self.transfer.key} cannot be negative. Correct it.")
        return Condition.neumann(transfer * patch(self.ambient), transfer)


@dataclass
class Convection:
    h: Expression  # [W/(m² K)] This is the coefficient of heat transfer.
    ambient: Expression  # [K] The surroundings have this temperature.


@dataclass(kw_only=True)
class Boundary:
    where: Expression | None = None  # The faces at which this is true become a new boundary.
    is_wall: ClassVar[bool] = False  # then nothing passes it, and wall functions act on it

    def on_flow(self, patch: Patch) -> Pair:
        """The conditions on the velocity and on the pressure. By default nothing moves."""
        return Condition.dirichlet(), Condition.free()

    def on_scalar(self, patch: Patch, name: str) -> Condition:
        """By default none diffuses through."""
        return Condition.neumann()

    def impose(self, patch: Patch, velocity: Conditions, pressure: Conditions) -> None:
        for conditions, condition in zip((velocity, pressure), self.on_flow(patch), strict=True):
            conditions.set(patch.faces, condition)
        pressure.value[patch.faces] -= patch.level * pressure.fixed[patch.faces]
        if self.is_wall:
            pressure.extrapolated[patch.faces] *= patch.extrapolates


@dataclass(kw_only=True)
class Exchanging(Boundary):
    """A boundary that takes conditions on the temperature and other scalars."""

    # [K] The surface has this temperature. On an outlet, only fluid that flows in has it.
    temperature: Expression | None = None
    heat_flux: Expression | None = None  # [W/m²] This heat enters the domain.
    convection: Convection | None = None  # The surface exchanges heat with its surroundings.
    # Each scalar may have a condition. Without one none diffuses through, and it enters an inlet as
    # 0.
    scalar: dict[str, Expression | Exchange] = field(default_factory=dict)

    def __post_init__(self) -> None:
        given = [key for key in ("temperature", "heat_flux", "convection") if getattr(self, key)]
        if given[1:]:
            raise InputError(
                f"{' and '.join(given)} are two thermal conditions on one boundary. Keep one; "
                'a sum of fluxes can be written as in heat_flux = "50 + 10 * (290 - T)".'
            )

    def exchange(self, name: str) -> Exchange | None:
        if name != "T":
            given = self.scalar.get(name)
            return Exchange(given) if isinstance(given, Expression) else given
        if self.convection:
            return Exchange(transfer=self.convection.h, ambient=self.convection.ambient)
        return (
            Exchange(self.temperature, self.heat_flux)
            if self.temperature or self.heat_flux
            else None
        )

    def on_scalar(self, patch: Patch, name: str) -> Condition:
        if not (exchange := self.exchange(name)):
            return Condition.neumann()
        return (
            self.held(patch, patch(exchange.value))
            if exchange.value
            else exchange.inward(patch, name)
        )

    def held(self, patch: Patch, value: Floats) -> Condition:
        """The condition that a scalar's given value makes."""
        return Condition.dirichlet(value)


@dataclass(kw_only=True)
class Eddies:
    """Turbulence: `k` or an `intensity`, and one of the next four."""

    k: Expression | None = None  # [m²/s²] This is the kinetic energy of the turbulence.
    # The fluctuations are this fraction of the speed, by default 0.05.
    intensity: Expression | None = None
    # [m²/s³] This is the dissipation ε. By default an inlet's eddies have 10 times the fluid's
    # viscosity.
    epsilon: Expression | None = None
    omega: Expression | None = None  # [1/s] The specific dissipation is ω = ε / (0.09 k).
    # [m] This ℓ gives ε = 0.164 k^1.5 / ℓ. If the model resolves eddies, an inlet or the start gets
    # synthetic ones of this integral length.
    length: Expression | None = None
    # The eddies have this multiple of the fluid's viscosity.
    viscosity_ratio: Expression | None = None
    # [m²/s] Spalart-Allmaras takes ν̃ before all other keys. To other models it gives ν_t, if no
    # key does.
    nu_tilde: Expression | None = None
    synthetic: bool = field(init=False, default=False)  # whether the eddies are in the velocity

    @property
    def modelled_eddies(self) -> dict[str, Expression]:
        """The keys that give values to a model's fields."""
        keys = (
            f.name for f in fields(Eddies) if f.init and not (self.synthetic and f.name in _SEEN)
        )
        return {key: given for key in keys if (given := getattr(self, key))}

    @property
    def gives_eddies(self) -> bool:
        return bool(self.modelled_eddies)

    def resolve_eddies(self, key: str, possible: bool, modelled: tuple[str, ...]) -> None:
        """For a model that leaves the large eddies to the mesh, and has the fields `modelled`."""
        self.synthetic = possible and bool(self.length)
        if self.synthetic and self.length and self.length.names:
            raise InputError(f"{key}.length must be one number, for synthetic eddies. Give that.")
        if not modelled and (idle := list(self.modelled_eddies)):
            cure = "Remove it; intensity and length give an inlet, or the start, synthetic eddies."
            raise InputError(f"{key}.{idle[0]} has no effect with this turbulence.model. {cure}")

    def fluctuations(self, points: Floats, t: float, speed: Floats, drift: Floats) -> Floats:
        """Of synthetic eddies that have drifted so far, in a flow of this speed."""
        assert self.length
        given, length = self.k or self.intensity, float(self.length(np.zeros((1, 1)))[0])
        size = given(points, {"t": t}) if given else np.full(1, INTENSITY)
        if not length > 0 or size.min(initial=0) < 0:
            raise InputError(
                "length must be positive, and intensity or k not negative. Correct it."
            )
        size = np.sqrt(2 * size / 3) if self.k else size * speed
        return size[:, None] * synthetic_eddies(points - drift, length)

    def check_eddies(self, key: str, modelled: bool) -> None:
        if self.gives_eddies and not modelled:
            raise InputError(f"{key} gives turbulence, but turbulence.model is missing. Add that.")
        scales = ("epsilon", "omega", "length", "viscosity_ratio")
        for rivals in (("k", "intensity"), scales, ("viscosity_ratio", "nu_tilde")):
            if (given := [name for name in rivals if getattr(self, name)])[1:]:
                raise InputError(f"{key}: {' and '.join(given)} say the same. Keep one.")
        if self.intensity and not self.intensity.names and self.intensity(np.zeros((1, 1)))[0] > 1:
            raise InputError(f"{key}.intensity is a fraction. For 5%, give 0.05.")
