"""The steady transport equation: ∇·(F φ) − ∇·(Γ ∇φ) = S.

It is solved in correction form. `assemble` gives the residual r of the full discretisation and
the matrix A of its upwind, orthogonal part; then (A / α) δφ = r. Whatever A leaves out is thereby
a deferred correction, and neither A nor α affects the converged answer.
"""

import numpy as np

from parfv.arrays import Floats, Value
from parfv.fv.conditions import FIXED, FLUX, OPENING, OUTLET, SLIP, Conditions, NormalPart
from parfv.fv.convection import CONVECTION, ConvectionScheme, Face
from parfv.fv.diffusion import NON_ORTHOGONAL
from parfv.fv.field import Field
from parfv.fv.gradients import between, skewness
from parfv.fv.limiters import LIMITERS, LimitedGradient
from parfv.fv.schemes import Schemes
from parfv.kernels import at, dot, kernel, norm, zero
from parfv.linear.matrix import Matrix
from parfv.linear.sparsity import Sparsity, couple
from parfv.parallel.grid import Grid


class Transport:
    def __init__(self, name: str, field: Field, sparsity: Sparsity, schemes: Schemes) -> None:
        grid = field.grid
        self.name, self.field, self.grid, self.matrix = name, field, grid, Matrix(sparsity)
        self.residual = np.zeros((grid.first_boundary, *field.shape))
        self.change = np.zeros_like(self.residual)  # δφ
        self.diagonal = np.zeros(grid.first_boundary)  # a_P, unrelaxed
        self.anchor = np.zeros(grid.first_boundary)  # a_P − Σ a_N
        self.forcing: Floats | None = None  # added to the residual on a coarse level
        self.blend = 1.0  # 0 falls back to upwind
        self._scheme = CONVECTION[schemes.convection]
        self._conductance = NON_ORTHOGONAL[schemes.non_orthogonal](grid)
        limiter = LIMITERS[schemes.limiter]
        self._limited = limiter and LimitedGradient(field, limiter, schemes.limiter_constant)

    def assemble(self, flux: Floats) -> None:
        """Convection by the mass fluxes `flux`, and diffusion. The field must be fresh."""
        field, matrix = self.field, self.matrix
        self.residual[...] = 0 if self.forcing is None else self.forcing
        self.diagonal[...] = 0
        matrix.clear()
        slopes = self._limited() if self._limited else field.gradient
        shared = (self.grid, self._scheme, self.blend, flux, field.diffusivity, field.values)
        terms = (field.gradient, slopes, self.residual, self.diagonal)
        _interior_faces(*shared, *terms, self._conductance, matrix.sparsity, matrix.values)
        _boundary_faces(
            *shared, *terms, field.conditions, field.conditions.normal_part, self.anchor
        )

    def add_source(self, source: Floats, factor: float = 1.0) -> None:
        """Add a source per unit volume."""
        _add_source(self.grid, source, factor, self.residual)

    def relax(self, factor: float) -> None:
        self.matrix.set_diagonal(self.diagonal, 1 / factor)

    def apply_change(self) -> None:
        self.field.owned[...] += self.change[: self.grid.cells]

    def boundary_diffusion(self) -> Floats:
        """Γ ∇φ·S on each boundary face, exactly as the equation counts it."""
        field = self.field
        inflow = np.empty_like(field.on_boundary)
        boundary = field.conditions, field.conditions.normal_part
        _boundary_diffusion(
            self.grid, *boundary, field.diffusivity, field.values, field.gradient, inflow
        )
        return inflow


def _convected(scheme: ConvectionScheme, blend: float, face: Face) -> Value:
    return face.upwind + blend * (scheme(face) - face.upwind)


