"""The transport equation: ρ c ∂φ/∂t + c ∇·(F φ) − ∇·(Γ ∇φ) = Sc + Sp φ.

It is solved in correction form. `assemble` gives the residual r of the full discretisation and
the matrix A of its upwind, orthogonal part; then (A / α) δφ = r. Whatever A leaves out is thereby
a deferred correction, and neither A nor α affects the converged answer.
"""

from typing import Any

import numpy as np

from parfv.arrays import Floats, Ints, Mask, Value, dot_rows
from parfv.fv.conditions import FIXED, FLUX, OPENING, OUTLET, SLIP, Conditions, NormalPart
from parfv.fv.convection import ConvectionScheme, Face, is_bounded
from parfv.fv.field import Field
from parfv.fv.gradients import between, limited_skewness, to_face
from parfv.fv.limiters import Envelope, LimitedGradient
from parfv.fv.schemes import FieldSchemes
from parfv.kernels import at, dot, kernel, maximum, minimum, norm, zero
from parfv.linear.matrix import Matrix
from parfv.linear.sparsity import Sparsity, couple
from parfv.parallel.grid import Grid

_REACH = 2.0  # of a bounded face value, in units of the room that a cell's neighbours leave it
_LAG = 0.2  # the upwind cell's least share in what flows into a peak, which would otherwise stay


class Transport:
    positive = False  # whether the corrections for skewness must leave the field above zero
    turbulent = False  # if so, what flows out has its cell's value: next to it there may be none

    def __init__(self, name: str, field: Field, sparsity: Sparsity, schemes: FieldSchemes) -> None:
        grid = field.grid
        self.name, self.field, self.grid, self.matrix = name, field, grid, Matrix(sparsity)
        self.residual = np.zeros((grid.first_boundary, *field.shape))
        self.change = np.zeros_like(self.residual)  # δφ
        self.diagonal = np.zeros(grid.first_boundary)  # a_P, unrelaxed
        self.anchor = np.zeros(grid.first_boundary)  # a_P − Σ a_N
        self.forcing: Floats | None = None  # added to the residual on a coarse level
        self.blend = 1.0  # 0 falls back to upwind
        self.explicit = False  # whether to leave out the matrix
        self.past: Floats | None = None  # φ̂, in an implicit step's ∂φ/∂t = (φ − φ̂) / τ
        self.capacity: Floats | float = 1.0  # c, on the faces
        self._scheme, self._conductance = schemes.convection, schemes.conductance(grid)
        if field.kinks:  # only the gradient along a kink is continuous
            self._conductance = np.where(field.kinks.at_face, grid.conductance, self._conductance)
        limiter = schemes.limiter
        self._limited = limiter and LimitedGradient(field, limiter, schemes.limiter_constant)
        self._envelope = Envelope(field) if is_bounded(self._scheme) else None

    @property
    def switches(self) -> bool:
        """Whether a limiter makes the equation depend on the field's own extremes."""
        return bool(self._limited or self._envelope)

    def assemble(self, flux: Floats) -> None:
        """Convection by the mass fluxes `flux`, and diffusion. The field must be fresh."""
        field, matrix, envelope = self.field, self.matrix, self._envelope
        self.residual[...] = 0 if self.forcing is None else self.forcing
        self.diagonal[...] = 0
        matrix.clear()
        slopes = self._limited() if self._limited else field.gradient
        if envelope:
            envelope.update()
        shared = (self.grid, self._scheme, self.blend, flux, self.capacity, field.diffusivity)
        terms = (field.values, field.gradient, slopes, self.residual, self.diagonal)
        least, most = (envelope.least, envelope.most) if envelope else (None, None)
        system = matrix.sparsity, None if self.explicit else matrix.values
        _interior_faces(
            *shared, *terms, least, most, field.kinked, self.positive, self._conductance, *system
        )
        boundary = field.conditions, field.conditions.normal_part
        _boundary_faces(*shared, *terms, least, most, self.turbulent, *boundary, self.anchor)

    def add_source(self, source: Floats, factor: float = 1.0) -> None:
        """Add Sc, per unit volume."""
        _add_source(self.grid, source, factor, self.residual)

    def add_sink(self, rate: Floats | float) -> None:
        """Add Sp φ, where `rate` is −Sp and not negative."""
        _add_sink(
            self.grid, rate, self.field.values, None, self.residual, self.diagonal, self.anchor
        )

    def add_time_derivative(self, rate: Floats | float) -> None:
        """`rate` is ρ c / τ. On a coarse level the forcing stands in for the `past`."""
        terms = self.residual, self.diagonal, self.anchor
        _add_sink(self.grid, rate, self.field.values, self.past, *terms)

    def add_inertia(self, rate: Floats | float) -> None:
        """Resist change, by `rate` per unit volume. The residual stays as it is."""
        _add_sink(self.grid, rate, None, None, self.residual, self.diagonal, self.anchor)

    def constrain(self) -> None:
        """The last step of assembling, in which an equation can `hold` cells."""

    def hold(self, cells: Ints, values: Floats, share: Floats | float = 1.0) -> None:
        """Replace the equations of some owned cells, or a `share` of each, by φ = value."""
        terms = self.field.values, self.diagonal, self.residual, self.anchor
        _hold(cells, values, share, *terms, self.matrix.sparsity, self.matrix.values)

    def rate(self, storage: Floats | float, rate: Floats) -> None:
        """∂φ/∂t in the owned cells, from the steady residual. `storage` is ρ c."""
        _rate(self.grid, storage, self.residual, rate)

    def relax(self, factor: Floats | float) -> None:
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

    def kink_diffusion(self, faces: Ints) -> Floats:
        """The same for a scalar on interior faces at which Γ jumps, into their owners."""
        grid, field = self.grid, self.field
        P, N, w = grid.owner[faces], grid.neighbour[faces], grid.weight[faces, None]
        a = grid.conductance[faces]
        across = grid.area[faces] - a[:, None] * (grid.centre[N] - grid.centre[P])
        along = dot_rows(across, (1 - w) * field.gradient[P] + w * field.gradient[N])
        gamma = np.broadcast_to(field.diffusivity, grid.faces)[faces]
        return gamma * (a * (field.values[N] - field.values[P]) + along)


