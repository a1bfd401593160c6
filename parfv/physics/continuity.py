"""Continuity on a collocated grid: Rhie-Chow mass fluxes, and the pressure correction.

The flux through a face obeys an equation of its own,

    F = ρ U_f·S − ρ D_f a [(p_N − p_P) − (∇p)_f·d],   with D = V / a_P.

Here a_P is unrelaxed, and the relaxation acts on this equation's residual, so the converged flux
does not depend on it. In time, the flux's deviation e = F − ρ U_f·S follows

    ρ D ∂e/∂t = −ρ D a [(p_N − p_P) − (∇p)_f·d] − e,

with D still the steady one. That is Yu's modification, and leaves no trace of the time step.
"""

from collections.abc import Callable

import numpy as np

from parfv.arrays import INDEX, Floats, Ints, Value
from parfv.fv.conditions import FIXED
from parfv.fv.field import Field
from parfv.fv.gradients import between, face_jump, limited_skewness
from parfv.kernels import dot, kernel, norm
from parfv.linear.matrix import Matrix
from parfv.linear.sparsity import Sparsity, couple
from parfv.parallel.grid import Grid
from parfv.physics.balance import Outflows

FaceCoefficient = Callable[[Grid, int, Floats], float]


def lien(grid: Grid, f: int, response: Floats) -> float:
    """A volume S·d over the mean of the two cells' a_P."""
    P, N = grid.owner[f], grid.neighbour[f]
    volume = dot(grid.area[f], grid.area[f]) / grid.conductance[f]
    return 2 * volume / (grid.volume[P] / response[P] + grid.volume[N] / response[N])


def distance_weighted(grid: Grid, f: int, response: Floats) -> float:
    """Rafee and Rahimzadeh's mean, in which each cell counts by its own distance from the face."""
    P, N = grid.owner[f], grid.neighbour[f]
    near, far = (
        norm(grid.face_centre[f] - grid.centre[P]),
        norm(grid.face_centre[f] - grid.centre[N]),
    )
    return (near * response[P] + far * response[N]) / (near + far)


# D′ on a face, for the pressure correction. The converged answer does not depend on it.
FACE_COEFFICIENTS: dict[str, FaceCoefficient] = {
    "linear": between,
    "lien": lien,
    "distance-weighted": distance_weighted,
}


