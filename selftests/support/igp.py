"""An IGP behind the standard network, told by BGP-LS. Router N is 192.0.2.N, and we are 2.

    2 --core0-- 3 --3-- 5 --5-- 9       Each router has an SRGB of its own, from 2N000, and index N.
     `--core1-- 4 --4--'       /        Its label for the link to M is 150NM.
                 `------6-----'         Link 6 has a metric of 100, and the others of 10.
"""

from lab import bgp, bgpls
from lab.netns import ipv4_of, ipv6_of

from . import conf
from .feeds import Feeder

ISIS = bgpls.Igp()
FAMILIES = (*bgp.FAMILIES, bgp.VPN6, bgpls.FAMILY)
NEIGHBOR = conf.neighbor(conf.ALL_FAMILIES + " link-state")
CONFIG = conf.IDENTITY + conf.BPF + NEIGHBOR
ENDS = {0: (2, 3), 1: (2, 4), 3: (3, 5), 4: (4, 5), 5: (5, 9), 6: (4, 9)}
ROUTERS = (2, 3, 4, 5, 9)


def ipv4(n):
    return f"192.0.2.{n}"


def ipv6(n):
    return f"2001:db8:f::{n}"


def node(n, igp=ISIS, **options):
    return igp.node(n, ipv4(n), (20000 + 1000 * n, 1000), **options)


def loopback(n, flags=0x40, igp=ISIS):
    return igp.prefix(n, f"{ipv4(n)}/32", bgpls.prefix_sid(n, flags))


def end_sid(n):
    return ISIS.srv6_sid(n, f"2001:db8:{n - 2}00::", 43, more=bgpls.structure(32, 16, 0, 80))


def half(number, end=1, metric=None, more=b""):
    near, far = ENDS[number][:: 1 if end == 1 else -1]
    addresses = (of(number, e) for of in (ipv4_of, ipv6_of) for e in (end, 3 - end))
    more += bgpls.tlv(258, bytes([0, 0, near, number, 0, 0, far, number]))
    more += bgpls.adjacency_sid(15000 + 10 * near + far) + bgpls.adjacency_sid(
        15100 + 10 * near + far, 0xB0
    )
    more += bgpls.end_x(f"2001:db8:{near - 2}00:e{far}::")
    return ISIS.link(
        near, far, *addresses, metric=metric or (100 if number == 6 else 10), more=more
    )


def link(number):
    return half(number), half(number, 2)


def everything():
    routers = (
        item
        for n in ROUTERS
        for item in (
            node(n),
            loopback(n),
            ISIS.prefix(n, f"{ipv6(n)}/128", bgpls.prefix_sid(100 + n)),
            end_sid(n),
        )
    )
    return bgpls.announce(*routers, *(each for number in ENDS for each in link(number)))


def tell(agent, *more, **options):
    peer = Feeder.of(agent, families=FAMILIES, **options)
    peer.feed(everything(), *more, bgp.end_of_rib(FAMILIES))
    return peer


def adjacency(number, end=1):
    return f"adjacency {ipv4_of(number, end)} remote {ipv4_of(number, 3 - end)}"


def policy(*segments, standby=()):
    """Numbers below 16 are routers."""

    def words(all):
        return [f"node {ipv4(s)}" if isinstance(s, int) and s < 16 else s for s in all]

    text = conf.explicit(1, words(segments))
    if standby:
        text += "  candidate-path preference 50 explicit\n    segment-list SPARE\n"
        text += conf.segment_list("SPARE", *words(standby))
    return text + conf.steer(1)


def reason(agent):
    return agent.policy(1)["candidate_paths"][0]["segment_lists"][0]["reason"]
