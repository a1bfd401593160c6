"""The transport equation: ρ c ∂φ/∂t + c ∇·(F φ) − ∇·(Γ ∇φ) = Sc + Sp φ.

It is solved in correction form. `assemble` gives the residual r of the full discretisation and
the matrix A of its upwind, orthogonal part; then (A / α) δφ = r. Whatever A leaves out is thereby
a deferred correction, and neither A nor α affects the converged answer.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from parfv.arrays import Floats, Ints, Mask, Value
from parfv.fv.conditions import Conditions, NormalPart
from parfv.fv.convection import ConvectionScheme, Face, is_bounded, linear_upwind_bounded
from parfv.fv.field import Field
from parfv.fv.gradients import between, limited_skewness, to_face
from parfv.fv.limiters import Envelope, LimitedGradient
from parfv.fv.schemes import FieldSchemes
from parfv.kernels import Record, at, dot, kernel, maximum, minimum, norm
from parfv.linear.matrix import Matrix
from parfv.linear.sparsity import Sparsity, couple
from parfv.parallel.grid import Grid

_REACH = 2.0  # of a bounded face value, in units of the room that a cell's neighbours leave it
_LAG = 0.2  # the upwind cell's least share in what flows into a peak, which would otherwise stay


class Assembly(NamedTuple):
    """How an equation is to be assembled."""

    forcing: Floats | None = None  # This is added to the residual.
    blend: float = 1.0  # This is the convection scheme's share, and the rest is upwind.
    linearises: bool = True  # If false, only the residual is assembled, and the matrix is invalid.


class Transport(Record):
    stiff = False  # whether its sources and its inertia outweigh what is deferred

    def __init__(self, name: str, field: Field, sparsity: Sparsity, schemes: FieldSchemes) -> None:
        grid = field.grid
        self.name, self.field, self.grid, self.matrix = name, field, grid, Matrix(sparsity)
        self.residual = np.zeros((grid.first_boundary, *field.shape))
        self.change = np.zeros_like(self.residual)  # δφ
        self.diagonal = np.zeros(grid.first_boundary)  # a_P, unrelaxed
        self.dominance = np.zeros(grid.first_boundary)  # a_P − Σ a_N
        self.added: Sequence[tuple[Any, Any]] = ()  # the sources and sinks that models give it
        self.capacity: Floats | float = 1.0  # c, on the faces
        self.positive = False  # whether the corrections for skewness must leave it above zero
        self.extrapolates = True  # what flows out. If not, that has its cell's value
        self._scheme = schemes.convection
        self.split = schemes.conductance(grid)  # a, for which S = a·d + T
        if field.interfaces:  # only the gradient along an interface is continuous
            self.split = np.where(field.interfaces.at_face, grid.conductance, self.split)
        limiter = schemes.limiter
        self._limited = limiter and LimitedGradient(field, limiter, schemes.limiter_constant)
        self._envelope = Envelope(field) if is_bounded(self._scheme) else None
        self.least = self._envelope.least if self._envelope else None
        self.most = self._envelope.most if self._envelope else None

    @property
    def switches(self) -> bool:
        """Whether a limiter makes the equation depend on the field's own extremes."""
        return bool(self._limited or self._envelope)

    @property
    def _slopes(self) -> Floats:
        """The gradient that convection uses."""
        return self._limited.gradient if self._limited else self.field.gradient

    def assemble(self, flux: Floats, how: Assembly) -> None:
        """Convection by the mass fluxes `flux`, and diffusion. The field must be fresh."""
        field, matrix, envelope = self.field, self.matrix, self._envelope
        self.residual[...] = 0 if how.forcing is None else how.forcing
        self.diagonal[...] = 0
        matrix.clear()
        if self._limited:
            self._limited.update()
        if envelope:
            envelope.update(smooth=self._scheme is linear_upwind_bounded)
        shared = self.grid, self._scheme, how.blend, flux, field, self._slopes, self
        _interior_faces(*shared, matrix.sparsity, matrix.values[: None if how.linearises else 0])
        _boundary_faces(*shared, field.conditions, field.conditions.normal_part)

    def add_terms(self, source: Floats | None, sink: Floats | None) -> None:
        if source is not None:
            self.add_source(source)
        if sink is not None:
            self.add_sink(sink)

    def add_source(self, source: Floats | float, factor: float = 1.0) -> None:
        """Add Sc, per unit volume."""
        _add_source(self.grid, source, factor, self.residual)

    def add_sink(self, rate: Floats | float) -> None:
        """Add Sp φ, where `rate` is −Sp and not negative."""
        _add_sink(self.grid, rate, self.field.values, None, self)

    def add_time_derivative(self, rate: Floats | float, past: Floats | None) -> None:
        """Add ρ c (φ − φ̂) / τ, where `rate` is ρ c / τ."""
        _add_sink(self.grid, rate, self.field.values, past, self)

    def add_inertia(self, rate: Floats | float) -> None:
        """Resist change, by `rate` per unit volume. The residual stays as it is."""
        _add_sink(self.grid, rate, None, None, self)

    def add_gradient_squared(self, factor: Floats | float) -> None:
        """Add factor·|∇φ|²."""
        _gradient_squared(self.grid, factor, self.field.values, self.field.gradient, self.residual)

    def constrain(self) -> None:
        """The last step of assembling, in which an equation can `hold` cells."""

    def hold(self, cells: Ints, values: Floats, share: Floats | float = 1.0) -> None:
        """Replace the equations of some owned cells, or a `share` of each, by φ = value."""
        _hold(
            cells, values, share, self.field.values, self, self.matrix.sparsity, self.matrix.values
        )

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
        _boundary_diffusion(
            self.grid, field.conditions, field.conditions.normal_part, field, inflow
        )
        return inflow

    def interface_diffusion(self, faces: Ints) -> Floats:
        """The same on some interior faces, into their owners."""
        inflow = np.empty((len(faces), *self.field.shape))
        _interior_diffusion(self.grid, faces, self.split, self.field, inflow)
        return inflow

    def convected_values(self, flux: Floats, blend: float = 1.0) -> Floats:
        """What the `flux` carries through each boundary face. The equation must be assembled."""
        field, conditions = self.field, self.field.conditions
        values = np.empty_like(field.on_boundary)
        shared = self.grid, self._scheme, blend, flux, field, self._slopes, self
        _convected_values(*shared, conditions, conditions.normal_part, values)
        return values


