"""Whatever enters the domain, or is made in it, must leave it or be stored."""

import json

import numpy as np
import pytest

from parfv.physics.momentum import Momentum
from tests import meshes
from tests.problems import (
    WALL,
    box,
    conduction,
    fluid,
    heated_passage,
    periodic,
    tetrahedral_pipe,
    through,
)
from tests.running import build, changed, difference, meshed, solve

MESHES = {
    "triangles": (2, lambda: meshed(meshes.simplices, 0.15)),
    "tetrahedra": (3, lambda: meshed(meshes.simplices, 0.35, (1, 1, 1))),
    "polyhedra": (3, lambda: {"voronoi": {"spacing": 0.3, "size": [1, 1, 1]}}),
}


@pytest.mark.mpi
@pytest.mark.parametrize("cells", MESHES)
def test_the_balances_of_a_steady_run_close(cells):
    dim, mesh = MESHES[cells]
    run = solve(heated_passage(mesh(), dim), solver__tolerance=1e-10)
    assert set(run.balances) == {"mass", "energy", "c", *(f"momentum_{x}" for x in "xyz"[:dim])}
    assert max(map(abs, run.balances.values())) < 1e-8


@pytest.mark.mpi
def test_the_wall_of_a_turbulent_pipe_of_tetrahedra_takes_the_driving_force(caplog):
    case = tetrahedral_pipe("k-omega-sst", 4)
    case["fluid"] = fluid(1e-5, force=[0.009, 0, 0])
    run = solve(case, initial__velocity=[1, 0, 0], solver__tolerance=1e-8)
    assert run.reports["wall"]["fx"] == pytest.approx(0.009 * run.volume.sum(), rel=1e-6)
    assert "Tetrahedra lie directly on 100% of the wall 'wall'" in caplog.text
    assert "prism layers" in caplog.text


@pytest.mark.parametrize("viscosity", [0.1, "0.1 + y**2 + sin(2 * pi * x)**2"])
def test_the_wall_of_an_axisymmetric_pipe_of_triangles_takes_the_driving_force(viscosity):
    case = {
        "mesh": meshed(meshes.repeating, 0.15) | {"geometry": "axisymmetric"},
        "fluid": fluid(viscosity, force=[3, 0]),
        "boundary": periodic("x") | {"ymax": WALL},
        "report": {"wall": {"type": "force", "boundary": "ymax"}},
    }
    run = solve(case, solver__tolerance=1e-10)
    assert run.reports["wall"]["fx"] == pytest.approx(3 * np.pi, rel=1e-8)


@pytest.mark.mpi
@pytest.mark.parametrize("where", ["y > 0.5", "x > 1", "x > 1.5 or (y > 0.5 and x > 0.5)"])
def test_a_solid_gives_a_turbulent_flow_the_heat_of_its_source(where):
    """The ranks' borders, and the periodic pair, fall on the faces of these solids of unit area."""
    case = {
        "mesh": box(4, 8, size=[2, 1]),
        "fluid": fluid(1e-4, conductivity=3e-4, specific_heat=2),
        "turbulence": {"model": "spalart-allmaras"},
        "material": {"block": {"solid": True, "where": where, "conductivity": 3e-3}},
        "boundary": periodic("x") | {"ymin": WALL | {"temperature": 0}, "ymax": WALL},
        "report": {"cooling": {"type": "heat", "boundary": "ymin"}},
    }
    case = changed(case, material__block__heat_source=1, boundary__ymin__velocity=[1, 0])
    run = solve(case, solver__tolerance=1e-10)
    assert run.reports["cooling"]["heat"] == pytest.approx(-1, rel=1e-8)


@pytest.mark.parametrize("inlet, outlet, sign", [("xmin", "xmax", 1), ("xmax", "xmin", -1)])
def test_a_porous_sheet_takes_the_mean_viscosity_of_its_two_sides(inlet, outlet, sign):
    viscosity = f"where({sign} * (x - 0.5) < 0, 0.1, 1)"
    case = through(meshed(meshes.divided, 0.25, 2), viscosity, [sign, 0], inlet, outlet)
    case["boundary"] |= {"default": {"type": "symmetry"}}
    case["boundary"] |= {"middle": {"type": "porous-jump", "thickness": 0.1, "darcy": 100}}
    run = solve(case, solver__tolerance=1e-9)
    assert np.ptp(run.p) == pytest.approx(0.55 * 100 * 0.1, rel=1e-6)


