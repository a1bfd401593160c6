"""Building a simulation from a case, running it, and writing its results."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from parfv.case import schema
from parfv.case.model import Case
from parfv.errors import about
from parfv.mesh.model import Mesh
from parfv.parallel import world
from parfv.parallel.distribute import distribute
from parfv.physics.residuals import mass_imbalance, scalar_imbalance
from parfv.physics.setup import set_up
from parfv.results import files, reports, summary
from parfv.results.fields import gather_fields, write_vtkhdf
from parfv.solvers.steady import Outcome, Progress, Steady


class Simulation:
    """All bad input is found in the constructor. Every rank calls every method."""

    def __init__(
        self,
        case: Case,
        clock: summary.Clock | None = None,
        load: Callable[[], Mesh | None] | None = None,
    ) -> None:
        self.case, self.clock = case, clock or summary.Clock()
        with about(case.path):
            with self.clock.phase("mesh"):
                mesh = world.on_root(load or partial(case.mesh.load, case.path.parent))
            with self.clock.phase("partition"):
                self.domain = distribute(mesh, case.mesh)
                del mesh
            with self.clock.phase("setup"):
                self.flow = set_up(self.domain, case)
                self._measures = reports.prepare(case.report, self.domain, self.flow)
                self.solver = Steady(self.flow, case.solver)

    def solve(self, progress: Progress = lambda iteration, residuals: None) -> Outcome:
        with self.clock.phase("solve"), about(self.case.path):
            return self.solver.solve(progress)

    def measure(self) -> dict[str, reports.Columns]:
        return {name: measure() for name, measure in self._measures.items()}

    def write(self, outcome: Outcome, folder: Path) -> dict[str, Any]:
        """Write the results, the summary last, and return the summary."""
        with self.clock.phase("output"):
            measured, arrays = self.measure(), gather_fields(self.domain, self.flow)
            if self.domain.elements:
                write_vtkhdf(folder / "fields.vtkhdf", self.domain.elements(), arrays)
                for name, columns in measured.items():
                    files.write_csv(folder / f"{name}.csv", columns)
        result = {
            "format_version": summary.FORMAT_VERSION,
            "status": outcome.status,
            "message": outcome.message,
            "cells": self.flow.grid.total_cells,
            "ranks": world.size,
            "iterations": outcome.iterations,
            "steps": 0,
            "time": 0.0,
            "residuals": outcome.residuals,
            "mass_imbalance": mass_imbalance(self.flow),
            "imbalances": {eq.name: scalar_imbalance(self.flow, eq) for eq in self.flow.scalars},
            "krylov_iterations": self.solver.method.inner.work(),
            "seconds": self.clock.seconds(),
            "peak_memory_mb": summary.peak_memory_mb(),
            "versions": summary.versions(),
            "case": schema.write(self.case),
            "reports": measured,
        }
        if world.is_root:
            files.write_json(folder / "summary.json", result)
        return result
