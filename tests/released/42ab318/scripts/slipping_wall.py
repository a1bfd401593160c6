"""Add a type of boundary and a model: Navier's slip at a wall, and a magnetic brake."""

import parfv


@parfv.boundary_type("navier-slip")
class NavierSlip(parfv.Boundary):
    friction: float  # the viscosity over the slip length
    is_wall = True

    def on_flow(self, patch):
        return parfv.Condition.slip(self.friction), parfv.Condition.free()


class Hartmann(parfv.Model):
    """A field B across a conducting fluid resists its motion by σ B² U."""

    def terms(self, flow, name):
        return parfv.Terms(sink=9.0) if name == "U" else None


case = parfv.Case(
    mesh={"box": {"size": [1, 2], "cells": [4, 64]}},
    fluid={"density": 1, "viscosity": 1, "force": [9, 0]},
    boundary={
        "xmin": {"type": "periodic", "partner": "xmax"},
        "default": {"type": "navier-slip", "friction": 5},
    },
)
case.add_model(Hartmann())
simulation = parfv.Simulation(case)
status, speed = simulation.solve(), simulation.field("U")[:, 0].max()
if parfv.is_root:
    print(f"{status}: the speed in the middle is {speed:.3f}")
