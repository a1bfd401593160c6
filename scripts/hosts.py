"""Several hosts on one machine. It needs root, Open MPI and iproute2."""

import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

from scripts.tables import scratch


class Hosts(NamedTuple):
    python: list[str]  # the words that launch one on each
    delayed: bool  # a kernel without netem cannot delay messages


@contextmanager
def namespaces(count: int, delay: str = "0us") -> Iterator[Hosts]:
    """Network namespaces on a bridge of their own."""
    hosts = [f"10.213.7.{n + 1}" for n in range(count)]
    names = [f"parfv-{host}" for host in hosts]

    def ip(words: str) -> None:
        subprocess.run(["ip", *words.split()], check=True)

    agent = scratch("hosts") / "agent"
    agent.write_text(
        '#!/bin/sh\nhost=$1; shift\nexec ip netns exec "parfv-$host" unshare --uts '
        'sh -c "hostname node${host##*.}; $*"\n'
    )
    agent.chmod(0o700)
    try:
        delayed = True
        for index, (name, host) in enumerate(zip(names, hosts, strict=True)):
            ip(f"netns add {name}")
            ip(f"-n {name} link set lo up")
            if index:
                ip(f"-n {name} link add wire type veth peer name port{index} netns {names[0]}")
                ip(f"-n {names[0]} link set port{index} master wire up")
            else:
                ip(f"-n {name} link add wire type bridge")
            ip(f"-n {name} addr add {host}/24 dev wire")
            ip(f"-n {name} link set wire up")
            slow = f"tc -n {name} qdisc add dev wire root netem delay {delay}".split()
            delayed &= not subprocess.run(slow, capture_output=True).returncode
        options = {"plm_rsh_agent": agent, "plm_rsh_no_tree_spawn": 1, "btl": "self,tcp"}
        options |= {"pml": "ob1", "btl_tcp_if_include": "wire", "mpi_yield_when_idle": 1}
        words = f"ip netns exec {names[0]} mpirun --allow-run-as-root --bind-to none".split()
        words += [str(word) for pair in options.items() for word in ("--mca", *pair)]
        yield Hosts([*words, "--host", ",".join(hosts), "-n", str(count), sys.executable], delayed)
    finally:
        for name in names:
            subprocess.run(["ip", "netns", "del", name], check=False)