def _convected(scheme: ConvectionScheme, blend: float, face: Face) -> Value:
    return face.upwind + blend * (scheme(face) - face.upwind)


def _bounds(phi: Floats, least: Floats, most: Any, U: int, D: int) -> tuple[Value, Value]:
    """At a peak, nothing less may flow out of a cell, and what flows in must be less."""
    lag = _LAG * (phi[U] - phi[D])
    low = phi[D] - _REACH * (phi[D] - least[D]) + maximum(lag, 0.0)
    high = phi[D] + _REACH * (most[D] - phi[D]) + minimum(lag, 0.0)
    return (
        maximum(low, phi[U] - _REACH * (most[U] - phi[U])),
        minimum(high, phi[U] + _REACH * (phi[U] - least[U])),
    )


@kernel
def _interior_faces(
    grid: Grid,
    scheme: ConvectionScheme,
    blend: float,
    flux: Floats,
    capacity: Floats | float,
    diffusivity: Floats | float,
    phi: Floats,
    gradient: Floats,
    slopes: Floats,
    residual: Floats,
    diagonal: Floats,
    least: Floats | None,
    most: Floats | None,
    kinks: Mask | None,
    positive: bool,
    conductance: Floats,
    sparsity: Sparsity,
    matrix: Floats | None,
) -> None:
    for f in range(grid.interior):
        P, N, F = grid.owner[f], grid.neighbour[f], at(capacity, f) * flux[f]
        gamma, a = at(diffusivity, f), conductance[f]

        normal_gradient = a * (phi[N] - phi[P])
        if grid.skewed:
            across = grid.area[f] - a * (grid.centre[N] - grid.centre[P])
            to_centroid = a * dot(limited_skewness(grid, f), gradient[N] - gradient[P])
            if kinks is not None:
                to_centroid *= 1 - kinks[f]
            correction = dot(across, between(grid, f, gradient)) + to_centroid
            if positive:  # no more than the lesser value can give up, which alters no order
                room = a * phi[P] * phi[N] / (phi[P] + phi[N])
                correction = minimum(maximum(correction, -room), room)
            normal_gradient += correction
        diffusion = gamma * normal_gradient

        U, D, w = (P, N, grid.weight[f]) if F >= 0 else (N, P, 1 - grid.weight[f])
        d = grid.centre[D] - grid.centre[U]
        r = to_face(grid, f) if F >= 0 else to_face(grid, f) + d
        low = high = phi[U]
        if least is not None:
            low, high = _bounds(phi, least, most, U, D)
        face = Face(phi[U], phi[D], slopes[U], slopes[D], r, d, w, abs(F) / (gamma * a), low, high)
        carried = _convected(scheme, blend, face)

        # Subtracting φ_P ΣF, which vanishes at convergence, keeps a_P = Σ a_N before it.
        residual[P] += diffusion - F * (carried - phi[P])
        residual[N] -= diffusion - F * (carried - phi[N])
        conduction = gamma * grid.conductance[f]  # the over-relaxed part keeps any split stable
        a_PN, a_NP = conduction + max(-F, 0.0), conduction + max(F, 0.0)
        if matrix is not None:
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
        along_face = grid.face_centre[f] - grid.centre[P] - S / grid.conductance[f]
        behind += dot(along_face, gradient[P])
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
    capacity: Floats | float,
    diffusivity: Floats | float,
    phi: Floats,
    gradient: Floats,
    slopes: Floats,
    residual: Floats,
    diagonal: Floats,
    least: Floats | None,
    most: Any,
    unextrapolated: bool,
    conditions: Conditions,
    normal_part: NormalPart,
    anchor: Floats,
) -> None:
    for P in range(len(anchor)):
        anchor[P] = 0
    for b in range(len(conditions.kind)):
        f, kind = grid.interior + b, conditions.kind[b]
        P, B, F = grid.owner[f], grid.neighbour[f], at(capacity, f) * flux[f]
        gamma, inflow = at(diffusivity, f), max(-F, 0.0)
        conduction = gamma * grid.conductance[f]
        carried, a_B = phi[P] if unextrapolated and F > 0 else phi[B], 0.0
        if least is not None:
            low, high = _bounds(phi, least, most, P, P)
            carried = minimum(maximum(carried, low), high)
        if kind == FIXED:
            d, g, peclet = grid.centre[B] - grid.centre[P], slopes[P], abs(F) / conduction
            low, high = minimum(phi[P], phi[B]), maximum(phi[P], phi[B])
            leaving = Face(phi[P], phi[B], g, g, d, d, 1.0, peclet, low, high)
            entering = Face(phi[B], phi[P], g, g, 0 * d, -d, 0.0, peclet, low, high)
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
def _hold(
    cells: Ints,
    values: Floats,
    share: Floats | float,
    phi: Floats,
    diagonal: Floats,
    residual: Floats,
    anchor: Floats,
    sparsity: Sparsity,
    matrix: Floats,
) -> None:
    for i in range(len(cells)):
        P, held = cells[i], at(share, i)
        residual[P] = (1 - held) * residual[P] + held * diagonal[P] * (values[i] - phi[P])
        anchor[P] += held * (diagonal[P] - anchor[P])
        for j in range(sparsity.start[P], sparsity.start[P + 1]):
            matrix[j] *= 1 - held
        for j in range(sparsity.remote_start[P], sparsity.remote_start[P + 1]):
            matrix[len(sparsity.column) + j] *= 1 - held


@kernel
def _add_source(grid: Grid, source: Floats, factor: float, residual: Floats) -> None:
    for P in range(grid.cells):
        residual[P] += factor * grid.volume[P] * source[P]


@kernel
def _add_sink(
    grid: Grid,
    rate: Floats | float,
    phi: Floats | None,
    past: Floats | None,
    residual: Floats,
    diagonal: Floats,
    anchor: Floats,
) -> None:
    for P in range(grid.cells):
        a = at(rate, P) * grid.volume[P]
        diagonal[P] += a
        anchor[P] += a
        if phi is not None:
            residual[P] -= a * phi[P]
        if past is not None:
            residual[P] += a * past[P]


@kernel
def _rate(grid: Grid, storage: Floats | float, residual: Floats, rate: Floats) -> None:
    for P in range(grid.cells):
        rate[P] = residual[P] / (at(storage, P) * grid.volume[P])
