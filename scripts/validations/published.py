"""The project's cases against published and exact values."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from scripts.tables import Row, verdict
from tests.problems import shipped
from tests.running import solve


def row(case: str, quantity: str, computed: float, published: float, bar: float) -> Row:
    error = computed / published - 1
    return {
        "Case": case,
        "Quantity": quantity,
        "Computed": f"{computed:.6g}",
        "Published": f"{published:.6g}",
        "Error": verdict(f"{100 * error:+.2g}%", abs(error) <= bar, f"{100 * bar:g}%"),
    }


def _own(name: str, bars: dict[str, float], **changes: Any) -> Iterator[Row]:
    """The published values that a case itself gives, by `report.column`."""
    case = shipped(name)
    reports = solve(case, **changes).reports
    for key, bar in bars.items():
        report, column = key.split(".")
        computed, published = reports[report][column], case["report"][report]["published"][column]
        yield row(f"`{name}`", key, np.ravel(computed)[0], published, bar)


def _heated_cavity() -> Iterator[Row]:
    for exponent, nusselt in ((3, 1.1178), (4, 2.24475), (5, 4.52164), (6, 8.82513)):
        run = solve(shipped("heated-cavity"), fluid__gravity=[0, -0.71 * 10**exponent])
        hot, cold = run.reports["hot"]["heat"], -run.reports["cold"]["heat"]
        name = f"`heated-cavity`, Ra 1e{exponent}"
        cycles = verdict(f"{run.iterations} cycles", run.iterations <= 40)
        yield row(name, f"Nu, in {cycles}", hot, nusselt, 0.005)
        yield row(name, "heat out, against heat in", cold, hot, 1e-6)


def _entrance_length(reynolds: float) -> Row:
    line = solve(shipped("plates"), fluid__viscosity=1 / reynolds).reports["centre_line"]
    rising = np.maximum.accumulate(line["u"])
    length = float(np.interp(0.99 * rising[-1], rising, line["x"]))
    durst = (0.631**1.6 + (0.0442 * reynolds) ** 1.6) ** (1 / 1.6)
    return row(f"`plates`, Re {reynolds}", "entrance length", length, durst, 0.05)


def steady_cases() -> Iterator[Row]:
    bars = {"drag.drag_coefficient": 0.003, "drag.lift_coefficient": 0.05, "pressure_drop.dp": 0.01}
    yield from _own("cylinder", bars)
    yield from _own("cavity", dict.fromkeys(("u_min.u", "v_max.v", "v_min.v"), 0.01))
    yield from _heated_cavity()
    yield from _own("composite-wall", {"loss.heat": 1e-9})
    yield from _own("heated-block", {"heat.heat": 1e-5})
    pipe = solve(shipped("heated-pipe")).reports
    yield row("`heated-pipe`", "f·Re", 10 * pipe["friction"]["dp"], 64, 0.005)
    yield row("`heated-pipe`", "Nu", 5 * np.log(np.divide(*pipe["axis"]["T"])), 3.657, 0.005)
    yield from map(_entrance_length, (10, 50, 100))
