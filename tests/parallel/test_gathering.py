"""Coarse levels on teams of ranks."""

from collections import Counter

import pytest

from parfv.parallel import world
from parfv.solvers import levels, multigrid
from tests.problems import box, cavity, fluid, periodic
from tests.running import build, difference, solve, solve_alone

REPEATING = {
    "mesh": box(64, 64),
    "fluid": fluid(0.02),
    "boundary": periodic("x")
    | {"ymin": {"type": "wall"}, "ymax": {"type": "wall", "velocity": ["1 + sin(2*pi*x)", 0]}},
}


@pytest.mark.mpi(min_size=4)
@pytest.mark.parametrize("case", [cavity(box(16, 16, 16), 100), REPEATING], ids=["3D", "periodic"])
def test_a_level_that_two_teams_share_leaves_the_answer_alone(case, monkeypatch):
    monkeypatch.setattr(levels, "team_size", lambda cells, ranks: 2)
    case = case | {"solver": {"tolerance": 1e-10}}
    run, alone = solve(case), solve_alone(case)
    assert difference(run.U, alone.U) < 1e-8
    assert run.iterations <= 1.25 * alone.iterations


@pytest.mark.mpi(min_size=2)
def test_the_coarsest_level_is_whole_and_a_cycle_makes_few_reductions():
    simulation = build(cavity(box(128, 128), 100))
    grid = levels.coarsenings(simulation.flow)[-1].coarse.grid
    assert grid.cells == grid.total_cells and not grid.halo.links
    counts = []
    simulation.solve(lambda *_: counts.append(world.traffic.reductions))
    assert 0 < counts[2] - counts[1] <= 50


@pytest.mark.parametrize(
    ("cells", "ranks", "members"), [(4000, 7, 7), (10**6, 16, 1), (64_000, 1000, 10)]
)
def test_teams_are_equal_and_form_only_where_parts_are_small(cells, ranks, members):
    assert levels.team_size(cells, ranks) == members


def test_a_deep_cycle_makes_the_visits_that_it_announces(monkeypatch):
    monkeypatch.setattr(levels, "FEWEST_CELLS", 4)
    simulation, seen = build(cavity(box(128, 128), 1)), Counter()
    simulation.step()
    cycle = multigrid.Multigrid._cycle
    monkeypatch.setattr(
        multigrid.Multigrid, "_cycle", lambda self, n: (seen.update([n]), cycle(self, n))
    )
    simulation.step()
    assert [seen[n] for n in range(6)] == [1, 2, 4, 8, 8, 8] == [*map(multigrid.visits, range(6))]
