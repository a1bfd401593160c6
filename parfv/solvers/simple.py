"""SIMPLE (Patankar and Spalding) and SIMPLEC (Van Doormaal and Raithby)."""

from parfv.arrays import Floats
from parfv.kernels import kernel
from parfv.parallel.grid import Grid
from parfv.physics.flow import Flow
from parfv.solvers.inner import InnerSolvers
from parfv.solvers.settings import Solver


class Simple:
    def __init__(self, flow: Flow, settings: Solver, inner: InnerSolvers) -> None:
        self.flow, self.inner = flow, inner
        self.consistent = settings.algorithm == "simplec"
        self.alpha_u = float(settings.relaxation.velocity or 1)
        self.alpha_p = float(settings.relaxation.pressure or 1)

    def step(self) -> None:
        """One iteration, from a flow that has been assembled."""
        momentum, continuity = self.flow.momentum, self.flow.continuity

        # 1. Solve the relaxed momentum equation with the present pressure.
        momentum.relax(self.alpha_u)
        self.inner.solve(momentum)
        momentum.apply_change()

        # 2. Carry the new velocity to the faces.
        continuity.predict(momentum.change, self.alpha_u)

        # 3. Solve for the pressure correction that makes these fluxes conserve mass.
        terms = momentum.diagonal, momentum.anchor, self.alpha_u, self.consistent
        _response(self.flow.grid, *terms, continuity.response)
        continuity.assemble_correction()
        self.inner.solve_pressure()

        # 4. Correct the fluxes, the velocity and the pressure.
        continuity.correct(self.alpha_p)
        if self.consistent:
            continuity.correct_locally(self.alpha_p)


@kernel
def _response(
    grid: Grid, diagonal: Floats, anchor: Floats, alpha: float, consistent: bool, response: Floats
) -> None:
    """D′ = V / (a_P/α) in SIMPLE, and V / (a_P/α − Σ a_N) in SIMPLEC."""
    excess = max(1 / alpha - 1, 1e-3)  # without relaxation, SIMPLEC's D′ would be infinite
    for P in range(grid.cells):
        stiffness = excess * diagonal[P] + anchor[P] if consistent else diagonal[P] / alpha
        response[P] = grid.volume[P] / stiffness
