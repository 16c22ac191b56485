"""What `show` and `trace` say must not mislead; and the log, its levels, and signals."""

import signal

import pytest
from lab import bgp
from lab.netns import ipv4_of, ipv6_of, wait_for
from lab.network import ENDPOINT, GOLD, SILVER
from support import conf, egress, feeds, sbfd, topo
from support.feeds import Feeder

ELSEWHERE = bgp.attribute(16, bgp.target("192.0.2.77"))
ADVERTISED = conf.explicit(1, [GOLD], policy_lines=["advertise route-target 192.0.2.7"])


@pytest.mark.parametrize(
    "feed, config, state, words",
    (
        (b"", "", "absent", "there is no policy color 1"),
        (bgp.policy(1, feeds.LIST, endpoint="2001:db8::2"), "", "absent", "has one to 2001:db8::2"),
        (bgp.policy(1, bgp.segment_list("2001:db8:7::1")), "", "down", "is down: no valid"),
        (
            b"".join(
                bgp.policy(1, feeds.LIST, endpoint="::7", distinguisher=n, audience=ELSEWHERE)
                for n in range(99)
            )
            + bgp.policy(1, feeds.LIST, distinguisher=99, audience=ELSEWHERE),
            "",
            "other_headend",
            "meant for another headend",
        ),
        (bgp.policy(1), "", "rejected", "is rejected: neither"),
        (b"", ADVERTISED, "advertised", "only advertised"),
    ),
    ids=("absent", "other endpoint", "down", "other headend", "rejected", "advertised"),
)
@pytest.mark.parametrize("daemon", (False, True))
def test_trace_says_why_there_is_no_policy(net, start, feed, config, state, words, daemon):
    if daemon:
        net.head.ip(f"route add {topo.PREFIX} via {ipv6_of(2, 2)} proto bgp metric 20")
    Feeder.of(agent := start(net, conf.FED + config)).feed(feed, bgp.route(topo.PREFIX, 1))
    route = agent.ask(f"trace {topo.DST}")["route"]
    assert [each["state"] for each in route["passed_over"]] == [state] and words in route["reason"]
    for command in (f"trace {topo.DST}", f"show route {topo.PREFIX}"):
        assert " ".join(agent.ctl(command).stdout.split()).count(words) == 1


def test_trace_names_the_higher_color_that_was_passed_over(net, start):
    agent = start(net, conf.FED + conf.explicit(1, [GOLD]) + conf.explicit(2, ["2001:db8:7::1"]))
    Feeder.of(agent).feed(bgp.route(topo.PREFIX, 1, 2, 3))
    passed = agent.ask(f"trace {topo.DST}")["route"]["passed_over"]
    assert [(each["color"], each["state"]) for each in passed] == [(3, "absent"), (2, "down")]
    assert agent.ctl(f"trace {topo.DST}").stdout.count("passed over") == 2


@pytest.mark.parametrize(
    "others, asked, by",
    (
        ([f"{topo.PREFIX} metric 5"], "", topo.PREFIX),
        ([f"{topo.PREFIX} metric 5"], topo.PREFIX, topo.PREFIX),
        (["2001:db8:a::/64"], topo.DST, "2001:db8:a::/64"),
        (
            ["2001:db8:a::/49", "2001:db8:a:8000::/50", "2001:db8:a:c000::/50"],
            "",
            "2001:db8:a:c000::/50",
        ),
        (["2001:db8:a::/49"], topo.PREFIX, None),
        ([f"{topo.PREFIX} metric 500"], topo.DST, None),
    ),
)
def test_a_shadowed_route_is_not_said_to_enter_its_policy(net, start, others, asked, by):
    agent = start(net, conf.BPF + conf.explicit(1, [GOLD]) + conf.steer(1))
    net.head.ip(*(f"route add {other} via {ipv6_of(2, 2)}" for other in others))
    agent.settle()
    route = agent.ask(f"show route {asked}")[-1]
    taken = net.way("2001:db8:a:ffff::1" if asked == topo.PREFIX else topo.DST)
    assert (route["steering"], taken) == (
        ("shadowed", topo.VIA_IGP) if by else ("policy", topo.VIA_GOLD)
    )
    assert (route["shadowed_by"] or {}).get("prefix") == by
    assert not by or by in agent.ctl(f"show route {asked}").stdout


