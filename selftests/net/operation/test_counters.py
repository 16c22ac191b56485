"""Packets, bytes and rates of policies, in `show` and in the metrics."""

import re
import time

import pytest
from lab import bgp
from lab.netns import wait_for
from lab.network import ENDPOINT, GOLD, SILVER
from lab.packets import udp
from support import backbone, conf, feeds, topo, wire
from support.feeds import Feeder

OTHER_PREFIX, OTHER = "2001:db8:a2::/48", "2001:db8:a2::1"
KERNEL = "datapath kernel\n" + conf.AUTO


def shown(agent, key="packets"):
    return {policy["color"]: policy[key] for policy in agent.ask("show policy")}


def metrics(agent, name="policy_packets"):
    text = "\n".join(agent.ask("show metrics"))
    found = re.findall(rf'(?m)^srpm_{name}_total{{color="(\d+)",endpoint="[^"]*"}} (\d+)$', text)
    return {int(color): int(value) for color, value in found}


def of_lists(agent, color):
    paths = agent.policy(color)["candidate_paths"]
    return [each["packets"] for path in paths for each in path["segment_lists"]]


def of_classes(agent):
    return [each["packets"] for each in agent.policy(300)["forwarding_classes"]][:3]


def steer_other(color):
    return f"steer {OTHER_PREFIX} color {color} endpoint 2001:db8::1\n"


def test_every_kind_of_policy_counts_at_every_depth(net, start):
    nest = conf.parent(2, "composite", "color 300") + conf.parent(1, "composite", "color 2")
    idle = conf.explicit(9, [GOLD])
    agent = start(
        net, conf.BPF + "composite-nesting depth 3\n" + conf.PER_FLOW + nest + idle + steer_other(1)
    )
    net.send([udp(topo.DST4, dscp=8, size=100)] * 3 + [udp(topo.DST, size=100)])
    net.send([udp(OTHER, dscp=16, size=100)] * 5)
    expected = {1: 5, 2: 5, 9: 0, 100: 3, 200: 5, 300: 9}
    assert shown(agent) == metrics(agent) == expected and of_classes(agent) == [1, 3, 5]
    assert (
        shown(agent, "bytes")
        == metrics(agent, "policy_bytes")
        == {c: 100 * n for c, n in expected.items()}
    )
    assert "9 packets, 900 bytes; now" in agent.ctl("show policy color 300").stdout


def test_counts_outlast_a_failure_a_lost_session_a_new_list_and_larger_maps(net, start):
    (peer := Feeder.of(agent := start(net, conf.FED + conf.SMALL_MAPS))).feed(*feeds.PER_FLOW)

    def flap_link():
        net.head.ip(topo.LOSE_GOLD, topo.LOSE_SILVER)
        agent.settle(policies_up=0)
        net.head.ip(topo.FIND_GOLD, topo.FIND_SILVER)
        agent.settle(policies_up=3)

    def flap_session():
        feeds.lose(peer)
        Feeder.of(agent).feed(*feeds.PER_FLOW)

    def grow():
        more = (
            bgp.policy(c, bgp.constituent(100, 1))
            + bgp.policy(c + 9000, feeds.LIST)
            + bgp.route(f"2001:db8:b:{c}::/64", c)
            + bgp.route(f"2001:db8:c:{c}::/64", c + 9000)
            for c in range(1000, 3500)
        )
        before = agent.maps()
        Feeder.of(agent, "127.0.0.3").feed(*more)
        assert all(
            agent.maps()[m]["id"] != before[m]["id"] for m in ("srpm_list_stat", "srpm_class_stat")
        )

    agent.reload(conf.FED + conf.neighbor(address="127.0.0.3"))
    for count, event in enumerate((flap_link, flap_session, grow), 1):
        wire.classes(net)
        event()
        assert [agent.policy(c)["packets"] for c in (100, 300)] == [count, 3 * count]
        assert of_classes(agent) == [count] * 3 and of_lists(agent, 100) == [count]
    agent.reload(conf.FED + conf.neighbor(address="127.0.0.3") + conf.explicit(100, [SILVER]))
    wire.classes(net)
    assert agent.policy(100)["packets"] == 4 and of_lists(agent, 100) == [1, 3]


def test_clearing_resets_what_show_gives_and_leaves_the_metrics_rising(net, start):
    Feeder.of(agent := start(net, conf.FED)).feed(*feeds.PER_FLOW)
    net.head.ip(topo.LOSE_SILVER)
    agent.settle(policies_up=2)
    wire.classes(net)
    assert agent.ctl("clear counters").stdout == "Counters cleared.\n"
    assert set(shown(agent).values()) == {0} and of_classes(agent) == [0] * 3
    assert not agent.summary()["drops"]["class_drop"]
    assert not agent.ask("show neighbor")[0]["updates_received"]
    wire.classes(net)
    assert (shown(agent), of_lists(agent, 100)) == ({100: 1, 200: 0, 300: 3}, [1])
    assert metrics(agent) == {100: 2, 200: 0, 300: 6} and set(agent.ask("show metrics")) >= {
        'srpm_dropped_packets_total{reason="class_drop"} 2',
        'srpm_class_packets_total{color="300",endpoint="2001:db8::1",fc="1"} 2',
        'srpm_bgp_updates_total{neighbor="127.0.0.2",direction="received"} 4',
    }


