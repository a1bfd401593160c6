"""Which linear solver each equation gets on each level."""

from typing import Literal

import numpy as np

from parfv.fv.transport import Transport
from parfv.linear.krylov import FACTORED, NONSYMMETRIC, SYMMETRIC, Krylov, Options
from parfv.linear.sweeps import Sweeps
from parfv.physics.flow import Flow
from parfv.solvers.settings import PetscOptions, Solver

Role = Literal["single", "smoother", "coarsest"]
_DIRECT_LIMIT = 5000  # cells, up to which factorising is faster than AMG
_DOMINANT = 0.95  # the relaxation factor, up to which sweeps are faster than a Krylov method


class InnerSolvers:
    """A single grid reduces each residual tenfold: the pressure's by a Krylov method with AMG.

    A smoother needs only a few sweeps, and the coarsest level a well-solved pressure. An equation
    for which the user gives PETSc options is solved by PETSc on every level.
    """

    def __init__(self, flow: Flow, settings: Solver, role: Role) -> None:
        self.flow, options = flow, settings.petsc
        dominant = (settings.relaxation.velocity or 1) <= _DOMINANT
        self.transports: dict[Transport, Krylov | Sweeps] = {}
        for equation in flow.transports:
            given = Options(options.momentum, "solver.petsc.momentum")
            if given or (role == "single" and not dominant):
                self.transports[equation] = Krylov(equation.matrix, NONSYMMETRIC, given)
            elif role == "single":
                self.transports[equation] = Sweeps(equation.matrix, equation.field.shape, 20, 0.1)
            else:
                count = 2 if role == "coarsest" else 1
                self.transports[equation] = Sweeps(equation.matrix, equation.field.shape, count)
        given, matrix = Options(options.pressure, "solver.petsc.pressure"), flow.continuity.matrix
        self.pressure: Krylov | Sweeps
        if role == "smoother" and not given:
            self.pressure = Sweeps(matrix, (), 2)
            self._pinned = matrix.sparsity.diagonal[:0]
        else:
            direct = role == "coarsest" and not given and flow.grid.total_cells <= _DIRECT_LIMIT
            self.pressure = Krylov(matrix, FACTORED if direct else SYMMETRIC, given)
            first = flow.regions.first_cell
            self._pinned = matrix.sparsity.diagonal[first[flow.closed & (first >= 0)]]

    def work(self) -> dict[str, float]:
        """The mean number of Krylov iterations in each equation's solves."""
        solvers = {e.name: solver for e, solver in self.transports.items()} | {
            "pressure": self.pressure
        }
        return {
            name: s.iterations / s.solves
            for name, s in solvers.items()
            if isinstance(s, Krylov) and s.solves
        }

    def solve(self, equation: Transport) -> None:
        self.transports[equation].solve(equation.residual, equation.change)

    def solve_pressure(self) -> None:
        continuity = self.flow.continuity
        if len(self._pinned):
            # In a closed region p′ is free by a constant. Its sources sum to zero, so a larger
            # diagonal in one cell makes p′ zero there and leaves every equation satisfied.
            values = continuity.matrix.values
            values[self._pinned] += values[self._pinned] + (values[self._pinned] == 0)
        self.pressure.solve(continuity.imbalance, continuity.correction)


def try_options(flow: Flow, options: PetscOptions) -> None:
    """Solve once with the user's PETSc options, so that a mistake in them shows before the run."""
    given = {
        NONSYMMETRIC: Options(options.momentum, "solver.petsc.momentum"),
        SYMMETRIC: Options(options.pressure, "solver.petsc.pressure"),
    }
    for defaults, chosen in given.items():
        if chosen:
            matrix, sparsity = flow.continuity.matrix, flow.continuity.matrix.sparsity
            matrix.values[...] = -1
            matrix.set_diagonal(1.0 * (np.diff(sparsity.start) + np.diff(sparsity.remote_start)))
            solver = Krylov(matrix, defaults, chosen)
            solver.solve(np.ones(flow.grid.cells), flow.continuity.correction)
            solver.report_unused()
