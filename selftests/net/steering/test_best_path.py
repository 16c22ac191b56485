"""One decision process for unicast and VPN routes, and what it takes for a route to resolve."""

import itertools

import pytest
from lab import bgp, packets
from lab.netns import ipv6_of, wait_for
from lab.network import GOLD, SOURCE
from support import conf, egress, feeds, topo
from support.egress import PE1, PE2, route
from support.feeds import Feeder
from support.state import footprint
from support.wire import Traffic

SID = "2001:db8:200::d6"
PER_FLOW = conf.parent(3, "per-flow", "forwarding-class 1 color 1")
RDS = pytest.mark.parametrize("rds", ((0, 0), (1, 1), (1, 2), (0, 2)), ids=str)


@RDS
def test_the_backup_takes_over_when_the_primary_leaves_the_igp(net, start, rds):
    agent, one, two = egress.start_headend(net, start)
    one.feed(route(PE1, 1, rd=rds[0], local_pref=200))
    two.feed(route(PE2, 1, rd=rds[1]))
    assert egress.shown(agent)["best_path_by"] == "local-pref"
    net.head.ip(egress.DEFAULT)
    before = footprint(net.head)["routes"]
    with Traffic(net, (topo.DST, 0)) as traffic:
        net.head.ip(egress.LOSE_PE1)
        agent.settle()
        traffic.a_few_more()
        shown, routes = egress.shown(agent), footprint(net.head)["routes"]
        best = [r["next_hop"] for r in agent.ask("show bgp") if not r["reason"]]
        net.head.ip(egress.FIND_PE1)
        agent.settle()
    assert traffic.ways == [[topo.VIA_GOLD, topo.VIA_SILVER, topo.VIA_GOLD]]
    assert (shown["next_hop"], shown["best_path_by"], best) == (PE2, "resolution", [PE2])
    # The traffic moved with no route rewritten, so the time cannot depend on their number.
    assert routes == before


def test_the_backup_takes_over_when_the_service_sid_loses_its_route(net, start):
    agent, one, two = egress.start_headend(net, start)
    net.head.ip(f"route add 2001:db8:900::/48 via {ipv6_of(2, 2)}")
    one.feed(route(PE1, 1, rd=1, sid="2001:db8:900::d", local_pref=200))
    two.feed(route(PE2, 1, rd=2, sid=SID))
    assert net.way(topo.DST) == (*topo.VIA_GOLD, "2001:db8:900::d")
    net.head.ip("route del 2001:db8:900::/48")
    agent.settle()
    assert net.way(topo.DST) == (*topo.VIA_SILVER, SID)


def test_the_loss_of_a_session_loses_no_packet_where_there_is_a_backup(net, start):
    agent, one, two = egress.start_headend(net, start)
    prefixes = [f"2001:db8:a:{n:x}::/64" for n in range(3000)]
    one.feed(*(route(PE1, 1, prefix=p, local_pref=200) for p in prefixes))
    two.feed(*(route(PE2, 1, prefix=p) for p in prefixes))
    with Traffic(net, (topo.DST, 0), ("2001:db8:a:bb7::1", 0)) as traffic:
        one.close()
        agent.settle(neighbors_established=1, routes=3000)
    assert traffic.ways == [[topo.VIA_GOLD, topo.VIA_SILVER]] * 2
    Feeder.of(agent).feed(route(PE1, 1, prefix=prefixes[0], local_pref=200))
    assert net.way(topo.DST) == topo.VIA_GOLD


@RDS
def test_med_counts_within_one_as(net, start, rds):
    _, one, two = egress.start_headend(net, start)
    one.feed(route(PE1, 1, rd=rds[0], med=500, path=[65001]))
    two.feed(route(PE2, 1, rd=rds[1], med=10, path=[65001]))
    assert net.way(topo.DST) == topo.VIA_SILVER
    two.feed(route(PE2, 1, rd=rds[1], med=10, path=[65002]))
    assert net.way(topo.DST) == topo.VIA_GOLD


def test_a_route_that_does_not_resolve_strikes_nobody_out_on_med(net, start):
    agent, one, _ = egress.start_headend(net, start)
    routes = (
        route(PE2, 1, rd=1, label=101, med=20, path=[65001]),
        route(PE2, 1, rd=2, label=102, path=[65002]),
        route(PE1, 1, rd=3, label=103, med=10, path=[65001]),
    )
    for order in itertools.permutations(routes):
        one.feed(*(bgp.withdraw_vpn_route(topo.PREFIX, rd) for rd in (1, 2, 3)), *order)
        assert net.way(topo.DST) == (*topo.VIA_SILVER, 102)
    net.head.ip(egress.LOSE_PE1)
    agent.settle()
    assert net.way(topo.DST) == (*topo.VIA_SILVER, 101)