def test_what_passes_a_drained_policy_is_not_its_traffic(net, start):
    agent = start(net, conf.BPF + conf.PER_FLOW)
    wire.classes(net)
    agent.ask("drain color 300 endpoint 2001:db8::1")
    wire.classes(net)
    assert (shown(agent)[300], of_classes(agent)) == (3, [2, 2, 2])


def test_the_rate_follows_the_traffic(net, start):
    agent = start(net, conf.BPF + conf.explicit(1, [GOLD]) + conf.steer(1))
    history = []

    def is_right():
        """Against what we have sent over the last two seconds."""
        history.append((time.monotonic(), traffic.sent))
        then, sent = next((h for h in reversed(history) if h[0] < history[-1][0] - 2), history[-1])
        ours, policy = (traffic.sent - sent) / max(time.monotonic() - then, 2), agent.policy(1)
        return (
            ours
            and policy["packets_per_second"] == pytest.approx(ours, rel=0.2)
            and policy["bits_per_second"] == pytest.approx(ours * 64 * 8, rel=0.2)
        )

    with wire.Traffic(net, (topo.DST, 0), gap=0.002) as traffic:
        wait_for(is_right, seconds=60)
    wait_for(lambda: agent.policy(1)["packets_per_second"] == 0)


def has_group_statistics(agent):
    return "Linux 6.9" not in agent.policy(1)["uncounted"]


@pytest.mark.kernel
@pytest.mark.recent
def test_kernel_routes_are_counted_by_their_groups_or_said_not_to_be(net, start):
    """Policies 1 and 2 have the same lists, and 3 leads to 4 and 5."""
    for family in ("ipv4", "ipv6"):
        net.head.sysctl(f"{family}/fib_multipath_hash_policy", 1)
    config = KERNEL + "".join(conf.explicit(color, [GOLD], [SILVER]) for color in (1, 2))
    config += conf.explicit(4, [GOLD]) + conf.explicit(5, [SILVER])
    config += conf.parent(3, "composite", "color 4", "color 5") + conf.steer(1) + steer_other(2)
    agent = start(net, config + "steer 2001:db8:a3::/48 color 3 endpoint 2001:db8::1\n")

    def send(destination, count):
        frames = net.send(wire.by_port(destination, count))
        return [
            sum(frame.way == way for frame in frames) for way in (topo.VIA_GOLD, topo.VIA_SILVER)
        ]

    ones = [a + b for a, b in zip(send(topo.DST, 20), send(topo.DST4, 10))]
    send(OTHER, 7)
    four, five = send("2001:db8:a3::1", 16)
    assert set(shown(agent, "bytes").values()) == {None} and not metrics(agent, "policy_bytes")
    assert "not counted" in agent.ctl("show policy color 4").stdout
    version = tuple(map(int, re.findall(r"\d+", net.head.run("uname", "-r").stdout)[:2]))
    assert has_group_statistics(agent) == (version >= (6, 9))
    if version < (6, 9):
        assert set(shown(agent).values()) == {None} and not metrics(agent)
        return
    assert shown(agent) == metrics(agent) == {1: 30, 2: 7, 3: 16, 4: four, 5: five}
    assert of_lists(agent, 1) == ones
    send(OTHER, 1)
    net.head.ip(topo.LOSE_SILVER)
    agent.settle(policies_up=4)
    send(OTHER, 2)
    assert shown(agent)[2] == 10 and "IPv4 routes with one next hop" in agent.policy(1)["uncounted"]
    routes = net.head.ip("route show proto 73", family="inet6")
    agent.kill()
    agent.start().settle()
    send(OTHER, 3)
    assert net.head.ip("route show proto 73", family="inet6") == routes
    assert shown(agent) == {1: None, 2: 3, 3: 0, 4: 0, 5: 0}


@pytest.mark.kernel
@pytest.mark.recent
def test_a_path_with_the_same_lists_rewrites_no_kernel_route(net, start):
    backbone.head_labels(net)
    agent = start(net, conf.IDENTITY + KERNEL + conf.neighbor())
    paths = [bgp.policy(1, bgp.segment_list(16001), distinguisher=n) for n in (1, 2)]
    (peer := Feeder.of(agent)).feed(*paths, bgp.route(topo.PREFIX, 1))
    routes = net.head.ip("route show proto 73", family="inet6")
    peer.feed(bgp.withdraw_policy(1, distinguisher=2))
    assert net.head.ip("route show proto 73", family="inet6") == routes and net.way(topo.DST)
    assert of_lists(agent, 1) == [has_group_statistics(agent)]


def test_drops_are_counted_from_zero_after_a_restart(net, start):
    agent = start(net, conf.BPF + conf.PER_FLOW)
    agent.ask(f"drain color 200 endpoint {ENDPOINT}")
    assert net.way(topo.DST, 16) is None and agent.summary()["drops"]["class_drop"]
    agent.kill()
    assert not agent.start().settle().summary()["drops"]["class_drop"]


def test_a_policy_that_drops_says_that_this_is_not_counted(net, start):
    config = conf.explicit(1, ["2001:db8:7::1"], policy_lines=["drop-upon-invalid"]) + conf.steer(1)
    policy = start(net, conf.BPF + config).policy(1)
    assert policy["packets_per_second"] is None and "drop-upon-invalid" in policy["uncounted"]
