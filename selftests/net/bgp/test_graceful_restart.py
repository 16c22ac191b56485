"""Neighbours that restart (RFC 4724, RFC 9494)."""

import pytest
from lab import bgp
from lab.bgp import graceful_restart, long_lived, policy, segment_list
from lab.netns import wait_for
from lab.network import GOLD, SILVER
from support import conf, feeds, topo, wire
from support.feeds import Feeder
from support.wire import Traffic

GRACEFUL = conf.FED + "graceful-restart long-lived 3600\n"


def lose(peer):
    peer.close()
    wait_for(lambda: peer.shown()["state"] != "established")
    peer.agent.settle()


def test_stale_paths_forward_are_revalidated_and_are_swept_at_end_of_rib(net, start):
    peer = Feeder.of(agent := start(net, GRACEFUL), extra=graceful_restart(300))
    peer.feed(*feeds.PER_FLOW)
    lose(peer)
    assert all(route["stale"] for route in agent.ask("show bgp"))
    assert wire.classes(net) == (topo.VIA_IGP, topo.VIA_GOLD, topo.VIA_SILVER)
    net.head.ip(topo.LOSE_GOLD)
    agent.settle(policies_up=2)
    assert wire.classes(net) == (topo.VIA_IGP, topo.VIA_IGP, topo.VIA_SILVER)
    net.head.ip(topo.FIND_GOLD)
    with Traffic(net, (topo.DST, 16)) as traffic:
        peer = Feeder.of(agent, extra=graceful_restart(300))
        peer.feed(*feeds.PER_FLOW[1:], policies_up=3)
        peer.feed(bgp.end_of_rib(), policies=2)
    assert traffic.ways == [[topo.VIA_SILVER]] and not any(
        route["stale"] for route in agent.ask("show bgp")
    )


def test_each_family_is_kept_and_swept_by_itself(box, start):
    families = (*bgp.FAMILIES, bgp.VPN4, bgp.VPN6)
    agent = start(
        box, conf.IDENTITY + "datapath none\ngraceful-restart\n" + conf.neighbor(conf.ALL_FAMILIES)
    )
    options = {"families": families, "extra": graceful_restart(300, families)}
    peer = Feeder.of(agent, **options)
    peer.feed(
        policy(1, segment_list(GOLD), endpoint="192.0.2.9"),
        policy(1, segment_list(GOLD)),
        *(
            make(p)
            for p in (topo.PREFIX4, topo.PREFIX)
            for make in (bgp.route, lambda p: bgp.vpn_route(p, 1, 1, 16))
        ),
    )
    lose(peer)
    peer = Feeder.of(agent, **options)
    for left, family in zip(range(5, -1, -1), families):
        peer.feed(bgp.end_of_rib([family]))
        assert len(agent.ask("show bgp")) == left


def test_the_restart_timer_sweeps(net, start):
    peer = Feeder.of(agent := start(net, GRACEFUL), extra=graceful_restart(1))
    peer.feed(*feeds.PER_FLOW)
    peer.close()
    agent.settle(policies=0, routes=0)
    assert "run out of time" in agent.log


@pytest.mark.parametrize("how", ("not configured", "not offered", "notification", "state lost"))
def test_when_nothing_is_kept(net, start, how):
    agent = start(net, conf.FED if how == "not configured" else GRACEFUL)
    peer = Feeder.of(agent, extra=b"" if how == "not offered" else graceful_restart(300))
    peer.feed(*feeds.PER_FLOW)
    if how == "notification":
        peer.send(bgp.message(bgp.NOTIFICATION, b"\6\2"))
    elif how == "state lost":
        Feeder.of(agent, extra=graceful_restart(300, kept=False))
    else:
        peer.close()
    agent.settle(policies=0, routes=0)


def test_long_lived_routes_are_least_preferred_and_outlast_a_second_restart(net, start):
    agent = start(net, GRACEFUL + conf.neighbor(address="127.0.0.3"))
    offer = graceful_restart(0) + long_lived(300)
    peer, other = Feeder.of(agent, extra=offer), Feeder.of(agent, "127.0.0.3")
    peer.feed(
        policy(1, segment_list(GOLD), common=bgp.basics(local_pref=200)),
        bgp.route(topo.PREFIX, 1),
        policy(2, segment_list(GOLD), common=bgp.basics() + bgp.communities(bgp.NO_LLGR)),
    )
    other.feed(policy(1, segment_list(SILVER)), policies=2)
    assert net.way(topo.DST) == topo.VIA_GOLD
    lose(peer)
    agent.settle(policies=1)
    assert net.way(topo.DST) == topo.VIA_SILVER
    lose(Feeder.of(agent, extra=offer))
    lose(other)
    assert net.way(topo.DST) == topo.VIA_GOLD and all(
        route["long_lived"] for route in agent.ask("show bgp")
    )


def test_the_long_lived_time_is_capped_by_ours(net, start):
    peer = Feeder.of(
        agent := start(net, conf.FED + "graceful-restart long-lived 1\n"),
        extra=graceful_restart(0) + long_lived(9999),
    )
    peer.feed(*feeds.PER_FLOW)
    peer.close()
    agent.settle(policies=0)


def test_losing_one_of_two_controllers_loses_no_packet(net, start):
    agent = start(
        net, conf.IDENTITY + conf.BPF + conf.neighbor() + conf.neighbor(address="127.0.0.3")
    )
    first, second = Feeder.of(agent), Feeder.of(agent, "127.0.0.3")
    first.feed(*feeds.PER_FLOW)
    second.feed(*feeds.PER_FLOW)
    with Traffic(net, (topo.DST, 0), (topo.DST, 8), (topo.DST, 16), gap=0) as traffic:
        lose(first)
        Feeder.of(agent).feed(*feeds.PER_FLOW)
        lose(second)
    assert traffic.ways == [[topo.VIA_IGP], [topo.VIA_GOLD], [topo.VIA_SILVER]]


def test_routes_stay_as_stale_when_the_hold_timer_expires(net, start):
    peer = Feeder.of(agent := start(net, GRACEFUL), hold=3, extra=graceful_restart(300))
    peer.feed(*feeds.PER_FLOW)
    assert peer.notification() == (4, 0)
    assert [route["stale"] for route in agent.settle().ask("show bgp")] == [True] * 4
    assert wire.classes(net) == (topo.VIA_IGP, topo.VIA_GOLD, topo.VIA_SILVER)
