"""Time and memory for large feeds, and what else the agent does meanwhile."""

import itertools
import json
import socket
import statistics
import struct
import time
from concurrent.futures import ThreadPoolExecutor

from lab import bgp, gobgp
from lab.agent import Agent
from lab.netns import Lab, wait_for
from lab.network import SOURCE
from lab.peer import Peer

from .rig import Router, add_groups, bare, explicit_feed, interleaved, report, route_feed, two_sids

SO_TIMESTAMPNS = 35
SBFD_PORT = 7784


def take_paths(feed: bytes, count: int, sizes: list[float]) -> float:
    with Lab() as lab:
        router = Router(lab).start()
        before = router.agent.memory()
        seconds = router.feed(feed, policies_up=count)
        sizes.append((router.agent.memory() - before) / count)
        return seconds


def store_in_gobgpd(feed: bytes, count: int) -> float:
    with Lab() as lab:
        ns = lab.namespace("gobgpd")
        daemon = gobgp.GoBGP(
            ns,
            gobgp.neighbor("127.0.0.2", transport="passive-mode = true"),
            router_id=bgp.HEADEND_ID,
        )
        time.sleep(1)  # it closes a connection that comes while the neighbor is idle
        peer = Peer.dial(ns).establish()
        wait_for(daemon.established)
        began = time.monotonic()
        peer.send(feed)
        # Counting is costly for gobgpd, so it is asked seldom, and not while it is reading.
        while (asked := time.monotonic()) and daemon.count(*bgp.POLICY6) < count:
            if asked - began > 300:
                raise TimeoutError("gobgpd did not store the feed")
            time.sleep(0.1)
        return asked - began


def paths() -> None:
    count = 100_000
    feed, mixed = explicit_feed(count), explicit_feed(count, shuffled=True)
    sizes: list[float] = []
    seconds = interleaved(
        {
            "ours": lambda: take_paths(feed, count, sizes),
            "shuffled": lambda: take_paths(mixed, count, sizes),
            "gobgpd": lambda: store_in_gobgpd(feed, count),
        },
        5,
    )
    report(
        "100,000 paths, against gobgpd",
        seconds["gobgpd"] / seconds["ours"],
        note=f"faster: {seconds['ours']:.2f} s against {seconds['gobgpd']:.2f}",
    )
    report("shuffled, against in order", seconds["shuffled"] / seconds["ours"])
    report("memory a path", max(sizes), "B")


def routes() -> None:
    count, colors = 1_000_000, 10_000
    policies, feed = explicit_feed(colors), route_feed(count, colors)
    mixed = route_feed(count, colors, shuffled=True)
    sizes = []

    def ours(feed: bytes) -> float:
        with Lab() as lab:
            router = Router(lab).start()
            router.feed(policies, policies_up=colors)
            before = router.agent.memory()
            seconds = router.feed(feed, routes=count)
            sizes.append((router.agent.memory() - before) / count)
            if router.routes_in_kernel() < count:
                raise RuntimeError("the kernel lacks some of the routes")
            return seconds

    def baseline() -> float:
        with Lab() as lab:
            router = Router(lab)
            add_groups(router.head, 1, colors)
            return bare(router.head, "add", count, 1, colors)

    seconds = interleaved(
        {"ours": lambda: ours(feed), "shuffled": lambda: ours(mixed), "bare": baseline}, 2, min
    )
    report(
        "1,000,000 routes, against bare netlink",
        seconds["ours"] / seconds["bare"],
        note=f"{seconds['ours']:.2f} s against {seconds['bare']:.2f}",
    )
    report("shuffled, against in order", seconds["shuffled"] / seconds["ours"])
    report("memory a route", max(sizes), "B")


def sizes() -> None:
    costs = []
    for count in (10_000, 100_000, 1_000_000):
        feed = explicit_feed(count)
        taken: list[float] = []
        seconds = statistics.median(take_paths(feed, count, taken) for _ in range(3))
        costs.append((seconds / count, max(taken)))
        report(
            f"{count:,} paths, each", 1e6 * seconds / count, "us", note=f"and {max(taken):.0f} B"
        )
    for what, first, last in zip(("time", "memory"), costs[0], costs[-1]):
        report(f"{what} a path, largest to smallest", last / first)


