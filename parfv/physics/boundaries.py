"""The types of boundary. Each turns its case keys into conditions on the fields.

To add one, write a dataclass with an `apply` method and enter it in `BOUNDARIES`. Its fields are
the keys of its table.
"""

from dataclasses import dataclass, field, fields
from typing import ClassVar

import numpy as np

from parfv.arrays import Floats, Ints, Mask, dot_rows, lengths
from parfv.errors import InputError
from parfv.expression import Expression, Known, Vector, linearise, names_in
from parfv.fv.conditions import EXTRAPOLATED, FIXED, FLUX, OPENING, OUTLET, SLIP, Conditions
from parfv.parallel.grid import Grid

_GRAZING = 1e-3  # the sine of the angle, up to which a free stream runs along a far field


@dataclass
class Patch:
    """This rank's boundary faces that one table governs.

    Until `set`, they are a wall at rest that lets nothing through.
    """

    grid: Grid
    faces: Ints
    size: float  # their area, on all ranks
    density: float
    conditions: dict[str, Conditions]
    flow_rate: Floats  # outwards, by volume, through every boundary face
    known: Known  # the time and, for scalars' conditions, the scalars on these faces
    checked: bool = True
    dropped: float = 0.0  # the share of a wall's velocity that pointed through it

    @property
    def area(self) -> Floats:
        return self.grid.area[self.grid.interior + self.faces]

    @property
    def normal(self) -> Floats:
        return self.area / lengths(self.area)[:, None]

    @property
    def given_velocity(self) -> Mask:
        return self.conditions["U"].kind[self.faces] == FIXED

    def __call__(self, given: Expression | Vector, known: Known | None = None) -> Floats:
        evaluate = given if self.checked else given.unchecked
        return evaluate(self.grid.face_centre[self.grid.interior + self.faces], known or self.known)

    def set(
        self,
        name: str,
        kind: Ints | int,
        value: Floats | float = 0.0,
        transfer: Floats | float = 0.0,
    ) -> None:
        self.conditions[name].kind[self.faces] = kind
        self.conditions[name].value[self.faces] = value
        self.conditions[name].transfer[self.faces] = transfer


@dataclass
class Exchange:
    """A scalar's condition: a `value`, an inward `flux`, or the flux `transfer`·(`ambient` − φ)."""

    value: Expression | None = None  # at the surface
    flux: Expression | None = None  # inwards
    transfer: Expression | None = None  # times the difference from ambient, is the inward flux
    ambient: Expression | None = None  # the value outside

    def __post_init__(self) -> None:
        given = [key for key, value in vars(self).items() if value]
        if given not in (["value"], ["flux"], ["transfer", "ambient"]):
            raise InputError("give one of: value; flux; transfer with ambient.")

    def apply(self, patch: Patch, name: str, kind_of_value: Ints | int) -> None:
        if self.value:
            patch.set(name, kind_of_value, patch(self.value))
        elif flux := self.flux:
            patch.set(name, FLUX, *linearise(lambda known: patch(flux, known), patch.known, name))
        elif self.transfer and self.ambient:
            transfer = patch(self.transfer)
            if patch.checked and (transfer < 0).any():
                raise InputError(f"{self.transfer.key} cannot be negative. Correct it.")
            patch.set(name, FLUX, transfer * patch(self.ambient), transfer)


@dataclass
class Convection:
    h: Expression  # the coefficient of heat transfer
    ambient: Expression  # the temperature outside


@dataclass(kw_only=True)
class Boundary:
    where: Expression | None = None  # makes a new boundary of the faces at which it is true

    def apply(self, patch: Patch) -> None:
        """Set the conditions on velocity and pressure."""
        raise NotImplementedError

    def apply_scalar(self, patch: Patch, name: str) -> None:
        """By default none diffuses through."""


@dataclass(kw_only=True)
class Exchanging(Boundary):
    """A boundary that takes conditions on the temperature and other scalars."""

    temperature: Expression | None = None  # on an outlet, that of any fluid that flows in
    heat_flux: Expression | None = None  # inwards
    convection: Convection | None = None  # to the surroundings
    # By name. Without one none diffuses through, and it enters an inlet as 0.
    scalar: dict[str, Expression | Exchange] = field(default_factory=dict)
    kind_of_value: ClassVar[int] = FIXED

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

    def apply_scalar(self, patch: Patch, name: str) -> None:
        if exchange := self.exchange(name):
            exchange.apply(patch, name, self.kind_of_value)


@dataclass(kw_only=True)
class Eddies:
    """Turbulence: `k` or an `intensity`, and one of the next four."""

    k: Expression | None = None  # the kinetic energy of the turbulence
    intensity: Expression | None = None  # as a fraction of the speed: by default 0.05
    # Its dissipation. By default an inlet has 10 times the viscosity in eddies.
    epsilon: Expression | None = None
    omega: Expression | None = None  # ε / 0.09 k
    length: Expression | None = None  # ℓ, for which ε = 0.164 k^1.5 / ℓ
    viscosity_ratio: Expression | None = None  # ν_t / ν
    # Spalart-Allmaras takes it before all others. To other models it gives ν_t, if none does.
    nu_tilde: Expression | None = None

    @property
    def gives_eddies(self) -> bool:
        return any(getattr(self, field.name) for field in fields(Eddies))

    def check_eddies(self, key: str, modelled: bool) -> None:
        if self.gives_eddies and not modelled:
            raise InputError(f"{key} gives turbulence, but turbulence.model is missing. Add that.")
        scales = ("epsilon", "omega", "length", "viscosity_ratio")
        for rivals in (("k", "intensity"), scales, ("viscosity_ratio", "nu_tilde")):
            if (given := [name for name in rivals if getattr(self, name)])[1:]:
                raise InputError(f"{key}: {' and '.join(given)} say the same. Keep one.")
        if self.intensity and not self.intensity.names and self.intensity(np.zeros((1, 1)))[0] > 1:
            raise InputError(f"{key}.intensity is a fraction. For 5%, give 0.05.")


