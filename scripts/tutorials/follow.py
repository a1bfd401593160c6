"""Run an OpenFOAM case in parfv, and print its figure after each step, as JSON at the end."""

import json
import math
import sys
import time

from parfv.parallel import launcher

launcher.prepare_environment()

import parfv  # noqa: E402
from scripts.tutorials.figures import FIGURES  # noqa: E402

folder, name, limit = sys.argv[1:]
figure, case = FIGURES[name], parfv.Case.load(folder)
kind = "heat" if figure.column == "heat" else "force"
case["report"] = {"main": {"type": kind, "boundary": figure.patches}}
if figure.end:
    case["time.end"] = figure.end
simulation, rows, ready = parfv.Simulation(case), [], time.process_time()
while True:
    report = simulation.reports()["main"]
    along = [report.get(f"friction_f{axis}", 0) for axis in "xyz"]
    value = math.hypot(*along) if figure.column == "friction" else report[figure.column]  # type: ignore[arg-type]
    rows.append([value, time.process_time()])
    if simulation.status != "running" or rows[-1][1] > float(limit):
        break
    simulation.step()
print(json.dumps({"status": simulation.status, "ready": ready, "rows": rows}))
