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

from parfv.arrays import Floats, Ints, Mask
from parfv.fv.conditions import FIXED, SLIP
from parfv.fv.gradients import between, face_jump, limited_skewness, to_face
from parfv.kernels import at, dot, kernel
from parfv.parallel.grid import Grid


def _excess(grid: Grid, f: int, density: float, U: Floats, grad_U: Floats, flux: Floats) -> float:
    """e on an interior face."""
    velocity = between(grid, f, U)
    if grid.skewed:
        velocity += dot(limited_skewness(grid, f), between(grid, f, grad_U))
    return flux[f] - density * dot(velocity, grid.area[f])


def _open_excess(grid: Grid, f: int, density: float, U: Floats, flux: Floats) -> float:
    return flux[f] - density * dot(U[grid.neighbour[f]], grid.area[f])


def _push(
    grid: Grid, f: int, p: Floats, force: Floats | None, kinks: Mask | None, grad_p: Floats
) -> float:
    """−a j on an interior face."""
    P, N, r = grid.owner[f], grid.neighbour[f], to_face(grid, f)
    rise = dot(r, grad_p[P]) + dot(grid.centre[N] - grid.centre[P] - r, grad_p[N])
    return grid.conductance[f] * (rise - face_jump(grid, f, p, force, kinks))


def _open_push(grid: Grid, f: int, p: Floats, force: Floats | None, grad_p: Floats) -> float:
    rise = dot(grid.face_centre[f] - grid.centre[grid.owner[f]], grad_p[grid.owner[f]])
    return grid.conductance[f] * (rise - face_jump(grid, f, p, force, None))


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
    kind: Ints,
    density: float,
    viscosity: Floats | float,
    U: Floats,
    least: Floats | float,
    squares: Floats,
    D: Floats,
) -> None:
    """D = V / (ρ c + Σ μ a), where c² = ½ Σ (U_P·S)² + least² stands for the cell's throughput."""
    for P in range(grid.first_boundary):
        squares[P] = D[P] = 0
    for f in range(grid.interior):
        conduction = at(viscosity, f) * grid.conductance[f]
        for P in (grid.owner[f], grid.neighbour[f]):
            squares[P] += dot(U[P], grid.area[f]) ** 2
            D[P] += conduction
    for b in range(len(kind)):
        f, share = grid.interior + b, 1.0 if kind[b] == FIXED else 0.5 if kind[b] == SLIP else 0.0
        squares[grid.owner[f]] += dot(U[grid.owner[f]], grid.area[f]) ** 2
        D[grid.owner[f]] += share * at(viscosity, f) * grid.conductance[f]
    for P in range(grid.cells):
        D[P] = grid.volume[P] / (density * math.sqrt(squares[P] / 2 + at(least, P) ** 2) + D[P])


@kernel
def residuals(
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
    kinks: Mask | None,
    grad_p: Floats,
    flux: Floats,
    residual: Floats,
) -> None:
    for f in range(grid.interior):
        push = _push(grid, f, p, force, kinks, grad_p)
        e = _settled(density * between(grid, f, mobility), push, tau, past, f)
        residual[f] = e - _excess(grid, f, density, U, grad_U, flux)
    for i in range(len(open_faces)):
        f, P = open_faces[i], grid.owner[open_faces[i]]
        e = _settled(density * mobility[P], _open_push(grid, f, p, force, grad_p), tau, past, f)
        residual[f] = e - _open_excess(grid, f, density, U, flux)


@kernel
def deviations(
    grid: Grid, open_faces: Ints, density: float, U: Floats, grad_U: Floats, flux: Floats, e: Floats
) -> None:
    for f in range(grid.interior):
        e[f] = _excess(grid, f, density, U, grad_U, flux)
    for i in range(len(open_faces)):
        e[open_faces[i]] = _open_excess(grid, open_faces[i], density, U, flux)


@kernel
def rates(
    grid: Grid,
    open_faces: Ints,
    density: float,
    mobility: Floats,
    acceleration: Floats | None,
    U: Floats,
    grad_U: Floats,
    p: Floats,
    force: Floats | None,
    kinks: Mask | None,
    grad_p: Floats,
    flux: Floats,
    rate: Floats,
) -> None:
    for f in range(grid.interior):
        total = _push(grid, f, p, force, kinks, grad_p)
        total -= _excess(grid, f, density, U, grad_U, flux) / (density * between(grid, f, mobility))
        if acceleration is not None:
            total += density * dot(between(grid, f, acceleration), grid.area[f])
        rate[f] = total
    for i in range(len(open_faces)):
        f, P = open_faces[i], grid.owner[open_faces[i]]
        rate[f] = _open_push(grid, f, p, force, grad_p)
        rate[f] -= _open_excess(grid, f, density, U, flux) / (density * mobility[P])
        if acceleration is not None:
            rate[f] += density * dot(acceleration[P], grid.area[f])


@kernel
def predict(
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