class Continuity:
    def __init__(
        self,
        velocity: Field,
        pressure: Field,
        flux: Floats,
        density: float,
        outflow: Ints | None,
        sparsity: Sparsity,
        caution: float = 0.7,
    ) -> None:
        grid = velocity.grid
        self.grid, self.velocity, self.pressure = grid, velocity, pressure
        self.flux, self.density, self.matrix = flux, density, Matrix(sparsity)
        # The boundary faces at a given pressure. The flux through the others is given.
        self.open = (grid.interior + np.flatnonzero(pressure.conditions.kind == FIXED)).astype(
            INDEX
        )
        self._outflow = None if outflow is None else Outflows(grid, outflow)
        self.residual = np.zeros(grid.faces)  # of the flux equation
        self.forcing: Floats | None = None  # added to it on a coarse level
        self.past: Floats | None = None  # ê, in an implicit step's ∂e/∂t = (e − ê) / τ
        self.imbalance = np.zeros(grid.first_boundary)  # −ΣF
        self.correction = np.zeros(grid.first_boundary)  # p′
        self.diagonal = np.zeros(grid.first_boundary)
        self.response = np.zeros(grid.first_boundary)  # D′, for which U′ = −D′ ∇p′
        self.mobility = np.zeros(grid.first_boundary)  # D
        self._conductance = np.empty(grid.faces)
        if _cautious_conductance(grid, caution, self._conductance) < 1e-9:
            self._conductance = grid.conductance
        self._coefficient = np.zeros(grid.faces)  # F′ = −coefficient (p′_N − p′_P)

    def assemble(self, momentum_diagonal: Floats | None, tau: float | None = None) -> None:
        """The residual of each face's flux equation. Velocity and pressure must be fresh.

        Without the steady `momentum_diagonal`, D stays as it is.
        """
        grid, U, p = self.grid, self.velocity, self.pressure
        if momentum_diagonal is not None:
            self.set_mobility(momentum_diagonal)
        fields = U.values, U.gradient, p.values, p.slope, p.gradient, self.flux
        _rhie_chow(
            grid, self.open, self.density, self.mobility, tau, self.past, *fields, self.residual
        )
        if outflow := self._outflow:
            leaving = self.density * outflow.rate(U.values, grid.neighbour)
            self.residual[outflow.faces] = outflow.balanced(leaving - self.flux[outflow.faces])
        if self.forcing is not None:
            self.residual += self.forcing

    def impose(self, given: Floats) -> None:
        """Set the boundary's given fluxes. An outflow keeps its profile, at the given total."""
        flux, outflow = self.flux, self._outflow
        free: Ints = np.append(self.open, outflow.faces if outflow else self.open)
        kept = flux[free]
        flux[self.grid.interior :] = given
        if outflow:
            kept[len(self.open) :] = flux[outflow.faces] + outflow.balanced(
                kept[len(self.open) :] - flux[outflow.faces]
            )
        flux[free] = kept

    def set_mobility(self, momentum_diagonal: Floats) -> None:
        own = slice(self.grid.cells)
        np.divide(self.grid.volume[own], momentum_diagonal[own], out=self.mobility[own])
        self.grid.halo.exchange(self.mobility)

    def deviation(self) -> Floats:
        """e on each face. The velocity must be fresh."""
        U, deviation = self.velocity, np.zeros(self.grid.faces)
        _deviation(self.grid, self.open, self.density, U.values, U.gradient, self.flux, deviation)
        return deviation

    def rate(self, momentum_diagonal: Floats, acceleration: Floats | None, rate: Floats) -> None:
        """∂F/∂t or, without the cells' `acceleration`, ∂e/∂t."""
        grid, density, U, p = self.grid, self.density, self.velocity, self.pressure
        self.set_mobility(momentum_diagonal)
        fields = U.values, U.gradient, p.values, p.slope, p.gradient, self.flux
        _rate(grid, self.open, density, self.mobility, acceleration, *fields, rate)
        if (outflow := self._outflow) and acceleration is not None:
            lag = density * outflow.rate(U.values, grid.neighbour) - self.flux[outflow.faces]
            lag /= density * self.mobility[grid.owner[outflow.faces]]
            rate[outflow.faces] = outflow.balanced(
                lag + density * outflow.rate(acceleration, grid.owner)
            )

    def predict(self, velocity_change: Floats, relaxation: float) -> None:
        """F* = F + α r + ρ δU_f·S. The change's nearest halo must be fresh."""
        change = self.density, velocity_change, relaxation, self.residual
        _predict(self.grid, self.open, *change, self.flux)
        if outflow := self._outflow:
            gain = self.density * outflow.rate(velocity_change, self.grid.owner)
            self.flux[outflow.faces] += outflow.balanced(
                relaxation * self.residual[outflow.faces] + gain
            )

    def assemble_correction(self, mean: FaceCoefficient = between) -> None:
        """Σ ρ D′_f a (p′_P − p′_N) = −Σ F*, once `response` holds D′ in the owned cells."""
        grid, matrix = self.grid, self.matrix

        def clear() -> None:
            self.imbalance[...] = self.diagonal[...] = 0
            matrix.clear()

        grid.halo.exchange(self.response, meanwhile=clear)
        system = (
            self._conductance,
            self._coefficient,
            matrix.sparsity,
            matrix.values,
            self.diagonal,
            self.imbalance,
        )
        _laplacian(grid, self.open, self.density, mean, self.response, self.flux, *system)
        matrix.set_diagonal(self.diagonal)

    def correct(self, relaxation: float) -> None:
        """Apply p′ to the fluxes, the velocity and, relaxed, the pressure."""
        grid, push = self.grid, self.pressure.gradient  # V ∇p′ borrows what is now out of date
        push[...] = 0
        _correct_faces(grid, self.open, self._coefficient, self.correction, self.flux, push)
        cells, trust = grid.slivers
        push[cells] *= trust[:, None]
        fields = self.velocity.values, self.pressure.values
        _correct_cells(grid, self.response, push, relaxation, self.correction, *fields)

    def correct_fluxes(self) -> None:
        """Apply p′ to the fluxes alone."""
        faces = self.open, self._coefficient, self.correction
        _correct_faces(self.grid, *faces, self.flux, None)

    def defer_non_orthogonal(self) -> None:
        """After `correct`, add the flux that p′ drives along T, and the imbalance that it makes."""
        grid, gradient = self.grid, self.pressure.gradient
        gradient[: grid.cells] /= grid.volume[: grid.cells, None]
        grid.halo.exchange(gradient)
        _across(grid, self._conductance, self._coefficient, gradient, self.flux)
        np.negative(self.net_outflow(), out=self.imbalance[: grid.cells])

    def correct_locally(self, relaxation: float, momentum_diagonal: Floats) -> None:
        """Make up the pressure correction that a large D′ withholds at the scale of the cells.

        Smooth errors move the fluxes by D′, but those of the cells' own size only by D, so p′
        removes just D / D′ of them. A Jacobi step with the difference adds half of the rest, as
        in Cahouet and Chabard's preconditioner. It halves the cycles on tetrahedra.
        """
        terms = self.imbalance, self.diagonal, self.response, momentum_diagonal
        _correct_locally(self.grid, relaxation / 2, *terms, self.pressure.values)

    def throughput(self) -> Floats:
        """½ Σ |F| / ρV of each owned cell: its Courant number, for a step of one second."""
        total = np.zeros(self.grid.slots)
        _throughput(self.grid, self.density, self.flux, total)
        return total[: self.grid.cells]

    def net_outflow(self) -> Floats:
        """ΣF of each owned cell, valid until the next correction is assembled."""
        self.imbalance[...] = 0
        _divergence(self.grid, self.flux, self.imbalance)
        return self.imbalance[: self.grid.cells]


