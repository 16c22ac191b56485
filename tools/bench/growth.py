"""Shapes of BGP input and configuration that could cost more than in proportion."""

import json
import socket
import threading
import time

from lab import bgp, packets
from lab.agent import Agent
from lab.netns import Lab, ipv6_of, wait_for
from lab.network import ENDPOINT, GOLD, SOURCE
from lab.peer import Peer

from .meter import BPF, VPN, Meter, endpoint, grow, prefix
from .rig import Router, explicit_feed, route_feed, two_sids


def controller_file(count: int, preference: int = 100) -> str:
    paths = ("explicit\n    segment-list A",) * 2 + (
        "per-flow\n    forwarding-class 1 color 1\n    forwarding-class 2 color 2",
    )
    config = "router-id 192.0.2.1\nlocal-as 65000\ndatapath none\n"
    return f"{config}segment-list A\n  index 1 srv6-sid {GOLD}\n" + "".join(
        f"policy color {color} endpoint {endpoint(n)}\n  advertise route-target 192.0.2.2\n"
        f"  candidate-path preference {preference} {path}\n"
        for n in range(count)
        for color, path in enumerate(paths, 1)
    )


def reload_to(agent: Agent, config: str, meter: Meter) -> None:
    agent.settle(120).write(config)
    with meter.watching(agent):
        agent.ask("reload")
        agent.settle(120)


def controller_reload(lab: Lab, count: int, meter: Meter, preference: int = 100) -> None:
    agent = Agent(lab.namespace("controller"), controller_file(count)).start()
    reload_to(agent, controller_file(count, preference), meter)


def controller_changes_all(lab: Lab, count: int, meter: Meter) -> None:
    controller_reload(lab, count, meter, 200)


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


def those_paths_fail(lab: Lab, count: int, meter: Meter) -> None:
    """They all lose their first SIDs, get them back, and go with their session."""
    router = Router(lab).start()
    router.feed(many_paths(count), candidate_paths=count)
    with meter.watching(router.agent):
        for state, up in (("down", 0), ("up", 1)):
            router.net.core.ip(f"link set core0 {state}")
            router.agent.settle(60, policies_up=up)
        router.peer.sock.shutdown(socket.SHUT_RDWR)
        router.agent.settle(60, policies=0)


def one_policy_with_many_per_flow_paths(lab: Lab, count: int, meter: Meter) -> None:
    router = Router(lab).start()
    feed = b"".join(
        bgp.policy(101, bgp.constituent(1 + n % 100, 1), distinguisher=n) for n in range(count)
    )
    with meter.watching(router.agent):
        router.feed(explicit_feed(100) + feed, candidate_paths=100 + count)


def parents_of_that_policy(lab: Lab, count: int, meter: Meter) -> None:
    """It has as many parents as paths."""
    router = Router(lab).start()
    router.feed(many_paths(count), candidate_paths=count)
    parents = b"".join(bgp.policy(n + 2, bgp.constituent(1, 1)) for n in range(count))
    with meter.watching(router.agent):
        router.feed(parents, policies_up=count + 1)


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


def headend_file(first: int, count: int) -> str:
    """Each policy has a `steer` line."""
    return f"{BPF}segment-list A\n  index 1 srv6-sid {GOLD}\n" + "".join(
        f"policy color {n} endpoint {ENDPOINT}\n  candidate-path preference 100 explicit\n"
        f"    segment-list A\nsteer {prefix(n)} color {n} endpoint {ENDPOINT}\n"
        for n in range(first, first + count)
    )


def headend_reload(lab: Lab, count: int, meter: Meter, changed: int = 1) -> None:
    agent = Agent(Router(lab).head, headend_file(1, count)).start()
    reload_to(agent, headend_file(1 + changed, count), meter)


def headend_replaces_all(lab: Lab, count: int, meter: Meter) -> None:
    headend_reload(lab, count, meter, count)


def setting_for_all_paths(lab: Lab, count: int, meter: Meter) -> None:
    router = Router(lab).start()
    router.feed(explicit_feed(count), policies=count)
    reload_to(router.agent, router.agent.file.read_text() + "compression\n", meter)


