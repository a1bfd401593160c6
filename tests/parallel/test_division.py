"""A large mesh is never connected on one rank. Here every mesh counts as large."""

from pathlib import Path

import numpy as np
import pytest

from parfv.errors import InputError
from parfv.mesh.box import Box
from parfv.mesh.elements import Elements
from parfv.mesh.lists import Lists
from parfv.mesh.source import MeshSource
from parfv.parallel import division, pieces, world
from tests import meshes
from tests.running import domain_of, meshed

pytestmark = pytest.mark.mpi(min_size=2)


@pytest.fixture(autouse=True)
def large(monkeypatch):
    monkeypatch.setattr(pieces, "SMALL", 0)
    monkeypatch.setattr(division, "CLUSTERS", 0)
    monkeypatch.setattr(MeshSource, "connected", None)


def whole_of(table, monkeypatch):
    monkeypatch.undo()
    return MeshSource(table["file"]).load(Path())


@pytest.mark.parametrize("made", [(meshes.simplices, 0.015), (meshes.simplices, 0.08, (1, 1, 1))])
def test_the_parts_are_even_and_nearly_as_compact_as_those_of_metis(made, monkeypatch):
    domain = domain_of(table := meshed(*made))
    grid, whole = domain.grid, whole_of(table, monkeypatch)
    centre = world.spread(domain.gather(grid.centre[: grid.cells]))
    np.testing.assert_array_equal(centre, whole.centre)
    assert world.total(grid.faces - grid.interior) == len(whole.zone)
    assert world.largest(grid.cells) < 1.05 * whole.cells / world.size
    best = division.parts_of(whole, world.size)
    least = (best[whole.owner[: whole.interior]] != best[whole.neighbour]).sum()
    assert world.total((grid.neighbour[: grid.interior] >= grid.cells).sum()) < 1.7 * 2 * least


def side_by_side(path, rows):
    left, right = (Box([1.0, 1.0], [8, n]).elements() for n in (8, rows))
    points = np.vstack([left.points, right.points + [1, 0]])
    beyond = right.corners.through(len(left.points) + np.arange(len(right.points), dtype="i4"))
    corners = Lists.join([left.corners, beyond])
    meshes.write_text(path, Elements(points, np.full(len(corners), 9), corners, {}))


def test_a_seam_between_two_ranks_is_refused():
    with pytest.raises(InputError, match=r"msh: duplicate nodes split .* at \(1, .*: 8 faces"):
        domain_of(meshed(side_by_side, 8))


def test_pieces_that_touch_unjoined_get_one_warning(caplog):
    domain_of(meshed(side_by_side, 6))
    assert world.total(caplog.text.count("touch at (1, ")) == 1


def test_a_tangled_cell_is_refused():
    table = meshed(meshes.mapped, (4, 4), "p + (p == 0.5).all(1)[:, None] * [0.3, 0.02]")
    with pytest.raises(InputError, match=r"msh: the cell at \(.*\) is (tangled|folded)"):
        domain_of(table)
