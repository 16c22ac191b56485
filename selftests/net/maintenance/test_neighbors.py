"""Clearing a neighbor, shutting it down, and the messages that go with that (RFC 9003)."""

import json
import socket

import pytest
from lab import bgp
from lab.netns import SLOWDOWN, ipv4_of, wait_for
from lab.network import EDGE
from lab.peer import Peer
from support import conf, daemons, feeds, topo
from support.feeds import Feeder

ADDRESS = "127.0.0.2"
GRACEFUL = conf.FED + "graceful-restart long-lived 3600\n"
WORDS = "[T-7] Wartung bis 14 Uhr, danke schön"


def shown(agent, address=ADDRESS):
    return agent.ask(f"show neighbor {address}")[0]


def is_refused(agent):
    with pytest.raises((EOFError, ConnectionError)):
        Peer.dial(agent.ns).establish()
    return True


def test_a_hard_clear_ends_the_session_and_keeps_no_route(net, start):
    agent = start(net, GRACEFUL)
    offer = bgp.graceful_restart(300, flags=bgp.GRACEFUL_NOTIFICATION)
    for extra, wrapping in ((bgp.graceful_restart(300), b""), (offer, b"\6\x09")):
        (peer := Feeder.of(agent, extra=extra)).feed(*feeds.PER_FLOW, routes=1)
        agent.ctl(f"clear neighbor {ADDRESS} message back soon")
        assert peer.expect(bgp.NOTIFICATION) == wrapping + b"\6\4\x09back soon"
        agent.settle(policies=0, routes=0)
        assert net.way(topo.DST, 8) is None and "we cleared it" in shown(agent)["last_reset"]


def test_a_soft_clear_exchanges_the_routes_again_on_the_same_session(net, start):
    agent = start(net, conf.FED + "announce 2001:db8:b::/48 color 1 next-hop 2001:db8::7\n")
    assert "has no session" in agent.ctl(f"clear neighbor {ADDRESS} soft", check=False).stderr
    peer = Feeder.of(agent, families=[bgp.UNICAST6], extra=bgp.capability(2))
    assert feeds.next_messages(peer, 2) == ["+2001:db8:b::/48", "ipv6-unicast"]
    agent.ctl(f"clear neighbor {ADDRESS} soft")
    assert feeds.next_messages(peer, 2) == ["request", "+2001:db8:b::/48"]
    assert shown(agent)["times_established"] == 1 and shown(agent)["state"] == "established"
    feeds.lose(peer)
    Feeder.of(agent)
    assert "no route refresh" in agent.ask(f"clear neighbor {ADDRESS} soft")["done"]


def test_stale_routes_are_purged_and_fresh_ones_stay(net, start):
    agent, offer = start(net, GRACEFUL), bgp.graceful_restart(300)
    (peer := Feeder.of(agent, extra=offer)).feed(*feeds.PER_FLOW)
    feeds.lose(peer)
    (peer := Feeder.of(agent, extra=offer)).feed(feeds.PER_FLOW[0], policies=3)
    assert "are removed" in agent.ctl(f"clear neighbor {ADDRESS} stale").stdout
    agent.settle(policies=1, routes=0)
    assert "no stale routes" in agent.ctl(f"clear neighbor {ADDRESS} stale").stdout
    feeds.lose(peer)
    agent.ctl(f"clear neighbor {ADDRESS} stale")
    agent.settle(policies=0)


def test_a_shutdown_by_command_outlasts_a_reload_but_not_a_restart(net, start):
    agent = start(net, GRACEFUL)
    (peer := Feeder.of(agent, extra=bgp.graceful_restart(300))).feed(*feeds.PER_FLOW)
    agent.ctl(f"shutdown neighbor {ADDRESS} message {WORDS}")
    assert peer.expect(bgp.NOTIFICATION) == b"\6\2" + bytes([len(WORDS.encode())]) + WORDS.encode()
    agent.reload(GRACEFUL + "compression\n", policies=0, neighbors_shut_down=1)
    assert (shown(agent)["state"], shown(agent)["shutdown"]) == ("shutdown", "command")
    assert "Wartung" in agent.ctl("show neighbor").stdout and is_refused(agent)
    assert f'srpm_bgp_shutdown{{neighbor="{ADDRESS}"}} 1' in agent.ask("show metrics")
    assert "is shut down" in agent.ctl(f"clear neighbor {ADDRESS}", check=False).stderr
    agent.ctl(f"enable neighbor {ADDRESS}")
    peer = Feeder.of(agent)
    agent.ctl(f"shutdown neighbor {ADDRESS}")
    assert peer.expect(bgp.NOTIFICATION) == b"\6\2"
    agent.kill()
    Feeder.of(agent.start())


def test_the_last_word_on_a_shutdown_holds_whether_of_file_or_command(box, start):
    up, down = (conf.NONE + conf.neighbor(*lines) for lines in ([], ["shutdown message at work"]))
    peer = Feeder.of(agent := start(box, up))
    agent.reload(down)
    assert peer.expect(bgp.NOTIFICATION) == b"\6\2\7at work"
    assert shown(agent)["shutdown"] == "config" and is_refused(agent)
    agent.ctl(f"enable neighbor {ADDRESS}")
    agent.reload(down)
    Feeder.of(agent)
    agent.kill()
    assert is_refused(agent.start())
    agent.reload(up)
    Feeder.of(agent)


