"""Measuring one shape of input at two sizes."""

import contextlib
import ctypes
import multiprocessing
import time
from typing import Callable, Iterator

from lab.agent import Agent
from lab.netns import Lab

from .rig import report

BPF = "datapath bpf\n"
VPN = f"  family ipv6-srpolicy ipv6-vpn\n{BPF}table 10\n  route-target 65000:1\n"


class Meter:
    """The CPU seconds of an agent, its longest turn, and the longest that a client waited."""

    def __init__(self) -> None:
        self.cpu = 0.0
        self.turn = 0
        self.stall = multiprocessing.RawValue(ctypes.c_double)

    def _ask(self, agent: Agent) -> None:
        while True:
            began = time.monotonic()
            agent.summary()
            self.stall.value = max(self.stall.value, time.monotonic() - began)
            time.sleep(0.005)

    @contextlib.contextmanager
    def watching(self, agent: Agent) -> Iterator[None]:
        client = multiprocessing.Process(target=self._ask, args=(agent,))
        client.start()
        before = agent.cpu()
        try:
            yield
            self.cpu += agent.cpu() - before
            self.turn = agent.summary()["longest_turn_ms"]
            time.sleep(0.01)  # for the client to note its last wait
        finally:
            client.kill()
            client.join()


Shape = Callable[[Lab, int, Meter], None]


def grow(what: str, shape: Shape, small: int, large: int = 0, rounds: int = 2) -> None:
    """The best of the rounds counts, and the ratio is scaled to ten times the input."""
    sizes, results = (small, large or 10 * small), []
    for size in sizes:
        meters = [Meter() for _ in range(rounds)]
        for meter in meters:
            with Lab() as lab:
                shape(lab, size, meter)
        results.append(min(m.cpu for m in meters))
    few, many = results
    turn, stall = min(m.turn for m in meters), min(m.stall.value for m in meters)
    report(
        what,
        many / few * 10 * sizes[0] / sizes[1],
        note=f"{few:.3f} s at {sizes[0]:,}, {many:.3f} s at {sizes[1]:,};"
        f" longest turn {turn} ms, and wait {1e3 * stall:.0f} ms",
    )


def endpoint(n: int) -> str:
    return f"2001:db8:700::{n >> 16:x}:{n & 0xFFFF:x}"


def prefix(n: int) -> str:
    return f"2001:db8:a{n >> 16:03x}:{n & 0xFFFF:x}::/64"
