"""Residuals without units, which mean the same on any mesh size.

Each is the summed size of an equation's cell residuals, over the force or the flow that the
greatest speed would put through the whole boundary. Round-off is subtracted, so that any
tolerance can be met.
"""

import numpy as np

from parfv.arrays import Floats
from parfv.kernels import kernel, norm
from parfv.parallel import world
from parfv.physics.flow import Flow

_ROUND_OFF = 4 * np.finfo(float).eps


class Gauge:
    """Measures the residuals of an assembled flow."""

    def __init__(self, flow: Flow) -> None:
        grid, problem = flow.grid, flow.problem
        self.flow, self.speed = flow, 0.0
        self._section = grid.total_boundary_size
        self._length = grid.total_volume / self._section
        viscosity = np.broadcast_to(problem.viscosity, grid.slots)[: grid.cells]
        force = 0.0 if problem.force is None else self._integral(problem.force)
        sums = world.total([viscosity @ grid.volume[: grid.cells], force, size(grid.area)])
        self._viscosity, self._force, self._face_area = sums / [grid.total_volume, 1, 1]

    def __call__(self) -> dict[str, float]:
        flow, cells = self.flow, self.flow.grid.cells
        momentum, continuity, density = flow.momentum, flow.continuity, flow.problem.density
        U, p = flow.velocity.magnitude(), flow.pressure.magnitude()
        imbalance, push, stiffness, outflow, mismatch, mobility = world.total(
            [
                size(momentum.residual[:cells]),
                self._integral(flow.pressure.gradient),
                momentum.diagonal[:cells].sum(),
                size(continuity.net_outflow()),
                size(continuity.residual),
                (flow.grid.volume[:cells] / momentum.diagonal[:cells]).sum(),
            ]
        )
        self.speed = U
        forces = (density * U + self._viscosity / self._length) * U * self._section
        force_noise = _ROUND_OFF * (stiffness * U + p * self._face_area + self._force)
        # The speed that round-off in the pressure can drive through a face.
        stray = mobility / flow.grid.total_cells * p * self._face_area / flow.grid.total_volume
        flux_noise = _ROUND_OFF * density * (U + stray) * self._face_area
        return {
            "momentum": _ratio(imbalance - force_noise, forces + push + self._force),
            "continuity": _ratio(outflow - flux_noise, density * U * self._section)
            + _ratio(mismatch - flux_noise, density * U * self._face_area),
        }

    def _integral(self, values: Floats) -> float:
        grid = self.flow.grid
        return _weighted_size(grid.volume, values[: grid.cells])


def mass_imbalance(flow: Flow) -> float:
    """The net flow through the boundary, over the inflow. It is 0 where nothing flows in."""
    flux = flow.flux[flow.grid.interior :]
    net, gross = world.total([flux.sum(), abs(flux).sum()])
    return 2 * abs(net) / (gross + abs(net)) if gross else 0.0


def _ratio(excess: float, scale: float) -> float:
    return 0.0 if excess <= 0 else float(excess / max(scale, excess * 1e-30))


@kernel
def size(values: Floats) -> float:
    """Σ |value|."""
    total = 0.0
    for i in range(len(values)):
        total += norm(values[i])
    return total


@kernel
def _weighted_size(weight: Floats, values: Floats) -> float:
    total = 0.0
    for i in range(len(values)):
        total += weight[i] * norm(values[i])
    return total
