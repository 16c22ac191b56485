"""Today's agent takes over the kernel state of each release, under numbered traffic."""

import signal

import pytest
from lab import bgp, packets, xdp
from lab.agent import BINARIES, Agent
from lab.netns import ipv6_of, wait_for
from lab.network import ENDPOINT, GOLD, SILVER
from support import backbone, conf, feeds, releases, topo
from support.feeds import Feeder
from support.state import footprint
from support.wire import Traffic

SERVICE, BSID = "2001:db8:200::d6", "2001:db8:b::100"
CONFIG = (
    conf.IDENTITY
    + conf.AUTO
    + "graceful-restart\nclassifier interface edge\n  dscp 1 forwarding-class 1\n"
    + conf.neighbor()
    + conf.explicit(500, [GOLD, SILVER], lines=[f"binding-sid {BSID}"])
    + conf.explicit(600, [16002, 50])
    + f"steer 2001:db8:a5::/48 color 500 endpoint {ENDPOINT}\n"
    + f"steer 2001:db8:a6::/48 color 600 endpoint {ENDPOINT}\n"
)
FEED = (
    *feeds.PER_FLOW,
    bgp.route(topo.PREFIX4, 100, common=bgp.basics() + bgp.service_sid(SERVICE)),
    bgp.route("2001:db8:a7::/48", 7),
    bgp.end_of_rib(),
)
WAYS = {
    (topo.DST, 0): topo.VIA_IGP,
    (topo.DST, 1): topo.VIA_GOLD,
    (topo.DST, 16): topo.VIA_SILVER,
    (topo.DST4, 0): (*topo.VIA_GOLD, SERVICE),
    ("2001:db8:a5::1", 0): (*topo.VIA_GOLD, SILVER),
    ("2001:db8:a6::1", 0): ("core1", 16002, 50),
    ("2001:db8:a7::1", 0): topo.VIA_IGP,
}


def unused_nexthops(ns):
    state = footprint(ns)
    used = {route.get("nhid") for route in state["routes"]}
    used |= {member["id"] for n in state["nexthops"] for member in n.get("group", ())}
    return {n["id"] for n in state["nexthops"]} - used


@releases.each
@pytest.mark.parametrize(
    "datapath, more, how",
    (
        ("bpf", "", signal.SIGTERM),
        ("bpf", "fast-path edge\n", signal.SIGKILL),
        pytest.param("kernel", "", signal.SIGTERM, marks=pytest.mark.kernel),
    ),
    ids=("bpf", "fast-path", "kernel"),
)
def test_no_packet_is_lost_in_an_upgrade(net, start, release, datapath, more, how):
    if datapath == "kernel":
        backbone.enable_mpls(net.head)
    config, before = f"datapath {datapath}\n{more}{conf.LABELS}{CONFIG}", footprint(net.head)
    old = Agent(net.head, config, "old", release / "build").start()
    Feeder.of(old).feed(*FEED, routes=5, binding_sids=1)
    assert [old.policy(color)["datapath"] for color in (500, 600)] == [datapath] * 2

    with Traffic(net, *WAYS) as traffic:
        old.stop(how)
        traffic.a_few_more()
        new = start(net, config, settle=False)
        traffic.a_few_more()
        assert new.summary()["adopting"] and "adopted 6 routes" in new.log
        Feeder.of(new).feed(*FEED, routes=5, binding_sids=1)
    assert traffic.ways == [[way] for way in WAYS.values()]
    assert net.one(packets.srv6([BSID, ENDPOINT], packets.udp(topo.DST))).sids == [GOLD, SILVER]
    assert unused_nexthops(net.head) == set()

    # The new agent is in charge, and knows all that the old one made.
    net.head.ip(topo.LOSE_GOLD)
    new.settle(policies_up=3)
    assert net.way(topo.DST, 1) == topo.VIA_IGP
    assert new.stop() == 0
    net.head.run(BINARIES / "srpmd", "--cleanup")
    assert footprint(net.head) == before


@releases.each
def test_no_packet_is_lost_in_an_upgrade_that_turns_xdp_on(net, start, release):
    for n in range(3):
        xdp.give_verdict(net.core, f"core{n}", xdp.PASS)
    config = f"datapath bpf\nfast-path edge\n{conf.LABELS}{CONFIG}"
    old = Agent(net.head, config, "old", release / "build").start()
    Feeder.of(old).feed(*FEED, routes=5, binding_sids=1)
    with Traffic(net, *WAYS) as traffic:
        old.kill()
        new = start(net, config + "xdp edge\n", settle=False)
        traffic.a_few_more()
        Feeder.of(new).feed(*FEED, routes=5, binding_sids=1)
    assert traffic.ways == [[way] for way in WAYS.values()]
    assert "srpm_xdp" in net.head.ip("link show edge")


@releases.each
def test_inherited_traffic_follows_the_underlay_during_an_upgrade(net, start, release):
    old = Agent(net.head, conf.FED, "old", release / "build").start()
    Feeder.of(old).feed(*feeds.PER_FLOW)
    ids = net.head.ip_json("neighbor show dev srpm0 nud permanent")
    old.kill()
    new = start(net, conf.FED, settle=False)
    net.head.ip(f"route replace 2001:db8:100::/48 via {ipv6_of(1, 2)}")
    wait_for(lambda: net.way(topo.DST, 8) == ("core1", GOLD), seconds=5)
    assert new.summary()["adopting"]
    Feeder.of(new).feed(*feeds.PER_FLOW, bgp.end_of_rib())
    assert net.head.ip_json("neighbor show dev srpm0 nud permanent") == ids


@releases.each
def test_no_packet_is_lost_on_the_way_back(net, start, release):
    config = conf.BPF + conf.PER_FLOW + "graceful-restart\n"
    new = start(net, config)
    with Traffic(net, (topo.DST, 8), (topo.DST4, 16)) as traffic:
        assert new.stop() == 0
        Agent(net.head, config, "old", release / "build").start().settle(routes=2)
    assert traffic.ways == [[topo.VIA_GOLD], [topo.VIA_SILVER]]
