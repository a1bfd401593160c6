"""Rhie and Chow's mass fluxes.

The flux through a face obeys an equation of its own,

    F = ρ U_f·S − ρ D_f a j,   with j = (p_N + r_N·∇p_N) − (p_P + r_P·∇p_P).

So j is the jump between the two cells' own pressures at the face, and no gradient acts outside its
cell. D = V / a_P, with a smooth a_P that the velocity and the viscosity give, so that the fluxes
are a function of the cells' values alone. Relaxation acts on this equation's residual, and the
converged flux does not depend on it. In time, the flux's deviation e = F − ρ U_f·S follows

    ρ D ∂e/∂t = −ρ D a j − e,

with D still the steady one. That is Yu's modification, and leaves no trace of the time step.
"""

import math

import numpy as np

from parfv.arrays import INDEX, Floats, Value
from parfv.fv.conditions import Conditions
from parfv.fv.field import Field
from parfv.fv.gradients import between, face_jump, limited_skewness, to_face
from parfv.kernels import Record, at, dot, kernel
from parfv.parallel.grid import Grid


class Fluxes(Record):
    """The mass fluxes F, and what their equations hold."""

    def __init__(self, pressure: Field, flux: Floats, density: Floats | float) -> None:
        """`density` is on the faces."""
        grid, self.flux, self.density = pressure.grid, flux, density
        # The boundary faces at a given pressure. The flux through the others is given.
        self.open = (grid.interior + np.flatnonzero(pressure.conditions.fixed)).astype(INDEX)
        self.D = np.zeros(grid.first_boundary)  # the Rhie-Chow coefficient
        self.weight = grid.weight  # the neighbour's share in a face's velocity and D
        self.corrected = grid.skewed  # whether that velocity is corrected for skewness
        self.steps: Floats | None = None  # of the pressure across each face, which drive no flux
        self.residual = np.zeros(grid.faces)


def on_face(grid: Grid, f: int, fluxes: Fluxes, values: Floats) -> Value:
    P, N = grid.owner[f], grid.neighbour[f]
    return values[P] + fluxes.weight[f] * (values[N] - values[P])


def _deviation(grid: Grid, f: int, fluxes: Fluxes, U: Field) -> float:
    """e on an interior face."""
    velocity = on_face(grid, f, fluxes, U.values)
    if fluxes.corrected:
        velocity += dot(limited_skewness(grid, f), between(grid, f, U.gradient))
    return fluxes.flux[f] - at(fluxes.density, f) * dot(velocity, grid.area[f])


def _open_deviation(grid: Grid, f: int, fluxes: Fluxes, U: Field) -> float:
    return fluxes.flux[f] - at(fluxes.density, f) * dot(U.values[grid.neighbour[f]], grid.area[f])


def _push(grid: Grid, f: int, p: Field, steps: Floats | None) -> float:
    """−a j on an interior face."""
    P, N, r = grid.owner[f], grid.neighbour[f], to_face(grid, f)
    rise = dot(r, p.gradient[P]) + dot(grid.centre[N] - grid.centre[P] - r, p.gradient[N])
    if steps is not None:
        rise += steps[f]
    return grid.conductance[f] * (rise - face_jump(grid, f, p.values, p.slope, p.jumps))


def _open_push(grid: Grid, f: int, p: Field) -> float:
    rise = dot(grid.face_centre[f] - grid.centre[grid.owner[f]], p.gradient[grid.owner[f]])
    return grid.conductance[f] * (rise - face_jump(grid, f, p.values, p.slope, None))


def _settled(rho_D: float, push: float, tau: float | None, past: Floats | None, f: int) -> float:
    """The e that satisfies its equation."""
    if tau is None:
        return rho_D * push
    if past is not None:
        push += past[f] / tau
    return push * rho_D * tau / (tau + rho_D)


