"""Long-lived jobs that solve one case after another, and are replaced if they crash or hang."""

import os
import resource
import signal
import socket
import subprocess
import sys
import tempfile
import traceback
from contextlib import suppress
from multiprocessing.connection import Connection, wait
from pathlib import Path

from parfv.parallel import launcher
from tests.generated.checks import Answer
from tests.running import ROOT

START_LIMIT = 120  # The seconds in which a job's ranks must have connected.


class Worker:
    """A job on the given cores. Between cases its ranks sleep on a socket, and not within MPI.

    Ranks that share a core yield it to each other, so none spins while another computes.
    """

    def __init__(self, ranks, cores, time_limit):
        self._ranks = ranks
        self._cores = cores
        self._time_limit = time_limit
        self._process = None
        self._connections = []
        self.seconds = 0.0  # The processor time of all its ranks.
        self.compiled = 0  # The kernels that they have had to compile.

    def solve(self, *arguments):
        """Call `solving.solve` on every rank."""
        try:
            if not self._process:
                self._start()
            for connection in self._connections:
                connection.send(arguments)
            answer = self._collect()
        except (EOFError, OSError) as error:
            answer = Answer("crashed", f"A rank ended without an answer ({error!r}).")
        if answer.status in ("crashed", "hung"):
            self.stop()
        return answer

    def _collect(self):
        waiting = list(self._connections)
        while waiting:
            ready = wait(waiting, self._time_limit)
            if not ready:
                return Answer("hung", f"There was no answer within {self._time_limit} s.")
            waiting.remove(ready[0])
            answer, seconds, compiled = ready[0].recv()
            self.seconds += seconds
            self.compiled += compiled
            if answer.status == "crashed":  # The other ranks may wait for this one for ever.
                break
        return answer

    def _start(self):
        words = []
        environment = launcher.unlaunched()
        if self._ranks > 1:
            words, environment = launcher.command(self._ranks)
        with tempfile.TemporaryDirectory() as folder, socket.socket(socket.AF_UNIX) as listener:
            address = str(Path(folder, "socket"))
            listener.bind(address)
            listener.listen(self._ranks)
            listener.settimeout(START_LIMIT)
            self._process = subprocess.Popen(
                [*words, sys.executable, "-m", __name__, address, *map(str, self._cores)],
                env=environment | {"PYTHONPATH": str(ROOT)},
                cwd=ROOT,
                stdin=subprocess.DEVNULL,
                start_new_session=True,
            )
            for _ in range(self._ranks):
                self._connections.append(Connection(listener.accept()[0].detach()))

    def stop(self):
        """End the job. mpirun passes the signal on to its ranks."""
        process = self._process
        self._process = None
        if process:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGTERM)
            try:
                process.wait(10)
            except subprocess.TimeoutExpired:
                os.killpg(process.pid, signal.SIGKILL)
        for connection in self._connections:
            connection.close()
        self._connections = []


def serve(address, cores):
    os.sched_setaffinity(0, cores)
    launcher.prepare_environment()
    import logging

    from parfv.kernels import cache
    from tests.generated.solving import solve

    logging.getLogger("parfv").addHandler(logging.NullHandler())
    client = socket.socket(socket.AF_UNIX)
    client.connect(address)
    connection = Connection(client.detach())
    with suppress(EOFError):
        while True:
            arguments = connection.recv()
            began = _processor_time()
            kernels = len(cache.compiled)
            try:
                answer = solve(*arguments)
            except Exception:
                answer = Answer("crashed", traceback.format_exc(limit=-6))
            connection.send((answer, _processor_time() - began, len(cache.compiled) - kernels))


def _processor_time():
    usage = resource.getrusage(resource.RUSAGE_SELF)
    return usage.ru_utime + usage.ru_stime


if __name__ == "__main__":
    serve(sys.argv[1], set(map(int, sys.argv[2:])))
