"""Solving in turn for the fields that the flow carries."""

from collections.abc import Callable

from parfv.physics.equation import Equation
from parfv.physics.flow import Flow


def solve_carried(flow: Flow, equations: list[Equation], solve: Callable[[Equation], None]) -> None:
    """`solve` fills an assembled equation's `change`. Each equation sees those before it."""
    for group in flow.groups_of(equations):
        flow.assemble_transport(group)
        for equation in group:
            flow.complete(equation)
            solve(equation)
            equation.apply_change()
