"""Prefixes that each have a service SID or label of their own."""

import json

import pytest
from lab import bgp, packets
from lab.netns import ipv6_of, wait_for
from lab.network import GOLD, SILVER
from support import conf, egress, topo, wire
from support.egress import PE1, PE2
from support.feeds import Feeder

COUNT = 60
LAST = COUNT - 1
LOCATORS = tuple(f"route add 2001:db8:d{n}::/48 via {ipv6_of(2, 2)}" for n in (1, 2))


def prefix(n, family=6):
    return f"2001:db8:a:{n}::/64" if family == 6 else f"203.0.113.{4 * n}/30"


def host(n, family=6):
    return f"2001:db8:a:{n}::1" if family == 6 else f"203.0.113.{4 * n + 1}"


def sid(n, pe=PE1):
    return f"2001:db8:d{1 if pe == PE1 else 2}:{n + 1}::"


def with_sid(n, pe=PE1, value="", **options):
    return egress.route(pe, 1, prefix=prefix(n), sid=value or sid(n, pe), **options)


def ways(net, family=6, count=COUNT):
    seen = {
        f.number: f.way for f in net.send(packets.udp(host(n, family), n) for n in range(count))
    }
    return [seen.get(n) for n in range(count)]


def entries(agent):
    services = str(agent.maps()["srpm_services"]["id"])
    return len(json.loads(agent.ns.run("bpftool", "-j", "map", "dump", "id", services).stdout))


@pytest.fixture
def headend(net, start):
    net.head.ip(*LOCATORS)
    return egress.start_headend(net, start, "graceful-restart\n")


ON_GOLD = [(*topo.VIA_GOLD, sid(n)) for n in range(COUNT)]


@pytest.mark.parametrize("family", (4, 6))
def test_each_prefix_gets_its_own_label_from_few_nexthops(net, headend, family):
    agent, peer, _ = headend
    peer.feed(
        *(egress.route(PE1, 1, prefix=prefix(n, family), rd=1, label=100 + n) for n in range(COUNT))
    )
    assert ways(net, family) == [(*topo.VIA_GOLD, 100 + n) for n in range(COUNT)]
    assert len(net.head.ip_json("nexthop")) == 17
    assert egress.shown(agent, prefix(LAST, family))["service_label"] == 100 + LAST
    assert agent.ask(f"trace {host(LAST, family)}")["outcomes"][0]["inner_label"] == 100 + LAST
    peer.feed(*(bgp.withdraw_vpn_route(prefix(n, family), 1) for n in range(COUNT)), routes=0)
    assert entries(agent) == 0 and net.head.ip_json("nexthop") == []


def test_sids_change_nest_and_go_without_loss(net, headend):
    agent, peer, _ = headend
    cover = egress.route(PE1, 1, prefix=topo.PREFIX, sid=sid(900))
    peer.feed(*map(with_sid, range(COUNT)), cover)
    assert ways(net, count=COUNT + 1) == [*ON_GOLD, (*topo.VIA_GOLD, sid(900))]
    shown = egress.shown(agent, prefix(LAST))
    assert (shown["service_sid"], shown["paths"][0]["used"]) == (sid(LAST), True)
    with wire.Traffic(net, (host(LAST), 0)) as traffic:
        for update in (
            with_sid(LAST, value=sid(700)),
            with_sid(LAST, PE2),
            bgp.withdraw_route(prefix(LAST)),
        ):
            peer.feed(update)
            traffic.a_few_more()
    assert traffic.ways == [
        [
            ON_GOLD[LAST],
            (*topo.VIA_GOLD, sid(700)),
            (*topo.VIA_SILVER, sid(LAST, PE2)),
            (*topo.VIA_GOLD, sid(900)),
        ]
    ]


def test_a_failover_to_another_egress_takes_its_sids_and_rewrites_no_route(net, headend):
    agent, first, second = headend
    second.deliver(*(with_sid(n, PE2, local_pref=50) for n in range(COUNT)))
    first.feed(*map(with_sid, range(COUNT)))
    before = net.head.ip_json("-6 route show proto 73")
    assert ways(net) == ON_GOLD and len({route["nhid"] for route in before}) < COUNT / 2
    net.head.ip("route del 2001:db8:d1::/48")
    agent.settle()
    assert ways(net) == [(*topo.VIA_SILVER, sid(n, PE2)) for n in range(COUNT)]
    assert net.head.ip_json("-6 route show proto 73") == before


