import logging

import pytest

from parfv.case import schema
from parfv.case.model import from_tables, load
from parfv.errors import InputError
from tests.problems import WALL, box, through
from tests.running import build, changed, write_case

CHANNEL = through(box(8, 6), 0.1, [1, 0])
POINTS = {"type": "points", "at": [[0.5, 0.5], [0.5, 1.2]]}
INLET, OUTFLOW = {"type": "inlet", "velocity": [0, 1]}, {"type": "outflow"}
HEAT = {"fluid__conductivity": 1, "fluid__specific_heat": 1, "boundary__xmin__temperature": 1}

MISTAKES = [
    ({"mesh": {"file": "absent.msh"}}, r"absent.msh: .* cannot be read"),
    ({"mesh": {"file": __file__}}, r"not a mesh in a known format"),
    ({"mesh__box__cells": [8, 0]}, r"mesh.box: .* must be positive"),
    ({"fluid__viscosty": 1}, r"fluid.viscosty is an unknown key. Did you mean 'viscosity'"),
    (
        {"schemes__convection": "linear_upwind"},
        r"schemes.convection: .* Did you mean 'linear-upwind'",
    ),
    ({"boundary__ymaks": WALL}, r"boundary.ymaks: .* Did you mean 'ymax'"),
    ({"boundary__xmax__type": "outlt"}, r"boundary.xmax.type: .* Did you mean 'outlet'"),
    ({"boundary": {"xmin": WALL, "xmax": WALL}}, r"no condition .* ymin, ymax"),
    ({"boundary__xmin__velocity": [1, 0, 0]}, r"boundary.xmin.velocity: .* Give 2 components"),
    (
        {"boundary__xmin__velocity": ["sqrt(0.9 - y)", 0]},
        r"velocity\[0\]: .* not a finite number at",
    ),
    ({"fluid__density": 0}, r"fluid.density is 0, but it must be positive"),
    ({"fluid__viscosity": 0}, r"fluid.viscosity is 0, but it must be positive"),
    ({"fluid__viscosity": "0.8 - x"}, r"fluid.viscosity is -0.2 at \(1, "),
    ({"fluid__density": True}, r"fluid.density is True, but it must be a number"),
    ({"boundary__xmax": WALL}, r"bring in 1 .* no other way .* \"outlet\""),
    ({"report__probe": POINTS}, r"report.probe: the point \(0.5, 1.2\) is outside"),
    ({"report__f": {"type": "force", "boundary": "wall"}}, r"report.f: the mesh has no boundary"),
    ({"report": {"../a": POINTS}}, r"cannot serve as a file's"),
    ({"solver__relaxation__velocity": 1.5}, r"solver.relaxation: velocity is 1.5"),
    ({"solver__petsc__pressure": "-pc_type amgg"}, r"solver.petsc.pressure: PETSc refuses"),
    ({"solver__petsc__momentum": "gmres"}, r"solver.petsc.momentum: 'gmres' follows no option"),
    ({"solver__petsc__pressure": "-pc_type python"}, r"would load code"),
    (HEAT | {"fluid__gravity": [0, -1]}, r"fluid: gravity needs expansion"),
    (HEAT | {"boundary__xmin__heat_flux": 1}, r"boundary.xmin: .* two thermal conditions"),
    (HEAT | {"boundary__xmin": WALL}, r"no boundary anchors the steady temperature"),
    (HEAT | {"boundary__ymin": INLET}, r"boundary.ymin: the fluid that enters has no temperature"),
    (HEAT | {"fluid__viscosity": "1 + t_"}, r"fluid.viscosity: .* 't_', which is unknown here"),
    (HEAT | {"material__steel": {"conductivity": 1}}, r"material.steel: the mesh has no region"),
    (HEAT | {"schemes__convection": {"temp": "quick"}}, r"convection.temp is not a field"),
    ({"boundary__default__temperature": 1}, r"no effect, since fluid.conductivity is missing"),
    ({"boundary__xmin__scalar": {"c": 1}}, r"boundary.xmin.scalar.c: there is no such scalar"),
    (
        {"boundary__xmin__mass_flow": 1},
        r"boundary.xmin: give either a velocity, a speed, or a mass_flow",
    ),
    ({"mesh__geometry": "axisymmetric", "mesh__box__origin": [0, -0.5]}, r"crosses its axis"),
    ({"mesh__geometry": "spherical"}, r"needs a 1D mesh"),
    ({"boundary__ymax": OUTFLOW}, r"boundary.ymax: an outflow cannot stand beside an outlet"),
    ({"boundary__ymax": OUTFLOW, "boundary__xmax": OUTFLOW}, r"nothing divides the flow"),
    ({"format_version": 99}, r"Upgrade parfv"),
]


@pytest.mark.mpi
@pytest.mark.parametrize("changes, message", MISTAKES, ids=[list(m[0])[-1] for m in MISTAKES])
def test_a_mistake_is_named_on_every_rank_before_solving(changes, message):
    with pytest.raises(InputError, match=f"^case.toml: .*{message}"):
        build(CHANNEL, **changes)


@pytest.mark.mpi(min_size=2)
def test_more_ranks_than_cells():
    with pytest.raises(InputError, match="more ranks"):
        build(CHANNEL, mesh=box(1, 1))


def test_a_misspelt_petsc_option_is_pointed_out(caplog):
    caplog.set_level(logging.WARNING, "parfv")
    build(CHANNEL, solver__petsc__pressure="-ksp_rtol 0.01 -ksp_rtl 0.5")
    assert "did not use -ksp_rtl." in caplog.text


def test_set_changes_keys_of_any_type(tmp_path):
    changes = ["mesh.box.cells=[3, 4]", "schemes.convection=upwind", "fluid.viscosity=1 + x"]
    case = load(write_case(tmp_path, CHANNEL), changes)
    assert (case.mesh.box.cells, case.schemes.convection) == ([3, 4], "upwind")
    assert case.fluid.viscosity.source == "1 + x"


def test_a_case_with_its_defaults_filled_in_reads_back():
    filled = schema.write(from_tables(changed(CHANNEL, report__probe=POINTS)))
    assert filled["schemes"]["convection"] == "linear-upwind"
    assert schema.write(from_tables(filled)) == filled