def test_a_policy_that_is_sent_to_nobody_says_so(box, start):
    def verdict():
        (route,) = agent.ask("show bgp")
        return route["status"], route["advertised_to"], route["reason"]

    agent = start(box, conf.NONE + ADVERTISED + conf.neighbor("family ipv6-unicast"))
    assert verdict() == ("unsent", 0, "it is sent to nobody: no neighbor has family ipv6-srpolicy")
    agent.reload(conf.NONE + ADVERTISED + conf.neighbor() + conf.neighbor(address="127.0.0.3"))
    assert "has a session" in verdict()[2] and agent.ask("show bgp problems")
    Feeder.of(agent, families=[bgp.UNICAST6]).expect(bgp.UPDATE)
    assert "has offered family" in verdict()[2]
    assert feeds.next_messages(Feeder.of(agent, "127.0.0.3"), 1) == ["+1"]
    assert verdict() == ("usable", 1, None) and not agent.ask("show bgp problems")
    assert [len(agent.ask(f"show bgp neighbor 127.0.0.{n} advertised")) for n in (2, 3)] == [0, 1]
    assert agent.ctl("show bgp neighbor 127.0.0.9 advertised", check=False).returncode == 1


def test_routes_by_prefix_and_color_and_policies_by_name(net, start):
    named = conf.explicit(7, [GOLD], policy_lines=['name "low delay"'])
    agent, peer, _ = egress.start_headend(net, start, named)
    peer.feed(
        bgp.route(topo.PREFIX, 1),
        egress.route(egress.PE2, 2, rd=5, label=99),
        bgp.route("2001:db8:a::/64", 2),
        bgp.route(topo.PREFIX4, 3),
        bgp.policy(8, feeds.LIST, bgp.name(b"gold")),
    )

    def prefixes(command):
        return [route["prefix"] for route in agent.ask(command)]

    assert prefixes(f"show bgp {topo.PREFIX}") == [topo.PREFIX] * 2
    assert len(prefixes(f"show bgp {topo.DST}")) == 3 and not prefixes("show bgp 2001:db8:b::/48")
    assert prefixes("show route color 2") == [topo.PREFIX, "2001:db8:a::/64"]
    assert prefixes("show route color 3") == [topo.PREFIX4]
    assert [policy["color"] for policy in agent.ask("show policy name gold")] == [8]
    argv = (agent.binaries / "srpmctl", "-s", agent.socket, "show", "policy", "name", "low delay")
    assert net.head.run(*argv).stdout.startswith("Policy color 7 ")
    assert not agent.ask("show policy name low")


def test_s_bfd_sessions_are_shown(net, start):
    reflector = sbfd.Reflector(net, dead=[topo.VIA_SILVER])
    agent = start(net, conf.BPF + sbfd.MONITOR + conf.PER_FLOW + conf.explicit(7, [GOLD]))
    sbfd.sessions(agent, up=1, down=1)
    gold, silver = agent.ask("show s-bfd")
    assert (gold["state"], gold["colors"], gold["resolved_sids"]) == ("up", [7, 100], [GOLD])
    assert (silver["state"], silver["received"], silver["failures"]) == ("down", 0, 1)
    assert (
        gold["local_discriminator"].to_bytes(4, "big")
        == reflector.probes[topo.VIA_GOLD].inner[-20:-16]
    )
    assert gold["sent"] >= gold["received"] > 0 and gold["remote_discriminator"] == 77
    assert f"list {SILVER}; color 200" in agent.ctl("show s-bfd").stdout
    assert not agent.ask("show s-bfd endpoint ::7") and not agent.ask("show s-bfd reflector")
    agent.ask("clear counters")
    assert not agent.ask("show s-bfd")[1]["failures"]


def test_debug_follows_one_neighbor_or_color_and_lower_levels_say_less(net, start):
    agent, two, three = egress.start_headend(net, start)

    def logged(command):
        agent.ask(command)
        before = len(agent.log)
        for peer, color in ((two, 20), (three, 30)):
            peer.feed(bgp.policy(color, feeds.LIST), bgp.route(f"2001:db8:{color}::/48", color))
            peer.feed(bgp.withdraw_route(f"2001:db8:{color}::/48"), bgp.withdraw_policy(color))
        return agent.log[before:].splitlines()

    def debug(command):
        return "\n".join(line for line in logged(command) if line.startswith("debug: "))

    assert not debug("log-level") and not logged("log-level warning")
    said = debug("log-level debug neighbor 127.0.0.2")
    assert "received UPDATE" in said and "it announces 2001:db8:20::/48" in said
    assert "127.0.0.3" not in said and "color 30" not in said
    said = debug("log-level debug color 30")
    assert "it withdraws 2001:db8:30::/48" in said and "discriminator 1: active" in said
    assert "127.0.0.2" not in said and "color 20" not in said
    assert all(f"color {color}" in debug("log-level debug") for color in (20, 30))
    agent.ask("reload")
    assert agent.ask("log-level")["level"] == "debug"
    agent.reload(agent.file.read_text() + "log-level error\n")
    assert agent.ctl("log-level").stdout == "log-level error\n"
    for wrong, status in (("loud", 2), ("info color 1", 2), ("debug neighbor 192.0.2.77", 1)):
        assert agent.ctl(f"log-level {wrong}", check=False).returncode == status


