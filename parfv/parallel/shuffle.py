"""Moving the entries of a distributed array into another order, across ranks."""

import numpy as np

from parfv.arrays import Floats, Ints
from parfv.parallel import world


class Shuffle:
    """Entry i goes to the place `place[i]` on the rank `rank[i]`. Every place gets one."""

    def __init__(self, rank: Ints, place: Ints) -> None:
        self._order = np.argsort(rank, kind="stable")
        self._sent = np.bincount(rank, minlength=world.size)
        arrivals = world.comm.alltoall(np.split(place[self._order], self._sent.cumsum()[:-1]))
        self._received, self._place = list(map(len, arrivals)), np.concatenate(arrivals)
        self._source = np.argsort(self._place)
        self._undo = np.argsort(self._order)

    def forward(self, values: Floats) -> Floats:
        arrived = np.empty(len(self._place))
        world.comm.Alltoallv((values.take(self._order), self._sent), (arrived, self._received))
        return arrived.take(self._source)

    def back(self, values: Floats) -> Floats:
        arrived = np.empty(len(self._order))
        world.comm.Alltoallv((values.take(self._place), self._received), (arrived, self._sent))
        return arrived.take(self._undo)
