"""Residuals without units, which mean the same on any mesh size.

Each is the summed size of an equation's cell residuals, over what the flow's speed and the field's
range would put through a section. That is the whole boundary, but no more than a few times the
area over which the field varies, ∫ |∇φ| dV / Δφ, so that a distant boundary cannot make a residual
look small. Nor can a spike, since the speed is that of the flow as a whole. Round-off is
subtracted, so that any tolerance can be met.
"""

import numpy as np

from parfv.arrays import Floats
from parfv.fv.field import Field
from parfv.kernels import at, kernel, norm
from parfv.parallel import world
from parfv.physics.flow import Flow
from parfv.physics.scalar import ScalarEquation
from parfv.physics.scales import bulk_speed, forced_speed
from parfv.physics.turbulence.model import Model

_ROUND_OFF = 4 * np.finfo(float).eps
_SPIKE = 2.0  # times the bulk speed, is the most that the greatest speed counts for
_STILL = 1e-10  # of the speed that a force could drive: a fluid below it is judged by that speed
_VARIED = 3.0  # times the area over which a field varies, is the most that a section counts for
_UNIFORM = 1e-4  # of the boundary, is the least, which holds for a uniform field


class Gauge:
    """Measures the residuals of an assembled flow."""

    def __init__(self, flow: Flow) -> None:
        grid = flow.grid
        self.flow = flow
        self.scales = np.zeros(len(flow.transports))  # the speed, and scalars' ranges
        self._section = max(grid.total_boundary_size, grid.total_volume ** (1 - 1 / grid.dim))
        self._length = grid.total_volume / self._section
        self._face_area = world.total(size(grid.area))

    def __call__(self) -> dict[str, float]:
        flow, speed = self.flow, self.flow.velocity.magnitude()
        residuals, scales, section = {}, [], self._section
        if flow.problem.moving:
            speed = min(speed, _SPIKE * bulk_speed(flow.problem, flow.velocity))
            section = self._section_of(flow.velocity, speed)
            if speed < _STILL * (forced := forced_speed(flow.problem, flow.force)):
                speed, section = forced, self._section
            residuals, scales = self._flow(speed, section), [speed]
        for equation in flow.scalars:
            least, most = map(float, equation.field.extremes())
            scales.append(most - least)
            residuals[equation.name] = self._scalar(
                equation, speed, most - least, max(most, -least)
            )
        if flow.model:
            residuals |= self._turbulence(flow.model, speed * section)
            scales += [field.magnitude() for field in flow.model.fields]
        self.scales = np.array(scales)
        return residuals

    def _section_of(self, field: Field, span: float) -> float:
        varied = world.total(self._integral(field.gradient.reshape(len(field.gradient), -1)))
        return min(self._section, _VARIED * varied / (span or 1) + _UNIFORM * self._section)

    def _flow(self, U: float, section: float) -> dict[str, float]:
        flow, cells = self.flow, self.flow.grid.cells
        momentum, continuity, density = flow.momentum, flow.continuity, flow.problem.density
        p = flow.pressure.magnitude()
        imbalance, push, force, offset, viscosity, stiffness, outflow, mismatch, mobility = (
            world.total(
                [
                    size(momentum.residual[:cells]),
                    self._integral(flow.pressure.gradient),
                    self._integral(flow.force),
                    self._integral(flow.problem.velocity.source),
                    self._integral(flow.problem.velocity.diffusivity) / flow.grid.total_volume,
                    momentum.diagonal[:cells].sum(),
                    size(continuity.net_outflow()),
                    size(continuity.residual),
                    (flow.grid.volume[:cells] / momentum.diagonal[:cells]).sum(),
                ]
            )
        )
        forces = (density * U + viscosity / self._length) * U * section
        force_noise = _ROUND_OFF * (stiffness * U + p * self._face_area + force + offset)
        # The speed that round-off in the pressure and the force can drive through a face.
        stray = (
            mobility
            / flow.grid.total_cells
            * (p * self._face_area + offset)
            / flow.grid.total_volume
        )
        flux_noise = _ROUND_OFF * density * (U + stray) * self._face_area
        shortfall = abs(flow.drive.shortfall()) / flow.drive.speed if flow.drive else 0.0
        return {
            "momentum": _ratio(imbalance - force_noise, forces + push + force)
            + _ratio(shortfall - 1e-13, 1),
            "continuity": _ratio(outflow - flux_noise, density * U * section)
            + _ratio(
                mismatch - flux_noise, density * U * self._face_area * section / self._section
            ),
        }

    def _scalar(self, equation: ScalarEquation, speed: float, span: float, top: float) -> float:
        quantity, cells = equation.quantity, equation.grid.cells
        imbalance, stiffness, capacity, diffusivity = world.total(
            [
                size(equation.residual[:cells]),
                equation.diagonal[:cells].sum(),
                self._integral(quantity.capacity) / equation.grid.total_volume,
                self._integral(quantity.diffusivity) / equation.grid.total_volume,
            ]
        )
        transfer = self.flow.problem.density * capacity * speed + diffusivity / self._length
        section = self._section_of(equation.field, span)
        return _ratio(imbalance - _ROUND_OFF * stiffness * top, transfer * span * section)

    def _turbulence(self, model: Model, flow_rate: float) -> dict[str, float]:
        """Over the first field's loss, and what a flow would carry if that were faint."""
        cells, first = slice(model.grid.cells), model.equations[0]
        own = abs(first.field.owned)
        sums = [size(e.residual[cells] * model.importance(e.name)) for e in model.equations]
        sums.append(sum(float(e.diagonal[cells] @ own) for e in model.equations))
        sums += [self._integral(first.terms.sink[cells] * own), self._integral(model.faint())]
        *imbalances, stiffness, loss, faint = world.total(sums)
        scale = model.density * (loss + flow_rate * faint / model.grid.total_volume)
        noise = 10 * _ROUND_OFF * stiffness
        return {
            name: _ratio(excess - noise, scale)
            for name, excess in zip(model.names, imbalances, strict=True)
        }

    def _integral(self, values: Floats | float | None) -> float:
        grid = self.flow.grid
        return 0.0 if values is None else _weighted_size(grid.volume[: grid.cells], values)


def mass_imbalance(flow: Flow) -> float:
    """The net flow through the boundary, over the inflow. It is 0 where nothing flows in."""
    flux = flow.flux[flow.grid.interior :]
    net, gross = world.total([flux.sum(), abs(flux).sum()])
    return 2 * abs(net) / (gross + abs(net)) if gross else 0.0


def scalar_imbalance(flow: Flow, equation: ScalarEquation) -> float:
    """What a scalar's sources and boundaries leave unbalanced, over what its boundaries pass."""
    grid, field = equation.grid, equation.field
    least, most = map(float, field.extremes())
    capacity = np.broadcast_to(equation.quantity.capacity, grid.slots)
    content = capacity * (field.values - (least + most) / 2)
    carried = flow.scalar_flux[grid.interior :] * content[grid.first_boundary :]
    net = equation.residual[: grid.cells].sum()
    if flow.problem.moving:
        net -= content[: grid.cells] @ flow.continuity.net_outflow()
    gross = abs(equation.boundary_diffusion()).sum() + abs(carried).sum()
    net, gross, stiffness = world.total([net, gross, equation.diagonal[: grid.cells].sum()])
    noise = _ROUND_OFF * stiffness * max(most, -least)
    return _ratio(2 * (abs(net) - noise), gross) if gross else 0.0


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
def _weighted_size(weight: Floats, values: Floats | float) -> float:
    total = 0.0
    for i in range(len(weight)):
        total += weight[i] * norm(at(values, i))
    return total
