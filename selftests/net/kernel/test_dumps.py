"""Routes that outgrow a netlink dump."""

import pytest
from lab.agent import Agent
from lab.netns import wait_for
from lab.network import GOLD
from support import conf, releases, topo, wire
from support.state import footprint

pytestmark = pytest.mark.kernel


def composite(constituents, lists, sids):
    def list_of(color, n):
        return [GOLD, *(f"2001:db8:400:{color}::{n}:{i}" for i in range(sids - 1))]

    colors = range(1, constituents + 1)
    return (
        conf.AUTO
        + "".join(conf.explicit(c, *(list_of(c, n) for n in range(lists))) for c in colors)
        + conf.parent(9, "composite", *(f"color {c}" for c in colors))
        + conf.steer(9)
    )


def dumps_are_whole(net):
    """Also where our route comes first, and so has to fit in the smallest buffer."""
    ours = net.head.run("ip", "-6", "route", "show", "proto", "73").stdout
    return topo.PREFIX in ours and "ff00::/8" in net.head.ip("route show table all")


def test_groups_are_no_larger_than_a_dump_allows(net, start):
    agent = start(net, composite(1, 52, 2), routes=2)
    assert agent.policy(9)["datapath"] == "kernel" and dumps_are_whole(net)
    for shape in ((1, 53, 2), (4, 64, 7)):
        agent.reload(composite(*shape), routes=2)
        assert "dump" in agent.policy(9)["datapath_reason"] and dumps_are_whole(net)
    assert len(wire.spread(net, flows=200)) > 100


@pytest.mark.parametrize("then", ("start", "cleanup"))
def test_an_oversize_group_of_the_release_is_got_rid_of(net, start, then):
    before = footprint(net.head)
    old = Agent(net.head, composite(4, 64, 7), binaries=releases.TREES[0] / "build").start()
    wait_for(lambda: all(map(net.way, topo.BOTH)))
    old.kill()
    if then == "start":
        agent = start(net, composite(4, 64, 7), routes=2, policies_up=5)
        assert dumps_are_whole(net) and net.way(topo.DST) and agent.stop() == 0
    else:
        net.head.run(Agent(net.head, "").binaries / "srpmd", "--cleanup")
    assert footprint(net.head) == before


def test_a_dump_that_another_programs_route_cuts_short_is_not_believed(net, start):
    agent = start(net, conf.AUTO + conf.explicit(1, [GOLD]) + conf.steer(1))
    segments = ",".join([GOLD] * 25)
    net.head.ip(
        *(
            f"nexthop add id {n} encap seg6 mode encap segs {segments} dev core1"
            for n in range(1, 101)
        ),
        family="inet6",
    )
    members = "/".join(map(str, range(1, 101)))
    net.head.ip(f"nexthop add id 300 group {members}", "route add 2001:db8:1::/48 nhid 300")
    # Where the kernel removes routes in silence, this calls for an audit.
    net.head.run("sysctl", "-w", "net.ipv6.route.skip_notify_on_dev_down=1")
    net.head.ip("link set core2 down")
    wait_for(lambda: "too large for a netlink dump" in agent.log)
    agent.settle(policies_up=1, routes=2)
    assert net.way(topo.DST) == net.way(topo.DST4) == topo.VIA_GOLD
    net.head.ip("nexthop del id 300")
