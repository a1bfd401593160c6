"""Writing and solving one variant of a generated case, on the ranks of this process's job."""

import shutil
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from unittest import mock

import numpy as np

from parfv.case.model import load
from parfv.case.simulation import Simulation
from parfv.errors import InputError, noting
from parfv.mesh.formats.write import write_vtu
from parfv.parallel import launcher, pieces, world
from parfv.results import files
from parfv.results.fields import cell_arrays
from parfv.solvers import levels
from tests.generated import cells, layout
from tests.generated.checks import Answer
from tests.generated.features import features_of_frozen_flow, tables_of
from tests.generated.frames import Frame
from tests.generated.layout import Layout
from tests.running import write_case


@dataclass
class Instance:
    """A case, with any of the changes "rotated", "rescaled", "renumbered" and "restarted"."""

    features: dict
    seed: int
    changes: tuple = ()
    order: np.ndarray = field(init=False)  # The original number of each cell.

    def __post_init__(self):
        self.duct = Layout(self.features)
        self.mesh = cells.mesh_of(self.features)
        rotated = "rotated" in self.changes
        self.frame = Frame.draw(self.duct, self.seed, rotated, "rescaled" in self.changes)
        self.order = np.arange(len(self.mesh.centres))
        if self.duct.is_box:  # It numbers its cells with x running fastest.
            centres = self.frame.points(self.mesh.centres) / self.frame.scales["m"]
            self.order = np.lexsort(centres.round(7).T)
        elif "renumbered" in self.changes:
            self.order = np.random.default_rng(self.seed).permutation(self.order)

    def write(self, folder):
        """Write the case folder, with the case of a frozen flow inside it."""
        if self.duct.has("flow", "frozen"):
            self.frozen_flow().write(folder / "flow")
        folder.mkdir(parents=True, exist_ok=True)
        tables = self.frame.tables(tables_of(self.features, self.mesh.thinnest))
        if self.duct.is_box:
            tables["mesh"] = {"box": self._box()}
            boundaries = tables["boundary"]
            for keys in boundaries.values():
                if "partner" in keys:
                    keys["partner"] = self.frame.side(keys["partner"])
            tables["boundary"] = {self.frame.side(name): boundaries[name] for name in boundaries}
        else:
            tables["mesh"] = {"file": "mesh.vtu"}
            write_vtu(folder / "mesh.vtu", self._elements())
        if self.duct.is_axisymmetric:
            axis = "x" if self.frame.rotation[0, 0] else "y"
            tables["mesh"] |= {"geometry": "axisymmetric", "axis": axis}
        if self.duct.has("drive", "inlet table"):
            self._write_inlet_table(folder / "inlet.csv")
        write_case(folder, tables)

    def _write_inlet_table(self, path):
        """The velocity at the inlet's nodes is linear, so every triangulation gives the same."""
        elements, frame, dim = self.mesh.elements, self.frame, self.duct.dim
        points = elements.points[np.unique(elements.groups["xmin"].items)]
        speed = 1.2 - 0.5 * points[:, 1] + 0.1 * points[:, 2:].sum(axis=1)
        velocity = frame.factor("U") * np.outer(speed, frame.rotation[:dim, 0])
        names = [*"xyz"[:dim], *"uvw"[:dim]]
        rows = np.hstack([frame.points(points), velocity])
        if not self.duct.is_steady:
            names.append("t")
            later = [frame.points(points), 2 * velocity, np.full(len(points), frame.factor("t"))]
            rows = np.vstack([np.column_stack([rows, np.zeros(len(rows))]), np.column_stack(later)])
        np.savetxt(path, rows, delimiter=",", header=",".join(names), comments="")

    def frozen_flow(self):
        return replace(self, features=features_of_frozen_flow(self.features))

    def _box(self):
        dim = self.duct.dim
        points = self.frame.points(self.mesh.elements.points)
        axes = abs(self.frame.rotation[:dim, :dim]).argmax(axis=1)
        stretch = cells.STRETCH if self.duct.has("cells", "stretched box") else 0.0
        return {
            "origin": points.min(axis=0).tolist(),
            "size": np.ptp(points, axis=0).tolist(),
            "cells": [self.mesh.lattice[axis] for axis in axes],
            "stretch": [stretch if axis == 1 else 0.0 for axis in axes],
        }

    def _elements(self):
        elements = self.mesh.elements.take(self.order)[0]
        number = np.arange(len(elements.points))
        if "renumbered" in self.changes:
            number = np.random.default_rng(self.seed).permutation(number)
        return elements.renumbered(number, self.frame.points(elements.points)[number.argsort()])

    def ranks_of_cells(self, ranks):
        """A checkerboard of blocks, which cuts every special face and the periodic pair."""
        column, row = self.mesh.blocks.T
        colour = np.array([0, 1, 2, 1])[column] + row + self.seed
        if self.duct.has("rotating frame", "circle"):
            centre, radius = layout.CIRCLE
            offsets = self.mesh.centres[:, :2] - self.duct.point(*centre)[:2]
            colour += np.linalg.norm(offsets, axis=1) < radius
        return (colour % ranks)[self.order]


