"""Add Wolfshtein's (1969) one-equation model of turbulence, and find the friction in a channel."""

import numpy as np

import parfv

C_MU, KAPPA, SIGMA_K = 0.09, 0.41, 1.0
C_L = KAPPA * C_MU**-0.75
A_MU, A_EPSILON = 70.0, 2 * C_L  # as Chen and Patel (1988) give them


@parfv.turbulence_model("wolfshtein")
class Wolfshtein(parfv.Closure):
    names = ("k",)

    def length(self, damping):
        """C_l y (1 − exp(−Re_y / A)), with Re_y = √k y / ν."""
        [k], y = self.values, self.distance
        return -C_L * y * np.expm1(-np.sqrt(k) * y / self.nu / damping)

    def viscosities(self):
        [k] = self.values
        nu_t = C_MU * np.sqrt(k) * self.length(A_MU)
        return nu_t, nu_t / SIGMA_K

    def terms(self, name):
        """Production ν_t S², less the dissipation k^1.5 / ℓ_ε."""
        [k] = self.values
        return parfv.Terms(self.nu_t * self.strain**2, np.sqrt(k) / self.length(A_EPSILON))

    @staticmethod
    def from_eddies(k, epsilon, nu, distance):
        return (k,)


reynolds = 2e4
case = parfv.Case(
    mesh={"box": {"size": [2, 1], "cells": [24, 96], "stretch": [0, 2.5]}},
    fluid={"density": 1, "viscosity": 1 / reynolds, "mean_velocity": [1, 0]},
    turbulence={"model": "wolfshtein"},
    boundary={"xmin": {"type": "periodic", "partner": "xmax"}, "default": {"type": "wall"}},
    report={"floor": {"type": "force", "boundary": "ymin"}},
    solver={"algorithm": "simplec"},  # with multigrid
)
simulation = parfv.Simulation(case)
status = simulation.solve()
friction = simulation.reports()["floor"]["fx"]  # over ½ ρ U² and a length of 2
if parfv.is_root:
    dean = 0.073 * reynolds**-0.25
    print(f"{status} in {simulation.count} cycles: Cf is {friction / dean:.2f} times Dean's")
