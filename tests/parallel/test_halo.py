import numpy as np
import pytest

from parfv.parallel import world
from parfv.parallel.halo import Halo
from partition import Link


@pytest.mark.mpi
def test_a_rotated_copy_turns_vectors_and_tensors_but_not_scalars():
    quarter = np.array([[0.0, -1], [1, 0]])
    links = [
        Link(world.rank, np.array([0]), np.array([c]), [1], [1], s) for c, s in ((1, 1), (2, -1))
    ]
    halo = Halo(links, {1: quarter, -1: quarter.T})
    scalar, vector, pair, tensor = np.zeros(3), *np.zeros((2, 3, 2)), np.zeros((3, 2, 2))
    scalar[0], vector[0], pair[0], tensor[0] = 7, [1, 2], [1, 2], np.outer([1, 2], [3, 0])
    halo.exchange(scalar, vector, tensor)
    halo.exchange(pair, scalars=True)
    assert scalar.tolist() == [7] * 3 and pair.tolist() == [[1, 2]] * 3
    assert vector[1:].tolist() == [[-2, 1], [2, -1]]
    np.testing.assert_array_equal(tensor[1], np.outer([-2, 1], [0, 3]))
