"""Energy, and passive scalars: ρ c ∂φ/∂t + c ∇·(F φ) − ∇·(Γ ∇φ) = Sc + Sp φ."""

import numpy as np

from parfv.arrays import Floats
from parfv.fv.conditions import FIXED, FLUX, OUTLET
from parfv.fv.convection import is_bounded
from parfv.fv.field import Field
from parfv.fv.transport import Transport
from parfv.linear.sparsity import Sparsity
from parfv.parallel import world
from parfv.physics.problem import Quantity


class ScalarEquation(Transport):
    def __init__(self, field: Field, quantity: Quantity, sparsity: Sparsity) -> None:
        name = "energy" if field.name == "T" else field.name
        super().__init__(name, field, sparsity, quantity.schemes)
        self.quantity = quantity

    @property
    def storage(self) -> Floats | float:
        """ρ c."""
        return self.quantity.density * self.quantity.capacity

    def assemble(self, flux: Floats) -> None:
        grid, quantity = self.grid, self.quantity
        # With c at the faces, Σ F c (T_f − T_P) sums to the change of enthalpy, ∫ c dT.
        self.capacity = c = quantity.capacity
        if isinstance(c, np.ndarray):
            self.capacity = (c[grid.owner] + c[grid.neighbour]) / 2
        super().assemble(flux)
        if quantity.source is not None:
            self.add_source(quantity.source)
        if quantity.sink is not None:
            self.add_sink(quantity.sink)

    def bounds(self, values: Floats) -> Floats:
        """The maximum principle: the extremes of some values and of what the field is drawn to.

        A source or a flux that draws it to no value leaves one side infinite.
        """
        quantity, conditions, own = self.quantity, self.field.conditions, slice(self.grid.cells)
        flux = conditions.kind == FLUX
        terms = [(conditions.value[flux], conditions.transfer[flux])]
        if quantity.source is not None:
            terms.append((quantity.source[own], 0 if quantity.sink is None else quantity.sink[own]))
        with np.errstate(all="ignore"):
            targets = [gain / rate for gain, rate in terms]
        targets += [conditions.value[np.isin(conditions.kind, (FIXED, OUTLET))], values]
        least = min(np.fmin.reduce(each, initial=np.inf) for each in targets)
        most = max(np.fmax.reduce(each, initial=-np.inf) for each in targets)
        return world.largest([-least, most]) * [-1, 1]

    def keep_bounds(self, before: Floats) -> None:
        """No time scheme of second order is bounded, so cut off what a step has overshot by.

        The cells that it changed take that up, which conserves the total (Bradley et al., 2019).
        """
        if not is_bounded(self._scheme):
            return
        phi, own, (least, most) = self.field.owned, slice(self.grid.cells), self.bounds(before)
        mass = np.broadcast_to(self.storage, self.grid.slots)[own] * self.grid.volume[own]
        clipped = phi.clip(least, most)
        excess = world.total(mass @ (phi - clipped))
        if excess and np.isfinite(excess):
            room = np.minimum(
                abs(clipped - before), most - clipped if excess > 0 else clipped - least
            )
            phi[...] = clipped + room * np.clip(excess / (world.total(mass @ room) or 1), -1, 1)
