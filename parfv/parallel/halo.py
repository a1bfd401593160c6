"""Halo exchange: one non-blocking message for each neighbouring rank."""

import time
import weakref
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from mpi4py import MPI

from parfv.arrays import Floats, Ints
from parfv.parallel import world
from partition import Link

_TAG = 10_000  # of a message, to which a periodic one adds its shift


@dataclass
class _Channel:
    """The buffers and persistent requests for one depth and one width of message."""

    send: Ints
    receive: Ints
    outgoing: Floats
    incoming: Floats
    requests: list[MPI.Prequest]


class Halo:
    """Copies the values of owned cells into other ranks' halo cells, and into periodic copies.

    An array's shape tells what it holds: (n,) scalars, (n, d) vectors and (n, d, d) tensors. A
    copy that arrives by a shift which has a matrix R in `rotations` becomes R v, or R T Rᵀ.
    """

    def __init__(self, links: list[Link], rotations: Mapping[int, Floats] | None = None) -> None:
        self.links, self.rotations, self.comm = links, rotations or {}, world.comm
        self._channels: dict[tuple[int, int], _Channel] = {}

    def exchange(
        self,
        *arrays: Any,
        layers: int = 1,
        meanwhile: Callable[[], Any] | None = None,
        scalars: bool = False,
        rows: Ints | None = None,
    ) -> None:
        """Refresh the nearest `layers` layers of several cell arrays at once.

        `meanwhile` is work that needs no halo. It is done while the messages travel. With
        `scalars`, each column is a scalar of its own. `rows` gives each cell's row in the arrays,
        if that is not its own number.
        """
        if not self.links:
            if meanwhile:
                meanwhile()
            return
        tables = [array.reshape(len(array), -1) for array in arrays]
        key = (layers, sum(table.shape[1] for table in tables))
        channel = self._channels.get(key) or self._channels.setdefault(key, self._open(*key))
        send, receive = (c if rows is None else rows[c] for c in (channel.send, channel.receive))
        np.concatenate([t.take(send, axis=0) for t in tables], axis=1, out=channel.outgoing)
        MPI.Prequest.Startall(channel.requests)
        if meanwhile:
            meanwhile()
        began = time.perf_counter()
        MPI.Request.Waitall(channel.requests)
        world.traffic.waiting += time.perf_counter() - began
        world.traffic.messages += len(channel.requests) // 2
        world.traffic.bytes += channel.outgoing.nbytes
        column = 0
        for table in tables:
            table[receive] = channel.incoming[:, column : column + table.shape[1]]
            column += table.shape[1]
        if not scalars:
            self.rotate(*arrays, layers=layers, rows=rows)

    def rotate(self, *arrays: Any, layers: int = 2, rows: Ints | None = None) -> None:
        """Turn the periodic copies, which hold the values of their originals."""
        for link in self.links if self.rotations else ():
            if (R := self.rotations.get(link.shift)) is not None:
                copies = link.receive[: link.receive_ends[:layers][-1]]
                copies = copies if rows is None else rows[copies]
                for array in (array for array in arrays if array.ndim > 1):
                    turned = array[copies] @ R.T
                    array[copies] = turned if array.ndim == 2 else R @ turned

    def _open(self, layers: int, width: int) -> _Channel:
        sends = [link.send[: link.send_ends[:layers][-1]] for link in self.links]
        receives = [link.receive[: link.receive_ends[:layers][-1]] for link in self.links]
        send, receive = np.concatenate(sends), np.concatenate(receives)
        outgoing, incoming = np.empty((len(send), width)), np.empty((len(receive), width))
        requests = []
        for begin, buffer, lists, sign in (
            (self.comm.Recv_init, incoming, receives, 1),
            (self.comm.Send_init, outgoing, sends, -1),
        ):
            shares = np.split(buffer, np.cumsum([len(cells) for cells in lists])[:-1])
            requests += [
                begin(share, link.other, _TAG + sign * link.shift)
                for link, share in zip(self.links, shares, strict=True)
                if len(share)
            ]
        weakref.finalize(self, _free, requests)
        return _Channel(send, receive, outgoing, incoming, requests)


def _free(requests: list[MPI.Prequest]) -> None:
    for request in requests if not MPI.Is_finalized() else ():
        request.Free()