def spare_path_flaps(lab: Lab, count: int, meter: Meter) -> None:
    """It does so once for each 1,000 of the policy's routes, each with its own next hop."""
    router = Router(lab).start()
    routes = (bgp.route(prefix(n), bgp.color(1, 1), next_hop=endpoint(n)) for n in range(count))
    paths = [bgp.policy(1, two_sids(0, n), endpoint="::", distinguisher=n) for n in (3, 2, 1)]
    router.feed(b"".join((*paths[:2], *routes)), routes=count)
    with meter.watching(router.agent):
        for _ in range(count // 1000):
            router.feed(paths[2], candidate_paths=3)
            router.feed(bgp.withdraw_policy(1, "::", distinguisher=1), candidate_paths=2)


def monitored_lists(lab: Lab, count: int, meter: Meter) -> None:
    """Every hundredth has a `monitor` line of its own. The agent then rests for two ticks."""
    lines = (f"  monitor color {n} interval 60000\n" for n in range(1, count, 100))
    router = Router(lab).start(f"{BPF}s-bfd\n  monitor interval 60000\n" + "".join(lines))
    feed = explicit_feed(count)
    with meter.watching(router.agent):
        router.feed(feed, policies=count)
        time.sleep(2)


def neighbors(count: int, options: str = "") -> str:
    return "".join(
        f"neighbor 127.0.1.{n}\n  remote-as 65000\n  passive\n{options}"
        for n in range(1, count + 1)
    )


def dial(router: Router, count: int) -> list[Peer]:
    return [Peer.dial(router.head, f"127.0.1.{n}").establish() for n in range(1, count + 1)]


def neighbors_feed_at_once(lab: Lab, count: int, meter: Meter) -> None:
    router = Router(lab).start(BPF + neighbors(count))
    router.feed(explicit_feed(100), policies=100)
    routes = route_feed(50_000, 100)
    senders = [threading.Thread(target=peer.send, args=(routes,)) for peer in dial(router, count)]
    with meter.watching(router.agent):
        for sender in senders:
            sender.start()
        for sender in senders:
            sender.join()
        wait_for(
            lambda: sum(int(n["updates_received"]) for n in router.agent.ask("show neighbor"))
            == 100 * (count + 1)
        )
        router.agent.settle(60, routes=50_000)


def read_messages(peer: Peer, count: int) -> None:
    marker, rest = b"\xff" * 16, b""
    while count > 0:
        if not (data := peer.sock.recv(1 << 20)):
            raise ConnectionError(f"{count} messages did not come")
        *whole, rest = (rest + data).split(marker)
        count -= len(whole)


def clients_come_and_go(lab: Lab, count: int, meter: Meter) -> None:
    """Each is sent 20,000 paths."""
    router = Router(lab).start(BPF + neighbors(count, "  route-reflector-client\n"))
    target = bgp.attribute(16, bgp.target("192.0.2.9"))
    paths = (bgp.policy(n, two_sids(0, n), audience=target) for n in range(1, 20_001))
    router.feed(b"".join(paths) + bgp.policy(30_000, two_sids(0, 1)), policies=1)
    with meter.watching(router.agent):
        clients = dial(router, count)
        for client in clients:
            read_messages(client, 20_000)
        for client in clients:
            client.close()
        router.agent.settle(60, neighbors_established=1)


def tables_share_a_target(lab: Lab, count: int, meter: Meter) -> None:
    """Each imports the 2,000 routes of one UPDATE, and then the session is lost."""
    tables = "".join(f"table {1000 + n}\n  route-target 65000:1\n" for n in range(count))
    router = Router(lab).start(VPN + tables)
    routes = bgp.vpn_route([prefix(n) for n in range(2000)], 1, 1, 100, 1)
    with meter.watching(router.agent):
        router.feed(bgp.policy(1, two_sids(0, 1)) + routes, routes=2000 * (count + 1))
        router.peer.sock.shutdown(socket.SHUT_RDWR)
        router.agent.settle(120, routes=0)


def too_big_behind_binding_sids(lab: Lab, count: int, meter: Meter) -> None:
    """A message for each 1,000 Binding SIDs quotes a packet that one of them has taken."""
    router = Router(lab).start()
    paths = (
        bgp.policy(n, bgp.binding_sid(f"2001:db8:b::{endpoint(n)[14:]}"), two_sids(0, n))
        for n in range(1, count + 1)
    )
    router.feed(b"".join(paths), binding_sids=count)
    sids = ["2001:db8:100:1::1", "2001:db8:900::1"]
    quoted = packets.srv6(sids, packets.udp("2001:db8:7::7", size=1400))
    quoted = quoted[:8] + packets.packed(SOURCE) + quoted[24:]
    router.net.capture = router.tap("core0")
    with meter.watching(router.agent):
        router.net.from_core([packets.too_big(quoted, 1400, ipv6_of(0, 2))] * (count // 1000))
        wait_for(lambda: '"learned_mtu": 1400' in json.dumps(router.agent.policy(1)))
        time.sleep(1)


def restart(lab: Lab, count: int, meter: Meter) -> None:
    """From the new agent's first answer until it has replaced all that it adopted."""
    router, feed = Router(lab).start(), explicit_feed(count) + route_feed(count, count)
    router.feed(feed, routes=count)
    router.agent.kill()
    router.agent.start()
    router.peer = Peer.dial(router.head).establish()
    with meter.watching(router.agent):
        router.feed(feed + bgp.end_of_rib(), routes=count, policies=count)


def parents_share_a_constituent(lab: Lab, count: int, meter: Meter) -> None:
    router = Router(lab).start()
    parents = b"".join(bgp.policy(n + 2, bgp.constituent(1, 1)) for n in range(count))
    with meter.watching(router.agent):
        router.feed(parents, policies=count)
        router.feed(bgp.policy(1, two_sids(0, 1)), policies_up=count + 1)
        router.feed(bgp.withdraw_policy(1), policies_up=0)


def policies_want_one_binding_sid(lab: Lab, count: int, meter: Meter) -> None:
    router, sid = Router(lab).start(), bgp.binding_sid("2001:db8:b::1")
    feed = b"".join(bgp.policy(n + 1, sid, two_sids(0, n)) for n in range(count))
    with meter.watching(router.agent):
        router.feed(feed, policies=count)
        router.peer.sock.shutdown(socket.SHUT_RDWR)
        router.agent.settle(120, policies=0)


def shapes() -> None:
    grow("a controller's reload, three policies an endpoint", controller_reload, 1000)
    grow("the same, changing every path", controller_changes_all, 5000, 0, 1)
    grow("a policy comes and goes under Color-Only routes", color_only_routes, 800)
    grow("the same, with ten times as many", color_only_routes, 8000, 0, 1)
    grow("Binding SIDs run out, and the session is lost", binding_sids_run_out, 8400, 67_000)
    grow("one prefix under many RDs", one_prefix_under_many_rds, 1500)
    grow("the same, beyond those that are ranked", one_prefix_under_many_rds, 15_000, 0, 1)
    grow("one policy with many paths", one_policy_with_many_paths, 3000)
    grow("the same, with ten times the paths", one_policy_with_many_paths, 30_000, 0, 1)
    grow("those paths fail, return and go", those_paths_fail, 30_000, 0, 1)
    grow("that policy gets as many parents", parents_of_that_policy, 3000)
    grow("one policy with many per-flow paths", one_policy_with_many_per_flow_paths, 10_000)
    grow("showing a policy with many paths", showing_that_policy, 3000)
    grow("policies arrive, fail over, return and go", failure_and_recovery, 5000)
    grow("the same, with ten times as many", failure_and_recovery, 30_000, 0, 1)
    grow("a shared constituent comes and goes", parents_share_a_constituent, 10_000, 0, 1)
    grow("policies want one Binding SID", policies_want_one_binding_sid, 10_000, 0, 1)
    grow("a restart", restart, 10_000, 0, 1)
    grow("a headend's reload changes one policy", headend_reload, 10_000, 0, 1)
    grow("the same, replacing them all", headend_replaces_all, 10_000, 0, 1)
    grow("a setting changes for all paths", setting_for_all_paths, 50_000, 0, 1)
    grow("a spare path flaps under many next hops", spare_path_flaps, 5000, 0, 1)
    grow("lists are monitored", monitored_lists, 30_000, 0, 1)
    grow("Packet Too Big behind Binding SIDs", too_big_behind_binding_sids, 5000, 0, 1)
    grow("neighbors send 50,000 routes at once", neighbors_feed_at_once, 2, 0, 1)
    grow("reflector clients come and go", clients_come_and_go, 10)
    grow("tables import the same routes", tables_share_a_target, 10, 0, 1)
