"""What the benchmarks share: the router, its feeds, and how figures are taken and shown."""

import socket
import statistics
import struct
import subprocess
import time
from typing import Callable, Iterable, Mapping

from lab import bgp, packets
from lab.agent import BINARIES, Agent
from lab.netns import Lab, Namespace, ipv6_of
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


def service_prefix(i: int) -> str:
    return f"2001:db8:{0x8000 + (i >> 16):x}:{i & 0xFFFF:x}::"


def two_sids(link: int, color: int) -> bytes:
    """A list of its own for each colour, which begins at one of 100 routers behind the link."""
    return bgp.segment_list(
        f"2001:db8:{link + 1}00:{color % 100:x}::1",
        f"2001:db8:900:{color >> 16:x}::{color & 0xFFFF:x}",
    )


def explicit_feed(count: int) -> bytes:
    return b"".join(bgp.policy(c, bgp.preference(200), two_sids(0, c)) for c in range(1, count + 1))


def route_feed(count: int, colors: int, egress: str = ENDPOINT, local_pref: int = 100) -> bytes:
    """Colours 1 and up each get an equal run of the service prefixes."""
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
                    for i in range(n * share, (n + 1) * share)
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

    def start(self, config: str = "datapath bpf\n") -> "Router":
        self.agent = Agent(self.head, CONFIG + config).start().settle()
        self.peer = Peer.dial(self.head).establish()
        self.peer.sock.settimeout(600)
        return self

    def feed(self, data: bytes, **expected: int) -> float:
        """The seconds from the first byte until the agent has nothing left to do."""
        began = time.monotonic()
        self.peer.send(data)
        while not (expected | {"pending": 0}).items() <= self.agent.summary().items():
            if time.monotonic() - began > 600:
                raise TimeoutError(f"wanted {expected}, have {self.agent.summary()}")
            time.sleep(0.002 + (time.monotonic() - began) / 100)
        return time.monotonic() - began

    def leave_headroom(self) -> None:
        """Frames get spare octets in front, which a bridge asks for on behalf of a tunnel."""
        self.net.host.ip(
            "link add name roomy type bridge",
            "link add name tunnel master roomy type vxlan"
            " id 1 remote 2001:db8::1 dstport 9 dev edge",
            "link set edge master roomy",
        )

    def routes_in_kernel(self) -> int:
        with self.head.entered(), open("/proc/thread-self/net/rt6_stats") as stats:
            return int(stats.read().split()[3], 16)

    def tap(self, link: str) -> socket.socket:
        tap = self.net.core.socket(socket.AF_PACKET, socket.SOCK_RAW)
        tap.bind((link, ETH_ALL))
        return tap

    def delivered(self, links: Iterable[str] = LINKS) -> list[int]:
        """The frames and the octets that the core has received."""
        with self.net.core.entered(), open("/proc/thread-self/net/dev") as table:
            rows = {row[0].rstrip(":"): row for row in map(str.split, table)}
        return [sum(int(rows[link][column]) for link in links) for column in (2, 1)]

    def blast(
        self, frames: list[bytes], count: int, growth: int | None, links: Iterable[str] = LINKS
    ) -> float:
        """The nanoseconds a frame. Each must arrive `growth` octets longer; None: none must."""
        before = self.delivered(links)
        with self.net.host.entered():
            cost = float(
                subprocess.check_output(
                    [
                        "taskset",
                        "1",
                        BINARIES / "generator",
                        "edge",
                        str(len(frames[0])),
                        str(count),
                    ],
                    input=b"".join(frames),
                )
            )
        wanted = [0, 0] if growth is None else [count, count * (len(frames[0]) + growth)]
        arrived = [now - then for now, then in zip(self.delivered(links), before)]
        chatter = 20  # of the kernel's own, such as MLD reports
        if not (
            0 <= arrived[0] - wanted[0] <= chatter and 0 <= arrived[1] - wanted[1] <= 200 * chatter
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


def interleaved(cases: Mapping[str, Callable[[], float]], rounds: int) -> dict[str, float]:
    """Runs the cases in turn, round after round, and gives the median of each."""
    results = [{name: case() for name, case in cases.items()} for _ in range(rounds)]
    return {name: statistics.median(result[name] for result in results) for name in cases}


def report(
    what: str, value: float, unit: str = "x", *, most: float = 0, least: float = 0, note: str = ""
) -> None:
    target = f"at most {most:g}" if most else f"at least {least:g}" if least else ""
    verdict = "" if not target else "met" if least <= value <= (most or value) else "MISSED"
    print(f"  {what:38} {value:8.2f} {unit:2} {target:13} {verdict:6} {note}".rstrip(), flush=True)
