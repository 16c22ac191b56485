"""What the benchmarks share: the router, its feeds, and how figures are taken and shown."""

import random
import socket
import statistics
import struct
import subprocess
import time
from pathlib import Path
from typing import Callable, Iterable, Mapping

from lab import bgp, packets, xdp
from lab.agent import BINARIES, Agent
from lab.netns import SLOWDOWN, Lab, Namespace, ipv6_of
from lab.network import ENDPOINT, ETH_ALL, SOURCE, Network
from lab.peer import Peer

CONFIG = f"""\
router-id 192.0.2.2
local-as 65000
source-address {SOURCE}
neighbor 127.0.0.2
  remote-as 65000
  passive
"""
LINKS = ("core0", "core1", "core2")
RX_BYTES, RX_FRAMES, TX_DROPS = 1, 2, 12
TRIES = 3


def link_counter(ns: Namespace, links: Iterable[str], column: int) -> int:
    with ns.entered(), open("/proc/thread-self/net/dev") as table:
        rows = {row[0].rstrip(":"): row for row in map(str.split, table)}
    return sum(int(rows[link][column]) for link in links)


def service_prefix(i: int) -> str:
    return f"2001:db8:{0x8000 + (i >> 16):x}:{i & 0xFFFF:x}::"


def two_sids(link: int, color: int, weight: int = 1) -> bytes:
    """A list of its own for each color, which begins at one of 100 routers behind the link."""
    return bgp.segment_list(
        f"2001:db8:{link + 1}00:{color % 100:x}::1",
        f"2001:db8:900:{color >> 16:x}::{color & 0xFFFF:x}",
        weight=weight,
    )


def numbers(count: int, shuffled: bool) -> list[int]:
    return random.Random(1).sample(range(count), count) if shuffled else list(range(count))


def explicit_feed(count: int, shuffled: bool = False) -> bytes:
    return b"".join(
        bgp.policy(n + 1, bgp.preference(200), two_sids(0, n + 1)) for n in numbers(count, shuffled)
    )


def route_feed(
    count: int, colors: int, egress: str = ENDPOINT, local_pref: int = 100, shuffled: bool = False
) -> bytes:
    """Colors 1 and up each get an equal run of the service prefixes."""
    order = numbers(count, shuffled)
    share, stem, hop = (
        count // colors,
        packets.packed(service_prefix(0))[:4],
        packets.packed(egress),
    )
    return b"".join(
        bgp.update(
            bgp.reach(
                bgp.UNICAST6,
                hop,
                b"".join(
                    struct.pack("!B4sI", 64, stem, 1 << 31 | i)
                    for i in order[n * share : (n + 1) * share]
                ),
            )
            + bgp.basics(local_pref=local_pref)
            + bgp.attribute(16, bgp.color(n + 1))
        )
        for n in range(colors)
    )


