"""Momentum: ∇·(F U) − ∇·(μ ∇U) = ∇·(μ ∇Uᵀ) − (∇p − f), and what the models add.

Convection, both parts of the viscous stress and the pressure force are sums of face fluxes.
"""

from functools import cached_property

import numpy as np

from parfv.arrays import Floats, Ints, Value
from parfv.fv.conditions import Conditions
from parfv.fv.convection import symmetric, upwind
from parfv.fv.field import Field
from parfv.fv.gradients import between
from parfv.fv.transport import Assembly, Transport
from parfv.kernels import at, dot, kernel, outer
from parfv.linear.sparsity import Sparsity
from parfv.parallel import world
from parfv.parallel.grid import Grid
from parfv.physics.model import DirectionalSink
from parfv.physics.problem import Problem


class Momentum(Transport):
    """The components share one matrix. A term of one component goes into the matrix's blocks."""

    def __init__(
        self, velocity: Field, pressure: Field, problem: Problem, sparsity: Sparsity
    ) -> None:
        given, grid = problem.velocity, velocity.grid
        super().__init__("momentum", velocity, sparsity, given.schemes)
        self._pressure, self._given, self._problem = pressure, given, problem
        self.storage = given.density
        self._axes = np.eye(grid.dim)
        self._mirrors = np.flatnonzero(velocity.conditions.mirror)
        self.cells_with_blocks: Ints = np.empty(0, int)
        beside_mirrors = grid.owner[grid.interior + self._mirrors]
        self.allocate_blocks(np.arange(grid.cells) if grid.curvature else beside_mirrors)

    def allocate_blocks(self, cells: Ints) -> None:
        """Make room in some cells for terms that act on one component."""
        grid = self.grid
        self.cells_with_blocks = np.union1d(self.cells_with_blocks, cells)
        if self._problem.moving and world.anywhere(len(cells)):
            self.matrix.blocks = np.zeros((grid.cells, grid.dim, grid.dim))

    def add_directional_sink(self, sink: DirectionalSink, share: Floats | float = 1.0) -> None:
        """Move a `share` of it from the diagonal into the blocks. The residual stays as it is."""
        assert self.matrix.blocks is not None
        volume = share * self.grid.volume[sink.cells]
        self.diagonal[sink.cells] -= volume * sink.excess
        self.dominance[sink.cells] -= volume * sink.excess
        self.matrix.blocks[sink.cells] += volume[:, None, None] * sink.blocks

    def relax_oblique_sink(self, sink: DirectionalSink) -> None:
        """Under-relax the free directions as far as the sink is oblique to the cells' faces.

        The segregated algorithms need that, since their pressure correction has no cross terms.
        """
        if sink.obliquity is not None:
            self.add_directional_sink(sink, -sink.obliquity)

    @property
    def _viscosity(self) -> Floats | float:
        given = self._given
        return given.diffusivity if given.eddy is None else given.diffusivity + given.eddy

    @property
    def has_transposed_stress(self) -> bool:
        """Whether the equation holds ∇·(μ ∇Uᵀ), which vanishes where the viscosity is uniform.

        Coarse levels leave it out, since it would grow without bound in their flat cells.
        """
        uniform = isinstance(self._given.diffusivity, float) and self._given.eddy is None
        return not (uniform or self.grid.agglomerated)

    @property
    def reads_gradient(self) -> bool:
        plain = self._scheme in (symmetric, upwind) and not self.has_transposed_stress
        return self.grid.skewed or not plain

    def assemble(self, flux: Floats, how: Assembly) -> None:
        super().assemble(flux, how)  # convection and diffusion
        self.add_source(self._pressure.gradient, -1.0)  # it is net of the body force
        if self.has_transposed_stress:
            self.add_transposed_stress(self._viscosity, self.field.diffusivity, self.residual)
        if (blocks := self.matrix.blocks) is not None:
            blocks[self.cells_with_blocks] = 0
            _mirror_blocks(self.grid, self._mirrors, self.field.conditions, self.field, blocks)
            if self.grid.curvature:
                self._add_hoop_stress(blocks)

    def add_transposed_stress(
        self, mu: Floats | float, face_mu: Floats | float, force: Floats
    ) -> None:
        """Add Σ μ_f (∇Uᵀ − I ∇·U)·S. What is left is the gradient of μ ∇·U / 3, which p takes."""
        grid, gradient = self.grid, self.field.slipping_gradient
        hoop = self._hoop_strain()
        traction = self._transposed_on_boundary(face_mu)
        _transposed_stress(grid, face_mu, gradient, hoop, self._axes, traction, force)
        if hoop is not None:  # The stress around the axis pulls inwards.
            own, radial = slice(grid.cells), grid.radial
            around = np.einsum("cii->c", gradient[own]) + (1 - 1 / grid.curvature) * hoop[own]
            stress = np.broadcast_to(mu, grid.slots)[own] * around
            force[own, radial] += (
                grid.curvature * stress * grid.volume[own] / grid.centre[own, radial]
            )

    def transposed_traction(self) -> Floats:
        """μ (∇Uᵀ − I ∇·U)·S on each boundary face.

        It has only derivatives along the face, so on a wall it follows from the wall's motion.
        With a uniform viscosity, the other faces count none, as the equation does.
        """
        if self.has_transposed_stress:
            return self._transposed_on_boundary(self.field.diffusivity)
        traction = np.zeros_like(self.field.on_boundary)
        self._transposed_on_walls(self.field.diffusivity, traction)
        return traction

    def _transposed_on_boundary(self, face_mu: Floats | float) -> Floats:
        U, traction = self.field, np.empty_like(self.field.on_boundary)
        given = U.slipping_gradient, self._hoop_strain(), self._axes, U.conditions
        _boundary_traction(self.grid, face_mu, *given, traction)
        self._transposed_on_walls(face_mu, traction)
        return traction

    def _transposed_on_walls(self, face_mu: Floats | float, traction: Floats) -> None:
        _wall_traction(self.grid, self._no_slip_walls, face_mu, self._problem.stretch, traction)

    @cached_property
    def _no_slip_walls(self) -> Ints:
        walls = self._problem.walls
        return walls[self.field.conditions.fixed[walls]]

    def _hoop_strain(self) -> Floats | None:
        """The part of ∇·U that an axisymmetric or spherical flow has around its axis."""
        grid, cells = self.grid, slice(self.grid.first_boundary)
        if not grid.curvature:
            return None
        radial_velocity = self.field.values[cells, grid.radial]
        return grid.curvature * radial_velocity / grid.centre[cells, grid.radial]

    def _add_hoop_stress(self, blocks: Floats) -> None:
        """Add −μ v / r², which acts on the radial component alone."""
        grid, cells, radial = self.grid, slice(self.grid.cells), self.grid.radial
        viscosity = np.broadcast_to(self._viscosity, grid.slots)[cells]
        rate = grid.curvature * viscosity * grid.volume[cells] / grid.centre[cells, radial] ** 2
        self.residual[cells, radial] -= rate * self.field.owned[:, radial]
        blocks[:, radial, radial] += rate


