"""What a packet costs the router."""

import contextlib
import functools
import random
from pathlib import Path
from typing import Callable, Iterator, Mapping

from lab import bgp, packets, xdp
from lab.agent import BINARIES
from lab.netns import Lab, ipv4_of, ipv6_of
from lab.network import SOURCE, Network

from .rig import Router, interleaved, report, two_sids

SRV6, LABELS = 40 + 8 + 2 * 16, 2 * 4  # the octets that each encapsulation adds
BASE = f"datapath bpf\nsid-database\n  mpls-label 16001 via {ipv4_of(0, 2)}\n"
WAYS = {"srpm0": "", "fast-path": "fast-path edge\n", "xdp": "xdp edge\n"}
FAMILIES = ("IPv4", "IPv6")
# The destinations, by number. Each steered one has that color.
PLAIN, PER_FLOW, MPLS, WEIGHTED, OWN_SID = 1, 2, 3, 4, 100
OWN_SIDS = 100
FEED = (
    bgp.policy(100, two_sids(0, 1)),
    bgp.policy(101, bgp.segment_list(16001, 16009)),
    bgp.policy(PER_FLOW, bgp.constituent(100, 1)),
    bgp.policy(MPLS, bgp.constituent(101, 1)),
    bgp.policy(WEIGHTED, two_sids(0, 1, weight=3), two_sids(1, 1)),
)
Case = tuple[Router, list[bytes], int]


def destination(family: str, number: int) -> str:
    return f"203.0.113.{number}" if family == "IPv4" else f"2001:db8:a:{number:x}::1"


def frames(family: str, number: int, flows: int = 1, fc: int = 1) -> list[bytes]:
    to = destination(family, number)
    return [Network.frame(packets.udp(to, port=1024 + i, dscp=8 * fc)) for i in range(flows)]


def plain_router(lab: Lab, way: str, numbers: Mapping[str, range] | None = None) -> Router:
    router = Router(lab).receive_as_a_driver(way == "xdp")
    for family, gateway in zip(FAMILIES, (ipv4_of(0, 2), ipv6_of(0, 2))):
        routed = numbers[family] if numbers else [PLAIN]
        router.head.ip(*(f"route add {destination(family, n)} via {gateway}" for n in routed))
    return router


def steering_router(lab: Lab, way: str, binaries: Path = BINARIES) -> Router:
    router = plain_router(lab, way).start(BASE + WAYS[way], binaries)
    routes = [
        bgp.route(destination(family, color), color)
        for family in FAMILIES
        for color in (PER_FLOW, MPLS, WEIGHTED)
    ] + [
        bgp.route(
            destination(family, n),
            PER_FLOW,
            common=bgp.basics() + bgp.service_sid(f"2001:db8:200::{n:x}"),
        )
        for family in FAMILIES
        for n in range(OWN_SID + OWN_SIDS, OWN_SID - 1, -1)
    ]
    router.feed(b"".join((*FEED, *routes)), routes=len(routes))
    return router


@contextlib.contextmanager
def routers(make: Callable[[Lab, str], Router], *ways: str) -> Iterator[dict[str, Router]]:
    """Also gives one that discards frames as they arrive, for the generator's own cost."""
    with contextlib.ExitStack() as stack:
        sink = Router(stack.enter_context(Lab())).receive_as_a_driver()
        xdp.give_verdict(sink.head, "edge", xdp.DROP)
        yield {way: make(stack.enter_context(Lab()), way) for way in ways} | {"generator": sink}


def net_costs(
    sink: Router, cases: dict[str, Case], count: int = 3000, rounds: int = 120
) -> dict[str, float]:
    """Nanoseconds a packet, less the generator's."""
    runs: dict[str, Callable[[], float]] = {
        name: functools.partial(router.blast, sent, count, growth)
        for name, (router, sent, growth) in cases.items()
    }
    runs["generator"] = functools.partial(sink.blast, next(iter(cases.values()))[1], count, None)
    costs = interleaved(runs, rounds, min)
    return {name: costs[name] - costs["generator"] for name in cases}


