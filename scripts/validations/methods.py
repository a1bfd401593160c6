"""The methods side by side."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from parfv.fv.convection import CONVECTION, is_bounded
from parfv.parallel import world
from parfv.solvers.iteration import ALGORITHMS
from scripts.tables import Row, verdict
from tests import meshes
from tests.problems import box, cavity, shipped, step_at_45_degrees, through
from tests.running import ROOT, build, difference, meshed, solve

# Smith and Hutton (1982), at x = 0.1, 0.2, ... 1, by ρ/Γ.
_OUTLET = {
    10: [1.402, 1.146, 0.946, 0.775, 0.621, 0.480, 0.349, 0.227, 0.111, 0],
    1000: [1.999, 1.9997, 1.985, 1.841, 0.951, 0.154, 0.001, 0, 0, 0],
}


def boundedness() -> Iterator[Row]:
    turn = shipped("smith-hutton")
    published = _OUTLET | {1_000_000: turn["report"]["outlet"]["published"]["phi"]}
    steps = {"squares": box(64, 64), "triangles": meshed(meshes.simplices, 0.02)}
    bounded = [name for name, scheme in CONVECTION.items() if is_bounded(scheme)]
    for name in ("upwind", "linear-upwind", "quick", *bounded):
        changes: dict[str, Any] = {"schemes__convection": name, "solver__max_iterations": 200}

        def overshoot(run: Any, values: Any, name: str = name) -> str:
            beyond = max(abs(values - 0.5).max() - 0.5, 0)
            stalls = run.status != "converged"
            met = name not in bounded or beyond < 1e-3 and (not stalls or name == "superbee")
            return verdict(f"{beyond:.2%}{' (stalls)' * stalls}", met)

        row = {"Scheme": f"`{name}`"}
        for cells, mesh in steps.items():
            run = solve(step_at_45_degrees(mesh), None, **changes)
            row[f"Step on {cells}: overshoot"] = overshoot(run, run.c)
        row["smearing"] = (
            f"{np.average(abs(run.c - (np.diff(run.centre)[:, 0] > 0)), weights=run.volume):.3f}"
        )
        for ratio, profile in published.items():
            run = solve(turn, None, scalar__phi__diffusivity=1 / ratio, **changes)
            gap = abs(np.subtract(run.reports["outlet"]["phi"], profile)).max()
            row[f"Outlet error, ρ/Γ = {ratio:g}"] = f"{gap:.3f}"
        yield row | {"overshoot there": overshoot(run, run.phi / 2)}


def algorithms() -> Iterator[Row]:
    case = cavity(box(64, 64))
    usual = solve(case, solver__tolerance=1e-11)
    for name in (*ALGORITHMS, "newton"):
        tight = solve(case, solver={"algorithm": name, "tolerance": 1e-11})
        gap = max(difference(tight.U, usual.U), difference(tight.p, usual.p))
        row = {"Algorithm": f"`{name}`", "Difference": verdict(f"{gap:.0e}", gap < 1e-7)}
        for label, multigrid in (("Cycles", True), ("Single-grid iterations", False)):
            solver = {"algorithm": name, "multigrid": multigrid}
            solve(case, None, solver=solver | {"max_iterations": 1})
            run = solve(case, solver=solver)
            row[label] = f"{run.iterations} in {run.seconds['solve']:.1f} s"
        yield row


def _imbalances(case: dict[str, Any], coefficient: str) -> list[float]:
    """Σ |Σ F*| before each pressure correction of SIMPLE, which is the paper's b."""
    solver = {"algorithm": "simple", "multigrid": False, "face_coefficient": coefficient}
    simulation = build(case, solver=solver | {"tolerance": 1e-6, "max_iterations": 3000})
    continuity, history = simulation.flow.continuity, []
    correct = continuity.correct

    def noting(relaxation: float) -> None:
        history.append(world.total(abs(continuity.imbalance[: continuity.grid.cells]).sum()))
        correct(relaxation)

    continuity.correct = noting
    simulation.solve()
    return history


def face_coefficients() -> Iterator[Row]:
    from matplotlib.figure import Figure

    def channel(mesh: dict[str, Any]) -> dict[str, Any]:
        return through(mesh, 1 / 75, [1, 0], "xmin", "xmax")

    cases = {
        "Cavity, rectangles": cavity(box(40, 40)),
        "Cavity, triangles": cavity(meshed(meshes.simplices, 0.038), dim=2),
        "Channel, rectangles": channel(box(80, 50, size=[20, 1])),
        "Channel, triangles": channel(meshed(meshes.simplices, 0.05, (20, 1))),
    }
    figure = Figure((11, 2.8), layout="constrained")
    for (name, case), axes in zip(cases.items(), figure.subplots(1, 4, sharey=True), strict=True):
        row = {"Iterations until b stays below 1e-5 of its peak": name}
        for coefficient, style in (("lien", "-"), ("distance-weighted", "--")):
            history = np.array(_imbalances(case, coefficient))
            axes.semilogy(history / history.max(), style, label=coefficient)
            row[f"`{coefficient}`"] = str(np.flatnonzero(history > 1e-5 * history.max())[-1] + 1)
        axes.set(title=name, xlabel="iteration")
        yield row
    figure.axes[0].set_ylabel("mass imbalance b, over its peak")
    figure.axes[0].legend()
    figure.savefig(ROOT / "docs/face-coefficients.png", dpi=90)