def test_debug_messages_are_limited(box, start):
    agent = start(box, conf.NONE + "log-level debug\n" + conf.neighbor())
    routes = (bgp.route(f"2001:db8:a:{n:x}::/64", 1) for n in range(20000))
    (peer := Feeder.of(agent)).feed(*routes)
    wait_for(
        lambda: peer.send(bgp.message(bgp.KEEPALIVE)) or "debug messages suppressed" in agent.log
    )


def test_no_stray_signal_ends_the_agent(net, start):
    agent = start(net, conf.BPF + conf.PER_FLOW)
    meant = ("KILL", "STOP", "TSTP", "TTIN", "TTOU", "TERM", "INT")
    faults = ("ILL", "TRAP", "ABRT", "BUS", "FPE", "SEGV", "SYS")
    for number in signal.valid_signals() - {
        signal.Signals[f"SIG{name}"] for name in meant + faults
    }:
        agent.process.send_signal(number)
    assert agent.settle(policies=3).policy(300, ENDPOINT)["state"] == "up"


@pytest.mark.parametrize("destination", topo.BOTH)
def test_a_routing_rule_that_takes_the_packet_is_named(net, start, destination):
    agent = start(net, conf.BPF + conf.explicit(1, [GOLD]) + conf.steer(1))
    family, via = ("inet6", ipv6_of) if ":" in destination else ("inet", ipv4_of)
    commands = (f"trace {destination}", f"show route {destination}")
    net.head.ip(
        "rule add fwmark 7 table 9", f"route add default via {via(1, 2)} table 9", family=family
    )
    assert not any("table 9" in agent.ctl(command).stdout for command in commands)
    assert agent.ask(f"trace {destination} mark 7")["rule_table"] == 9
    net.head.ip(f"rule add to {destination} table 9", family=family)
    assert net.way(destination) == ("core1",)
    assert all("table 9" in agent.ctl(command).stdout for command in commands)


def test_a_stale_path_is_marked(net, start):
    agent = start(net, conf.FED + "graceful-restart\n")
    peer = Feeder.of(agent, extra=bgp.graceful_restart(120))
    peer.feed(bgp.policy(1, feeds.LIST))
    commands = ("show policy", "show policy color 1", "show neighbor")
    assert not any("stale" in agent.ctl(command).stdout for command in commands)
    feeds.lose(peer)
    assert agent.policy(1)["candidate_paths"][0]["stale"]
    assert all("stale" in agent.ctl(command).stdout for command in commands)


@pytest.mark.parametrize("verb", ("replace", "append", "prepend"))
def test_trace_does_not_follow_a_route_that_the_kernel_has_refused(net, start, verb):
    agent = start(net, conf.BPF + conf.explicit(1, [GOLD]) + conf.steer(1))
    net.head.ip(f"route {verb} {topo.PREFIX4} via {ipv4_of(1, 2)} metric 16")
    wait_for(lambda: agent.summary()["failed"])
    assert "our metric" in agent.ask("show route")[0]["error"]
    traced = agent.ask(f"trace {topo.DST4}")
    assert net.way(topo.DST4) == ("core1",) and not traced["steered"] and not traced["outcomes"]
    assert "refused" in traced["reason"] and traced["other_route"]


@pytest.mark.parametrize("order", (1, -1))
def test_a_policy_shows_the_lowest_mtu_of_its_routes(net, start, order):
    lines = [
        "steer 2001:db8:a::/48 color 1 endpoint 2001:db8::1\n",
        "steer 2001:db8:b::/48 color 1 endpoint 2001:db8::1 service-sid 2001:db8:200::9\n",
    ][::order]
    config = conf.BPF + conf.explicit(1, [GOLD]) + lines[0]
    (agent := start(net, config)).reload(config + lines[1])
    assert agent.policy(1)["mtu"] == 1420