@kernel
def _mirror_blocks(
    grid: Grid, mirrors: Ints, conditions: Conditions, U: Field, blocks: Floats
) -> None:
    """A symmetry plane resists the normal component alone, by μ a n⊗n."""
    for i in range(len(mirrors)):
        f = grid.interior + mirrors[i]
        S = grid.area[f]
        conduction = conditions.mirror[mirrors[i]] * at(U.diffusivity, f) * grid.conductance[f]
        blocks[grid.owner[f]] += outer(conduction / dot(S, S) * S, S)


def _transposed(gradient: Value, hoop: float, S: Value, axes: Floats) -> Value:
    """(∇Uᵀ − I ∇·U)·S."""
    traction = -hoop * S
    for i in range(len(gradient)):
        traction += dot(gradient[i], S) * axes[i] - gradient[i][i] * S
    return traction


@kernel
def _transposed_stress(
    grid: Grid,
    mu: Floats | float,
    gradient: Floats,
    hoop: Floats | None,
    axes: Floats,
    on_boundary: Floats,
    force: Floats,
) -> None:
    for f in range(grid.interior):
        around = 0.0
        if hoop is not None:
            around = between(grid, f, hoop)
        traction = at(mu, f) * _transposed(between(grid, f, gradient), around, grid.area[f], axes)
        force[grid.owner[f]] += traction
        force[grid.neighbour[f]] -= traction
    for b in range(len(on_boundary)):
        force[grid.owner[grid.interior + b]] += on_boundary[b]


@kernel
def _boundary_traction(
    grid: Grid,
    mu: Floats | float,
    gradient: Floats,
    hoop: Floats | None,
    axes: Floats,
    conditions: Conditions,
    traction: Floats,
) -> None:
    """From the cells' gradients. A symmetry plane bears only the normal part."""
    for b in range(len(traction)):
        f = grid.interior + b
        P, S = grid.owner[f], grid.area[f]
        around = 0.0
        if hoop is not None:
            around = hoop[P]
        whole = at(mu, f) * _transposed(gradient[P], around, S, axes)
        traction[b] = whole + conditions.mirror[b] * (dot(whole, S) / dot(S, S) * S - whole)


@kernel
def _wall_traction(
    grid: Grid, walls: Ints, mu: Floats | float, stretch: Floats, traction: Floats
) -> None:
    for i in range(len(walls)):
        traction[walls[i]] = at(mu, grid.interior + walls[i]) * stretch[walls[i]]
