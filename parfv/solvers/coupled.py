"""Velocity and pressure in one block system:

    ⎡A/α  G⎤ ⎡δU⎤   ⎡   r  ⎤
    ⎣ D   L⎦ ⎣δp⎦ = ⎣−Σ F*⎦

A is the momentum matrix, G the pressure gradient, D the divergence, and L the compact part of the
Rhie-Chow term.
"""

from functools import cached_property

import numpy as np

from parfv.arrays import Floats, sum_by
from parfv.solvers.simple import Simple


class Coupled(Simple):
    def step(self) -> None:
        flow, momentum, continuity = self.flow, self.flow.momentum, self.flow.continuity
        cells, dim = flow.grid.cells, flow.grid.dim

        # 1. Assemble the four blocks.
        momentum.relax(self.alpha_u)
        momentum.change[...] = 0
        continuity.predict(momentum.change, 1.0)
        continuity.response[:cells] = flow.grid.volume[:cells] / momentum.diagonal[:cells]
        continuity.assemble_correction(self.face_coefficient)
        continuity.matrix.pin(flow.pinned)
        blocks = self.inner.blocks.values
        blocks[...] = 0
        blocks[:, range(dim), range(dim)] = momentum.matrix.values[:, None]
        blocks[:, dim, dim] = continuity.matrix.values
        blocks[:, :dim, dim], blocks[:, dim, :dim] = self._gradient_and_divergence

        # 2. Solve for both changes at once.
        change = self.inner.solve_coupled(
            np.column_stack([momentum.residual, continuity.imbalance])
        )
        momentum.change[...], continuity.correction[...] = change[:, :dim], change[:, dim]

        # 3. Apply them to the cells and the fluxes.
        self.drive()
        momentum.apply_change()
        flow.pressure.owned[...] += self.alpha_p * continuity.correction[:cells]
        continuity.predict(momentum.change, 0.0)
        continuity.correct_fluxes()

    @cached_property
    def _gradient_and_divergence(self) -> tuple[Floats, Floats]:
        """G p = Σ (p_f − p_P) S and D U = ρ Σ U_f·S, laid out as the matrices are."""
        grid, continuity = self.flow.grid, self.flow.continuity
        sparsity, inner = continuity.matrix.sparsity, slice(grid.interior)
        diagonal = np.full(grid.first_boundary, sparsity.spare)
        diagonal[: grid.cells] = sparsity.diagonal
        P, N = diagonal[grid.owner[inner]], diagonal[grid.neighbour[inner]]
        places = np.concatenate(
            [P, sparsity.upper, sparsity.lower, N, diagonal[grid.owner[continuity.open]]]
        )
        near = grid.weight[inner, None] * grid.area[inner]
        far, opening = grid.area[inner] - near, grid.area[continuity.open]
        G = sum_by(places, np.concatenate([-near, near, -far, far, -opening]), sparsity.size)
        D = sum_by(places, np.concatenate([far, near, -far, -near, opening]), sparsity.size)
        sparsity.fold(G)
        sparsity.fold(D)
        return G, continuity.density * D
