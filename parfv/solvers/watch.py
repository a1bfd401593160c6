"""Watching a steady iteration: how far it is from its answer, and whether it is getting there."""

from typing import NamedTuple

import numpy as np

from parfv.arrays import Floats, lengths
from parfv.parallel import world
from parfv.physics.flow import Flow
from parfv.physics.loads import Loads

RUNAWAY = 1e6  # times the greatest speed that the boundaries and forces could drive
_LEAST_WAIT = 30  # iterations, after which fields are compared though the residual has not halved
_LOAD_SCALE = 10.0  # times a wall's friction or heat flow: the default tolerance leaves 0.02% of it
_MINOR = 1e-3  # of the greatest such, is the least that any wall's counts for


class Patience(NamedTuple):
    """An iteration has stalled unless, within `steps`, its residual falls by the factor `fall`."""

    steps: int
    fall: float
    before_settling: float = np.inf  # the steps after which it is judged by its loads instead


class ErrorEstimate:
    """The distance of the fields, and of the loads on walls, from the converged ones.

    Whenever the residual has halved, they are compared with those of the last such time. If they
    have moved by Δ while the error fell by the factor q, then Δ q / (1 − q) remains. An iteration
    that merely stands still never lowers this estimate, and a first comparison is not trusted.
    """

    def __init__(self, flow: Flow, loads: Loads) -> None:
        self._fields, self._loads = [equation.field.owned for equation in flow.transports], loads
        self._earlier = [np.zeros(field.shape) for field in self._fields]
        self.restart()

    def restart(self) -> None:
        self._residual, self._moved, self._error = np.inf, 0.0, 1.0
        self._waited, self._wait = 0, _LEAST_WAIT

    def __call__(self, residual: float, scales: Floats) -> float:
        self._waited += 1
        if residual == 0:
            return 0.0
        halved = residual < self._residual / 2
        if halved or self._waited > self._wait:  # a stuck residual need not mean a large error
            if self._residual < np.inf:
                moved = self._distance(scales)
                fall = max(residual / self._residual, moved / self._moved if self._moved else 1)
                fall = min(fall, 0.7 if halved else 0.95)
                self._moved, self._error = moved, moved * fall / (1 - fall)
            self._residual, self._earlier_loads = residual, self._loads.values
            self._waited, self._wait = (
                0,
                max(3 * self._waited, _LEAST_WAIT) if halved else self._wait,
            )
            for earlier, field in zip(self._earlier, self._fields, strict=True):
                _keep(field, earlier)
        return min(self._error * residual / self._residual, 1.0)

    def _distance(self, scales: Floats) -> float:
        moved = world.largest(max(map(_moved, self._earlier, self._fields, scales)))
        for then, now, gross in zip(
            self._earlier_loads, self._loads.values, self._loads.gross, strict=True
        ):
            size = _LOAD_SCALE * np.maximum(gross, _MINOR * gross.max()) + 1e-300
            moved = max(moved, (lengths(now - then) / size).max())
        return float(moved)


def _keep(values: Floats, copy: np.ndarray) -> None:
    """A copy of a fluid at rest takes no memory, and so adds nothing to AMG's first peak."""
    np.copyto(copy, values, casting="same_kind", where=copy != values)


def _moved(earlier: Floats, field: Floats, scale: float) -> float:
    """A field that is uniform but for round-off has no range to measure by."""
    earlier -= field
    floor = 1e-9 * abs(field.flat[0])
    return max(earlier.max(), -earlier.min()) / (max(scale, floor) or 1)


class Watch:
    """Keeps the last good state, and notices a stall or a blow-up."""

    def __init__(self, flow: Flow) -> None:
        self._flow, self._good = flow, np.zeros(len(flow.state), np.float32)
        _keep(flow.state, self._good)
        self._limits = RUNAWAY * _plausible_scales(flow)
        self.good_residual, self._good_scales = np.inf, np.zeros(len(flow.transports))
        self._mark, self.waited = np.inf, 0  # the residual at the last progress, and steps since
        self._first_scale = 0.0
        self.origin: Floats | None = None  # where a field first left the good state's behind

    def blew_up(self, residual: float, scales: Floats, fall: float) -> bool:
        """Take note of a state. Progress is a residual below `fall` times the last such."""
        self.waited += 1
        lost = not (np.isfinite(residual) and (scales <= self._limits).all())
        grown = (scales > 2 * self._good_scales) & (self._good_scales > 0)
        if self.origin is None and (lost or grown.any()):
            field = self._flow.transports[grown.argmax()].field
            values = field.owned if field.shape else field.owned - field.owned.mean()
            _, self.origin = world.peak(lengths(values.reshape(len(values), -1)), field.grid.centre)
        if lost:
            return True
        if self._mark == np.inf:
            self._first_scale = scales[0]
        # A flow that is dying away makes progress, though its residual falls no faster than it.
        level = residual * min(scales[0] / self._first_scale, 1) if self._first_scale else residual
        if level < fall * self._mark:
            self._mark, self.waited = level, 0
        # Residuals are relative to the scales, so a runaway everywhere can make them look small.
        if residual < min(0.8 * self.good_residual, 1) and (scales <= 1e-5 * self._limits).all():
            _keep(self._flow.state, self._good)
            self.good_residual, self._good_scales, self.origin = residual, scales, None
        return False

    def go_back(self) -> None:
        flow = self._flow
        flow.state[...] = self._good
        flow.set_time(flow.time)  # what is given must keep all its digits
        flow.prescribe()
        self._mark, self.waited = np.inf, 0


def _plausible_scales(flow: Flow) -> Floats:
    """The given speeds and values, plus those at which diffusion would balance what is given."""
    grid, problem = flow.grid, flow.problem
    flow.assemble()
    scales = []
    for equation in flow.scalars:
        cells = slice(grid.cells)
        jumps = world.total((abs(equation.residual[cells]) / equation.diagonal[cells]).sum())
        scales.append(equation.field.magnitude() + jumps * grid.total_cells or np.inf)
    if problem.moving:
        extent = world.largest(np.ptp(grid.centre, axis=0).max()) * world.size
        force = 0.0 if flow.force is None else world.largest(abs(flow.force).max())
        if problem.buoyancy is not None:
            force += world.largest(abs(problem.buoyancy).max()) * scales[0]
        head = 2 * world.largest(abs(flow.pressure.values).max()) + force * extent
        viscosity = world.smallest(np.min(problem.velocity.diffusivity))
        given = flow.velocity.magnitude() + (flow.drive.speed if flow.drive else 0)
        scales.insert(0, given + head * extent / viscosity)
    return np.array(scales + [np.inf] * len(flow.turbulent))
