"""Equal BGP routes share a prefix, and ADD-PATH brings several from one neighbor."""

import pytest
from lab import bgp
from lab.netns import wait_for
from support import conf, egress, topo, wire
from support.egress import PE1, PE2, route
from support.feeds import Feeder
from support.state import footprint
from support.wire import Traffic

SID1, SID2 = "2001:db8:100::d1", "2001:db8:200::d2"
WAY1, WAY2 = (*topo.VIA_GOLD, SID1), (*topo.VIA_SILVER, SID2)


def evenly(*ways):
    return {way: pytest.approx(1 / len(ways), abs=0.08) for way in ways}


@pytest.mark.parametrize("datapath", ("bpf", pytest.param("kernel", marks=pytest.mark.kernel)))
def test_equal_routes_share_a_prefix_each_with_its_policy_and_sid(net, start, datapath):
    for version in (4, 6) if datapath == "kernel" else ():
        net.head.sysctl(f"ipv{version}/fib_multipath_hash_policy", 1)
    agent, one, two = egress.start_headend(net, start, datapath=f"datapath {datapath}\n{conf.AUTO}")
    for prefix, rds in ((topo.PREFIX, (0, 0)), (topo.PREFIX4, (1, 2))):
        one.feed(route(PE1, 1, sid=SID1, prefix=prefix, rd=rds[0]))
        two.feed(route(PE2, 1, sid=SID2, prefix=prefix, rd=rds[1]))
    assert wire.spread(net, flows=50) == {WAY1: 1}
    agent.reload(agent.file.read_text() + "maximum-paths 4\n")
    assert egress.shown(agent)["datapath"] == datapath
    assert [agent.policy(1, pe)["routes"] for pe in (PE1, PE2)] == [2, 2]
    for destination in topo.BOTH:
        assert wire.spread(net, destination, 600) == evenly(WAY1, WAY2)
    outcomes = agent.ask(f"trace {topo.DST}")["outcomes"]
    assert [(o["share"], o["sids"]) for o in outcomes] == [(0.5, [*w[1:]]) for w in (WAY1, WAY2)]
    net.head.ip(egress.LOSE_PE1)
    agent.settle()
    assert wire.spread(net, flows=50) == wire.spread(net, topo.DST4, 50) == {WAY2: 1}


def test_only_equal_routes_share_and_each_way_counts_once(net, start):
    agent, one, two = egress.start_headend(net, start, "maximum-paths 3\n")
    one.feed(
        route(PE1, 1, rd=1, label=101),
        route(PE2, 1, rd=2, label=102, med=5),
        route(PE2, 1, rd=3, label=103, origin=2),
        route(PE2, 1, rd=4, label=104, path=[65001]),
        route(PE1, 1, rd=5, label=101),
    )
    two.feed(
        route(PE1, 1, rd=1, label=101), *(route(PE2, 1, rd=n, label=100 + n) for n in (6, 7, 8))
    )
    ways = (*topo.VIA_GOLD, 101), (*topo.VIA_SILVER, 106), (*topo.VIA_SILVER, 107)
    assert wire.spread(net) == evenly(*ways)
    used = [p["service_label"] for p in egress.shown(agent)["paths"] if p["used"]]
    assert used == [101, 106, 107]


def test_steered_plain_and_dropping_routes_mix(net, start):
    dropping = conf.explicit(2, ["2001:db8:7777::1"], lines=["drop-upon-invalid"])
    agent, one, _ = egress.start_headend(net, start, "maximum-paths 64\n" + dropping)
    one.feed(route(PE2, rd=1), route(PE1, 1, rd=2))
    assert wire.spread(net) == evenly(topo.VIA_IGP, topo.VIA_GOLD)
    one.feed(route(PE1, 2, rd=3))
    frames = net.send(wire.by_port(topo.DST, 600))
    assert len(frames) == pytest.approx(400, abs=50)
    assert agent.summary()["drops"]["policy_invalid"] == 600 - len(frames)
    one.feed(*(route(PE1, 1, rd=n, label=1000 + n) for n in range(1, 70)))
    assert len(wire.spread(net, flows=2000)) == 64