@dataclass
class Wall(Exchanging):
    """No slip. A velocity slides the wall along itself."""

    velocity: Vector | None = None  # along itself

    def apply(self, patch: Patch) -> None:
        if self.velocity is None:
            return
        velocity = patch(self.velocity)
        through = dot_rows(velocity, patch.normal)
        patch.set("U", FIXED, velocity - through[:, None] * patch.normal)
        if velocity.any():
            patch.dropped = abs(through).max() / lengths(velocity).max()


@dataclass
class Inlet(Eddies, Exchanging):
    """A given velocity, or a mass flow that enters evenly along the normal."""

    velocity: Vector | None = None  # give this or mass_flow
    mass_flow: Expression | None = None  # enters evenly, along the normal

    def apply(self, patch: Patch) -> None:
        if self.velocity and not self.mass_flow:
            velocity = patch(self.velocity)
        elif self.mass_flow and not self.velocity and self.mass_flow.uniform:
            speed = patch(self.mass_flow) / (patch.density * patch.size)
            velocity = -speed[:, None] * patch.normal
        else:
            raise InputError(
                "give either a velocity, or a mass_flow that is one number for it all."
            )
        patch.set("U", FIXED, velocity)
        patch.flow_rate[patch.faces] = dot_rows(velocity, patch.area)

    def apply_scalar(self, patch: Patch, name: str) -> None:
        if name == "T" and not self.exchange(name):
            raise InputError("the fluid that enters has no temperature. Add temperature = ...")
        patch.set(name, FIXED)
        super().apply_scalar(patch, name)


@dataclass
class Outlet(Eddies, Exchanging):
    """A given static pressure. Fluid that flows back in brings no momentum, which is stable.

    It brings the scalars' given values, or else those that it meets.
    """

    pressure: Expression = field(default_factory=lambda: Expression(0.0))  # static
    kind_of_value = OUTLET

    def apply(self, patch: Patch) -> None:
        patch.set("U", OUTLET)
        patch.set("p", FIXED, patch(self.pressure))


@dataclass
class Pressure(Outlet):
    """A given static pressure, with flow either way. Fluid enters along the normal."""

    def apply(self, patch: Patch) -> None:
        super().apply(patch)
        patch.set("U", OPENING)


@dataclass
class FarField(Eddies, Exchanging):
    """The free stream around a body. It is an inlet where that enters.

    Elsewhere it has the given pressure, and fluid that flows in there brings the stream's values.
    """

    velocity: Vector  # of the free stream
    pressure: Expression = field(default_factory=lambda: Expression(0.0))  # static

    def apply(self, patch: Patch) -> None:
        velocity = patch(self.velocity)
        # Which faces have a given pressure is settled at the start, since matrices depend on it.
        entering = dot_rows(velocity, patch.normal) < -_GRAZING * lengths(velocity)
        entering = entering if patch.checked else patch.given_velocity
        if patch.checked and "t" in names_in(self.velocity) and not velocity.any(axis=1).all():
            raise InputError(
                "a far field takes its direction from the velocity at t = 0, which is zero. "
                'Start from a small one, or use type = "inlet" and an outlet.'
            )
        patch.set("U", np.where(entering, FIXED, OUTLET), velocity)
        patch.set("p", np.where(entering, EXTRAPOLATED, FIXED), ~entering * patch(self.pressure))
        patch.flow_rate[patch.faces] = entering * dot_rows(velocity, patch.area)

    def apply_scalar(self, patch: Patch, name: str) -> None:
        if name == "T" and not self.exchange(name):
            raise InputError("the free stream has no temperature. Add temperature = ...")
        kind = np.where(patch.given_velocity, FIXED, OUTLET)
        patch.set(name, kind)
        if exchange := self.exchange(name):
            exchange.apply(patch, name, kind)


@dataclass
class Outflow(Exchanging):
    """A developed flow that fixes no pressure. It carries off its `share` of what flows in."""

    share: float | None = None  # of the inflow. Those of several outflows must sum to 1
    kind_of_value = OUTLET

    def apply(self, patch: Patch) -> None:
        patch.set("U", OUTLET)
        if patch.grid.skewed:  # there, an extrapolated pressure would let single cells run away
            patch.set("p", FLUX)


@dataclass
class Symmetry(Boundary):
    """A mirror plane in any orientation, which is also a wall without friction."""

    def apply(self, patch: Patch) -> None:
        patch.set("U", SLIP)
        patch.set("p", FLUX)


@dataclass
class Empty(Boundary):
    """The two sides of one layer of cells, which is then solved in 2D."""

    def apply(self, patch: Patch) -> None:
        if len(patch.faces):
            raise InputError('only one layer of 3D cells has empty sides. Use type = "symmetry".')


@dataclass
class Periodic(Boundary):
    """What leaves here enters at the `partner`, which is this boundary moved."""

    partner: str  # it needs no table

    def __post_init__(self) -> None:
        if self.where:
            raise InputError("a periodic boundary must be one that the mesh names. Remove where.")

    def apply(self, patch: Patch) -> None:
        """Its faces have become interior ones."""


BOUNDARIES: dict[str, type[Boundary]] = {
    "wall": Wall,
    "inlet": Inlet,
    "outlet": Outlet,
    "pressure": Pressure,
    "far-field": FarField,
    "outflow": Outflow,
    "symmetry": Symmetry,
    "periodic": Periodic,
    "empty": Empty,
}