def _convected(scheme: ConvectionScheme, blend: float, face: Face) -> Value:
    return face.upwind + blend * (scheme(face) - face.upwind)


def _bounds(phi: Floats, least: Floats | None, most: Any, U: int, D: int) -> tuple[Value, Value]:
    """At a peak, nothing less may flow out of a cell, and what flows in must be less."""
    low = high = phi[U]
    if least is not None:
        lag = _LAG * (phi[U] - phi[D])
        low = phi[D] - _REACH * (phi[D] - least[D]) + maximum(lag, 0.0)
        high = phi[D] + _REACH * (most[D] - phi[D]) + minimum(lag, 0.0)
        low = maximum(low, phi[U] - _REACH * (most[U] - phi[U]))
        high = minimum(high, phi[U] + _REACH * (phi[U] - least[U]))
    return low, high


def _within(value: Value, phi: Floats, least: Floats | None, most: Any, P: int) -> Value:
    if least is not None:
        low, high = _bounds(phi, least, most, P, P)
        value = minimum(maximum(value, low), high)
    return value


def _smooth_across(jumps: Mask | None, f: int) -> float:
    share = 1.0
    if jumps is not None:
        share -= jumps[f]
    return share


def normal_gradient(grid: Grid, f: int, a: float, field: Field, positive: bool) -> Value:
    """∇φ·S = a (φ_N − φ_P) + T·∇φ, at the face's centroid."""
    P, N, phi = grid.owner[f], grid.neighbour[f], field.values
    gradient = field.slipping_gradient
    total = a * (phi[N] - phi[P])
    if grid.skewed:
        T = grid.area[f] - a * (grid.centre[N] - grid.centre[P])
        to_centroid = a * dot(limited_skewness(grid, f), gradient[N] - gradient[P])
        correction = dot(T, between(grid, f, gradient))
        correction += _smooth_across(field.jumps, f) * to_centroid
        if positive:  # no more than the lesser value can give up, which alters no order
            room = a * phi[P] * phi[N] / (phi[P] + phi[N])
            correction = minimum(maximum(correction, -room), room)
        total += correction
    return total


