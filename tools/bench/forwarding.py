"""What a packet costs the router."""

import functools
import random
from typing import Callable

from lab import bgp, packets
from lab.netns import Lab, ipv4_of, ipv6_of
from lab.network import GOLD, SILVER, SOURCE, Network

from .rig import Router, add_groups, bare, interleaved, report, route_feed, service_prefix, two_sids

SRV6, LABELS = 40 + 8 + 2 * 16, 2 * 4  # the octets that each encapsulation adds
LAST = "2001:db8:900::1"
CLASS_1 = 8
TC, FAST = "datapath bpf\n", "datapath bpf\nfast-path edge\n"
PLAIN, PER_FLOW, MPLS, WEIGHTED = 1, 2, 3, 4
FEED = (
    bgp.policy(100, bgp.segment_list(GOLD, LAST)),
    bgp.policy(101, bgp.segment_list(16001, 16009)),
    bgp.policy(PER_FLOW, bgp.constituent(100, 1)),
    bgp.policy(MPLS, bgp.constituent(101, 1)),
    bgp.policy(WEIGHTED, bgp.segment_list(GOLD, LAST, weight=3), bgp.segment_list(SILVER, LAST)),
)
STEMS = {"IPv4": "203.0.113.", "IPv6": "2001:db8:a::"}


def flows(destination: str) -> list[bytes]:
    return [
        Network.frame(packets.udp(destination, port=1024 + i, dscp=CLASS_1)) for i in range(256)
    ]


def unaddressed(frames: list[bytes]) -> list[bytes]:
    """The router discards these at once, which leaves the generator's own cost."""
    return [b"\x02\xff" + frame[2:] for frame in frames]


def plain_router(lab: Lab) -> Router:
    router = Router(lab)
    router.head.ip(
        f"route add {STEMS['IPv4']}{PLAIN} via {ipv4_of(0, 2)}",
        f"route add {STEMS['IPv6']}{PLAIN} via {ipv6_of(0, 2)}",
    )
    return router


def steering_router(lab: Lab, config: str) -> Router:
    router = plain_router(lab).start(
        config + f"sid-database\n  mpls-label 16001 via {ipv4_of(0, 2)}\n"
    )
    router.feed(
        b"".join(
            (
                *FEED,
                *(
                    bgp.route(f"{stem}{color}", color)
                    for stem in STEMS.values()
                    for color in (PER_FLOW, MPLS, WEIGHTED)
                ),
            )
        ),
        routes=6,
    )
    return router


def net_costs(
    cases: dict[str, tuple[Router, list[bytes], int]], count: int, rounds: int
) -> dict[str, float]:
    """Nanoseconds a packet, less the generator's."""
    runs: dict[str, Callable[[], float]] = {
        name: functools.partial(router.blast, frames, count, growth)
        for name, (router, frames, growth) in cases.items()
    }
    router, frames, _ = next(iter(cases.values()))
    runs["generator"] = functools.partial(router.blast, unaddressed(frames), count, None)
    costs = interleaved(runs, rounds)
    return {name: costs[name] - costs["generator"] for name in cases}


def compare(what: str, cost: float, baseline: float, most: float = 0) -> None:
    report(what, cost / baseline, most=most, note=f"{cost:.0f} ns against {baseline:.0f}")


def few_policies(headroom: bool = False) -> None:
    with Lab() as one, Lab() as two:
        usual, fast = steering_router(one, TC), steering_router(two, FAST)
        if headroom:
            usual.leave_headroom()
            fast.leave_headroom()
        for family, stem in STEMS.items():
            costs = net_costs(
                {
                    "plain": (usual, flows(f"{stem}{PLAIN}"), 0),
                    "per-flow SRv6": (usual, flows(f"{stem}{PER_FLOW}"), SRV6),
                    "per-flow SRv6, fast-path": (fast, flows(f"{stem}{PER_FLOW}"), SRV6),
                    "per-flow MPLS": (usual, flows(f"{stem}{MPLS}"), LABELS),
                    "weighted SRv6": (usual, flows(f"{stem}{WEIGHTED}"), SRV6),
                    "unsteered, fast-path": (fast, flows(f"{stem}{PLAIN}"), 0),
                },
                10_000,
                101,
            )
            plain = costs.pop("plain")
            for (name, cost), most in zip(costs.items(), (1.6, 1.15, 1.7, 1.7, 0)):
                compare(f"{family} {name}", cost, plain, most)


def many_policies() -> None:
    """Half of the policies are per-flow parents, and the others their constituents."""
    policies, routes = 10_000, 100_000
    parents = policies // 2
    frames = [
        Network.frame(packets.udp(service_prefix(i) + "1", dscp=CLASS_1)) for i in range(routes)
    ]
    random.Random(1).shuffle(frames)
    with Lab() as one, Lab() as two, Lab() as three:
        small, plain, large = steering_router(one, TC), Router(two), Router(three).start()
        add_groups(plain.head, 1, parents)
        bare(plain.head, "add", routes, 1, parents)
        large.feed(
            b"".join(
                bgp.policy(parents + c, two_sids(0, c))
                + bgp.policy(c, bgp.constituent(parents + c, 1))
                for c in range(1, parents + 1)
            )
            + route_feed(routes, parents),
            routes=routes,
            policies_up=policies,
        )
        few = net_costs(
            {
                "plain": (small, flows(f"{STEMS['IPv6']}{PLAIN}"), 0),
                "steered": (small, flows(f"{STEMS['IPv6']}{PER_FLOW}"), SRV6),
            },
            50_000,
            21,
        )
        many = net_costs(
            {"plain": (plain, frames, 0), "steered": (large, frames, SRV6)}, routes, 21
        )
    compare("5 policies", few["steered"], few["plain"])
    compare("10,000 policies, 100,000 routes", many["steered"], many["plain"])
    report(
        "growth of the ratio",
        many["steered"] / many["plain"] / (few["steered"] / few["plain"]),
        most=1.15,
    )


def marking_router(lab: Lab) -> Router:
    """Per-flow steering as people build it by hand: a mark, a rule and a table for each class."""
    router = Router(lab)
    router.head.ip(f"sr tunsrc set {SOURCE}")
    for (name, stem), family in zip(STEMS.items(), ("inet", "inet6")):
        header = {"IPv4": "ip", "IPv6": "ip6"}[name]
        router.head.run(
            "nft",
            "-f",
            "-",
            stdin=f"""
            add table {header} steer
            add chain {header} steer classes {{ type filter hook prerouting priority mangle; }}
            add rule {header} steer classes {header} dscp {CLASS_1} counter meta mark set 1
            """,
        )
        router.head.ip(
            "rule add fwmark 1 table 101",
            f"route add {stem}{PER_FLOW} table 101"
            f" encap seg6 mode encap segs {GOLD},{LAST} dev core0",
            family=family,
        )
    return router


def by_hand() -> None:
    with Lab() as one, Lab() as two, Lab() as three:
        routers = {
            "by hand": marking_router(one),
            "per-flow SRv6": steering_router(two, TC),
            "per-flow SRv6, fast-path": steering_router(three, FAST),
        }
        for family, stem in STEMS.items():
            costs = net_costs(
                {
                    name: (router, flows(f"{stem}{PER_FLOW}"), SRV6)
                    for name, router in routers.items()
                },
                5000,
                21,
            )
            theirs = costs.pop("by hand")
            for name, cost in costs.items():
                report(
                    f"{family} {name}",
                    theirs / cost,
                    least=1.5,
                    note=f"faster: {cost:.0f} ns against {theirs:.0f}",
                )
