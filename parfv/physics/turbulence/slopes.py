"""How the sources of a two-equation model follow the mean flow, for Newton's preconditioner."""

import numpy as np

from parfv.arrays import Floats, dot_rows
from parfv.physics.equation import Equation
from parfv.physics.fields import Fields
from parfv.physics.model import Feedback, Model
from parfv.physics.turbulence.two_equation import TwoEquation


class TwoEquationSlopes:
    """Its arrays have an entry for each of the `equations`, in their order."""

    def __init__(self, model: Model, closure: TwoEquation) -> None:
        self._model, self._closure = model, closure

    def free_share(self, flow: Fields) -> Floats:
        """The share of the equation of ε or ω that no wall function holds."""
        walls, share = self._closure.walls, self._closure.held.share
        free = np.ones(flow.grid.first_boundary)
        free[walls.cells] = 0 if share is None else 1 - walls.in_cells(share)
        return free

    def by_velocity_gradient(self, flow: Fields, equations: list[Equation], nudge: float) -> Floats:
        """It scales the gradient by 1 + `nudge`, which leaves the flow in need of refreshing."""
        closure, gradient = self._closure, flow.velocity.gradient
        cells = slice(len(gradient))

        def net_sources() -> Floats:
            terms = [(*closure.terms(own.name), own.field.values[cells]) for own in equations]
            net = np.column_stack([source - sink * phi for source, sink, phi in terms])
            return net * np.reshape(flow.density_in(cells), (-1, 1))

        before, twice_strain = net_sources(), gradient + gradient.transpose(0, 2, 1)
        square = closure.strain[:, None] ** 2 + 1e-300
        gradient *= 1 + nudge
        self._model.update(flow)
        slope = (net_sources() - before) / (nudge * square)
        return slope[:, :, None, None] * twice_strain[:, None]

    def by_driver_gradient(
        self, flow: Fields, equations: list[Equation], feedback: Feedback
    ) -> Floats:
        """What buoyancy adds is in proportion to the driving field's gradient along gravity."""
        grid, own = flow.grid, slice(flow.grid.cells)
        slopes = np.zeros((len(flow.velocity.gradient), len(equations), grid.dim))
        lift = feedback.slope[own]
        along = dot_rows(lift, flow.fields[feedback.name].gradient[own])
        along[along == 0] = np.inf
        for i, equation in enumerate(equations):
            for source, sink in equation.added:
                gain = 0 if source is None else source
                loss = 0 if sink is None else sink * equation.field.owned
                slopes[own, i] += lift * ((gain - loss) / along)[:, None]
        return slopes