@RDS
def test_an_uncolored_primary_leaves_the_prefix_alone_until_it_fails(net, start, rds):
    agent, one, two = egress.start_headend(net, start)
    one.feed(route(PE1, rd=rds[0], local_pref=200))
    two.feed(route(PE2, 1, rd=rds[1], local_pref=50), routes=0)
    assert net.way(topo.DST) is None and egress.shown(agent)["step"] == 3
    assert "has no color" in agent.ask(f"trace {topo.DST}")["reason"]
    net.head.ip(egress.LOSE_PE1)
    agent.settle(routes=1)
    assert net.way(topo.DST) == topo.VIA_SILVER


def test_one_prefix_under_many_rds(net, start):
    agent, one, _ = egress.start_headend(net, start)
    many = (route(PE1, 1, rd=n, label=1000 + n, local_pref=n) for n in range(2, 300))
    one.feed(route(PE2, 1, rd=1, label=99, local_pref=1), *many)
    assert net.way(topo.DST) == (*topo.VIA_GOLD, 1299) and len(egress.shown(agent)["paths"]) == 64
    net.head.ip(egress.LOSE_PE1)
    agent.settle()
    assert net.way(topo.DST) == (*topo.VIA_SILVER, 99)


def test_a_bare_service_label_never_follows_the_default_route(net, start):
    line = f"steer 2001:db8:a5::/48 color 9 endpoint {PE1} service-label 24005\n"
    agent, one, _ = egress.start_headend(net, start, PER_FLOW + line)
    one.feed(
        route(PE1, 9, rd=1, label=24005),
        route(PE1, 3, rd=1, label=24005, prefix="2001:db8:a3::/48"),
        route(PE1, 3, prefix="2001:db8:a4::/48"),
    )
    net.head.ip(egress.DEFAULT)
    flows = [(f"2001:db8:{net}::1", 0) for net in ("a", "a3", "a4", "a5")]
    with Traffic(net, *flows, ("2001:db8:a3::1", 8)) as traffic:
        net.head.ip(egress.LOSE_PE1)
        agent.settle(routes=2)
    labelled, default = ("core2", 24005), ("core1",)
    assert [[way for way in ways if way] for ways in traffic.ways] == [
        [labelled, default],
        [labelled],
        [topo.VIA_IGP, default],
        [labelled, default],
        [(*topo.VIA_GOLD, 24005)],
    ]
    assert net.way("2001:db8:a3::1") is None
    assert egress.shown(agent)["step"] == 2 and "default route" in egress.shown(agent)["reason"]
    agent.reload(agent.file.read_text() + "resolve-via-default\n", routes=4)
    assert net.way(topo.DST) == net.way("2001:db8:a3::1") == ("core1", 24005)


def test_the_igp_path_is_the_route_to_the_service_sid(net, start):
    agent, one, _ = egress.start_headend(net, start, PER_FLOW)
    one.feed(route(PE1, 3, sid=SID), route(PE1, 9, sid=SID, prefix=topo.PREFIX4))
    assert net.way(topo.DST) == net.way(topo.DST4) == ("core1", SID)
    net.head.ip("route replace blackhole 2001:db8:200::/48")
    agent.settle(routes=1)
    assert net.way(topo.DST4) is None and net.way(topo.DST, 8) == (*topo.VIA_GOLD, SID)
    assert "blackhole" in egress.shown(agent, topo.PREFIX4)["reason"]


@pytest.mark.parametrize("limit", ("protocol isis static", "min-length ipv6 48"))
def test_an_aggregate_can_be_kept_from_resolving_sids_and_next_hops(net, start, limit):
    net.head.ip(f"route add 2001:db8::/32 via {ipv6_of(2, 2)} proto bgp metric 20")
    agent, one, two = egress.start_headend(net, start)
    one.feed(route(PE1, 1, local_pref=200), route(PE1, 1, prefix=topo.PREFIX4))
    two.feed(route(PE2, 1))
    net.head.ip(topo.LOSE_GOLD, egress.LOSE_PE1)
    agent.settle()
    assert net.way(topo.DST) == net.way(topo.DST4) == ("core2", GOLD)
    agent.reload(agent.file.read_text() + f"resolve-via\n  {limit}\n", policies_up=1)
    assert (net.way(topo.DST), net.way(topo.DST4)) == (topo.VIA_SILVER, None)
    assert "resolve-via" in agent.policy(1, PE1)["reason"]
    net.head.ip(topo.FIND_GOLD + " proto isis", egress.FIND_PE1 + " proto static")
    agent.settle(policies_up=2)
    assert net.way(topo.DST) == topo.VIA_GOLD


