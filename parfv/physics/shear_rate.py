"""The shear rate, √(2 S:S), for the expressions that use it, as a non-Newtonian viscosity does."""

import numpy as np

from parfv.physics.fields import Fields
from parfv.physics.model import Model
from parfv.physics.strain import strain_rate

_LEAST = 1e-6  # of the flow's speed over its width. At none, a power law is infinite or zero


class ShearRate(Model):
    def update(self, flow: Fields) -> None:
        grid, problem = flow.grid, flow.problem
        rate = np.hypot(strain_rate(flow), _LEAST * problem.speed / (problem.width or 1))
        flow.variables = {
            **flow.variables,
            "shear_rate": np.append(rate, rate[grid.owner[grid.interior :]]),
        }
        flow.evaluate("property", "source")
        flow.follow_problem()
