"""What routes, next hops and counters take, and what `max-memory` allows."""

import time

from lab import bgp
from lab.netns import Lab, ipv6_of, wait_for
from lab.network import ENDPOINT

from .meter import VPN, endpoint, prefix
from .rig import Router, explicit_feed, report, route_feed, two_sids


def vpn_feed(count: int, service: str) -> bytes:
    """One route in each UPDATE, as a SID of its own requires."""

    def route(n: int) -> bytes:
        if "label" in service:
            return bgp.vpn_route(prefix(n), 1, 1, 100 + n * ("own" in service), 1)
        sid = bgp.service_sid(f"2001:db8:200::{endpoint(1 + n * ('own' in service))[14:]}")
        return bgp.vpn_route(prefix(n), 1, 1, 3, 1, common=bgp.basics() + sid)

    return b"".join(map(route, range(count)))


def own_services() -> None:
    count = 100_000
    for kind in ("SID", "label"):
        costs = {}
        for service in (f"shared {kind}", f"own {kind}"):
            with Lab() as lab:
                router, feed = Router(lab).start(VPN), vpn_feed(count, service)
                router.feed(bgp.policy(1, two_sids(0, 1)), policies=1)
                memory, cpu = router.agent.memory(), router.agent.cpu()
                router.feed(feed, routes=count)
                costs[service] = router.agent.cpu() - cpu
                size, began = (router.agent.memory() - memory) / count, time.monotonic()
                router.agent.stop()
                stop = time.monotonic() - began
        shared, own = costs.values()
        report(
            f"a route with its own {kind}, against a shared one",
            own / shared,
            note=f"{1e6 * own / count:.1f} us and {size:.0f} B; a clean stop takes {stop:.1f} s",
        )


def memory_limit() -> None:
    count = 100_000
    feeds = {
        "own SIDs": vpn_feed(count, "own SID"),
        "own next hops": b"".join(
            bgp.vpn_route(prefix(n), 1, 1, 100, bgp.color(1, 2), next_hop=endpoint(n))
            for n in range(count)
        ),
    }
    for name, feed in feeds.items():
        with Lab() as lab:
            router = Router(lab).start("  max-memory 16\n" + VPN)
            router.head.ip(f"route add 2001:db8:700::/48 via {ipv6_of(2, 2)}")
            router.feed(bgp.policy(1, two_sids(0, 1), endpoint=ENDPOINT), policies=1)
            before = router.agent.memory()
            router.peer.send(feed)
            wait_for(lambda: int(router.agent.ask("show neighbor")[0]["updates_received"]) > count)
            grown = router.agent.settle().memory() - before
            report(f"growth under max-memory 16, {name}", grown / 2**20, "MiB")


def map_sizes() -> None:
    with Lab() as lab:
        router, count = Router(lab).start(), 3000
        hops = [f"2001:db8:c0::1:{n:x}" for n in range(count)]
        router.head.ip(*(f"neighbor add {h} lladdr 02:00:00:00:ff:ff dev core0" for h in hops))
        router.feed(
            b"".join(
                bgp.policy(n, bgp.segment_list(hop)) + bgp.route(prefix(n), n)
                for n, hop in enumerate(hops, 1)
            ),
            routes=count,
        )
        size = router.agent.maps()["srpm_hopsets"]["bytes_memlock"]
        report("the map of 3,000 on-link next hops", size / 1e6, "MB")
    with Lab() as lab:
        router, count = Router(lab).start(), 60_000
        router.feed(explicit_feed(count) + route_feed(count, count), routes=count)
        size = sum(
            each["bytes_value"] * each["max_entries"]
            for each in router.agent.maps().values()
            if each["type"] == "percpu_array"
        )
        report("counters of 60,000 policies, for each CPU", size / 1e6, "MB")


def sizes() -> None:
    own_services()
    memory_limit()
    map_sizes()
