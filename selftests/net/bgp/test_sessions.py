"""The BGP state machine, its limits, and neighbors that misbehave."""

import socket
import threading
import time

import pytest
from lab import bgp
from lab.bgp import attribute, policy, segment_list
from lab.netns import wait_for
from lab.network import GOLD, SILVER
from lab.peer import Peer
from support import conf, feeds, topo
from support.feeds import Feeder

ACTIVE = "neighbor 127.0.0.2\n  remote-as 65000\n  port 1790\n"


def listener(box):
    sock = box.socket(socket.AF_INET, socket.SOCK_STREAM)
    sock.bind(("127.0.0.2", 1790))
    sock.listen()
    sock.settimeout(20)
    return sock


def test_it_connects_retries_and_accepts_over_ipv6(box, start):
    agent = start(box, conf.NONE + ACTIVE + conf.neighbor(address="::1"))
    wait_for(lambda: "refused" in (agent.ask("show neighbor 127.0.0.2")[0]["last_error"] or ""))
    with listener(box).accept()[0] as sock:
        Peer(sock).establish().send(policy(1, feeds.LIST))
        Feeder.of(agent, "::1").feed(policy(2, feeds.LIST), neighbors_established=2, policies=2)


def test_a_stranger_is_turned_away_unheard(box, start):
    agent = start(box, conf.NONE + conf.neighbor())
    for _ in range(100):
        with pytest.raises((EOFError, ConnectionError)):
            Peer.dial(box, "127.0.0.9").receive()
    assert 1 <= agent.log.count("not a configured neighbor") < 40


@pytest.mark.parametrize(
    "message, error",
    (
        (bgp.open_message(65001, "192.0.2.1"), (2, 2)),
        (bgp.open_message(65000, "192.0.2.2"), (2, 3)),
        (bgp.open_message(65000, "0.0.0.0"), (2, 3)),
        (bgp.open_message(65000, "192.0.2.1", hold=2), (2, 6)),
        (bgp.open_message(65000, "192.0.2.1", version=3), (2, 1)),
        (bgp.open_message(65000, "192.0.2.1", extra=b"\x41\1\0"), (2, 0)),
        (bytes(19), (1, 1)),
        (b"\xff" * 16 + b"\0\x12\4", (1, 2)),
        (bgp.message(9), (1, 3)),
        (bgp.message(bgp.KEEPALIVE), (5, 1)),
        (bgp.open_message(65000, "192.0.2.1") + bgp.update(), (5, 2)),
    ),
)
def test_a_wrong_start_gets_its_notification(box, start, message, error):
    agent = start(box, conf.NONE + conf.neighbor())
    peer = Peer.dial(box)
    peer.send(message)
    assert peer.notification() == error
    Feeder.of(agent)


@pytest.mark.parametrize("their_id, survivor", (("192.0.2.1", 0), ("192.0.2.3", 1)))
@pytest.mark.parametrize("first", (0, 1))
def test_a_collision_keeps_the_connection_of_the_higher_identifier(
    box, start, their_id, survivor, first
):
    waiting = listener(box)
    agent = start(box, conf.NONE + ACTIVE)
    with waiting.accept()[0] as sock:
        both = Peer(sock), Peer.dial(box)
        both[first].send(bgp.open_message(65000, their_id))
        both[first].expect(bgp.KEEPALIVE)
        both[1 - first].send(bgp.open_message(65000, their_id))
        assert both[1 - survivor].notification() == (6, 7)
        both[survivor].send(bgp.message(bgp.KEEPALIVE), policy(1, feeds.LIST))
        agent.settle(policies=1)


def test_a_second_connection_does_not_displace_an_established_one(box, start):
    peer = Feeder.of(start(box, conf.NONE + conf.neighbor()))
    with pytest.raises(ConnectionError, match="6/7"):
        Peer.dial(box).establish()
    peer.feed(policy(1, feeds.LIST), policies=1)


def test_keepalives_go_out_and_a_trickle_does_not_stop_the_hold_timer(box, start):
    peer = Feeder.of(agent := start(box, conf.NONE + conf.neighbor()), hold=3)
    peer.feed(policy(1, feeds.LIST))
    for octet in policy(2, feeds.LIST)[:2]:
        peer.expect(bgp.KEEPALIVE)
        peer.send(bytes([octet]))
    assert peer.notification() == (4, 0)
    agent.settle(policies=0)


def test_two_octet_neighbors_and_a_four_octet_local_as(box, start):
    agent = start(
        box,
        conf.NONE.replace("65000", "4200000000") + conf.neighbor("family ipv6-srpolicy", asn=65001),
    )
    peer = Feeder.of(agent, asn=65001, as4=False)
    assert peer.their_open[1:3] == (23456).to_bytes(2, "big")
    peer.feed(
        policy(
            1,
            feeds.LIST,
            common=attribute(1, b"\0", 0x40)
            + attribute(2, b"\2\2\xfd\xe9\x5b\xa0", 0x40)
            + attribute(17, b"\2\1\0\1\x11\x70"),
        )
    )
    assert agent.policy(1)["candidate_paths"][0]["originator_as"] == 70000


def test_an_external_neighbor_gets_no_sr_policy_unless_it_is_named(box, start):
    peer = Feeder.of(start(box, conf.NONE + conf.neighbor(asn=65001)), asn=65001)
    peer.feed(policy(1, feeds.LIST, common=bgp.basics([65001])), policies=0)
    assert peer.shown()["families"] == ["ipv4-unicast", "ipv6-unicast"]


