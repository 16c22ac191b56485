"""What other programs do in the kernel, beside tables of two sizes."""

import multiprocessing
import signal
import subprocess
import time
from typing import Iterable

from lab import bgp
from lab.netns import Lab, ipv4_of, ipv6_of, wait_for

from .meter import BPF, Meter, endpoint, grow, prefix
from .rig import Router, add_groups, bare, explicit_feed, route_feed, two_sids


def churn(router: Router) -> None:
    """Adds and removes a route, a hundred changes a second, until the lab closes."""

    def run() -> None:
        with router.head.entered():
            ip = subprocess.Popen(["ip", "-batch", "-"], bufsize=0, stdin=subprocess.PIPE)
        assert ip.stdin
        for n in range(100_000):
            verb = "del" if n % 2 else "add"
            ip.stdin.write(f"route {verb} 2001:db8:7fff::/64 via {ipv6_of(0, 2)}\n".encode())
            time.sleep(0.01)

    process = multiprocessing.Process(target=run)
    process.start()
    router.net.lab.on_close(process.join)
    router.net.lab.on_close(process.kill)


def busy_router(lab: Lab, count: int) -> Router:
    router = Router(lab)
    add_groups(router.head, 1, 1)
    bare(router.head, "add", count, 1, 1)
    return router


ONE_ROUTE = bgp.policy(1, two_sids(0, 1)) + bgp.route(prefix(0), 1)


def link_shut_beside_a_daemon(lab: Lab, count: int, meter: Meter) -> None:
    router = busy_router(lab, count).start()
    churn(router)
    with meter.watching(router.agent):
        router.head.ip("link set core1 down")
        router.feed(ONE_ROUTE, routes=1)


def start_beside_a_daemon(lab: Lab, count: int, meter: Meter) -> None:
    """A large table is still being audited when the routes are written."""
    router = busy_router(lab, count)
    churn(router)
    meter.cpu = router.start().agent.cpu()
    with meter.watching(router.agent):
        router.feed(ONE_ROUTE, routes=1)
        router.feed(b"".join(bgp.route(prefix(n), 1) for n in range(1000)), routes=1000)


def lost_events(lab: Lab, count: int, meter: Meter) -> None:
    router = Router(lab).start()
    router.feed(explicit_feed(count) + route_feed(count, count), routes=count)
    assert router.agent.process
    router.agent.process.send_signal(signal.SIGSTOP)
    router.head.ip(
        *(f"route {verb} blackhole 2001:db8:7fff::/64" for verb in ("add", "del") * 20_000)
    )
    router.agent.process.send_signal(signal.SIGCONT)
    with meter.watching(router.agent):
        wait_for(lambda: "events were lost" in router.agent.log)
        router.agent.settle(60)


def own_next_hops(router: Router, count: int) -> Router:
    router.head.ip(f"route add 2001:db8:700::/48 via {ipv6_of(2, 2)}")
    routes = (bgp.route(prefix(n), 1, next_hop=endpoint(n)) for n in range(count))
    router.feed(b"".join(routes), routes=count)
    return router


def own_first_sids(router: Router, count: int) -> Router:
    lists = (bgp.segment_list(f"2001:db8:100:{n:x}::1") for n in range(count))
    router.feed(b"".join(map(bgp.policy, range(1, count + 1), lists)), policies_up=count)
    return router


def links_come_and_go(lab: Lab, count: int, meter: Meter) -> None:
    """There are ten routes with a next hop of their own for each pair of links."""
    router = own_next_hops(Router(lab).start(BPF + "fast-path edge\n"), 10 * count)
    with meter.watching(router.agent):
        router.head.ip(*(f"link add a{n} up group 7 type veth peer b{n}" for n in range(count)))
        router.head.ip("link del group 7")
        router.agent.settle(60)