def small_coarse_levels():
    """Give about 1,000 cells a coarse level, for which a 3D mesh would otherwise need 3,200."""
    return mock.patch.object(levels, "FEWEST_CELLS", 90)


def solve(features, seed, changes, folder, stop_after=0):
    """The `Answer`, in the original frame and numbering. A restart follows step `stop_after`."""
    instance = Instance(features, seed, changes)
    world.on_root(lambda: shutil.rmtree(folder, ignore_errors=True))
    world.on_root(lambda: instance.write(folder))
    ranks = None
    warnings = []
    try:
        with noting(warnings), ExitStack() as patches:
            patches.enter_context(small_coarse_levels())
            if world.size > 1 and not features["cut"].endswith("partitioner"):
                ranks = instance.ranks_of_cells(world.size)
                patches.enter_context(mock.patch.object(pieces, "_block", return_value=None))
                patches.enter_context(mock.patch.object(pieces, "parts_of", return_value=ranks))
            if features["flow"] == "frozen":
                outcome = _run_and_write(folder / "flow")
                if outcome.status != "converged":
                    return Answer(outcome.status, f"In the flow to be frozen: {outcome.message}")
            if "restarted" in changes:
                simulation = _restarted(folder, stop_after)
            else:
                simulation = Simulation(load(folder))
            steps = []
            outcome = simulation.solve(lambda count, values: steps.append(count))
    except InputError as error:
        return Answer("refused", str(error))
    finally:
        files.release(folder / "results")
    domain = simulation.domain
    arrays = cell_arrays(domain, simulation.flow)
    arrays = world.spread({name: domain.gather(values) for name, values in arrays.items()})
    del arrays["cell_id"]
    owners = arrays.pop("rank")
    assert ranks is None or (owners == ranks).all(), "The cut is not where it was placed."
    place = instance.order.argsort()
    fields = {name: instance.frame.original(name, arrays[name][place]) for name in arrays}
    count = max(steps, default=0)
    return Answer(outcome.status, outcome.message, count, outcome.balances, fields, warnings)


def _run_and_write(folder):
    simulation = Simulation(load(folder))
    simulation.record(folder / "results")
    outcome = simulation.solve()
    simulation.write(outcome, folder / "results")
    return outcome


def _restarted(folder, stop_after):
    """A simulation that goes on from the checkpoint of another, which was asked to stop."""
    results = folder / "results"
    first = Simulation(load(folder))
    first.record(results)
    for _ in range(stop_after - 1):
        first.step()
    with mock.patch.object(launcher, "stop_requested", return_value=True):
        first.solve()
    files.release(results)
    second = Simulation(load(folder))
    second.record(results, restart=True)
    assert second.flow.time == first.flow.time, "The run did not go on from its checkpoint."
    return second
