"""Two egress routers with a policy to each, and neighbors that announce their routes."""

from lab import bgp
from lab.netns import ipv6_of, wait_for
from lab.network import ENDPOINT, GOLD, SILVER

from . import conf, topo, wire
from .feeds import Feeder

PE1, PE2 = ENDPOINT, "2001:db8::2"
ALL = (*bgp.FAMILIES, bgp.VPN4, bgp.VPN6)
LOSE_PE1, FIND_PE1 = f"route del {PE1}", f"route add {PE1} via {ipv6_of(2, 2)}"
DEFAULT = f"route add default via {ipv6_of(1, 2)}"
NEIGHBORS = (
    conf.IDENTITY
    + "".join(conf.neighbor(conf.ALL_FAMILIES, address=f"127.0.0.{n}") for n in (2, 3))
    + "table 254\n  route-target 65000:1\n"
)
POLICIES = conf.explicit(1, [GOLD], endpoint=PE1) + conf.explicit(1, [SILVER], endpoint=PE2)


def start_headend(net, start, more="", datapath=conf.BPF):
    """Color 1 leads to GOLD for PE1 and to SILVER for PE2. Gives the agent and two neighbors."""
    net.head.ip(f"route add {PE2} via {ipv6_of(2, 2)}")
    agent = start(net, NEIGHBORS + datapath + POLICIES + more)
    return agent, *(Feeder.of(agent, f"127.0.0.{n}", families=ALL) for n in (2, 3))


def route(pe, *colors, prefix=topo.PREFIX, rd=0, label=3, sid="", med=None, path_id=None, **basics):
    """A unicast route, or with an RD a VPN route that the main table imports."""
    common = bgp.basics(**basics) + (b"" if med is None else bgp.med(med))
    options = {"next_hop": pe, "path_id": path_id}
    options["common"] = common + (bgp.service_sid(sid) if sid else b"")
    if rd:
        return bgp.vpn_route(prefix, rd, 1, label, *colors, **options)
    return bgp.route(prefix, *colors, **options)


def shown(agent, prefix=topo.PREFIX):
    (found,) = agent.ask(f"show route {prefix}")
    return found


def check_add_path(net, agent, second):
    """A daemon has passed on one route by each egress router; `second` sent that of PE2."""
    wait_for(lambda: len({route["path_id"] for route in agent.ask("show bgp")}) == 2)
    agent.settle()
    assert wire.spread(net, flows=600).keys() == {topo.VIA_GOLD, topo.VIA_SILVER}
    second.send(bgp.withdraw_route(topo.PREFIX))
    wait_for(lambda: len(agent.ask("show bgp")) == 1)
    agent.settle()
    assert wire.spread(net, flows=50) == {topo.VIA_GOLD: 1}
