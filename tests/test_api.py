import re

import numpy as np
import pytest

import parfv
from parfv.fv.convection import CONVECTION
from tests.problems import box, cavity
from tests.running import ROOT, difference, python, solve

EXPECTED = {
    "pulsing_inlet": r"t = 0.250: .* outflow 1.50",
    "new_scheme": r"upwind: 3\d\.\d%.*\nkoren: 1\d\.\d%",
    "age_of_fluid": r"converged: .* mean age of 15.00",  # the volume over the flow rate
}


@pytest.mark.parametrize("path", sorted(ROOT.glob("examples/*.py")), ids=lambda path: path.stem)
def test_the_examples_run(path):
    done = python(path, ranks=2)
    assert len(re.findall(EXPECTED[path.stem], done.stdout)) == 1, done.stdout + done.stderr
    assert path.stem != "new_scheme" or len(path.read_text().splitlines()) < 20


@pytest.mark.mpi
def test_functions_give_what_expressions_do_and_reading_changes_nothing():
    tables = cavity(box(10, 10), 50)
    case = parfv.Case(**tables)
    case["boundary.ymax.velocity"] = lambda x: (np.sin(np.pi * x), 0)
    case["fluid.viscosity"] = lambda y, least=0.02: least + y / 100
    simulation, seen = parfv.Simulation(case), []
    assert simulation.solve(lambda s: seen.append(s.field("p"))) == "converged"
    usual = solve(
        tables, boundary__ymax__velocity=["sin(pi * x)", 0], fluid__viscosity="0.02 + y / 100"
    )
    assert len(seen) == simulation.count and difference(simulation.field("U"), usual.U) < 1e-5


@pytest.mark.mpi
def test_a_new_scheme_is_used_and_a_callback_can_stop(request):
    request.addfinalizer(lambda: CONVECTION.pop("copy-of-upwind"))
    parfv.convection_scheme("copy-of-upwind")(lambda face: face.upwind)
    case = parfv.Case(**cavity(box(10, 10)), schemes={"convection": "copy-of-upwind"})
    simulation = parfv.Simulation(case)
    simulation.solve()
    assert (
        difference(
            simulation.field("U"), solve(cavity(box(10, 10)), schemes__convection="upwind").U
        )
        < 1e-9
    )
    simulation = parfv.Simulation(case)
    assert simulation.solve(lambda s: parfv.is_root and s.count == 2) == "not-converged"
    assert simulation.count == 2
    with pytest.raises(parfv.InputError, match="Did you mean 'volume'"):
        simulation.field("volum")


def test_a_scripts_exception_on_one_rank_ends_them_all():
    done = python("-c", "import parfv; 1 / parfv.is_root; parfv.Case.load('cases/cavity')", ranks=2)
    assert done.returncode and "ZeroDivisionError" in done.stderr


def test_without_petsc_the_message_says_what_to_install():
    done = python(
        "-c", "import sys; sys.modules['petsc4py'] = None; import parfv.__main__", "run", "x"
    )
    assert done.returncode == 2 and "PETSc cannot be found. Run: parfv setup" in done.stderr