def default_routes(lab: Lab, count: int, meter: Meter) -> None:
    """A hundredth as many tables get one, and that of the main table changes as often."""
    router = own_next_hops(Router(lab).start(), count)
    with meter.watching(router.agent):
        router.head.ip(
            *(
                f"route replace default via {ipv6_of(n % 2, 2)} table {table}"
                for n in range(count // 100)
                for table in (1000 + n, "main")
            )
        )
        router.agent.settle(120)


def default_route_with_a_source(lab: Lab, count: int, meter: Meter) -> None:
    """Its gateway changes once for each 5,000 of our routes."""
    router = Router(lab).start()
    router.head.ip(f"route add default via {ipv6_of(0, 2)} src {ipv6_of(2, 1)}")
    router.feed(explicit_feed(100) + route_feed(count, 100), routes=count)
    with meter.watching(router.agent):
        for n in range(1, count // 5000 + 1):
            router.head.ip(f"route replace default via {ipv6_of(n % 2, 2)} src {ipv6_of(2, 1)}")
        router.agent.settle(120)


def links_beside_ipv4_routes(lab: Lab, count: int, meter: Meter) -> None:
    """A link with an address comes, is shut and goes, once for each 2,000 of a daemon's routes."""
    router = Router(lab)
    router.head.ip(
        *(
            f"route add 203.0.113.{n % 250} via {ipv4_of(0, 2)} table {1000 + n // 250} proto bgp"
            for n in range(count)
        )
    )
    with meter.watching(router.start().agent):
        for _ in range(count // 2000):
            router.head.ip(
                "link add name a up type veth peer name b",
                "link set dev b up",
                "address add 203.0.113.253/30 dev a",
                "link set dev a down",
                "link del dev a",
            )
            router.agent.settle(120)


def rules_arrive(lab: Lab, count: int, meter: Meter) -> None:
    """They come one at a time, a tenth as many as there are first SIDs."""
    router = own_first_sids(Router(lab).start(), count)
    with meter.watching(router.agent):
        for n in range(count // 10):
            router.head.ip(f"rule add pref {n + 1} to {prefix(n)} lookup 100", family="inet6")
        router.agent.settle(120)


def one_at_a_time(router: Router, meter: Meter, commands: Iterable[str]) -> None:
    with meter.watching(router.agent):
        for command in commands:
            router.head.ip(command)
        router.agent.settle(120)


def ipsec_policies_arrive(lab: Lab, count: int, meter: Meter) -> None:
    commands = (f"xfrm policy add dst {prefix(n)} dir out action block" for n in range(count))
    one_at_a_time(Router(lab).start(), meter, commands)


def addresses_arrive(lab: Lab, count: int, meter: Meter) -> None:
    commands = (f"address add 203.0.113.{n % 250}/{32 - n // 250} dev core2" for n in range(count))
    one_at_a_time(Router(lab).start(BPF + "fast-path edge\n"), meter, commands)


def first_sids_fail_beside_rules(lab: Lab, count: int, meter: Meter) -> None:
    """For each hundred there are rules by source, mark and destination, and an IPsec policy."""
    router = Router(lab)
    for n in range(0, count, 100):
        router.head.ip(
            *(
                f"rule add {s} lookup 100"
                for s in (f"from {prefix(n)}", f"fwmark {n + 1}", f"to {prefix(n)}")
            ),
            f"xfrm policy add dst {prefix(n)} dir out action block",
            family="inet6",
        )
    own_first_sids(router.start(), count)
    with meter.watching(router.agent):
        router.head.ip("route del 2001:db8:100::/48")
        router.agent.settle(60, policies_up=0)


def shapes() -> None:
    grow(
        "a link is shut beside a daemon's churning routes", link_shut_beside_a_daemon, 100_000, 0, 1
    )
    grow("starting beside them, and writing 1,000 routes", start_beside_a_daemon, 100_000, 0, 1)
    grow("an audit after lost events", lost_events, 5000)
    grow("links come and go", links_come_and_go, 100)
    grow("the same, beside a daemon's IPv4 routes", links_beside_ipv4_routes, 10_000, 0, 1)
    grow("default routes change above next hops", default_routes, 10_000, 0, 1)
    grow("one with a source changes above routes", default_route_with_a_source, 50_000, 0, 1)
    grow("rules arrive beside first SIDs", rules_arrive, 1000, 0, 1)
    grow("first SIDs fail beside rules and IPsec", first_sids_fail_beside_rules, 6000, 0, 1)
    grow("IPsec policies arrive", ipsec_policies_arrive, 300, 0, 1)
    grow("addresses arrive, with fast-path", addresses_arrive, 200, 0, 1)
