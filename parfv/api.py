"""The Python interface. Under mpirun, every rank makes the same calls and gets the same answers."""

import inspect
import logging
import os
import sys
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar, dataclass_transform

import numpy as np

from parfv.arrays import Floats
from parfv.case import model, simulation
from parfv.case.tables import BOUNDARIES, CLOSURES
from parfv.errors import InputError, OutputError, suggest
from parfv.expression import Source
from parfv.fv.conditions import Condition
from parfv.fv.convection import CONVECTION, Face, tvd
from parfv.kernels import dot, maximum, minimum
from parfv.parallel import launcher, world
from parfv.physics.boundaries.patch import Patch
from parfv.physics.boundaries.types import Open
from parfv.physics.fields import Fields
from parfv.physics.model import Model, Terms
from parfv.physics.turbulence.closure import Closure
from parfv.results.fields import cell_arrays
from parfv.results.reports import Columns
from parfv.shipped import example
from parfv.solvers.endings import Outcome
from parfv.solvers.transient import Transient

__all__ = [
    "Closure",
    "Condition",
    "Face",
    "Fields",
    "InputError",
    "Model",
    "Patch",
    "Terms",
    "dot",
    "example",
    "maximum",
    "minimum",
]

Function = TypeVar("Function", bound=Callable[..., Any])
NewBoundary = TypeVar("NewBoundary", bound="Boundary")
NewClosure = TypeVar("NewClosure", bound=Closure)
AnyPath = str | os.PathLike[str]
is_root: bool = world.is_root  # true on one rank, which should do the printing


class Case:
    """The tables of a case file. A physical value may also be a Python function of arrays.

    It names what it needs among `x`, `y`, `z`, `t`, `T` and the scalars: `lambda y, t: y * t`.
    """

    def __init__(self, **tables: Any) -> None:
        self._tables, self._path = _plain(tables), Path("case.toml")
        self._models: list[Model] = []

    @classmethod
    def load(cls, path: AnyPath) -> "Case":
        """From a case file, or a folder that holds case.toml."""
        case = cls()
        case._path, case._tables = model.read_tables(Path(path))
        return case

    def __setitem__(self, key: str, value: Any) -> None:
        """As in case["fluid.viscosity"] = 0.01."""
        model.assign(self._tables, key, _plain(value))

    def add_equation(
        self,
        name: str,
        diffusivity: Source,
        source: Source | None = None,
        boundary: Mapping[str, Any] | None = None,
    ) -> None:
        """Also solve ρ ∂φ/∂t + ∇·(ρ U φ) − ∇·(ρ D ∇φ) = source, for a field of this name.

        `boundary` gives a value, {"flux": ...} or {"transfer": ..., "ambient": ...} for some of the
        case's boundary tables. Properties and other sources can then use the field.
        """
        table = {"diffusivity": diffusivity, "source": source}
        self._tables.setdefault("scalar", {})[name] = _plain(table)
        tables = self._tables.get("boundary", {})
        for key, condition in (boundary or {}).items():
            if key not in tables:
                raise InputError(f"the case has no table boundary.{key}. {suggest(key, tables)}")
            tables[key].setdefault("scalar", {})[name] = _plain(condition)

    def add_model(self, model: Model) -> None:
        """Add a piece of physics, whose terms join the equations."""
        if not isinstance(model, Model):
            raise InputError("add_model takes an instance of a subclass of parfv.Model. Give one.")
        self._models.append(model)


