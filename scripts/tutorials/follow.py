"""Run an OpenFOAM case in parfv, and print its figure after each step, as JSON at the end."""

import json
import math
import sys
import time
from typing import Any

from parfv.parallel import launcher

launcher.prepare_environment()

import parfv  # noqa: E402
from scripts.tutorials.figures import FIGURES  # noqa: E402

folder, name, limit, changes = sys.argv[1:]
figure, case = FIGURES[name], parfv.Case.load(folder)
kind = "heat" if figure.column in ("heat", "content") else "force"
case["report"] = {"main": {"type": kind, "boundary": figure.patches}}
if figure.end:
    case["time.end"] = figure.end
for key, given in json.loads(changes).items():
    case[key] = given
simulation, rows, ready = parfv.Simulation(case), [], time.process_time()
while True:
    report: dict[str, Any] = simulation.reports()["main"]
    report["friction"] = math.hypot(*(report.get(f"friction_f{axis}", 0) for axis in "xyz"))
    if figure.column == "content":
        report["content"] = simulation.field("T") @ simulation.field("volume")
    rows.append([report[figure.column], time.process_time()])
    if simulation.status != "running" or len(rows) > 2 and time.process_time() > float(limit):
        break
    simulation.step()
print(json.dumps({"status": simulation.status, "ready": ready, "rows": rows}))