def test_shared_prefixes_outlast_a_restart_and_leave_nothing(net, start):
    before = footprint(net.head)
    agent, one, _ = egress.start_headend(net, start, "maximum-paths 2\nadoption-time 1\n")
    feed = (
        route(PE1, 1, rd=1, sid=SID1),
        route(PE2, 1, rd=2, sid=SID2),
        bgp.end_of_rib(egress.ALL),
    )
    one.feed(*feed)
    routes, shares = footprint(net.head)["routes"], wire.spread(net)
    agent.write(agent.file.read_text().replace("adoption-time 1", ""))
    with Traffic(net, (topo.DST, 0)) as traffic:
        agent.kill()
        Feeder.of(agent.start(), families=egress.ALL).deliver(*feed)
        Feeder.of(agent, "127.0.0.3").feed(bgp.end_of_rib())
    assert traffic.ways in ([[WAY1]], [[WAY2]])
    assert (footprint(net.head)["routes"], wire.spread(net)) == (routes, shares)
    assert agent.stop() == 0 and footprint(net.head) == before


def add_path_peer(net, start, mode=2):
    agent, one, _ = egress.start_headend(net, start, "maximum-paths 2\n")
    one.close()
    agent.settle(neighbors_established=1)
    return agent, Feeder.of(agent, families=egress.ALL, extra=bgp.add_path(egress.ALL, mode))


@pytest.mark.parametrize("prefix, rd", ((topo.PREFIX, 0), (topo.PREFIX4, 0), (topo.PREFIX4, 1)))
def test_add_path(net, start, prefix, rd):
    def withdrawal(path_id):
        if rd:
            return bgp.withdraw_vpn_route(prefix, rd, path_id)
        return bgp.withdraw_route(prefix, path_id)

    agent, peer = add_path_peer(net, start)
    destination = topo.DST if ":" in prefix else topo.DST4
    assert bgp.add_path(egress.ALL[2:], 1) in peer.their_open
    assert len(peer.shown()["add_path"]) == 4
    peer.feed(
        bgp.policy(7, bgp.segment_list(SID1)),
        *(route(pe, 1, prefix=prefix, rd=rd, path_id=n) for pe, n in ((PE1, 0), (PE2, 1 << 31))),
        withdrawal(9),
        policies=3,
    )
    assert wire.spread(net, destination) == evenly(topo.VIA_GOLD, topo.VIA_SILVER)
    assert [r["path_id"] for r in agent.ask("show bgp color 1")] == [0, 1 << 31]
    peer.feed(withdrawal(0))
    assert wire.spread(net, destination, 50) == {topo.VIA_SILVER: 1}
    peer.feed(route(PE1, 1, prefix=prefix, rd=rd, path_id=1 << 31))
    assert wire.spread(net, destination, 50) == {topo.VIA_GOLD: 1}
    peer.close()
    agent.settle(routes=0)


@pytest.mark.parametrize("mode", (1, 4))
def test_a_neighbor_that_does_not_offer_to_send_has_no_path_identifiers(net, start, mode):
    _, peer = add_path_peer(net, start, mode)
    peer.feed(route(PE1, 1), routes=1)
    assert peer.shown()["add_path"] == [] and net.way(topo.DST) == topo.VIA_GOLD


def test_the_paths_of_one_prefix_have_a_limit(net, start):
    agent, peer = add_path_peer(net, start)
    peer.feed(*(route(PE1, 1, path_id=n) for n in range(200)), route(PE2, 1, path_id=0))
    assert peer.shown()["service_routes"] == 64 and "limit of 64 paths" in agent.log
    assert wire.spread(net) == evenly(topo.VIA_GOLD, topo.VIA_SILVER)
    peer.send(bgp.update(withdrawn=b"\0\0\1"))
    wait_for(lambda: "wrong length" in (peer.shown()["last_error"] or ""))