class Router:
    """The standard network, with a core that counts frames and discards them unread."""

    def __init__(self, lab: Lab) -> None:
        self.net = Network(lab)
        self.head = self.net.head
        self.net.capture.close()
        self.net.sender.close()
        self.net.core.ip(*(f"link set {link} address 02:00:00:00:ff:ff" for link in LINKS))
        self.entry = "edge"

    def start(self, config: str = "datapath bpf\n", binaries: Path = BINARIES) -> "Router":
        self.agent = Agent(self.head, CONFIG + config, binaries=binaries).start().settle(600)
        self.peer = Peer.dial(self.head).establish(families=(*bgp.FAMILIES, bgp.VPN6))
        self.peer.sock.settimeout(600)
        return self

    def feed(self, data: bytes, **expected: int) -> float:
        """The seconds from the first byte until the agent has nothing left to do."""
        began = time.monotonic()
        self.peer.send(data)
        while not (expected | {"pending": 0}).items() <= self.agent.summary().items():
            if time.monotonic() - began > 120 * SLOWDOWN:
                raise TimeoutError(f"wanted {expected}, have {self.agent.summary()}")
            time.sleep(0.002 + (time.monotonic() - began) / 100)
        return time.monotonic() - began

    def receive_as_a_driver(self, sends_frames: bool = False) -> "Router":
        """Blasted frames arrive with headroom and no skb, and the core converts none."""
        host = self.net.host
        host.ip("link add feeder up type veth peer name relay", "link set relay up")
        xdp.redirect(host, "relay", "edge")
        self.head.run("ethtool", "-K", "edge", "gro", "on")
        for link in LINKS:
            if sends_frames:
                xdp.give_verdict(self.net.core, link, xdp.DROP)
            else:
                self.net.core.run("ethtool", "-K", link, "gro", "on")
        self.entry = "feeder"
        return self

    def routes_in_kernel(self) -> int:
        with self.head.entered(), open("/proc/thread-self/net/rt6_stats") as stats:
            return int(stats.read().split()[3], 16)

    def tap(self, link: str) -> socket.socket:
        tap = self.net.core.socket(socket.AF_PACKET, socket.SOCK_RAW)
        tap.bind((link, ETH_ALL))
        return tap

    def delivered(self, links: Iterable[str] = LINKS) -> list[int]:
        """The frames and the octets that the core has received."""
        return [link_counter(self.net.core, links, column) for column in (RX_FRAMES, RX_BYTES)]

    def _generate(self, frames: list[bytes], count: int) -> float:
        command = [str(BINARIES / "generator"), self.entry, str(len(frames[0])), str(count)]
        with self.net.host.entered():
            return float(
                subprocess.check_output(["taskset", "1", *command], input=b"".join(frames))
            )

    def blast(
        self, frames: list[bytes], count: int, growth: int | None, links: Iterable[str] = LINKS
    ) -> float:
        """The nanoseconds a frame. Each must arrive `growth` octets longer; None: none must."""
        # The ring into the router overflows if the kernel puts its work off for another thread.
        for _ in range(TRIES):
            before, unsent = self.delivered(links), link_counter(self.net.host, ["edge"], TX_DROPS)
            cost = self._generate(frames, count)
            if link_counter(self.net.host, ["edge"], TX_DROPS) == unsent:
                break
            time.sleep(0.1)
        wanted = [0, 0] if growth is None else [count, count * (len(frames[0]) + growth)]
        arrived = [now - then for now, then in zip(self.delivered(links), before)]
        chatter = 20  # of the kernel's own, such as MLD reports
        # A veth with XDP counts the Ethernet header of some frames and not of others.
        if not 0 <= arrived[0] - wanted[0] <= chatter or not any(
            0 <= arrived[1] + header * wanted[0] - wanted[1] <= 200 * chatter for header in (0, 14)
        ):
            raise RuntimeError(f"{arrived} frames and octets arrived, not {wanted}")
        return cost


def add_groups(ns: Namespace, first: int, count: int, hop: str = "") -> None:
    """Makes nexthop groups with ids from `first`, each of one nexthop of its own."""
    hop = hop or f"via {ipv6_of(0, 2)} dev core0"
    ids = range(first, first + count)
    ns.ip(*(f"nexthop add id {n + count} {hop}" for n in ids), family="inet6")
    ns.ip(*(f"nexthop add id {n} group {n + count}" for n in ids))


def bare(ns: Namespace, verb: str, count: int, first: int, groups: int) -> float:
    return float(ns.run(BINARIES / "bare", verb, *map(str, (count, first, groups))).stdout)


def interleaved(
    cases: Mapping[str, Callable[[], float]],
    rounds: int,
    pick: Callable[[list[float]], float] = statistics.median,
) -> dict[str, float]:
    """Runs the cases in turn, round after round, and gives the median of each, or as picked."""
    results = [{name: case() for name, case in cases.items()} for _ in range(rounds)]
    return {name: pick([result[name] for result in results]) for name in cases}


def report(what: str, value: float, unit: str = "x", *, note: str = "") -> None:
    print(f"  {what:50} {value:8.2f} {unit:2} {note}".rstrip(), flush=True)
