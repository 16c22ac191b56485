"""Route refresh (RFC 2918, RFC 7313), and getting back routes that were over a limit."""

import pytest
from lab import bgp
from lab.bgp import BEGIN, END, POLICY6, UNICAST6, policy, refresh
from lab.netns import wait_for
from lab.network import GOLD
from support import conf, feeds, topo
from support.feeds import Feeder
from support.wire import Traffic

ENHANCED = bgp.capability(2) + bgp.capability(70)
BASE = conf.NONE + conf.neighbor()


def staleness(agent):
    return {r.get("prefix") or r["color"]: r["stale"] for r in agent.settle().ask("show bgp")}


def test_what_a_refresh_leaves_out_goes_and_the_rest_loses_no_packet(net, start):
    peer = Feeder.of(agent := start(net, conf.FED), extra=ENHANCED)
    one, two = (policy(n, feeds.LIST) for n in (1, 2))
    peer.feed(one, two, bgp.route(topo.PREFIX, 1))
    with Traffic(net, (topo.DST, 0)) as traffic:
        peer.feed(refresh(POLICY6, END), refresh(POLICY6, BEGIN), two, refresh(POLICY6, BEGIN), one)
        assert staleness(agent) == {1: False, 2: True, topo.PREFIX: False}
        peer.feed(refresh(POLICY6, END), refresh(POLICY6, BEGIN), one, policies=1)
    assert traffic.ways == [[topo.VIA_GOLD]]
    peer.feed(refresh(UNICAST6, BEGIN), refresh(UNICAST6, END), routes=0)
    assert staleness(agent) == {1: False}


def test_a_refresh_that_never_ends_lasts_the_stale_time(box, start):
    agent = start(box, BASE + "graceful-restart stale-time 1\n")
    peer = Feeder.of(agent, extra=ENHANCED)
    peer.feed(policy(1, feeds.LIST), *[refresh(POLICY6, BEGIN)] * 256, policy(2, feeds.LIST))
    assert staleness(agent.settle(policies=1)) == {2: False}


def test_a_refresh_of_one_family_does_not_prolong_anothers(box, start):
    peer = Feeder.of(agent := start(box, BASE + "graceful-restart stale-time 1\n"), extra=ENHANCED)
    peer.feed(policy(1, feeds.LIST), refresh(POLICY6, BEGIN))
    other = (refresh(UNICAST6, BEGIN), refresh(UNICAST6, END))
    wait_for(lambda: peer.send(*other) or not staleness(agent))


@pytest.mark.parametrize(
    "offer, subtype, complaint",
    (
        (b"", BEGIN, "of subtype 1"),
        (ENHANCED, 3, "of subtype 3"),
        (ENHANCED + bgp.graceful_restart(9), BEGIN, "before End-of-RIB"),
    ),
    ids=("not offered", "unknown", "early"),
)
def test_markers_that_are_ignored(box, start, offer, subtype, complaint):
    peer = Feeder.of(agent := start(box, BASE), extra=offer)
    peer.feed(
        policy(1, feeds.LIST),
        refresh(POLICY6, subtype),
        refresh(POLICY6, END),
        policy(2, feeds.LIST),
    )
    assert staleness(agent) == {1: False, 2: False} and complaint in agent.log


@pytest.mark.parametrize("body", (b"\0\2\1\x49\0", b"\0\2\2"))
def test_a_marker_of_the_wrong_length_resets_the_session(box, start, body):
    peer = Feeder.of(start(box, BASE), extra=ENHANCED)
    peer.send(wrong := bgp.message(bgp.REFRESH, body))
    assert peer.expect(bgp.NOTIFICATION) == b"\7\1" + wrong


@pytest.mark.parametrize("enhanced", (False, True))
def test_our_answer_follows_end_of_rib_and_stands_between_markers(box, start, enhanced):
    own = conf.explicit(1, [GOLD], policy_lines=["advertise no-advertise"])
    silent = conf.neighbor("route-reflector-client", address="127.0.0.3")
    agent = start(box, BASE + own + silent + "graceful-restart\n")
    peer = Feeder.of(agent, families=[POLICY6], extra=ENHANCED * enhanced)
    peer.feed(refresh(POLICY6), bgp.end_of_rib([POLICY6]))
    Feeder.of(agent, "127.0.0.3")
    expected = ["+1", "ipv6-srpolicy", *(["begin", "+1", "end"] if enhanced else ["+1"])]
    assert feeds.next_messages(peer, len(expected)) == expected


def composite(color):
    return policy(color, bgp.constituent(99))


def service(number):
    return bgp.route(f"2001:db8:a:{number}::/64", 1)


@pytest.mark.parametrize(
    "limit, announce, withdraw",
    (
        ("max-candidate-paths", lambda n: policy(n, feeds.LIST), bgp.withdraw_policy),
        ("max-composite-paths", composite, bgp.withdraw_policy),
        ("max-service-routes", service, lambda n: bgp.withdraw_route(f"2001:db8:a:{n}::/64")),
    ),
    ids=("paths", "composite", "services"),
)
def test_a_route_over_a_limit_is_used_once_there_is_room(box, start, limit, announce, withdraw):
    peer = Feeder.of(agent := start(box, conf.NONE + conf.neighbor(f"{limit} 1")))
    peer.feed(*map(announce, (1, 2, 3, 4, 4)), withdraw(2))
    for gone, left in ((1, ["usable", "rejected"]), (3, ["usable"])):
        peer.feed(withdraw(gone))
        assert [route["status"] for route in agent.ask("show bgp")] == left
    assert limit == "max-service-routes" or agent.policy(4)


def test_routes_that_could_not_wait_are_asked_for_again(box, start):
    peer = Feeder.of(agent := start(box, conf.NONE + conf.neighbor("max-memory 1")), extra=ENHANCED)
    peer.feed(*(policy(n, feeds.LIST, bgp.name(b"n" * 3000)) for n in range(1, 200)))
    assert agent.policy(199) is None
    peer.feed(*map(bgp.withdraw_policy, range(1, 100)))
    assert peer.expect(bgp.REFRESH) == refresh(POLICY6)[19:]