class Simulation:
    """A case, ready to solve. With `out` it writes what `parfv run` does, into that folder."""

    def __init__(self, case: Case, out: AnyPath | None = None, restart: bool = False) -> None:
        launcher.refuse_foreign_launcher(world.size)
        if restart and out is None:
            raise InputError("restart needs the folder that holds the checkpoints. Give out.")
        checked = model.from_tables(case._tables, case._path)
        checked.models = list(case._models)
        self._inner = simulation.Simulation(checked)
        self._out = None if out is None else Path(out)
        if self._out:
            self._inner.record(self._out, restart)
        self.count = 0  # of time steps or, when steady, of iterations
        self.residuals: dict[str, float] = {}  # of a steady run
        self.status = "running"  # and at the end, as in summary.json
        if not self._inner.case.time:
            self.step()  # it only measures the first state

    @property
    def time(self) -> float:
        return self._inner.flow.time

    def step(self) -> bool:
        """Take one time step, or one iteration. Returns False if the run has ended instead."""
        if self.status != "running":
            return False
        if progress := self._inner.step():
            self.count, values = progress
            self.residuals = {} if self._inner.case.time else values
            return True
        assert self._inner.outcome
        self._finish(self._inner.outcome)
        return False

    def solve(self, callback: Callable[["Simulation"], Any] | None = None) -> str:
        """Run to the end, and return the status. The callback can return True to end it early."""
        while self.step():
            if callback and world.anywhere(np.array_equal(callback(self), True)):
                self._fresh()
                self._finish(
                    Outcome(
                        "not-converged", self.count, self.residuals, "A callback ended the run."
                    )
                )
        return self.status

    def field(self, name: str, local: bool = False) -> Floats:
        """A cell array of fields.vtkhdf, or `centre`, or `volume`, as a copy.

        It has every cell, in the order of the mesh file, or with `local` only this rank's.
        """
        self._fresh()
        domain, flow = self._inner.domain, self._inner.flow
        arrays = cell_arrays(domain, flow) | {
            "centre": flow.grid.centre,
            "volume": flow.grid.volume,
        }
        if name not in arrays:
            raise InputError(f"there is no field '{name}'. {suggest(name, arrays)}")
        values = arrays[name][: flow.grid.cells]
        return values.copy() if local else world.spread(domain.gather(values))

    def reports(self) -> dict[str, Columns]:
        """The present values of the case's reports, by name and column."""
        self._fresh()
        return self._inner.measure()

    def _fresh(self) -> None:
        """A steady run's flow is always so."""
        if isinstance(solver := self._inner.solver, Transient):
            solver.stepper.look()

    def _finish(self, outcome: Outcome) -> None:
        self.status = outcome.status
        if self._out:
            self._inner.write(outcome, self._out)


def convection_scheme(name: str) -> Callable[[Function], Function]:
    """Decorates a function that gives the value carried through a `Face`.

    It is compiled for scalars and vectors: use arithmetic, `dot`, `minimum` and `maximum`.
    """
    return lambda function: _entered(name, function, function)


def flux_limiter(name: str) -> Callable[[Function], Function]:
    """Decorates a function ψ(r), for r ≥ 0, which then is a bounded convection scheme."""
    return lambda function: _entered(name, tvd(function), function)


@dataclass(kw_only=True)
class Boundary(Open):
    """The base of a new type of boundary, which also takes the usual keys for heat and scalars."""


@dataclass_transform(kw_only_default=True)
def boundary_type(name: str) -> Callable[[type[NewBoundary]], type[NewBoundary]]:
    """Decorates a subclass of `Boundary`. Its annotated attributes are the keys of its table."""

    def enter(kind: type[NewBoundary]) -> type[NewBoundary]:
        kind.__annotations__ = inspect.get_annotations(kind, eval_str=True)
        BOUNDARIES[name] = dataclass(kw_only=True)(kind)
        return kind

    return enter


def turbulence_model(name: str) -> Callable[[type[NewClosure]], type[NewClosure]]:
    """Decorates a subclass of `Closure`, which `turbulence.model` can then name."""

    def enter(kind: type[NewClosure]) -> type[NewClosure]:
        CLOSURES[name] = kind
        return kind

    return enter


def _entered(name: str, scheme: Callable[[Face], Any], function: Function) -> Function:
    CONVECTION[name] = scheme
    return function


def _plain(value: Any) -> Any:
    """As a TOML file would give it. None stands for a key that is left out."""
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items() if item is not None}
    if isinstance(value, list | tuple):
        return list(map(_plain, value))
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def _end_all_ranks(
    kind: Any, error: BaseException, trace: Any, usual: Any = sys.excepthook
) -> None:
    """Otherwise the other ranks would wait for ever."""
    shared = isinstance(error, InputError | OutputError)
    if world.is_root or not shared:
        usual(kind, error, trace)
    else:
        time.sleep(1)  # rank 0 has the same to say
    sys.stdout.flush()
    world.comm.Abort(2 if isinstance(error, InputError) else 1)


if world.size > 1:
    sys.excepthook = _end_all_ranks
    logging.getLogger("parfv").disabled = not is_root  # so that a warning appears once
