"""Spalart and Allmaras's model in its negative form (Allmaras, Johnson and Spalart, 2012).

It has no trip and no f_t2, so a layer is turbulent from its leading edge.
"""

from functools import cached_property

import numpy as np

from parfv.arrays import Floats, Value
from parfv.fv.field import nearby_most
from parfv.fv.gradients import between
from parfv.kernels import at, dot, kernel, maximum, outer
from parfv.parallel.grid import Grid
from parfv.physics.turbulence.laws import KAPPA, spalding
from parfv.physics.turbulence.model import C_MU, Equation, Model, Terms, Wall

C_B1, C_B2, SIGMA, C_V1, C_W2, C_W3 = 0.1355, 0.622, 2 / 3, 7.1, 0.3, 2.0
C_W1 = C_B1 / KAPPA**2 + (1 + C_B2) / SIGMA
C_2, C_3, C_T3, C_N1 = 0.7, 0.9, 1.2, 16.0
_NUDGE = 1e-6  # of ν̃, to find the slope of its source


class SpalartAllmaras(Model):
    names = ("nu_tilde",)
    y_plus = (0, 500)
    needs_distance = True
    positive = False
    fixed_at_walls = True
    wall_diffusivity = 1 / SIGMA - 1

    def viscosities(self) -> tuple[Floats, ...]:
        [nu_tilde], nu = self.values, self.nu
        cubed = (nu_tilde / nu) * (nu_tilde / nu) ** 2
        negative = np.minimum(cubed, 0)
        f_n = (C_N1 + negative) / (C_N1 - negative)
        return eddy_viscosity(nu_tilde, nu), (nu + f_n * nu_tilde) / SIGMA - nu

    def update(self) -> None:
        super().update()
        self._share_eddy_viscosity()
        self._vorticity = self.vorticity(self._near_wall_gradient())

    def _share_eddy_viscosity(self) -> None:
        """ν̃ is linear near a wall and ν_t is not. So a face resists as ∫ dy / (ν + ν_t) does."""
        problem, share = self._problem, np.ones(self.grid.faces)
        _face_shares(self.grid, self.values[0], np.ascontiguousarray(self.nu), self.nu_t, share)
        for quantity in (problem.velocity, *problem.scalars.values()):
            quantity.eddy_share = share

    @cached_property
    def _near_wall(self) -> Floats:
        """1 in the owned cells of the first two layers."""
        first = np.zeros(self.grid.first_boundary)
        first[self.wall_cells] = 1
        self.grid.halo.exchange(first)
        return nearby_most(self.grid, first)

    def _near_wall_gradient(self) -> Floats:
        """There the stress is smooth and the velocity is not, so ∇U is taken as stress over μ.

        Differences of the velocity alone would make friction a fifth too high at y⁺ of 5 to 15.
        """
        problem, U = self._problem, self._velocity
        on_faces, gradient = (
            problem.face_diffusivity(problem.velocity, self.grid),
            U.gradient.copy(),
        )
        viscosity = self.density * (self.nu + self.nu_t)
        _by_stress(self.grid.flat, self._near_wall, on_faces, viscosity, U.values, gradient)
        return gradient

    def terms(self, name: str) -> Terms:
        """The sink is the slope of destruction less production, where that is positive."""
        [nu_tilde], (source, sink) = self.values, np.empty((2, len(self.nu)))
        _terms(
            nu_tilde, np.ascontiguousarray(self.nu), self._vorticity, self.distance, source, sink
        )
        return Terms(source, sink)

    def add_face_terms(self, equation: Equation) -> None:
        field, factor = equation.field, equation.storage * C_B2 / SIGMA
        _gradient_squared(self.grid, factor, field.values, field.gradient, equation.residual)

    def wall(self, speed: Floats, y: Floats, nu: Floats) -> Wall:
        """Spalding's law gives the shear. The model's own ν̃ = κ u_τ y holds at any distance."""
        ratio, _ = spalding(speed * y / nu)
        return Wall(ratio, np.sqrt(nu * ratio * speed / y))

    def inertia(self) -> Floats:
        return self.density * C_B1 * self._vorticity

    def scale(self, name: str) -> Floats:
        return self.faint() + nearby_most(self.grid, self.values[0])

    def faint(self) -> Floats | float:
        return 10 * self.nu[: self.grid.cells]

    @staticmethod
    def from_eddies(
        k: Floats, epsilon: Floats, nu: Floats, distance: Floats | float
    ) -> tuple[Floats, ...]:
        ratio = C_MU * k**2 / (epsilon * nu)
        chi = ratio + (ratio * C_V1**3) ** 0.25
        for _ in range(8):  # Newton's method, on χ⁴ = (χ³ + c_v1³) ν_t / ν
            chi -= (chi**4 - ratio * (chi**3 + C_V1**3)) / (chi**2 * (4 * chi - 3 * ratio))
        return (chi * nu,)


