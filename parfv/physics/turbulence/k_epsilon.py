"""The k-ε model of Launder and Spalding (1974), with their wall functions."""

import numpy as np

from parfv.arrays import Floats
from parfv.physics.model import Terms
from parfv.physics.turbulence.closure import C_MU, WallFunction
from parfv.physics.turbulence.laws import CROSSOVER, KAPPA, logarithmic
from parfv.physics.turbulence.two_equation import Held, TwoEquation


class KEpsilon(TwoEquation):
    names = ("k", "epsilon")
    y_plus = (20, 500)
    needs_distance = fixed_at_walls = False
    constants = {"c_1": 1.44, "c_2": 1.92, "sigma_k": 1.0, "sigma_epsilon": 1.3}
    scale_gain = constants["c_1"]

    def c_mu(self) -> Floats | float:
        return C_MU

    def viscosities(self) -> tuple[Floats, ...]:
        k, epsilon = self.values
        nu_t = self.c_mu() * k**2 / epsilon
        return nu_t, nu_t / self.constants["sigma_k"], nu_t / self.constants["sigma_epsilon"]

    def terms(self, name: str) -> Terms:
        (k, epsilon), production = self.values, self.production
        if name == "k":  # P − ε
            return Terms(production, epsilon / k)
        C_1, C_2 = self.constants["c_1"], self.constants["c_2"]
        return Terms(C_1 * production * epsilon / k, C_2 * epsilon / k)  # (C₁ P − C₂ ε) ε / k

    def wall(self, speed: Floats, y: Floats, nu: Floats) -> WallFunction:
        """Within the viscous sublayer, the shear is the fluid's own."""
        u_star = C_MU**0.25 * np.sqrt(self.values[0][self.walls.beside])
        y_star = u_star * y / nu
        u_plus = logarithmic(np.maximum(y_star, CROSSOVER), u_star * self.walls.roughness / nu)
        ratio, slope = np.maximum(y_star / u_plus, 1), u_star / (KAPPA * y)
        self.held = Held(nu * ratio * speed / y * slope, u_star**2 * slope)
        return WallFunction(ratio, u_star)

    @staticmethod
    def from_eddies(k: Floats, epsilon: Floats, nu: Floats, distance: Floats) -> tuple[Floats, ...]:
        return k, epsilon
