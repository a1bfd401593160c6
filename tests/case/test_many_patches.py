"""A mesh may have thousands of boundaries, each with its own table."""

import numpy as np
import pytest

from parfv import text
from parfv.case.model import load
from parfv.case.simulation import Simulation
from parfv.errors import InputError
from parfv.parallel import world
from tests.foam.cases import tiled_channel
from tests.running import stored


def channel(count):
    return stored(("tiled channel", count), "", lambda path: tiled_channel(path, count))


@pytest.mark.mpi
def test_each_patch_obeys_its_own_table():
    flow = Simulation(load(channel(60))).flow
    walls = flow.problem.walls
    place_along_wall = flow.grid.face_centre[flow.grid.interior + walls, 0] / 4 * 30 - 0.5
    assert world.total(len(walls)) == 60
    np.testing.assert_allclose(
        flow.velocity.conditions.value[walls, 0], place_along_wall / 60, atol=1e-12
    )


@pytest.mark.mpi
def test_setting_up_takes_linear_work_and_no_reduction_for_each_patch(monkeypatch):
    folded = []
    fold = text.fold
    monkeypatch.setattr(text, "fold", lambda name: folded.append(name) or fold(name))

    def costs(count):
        path = channel(count)
        folded.clear()
        before = world.traffic.reductions
        Simulation(load(path))
        return len(folded), world.traffic.reductions - before

    few_folds, few_reductions = costs(60)
    many_folds, many_reductions = costs(240)
    assert many_folds <= 4 * few_folds
    assert many_reductions - few_reductions < 60


def test_a_name_obeys_itself_and_then_the_longest_wildcard():
    names = text.NameIndex(["Wall", "wall", "wall_1", "Wall_22", "inlet"])
    assert names.keys_of_names(["w*", "wall_?", "wall", "WALL_22"]) == {
        "Wall": "w*",
        "wall": "wall",
        "wall_1": "wall_?",
        "Wall_22": "WALL_22",
    }


def test_a_misspelt_name_gets_a_short_list_of_choices():
    with pytest.raises(InputError, match=r"Did you mean 'ymax77'\? .* and 182 more\.$"):
        Simulation(load(channel(240), ["boundary.ymaxx77.type=wall"]))