@pytest.mark.parametrize(
    "change",
    (
        (f"route add {sid(LAST)}/64 via {ipv6_of(1, 2)}",),
        (
            f"route add 2001:db8:d1::/48 via {ipv6_of(1, 2)} table 7",
            f"rule add to {sid(LAST)}/64 table 7",
        ),
    ),
    ids=("route", "rule"),
)
def test_a_sid_that_the_underlay_tells_apart_goes_its_own_way(net, headend, change):
    agent, peer, _ = headend
    peer.feed(*map(with_sid, range(COUNT)))
    net.head.ip(topo.LOSE_GOLD, *change, family="inet6")
    agent.settle()
    assert ways(net) == [("core1" if n == LAST else "core2", sid(n)) for n in range(COUNT)]


def test_sids_that_came_before_their_locators_resolve_with_them(net, headend):
    agent, peer, _ = headend
    net.head.ip("route del 2001:db8:d1::/48", topo.LOSE_GOLD)
    peer.feed(*map(with_sid, range(COUNT)), routes=0)
    net.head.ip(LOCATORS[0])
    agent.settle(routes=COUNT)
    assert ways(net) == [("core2", sid(n)) for n in range(COUNT)]


def test_a_sid_that_many_share_and_a_prefix_that_is_overruled_leave_the_block(net, headend):
    agent, peer, _ = headend
    peer.feed(*map(with_sid, range(COUNT)))
    own = entries(agent)
    peer.feed(*(with_sid(n, value=sid(800)) for n in range(COUNT, COUNT + 20)))
    assert (
        entries(agent) == own
        and ways(net, count=COUNT + 20)[COUNT:] == [(*topo.VIA_GOLD, sid(800))] * 20
    )
    config = agent.file.read_text()
    agent.reload(config + f"steer {prefix(LAST)} color 1 endpoint {PE2}\n")
    assert net.way(host(LAST)) == ("core1", SILVER)
    agent.reload(config)
    assert ways(net) == ON_GOLD


def test_they_outlast_a_restart_and_what_has_gone_is_swept(net, headend):
    agent, peer, _ = headend
    peer.feed(*map(with_sid, range(COUNT)))
    own = entries(agent)
    with wire.Traffic(net, (host(0), 0), (host(LAST - 1), 0)) as traffic:
        agent.kill()
        peers = [Feeder.of(agent.start() if n == 2 else agent, f"127.0.0.{n}") for n in (2, 3)]
        assert agent.ask(f"trace {host(LAST)}")["outcomes"][0]["sids"] == [GOLD, sid(LAST)]
        peers[0].deliver(*map(with_sid, reversed(range(LAST))), bgp.end_of_rib())
        peers[1].feed(bgp.end_of_rib(), routes=LAST)
    assert traffic.ways == [[ON_GOLD[0]], [ON_GOLD[LAST - 1]]]
    assert ways(net) == [*ON_GOLD[:-1], None] and entries(agent) == own - 1


def test_a_packet_too_big_counts_only_with_the_prefixs_own_sid(net, headend):
    agent, peer, _ = headend
    peer.feed(*map(with_sid, range(COUNT)))
    sent = net.one(packets.udp(host(LAST), size=1400)).raw[14:]
    forged = sent.replace(packets.packed(sid(LAST)), packets.packed(sid(LAST - 1)))
    net.from_core(
        packets.too_big(quoted, mtu, ipv6_of(0, 2))
        for quoted, mtu in ((forged, 1400), (sent, 1450))
    )
    assert wait_for(lambda: egress.shown(agent, prefix(LAST))["mtu"] == 1450 - 80)


def test_max_memory_counts_the_fec_that_a_route_brings(net, start):
    net.head.ip(f"route add 2001:db8:700::/48 via {ipv6_of(2, 2)}")
    agent = start(net, conf.IDENTITY + conf.BPF + conf.neighbor("max-memory 1"))
    routes = (bgp.route(prefix(n), 1, next_hop=f"2001:db8:700::{n}") for n in range(1000))
    Feeder.of(agent).feed(*routes)
    assert 200 < agent.summary()["routes"] < 400
