"""Rhie and Chow's mass fluxes.

The flux through a face obeys an equation of its own,

    F = ρ U_f·S − ρ D_f a [(p_N − p_P) − (∇p)_f·d],   with D = V / a_P.

Here a_P is unrelaxed, and the relaxation acts on this equation's residual, so the converged flux
does not depend on it. In time, the flux's deviation e = F − ρ U_f·S follows

    ρ D ∂e/∂t = −ρ D a [(p_N − p_P) − (∇p)_f·d] − e,

with D still the steady one. That is Yu's modification, and leaves no trace of the time step.
"""

from parfv.arrays import Floats, Ints, Value
from parfv.fv.gradients import between, face_jump, limited_skewness
from parfv.kernels import dot, kernel
from parfv.parallel.grid import Grid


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