@kernel
def _interior_faces(
    grid: Grid,
    scheme: ConvectionScheme,
    blend: float,
    flux: Floats,
    diffusivity: Floats | float,
    phi: Floats,
    gradient: Floats,
    slopes: Floats,
    residual: Floats,
    diagonal: Floats,
    conductance: Floats,
    sparsity: Sparsity,
    matrix: Floats,
) -> None:
    for f in range(grid.interior):
        P, N, F = grid.owner[f], grid.neighbour[f], flux[f]
        gamma, a = at(diffusivity, f), conductance[f]

        normal_gradient = a * (phi[N] - phi[P])
        if grid.skewed:
            across = grid.area[f] - a * (grid.centre[N] - grid.centre[P])
            normal_gradient += dot(across, between(grid, f, gradient))
            normal_gradient += a * dot(skewness(grid, f), gradient[N] - gradient[P])
        diffusion = gamma * normal_gradient

        U, D, w = (P, N, grid.weight[f]) if F >= 0 else (N, P, 1 - grid.weight[f])
        d = grid.centre[D] - grid.centre[U]
        r = grid.face_centre[f] - grid.centre[U] if grid.skewed else w * d
        face = Face(phi[U], phi[D], slopes[U], slopes[D], r, d, w, abs(F) / (gamma * a))
        carried = _convected(scheme, blend, face)

        # Subtracting φ_P ΣF, which vanishes at convergence, keeps a_P = Σ a_N before it.
        residual[P] += diffusion - F * (carried - phi[P])
        residual[N] -= diffusion - F * (carried - phi[N])
        a_PN, a_NP = gamma * a + max(-F, 0.0), gamma * a + max(F, 0.0)
        couple(sparsity, matrix, f, a_PN, a_NP)
        diagonal[P] += a_PN
        diagonal[N] += a_NP


def _inward_diffusion(
    grid: Grid,
    conditions: Conditions,
    normal_part: NormalPart,
    b: int,
    gamma: float,
    phi: Floats,
    gradient: Floats,
) -> Value:
    """Γ ∇φ·S on boundary face b."""
    f, kind = grid.interior + b, conditions.kind[b]
    P, S, conduction = grid.owner[f], grid.area[f], gamma * grid.conductance[f]
    behind = phi[P]  # the value behind the face's centroid, at the depth of the cell's centre
    if grid.skewed:
        behind += dot(grid.face_centre[f] - grid.centre[P] - S / grid.conductance[f], gradient[P])
    if kind == FIXED:
        return conduction * (conditions.value[b] - behind)
    if kind == FLUX:
        given, transfer = norm(S) * conditions.value[b], norm(S) * conditions.transfer[b]
        return (given - transfer * behind) * conduction / (conduction + transfer)
    return -conduction * normal_part(S, phi[P]) if kind == SLIP else zero(phi)


@kernel
def _boundary_faces(
    grid: Grid,
    scheme: ConvectionScheme,
    blend: float,
    flux: Floats,
    diffusivity: Floats | float,
    phi: Floats,
    gradient: Floats,
    slopes: Floats,
    residual: Floats,
    diagonal: Floats,
    conditions: Conditions,
    normal_part: NormalPart,
    anchor: Floats,
) -> None:
    for P in range(len(anchor)):
        anchor[P] = 0
    for b in range(len(conditions.kind)):
        f, kind = grid.interior + b, conditions.kind[b]
        P, B, F = grid.owner[f], grid.neighbour[f], flux[f]
        gamma, inflow = at(diffusivity, f), max(-F, 0.0)
        conduction = gamma * grid.conductance[f]
        carried, a_B = phi[B], 0.0
        if kind == FIXED:
            d, g, peclet = grid.centre[B] - grid.centre[P], slopes[P], abs(F) / conduction
            leaving = Face(phi[P], phi[B], g, g, d, d, 1.0, peclet)
            entering = Face(phi[B], phi[P], g, g, 0 * d, -d, 0.0, peclet)
            carried = _convected(scheme, blend, leaving if F >= 0 else entering)
            a_B = conduction + inflow
        elif kind == FLUX and conditions.transfer[b] > 0:
            outside = conditions.transfer[b] * norm(grid.area[f])
            a_B = (conduction + inflow) * outside / (conduction + outside)
        elif kind == SLIP:
            a_B = conduction / 2  # that of the cell's mirror image
        elif kind == OUTLET and F < 0:
            carried, a_B = conditions.value[b], inflow
        elif kind == OPENING and F < 0:
            carried, a_B = normal_part(grid.area[f], phi[B]), inflow
        diffusion = _inward_diffusion(grid, conditions, normal_part, b, gamma, phi, gradient)
        residual[P] += diffusion - F * (carried - phi[P])
        diagonal[P] += a_B
        anchor[P] += a_B


@kernel
def _boundary_diffusion(
    grid: Grid,
    conditions: Conditions,
    normal_part: NormalPart,
    diffusivity: Floats | float,
    phi: Floats,
    gradient: Floats,
    inflow: Floats,
) -> None:
    for b in range(len(inflow)):
        gamma = at(diffusivity, grid.interior + b)
        inflow[b] = _inward_diffusion(grid, conditions, normal_part, b, gamma, phi, gradient)


@kernel
def _add_source(grid: Grid, source: Floats, factor: float, residual: Floats) -> None:
    for P in range(grid.cells):
        residual[P] += factor * grid.volume[P] * source[P]
