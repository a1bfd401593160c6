"""Large-eddy simulation, and a density that varies."""

from collections.abc import Iterator

import numpy as np

from scripts.tables import Row, verdict
from scripts.validations.published import row
from scripts.validations.unsteady import PEAK, recorded
from tests import meshes
from tests.problems import (
    Dilating,
    box,
    breaking_vortex,
    energy_budget,
    hot_gas_cavity,
    large_eddy_channel,
    order,
)
from tests.running import ROOT, build, meshed, solve


def les_channel() -> Iterator[Row]:
    from matplotlib.figure import Figure

    case = large_eddy_channel("wale", output={"average_from": 100, "average_over": ["x", "z"]})
    summary, folder = recorded(case)
    force, (length, _, width) = summary["statistics"]["walls"]["fx"], case["mesh"]["box"]["size"]
    u_tau = (force["mean"] / (2 * length * width)) ** 0.5
    spread = force["confidence"] / force["mean"] / 2
    yield row("Channel, WALE", f"U_b⁺, ± {spread:.1%}", 1 / u_tau, 17.545, 0.06)
    y, u, _, _, _, uu, uv, _, vv, _, ww = np.loadtxt(
        folder / "averages.csv", delimiter=",", skiprows=1
    ).T
    half, y_plus = len(y) // 2, y * u_tau / case["fluid"]["viscosity"]
    figure = Figure((8, 3.2), layout="constrained")
    mean, stress = figure.subplots(1, 2)
    mean.semilogx(y_plus[:half], (u + u[::-1])[:half] / 2 / u_tau, ".-", label="parfv")
    mean.semilogx(
        y_plus[8:half], np.log(y_plus[8:half]) / 0.41 + 5.2, "k:", label="logarithmic law"
    )
    for label, values in (("u′u′", uu), ("v′v′", vv), ("w′w′", ww), ("u′v′", uv)):
        stress.plot(y, values / u_tau**2, label=label)
    mean.set(xlabel="y⁺", ylabel="u⁺")
    stress.set(xlabel="y", ylabel="resolved stress, over u_τ²")
    mean.legend(), stress.legend()
    figure.savefig(ROOT / "docs/channel.png", dpi=100)


def les_vortex() -> Iterator[Row]:
    cubes = box(64, 64, 64, size=[2 * np.pi] * 3)
    for shape in ("hexahedra", "tetrahedra"):
        mesh = (
            cubes if shape[0] == "h" else meshed(meshes.repeating, 0.026, 3) | {"scale": 2 * np.pi}
        )
        for model in ("wale", "smagorinsky"):
            simulation = build(breaking_vortex(mesh, model, 10))
            t, energy, viscous, eddy = energy_budget(simulation, every=10)
            lost, parts = energy[0] - energy[-1], np.trapezoid([viscous, eddy], t)
            gap, peak = parts.sum() / lost - 1, -np.gradient(energy, t).min()
            judged = (model, shape) == ("wale", "hexahedra")
            yield {
                "Cells": f"{simulation.flow.grid.total_cells:,} {shape}",
                "Model": verdict(f"`{model}`", simulation.outcome.status == "finished"),
                "Energy lost": f"{lost:.4f}",
                "By ν": f"{parts[0]:.4f}",
                "By ν_t": f"{parts[1]:.4f}",
                "Their sum's miss": verdict(f"{gap:+.1%}", abs(gap) < 0.05),
                "Peak rate": verdict(
                    f"{peak:.5f} ({peak / PEAK - 1:+.0%})",
                    not judged or abs(peak / PEAK - 1) < 0.15,
                ),
            }


def hot_gas() -> Iterator[Row]:
    case = hot_gas_cavity(box(128, 128, stretch=1.5))
    reports = solve(case).reports
    nusselt = reports["hot"]["heat"] / (1.2 * case["fluid"]["conductivity"])
    yield row("Cavity, Ra 1e6, ε = 0.6", "Nu", nusselt, 8.85978, 0.01)
    yield row("", "p₀ over the first", reports["gas"]["pressure_ratio"], 0.85634, 0.01)


def density_order() -> Iterator[Row]:
    for steady in (True, False):
        exact, found = Dilating(steady), {"Flow": "Steady" if steady else "In time, closed"}
        for shape in ("Quadrilaterals", "Triangles"):
            family = {
                n: box(n, n) if shape[0] == "Q" else meshed(meshes.simplices, 1 / n, Algorithm=5)
                for n in (32, 64)
            }
            runs = [solve(exact.case(mesh, n)) for n, mesh in family.items()]
            orders = [order(runs, errors) for errors in np.transpose([*map(exact.errors, runs)])]
            found[shape] = verdict("U {:.2f}, T {:.2f}".format(*orders), min(orders) > 1.8)
        yield found
