"""On-demand policies with one goal, computed again after a link has failed."""

import math
import random
import statistics
from typing import Iterator

from lab import bgp, bgpls
from lab.agent import Agent
from lab.netns import Lab, ipv4_of, ipv6_of, wait_for
from lab.network import Network
from lab.peer import Peer

from .rig import CONFIG, report, service_prefix

ISIS = bgpls.Igp()
FAMILIES = (bgp.UNICAST6, bgpls.FAMILY)
TEMPLATE = """\
  family ipv6-unicast link-state
datapath bpf
on-demand color 7
  candidate-path dynamic
    dataplane mpls
    metric delay
    affinity exclude-any 0
"""
FIRST, FAILURES = 3, 9
Pairs = Iterator[tuple[int, int]]


def address(n: int) -> str:
    return f"2001:db8:f::{n:x}"


def mesh(nodes: int, pick: random.Random) -> Pairs:
    """A ring with random chords: sixteen links at each node."""
    yield from ((n, (n + 1) % nodes) for n in range(nodes))
    for _ in range(7 * nodes):
        near, far = pick.sample(range(nodes), 2)
        yield near, far


def grid(nodes: int, pick: random.Random) -> Pairs:
    side = math.isqrt(nodes)
    yield from ((n, n + 1) for n in range(nodes - 1) if (n + 1) % side)
    yield from ((n, n + side) for n in range(nodes - side))


def network(nodes: int, pairs: Pairs, spread: float) -> tuple[bytes, dict[str, list[bgpls.Item]]]:
    """Delay follows the IGP's metric, within `spread`. Also gives links by their ends' IDs."""
    pick, items, links = random.Random(2), [ISIS.node(2, "192.0.2.2", (100000, 20000))], {}
    own = [(2, FIRST + nodes * n // 2) for n in range(2)]
    for number, (near, far) in enumerate([*own, *((FIRST + a, FIRST + b) for a, b in pairs)]):
        metric = pick.randint(1, 100)
        delay = (1 - spread) * metric + spread * pick.uniform(1, 100)
        more = bgpls.number(1114, int(100 * delay)) + bgpls.adjacency_sid(200000 + number)
        more += bgpls.number(1088, near > 2 and pick.random() < 0.02)
        ends = [ipv4_of(number, end) for end in (1, 2) if near == 2]
        links[f"{near:x} {far:x}"] = halves = [
            ISIS.link(a, b, *addresses, metric=metric, ids=(number + 1, number + 1), more=more)
            for a, b, addresses in ((near, far, ends), (far, near, ends[::-1]))
        ]
        items += halves
    for n in range(FIRST, FIRST + nodes):
        srgb = ISIS.node(n, "0.0.0.0", (100000, 20000)).attribute[8:]
        items += [
            bgpls.Item(ISIS.nlri(bgpls.NODE, n), srgb),
            ISIS.prefix(n, f"{address(n)}/128", bgpls.prefix_sid(n)),
        ]
    return bgpls.announce(*items), links


def measure(what: str, nodes: int, pairs: Pairs, spread: float, more: str = "") -> None:
    feed, links = network(nodes, pairs, spread)
    routes = b"".join(
        bgp.route(f"{service_prefix(n)}/64", 7, next_hop=address(FIRST + n)) for n in range(nodes)
    )
    with Lab() as lab:
        net = Network(lab)
        net.head.ip(f"route add 2001:db8:f::/64 via {ipv6_of(2, 2)}")
        agent = Agent(net.head, CONFIG + TEMPLATE + more).start()
        peer = Peer.dial(net.head).establish(families=FAMILIES)
        peer.sock.settimeout(600)

        def cost(data: bytes) -> float:
            def received() -> int:
                return int(agent.ask("show neighbor")[0]["updates_received"])

            wanted, before = received() + data.count(b"\xff" * 16), agent.cpu()
            peer.send(data)
            wait_for(lambda: received() >= wanted, "the feed", 120)
            return agent.settle(120).cpu() - before

        def paths() -> list[list[int]]:
            shown = (each["candidate_paths"][0]["dynamic"] for each in agent.ask("show policy"))
            return [
                [2 if hop == "192.0.2.2" else int(hop.replace(".", ""), 16) for hop in each["hops"]]
                for each in shown
            ]

        cost(feed + routes + bgp.end_of_rib(FAMILIES))
        costs, moved = [], []
        for _ in range(FAILURES):
            uses: dict[str, int] = {}
            for hops in paths():
                for a, b in zip(hops[1:], hops[2:]):
                    name = f"{a:x} {b:x}" if f"{a:x} {b:x}" in links else f"{b:x} {a:x}"
                    uses[name] = uses.get(name, 0) + 1
            busiest = max(uses.keys() & links.keys(), key=uses.__getitem__)
            costs.append(cost(bgpls.withdraw(*links[busiest])))
            moved.append(uses[busiest])
            cost(bgpls.announce(*links[busiest]))
        summary = agent.summary()
        report(
            what,
            1000 * statistics.median(costs),
            "ms",
            note=f"of CPU, at most {1000 * max(costs):.0f}; {statistics.median(moved):.0f} of"
            f" {summary['policies_up']} paths broken; longest turn {summary['longest_turn_ms']} ms",
        )


def link_failure() -> None:
    pick = random.Random(1)
    measure("1,000 nodes in a mesh", 1000, mesh(1000, pick), 0.2)
    measure("the same, delay unrelated to the IGP", 1000, mesh(1000, pick), 1)
    measure("1,000 nodes in a grid", 1000, grid(1000, pick), 0.2)
    measure("the mesh, with sid-depth 2", 1000, mesh(1000, pick), 0.2, "    sid-depth 2\n")
    measure("5,000 nodes in a mesh", 5000, mesh(5000, pick), 0.2)
