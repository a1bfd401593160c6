"""Which method iterates on a flow, and which takes over when that falters."""

import copy

from parfv.parallel import world
from parfv.physics.flow import Flow
from parfv.solvers.multigrid import Multigrid, SingleGrid
from parfv.solvers.newton.pseudo_transient import PseudoTransient
from parfv.solvers.settings import COUPLED, Solver

Method = Multigrid | SingleGrid | PseudoTransient
_DUCT = 3.0  # times the area of its inlets and outlets, is the least that a duct has of walls


def method_for(flow: Flow, settings: Solver) -> Method:
    if settings.algorithm in COUPLED:
        return PseudoTransient(flow, settings)
    return (Multigrid if settings.multigrid else SingleGrid)(flow, settings)


def suits_newton(flow: Flow) -> bool:
    """Coarse grids that freeze a field serve in ducts, but not for bodies or plumes."""
    if not flow.frozen:
        return False
    size, problem, conditions = flow.grid.boundary_size, flow.problem, flow.velocity.conditions
    passed = conditions.fixed | (conditions.retained == 0)
    passed[problem.walls] = False
    walls, openings = world.total([size[problem.walls].sum(), size[passed].sum()])
    return bool(flow.feedback or walls < _DUCT * openings)


def successor(method: Method, settings: Solver, blew_up: bool) -> Method | None:
    """A single grid runs exactly as the case sets it, and has none."""
    if isinstance(method, PseudoTransient):
        return method if blew_up and method.back_off() else None
    if isinstance(method, SingleGrid):
        return None
    if method.flow.staggered:  # its velocities are not the cells' unknowns
        return SingleGrid(method.flow, settings)
    settings = copy.copy(settings)
    settings.choose_newton()
    return PseudoTransient(method.flow, settings)
