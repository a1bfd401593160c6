"""Noticing that a run has blown up, and going back."""

import numpy as np

from parfv.arrays import Floats, lengths
from parfv.kernels import kernel
from parfv.parallel import world
from parfv.physics.flow import Flow
from parfv.physics.scales import given_speed

# A field has run away at this many times what the boundaries and forces could bring about.
_RUNAWAY = 1e6
_GROWN = 2.0  # A field that has grown by this factor since the last look may be blowing up.


class Watch:
    """Keeps the last good state, and the place at which a field began to leave it."""

    def __init__(self, flow: Flow, limits: Floats | float, digits: type = float) -> None:
        self._flow, self.limits = flow, limits
        self._good: np.ndarray = np.zeros(len(flow.state), digits)
        self._seen, self.grown = np.zeros(len(flow.transports)), False
        self.trust()

    def trust(self) -> None:
        """The present state is a good one."""
        keep(self._flow.state, self._good)
        self.time = self._flow.time
        self.origin: Floats | None = None

    def blew_up(self, sizes: Floats, lost: bool) -> bool:
        """`sizes` are those of the transported fields, and `lost` the caller's own verdict."""
        flow, grown = self._flow, ~(sizes <= _GROWN * self._seen)
        lost = lost or not (sizes <= self.limits).all()
        if self.origin is None and (lost or (grown & (self._seen > 0)).any()):
            field = flow.transports[grown.argmax()].field
            change = field.owned - flow.parts(self._good)[field.name][: flow.grid.cells]
            _, self.origin = world.peak(lengths(change.reshape(len(change), -1)), flow.grid.centre)
        self._seen, self.grown = sizes, bool(grown.any())
        return lost

    def go_back(self) -> None:
        self._flow.state[...] = self._good
        self._flow.adopt_state(self.time, self._flow.problem.pressure_level)


def keep(values: Floats, copy: np.ndarray) -> None:
    """A copy of a fluid at rest takes no memory, and so adds nothing to AMG's first peak."""
    _keep(values.ravel(), copy.ravel())


@kernel
def _keep(values: Floats, copy: Floats) -> None:
    for i in range(len(values)):
        if values[i] != 0 or copy[i] != 0:
            copy[i] = values[i]


def steady_limits(flow: Flow) -> Floats:
    """From the given speeds and values, and those at which diffusion would balance the rest."""
    grid, own, scales = flow.grid, slice(flow.grid.cells), {}
    flow.refresh()
    for equation in flow.scalars:
        flow.assemble_equation(equation)
        jumps = world.total((abs(equation.residual[own]) / equation.diagonal[own]).sum())
        scales[equation.field.name] = (
            equation.field.magnitude() + jumps * grid.total_cells or np.inf
        )
    if flow.problem.moving:
        extent = world.largest(max(map(np.ptp, grid.centre.T))) * world.size
        forces = [flow.force, *(source for source, _ in flow.momentum.added)]
        force = world.largest(sum(abs(each).max() for each in forces if each is not None))
        if flow.feedback:
            force += world.largest(abs(flow.feedback.slope).max()) * scales[flow.feedback.name]
        head = 2 * world.largest(abs(flow.pressure.values).max()) + force * extent
        if (steps := flow.continuity.steps) is not None:
            head += world.largest(abs(steps).max())
        viscosity = world.smallest(np.min(flow.problem.velocity.diffusivity))
        scales["U"] = (
            flow.velocity.magnitude() + given_speed(flow.problem) + head * extent / viscosity
        )
    return _RUNAWAY * np.array([scales.get(eq.field.name, np.inf) for eq in flow.transports])
