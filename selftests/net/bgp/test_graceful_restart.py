"""Neighbors that restart (RFC 4724, RFC 8538, RFC 9494)."""

import socket
import time

import pytest
from lab import bgp
from lab.bgp import graceful_restart, long_lived, policy, segment_list
from lab.netns import wait_for
from lab.network import GOLD, SILVER
from lab.peer import Peer
from support import conf, feeds, topo, wire
from support.feeds import Feeder, lose
from support.wire import Traffic

GRACEFUL = conf.FED + "graceful-restart long-lived 3600\n"
PLAIN, NOTIFYING = graceful_restart(300), graceful_restart(300, flags=bgp.GRACEFUL_NOTIFICATION)
ONE = policy(1, feeds.LIST)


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
    began = time.monotonic()
    peer.close()
    agent.settle(policies=0)
    assert time.monotonic() - began >= 0.99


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


def held(agent):
    return [route.get("prefix") or route["color"] for route in agent.settle().ask("show bgp")]


@pytest.mark.parametrize("offer", (PLAIN, NOTIFYING), ids=("plain", "notifying"))
def test_what_stays_when_the_hold_timer_expires(net, start, offer):
    agent = start(net, GRACEFUL + conf.CHILDREN + conf.neighbor(address="127.0.0.3"))
    Feeder.of(agent, "127.0.0.3").feed(bgp.route(topo.PREFIX, 200, common=bgp.basics(local_pref=5)))
    peer = Feeder.of(agent, hold=3, extra=offer)
    peer.feed(ONE, bgp.route(topo.PREFIX, 100))
    assert peer.notification() == (4, 0) and agent.settle().policy(1)["state"] == "up"
    assert net.way(topo.DST) == (topo.VIA_GOLD if offer == NOTIFYING else topo.VIA_SILVER)


@pytest.mark.parametrize("setting", ("", "graceful-restart restart-time 7\n"))
def test_the_capability_is_always_offered(box, start, setting):
    peer = Feeder.of(start(box, conf.NONE + conf.neighbor() + setting), families=[bgp.POLICY6])
    flags = bgp.RESTARTING | bgp.GRACEFUL_NOTIFICATION
    expected = (
        graceful_restart(7, flags=flags) if setting else graceful_restart(0, [], flags=0x8000)
    )
    assert bgp.capabilities_of(peer.their_open)[64] == expected[2:]


def test_turning_it_on_by_reload_resets_nothing_and_serves_the_next_restart(net, start):
    peer = Feeder.of(agent := start(net, conf.FED), extra=PLAIN)
    peer.feed(*feeds.PER_FLOW, bgp.end_of_rib())
    with Traffic(net, (topo.DST, 8)) as traffic:
        agent.reload(GRACEFUL, neighbors_established=1)
        lose(peer)
        assert agent.stop() == 0
        Feeder.of(agent.start(), extra=PLAIN).feed(*feeds.PER_FLOW, bgp.end_of_rib())
    assert traffic.ways == [[topo.VIA_GOLD]]


@pytest.mark.parametrize("left", ("", "graceful-restart\n"))
def test_turning_it_off_by_reload_removes_stale_routes(box, start, left):
    base = conf.NONE + conf.neighbor()
    agent = start(box, base + "graceful-restart long-lived 300\n")
    peer = Feeder.of(agent, extra=graceful_restart(0 if left else 300) + long_lived(300))
    peer.feed(ONE)
    lose(peer)
    assert held(agent) == [1]
    agent.reload(base + left, policies=0)


@pytest.fixture
def stale(box, start):
    """Gives an agent with one stale path from a neighbor that made this offer."""

    def stale(offer, options=""):
        agent = start(box, conf.NONE + conf.neighbor() + f"graceful-restart {options}\n")
        peer = Feeder.of(agent, extra=offer)
        peer.feed(ONE, bgp.end_of_rib())
        lose(peer)
        return agent

    return stale


def test_end_of_rib_is_awaited_for_the_stale_time_and_not_our_restart_time(stale):
    agent = stale(PLAIN, "restart-time 0 stale-time 3")
    began = time.monotonic()
    Feeder.of(agent, extra=PLAIN)
    agent.settle(policies=0)
    assert time.monotonic() - began >= 3


@pytest.mark.parametrize("offer, left", ((PLAIN, [2]), (NOTIFYING, [1, 2])), ids=("plain", "n"))
def test_a_second_restart_removes_what_was_stale_unless_notifications_are_graceful(
    stale, offer, left
):
    peer = Feeder.of(agent := stale(offer), extra=offer)
    peer.feed(policy(2, feeds.LIST))
    lose(peer)
    assert held(agent) == left


def test_flapping_does_not_renew_the_stale_time(stale):
    agent = stale(NOTIFYING, "stale-time 1")
    began = time.monotonic()
    wait_for(lambda: lose(Feeder.of(agent, extra=NOTIFYING)) or not held(agent))
    assert time.monotonic() - began >= 0.99


