"""Building a simulation from a case, running it, and writing its results."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from parfv.case import schema
from parfv.case.model import Case
from parfv.case.recorder import Recorder
from parfv.errors import about
from parfv.parallel import world
from parfv.parallel.distribute import distribute
from parfv.parallel.pieces import obtain
from parfv.physics.residuals import mass_imbalance, scalar_imbalance
from parfv.physics.setup import set_up
from parfv.results import files, reports, summary, walls
from parfv.results.fields import cell_arrays, write_fields
from parfv.solvers.steady import Outcome, Steady
from parfv.solvers.transient import Transient

_OUT_OF_TIME = "Stopped at output.wall_time, after writing a checkpoint. Go on with --restart."
Show = Callable[[int, dict[str, float]], object]


class Simulation:
    """All bad input is found in the constructor, or by `record`. Every rank calls every method."""

    def __init__(self, case: Case, clock: summary.Clock | None = None) -> None:
        self.case, self.clock = case, clock or summary.Clock()
        self._recorder: Recorder | None = None
        with about(case.path):
            with self.clock.phase("mesh"):
                piece = obtain(case.mesh, case.path.parent, case.roles)
            with self.clock.phase("partition"):
                self.domain = distribute(piece, case.mesh, case.roles)
                del piece
            with self.clock.phase("setup"):
                self.flow = set_up(self.domain, case, steady=not case.time)
                self._measures = reports.prepare(case.report, self.domain, self.flow)
                self.solver: Steady | Transient = (
                    Transient(self.flow, self.domain, case.solver, case.time)
                    if case.time
                    else Steady(self.flow, case.solver)
                )

    def record(self, folder: Path, restart: bool = False) -> None:
        """Keep histories and checkpoints in a folder, and with `restart` go on from those there."""
        world.on_root(lambda: files.claim(folder))
        with self.clock.phase("output"):
            given = self.case.output, self.domain, self.solver, self._measures
            self._recorder = Recorder(folder, *given, restart, self.clock.began)

    def solve(self, show: Show = lambda count, values: None) -> Outcome:
        solver, recorder = self.solver, self._recorder

        def progress(count: int, values: dict[str, float]) -> bool:
            show(count, values)
            with self.clock.phase("output"):
                return bool(recorder and recorder.note())

        with self.clock.phase("solve"), about(self.case.path):
            if recorder and isinstance(solver, Transient):
                outcome = solver.solve(progress, recorder.next_stop)
            else:
                outcome = solver.solve(progress)
        if recorder and recorder.out_of_time:
            outcome.status, outcome.message = "not-converged", _OUT_OF_TIME
        return outcome

    def measure(self) -> dict[str, reports.Columns]:
        return {name: measure() for name, measure in self._measures.items()}

    def write(self, outcome: Outcome, folder: Path) -> dict[str, Any]:
        """Write the results, the summary last, and return the summary."""
        flow, solver, recorder = self.flow, self.solver, self._recorder
        with self.clock.phase("output"):
            statistics = recorder.finish(outcome.status) if recorder else {}
            averages = recorder.averages.arrays() if recorder and recorder.averages else {}
            write_fields(
                folder / "fields.vtkhdf", self.domain, cell_arrays(self.domain, flow) | averages
            )
            shown = [
                r.faces(self.domain)
                for r in self.case.report.values()
                if isinstance(r, reports.AlongWall)
            ]
            if (flow.model or shown) and flow.grid.dim > 1:
                faces = np.unique(np.concatenate([flow.problem.walls, *shown]))
                walls.write_walls(folder / "walls.vtkhdf", self.domain, flow, faces)
            measured = self.measure()
            for name, columns in measured.items():
                if world.is_root and isinstance(solver, Steady):
                    files.write_csv(folder / f"{name}.csv", columns)
        result: dict[str, Any] = {
            "format_version": summary.FORMAT_VERSION,
            "status": outcome.status,
            "message": outcome.message,
            "cells": flow.grid.total_cells,
            "ranks": world.size,
            "iterations": outcome.iterations,
            "steps": solver.steps if isinstance(solver, Transient) else 0,
            "time": flow.time,
            "residuals": outcome.residuals,
            "mass_imbalance": mass_imbalance(flow),
        }
        if isinstance(solver, Steady):
            result["imbalances"] = {eq.name: scalar_imbalance(flow, eq) for eq in flow.scalars}
            result["krylov_iterations"] = solver.method.inner.work()
        if flow.model:
            result["y_plus"] = walls.y_plus(flow)
        if flow.drive:
            result["driving_force"] = (flow.drive.force * flow.drive.direction).tolist()
        result |= {
            "seconds": self.clock.seconds(),
            "communication": self.clock.communication(),
            "cells_by_rank": world.comm.allgather(flow.grid.cells),
            "peak_memory_mb": summary.peak_memory_mb(),
            **summary.machine(),
            "versions": summary.versions(),
            "case": schema.write(self.case),
            "reports": measured,
            "statistics": statistics,
        }
        world.on_root(lambda: files.write_json(folder / "summary.json", result))
        files.release(folder)
        return result
