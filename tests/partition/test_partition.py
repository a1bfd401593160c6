import numpy as np
import pytest

from partition import decompose, split, split_lattice


def random_graph(random, cells):
    points = random.random((cells, 2))
    near = np.linalg.norm(points[:, None] - points, axis=2) < 1.6 / np.sqrt(cells)
    np.fill_diagonal(near, False)
    return near, np.append(0, near.sum(axis=1).cumsum()), near.nonzero()[1]


@pytest.mark.parametrize("seed", range(25))
def test_halos_are_the_cells_within_reach_and_plans_fill_them(seed):
    random = np.random.default_rng(seed)
    cells, count, layers = random.integers(8, 200), random.integers(1, 9), random.integers(1, 4)
    near, start, adjacent = random_graph(random, cells)
    part_of = split(start, adjacent, count)
    parts = decompose(start, adjacent, part_of, layers)
    assert len(parts) == count and all(part.owned for part in parts)
    for index, part in enumerate(parts):
        reached = part_of == index
        for end in part.ends:
            assert sorted(part.cells[:end]) == list(np.flatnonzero(reached))
            reached = reached | near[reached].any(axis=0)
        for depth in range(layers):
            received = np.full(part.ends[depth + 1], -1)
            for link in part.links:
                other = parts[link.other]
                [back] = [theirs for theirs in other.links if theirs.other == index]
                sent = other.cells[: other.owned][back.send[: back.send_ends[depth]]]
                received[link.receive[: link.receive_ends[depth]]] = sent
            assert list(received[part.owned :]) == list(part.cells[part.owned : len(received)])


def test_parts_are_even_and_compact():
    _, start, adjacent = random_graph(np.random.default_rng(0), 2000)
    part_of = split(start, adjacent, 4)
    assert np.bincount(part_of).max() <= 1.05 * 500
    assert (np.repeat(part_of, np.diff(start)) != part_of[adjacent]).mean() < 0.05


def test_a_lattice_is_not_cut_across_its_thin_direction():
    blocks = split_lattice([32, 64], [1, 0.01], 4)
    assert blocks == [[range(8 * k, 8 * k + 8), range(64)] for k in range(4)]


def test_more_parts_than_cells():
    with pytest.raises(ValueError, match="2 cells"):
        split(np.array([0, 1, 2]), np.array([1, 0]), 3)
