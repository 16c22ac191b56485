"""Life beside BIRD, with the configurations of docs/bird.md."""

import re

import pytest
from lab import bgp
from lab.netns import ipv4_of, ipv6_of, wait_for
from lab.network import EDGE, ENDPOINT, ENDPOINT4, GOLD, SILVER
from support import backbone, conf, daemons, egress, topo
from support.egress import PE1, PE2

pytestmark = pytest.mark.slow

(BIRD,) = daemons.examples("bird.md", "bird")
BIRD = BIRD.replace("learn;", "learn; scan time 1;").replace("type ptp;", "type ptp; hello 1;")
(SRPMD,) = daemons.examples("bird.md", "srpm")
IDENTITY = SRPMD[: SRPMD.index("segment-list")]
CORE = """router id 192.0.2.9;
protocol device {}
protocol static { ipv6; route 2001:db8:100::/48 blackhole; route 2001:db8::1/128 blackhole; }
protocol ospf v3 {
  ipv6 { export all; };
  area 0 { interface "core0" { type ptp; hello 1; }; };
}
"""
PREFIXES = (topo.PREFIX, topo.PREFIX4)
ROUTES = (bgp.route(topo.PREFIX, 1), bgp.route(topo.PREFIX4, 1, next_hop=ENDPOINT4))
DROPPING = "".join(
    conf.explicit(1, [GOLD], endpoint=e, lines=["drop-upon-invalid"]) for e in (ENDPOINT, ENDPOINT4)
)


def remote_pe(net):
    return daemons.dial_until_up(net.host, ipv4_of(EDGE, 2), ipv4_of(EDGE, 1))


def protocols(net, prefix=topo.PREFIX):
    family = 6 if ":" in prefix else 4
    return [route["protocol"] for route in net.head.ip_json(f"-N -{family} route show {prefix}")]


def ways(net):
    return {net.way(destination) for destination in topo.BOTH}


def is_steady(net):
    """For two of BIRD's scans."""
    wait_for(lambda: not daemons.route_events(net.head, 1), "the routes to settle")
    return daemons.route_events(net.head, 2) == []


def test_beside_bird(net, start):
    net.head.ip(topo.LOSE_GOLD, egress.LOSE_PE1)
    daemons.Bird(net.core, CORE)
    bird = daemons.Bird(net.head, BIRD)
    remote_pe(net).send(bgp.route(topo.PREFIX, 100))
    wait_for(lambda: net.way(topo.DST) == ("core0",), "BIRD's own route", 60)
    agent = start(net, SRPMD, routes=1, policies_up=1)
    assert net.way(topo.DST) == topo.VIA_GOLD and protocols(net) == ["73", "12"]

    for static, way in ((f"via {ipv6_of(1, 2)}", ("core1",)), ("blackhole", None)):
        bird.configure(BIRD + f"protocol static {{ ipv6; route {topo.PREFIX} {static}; }}")
        wait_for(lambda: protocols(net) == ["12"] and net.way(topo.DST) == way, "BIRD's static")
    bird.configure(BIRD)
    wait_for(lambda: protocols(net) == ["73", "12"], "both routes")
    assert net.way(topo.DST) == topo.VIA_GOLD and is_steady(net)
    assert bird.errors == [] and not re.search("error|refus|repair", agent.log)

    assert agent.stop() == 0
    assert net.way(topo.DST) == ("core0",) and protocols(net) == ["12"]


@pytest.mark.parametrize("careless", (False, True))
def test_a_drop_and_its_recovery_start_no_flap(net, start, careless):
    config = BIRD
    if careless:
        config = re.sub(r"(import|export) (filter from_kernel|none|where [^;]*)", r"\1 all", BIRD)
    bird = daemons.Bird(net.head, config)
    (peer := remote_pe(net)).send(*ROUTES)
    agent = start(net, IDENTITY + DROPPING, routes=2)
    for change, way in ((topo.LOSE_GOLD, None), (topo.FIND_GOLD, topo.VIA_GOLD)):
        net.head.ip(change)
        assert is_steady(net) and ways(net) == {way}
        assert [protocols(net, prefix) for prefix in PREFIXES] == [["73", "12"]] * 2
    peer.send(*map(bgp.withdraw_route, PREFIXES))
    agent.settle(routes=0)
    assert is_steady(net) and ways(net) == {None} and bird.errors == []


def test_add_path_from_bird(net, start):
    net.head.ip(f"route add {PE2} via {ipv6_of(2, 2)}")
    second = f"protocol bgp {{ local as 65000; neighbor {ipv6_of(EDGE, 2)} as 65000; ipv6; }}"
    daemons.Bird(net.head, BIRD.replace("= RTS_BGP;", "= RTS_BGP; add paths tx;") + second)
    remote_pe(net).send(egress.route(PE1, 1))
    two = daemons.dial_until_up(net.host, ipv6_of(EDGE, 2), ipv6_of(EDGE, 1), router_id="192.0.2.7")
    two.send(egress.route(PE2, 1))
    agent = start(net, IDENTITY + egress.POLICIES + "maximum-paths 2\n")
    egress.check_add_path(net, agent, two)


@pytest.mark.kernel
def test_the_kernel_datapath_beside_bird(net, start):
    backbone.head_labels(net)
    bird = daemons.Bird(net.head, BIRD + "protocol static { ipv4; route 192.0.2.64/26 blackhole; }")
    wait_for(lambda: protocols(net, "192.0.2.64/26"))
    lists = {1: ([GOLD], [SILVER]), 2: ([16001], [16002]), 3: ([GOLD],)}
    steered = [(f"2001:db8:a{color}::/48", color) for color in lists]
    steered += [(f"203.0.113.{64 * color}/26", color) for color in lists]
    agent = start(
        net,
        conf.AUTO
        + conf.explicit(1, *lists[1])
        + conf.explicit(2, *lists[2])
        + conf.explicit(3, *lists[3], lines=["binding-sid 2001:db8:b::3"])
        + "".join(f"steer {p} color {color} endpoint {ENDPOINT}\n" for p, color in steered),
        routes=6,
    )
    assert [agent.policy(color)["datapath"] for color in (1, 3)] == ["bpf", "kernel"]
    assert net.way("203.0.113.193") == topo.VIA_GOLD
    assert is_steady(net) and bird.errors == []
