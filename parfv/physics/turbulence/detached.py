"""Delayed detached-eddy simulation (Spalart and others, 2006).

Spalart-Allmaras holds within boundary layers. Beyond them its length is that of the cells.
"""

from functools import cached_property

import numpy as np

from parfv.arrays import Floats, lengths
from parfv.physics.fields import Fields
from parfv.physics.strain import q_criterion
from parfv.physics.turbulence.laws import KAPPA
from parfv.physics.turbulence.spalart_allmaras import C_B1, C_V1, C_W1, SpalartAllmaras

_F_W = 0.424  # where eddies of the cells' size are in equilibrium


class DelayedDetached(SpalartAllmaras):
    resolves, convection = True, "blended"
    constants = {"c_des": 0.65}

    @cached_property
    def _width(self) -> Floats:
        """The cell's longest side: twice as far as its farthest face."""
        grid, reach = self.grid, np.zeros(self.grid.slots)
        for cells in (grid.owner, grid.neighbour):
            np.maximum.at(reach, cells, lengths(grid.face_centre - grid.centre[cells]))
        grid.halo.exchange(reach)
        return 2 * reach[: grid.first_boundary]

    def update(self, flow: Fields) -> None:
        super().update(flow)
        d, chi = self.distance, np.maximum(self.values[0] / self.nu, 1e-6)
        gradient = np.sqrt((self.strain**2 + self.vorticity**2) / 2)
        r_d = (self.nu + self.nu_t) / (gradient * (KAPPA * d) ** 2 + 1e-100)
        shield = np.tanh((8 * np.minimum(r_d, 10)) ** 3)  # 1 − f_d
        f_v1 = chi**3 / (chi**3 + C_V1**3)
        f_v2 = 1 - chi / (1 + chi * f_v1)
        psi = np.sqrt(np.minimum((1 - C_B1 / (C_W1 * KAPPA**2 * _F_W) * f_v2) / f_v1, 100))
        resolved = np.minimum(psi * self.constants["c_des"] * self._width, d)
        self.length = resolved + shield * (d - resolved)

    def outputs(self, flow: Fields) -> dict[str, Floats]:
        return {"q_criterion": q_criterion(flow)}