def compare(what: str, costs: dict[str, float], baseline: str) -> None:
    base = costs.pop(baseline)
    for name, cost in costs.items():
        report(f"{what} {name}", cost / base, note=f"{cost:.0f} ns against {base:.0f}")


def few_policies() -> None:
    kinds = {
        "per-flow SRv6": (PER_FLOW, 1, SRV6),
        "per-flow MPLS": (MPLS, 1, LABELS),
        "weighted SRv6": (WEIGHTED, 1, SRV6),
        "256 flows": (PER_FLOW, 256, SRV6),
        "own service SID": (OWN_SID, 1, SRV6 + 16),
        "unsteered": (PLAIN, 1, 0),
    }
    with routers(steering_router, *WAYS) as router:
        for family in FAMILIES:
            cases = {"plain": (router["srpm0"], frames(family, PLAIN), 0)} | {
                f"{way}, {kind}": (router[way], frames(family, number, flows), growth)
                for way in WAYS
                for kind, (number, flows, growth) in kinds.items()
                if (way, number) != ("srpm0", PLAIN)
            }
            compare(family, net_costs(router["generator"], cases), "plain")


def many_policies() -> None:
    """Each destination has a per-flow policy, with a constituent for each class but 0."""
    numbers, classes = {"IPv4": range(1, 251), "IPv6": range(1, 1251)}, range(1, 8)

    def family_of_policies(n: int) -> bytes:
        colors = {fc: 10_000 * fc + n for fc in classes}
        parent = bgp.policy(n, *(bgp.constituent(color, fc) for fc, color in colors.items()))
        return b"".join(bgp.policy(color, two_sids(0, color)) for color in colors.values()) + parent

    def make(lab: Lab, way: str) -> Router:
        if way == "plain":
            return plain_router(lab, way, numbers)
        router = Router(lab).receive_as_a_driver(way == "xdp").start(BASE + WAYS[way])
        routes = [bgp.route(destination(f, n), n) for f in FAMILIES for n in numbers[f]]
        feed = b"".join((*map(family_of_policies, numbers["IPv6"]), *routes))
        router.feed(feed, routes=len(routes), policies_up=10_000)
        return router

    with routers(make, "plain", *WAYS) as router:
        for family in FAMILIES:
            sent = [frames(family, n, fc=fc)[0] for n in numbers[family] for fc in classes]
            random.Random(1).shuffle(sent)
            cases = {w: (router[w], sent, SRV6 * (w in WAYS)) for w in ("plain", *WAYS)}
            costs = net_costs(router["generator"], cases, 20_000, 40)
            compare(f"{family}, 10,000 policies,", costs, "plain")


def marking_router(lab: Lab) -> Router:
    """Per-flow steering as people build it by hand: a mark, a rule and a table for each class."""
    router = Router(lab).receive_as_a_driver()
    router.head.ip(f"sr tunsrc set {SOURCE}")
    for name, header, family in zip(FAMILIES, ("ip", "ip6"), ("inet", "inet6")):
        router.head.run(
            "nft",
            "-f",
            "-",
            stdin=f"""
            add table {header} steer
            add chain {header} steer classes {{ type filter hook prerouting priority mangle; }}
            add rule {header} steer classes {header} dscp cs1 counter meta mark set 1
            """,
        )
        router.head.ip(
            "rule add fwmark 1 table 101",
            f"route add {destination(name, PER_FLOW)} table 101"
            " encap seg6 mode encap segs 2001:db8:100::1,2001:db8:900::1 dev core0",
            family=family,
        )
    return router


def by_hand() -> None:
    def make(lab: Lab, way: str) -> Router:
        return steering_router(lab, way) if way in WAYS else marking_router(lab)

    ways = ("by hand", "srpm0", "fast-path")
    with routers(make, *ways) as router:
        for family in FAMILIES:
            cases = {way: (router[way], frames(family, PER_FLOW), SRV6) for way in ways}
            compare(family, net_costs(router["generator"], cases, 1000, 60), "by hand")
