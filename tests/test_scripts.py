"""Many runs in one script, and the shells that people start them from."""

import errno
import os
import sys
from types import ModuleType

import numpy as np
import pytest

import parfv
from parfv.errors import InputError, OutputError
from parfv.fv.convection import CONVECTION
from parfv.linear import petsc
from parfv.parallel import launcher
from tests.problems import box, cavity, step_at_45_degrees
from tests.running import build, changed, solve

SHARES, SHARE = np.zeros(2), 0.0
settings = sys.modules["settings"] = ModuleType("settings")
exec("share = 0.0\ndef given():\n    return share", vars(settings))


def blended(face, share):
    return face.upwind + share * parfv.dot(face.to_face, face.upwind_gradient)


def by_default(face, share=0.0):
    return blended(face, share)


def by_global(face):
    return blended(face, SHARE)


def by_array(face):
    return blended(face, SHARES[1])


def by_module(face):
    return blended(face, settings.share)


def by_helper(face):
    return blended(face, settings.given())


@pytest.mark.parametrize("scheme", [by_default, by_global, by_array, by_module, by_helper])
def test_a_sweep_of_a_users_scheme_runs_each_value(scheme, monkeypatch):
    case = changed(step_at_45_degrees(box(8, 8)), solver={"multigrid": False, "tolerance": 1e-9})
    monkeypatch.setitem(CONVECTION, "own", scheme)
    for share, same in ((0.0, "upwind"), (1.0, "linear-upwind")):
        by_default.__defaults__ = (share,)
        globals()["SHARE"] = SHARES[1] = settings.share = share
        own, known = (solve(case, schemes__convection=name).c for name in ("own", same))
        np.testing.assert_allclose(own, known, atol=1e-7)


def test_petscs_table_of_options_never_fills():
    case, kept = cavity(box(4, 4), 10), []
    for number in range(120):
        kept.append(build(case, solver__petsc__pressure=f"-ksp_max_it {100 + number}"))
        kept[-1].step()
    assert kept[0].solve().status == kept[-1].solve().status == "converged"


@pytest.mark.parametrize("kind", [np.float32, np.complex128])
def test_a_petsc_with_other_numbers_is_refused(kind, monkeypatch):
    monkeypatch.setattr(petsc.PETSc, "ScalarType", kind)
    with pytest.raises(InputError, match="real numbers in double precision"):
        build(cavity(box(4, 4)))


@pytest.mark.parametrize(
    "more, expected",
    [
        ({}, (4, 0)),
        ({"SLURM_PTY_PORT": "1", "PMI_SIZE": "4", "PMI_RANK": "0"}, None),
        ({"SLURM_STEP_ID": "4294967290"}, None),
        ({"SLURM_PTY_PORT": "1", "SLURM_TASK_PID": "own"}, (4, 0)),
        ({"SLURM_PTY_PORT": "1", "OMPI_COMM_WORLD_SIZE": "2", "OMPI_COMM_WORLD_RANK": "1"}, (2, 1)),
    ],
)
def test_a_shell_under_slurm_is_no_rank(more, expected, monkeypatch):
    given = {"SLURM_STEP_NUM_TASKS": "4", "SLURM_PROCID": "0", "SLURM_TASK_PID": "1"} | more
    monkeypatch.setattr(
        os, "environ", {k: v.replace("own", str(os.getpid())) for k, v in given.items()}
    )
    assert launcher.announced() == expected


def test_only_a_full_disk_is_called_a_failed_write():
    full, denied = (
        str(OutputError.of(OSError(n, "so", "a"))) for n in (errno.ENOSPC, errno.EACCES)
    )
    assert "cannot be written" in full and "written" not in denied


@pytest.mark.parametrize(
    "changes, message",
    [
        ({"time": {"end": 1, "step": 1e-300}}, "over 1,000,000,000 steps"),
        ({"time": {"end": 1, "max_step": 1e-12}}, "over 1,000,000,000 steps"),
        ({"time": {"end": 1}, "output__every": 1e-12}, "over 1,000,000,000 steps"),
        ({"time": {"end": 1, "courant": 1e-30}}, "courant is 1e-30"),
        ({"mesh": {"voronoi": {"size": [1, 1], "spacing": 1e-6}}}, "mesh.voronoi.*20,000,000"),
    ],
)
def test_limits_are_met_at_once(changes, message):
    with pytest.raises(InputError, match=message):
        build(cavity(box(4, 4)), **changes)
