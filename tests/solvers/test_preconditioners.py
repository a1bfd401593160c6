"""PETSc runs the coupled solver's linear solves, with parfv's preconditioners or with its own."""

import json
import re

import pytest

from parfv.linear.petsc import PETSc
from parfv.linear.preconditioners import CYCLES
from tests.problems import box, cavity, turbulent_duct
from tests.running import changed, difference, parfv, solve, solve_alone, write_case

NEEDS_HYPRE = pytest.mark.skipif(
    not PETSc.Sys.hasExternalPackage("hypre"), reason="This PETSc has no hypre."
)


def small_cavity(dim):
    case = cavity(box(*[(12, 12), (6, 6, 6)][dim - 2]))
    return changed(case, solver={"algorithm": "newton", "tolerance": 1e-8})


@pytest.mark.mpi
@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize(
    "name", [*CYCLES, "gamg", "fieldsplit", pytest.param("hypre", marks=NEEDS_HYPRE)]
)
def test_each_preconditioner_gives_the_default_answer(name, dim):
    chosen = solve(changed(small_cavity(dim), solver__petsc__coupled=f"-pc_type {name}"))
    assert difference(chosen.U, solve_alone(small_cavity(dim)).U) < 1e-6


@pytest.mark.mpi
@pytest.mark.parametrize("name", CYCLES)
def test_its_own_preconditioners_serve_a_scalar_equation_too(name):
    case = changed(small_cavity(2), solver__algorithm="simplec")
    chosen = solve(changed(case, solver__petsc__pressure=f"-pc_type {name}"))
    assert difference(chosen.U, solve_alone(small_cavity(2)).U) < 1e-5


@pytest.mark.parametrize("algorithm", [{}, {"algorithm": "newton"}], ids=["default", "newton"])
def test_petsc_logs_a_solve_in_every_step_of_a_turbulent_flow(tmp_path, algorithm):
    write_case(tmp_path, turbulent_duct("k-omega-sst", 1e5, 30) | {"solver": algorithm})
    finished = parfv("run", tmp_path, PETSC_OPTIONS="-log_view")
    [summary] = tmp_path.rglob("summary.json")
    solves = sum(map(int, re.findall(r"^KSPSolve +(\d+)", finished.stdout, re.MULTILINE)))
    assert solves >= json.loads(summary.read_text())["iterations"] > 2
