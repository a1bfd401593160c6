"""The cases of the convergence benchmark, each with the count of steps that it should end within.

Other projects' files are read where they lie, and a case whose files are absent is left out.
"""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

from scripts.validations import foreign
from scripts.validations.foreign import SA, SST, Tables, nasa
from tests import meshes
from tests.problems import bingham_pipe, dye_step, power_law_pipe, shipped
from tests.running import SHARED, changed, meshed

_FAULTS = SHARED / "faults"


class Benchmark(NamedTuple):
    tables: Callable[[], Tables]
    most_steps: int | None = None


def cases() -> dict[str, Benchmark]:
    found = _own_cases()
    if foreign.NASA.exists():
        found = _nasa_cases() | found
    if _FAULTS.exists():
        found |= _reported_cases()
    if foreign.has_tutorials():
        found |= _tutorials()
    return found


def _nasa_cases() -> dict[str, Benchmark]:
    found = {}
    for label, model, most_steps in (("SST", SST, 40), ("SA", SA, 25)):
        for grid, angle in foreign.RUNS:
            name = f"{foreign.run_name(grid, angle)}, {label}"
            found[name] = Benchmark(partial(nasa, grid, angle, model), most_steps)
    for angle in (0, 10, 15):
        name = f"{foreign.run_name('naca0012_225x65', angle)}, second-order SST"
        found[name] = Benchmark(partial(_second_order, angle), 40)
    return found


def _second_order(angle: float) -> Tables:
    schemes = dict.fromkeys(("k", "omega"), "linear-upwind-positive")
    return changed(nasa("naca0012_225x65", angle, SST), schemes__convection=schemes)


def _own_cases() -> dict[str, Benchmark]:
    found = {name: Benchmark(partial(shipped, name)) for name in ("aerofoil", "hull")}
    found["backward-step"] = Benchmark(partial(shipped, "backward-step"))
    for flow in (0.3, 0.6, 0.9, 1.2):
        found[f"pump, {flow}"] = Benchmark(partial(changed, shipped("pump"), parameters__flow=flow))
    for drive in ("pressure", "force"):
        for index in (0.2, 0.5, 1.5):
            pipe = partial(power_law_pipe, index, drive)
            found[f"power law {index}, by {drive}"] = Benchmark(pipe, 100)
        found[f"Bingham, by {drive}"] = Benchmark(partial(bingham_pipe, drive), 100)
    found["dye on tetrahedra"] = Benchmark(lambda: dye_step(meshed(meshes.pipe, 0.1)))
    return found


def _reported_cases() -> dict[str, Benchmark]:
    def reported(name: str) -> Callable[[], Tables]:
        return partial(foreign.load, _FAULTS / name / "case.toml")

    return {
        "Kármán-Trefftz aerofoil": Benchmark(reported("cases/aerofoil")),
        "fan from rest": Benchmark(reported("physics/fan-from-rest"), 100),
        "Ahmed body": Benchmark(reported("physics/settled-while-drifting")),
        "ventilated room": Benchmark(reported("physics/ventilated-room"), 150),
    }


def _tutorials() -> dict[str, Benchmark]:
    most_steps = {"hotRoom": 150, "iglooWithFridges": 150}
    return {
        Path(path).name: Benchmark(
            partial(foreign.tutorial, path, commands), most_steps.get(Path(path).name)
        )
        for path, commands in foreign.TUTORIALS.items()
        if Path(path).name != "windAroundBuildings"  # It alone would take as long as the rest.
    }
