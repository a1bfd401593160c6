"""The unknowns and equations of a flow on one grid."""

from functools import cached_property

import numpy as np

from parfv.arrays import Mask
from parfv.fv.field import Field, refresh
from parfv.fv.gradients import GRADIENTS
from parfv.fv.transport import Transport
from parfv.linear.sparsity import Sparsity
from parfv.parallel.regions import Regions
from parfv.physics.continuity import Continuity
from parfv.physics.momentum import Momentum
from parfv.physics.problem import Problem, face_diffusivity


class Flow:
    """Velocity, pressure and the mass flux of each face. All three are views of `state`."""

    def __init__(self, problem: Problem) -> None:
        grid, schemes, conditions = problem.grid, problem.schemes, problem.conditions
        self.problem, self.grid = problem, grid
        sizes = [grid.slots * grid.dim, grid.slots, grid.faces]
        self.state = np.zeros(sum(sizes))
        U, p, self.flux = np.split(self.state, np.cumsum(sizes)[:-1])
        self.flux[grid.interior :] = problem.boundary_flux

        viscosity = face_diffusivity(grid, problem.viscosity)
        scheme = GRADIENTS[schemes.gradient]
        self.velocity = Field(
            "U", grid, U.reshape(-1, grid.dim), conditions["U"], scheme, viscosity
        )
        # Gauss's theorem makes the pressure force conservative.
        self.pressure = Field(
            "p", grid, p, conditions["p"], GRADIENTS["gauss"], slope=problem.force
        )
        self.fields = [self.velocity, self.pressure]

        sparsity = Sparsity.of(grid)
        self.momentum = Momentum(self.velocity, self.pressure, problem.viscosity, sparsity, schemes)
        self.continuity = Continuity(
            self.velocity, self.pressure, self.flux, problem.density, sparsity
        )
        self.transports: list[Transport] = [self.momentum]
        self.equations: list[Transport | Continuity] = [*self.transports, self.continuity]
        self.changes = [self.momentum.change, self.continuity.correction]  # one for each field

    @cached_property
    def regions(self) -> Regions:
        return Regions.find(self.grid)

    @cached_property
    def closed(self) -> Mask:
        """Whether each region lacks a boundary that fixes its pressure."""
        is_open = np.zeros(self.grid.faces)
        is_open[self.continuity.open] = 1
        return self.regions.over_faces(is_open[self.grid.interior :]) == 0

    def level(self, field: Field) -> float:
        """What a field's values are measured from."""
        return self.problem.pressure_level if field is self.pressure else 0.0

    def assemble(self) -> None:
        """Every equation's residual and matrix, at the present state."""
        refresh(*self.fields)
        self.momentum.assemble(self.flux)
        self.continuity.assemble(self.momentum.diagonal)

    def centre_pressure(self) -> None:
        """Make the mean pressure zero in each closed region."""
        if self.closed.any():
            regions, volume = self.regions, self.grid.volume[: self.grid.cells]
            mean = regions.over_cells(volume * self.pressure.owned) / regions.over_cells(volume)
            self.pressure.owned[...] -= (mean * self.closed)[regions.of_cell]