@pytest.mark.mpi
def test_an_mrf_zone_that_the_mesh_does_not_follow_keeps_its_tracer(caplog):
    zone = {"where": "hypot(x - 0.5, y - 0.5) < 0.3", "rotation": {"speed": 3, "origin": [0.5] * 2}}
    case = {
        "mesh": meshed(meshes.simplices, 0.15),
        "fluid": fluid(0.1),
        "material": {"rotor": zone},
        "scalar": {"c": {"diffusivity": 1e-3}},
        "initial": {"scalar": {"c": "x"}},
        "boundary": {"default": WALL},
        "time": {"end": 0.2, "step": 0.02},
    }
    run = solve(case, solver__tolerance=1e-9)
    assert run.volume @ run.c == pytest.approx(0.5, rel=1e-8) and np.ptp(run.c - run.centre[:, 0])
    assert "material.rotor.rotation: the zone is no body of revolution" in caplog.text


@pytest.mark.parametrize("scheme", ["euler", "bdf2"])
def test_heat_is_stored_as_enthalpy_when_the_specific_heat_varies(scheme):
    """With c = 1 + 3T², a unit of heat raises T + T³ by one, whatever the step."""
    case = conduction(box(8), 0.1, xmin={"heat_flux": 2})
    case = changed(case, fluid__specific_heat="1 + 3 * T**2", initial__temperature=0)
    run = solve(case, time={"end": 1, "step": 0.1, "scheme": scheme}, solver__tolerance=1e-10)
    assert run.volume @ (run.T + run.T**3) == pytest.approx(2, rel=1e-8)
    assert abs(run.balances["energy"]) < 1e-8


def test_a_closed_box_of_gas_keeps_its_tracer_as_the_density_changes():
    case = conduction(box(6, 5), 0.05, xmin={"temperature": 2})
    case["fluid"] |= {"density": "1 / T", "viscosity": 0.05}
    case |= {"scalar": {"c": {"diffusivity": 0.01}}, "time": {"end": 0.5, "step": 0.05}}
    case["initial"] = {"temperature": 1, "scalar": {"c": "x"}}
    run = solve(case, schemes__convection="linear-upwind", solver__tolerance=1e-10)
    assert run.volume @ (run.density * run.c) == pytest.approx(0.5, rel=1e-8)


@pytest.mark.parametrize("time", [{}, {"time": {"end": 0.1, "step": 0.05}}])
def test_the_audit_finds_a_force_that_no_report_sees(time, monkeypatch, tmp_path):
    add_own_terms = Momentum.add_own_terms

    def leaking(self):
        add_own_terms(self)
        self.residual[: self.grid.cells, 0] -= 0.4 * self.grid.volume[: self.grid.cells]

    monkeypatch.setattr(Momentum, "add_own_terms", leaking)
    boundary = periodic("x") | {"default": WALL}
    simulation = build(
        {"mesh": box(2, 8), "fluid": fluid(1, force=[1, 0]), "boundary": boundary} | time
    )
    simulation.write(simulation.solve(), tmp_path)
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert summary["balances"]["momentum_x"] == pytest.approx(0.4, rel=0.01)
    assert "The balances do not close: momentum_x by 40" in summary["warnings"][0]


def test_a_flow_that_is_still_speeding_up_has_not_converged():
    case = {
        "mesh": box(8, 4, size=[2, 1]),
        "fluid": {"density": 1000, "viscosity": 1e-3, "force": [1, 0]},
        "boundary": periodic("x") | {"default": {"type": "symmetry"}},
    }
    run = solve(case, "not-converged", solver__max_iterations=10)
    assert run.balances["momentum_x"] > 0.1


def test_the_inlet_turbulence_of_a_power_law_fluid_does_not_depend_on_the_units():
    def eddy_viscosity(speed):
        viscosity = f"1e-4 * {speed} * (shear_rate / {speed})**-0.5"
        case = through(box(8, 4, size=[2, 1]), viscosity, [speed, 0])
        return solve(case, turbulence__model="k-epsilon").eddy_viscosity / speed

    assert difference(eddy_viscosity(1000), eddy_viscosity(1)) < 1e-6


def test_explicit_steps_conserve_momentum_while_the_inflow_changes():
    case = through(box(8, 4, size=[2, 1]), 0.002, ["(1.2 - 0.6 * y**2) * (1 + t)", 0])
    time = {"scheme": "adams-bashforth", "step": 0.02, "end": 0.1}
    run = solve(case, time=time, turbulence__model="wale", initial__velocity=[0.5, 0])
    assert max(map(abs, run.balances.values())) < 1e-3
