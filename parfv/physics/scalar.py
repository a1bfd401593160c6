"""Energy, and passive scalars: ρ c ∂φ/∂t + c ∇·(F φ) − ∇·(Γ ∇φ) = Sc + Sp φ."""

import numpy as np

from parfv.arrays import Floats
from parfv.fv.field import Field
from parfv.fv.transport import Transport
from parfv.linear.sparsity import Sparsity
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
