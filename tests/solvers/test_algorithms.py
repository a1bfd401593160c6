import numpy as np
import pytest

from parfv.linear.krylov import SYMMETRIC, Krylov, Options
from parfv.parallel import world
from parfv.physics.face_coefficients import FACE_COEFFICIENTS
from tests import meshes
from tests.problems import WALL, box, cavity, conduction, cylinder, heated_cavity, through
from tests.running import build, changed, difference, meshed, solve

TIGHT = {"tolerance": 1e-10}


@pytest.mark.mpi
@pytest.mark.parametrize("algorithm", ["simpler", "coupled"])
@pytest.mark.parametrize("name", ["open", "buoyant"])
def test_every_algorithm_gives_the_same_fields(algorithm, name):
    case = (
        cylinder(meshed(meshes.cylinder, 0.06))
        if name == "open"
        else heated_cavity(box(40, 40), 1e4)
    )
    run, usual = solve(case, solver=TIGHT | {"algorithm": algorithm}), solve(case, solver=TIGHT)
    assert max(difference(run.U, usual.U), difference(run.p, usual.p)) < 1e-7


def test_on_a_single_grid_each_algorithm_beats_the_one_before():
    names, case = ["simple", "simpler", "simplec", "coupled"], cavity(box(24, 24), 100)
    counts = [solve(case, solver={"multigrid": False, "algorithm": n}).iterations for n in names]
    assert all(a > 1.2 * b for a, b in zip(counts, counts[1:], strict=False))


def test_simpler_forgets_a_wrong_starting_pressure_at_once():
    case = changed(cavity(box(12, 12), 100), solver={"multigrid": False, "max_iterations": 1})
    case = changed(case, solver__algorithm="simpler", solver__petsc__pressure="-pc_type lu")
    wrong = solve(case, "not-converged", initial__pressure="cos(pi * x) / 10")
    assert abs(wrong.p - solve(case, "not-converged").p).max() < 0.01


def test_the_face_coefficients_have_the_papers_values():
    grid = build(cavity(box(3, 1, size=[1, 1], stretch=2))).flow.grid
    D, (a, b) = np.array([2.0, 3.0, 5.0]), grid.volume[:2]
    found = {name: mean(grid, 0, D) for name, mean in FACE_COEFFICIENTS.items()}
    expected = {"linear": 2 * b + 3 * a, "distance-weighted": 2 * a + 3 * b}
    expected = {name: value / (a + b) for name, value in expected.items()}
    assert found == pytest.approx(expected | {"lien": (a + b) / (a / 2 + b / 3)})


@pytest.mark.parametrize(
    "solver",
    [
        {"face_coefficient": "lien"},
        {"face_coefficient": "distance-weighted"},
        {"non_orthogonal_correctors": 1},
    ],
    ids=str,
)
def test_the_pressure_correction_changes_the_way_but_not_the_answer(solver):
    case = cylinder(meshed(meshes.cylinder, 0.06))
    run, usual = solve(case, solver=TIGHT | solver), solve(case, solver=TIGHT)
    assert run.history[3] != usual.history[3] and difference(run.U, usual.U) < 1e-7


@pytest.mark.mpi
def test_each_non_orthogonal_corrector_shrinks_what_is_left_to_correct():
    case, sizes = cavity(meshed(meshes.parallelogram, 16, 1.0), 100, 2), []
    for count in (0, 1, 4):
        solver = {"multigrid": False, "max_iterations": 1, "non_orthogonal_correctors": count}
        simulation = build(case, solver=solver, solver__petsc__pressure="-ksp_rtol 1e-8")
        simulation.solve()
        correction = simulation.domain.gather(simulation.flow.continuity.correction)
        sizes.append(np.ptp(world.comm.bcast(correction)))
    assert sizes[0] > 2 * sizes[1] > 4 * sizes[2]


@pytest.mark.parametrize("size", [[100, 1, 100], [1, 100, 100], [100, 100, 1]])
def test_tdma_solves_along_whichever_axis_the_coupling_is_strong(size):
    flow = build(
        conduction(box(10, 10, 10, size=size), 1, default={"temperature": "x + y + z"})
    ).flow
    [equation] = flow.scalars
    flow.assemble()
    equation.relax(1.0)
    solver = Krylov(equation.matrix, SYMMETRIC, Options("-pc_type tdma -ksp_rtol 1e-8", "key"))
    solver.solve(equation.residual, equation.change)
    equation.apply_change()
    assert solver.iterations <= 3
    assert difference(equation.field.owned, flow.grid.centre[:1000].sum(axis=1)) < 1e-6


@pytest.mark.mpi
def test_tdma_serves_a_flow_on_any_rank_count():
    case, options = (
        cavity(box(40, 40), 100),
        {"momentum": "-pc_type tdma", "pressure": "-pc_type tdma"},
    )
    assert difference(solve(case, solver__petsc=options).U, solve(case).U) < 1e-4


@pytest.mark.parametrize(
    "options",
    [
        "-ksp_type preonly -pc_type lu -pc_factor_mat_ordering_type natural",
        "-ksp_type cg -pc_type icc",
    ],
)
def test_the_documented_direct_and_conjugate_gradient_solvers(options):
    case = conduction(box(12, 12), 1, xmin={"temperature": 0}, xmax={"temperature": 1})
    run = solve(case, solver={"multigrid": False, "petsc": {"energy": options}})
    assert difference(run.T, run.centre[:, 0]) < 1e-4 and (run.iterations == 1) == ("lu" in options)


@pytest.mark.mpi
def test_outflows_carry_off_their_shares_of_a_mass_flow():
    boundary = {
        "in": {"type": "inlet", "where": "y > 0.999 and 2.5 < x < 3.5", "mass_flow": 3},
        "xmin": {"type": "outflow", "share": 0.25},
        "xmax": {"type": "outflow", "share": 0.75},
        "default": WALL,
    }
    reports = {name: {"type": "flow", "boundary": name} for name in ("in", "xmin", "xmax")}
    reports["end"] = {"type": "points", "at": [[6, 0.5]]}
    case = through(box(96, 24, size=[6, 1]), 0.3, None)
    measured = solve(case, boundary=boundary, report=reports, fluid__density=2).reports
    assert [measured[name]["mass_flow"] for name in ("in", "xmin", "xmax")] == pytest.approx(
        [-3, 0.75, 2.25]
    )
    assert measured["end"]["u"] == pytest.approx([1.5 * 2.25 / 2], rel=5e-3)


def test_an_outflow_on_triangles_leaves_the_flow_that_an_outlet_does():
    case = through(meshed(meshes.simplices, 0.1, (2, 1)), 0.05, [1, 0], "xmin", "xmax")
    run, usual = solve(case, boundary__xmax={"type": "outflow"}), solve(case)
    assert abs(run.U - usual.U)[run.centre[:, 0] < 1.5].max() < 5e-3