MARTIANS = (
    *("fe80::/64", "febf::/16", "ff00::/8", "ff02::5/128", "::1/128", "::/128", "::ffff:0:0/96"),
    *("224.0.0.0/4", "127.0.0.0/8", "127.0.0.2/32", "0.0.0.0/8", "169.254.0.0/16"),
    "255.255.255.255/32",
)


def test_prefixes_that_cannot_be_routed_are_ignored(net, start):
    agent, one, _ = egress.start_headend(net, start)
    one.feed(*(route(PE1, 1, prefix=p, rd=rd) for p in MARTIANS for rd in (0, 1)))
    assert footprint(net.head)["routes"] == [] and "treated as withdrawn" in agent.log
    assert [r["cause"] for r in agent.ask("show bgp problems")] == ["martian"] * 2 * len(MARTIANS)
    one.feed(route(PE1, 1, prefix="0.0.0.0/0"), route(PE1, 1, prefix="128.0.0.0/1"), routes=2)


@pytest.mark.parametrize("own", (SOURCE, "198.51.100.1", "127.0.0.9", "2001:db8:e::77"))
def test_a_route_whose_next_hop_is_ours_is_ignored(net, start, own):
    agent, one, two = egress.start_headend(net, start)
    one.feed(route(own, bgp.color(1, only=2), local_pref=200))
    net.head.ip("address add 2001:db8:e::77/64 dev edge nodad")
    agent.settle(routes=0)
    assert net.way(topo.DST) is None and egress.shown(agent)["step"] == 1
    assert "this router" in agent.ask("show bgp")[0]["reason"]
    two.feed(route(PE2, 1))
    assert net.way(topo.DST) == topo.VIA_SILVER


@pytest.mark.parametrize(
    "attribute, label, usable",
    (
        (bgp.service_sid("::"), 3, False),
        (bgp.service_sid("::1"), 3, False),
        (bgp.service_sid("ff02::1"), 3, False),
        (bgp.service_sid("fe80::d"), 3, False),
        (bgp.service_sid("::d", transposed=16), 0xFF020, False),
        (bgp.service_sid(SID, behavior=0x7777, argument=16), 3, False),
        (bgp.service_sid(SID, behavior=0xFFFF, argument=16), 3, False),
        (bgp.service_sid(SID, behavior=20, argument=16), 3, False),
        (bgp.service_sid(SID, behavior=120, argument=16), 3, True),
        (bgp.service_sid(SID, behavior=0x7777), 3, True),
    ),
    ids=range(10),
)
def test_a_service_sid_must_be_one(attribute, label, usable):
    message = bgp.vpn_route(topo.PREFIX, 1, 1, label, 1, common=bgp.basics() + attribute)
    (decoded,) = feeds.decode(message)[0]["routes"]
    assert decoded["cause"] == (None if usable else "invalid_service_sid")


@pytest.mark.parametrize(
    "line, inside",
    (
        ("description outside", False),
        ("accept-prefix-sid", True),
        ("family ipv6-unicast ipv6-vpn", True),
        ("family ipv6-unicast ipv4-srpolicy", True),
    ),
)
def test_a_service_sid_from_outside_the_domain_is_discarded(net, start, line, inside):
    config = conf.IDENTITY + conf.BPF + egress.POLICIES + conf.neighbor(line, asn=65001)
    peer = Feeder.of(agent := start(net, config), asn=65001)
    peer.feed(route(PE1, 1, sid=SID, path=[65001]))
    assert net.one(packets.udp(topo.DST)).sids == [GOLD, SID][: 1 + inside]
    assert ("Prefix-SID" in agent.log) != inside


def test_a_long_lived_primary_gives_way_and_returns(net, start):
    agent, one, two = egress.start_headend(net, start, "graceful-restart long-lived 600\n")
    offer = {"extra": bgp.graceful_restart(1, egress.ALL) + bgp.long_lived(600, egress.ALL)}
    primary = route(PE1, 1, rd=1, local_pref=200)
    one.close()
    agent.settle(neighbors_established=1)
    one = Feeder.of(agent, families=egress.ALL, **offer)
    one.feed(primary)
    two.feed(route(PE2, 1, rd=2))
    one.close()
    wait_for(lambda: net.way(topo.DST) == topo.VIA_SILVER)
    assert egress.shown(agent.settle())["best_path_by"] == "staleness"
    Feeder.of(agent, families=egress.ALL, **offer).feed(primary)
    assert net.way(topo.DST) == topo.VIA_GOLD
