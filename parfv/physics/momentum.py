"""Momentum: ∇·(F U) − ∇·(μ ∇U) = ∇·(μ ∇Uᵀ) − (∇p − f), and what the models add."""

import numpy as np

from parfv.arrays import Floats
from parfv.fv.convection import symmetric, upwind
from parfv.fv.field import Field
from parfv.fv.gradients import between
from parfv.fv.transport import Transport
from parfv.kernels import at, dot, kernel, zero
from parfv.linear.sparsity import Sparsity
from parfv.parallel.grid import Grid
from parfv.physics.problem import Quantity


class Momentum(Transport):
    def __init__(
        self, velocity: Field, pressure: Field, given: Quantity, sparsity: Sparsity
    ) -> None:
        super().__init__("momentum", velocity, sparsity, given.schemes)
        self._pressure, self._given = pressure, given
        self.storage = given.density
        self.drag: Floats | None = None  # damps the correction on a coarse level
        self.dilatation: Floats | None = None  # ∇·U, if the density varies

    @property
    def _viscosity(self) -> Floats | float:
        given = self._given
        return given.diffusivity if given.eddy is None else given.diffusivity + given.eddy

    @property
    def reads_gradient(self) -> bool:
        plain = self._scheme in (symmetric, upwind) and isinstance(self._viscosity, float)
        return self.grid.skewed or not plain

    def assemble(self, flux: Floats) -> None:
        super().assemble(flux)  # convection and diffusion
        self.add_source(self._pressure.gradient, -1.0)  # it is net of the body force
        self._add_transposed_stress()
        self.add_terms(None, self.drag)
        if self.grid.curvature:
            self._add_hoop_stress()

    def _add_transposed_stress(self) -> None:
        """In the flat cells of a coarse level it would grow without bound."""
        if not (isinstance(mu := self._viscosity, float) or self.grid.agglomerated):
            given = self.field.diffusivity, self.field, self.dilatation, np.eye(self.grid.dim)
            transposed_stress(self.grid, mu, *given, self.residual)

    def _add_hoop_stress(self) -> None:
        """−μ v / r². The components share a matrix, so each takes half of it into its diagonal."""
        grid, cells = self.grid, slice(self.grid.cells)
        viscosity = np.broadcast_to(self._viscosity, grid.slots)[cells]
        rate = grid.curvature * viscosity / grid.centre[cells, grid.radial] ** 2
        self.residual[cells, grid.radial] -= (
            rate * grid.volume[cells] * self.field.owned[:, grid.radial]
        )
        self.add_inertia(rate / 2)


@kernel
def transposed_stress(
    grid: Grid,
    mu: Floats,
    face_mu: Floats | float,
    U: Field,
    dilatation: Floats | None,
    axes: Floats,
    residual: Floats,
) -> None:
    """Σ (μ_f − μ_P) (∇U − ∇·U)·S. The rest is the gradient of μ ∇·U / 3, which p takes up."""
    gradient = U.gradient
    for f in range(len(grid.owner)):
        P, N = grid.owner[f], grid.neighbour[f]
        at_face = between(grid, f, gradient) if f < grid.interior else gradient[P]
        traction = zero(residual)
        for i in range(len(at_face)):
            traction += dot(at_face[i], grid.area[f]) * axes[i]
        if dilatation is not None:
            swell = between(grid, f, dilatation) if f < grid.interior else dilatation[P]
            traction -= swell * grid.area[f]
        residual[P] += ((at(face_mu, f) if f < grid.interior else mu[N]) - mu[P]) * traction
        if f < grid.interior:
            residual[N] -= (at(face_mu, f) - mu[N]) * traction
