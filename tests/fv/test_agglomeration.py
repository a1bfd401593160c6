import numpy as np
import pytest

from parfv.arrays import sum_by
from parfv.fv.agglomeration import agglomerate, coarsen
from parfv.parallel import world
from tests import meshes
from tests.problems import box
from tests.running import domain_of, meshed


def coarser(mesh):
    grid = domain_of(mesh).grid
    return grid, coarsen(grid, agglomerate(grid, np.arange(grid.faces - grid.interior))).coarse


@pytest.mark.mpi
def test_coarse_cells_are_closed_and_keep_volume_and_boundaries():
    fine, coarse = coarser(meshed(meshes.mixed, 5))
    assert 4 < fine.total_cells / coarse.total_cells < 12
    assert coarse.total_volume == pytest.approx(3)
    net = sum_by(coarse.owner, coarse.area, coarse.slots)
    net -= sum_by(coarse.neighbour, coarse.area, coarse.slots)
    np.testing.assert_allclose(net[: coarse.cells], 0, atol=1e-13)
    sides = [world.total(sum_by(g.zone, g.area[g.interior :], 6)) for g in (fine, coarse)]
    np.testing.assert_allclose(*sides, atol=1e-13)


def test_thin_cells_merge_across_their_thickness_alone():
    _, coarse = coarser(box(8, 64, size=[100, 1]))
    assert len(np.unique(coarse.centre[: coarse.cells, 0].round(9))) == 8
    assert coarse.cells == 8 * 16
