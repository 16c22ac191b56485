"""Shapes of input that could cost more than in proportion, each at two sizes."""

import contextlib
import ctypes
import multiprocessing
import signal
import socket
import subprocess
import time
from typing import Callable, Iterator

from lab import bgp
from lab.agent import Agent
from lab.netns import Lab, ipv6_of, wait_for
from lab.network import ENDPOINT, GOLD

from .rig import Router, add_groups, bare, explicit_feed, report, route_feed, two_sids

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


def controller_reload(lab: Lab, count: int, meter: Meter) -> None:
    paths = ("explicit\n    segment-list A",) * 2 + (
        "per-flow\n    forwarding-class 1 color 1\n    forwarding-class 2 color 2",
    )
    config = "router-id 192.0.2.1\nlocal-as 65000\ndatapath none\n"
    config += f"segment-list A\n  index 1 srv6-sid {GOLD}\n" + "".join(
        f"policy color {color} endpoint {endpoint(n)}\n  advertise route-target 192.0.2.2\n"
        f"  candidate-path preference 100 {path}\n"
        for n in range(count)
        for color, path in enumerate(paths, 1)
    )
    agent = Agent(lab.namespace("controller"), config).start().settle()
    with meter.watching(agent):
        agent.ask("reload")
        agent.settle()


def color_only_routes(lab: Lab, count: int, meter: Meter) -> None:
    router = Router(lab).start()
    routes = (bgp.route(prefix(n), bgp.color(1, 2), next_hop=endpoint(n)) for n in range(count))
    router.feed(b"".join(routes) + bgp.policy(2, two_sids(0, 1)), policies=1)
    far = endpoint(count)
    with meter.watching(router.agent):
        router.feed(bgp.policy(1, two_sids(0, 1), endpoint=far), routes=count)
        router.feed(bgp.withdraw_policy(1, far), routes=0)


def binding_sids_run_out(lab: Lab, count: int, meter: Meter) -> None:
    bits = count.bit_length() - 1
    router = Router(lab).start(f"{BPF}binding-sids\n  locator 2001:db8:b::/{128 - bits} dynamic\n")
    with meter.watching(router.agent):
        router.feed(explicit_feed(count), binding_sids=2**bits - 1, policies=count)
        router.peer.sock.shutdown(socket.SHUT_RDWR)
        router.agent.settle(60, policies=0)


def one_prefix_under_many_rds(lab: Lab, count: int, meter: Meter) -> None:
    router = Router(lab).start(VPN)
    routes = b"".join(bgp.vpn_route(prefix(0), n, 1, 100 + n, 1) for n in range(count))
    with meter.watching(router.agent):
        router.feed(routes + bgp.policy(1, two_sids(0, 1)), routes=1, policies=1)


def many_paths(count: int) -> bytes:
    return b"".join(bgp.policy(1, two_sids(0, n), distinguisher=n) for n in range(count))


def one_policy_with_many_paths(lab: Lab, count: int, meter: Meter) -> None:
    router, feed = Router(lab).start(), many_paths(count)
    with meter.watching(router.agent):
        router.feed(feed, candidate_paths=count)


def showing_that_policy(lab: Lab, count: int, meter: Meter) -> None:
    router = Router(lab).start()
    router.feed(many_paths(count), candidate_paths=count)
    with meter.watching(router.agent):
        if len(router.agent.policy(1)["candidate_paths"]) != count:
            raise RuntimeError("some paths were not shown")


def failure_and_recovery(lab: Lab, count: int, meter: Meter) -> None:
    router = Router(lab).start()
    standbys = b"".join(bgp.policy(c, two_sids(1, c), distinguisher=2) for c in range(1, count + 1))
    feed = explicit_feed(count) + standbys + route_feed(count, count)
    with meter.watching(router.agent):
        router.feed(feed, routes=count)
        for state in ("down", "up"):
            router.net.core.ip(f"link set core0 {state}")
            time.sleep(0.1)
            router.agent.settle(60)
        router.peer.sock.shutdown(socket.SHUT_RDWR)
        router.agent.settle(60, policies=0, routes=0)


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


def links_come_and_go(lab: Lab, count: int, meter: Meter) -> None:
    """There are ten routes with a next hop of their own for each pair of links."""
    router = Router(lab).start(BPF + "fast-path edge\n")
    router.head.ip(f"route add 2001:db8:700::/48 via {ipv6_of(2, 2)}")
    routes = (bgp.route(prefix(n), 1, next_hop=endpoint(n)) for n in range(10 * count))
    router.feed(b"".join(routes), routes=10 * count)
    with meter.watching(router.agent):
        router.head.ip(*(f"link add a{n} up group 7 type veth peer b{n}" for n in range(count)))
        router.head.ip("link del group 7")
        router.agent.settle(60)


def shapes() -> None:
    grow(
        "a link is shut beside a daemon's churning routes", link_shut_beside_a_daemon, 100_000, 0, 1
    )
    grow("starting beside them, and writing 1,000 routes", start_beside_a_daemon, 100_000, 0, 1)
    grow("a controller's reload, three policies an endpoint", controller_reload, 1000)
    grow("a policy comes and goes under Color-Only routes", color_only_routes, 800)
    grow("the same, with ten times as many", color_only_routes, 8000, 0, 1)
    grow("Binding SIDs run out, and the session is lost", binding_sids_run_out, 8400, 67_000)
    grow("one prefix under many RDs", one_prefix_under_many_rds, 1500)
    grow("the same, beyond those that are ranked", one_prefix_under_many_rds, 15_000, 0, 1)
    grow("one policy with many paths", one_policy_with_many_paths, 3000)
    grow("the same, with ten times the paths", one_policy_with_many_paths, 30_000, 0, 1)
    grow("showing that policy", showing_that_policy, 3000)
    grow("policies arrive, fail over, return and go", failure_and_recovery, 5000)
    grow("an audit after lost events", lost_events, 5000)
    grow("links come and go", links_come_and_go, 100)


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


def memory() -> None:
    own_services()
    memory_limit()
    map_sizes()
