"""The IGP of support.igp with delays, and dynamic policies in it.

The IGP reaches router 9 by 3 and 5, and by 4 and 5. Link 6, from 4 to 9, has the lower delay.
"""

from lab import bgp, bgpls
from lab.netns import ipv6_of

from . import conf, igp
from .feeds import Feeder

DELAYS = {0: 1000, 1: 1000, 3: 1000, 4: 1500, 5: 1000, 6: 1000}
R3, R4, R5, R9 = (f"2001:db8:{n - 2}00::" for n in (3, 4, 5, 9))
BY_4, BY_3 = ("core1", 15049), ("core0", 23009)
SRV6_BY_4, SRV6_BY_3 = ("core1", "2001:db8:200:e9::", R9), ("core0", R3, R9)
ENDPOINT = igp.ipv6(9)


def link(number, delay=None, more=b""):
    more = bgpls.number(1114, delay or DELAYS[number]) + more
    return tuple(igp.half(number, end, more=more) for end in (1, 2))


def delay(number, microseconds):
    return bgpls.announce(*link(number, microseconds))


def everything():
    links = (half for number in igp.ENDS for half in link(number))
    return igp.everything() + bgpls.announce(*links)


def ballast(routers=9000):
    """With these, a computation takes several turns."""
    named = (
        igp.ISIS.node(n, f"198.51.100.{100 + n % 150}", (16000, 99)) for n in range(100, routers)
    )
    return bgpls.announce(*named)


def route_locators(net):
    """As the IGP would."""
    both = " ".join(f"nexthop via {ipv6_of(n, 2)}" for n in (0, 1))
    net.head.ip(
        *(f"route add {sid}/48 {both}" for sid in (R5, R9)),
        f"route add 2001:db8:f::/64 via {ipv6_of(2, 2)}",
    )


def tell(agent, *more):
    peer = Feeder.of(agent, families=igp.FAMILIES)
    peer.feed(everything(), *more, bgp.end_of_rib(igp.FAMILIES))
    return peer


def policy(*lines, color=1, endpoint=ENDPOINT):
    return conf.parent(color, "dynamic", *lines, endpoint=endpoint) + conf.steer(color, endpoint)


def path(agent, color=1):
    return agent.policy(color)["candidate_paths"][0]