@kernel
def _interior_faces(
    grid: Grid,
    scheme: ConvectionScheme,
    blend: float,
    flux: Floats,
    field: Field,
    slopes: Floats,
    equation: Transport,
    sparsity: Sparsity,
    matrix: Floats,
) -> None:
    """If `matrix` is empty, no coefficients are written."""
    phi, residual, diagonal = field.values, equation.residual, equation.diagonal
    for f in range(grid.interior):
        P, N, F = grid.owner[f], grid.neighbour[f], at(equation.capacity, f) * flux[f]
        gamma, a = at(field.diffusivity, f), equation.split[f]
        diffusion = gamma * normal_gradient(grid, f, a, field, equation.positive)

        U, D, w = (P, N, grid.weight[f]) if F >= 0 else (N, P, 1 - grid.weight[f])
        d = grid.centre[D] - grid.centre[U]
        r = to_face(grid, f) if F >= 0 else to_face(grid, f) + d
        low, high = _bounds(phi, equation.least, equation.most, U, D)
        face = Face(phi[U], phi[D], slopes[U], slopes[D], r, d, w, abs(F) / (gamma * a), low, high)
        carried = _convected(scheme, blend, face)

        # Subtracting φ_P ΣF, which vanishes at convergence, keeps a_P = Σ a_N before it.
        residual[P] += diffusion - F * (carried - phi[P])
        residual[N] -= diffusion - F * (carried - phi[N])
        conduction = gamma * grid.conductance[f]  # the over-relaxed part keeps any split stable
        a_PN, a_NP = conduction + max(-F, 0.0), conduction + max(F, 0.0)
        if len(matrix):
            couple(sparsity, matrix, f, a_PN, a_NP)
        diagonal[P] += a_PN
        diagonal[N] += a_NP


def _inward_diffusion(
    grid: Grid, conditions: Conditions, normal_part: NormalPart, b: int, field: Field
) -> Value:
    """Γ ∇φ·S on boundary face b."""
    f, mirror = grid.interior + b, conditions.mirror[b]
    P, S, conduction = grid.owner[f], grid.area[f], at(field.diffusivity, f) * grid.conductance[f]
    behind = field.values[P]  # behind the face's centroid, at the depth of the cell's centre
    if grid.skewed:
        along_face = grid.face_centre[f] - grid.centre[P] - S / grid.conductance[f]
        behind += dot(along_face, field.slipping_gradient[P])
    behind -= mirror * normal_part(S, behind)
    transfer = conditions.transfer[b]
    flux = conditions.value[b] - transfer * behind
    flux /= conditions.diffusive[b] * conduction / norm(S) + transfer
    return conduction * (flux - mirror * normal_part(S, field.values[P]))


def _convected_on_boundary(
    grid: Grid,
    scheme: ConvectionScheme,
    blend: float,
    F: float,
    field: Field,
    slopes: Floats,
    equation: Transport,
    conditions: Conditions,
    normal_part: NormalPart,
    b: int,
) -> Value:
    """The value that the outward flux F carries through boundary face b."""
    f, phi = grid.interior + b, field.values
    P, B = grid.owner[f], grid.neighbour[f]
    carried = phi[B] if equation.extrapolates or F <= 0 else phi[P]
    carried = _within(carried, phi, equation.least, equation.most, P)
    if conditions.diffusive[b] == 0:
        d, g = grid.centre[B] - grid.centre[P], slopes[P]
        peclet = abs(F) / (at(field.diffusivity, f) * grid.conductance[f])
        low, high = minimum(phi[P], phi[B]), maximum(phi[P], phi[B])
        leaving = Face(phi[P], phi[B], g, g, d, d, 1.0, peclet, low, high)
        entering = Face(phi[B], phi[P], g, g, 0 * d, -d, 0.0, peclet, low, high)
        carried = _convected(scheme, blend, leaving if F >= 0 else entering)
    elif F < 0:
        normal = conditions.normal[b] * normal_part(grid.area[f], phi[B])
        carried = conditions.retained[b] * carried + normal + conditions.entering[b]
    return carried


@kernel
def _convected_values(
    grid: Grid,
    scheme: ConvectionScheme,
    blend: float,
    flux: Floats,
    field: Field,
    slopes: Floats,
    equation: Transport,
    conditions: Conditions,
    normal_part: NormalPart,
    values: Floats,
) -> None:
    for b in range(len(values)):
        F = at(equation.capacity, grid.interior + b) * flux[grid.interior + b]
        values[b] = _convected_on_boundary(
            grid, scheme, blend, F, field, slopes, equation, conditions, normal_part, b
        )