@kernel
def _cautious_conductance(grid: Grid, caution: float, conductance: Floats) -> float:
    """a (1 + caution sin²θ), where θ is the face's non-orthogonality. Returns the largest sin²θ.

    The equation for p′ lacks the non-orthogonal term, so with a alone it overshoots by up to
    1 + sin θ, and diverges from about 45°. The converged answer does not depend on this.
    """
    worst = 0.0
    for f in range(len(conductance)):
        S, a = grid.area[f], grid.conductance[f]
        d = grid.centre[grid.neighbour[f]] - grid.centre[grid.owner[f]]
        sine_squared = 1 - dot(S, S) / (a * a * dot(d, d))
        conductance[f], worst = a * (1 + caution * sine_squared), max(worst, sine_squared)
    return worst


def _excess(grid: Grid, f: int, density: float, U: Floats, grad_U: Floats, flux: Floats) -> float:
    """e on an interior face."""
    velocity = between(grid, f, U)
    if grid.skewed:
        velocity += dot(limited_skewness(grid, f), between(grid, f, grad_U))
    return flux[f] - density * dot(velocity, grid.area[f])


def _open_excess(grid: Grid, f: int, density: float, U: Floats, flux: Floats) -> float:
    return flux[f] - density * dot(U[grid.neighbour[f]], grid.area[f])


def _felt(grid: Grid, f: int, mobility: Floats, grad_p: Floats) -> Value:
    """(∇p)_f = (D ∇p)_f / D_f. A sliver's gradient is wild, but its D is as small as its volume."""
    P, N = grid.owner[f], grid.neighbour[f]
    share = grid.weight[f] * mobility[N] / between(grid, f, mobility)
    return grad_p[P] + share * (grad_p[N] - grad_p[P])


def _push(grid: Grid, f: int, p: Floats, force: Floats | None, grad_p: Value) -> float:
    """−a [(p_N − p_P) − (∇p)_f·d], given that gradient."""
    d = grid.centre[grid.neighbour[f]] - grid.centre[grid.owner[f]]
    return grid.conductance[f] * (dot(d, grad_p) - face_jump(grid, f, p, force))


def _settled(rho_D: float, push: float, tau: float | None, past: Floats | None, f: int) -> float:
    """The e that satisfies its equation."""
    if tau is None:
        return rho_D * push
    if past is not None:
        push += past[f] / tau
    return push * rho_D * tau / (tau + rho_D)


@kernel
def _rhie_chow(
    grid: Grid,
    open_faces: Ints,
    density: float,
    mobility: Floats,
    tau: float | None,
    past: Floats | None,
    U: Floats,
    grad_U: Floats,
    p: Floats,
    force: Floats | None,
    grad_p: Floats,
    flux: Floats,
    residual: Floats,
) -> None:
    for f in range(grid.interior):
        push = _push(grid, f, p, force, _felt(grid, f, mobility, grad_p))
        e = _settled(density * between(grid, f, mobility), push, tau, past, f)
        residual[f] = e - _excess(grid, f, density, U, grad_U, flux)
    for i in range(len(open_faces)):
        f, P = open_faces[i], grid.owner[open_faces[i]]
        e = _settled(density * mobility[P], _push(grid, f, p, force, grad_p[P]), tau, past, f)
        residual[f] = e - _open_excess(grid, f, density, U, flux)


@kernel
def _deviation(
    grid: Grid, open_faces: Ints, density: float, U: Floats, grad_U: Floats, flux: Floats, e: Floats
) -> None:
    for f in range(grid.interior):
        e[f] = _excess(grid, f, density, U, grad_U, flux)
    for i in range(len(open_faces)):
        e[open_faces[i]] = _open_excess(grid, open_faces[i], density, U, flux)


