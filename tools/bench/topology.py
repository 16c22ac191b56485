"""Loading a topology from BGP-LS, and following the change of one link."""

import random

from lab import bgp, bgpls
from lab.agent import Agent
from lab.netns import Lab, ipv4_of, wait_for
from lab.network import Network
from lab.peer import Peer

from .rig import report

ISIS = bgpls.Igp()
FAMILIES = (bgp.POLICY6, bgpls.FAMILY)
CONFIG = """router-id 192.0.2.2
local-as 65000
neighbor 127.0.0.2
  remote-as 65000
  passive
  family ipv6-srpolicy link-state
"""
CHANGES = 1000


def address(n: int) -> str:
    return f"2001:db8:f::{n:x}"


def halves(number: int, near: int, far: int, metric: int) -> list[bgpls.Item]:
    ends = [f"2001:db8:e{number >> 16:03x}:{number & 0xFFFF:x}::{n}" for n in (1, 2)]
    more = bgpls.number(1092, metric) + bgpls.number(1114, 500) + bgpls.adjacency_sid(16 + number)
    return [
        ISIS.link(near, far, *ends, metric=metric, more=more),
        ISIS.link(far, near, *ends[::-1], metric=metric, more=more),
    ]


def network(nodes: int, shuffled: bool) -> tuple[bytes, list[list[bgpls.Item]]]:
    """A ring with random chords: eight links for each node, each with its two halves."""
    pick, routers = random.Random(1), range(3, nodes + 2)
    pairs = list(zip(routers, [*routers[1:], routers[0]]))
    while len(pairs) < 8 * nodes - 1:
        near, far = pick.sample(routers, 2)
        pairs.append((near, far))
    links = [halves(number, *pair, pick.randint(1, 100)) for number, pair in enumerate(pairs)]
    items = [half for link in links for half in link]
    items += [
        ISIS.node(2, "192.0.2.2", (100000, 9000)),
        ISIS.link(2, 3, ipv4_of(0, 1), ipv4_of(0, 2)),
        ISIS.link(3, 2),
    ]
    for n in routers:
        name = bgpls.Item(
            ISIS.nlri(bgpls.NODE, n),
            bgpls.tlv(1029, bgp.prefix_nlri(address(n))[1:])
            + ISIS.node(n, "0.0.0.0", (100000, 9000)).attribute,
        )
        items += [name, ISIS.prefix(n, f"{address(n)}/128", bgpls.prefix_sid(n))]
    items.sort(key=lambda item: item.nlri[:2] + item.nlri[4:])
    if shuffled:
        pick.shuffle(items)
    return bgpls.announce(*items), links


def measure(nodes: int, shuffled: bool = False) -> tuple[float, float, int, int]:
    """Seconds of CPU to load it and for each change, the longest turn, and the memory taken."""
    feed, links = network(nodes, shuffled)
    with Lab() as lab:
        net = Network(lab)
        agent = Agent(net.head, CONFIG).start()
        peer = Peer.dial(net.head).establish(families=FAMILIES)
        peer.sock.settimeout(600)

        def received() -> int:
            return int(agent.ask("show neighbor")[0]["updates_received"])

        def cost(data: bytes, count: int) -> float:
            wanted, before = received() + count, agent.cpu()
            peer.send(data)
            wait_for(lambda: received() >= wanted, "the feed", 120)
            return agent.settle().cpu() - before

        for color in range(1, 101):
            segments = (bgp.named_segment("D", address(n)) for n in (3 + color % (nodes - 1), 4))
            cost(bgp.policy(color, bgp.segment_list(*segments)), 1)
        memory = agent.memory()
        load = cost(feed, feed.count(b"\xff" * 16))
        memory = agent.settle(policies_up=100).memory() - memory
        chosen = random.Random(2).choices(links, k=CHANGES // 2)
        change = sum(
            cost(how(*link), 2) for link in chosen for how in (bgpls.withdraw, bgpls.announce)
        )
        return load, change / CHANGES, agent.summary()["longest_turn_ms"], memory


def sizes() -> None:
    _, few, _, _ = measure(50)
    load, many, turn, memory = measure(5000)
    report(
        "5,000 nodes and 40,000 links are loaded",
        load,
        "s",
        note=f"of CPU; {memory / 1e6:.0f} MB; longest turn {turn} ms",
    )
    report("shuffled, against in order", measure(5000, shuffled=True)[0] / load)
    report(
        "one link's change there, against 50 nodes",
        many / few,
        note=f"{1e6 * many:.0f} and {1e6 * few:.0f} us, with the commands that wait for it",
    )