@kernel
def coefficients(
    grid: Grid,
    fluxes: Fluxes,
    U: Field,
    conditions: Conditions,
    density: Floats | float,
    least: Floats | float,
    sink: Floats | float,
    squares: Floats,
) -> None:
    """D = V / (ρ c + Σ μ a + sink V), where c² = ½ Σ (U·S)² + least² is for the throughput.

    A skewed mesh may have lopsided cells, which their own pressure pushes to one side. A spike of
    such a cell's velocity would lower D, raise that pressure, and so feed itself. So there (U·S)²
    is the harmonic mean of the two cells'.
    """
    D = fluxes.D
    for P in range(grid.first_boundary):
        squares[P] = D[P] = 0
    for f in range(grid.interior):
        conduction = at(U.diffusivity, f) * grid.conductance[f]
        near = dot(U.values[grid.owner[f]], grid.area[f]) ** 2
        far = dot(U.values[grid.neighbour[f]], grid.area[f]) ** 2
        if grid.skewed:
            near = far = 2 * near * far / (near + far + 1e-300)
        squares[grid.owner[f]] += near
        squares[grid.neighbour[f]] += far
        for P in (grid.owner[f], grid.neighbour[f]):
            D[P] += conduction
    for b in range(len(conditions.mirror)):
        f, share = grid.interior + b, 1 - conditions.diffusive[b] + conditions.mirror[b] / 2
        squares[grid.owner[f]] += dot(U.values[grid.owner[f]], grid.area[f]) ** 2
        D[grid.owner[f]] += share * at(U.diffusivity, f) * grid.conductance[f]
    for P in range(grid.cells):
        carried = at(density, P) * math.sqrt(squares[P] / 2 + at(least, P) ** 2)
        D[P] = grid.volume[P] / (carried + D[P] + at(sink, P) * grid.volume[P])


@kernel
def residuals(
    grid: Grid, fluxes: Fluxes, U: Field, p: Field, tau: float | None, past: Floats | None
) -> None:
    """`past` is ê, in an implicit step's ∂e/∂t = (e − ê) / τ."""
    density, D = fluxes.density, fluxes.D
    for f in range(grid.interior):
        e = _settled(
            at(density, f) * on_face(grid, f, fluxes, D),
            _push(grid, f, p, fluxes.steps),
            tau,
            past,
            f,
        )
        fluxes.residual[f] = e - _deviation(grid, f, fluxes, U)
    for i in range(len(fluxes.open)):
        f = fluxes.open[i]
        e = _settled(at(density, f) * D[grid.owner[f]], _open_push(grid, f, p), tau, past, f)
        fluxes.residual[f] = e - _open_deviation(grid, f, fluxes, U)


@kernel
def deviations(grid: Grid, fluxes: Fluxes, U: Field, e: Floats) -> None:
    for f in range(grid.interior):
        e[f] = _deviation(grid, f, fluxes, U)
    for i in range(len(fluxes.open)):
        e[fluxes.open[i]] = _open_deviation(grid, fluxes.open[i], fluxes, U)


def _relaxing(rho_D: float, push: float, e: float, lag: float) -> float:
    """∂e/∂t. An explicit step cannot follow an e that settles sooner than the `lag`."""
    return (rho_D * push - e) / max(rho_D, lag)


@kernel
def rates(
    grid: Grid,
    fluxes: Fluxes,
    U: Field,
    p: Field,
    acceleration: Floats | None,
    lag: float,
    rate: Floats,
) -> None:
    density, D = fluxes.density, fluxes.D
    for f in range(grid.interior):
        rho_D, e = at(density, f) * on_face(grid, f, fluxes, D), _deviation(grid, f, fluxes, U)
        total = _relaxing(rho_D, _push(grid, f, p, fluxes.steps), e, lag)
        if acceleration is not None:
            total += at(density, f) * dot(on_face(grid, f, fluxes, acceleration), grid.area[f])
        rate[f] = total
    for i in range(len(fluxes.open)):
        f, P = fluxes.open[i], grid.owner[fluxes.open[i]]
        e = _open_deviation(grid, f, fluxes, U)
        rate[f] = _relaxing(at(density, f) * D[P], _open_push(grid, f, p), e, lag)
        if acceleration is not None:
            rate[f] += at(density, f) * dot(acceleration[P], grid.area[f])


@kernel
def predict(grid: Grid, fluxes: Fluxes, change: Floats, relaxation: float) -> None:
    flux, density, residual = fluxes.flux, fluxes.density, fluxes.residual
    for f in range(grid.interior):
        flux[f] += relaxation * residual[f] + at(density, f) * dot(
            on_face(grid, f, fluxes, change), grid.area[f]
        )
    for i in range(len(fluxes.open)):
        f = fluxes.open[i]
        flux[f] += relaxation * residual[f] + at(density, f) * dot(
            change[grid.owner[f]], grid.area[f]
        )