def test_a_restart_does_not_wait_for_a_neighbor_that_is_shut_down(net, start):
    Feeder.of(agent := start(net, conf.FED)).feed(*feeds.PER_FLOW)
    agent.kill()
    assert agent.start().summary()["adopting"]
    agent.ctl(f"shutdown neighbor {ADDRESS}")
    agent.settle(routes=0)


@pytest.mark.parametrize(
    "body, text",
    (
        (b"\6\2\5hello", "hello"),
        (b"\6\x09\6\4\5hello", "hello"),
        (b"\6\2\xff" + b"\n" * 255, "\\x0a" * 255),
        (b"\6\2\4\x1b[2\xff", "\\x1b[2\\xff"),
        (b"\6\2\x09cut", None),
        (b"\6\3\5hello", None),
    ),
    ids=("plain", "hard reset", "longest", "no text", "cut", "other subcode"),
)
def test_the_neighbors_message_is_shown_whole_and_as_text(box, start, body, text):
    peer = Feeder.of(agent := start(box, conf.NONE + conf.neighbor()))
    peer.send(bgp.message(bgp.NOTIFICATION, body))
    assert wait_for(lambda: shown(agent)["last_reset"]).startswith("received NOTIFICATION")
    assert shown(agent)["received_message"] == text and (text or "") + "\n" in agent.log
    assert ("invalid UTF-8" in agent.log) == body.endswith(b"\xff")
    feeds.lose(Feeder.of(agent))
    assert shown(agent)["received_message"] is None


def test_why_a_session_fell_outlasts_the_attempts_that_follow(box, start):
    listener = box.socket(socket.AF_INET, socket.SOCK_STREAM)
    listener.bind((ADDRESS, 1179))
    listener.listen()
    listener.settimeout(15 * SLOWDOWN)
    agent = start(
        box, conf.NONE + f"listen none\nneighbor {ADDRESS} remote-as 65000\n  port 1179\n"
    )
    peer = Peer(listener.accept()[0]).establish()
    listener.close()
    wait_for(lambda: shown(agent)["state"] == "established")
    peer.send(bgp.message(bgp.NOTIFICATION, b"\6\1"))
    assert wait_for(lambda: shown(agent)["connect_error"]) == "Connection refused"
    assert "maximum number of prefixes" in shown(agent)["last_error"] == shown(agent)["last_reset"]
    for command in ("show neighbor", f"show neighbor {ADDRESS}"):
        assert all(text in agent.ctl(command).stdout for text in ("maximum number", "refused"))
    peer.close()


@pytest.mark.parametrize(
    "command, status, error",
    (
        ("clear neighbor 192.0.2.77", 1, "not a configured neighbor"),
        ("clear neighbor", 2, "address"),
        ("clear", 2, "neighbor or counters"),
        (f"clear neighbor {ADDRESS} soft stale", 2, "only one"),
        (f"shutdown neighbor {ADDRESS} message " + "ü" * 128, 2, "255 octets"),
        (f"shutdown neighbor {ADDRESS} message", 2, "text"),
    ),
)
def test_refusals(box, start, command, status, error):
    done = (agent := start(box, conf.NONE + conf.neighbor())).ctl(f"-j {command}", check=False)
    assert done.returncode == status and error in json.loads(done.stdout)["error"]
    assert not shown(agent)["shutdown"]


@pytest.mark.slow
def test_messages_pass_both_ways_with_bird(net, start):
    us, them = ipv4_of(EDGE, 1), ipv4_of(EDGE, 2)
    bird = daemons.Bird(
        net.host,
        "router id 192.0.2.3;\nprotocol device {}\n"
        f"protocol bgp head {{ local as 65000; neighbor {us} as 65000; passive;"
        " error wait time 1, 1; ipv4; }\n",
    )
    agent = start(net, conf.NONE + f"neighbor {them} remote-as 65000\n  connect-retry 1\n")
    agent.settle(30, neighbors_established=1)
    agent.ctl(f"shutdown neighbor {them} message {WORDS}")
    wait_for(lambda: WORDS in bird.ask("show protocols all head"))
    agent.ctl(f"enable neighbor {them}")
    agent.settle(30, neighbors_established=1)
    bird.ask('disable head "new line card"')
    assert wait_for(lambda: shown(agent, them)["received_message"]) == "new line card"


@pytest.mark.parametrize("text", ("see -h", "use -j -V", "1 -- back", "--soon -5 min"))
def test_a_message_may_look_like_options(box, start, text):
    agent = start(box, conf.NONE + conf.neighbor())
    agent.ctl(f"shutdown neighbor 127.0.0.2 message {text}")
    assert agent.ask("show neighbor")[0]["shutdown_message"] == text
    agent.ctl("enable neighbor 127.0.0.2")
    assert "had no session" in agent.ctl("clear neighbor 127.0.0.2 hard").stdout