def longest_gap(times: list[float]) -> float:
    return max(later - earlier for earlier, later in itertools.pairwise(times))


def keepalive_times(peer: Peer, enough: list[bool]) -> list[float]:
    times: list[float] = []
    while not enough:
        peer.expect(bgp.KEEPALIVE)
        times.append(time.monotonic())
        peer.send(bgp.message(bgp.KEEPALIVE))
    return times


def probe_times(tap: socket.socket, back: socket.socket, enough: list[bool]) -> list[float]:
    """Answers probes, and notes their times by the kernel's clock."""
    times = []
    tap.setsockopt(socket.SOL_SOCKET, SO_TIMESTAMPNS, 1)
    tap.settimeout(10)
    while not enough:
        frame, ((_, _, stamp),), *_ = tap.recvmsg(256, 64)
        port, service, mine, yours = struct.unpack("!HH8xII12x", frame[-32:])
        if service == SBFD_PORT:
            seconds, nanoseconds = struct.unpack("qq", stamp)
            times.append(seconds + nanoseconds / 1e9)
            back.sendto(
                struct.pack("!4B5I", 0x20, 0xC0, 3, 24, yours, mine, 10000, 10000, 0),
                (SOURCE, port),
            )
    return times


def full_show(agent: Agent) -> None:
    before = peak = agent.memory()
    began = time.monotonic()
    with socket.socket(socket.AF_UNIX) as sock:
        sock.connect(str(agent.socket))
        sock.sendall(json.dumps({"command": ["show", "policy"]}).encode() + b"\n")
        size, first = len(sock.recv(1 << 20)), time.monotonic() - began
        while data := sock.recv(1 << 20):
            size, peak = size + len(data), max(peak, agent.memory())
    report(
        "full show policy, first byte",
        1e3 * first,
        "ms",
        note=f"{size / 1e6:.0f} MB in"
        f" {time.monotonic() - began:.1f} s; the agent grew by {(peak - before) / 1e6:.1f} MB",
    )


BUSY = """\
  max-candidate-paths 2000000
neighbor 127.0.0.3
  remote-as 65000
  passive
datapath bpf
s-bfd
  monitor color 9999999 interval 10 multiplier 50
"""


def watch_feed(what: str, feed: bytes, **expected: int) -> None:
    print(f"  during {what}")
    enough: list[bool] = []
    with Lab() as lab, ThreadPoolExecutor() as threads:
        router = Router(lab).start(BUSY)
        probes = threads.submit(
            probe_times,
            router.tap("core1"),
            router.net.host.socket(socket.AF_INET6, socket.SOCK_DGRAM),
            enough,
        )
        router.feed(bgp.policy(9999999, two_sids(1, 1)), policies_up=1)
        other = Peer.dial(router.head, "127.0.0.3").establish(router_id="192.0.2.3", hold=3)
        keepalives = threads.submit(keepalive_times, other, enough)
        fed = threads.submit(router.feed, feed, **expected)
        answers = []
        try:
            while not fed.done():
                began = time.monotonic()
                router.agent.policy(9999999)
                answers.append(time.monotonic() - began)
                time.sleep(0.02)
            fed.result()
        finally:
            enough.append(True)
        report("show policy, slowest", 1e3 * max(answers), "ms")
        report("1 s keepalives, longest gap", longest_gap(keepalives.result()), "s")
        report("10 ms S-BFD probes, longest gap", 1e3 * longest_gap(probes.result()), "ms")
        full_show(router.agent)


def busy() -> None:
    count, colors = 1_000_000, 10_000
    watch_feed("1,000,000 paths", explicit_feed(count), policies_up=count + 1)
    watch_feed("1,000,000 routes", explicit_feed(colors) + route_feed(count, colors), routes=count)


def idle() -> None:
    with Lab() as lab:
        agent = Agent(lab.namespace("idle"), "").start().settle()
        maps = sum(each["bytes_memlock"] for each in agent.maps().values())
        report("an idle agent, with its maps", (agent.memory() + maps) / 1e6, "MB")