def test_the_runner_up_takes_over_and_a_best_path_for_another_hides_it(box, start):
    agent = start(box, conf.NONE + conf.neighbor() + conf.neighbor(address="127.0.0.3"))
    one, other = Feeder.of(agent), Feeder.of(agent, "127.0.0.3")
    one.feed(policy(1, bgp.name(b"one"), feeds.LIST))
    other.feed(
        policy(1, bgp.name(b"other"), feeds.LIST, common=bgp.basics(local_pref=200)),
        candidate_paths=1,
    )
    assert agent.policy(1)["candidate_paths"][0]["name"] == "other"
    other.feed(
        policy(
            1,
            feeds.LIST,
            common=bgp.basics(local_pref=200),
            audience=attribute(16, bgp.target("192.0.2.3")),
        ),
        policies=0,
    )
    other.close()
    assert agent.settle(policies=1).policy(1)["candidate_paths"][0]["name"] == "one"


def test_an_extended_message_and_one_sent_an_octet_at_a_time(box, start):
    peer = Feeder.of(agent := start(box, conf.NONE + conf.neighbor()), extra=bgp.capability(6))
    large = policy(1, *[segment_list(*[GOLD] * 16)] * 64)
    assert len(large) > 20000
    peer.feed(large)
    for octet in policy(2, feeds.LIST):
        peer.send(bytes([octet]))
    assert len(agent.settle(policies=2).policy(1)["candidate_paths"][0]["segment_lists"]) == 64


@pytest.mark.parametrize(
    "limit, make, withdraw",
    (
        ("max-candidate-paths", lambda n: policy(n, feeds.LIST), bgp.withdraw_policy(1)),
        ("max-composite-paths", lambda n: policy(n, bgp.constituent(99)), bgp.withdraw_policy(1)),
        (
            "max-service-routes",
            lambda n: bgp.route(f"2001:db8:{n}::/48", 1),
            bgp.withdraw_route("2001:db8:1::/48"),
        ),
    ),
)
def test_routes_over_a_limit_are_logged_and_treated_as_withdrawn(box, start, limit, make, withdraw):
    peer = Feeder.of(agent := start(box, conf.NONE + conf.neighbor(f"{limit} 2")))
    peer.feed(make(1), make(2), make(3), make(2))
    assert [route["status"] for route in agent.ask("show bgp")] == ["usable", "usable", "rejected"]
    assert f"limit of 2 ({limit})" in agent.log
    peer.feed(withdraw, make(3))
    assert [route["status"] for route in agent.ask("show bgp")] == ["usable", "usable"]


@pytest.mark.parametrize("lines, limit", (((), 64), (("max-constituents 2",), 2)))
def test_too_many_constituents(box, start, lines, limit):
    peer = Feeder.of(agent := start(box, conf.NONE + conf.neighbor(*lines)))
    sizes = (limit, limit + 1)
    peer.feed(*(policy(n, *map(bgp.constituent, range(100, 100 + n))) for n in sizes), policies=1)
    reason = agent.ask("show bgp problems")[0]["reason"]
    assert f"{limit + 1} constituents are over the limit of {limit}" in reason


def test_a_flood_of_bad_or_large_routes_is_bounded_in_memory_and_in_the_log(box, start):
    agent = start(
        box, conf.NONE + conf.neighbor() + conf.neighbor("max-memory 1", address="127.0.0.3")
    )
    one, other = Feeder.of(agent), Feeder.of(agent, "127.0.0.3")
    one.feed(*(policy(n, feeds.LIST, audience=b"") for n in range(1, 12001)))
    other.feed(*(policy(n, feeds.LIST, bgp.name(bytes(3000))) for n in range(1, 1001)))
    assert one.shown()["rejected_routes"] == 10000 and 100 < other.shown()["candidate_paths"] < 170
    assert len(agent.log.splitlines()) < 120


def test_a_flooding_neighbor_does_not_starve_another(box, start):
    agent = start(box, conf.NONE + conf.neighbor() + conf.neighbor(address="127.0.0.3"))
    flooder, other = Feeder.of(agent), Feeder.of(agent, "127.0.0.3")
    burst, done = (
        bgp.route(topo.PREFIX, 1) + bgp.withdraw_route(topo.PREFIX)
    ) * 5000, threading.Event()
    deadline = time.monotonic() + 60

    def flood():
        while not done.is_set() and time.monotonic() < deadline:
            flooder.send(burst)

    thread = threading.Thread(target=flood)
    thread.start()
    try:
        for n in range(1, 101):
            other.deliver(policy(n, segment_list(SILVER)))
            wait_for(lambda: agent.summary()["policies"] == n)
        assert thread.is_alive()
    finally:
        done.set()
        thread.join()


def test_a_reload_resets_only_the_sessions_that_need_it(box, start):
    def config(*changes):
        return conf.NONE + "".join(
            conf.neighbor(*lines, address=f"127.0.0.{n}") for n, lines in enumerate(changes, 2)
        )

    agent = start(box, config([], [], []))
    kept, changed, removed = (Feeder.of(agent, f"127.0.0.{n}") for n in (2, 3, 4))
    for n, peer in enumerate((kept, changed, removed), 1):
        peer.feed(policy(n, feeds.LIST))
    agent.reload(
        config(["description new", "route-reflector-client", "steer-colors 5"], ["hold-time 30"]),
        policies=1,
    )
    assert (changed.notification(), removed.notification()) == ((6, 6), (6, 3))
    assert kept.shown()["times_established"] == 1 and agent.policy(1)
    assert agent.stop() == 0 and kept.notification() == (6, 2)