def test_flapping_does_not_renew_the_long_lived_time(stale):
    began = time.monotonic()
    agent = stale(offer := graceful_restart(0) + long_lived(2), "long-lived 300")

    def has_gone_after_a_flap():
        peer = Feeder.of(agent, extra=offer)
        peer.feed(ONE)
        time.sleep(0.2)
        lose(peer)
        return not held(agent)

    wait_for(has_gone_after_a_flap)
    assert time.monotonic() - began >= 1.99


def test_routes_of_many_unfinished_feeds_stay(stale):
    agent = stale(NOTIFYING)
    for color in range(2, 9):
        (peer := Feeder.of(agent, extra=NOTIFYING)).feed(policy(color, feeds.LIST))
        lose(peer)
    assert held(agent) == list(range(1, 9))


def test_the_latest_offer_decides_whether_older_routes_live_long(stale):
    agent = stale(PLAIN + long_lived(3600), "long-lived 3600")
    lose(Feeder.of(agent, extra=PLAIN))
    assert held(agent) == []


def test_a_second_restart_leaves_the_traffic_on_the_routes_that_stay(net, start):
    agent = start(net, GRACEFUL + conf.CHILDREN + conf.neighbor(address="127.0.0.3"))
    Feeder.of(agent, "127.0.0.3").feed(bgp.route(topo.PREFIX, 200, common=bgp.basics(local_pref=5)))
    peer = Feeder.of(agent, extra=PLAIN)
    peer.feed(*(bgp.route(f"2001:db8:f:{n:x}::/64", 100) for n in range(5000)))
    lose(peer)
    (peer := Feeder.of(agent, extra=PLAIN)).feed(bgp.route(topo.PREFIX, 100))
    with Traffic(net, (topo.DST, 0), gap=0) as traffic:
        lose(peer)
    assert traffic.ways == [[topo.VIA_GOLD]] and held(agent) == [topo.PREFIX] * 2


@pytest.mark.parametrize("is_up", (False, True))
def test_a_family_that_a_reload_removes_keeps_no_routes(box, start, is_up):
    base = conf.NONE + "graceful-restart\n"
    agent = start(box, base + conf.neighbor())
    peer = Feeder.of(agent, extra=graceful_restart(300, bgp.FAMILIES, flags=0x4000))
    peer.feed(ONE, bgp.route(topo.PREFIX, 1))
    is_up or lose(peer)
    agent.reload(base + conf.neighbor("family ipv6-unicast"))
    assert held(agent) == [topo.PREFIX]


def test_a_hard_reset_counts_before_the_session_is_up(box, stale):
    agent = stale(NOTIFYING)
    peer = Peer.dial(box)
    peer.send(bgp.open_message(65000, "192.0.2.102", extra=NOTIFYING))
    peer.send(bgp.message(bgp.NOTIFICATION, b"\6\x09\6\3"))
    agent.settle(policies=0)


def test_an_old_session_has_collided_with_nothing(box, start):
    agent = start(box, conf.NONE + conf.neighbor() + "graceful-restart\n")
    (peer := Feeder.of(agent, extra=PLAIN)).feed(ONE)
    wait_for(lambda: peer.shown()["seconds_since_change"] >= 5)
    peer.send(bgp.message(bgp.NOTIFICATION, b"\6\7"))
    agent.settle(policies=0)


def test_a_restarted_neighbor_is_let_in_although_we_keep_no_routes(box, start):
    agent = start(box, conf.NONE + conf.neighbor())
    (old := Feeder.of(agent, extra=PLAIN)).feed(ONE)
    Feeder.of(agent, extra=PLAIN).feed(policy(2, feeds.LIST))
    assert held(agent) == [2] and old.shown()["times_established"] == 2


def test_a_family_without_a_restart_time_has_only_its_long_lived_time(stale):
    stale(graceful_restart(300, [bgp.UNICAST4]) + long_lived(1), "long-lived 300").settle(
        policies=0
    )


@pytest.mark.parametrize(
    "last_words, left",
    (
        (bgp.message(bgp.NOTIFICATION, b"\6\4"), [1]),
        (bgp.message(bgp.UPDATE, b"\0\0\0\x09"), [1]),
        (bgp.message(bgp.NOTIFICATION, b"\6\x09\6\2\4over"), []),
    ),
    ids=("received", "sent", "hard"),
)
def test_only_a_hard_reset_is_not_graceful(box, start, last_words, left):
    agent = start(box, conf.NONE + conf.neighbor() + "graceful-restart\n")
    peer = Feeder.of(agent, extra=NOTIFYING)
    peer.feed(ONE)
    peer.send(last_words)
    assert held(agent.settle(neighbors_established=0)) == left
    assert left or "administrative shutdown (6/2): over" in peer.shown()["last_error"]


