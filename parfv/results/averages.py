"""The fields' means over time and their correlations with the velocity, by the trapezoidal rule."""

from collections.abc import Sequence
from itertools import combinations_with_replacement

import numpy as np

from parfv.arrays import Floats, Ints, sum_by
from parfv.kernels import kernel, outer
from parfv.parallel import world
from parfv.parallel.grid import Grid
from parfv.physics.flow import Flow

_TENSOR = ([0, 1, 2, 0, 1, 0], [0, 1, 2, 1, 2, 2])  # VTK's order of a symmetric one
_ALIKE = 1e-6 / np.e  # of the mesh's extent. Cells that are nearer share a place


class Averages:
    def __init__(self, flow: Flow) -> None:
        self._flow = flow
        self._time: float | None = None
        # Of the sums and of the moments. A checkpoint may lack those, which then begin later.
        self.span = self.moment_span = 0.0
        self.sums = {name: np.zeros_like(own.owned) for name, own in flow.fields.items()}
        self._last = {name: np.empty_like(total) for name, total in self.sums.items()}
        names = ["U", *(equation.field.name for equation in flow.scalars)] * flow.problem.moving
        shape = flow.velocity.owned.shape
        self.moments = {name: np.zeros((*shape, *flow.fields[name].shape)) for name in names}

    def _given_level(self, name: str) -> Floats | float:
        """The sums leave it out."""
        problem, cells = self._flow.problem, self._flow.grid.cells
        offset = 0.0 if problem.pressure_offset is None else problem.pressure_offset[:cells]
        return problem.pressure_level + offset if name == "p" else 0.0

    def add(self) -> None:
        flow, last = self._flow, self._last
        now = {name: flow[name] - self._given_level(name) for name in last}
        dt = 0.0 if self._time is None else flow.time - self._time
        for values in (last, now) if dt else ():
            self._sample(values, dt / 2)
        self._last, self._time = now, flow.time

    def _sample(self, values: dict[str, Floats], weight: float) -> None:
        """Welford's update, which loses no digits to a large mean."""
        sums, span = self.sums, self.span
        for name, moment in self.moments.items() if span else ():
            given = values["U"], sums["U"], values[name], sums[name]
            _correlate(*given, span, weight * span / (span + weight), moment)
        for name, total in sums.items():
            total += weight * values[name]
        self.span, self.moment_span = span + weight, self.moment_span + weight

    def _means(self) -> dict[str, Floats]:
        return {n: total / self.span + self._given_level(n) for n, total in self.sums.items()}

    def _covariances(self) -> dict[str, Floats]:
        return {
            n: total / self.moment_span for n, total in self.moments.items() if self.moment_span
        }

    def arrays(self) -> dict[str, Floats]:
        """reynolds_stress is ⟨u′u′⟩, and T_flux ⟨u′T′⟩."""
        arrays = {f"{n}_mean": mean for n, mean in self._means().items()} if self.span else {}
        for name, covariance in self._covariances().items():
            if name == "U":
                whole = np.pad(covariance, [(0, 0), *[(0, 3 - self._flow.grid.dim)] * 2])
                arrays["reynolds_stress"] = whole[:, *_TENSOR]
            else:
                arrays[f"{name}_flux"] = covariance
        return arrays

    def over(self, directions: Sequence[str]) -> dict[str, Floats]:
        """Columns with a row for each place along the other directions. Solids are left out."""
        flow, grid, means = self._flow, self._flow.grid, self._means()
        others = [i for i in range(grid.dim) if "xyz"[i] not in directions]
        (row, count), walled = _rows(grid, others), flow.problem.walled
        weight = grid.volume[: grid.cells] * (~walled.solid[: grid.cells] if walled else 1)
        totals = world.total(sum_by(row, weight, count))

        def mean(values: Floats) -> Floats:
            return world.total(sum_by(row, weight * values, count)) / np.maximum(totals, 1e-300)

        cells = dict(zip("uvw", means.pop("U").T, strict=False)) | means
        columns = {"xyz"[i]: mean(flow.centre[:, i]) for i in others}
        columns |= {name: mean(values) for name, values in cells.items()}
        for name, covariance in self._covariances().items():
            pairs = {(i, name): covariance[:, i] for i in range(grid.dim)}
            if name == "U":
                both = combinations_with_replacement(range(grid.dim), 2)
                pairs = {(i, "uvw"[j]): covariance[:, i, j] for i, j in both}
            for (i, other), own in pairs.items():
                a, b = (cells[key] - columns[key][row] for key in ("uvw"[i], other))
                columns[f"{'uvw'[i]}'{other}'"] = mean(own + a * b)
        return {name: values[totals > 0] for name, values in columns.items()}


def _rows(grid: Grid, axes: list[int]) -> tuple[Ints, int]:
    """Cells in layers share a row with their layer. Others fall into bins of about their size."""
    places = grid.centre[: grid.cells, axes]
    least = world.smallest(places.min(axis=0))
    places = (places - least) / (world.largest(places.max(axis=0)) - least + 1e-300)
    for steps in (1 / _ALIKE, round(grid.total_cells ** (1 / grid.dim)) - 1):
        keys = np.round(places * steps).astype(np.int64) @ 2 ** (22 * np.arange(len(axes))[::-1])
        known = np.unique(world.joined(np.unique(keys)))
        if 2 * len(known) <= grid.total_cells:
            break
    return np.searchsorted(known, keys), len(known)


@kernel
def _correlate(
    U: Floats,
    U_sum: Floats,
    phi: Floats,
    phi_sum: Floats,
    span: float,
    weight: float,
    total: Floats,
) -> None:
    for P in range(len(total)):
        total[P] += outer(weight * (U[P] - U_sum[P] / span), phi[P] - phi_sum[P] / span)
