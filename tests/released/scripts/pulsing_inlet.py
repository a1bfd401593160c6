"""Build a case in Python, with a function as its inlet, and follow it step by step."""

import numpy as np

import parfv


def inflow(y, t):
    return 6 * y * (1 - y) * (1 + 0.5 * np.sin(2 * np.pi * t)), 0 * y


case = parfv.Case(
    mesh={"box": {"size": [4, 1], "cells": [48, 24]}},
    fluid={"density": 1, "viscosity": 0.02},
    boundary={
        "xmin": {"type": "inlet", "velocity": inflow},
        "xmax": {"type": "outlet"},
        "default": {"type": "wall"},
    },
    report={"out": {"type": "flow", "boundary": "xmax"}},
    time={"end": 0.25, "step": 0.025},
)
simulation = parfv.Simulation(case)
while simulation.step():
    flow, speed = simulation.reports()["out"]["mass_flow"], simulation.field("U")[:, 0].max()
    if parfv.is_root:
        print(f"t = {simulation.time:.3f}: top speed {speed:.3f}, outflow {flow:.3f}")