@pytest.mark.parametrize(
    "changed, offer, sent, left",
    (
        (conf.neighbor("hold-time 9"), NOTIFYING, b"\6\6", [1]),
        (conf.neighbor("hold-time 9"), PLAIN, b"\6\6", []),
        (conf.neighbor(asn=65001), NOTIFYING, b"\6\x09\6\6", []),
        ("", NOTIFYING, b"\6\x09\6\3", []),
        ("", PLAIN, b"\6\3", []),
    ),
    ids=range(5),
)
def test_which_of_our_resets_are_hard(box, start, changed, offer, sent, left):
    base = conf.NONE + "graceful-restart\n"
    peer = Feeder.of(agent := start(box, base + conf.neighbor()), extra=offer)
    peer.feed(ONE)
    agent.reload(base + changed)
    assert (peer.expect(bgp.NOTIFICATION), held(agent)) == (sent, left)


def test_a_second_open_replaces_only_a_session_that_could_restart(box, start):
    agent = start(box, conf.NONE + conf.neighbor() + "graceful-restart\n")
    peer = Feeder.of(agent, extra=(helper := graceful_restart(300, [])))
    peer.feed(ONE)
    with pytest.raises(ConnectionError, match="6/7"):
        Peer.dial(box).establish(extra=helper)
    peer.feed(policy(2, feeds.LIST), policies=2)


@pytest.mark.parametrize("ending", ("open", "cease", "close"))
def test_a_collision_after_a_restart_is_no_second_restart(box, start, ending):
    listener = box.socket(socket.AF_INET, socket.SOCK_STREAM)
    listener.bind(("127.0.0.2", 1790))
    listener.listen()
    listener.settimeout(15)
    config = "graceful-restart\nneighbor 127.0.0.2\n  remote-as 65000\n  port 1790\n"
    agent = start(box, conf.NONE + config)
    options = {"router_id": "192.0.2.200", "extra": PLAIN}
    with listener.accept()[0] as first:
        Peer(first).establish(**options).send(ONE, bgp.end_of_rib())
        agent.settle(policies=1)
    with listener.accept()[0] as sock:
        loser, winner = Peer(sock), Peer.dial(box)
        winner.expect(bgp.OPEN)
        loser.establish(**options)
        wait_for(lambda: agent.ask("show neighbor")[0]["times_established"] == 2)
        if ending != "open":
            loser.send(bgp.message(bgp.NOTIFICATION, b"\6\7") * (ending == "cease"))
            sock.shutdown(socket.SHUT_WR)
            agent.settle(neighbors_established=0)
        winner.send(bgp.open_message(65000, **options), bgp.message(bgp.KEEPALIVE))
        wait_for(lambda: agent.ask("show neighbor")[0]["times_established"] == 3)
    assert held(agent) == [1]
    winner.send(bgp.end_of_rib())
    agent.settle(policies=0)


REFLECTOR = (
    conf.NONE
    + "graceful-restart long-lived 300\n"
    + "".join(conf.neighbor("route-reflector-client", address=f"127.0.0.{n}") for n in (2, 3, 4))
)
ONLY = {"families": [bgp.POLICY6]}


def test_a_reflector_that_starts_passes_nothing_on_before_the_primary_has_spoken(box, start):
    agent = start(box, REFLECTOR)
    primary, backup, client = (
        Feeder.of(agent, f"127.0.0.{n}", extra=PLAIN, **ONLY) for n in (2, 3, 4)
    )
    backup.feed(policy(1, segment_list(SILVER)), bgp.end_of_rib([bgp.POLICY6]))
    primary.feed(policy(1, feeds.LIST, common=bgp.basics(local_pref=200)))
    assert client.shown()["updates_sent"] == 0
    primary.feed(bgp.end_of_rib([bgp.POLICY6]))
    assert feeds.LIST in client.expect(bgp.UPDATE)
    assert feeds.next_messages(client, 1) == ["ipv6-srpolicy"]


def test_a_reflector_waits_for_none_that_restarts_or_has_no_graceful_restart(box, start):
    agent = start(box, REFLECTOR)
    Feeder.of(agent).feed(ONE)
    Feeder.of(agent, "127.0.0.3", extra=graceful_restart(300, flags=bgp.RESTARTING))
    client = Feeder.of(agent, "127.0.0.4", extra=PLAIN, **ONLY)
    assert feeds.next_messages(client, 2) == ["+1", "ipv6-srpolicy"]


def test_a_client_that_offers_long_lived_restart_with_no_family_gets_stale_routes(box, start):
    agent = start(box, REFLECTOR + "adoption-time 0\n")
    peer = Feeder.of(agent, extra=graceful_restart(0) + long_lived(300))
    peer.feed(ONE)
    lose(peer)
    client = Feeder.of(agent, "127.0.0.3", extra=graceful_restart(0, []) + long_lived(0, []))
    assert bgp.attributes_of(client.expect(bgp.UPDATE))[8] == bgp.LLGR_STALE.to_bytes(4, "big")
