"""Marching in time, to the end or to a steady state."""

from collections.abc import Callable, Generator
from typing import Any

import numpy as np

from parfv.arrays import lengths
from parfv.errors import place
from parfv.parallel import world
from parfv.parallel.domain import Domain
from parfv.physics.flow import Flow
from parfv.solvers.fractional import FractionalStep
from parfv.solvers.implicit import Implicit
from parfv.solvers.inner import try_options
from parfv.solvers.settings import Solver, Time
from parfv.solvers.steady import INTERRUPTED, Outcome, Run, Status
from parfv.solvers.stepsize import StepSize

_WATCH_EVERY = 10  # steps
_RUNAWAY = 1e6  # times the last good state's greatest values
_EXPLICIT_COURANT = 5  # no explicit scheme survives it


class Transient:
    def __init__(self, flow: Flow, domain: Domain, settings: Solver, time: Time) -> None:
        self.flow, self.settings, self.time, self.steps = flow, settings, time, 0
        self.next_stop: Callable[[float], float] = lambda _: np.inf  # for a step to land on
        try_options(flow, settings)
        self._step_size = StepSize(flow, time)
        self._step_size.check()
        self.stepper = (FractionalStep if time.explicit else Implicit)(flow, domain, settings, time)
        self.stepper.start()

    def describe(self) -> str:
        return f"{self.time.scheme}, to t = {self.time.end:g}"

    def run(self) -> Run:
        status, message = yield from self._march()
        self.flow.centre_pressure()
        self.flow.refresh()
        return Outcome(status, self.stepper.iterations, {}, message)

    def _march(self) -> Generator[Any, bool | None, tuple[Status, str]]:
        flow, guard = self.flow, _Guard(self.flow)
        while flow.time < self.time.end * (1 - 1e-12):
            dt, time = self._fit(min(self.next_stop(flow.time), self.time.end))
            before = flow.state.copy() if self.time.stop_when_steady else None
            self.stepper.step(dt, time)
            self.steps += 1
            courant = dt * self.stepper.throughput
            lost = (
                courant > (_EXPLICIT_COURANT if self.time.explicit else 1e100) or dt < 1e-11 * time
            )
            if guard.blew_up(lost, look=self.steps % _WATCH_EVERY == 0 or time == self.time.end):
                return "diverged", guard.go_back(self.steps)
            if (yield self.steps, {"t": time, "dt": dt, "Courant": courant}):
                return "interrupted", INTERRUPTED
            if before is not None and self._is_steady(before, time / dt):
                return "converged", ""
        return "finished", ""

    def _fit(self, stop: float) -> tuple[float, float]:
        """The step and the time that it leads to. The last two steps share what is left."""
        now, dt = self.flow.time, self._step_size(self.stepper.last_step)
        if stop - now < dt * (1 + 1e-6):
            return (dt if stop - now > dt * (1 - 1e-9) else stop - now), stop
        dt = (stop - now) / 2 if stop - now < dt * (2 - 1e-6) else dt
        return dt, float(f"{now + dt:.14g}")

    def _is_steady(self, before: np.ndarray, steps: float) -> bool:
        """Whether, at its present rate, no field would move by the tolerance in as long again."""
        flow = self.flow
        if flow.staggered:
            flow.staggered.centre_velocity()
        for equation in flow.transports:
            field = equation.field
            moved = abs(field.owned - flow.parts(before)[field.name][: flow.grid.cells]).max()
            scale = (
                field.magnitude() if field.shape else float(np.subtract(*field.extremes()[::-1]))
            )
            if (
                world.largest(moved) * steps
                > self.settings.tolerance * scale + 1e-14 * steps * field.magnitude()
            ):
                return False
        return steps > 1.5


class _Guard:
    """Keeps a state from before the fields began to double between looks at them."""

    def __init__(self, flow: Flow) -> None:
        self._flow, self._good, self._time = flow, flow.state.copy(), flow.time
        self._seen = self._good_sizes = self._sizes()
        self._origin: np.ndarray | None = None

    def blew_up(self, lost: bool, look: bool) -> bool:
        total = sum(equation.field.owned.sum() for equation in self._flow.transports)
        if not (lost or look or not np.isfinite(world.total(total))):
            return False
        flow, sizes = self._flow, self._sizes()
        grown = ~(sizes <= 2 * self._seen)
        runaway = (self._good_sizes > 0) & ~(sizes < _RUNAWAY * self._good_sizes) & (sizes > 1e30)
        lost = lost or bool(runaway.any() or not np.isfinite(sizes).all())
        if self._origin is None and (lost or (grown & (self._seen > 0)).any()):
            field = flow.transports[grown.argmax()].field
            change = field.owned - flow.parts(self._good)[field.name][: flow.grid.cells]
            _, self._origin = world.peak(lengths(change.reshape(len(change), -1)), flow.grid.centre)
        if not (lost or grown.any()):
            self._good[...], self._time, self._good_sizes, self._origin = (
                flow.state,
                flow.time,
                sizes,
                None,
            )
        self._seen = sizes
        return lost

    def go_back(self, steps: int) -> str:
        flow, time = self._flow, self._flow.time
        flow.state[...] = self._good
        flow.set_time(self._time)
        assert self._origin is not None
        return (
            f"The solution diverged at step {steps}, t = {time:.6g}. It began near "
            f'{place(self._origin)}. Try a shorter time.step, schemes.convection = "upwind", or a '
            f"better mesh there (see parfv check). The fields are those of t = {self._time:.6g}."
        )

    def _sizes(self) -> np.ndarray:
        fields = [equation.field.owned for equation in self._flow.transports]
        return world.largest(
            [np.nan_to_num(abs(f).max(), nan=np.inf, posinf=np.inf) for f in fields]
        )