@kernel
def _boundary_faces(
    grid: Grid,
    scheme: ConvectionScheme,
    blend: float,
    flux: Floats,
    field: Field,
    slopes: Floats,
    equation: Transport,
    conditions: Conditions,
    normal_part: NormalPart,
) -> None:
    phi = field.values
    for P in range(len(equation.dominance)):
        equation.dominance[P] = 0
    for b in range(len(conditions.value)):
        f = grid.interior + b
        P, F = grid.owner[f], at(equation.capacity, f) * flux[f]
        conduction, inflow = at(field.diffusivity, f) * grid.conductance[f], max(-F, 0.0)
        carried = _convected_on_boundary(
            grid, scheme, blend, F, field, slopes, equation, conditions, normal_part, b
        )
        diffusion = _inward_diffusion(grid, conditions, normal_part, b, field)
        equation.residual[P] += diffusion - F * (carried - phi[P])

        outside = conditions.transfer[b] * norm(grid.area[f])
        a_B = (conduction + inflow) * outside / (conditions.diffusive[b] * conduction + outside)
        a_B += (1 - conditions.retained[b]) * inflow
        equation.diagonal[P] += a_B
        equation.dominance[P] += a_B


@kernel
def _boundary_diffusion(
    grid: Grid, conditions: Conditions, normal_part: NormalPart, field: Field, inflow: Floats
) -> None:
    for b in range(len(inflow)):
        inflow[b] = _inward_diffusion(grid, conditions, normal_part, b, field)


@kernel
def _interior_diffusion(
    grid: Grid, faces: Ints, split: Floats, field: Field, inflow: Floats
) -> None:
    for i in range(len(faces)):
        f = faces[i]
        inflow[i] = at(field.diffusivity, f) * normal_gradient(grid, f, split[f], field, False)


@kernel
def _hold(
    cells: Ints,
    values: Floats,
    share: Floats | float,
    phi: Floats,
    equation: Transport,
    sparsity: Sparsity,
    matrix: Floats,
) -> None:
    residual, diagonal = equation.residual, equation.diagonal
    for i in range(len(cells)):
        P, held = cells[i], at(share, i)
        residual[P] = (1 - held) * residual[P] + held * diagonal[P] * (values[i] - phi[P])
        equation.dominance[P] += held * (diagonal[P] - equation.dominance[P])
        for j in range(sparsity.start[P], sparsity.start[P + 1]):
            matrix[j] *= 1 - held
        for j in range(sparsity.remote_start[P], sparsity.remote_start[P + 1]):
            matrix[len(sparsity.column) + j] *= 1 - held


@kernel
def _add_source(grid: Grid, source: Floats | float, factor: float, residual: Floats) -> None:
    for P in range(grid.cells):
        residual[P] += factor * grid.volume[P] * at(source, P)


@kernel
def _add_sink(
    grid: Grid, rate: Floats | float, phi: Floats | None, past: Floats | None, equation: Transport
) -> None:
    for P in range(grid.cells):
        a = at(rate, P) * grid.volume[P]
        equation.diagonal[P] += a
        equation.dominance[P] += a
        if phi is not None:
            equation.residual[P] -= a * phi[P]
        if past is not None:
            equation.residual[P] += a * past[P]


@kernel
def _rate(grid: Grid, storage: Floats | float, residual: Floats, rate: Floats) -> None:
    for P in range(grid.cells):
        rate[P] = residual[P] / (at(storage, P) * grid.volume[P])


@kernel
def _gradient_squared(
    grid: Grid, factor: Floats | float, phi: Floats, gradient: Floats, residual: Floats
) -> None:
    """∫ |∇φ|² dV = Σ (φ_f − φ_P) ∇φ·S, which is as compact as diffusion is."""
    for f in range(len(grid.owner)):
        P, N, a = grid.owner[f], grid.neighbour[f], grid.conductance[f]
        rise = phi[N] - phi[P]
        slope = a * rise
        if f < grid.interior:
            if grid.skewed:
                across = grid.area[f] - a * (grid.centre[N] - grid.centre[P])
                slope += dot(across, between(grid, f, gradient))
            residual[N] += at(factor, N) * (1 - grid.weight[f]) * rise * slope
        residual[P] += at(factor, P) * grid.weight[f] * rise * slope