@kernel
def _rate(
    grid: Grid,
    open_faces: Ints,
    density: float,
    mobility: Floats,
    acceleration: Floats | None,
    U: Floats,
    grad_U: Floats,
    p: Floats,
    force: Floats | None,
    grad_p: Floats,
    flux: Floats,
    rate: Floats,
) -> None:
    for f in range(grid.interior):
        total = _push(grid, f, p, force, _felt(grid, f, mobility, grad_p))
        total -= _excess(grid, f, density, U, grad_U, flux) / (density * between(grid, f, mobility))
        if acceleration is not None:
            total += density * dot(between(grid, f, acceleration), grid.area[f])
        rate[f] = total
    for i in range(len(open_faces)):
        f, P = open_faces[i], grid.owner[open_faces[i]]
        rate[f] = _push(grid, f, p, force, grad_p[P])
        rate[f] -= _open_excess(grid, f, density, U, flux) / (density * mobility[P])
        if acceleration is not None:
            rate[f] += density * dot(acceleration[P], grid.area[f])


@kernel
def _predict(
    grid: Grid,
    open_faces: Ints,
    density: float,
    change: Floats,
    relaxation: float,
    residual: Floats,
    flux: Floats,
) -> None:
    for f in range(grid.interior):
        flux[f] += relaxation * residual[f] + density * dot(between(grid, f, change), grid.area[f])
    for i in range(len(open_faces)):
        f = open_faces[i]
        flux[f] += relaxation * residual[f] + density * dot(change[grid.owner[f]], grid.area[f])


@kernel
def _laplacian(
    grid: Grid,
    open_faces: Ints,
    density: float,
    mean: FaceCoefficient,
    response: Floats,
    flux: Floats,
    conductance: Floats,
    coefficient: Floats,
    sparsity: Sparsity,
    matrix: Floats,
    diagonal: Floats,
    imbalance: Floats,
) -> None:
    for f in range(grid.interior):
        P, N = grid.owner[f], grid.neighbour[f]
        c = coefficient[f] = density * mean(grid, f, response) * conductance[f]
        couple(sparsity, matrix, f, c, c)
        diagonal[P] += c
        diagonal[N] += c
        imbalance[P] -= flux[f]
        imbalance[N] += flux[f]
    for f in range(grid.interior, len(flux)):
        imbalance[grid.owner[f]] -= flux[f]
    for i in range(len(open_faces)):
        f = open_faces[i]
        coefficient[f] = density * response[grid.owner[f]] * conductance[f]
        diagonal[grid.owner[f]] += coefficient[f]


@kernel
def _correct_faces(
    grid: Grid, open_faces: Ints, coefficient: Floats, p: Floats, flux: Floats, push: Floats | None
) -> None:
    for f in range(grid.interior):
        P, N, w = grid.owner[f], grid.neighbour[f], grid.weight[f]
        flux[f] -= coefficient[f] * (p[N] - p[P])
        if push is not None:
            push[P] += w * (p[N] - p[P]) * grid.area[f]
            push[N] += (1 - w) * (p[N] - p[P]) * grid.area[f]
    for i in range(len(open_faces)):
        f = open_faces[i]
        flux[f] += coefficient[f] * p[grid.owner[f]]
        if push is not None:
            push[grid.owner[f]] -= p[grid.owner[f]] * grid.area[f]


@kernel
def _across(
    grid: Grid, conductance: Floats, coefficient: Floats, gradient: Floats, flux: Floats
) -> None:
    for f in range(grid.interior):
        d = grid.centre[grid.neighbour[f]] - grid.centre[grid.owner[f]]
        flux[f] -= coefficient[f] * dot(
            grid.area[f] / conductance[f] - d, between(grid, f, gradient)
        )


@kernel
def _correct_cells(
    grid: Grid,
    response: Floats,
    push: Floats,
    relaxation: float,
    correction: Floats,
    U: Floats,
    p: Floats,
) -> None:
    for P in range(grid.cells):
        U[P] -= response[P] / grid.volume[P] * push[P]
        p[P] += relaxation * correction[P]


@kernel
def _correct_locally(
    grid: Grid,
    share: float,
    imbalance: Floats,
    diagonal: Floats,
    response: Floats,
    a_P: Floats,
    p: Floats,
) -> None:
    for P in range(grid.cells):
        if diagonal[P] > 0:
            p[P] += (
                share
                * imbalance[P]
                / diagonal[P]
                * max(response[P] * a_P[P] / grid.volume[P] - 1, 0.0)
            )


@kernel
def _divergence(grid: Grid, flux: Floats, outflow: Floats) -> None:
    for f in range(len(flux)):
        outflow[grid.owner[f]] += flux[f]
        if f < grid.interior:
            outflow[grid.neighbour[f]] -= flux[f]


@kernel
def _throughput(grid: Grid, density: float, flux: Floats, total: Floats) -> None:
    for f in range(len(flux)):
        total[grid.owner[f]] += abs(flux[f])
        total[grid.neighbour[f]] += abs(flux[f])
    for P in range(grid.cells):
        total[P] /= 2 * density * grid.volume[P]