def eddy_viscosity(nu_tilde: Value, nu: Value) -> Value:
    """ν_t = ν̃ f_v1."""
    chi = maximum(nu_tilde, 0.0) / nu
    cubed = chi * chi * chi
    return nu_tilde * cubed / (cubed + C_V1**3)


def _net_source(nu_tilde: float, nu: float, vorticity: float, d: float) -> float:
    """Production less destruction."""
    if nu_tilde < 0:
        return C_B1 * (1 - C_T3) * vorticity * nu_tilde + C_W1 * (nu_tilde / d) ** 2
    chi = nu_tilde / nu
    f_v2 = 1 - chi / (1 + chi * chi**3 / (chi**3 + C_V1**3))
    added = nu_tilde * f_v2 / (KAPPA * d) ** 2
    if added < -C_2 * vorticity:
        added = (
            vorticity * (C_2**2 * vorticity + C_3 * added) / ((C_3 - 2 * C_2) * vorticity - added)
        )
    S = vorticity + added
    r = min(nu_tilde / (S * (KAPPA * d) ** 2 + 1e-300), 10.0)
    g = r + C_W2 * (r**6 - r)
    f_w = g * ((1 + C_W3**6) / (g**6 + C_W3**6)) ** (1 / 6)
    return C_B1 * S * nu_tilde - C_W1 * f_w * (nu_tilde / d) ** 2


@kernel
def _terms(
    nu_tilde: Floats, nu: Floats, vorticity: Floats, d: Floats, source: Floats, sink: Floats
) -> None:
    for P in range(len(source)):
        step = _NUDGE * (abs(nu_tilde[P]) + nu[P])
        net = _net_source(nu_tilde[P], nu[P], vorticity[P], d[P])
        sink[P] = max(
            (net - _net_source(nu_tilde[P] + step, nu[P], vorticity[P], d[P])) / step, 0.0
        )
        source[P] = net + sink[P] * nu_tilde[P]


@kernel
def _gradient_squared(
    grid: Grid, factor: float, phi: Floats, gradient: Floats, residual: Floats
) -> None:
    """∫ |∇φ|² dV = Σ (φ_f − φ_P) ∇φ·S, which is as compact as diffusion is."""
    for f in range(len(grid.owner)):
        P, N, a = grid.owner[f], grid.neighbour[f], grid.conductance[f]
        rise = phi[N] - phi[P]
        normal_gradient = a * rise
        if f < grid.interior:
            if grid.skewed:
                across = grid.area[f] - a * (grid.centre[N] - grid.centre[P])
                normal_gradient += dot(across, between(grid, f, gradient))
            residual[N] += factor * (1 - grid.weight[f]) * rise * normal_gradient
        residual[P] += factor * grid.weight[f] * rise * normal_gradient


@kernel
def _face_shares(grid: Grid, nu_tilde: Floats, nu: Floats, nu_t: Floats, share: Floats) -> None:
    """By Simpson's rule between the two centres, over the ν_t that interpolation gives."""
    for f in range(grid.interior):
        P, N = grid.owner[f], grid.neighbour[f]
        own = (nu[P] + nu[N]) / 2
        middle = eddy_viscosity((nu_tilde[P] + nu_tilde[N]) / 2, own)
        resistance = (1 / (own + nu_t[P]) + 4 / (own + middle) + 1 / (own + nu_t[N])) / 6
        share[f] = (1 / resistance - own) / (between(grid, f, nu_t) + 1e-9 * own)


@kernel
def _by_stress(
    grid: Grid, chosen: Floats, face_mu: Floats | float, mu: Floats, U: Floats, gradient: Floats
) -> None:
    """Add Σ (μ_f / μ_P − 1) (U_f − U_P) S / V, which fades as a mesh is refined."""
    for f in range(len(grid.owner)):
        P, N, w = grid.owner[f], grid.neighbour[f], grid.weight[f]
        for cell, share in ((P, w), (N, 1 - w)):
            if cell < grid.cells and chosen[cell] > 0:
                excess = share * (at(face_mu, f) / mu[cell] - 1) / grid.volume[cell]
                gradient[cell] += outer(grid.area[f], excess * (U[N] - U[P]))
