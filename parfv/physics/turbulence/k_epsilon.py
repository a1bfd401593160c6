"""The k-ε model of Launder and Spalding (1974), with their wall functions."""

import numpy as np

from parfv.arrays import Floats
from parfv.physics.turbulence.laws import CROSSOVER, KAPPA, logarithmic
from parfv.physics.turbulence.model import C_MU, Model, Terms, Wall

C_1, C_2, SIGMA_K, SIGMA_EPSILON = 1.44, 1.92, 1.0, 1.3


class KEpsilon(Model):
    names = ("k", "epsilon")
    y_plus = (20, 500)

    def viscosities(self) -> tuple[Floats, Floats, Floats]:
        nu_t = C_MU * self.k**2 / self.second
        return nu_t, nu_t / SIGMA_K, nu_t / SIGMA_EPSILON

    def terms(self, name: str, production: Floats) -> Terms:
        k, epsilon = self.k, self.second
        if name == "k":  # P − ε
            return Terms(production, epsilon / k)
        return Terms(C_1 * production * epsilon / k, C_2 * epsilon / k)  # (C₁ P − C₂ ε) ε / k

    def wall(self, speed: Floats, k: Floats, y: Floats, nu: Floats) -> Wall:
        """A cell within the viscous sublayer is taken to lie at its edge (Grotjans and Menter)."""
        u_star = C_MU**0.25 * np.sqrt(k)
        y_star = np.maximum(u_star * y / nu, CROSSOVER)
        shear = u_star * speed / logarithmic(y_star)
        slope = u_star**2 / (KAPPA * nu * y_star)
        ratio = u_star * y / nu / logarithmic(y_star)
        return Wall(ratio, u_star, shear * slope, u_star**2 * slope)

    @staticmethod
    def scale_of(k: Floats, epsilon: Floats, nu: Floats, distance: Floats | float) -> Floats:
        return epsilon
