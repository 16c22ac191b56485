"""Which policy a packet enters, and what happens when policies fail (RFC 9256 section 8)."""

import itertools

import pytest
from lab import bgp
from lab.netns import ipv4_of, ipv6_of, wait_for
from lab.network import ENDPOINT, ENDPOINT4, GOLD, SILVER
from support import conf, feeds, topo, wire
from support.feeds import Feeder
from support.wire import Traffic


def test_every_arrival_order_ends_the_same(net, start):
    peer = Feeder.of(start(net, conf.FED))
    for order in itertools.permutations(feeds.PER_FLOW):
        for message in order:
            peer.feed(message)
        assert wire.classes(net) == topo.HEALTHY
        peer.feed(
            bgp.withdraw_route(topo.PREFIX),
            *map(bgp.withdraw_policy, (100, 200, 300)),
            policies=0,
            routes=0,
        )
    assert net.head.ip_json("nexthop") == []


def test_classes_fall_back_and_return_with_no_update(net, start):
    agent = start(net, conf.BPF + conf.PER_FLOW)
    for change, up, expected in (
        (topo.LOSE_GOLD, 2, (topo.VIA_IGP, topo.VIA_IGP, topo.VIA_SILVER)),
        (topo.LOSE_SILVER, 0, (topo.VIA_IGP, topo.VIA_IGP, None)),
        (topo.FIND_GOLD, 2, (topo.VIA_IGP, topo.VIA_GOLD, None)),
        (topo.FIND_SILVER, 3, topo.HEALTHY),
    ):
        net.head.ip(change)
        agent.settle(policies_up=up)
        assert wire.classes(net) == wire.classes(net, topo.DST4) == expected


def test_a_drop_class_never_leaks(net, start):
    net.head.ip(f"route add default via {ipv6_of(2, 2)}")
    peer = Feeder.of(agent := start(net, conf.FED))
    peer.feed(*feeds.PER_FLOW)
    with Traffic(net, (topo.DST, 16), gap=0) as traffic:
        for _ in range(10):
            for change, up in (
                (topo.LOSE_SILVER, 2),
                (topo.LOSE_GOLD, 0),
                (topo.FIND_SILVER, 2),
                (topo.FIND_GOLD, 3),
            ):
                net.head.ip(change)
                agent.settle(policies_up=up)
            peer.feed(bgp.withdraw_policy(200), bgp.withdraw_policy(100))
            peer.feed(*feeds.PER_FLOW)
    assert set(traffic.ways[0]) == {topo.VIA_SILVER, None}


def test_a_first_sid_never_follows_the_default_route_while_its_policy_waits_its_turn(net, start):
    net.head.ip(f"route add default via {ipv6_of(2, 2)}")
    peer = Feeder.of(agent := start(net, conf.FED))
    urgent = bgp.sub_tlv(15, bytes([1, 0]))
    peer.feed(
        *feeds.PER_FLOW,
        *(bgp.policy(c, urgent, bgp.segment_list(SILVER)) for c in range(1000, 21000)),
    )
    with Traffic(net, (topo.DST, 16), gap=0) as traffic:
        net.head.ip(topo.LOSE_SILVER)
        agent.settle(policies_up=2)
    assert traffic.ways == [[topo.VIA_SILVER, None]]
    agent.reload(conf.FED + "resolve-via-default\n")
    assert net.way(topo.DST, 16) == ("core2", SILVER)


def test_a_parent_that_arrives_first_drops_its_drop_classes(net, start):
    peer = Feeder.of(agent := start(net, conf.FED))
    peer.feed(
        *feeds.PER_FLOW[2:],
        bgp.policy(50, bgp.segment_list(GOLD)),
        bgp.route(topo.PREFIX4, 300, 50),
    )
    assert agent.policy(300)["state"] == "down"
    assert wire.classes(net) == (topo.VIA_IGP, topo.VIA_IGP, None)
    assert wire.classes(net, topo.DST4) == (topo.VIA_GOLD, topo.VIA_GOLD, None)


def test_many_groups_leave_a_withdrawn_policy_without_a_stray_packet(net, start):
    agent = start(net, conf.FED)
    routes = [bgp.route(f"2001:db8:a:{i:x}::/64", 200, 100, 1000 + i) for i in range(3000)]
    peer = Feeder.of(agent)
    peer.feed(*feeds.PER_FLOW[:2], *routes, routes=3000)
    with Traffic(net, *((f"2001:db8:a:{i:x}::1", 0) for i in (0, 1500, 2999)), gap=0) as traffic:
        peer.feed(bgp.withdraw_policy(200))
    assert traffic.ways == [[topo.VIA_SILVER, topo.VIA_GOLD]] * 3


def test_many_groups_leave_a_parent_whose_constituent_goes_without_a_stray_packet(net, start):
    agent = start(net, conf.FED)
    routes = [bgp.route(f"2001:db8:a:{i:x}::/64", 400, 100, 1000 + i) for i in range(3000)]
    peer = Feeder.of(agent)
    peer.feed(*feeds.PER_FLOW[:2], bgp.policy(400, bgp.constituent(200)), *routes, routes=3000)
    with Traffic(net, *((f"2001:db8:a:{i:x}::1", 0) for i in (0, 1500, 2999)), gap=0) as traffic:
        peer.feed(bgp.withdraw_policy(200))
    assert traffic.ways == [[topo.VIA_SILVER, topo.VIA_GOLD]] * 3


@pytest.mark.parametrize(
    "parents",
    (
        conf.parent(9, "composite", "color 200"),
        conf.parent(9, "composite", "color 200", "drop-upon-invalid"),
        conf.parent(9, "per-flow", "forwarding-class 0 color 200 fallback drop"),
        conf.parent(9, "per-flow", "forwarding-class 0 color 10")
        + conf.parent(10, "composite", "color 200"),
    ),
    ids=("composite", "dropping", "per-flow", "nested"),
)
def test_routes_leave_a_parent_that_a_reload_removes_with_its_constituent(net, start, parents):
    def config(policies, color):
        lines = (
            f"steer 2001:db8:a:{i:x}::/64 color {color} endpoint 2001:db8::1\n" for i in range(3000)
        )
        return conf.BPF + "composite-nesting\n" + policies + "".join(lines)

    agent = start(net, config(conf.explicit(200, [SILVER]) + parents, 9))
    with Traffic(net, *((f"2001:db8:a:{i:x}::1", 0) for i in (0, 2999)), gap=0) as traffic:
        agent.reload(config(conf.explicit(100, [GOLD]), 100))
    assert traffic.ways == [[topo.VIA_SILVER, topo.VIA_GOLD]] * 2


def test_unmapped_classes_can_be_dropped(net, start):
    start(
        net,
        conf.BPF
        + conf.CHILDREN
        + conf.steer(300)
        + conf.parent(
            300,
            "per-flow",
            conf.CLASSES[0],
            "forwarding-class 0 action igp",
            "forwarding-class default action drop",
        ),
    )
    assert wire.classes(net) == (topo.VIA_IGP, topo.VIA_GOLD, None)


def test_withdrawing_the_best_path_fails_over_without_loss(net, start):
    peer = Feeder.of(agent := start(net, conf.FED))
    peer.feed(
        bgp.policy(1, bgp.preference(200), bgp.segment_list(GOLD), distinguisher=1),
        bgp.policy(1, bgp.segment_list(SILVER), distinguisher=2),
        bgp.route(topo.PREFIX, 1),
    )
    assert "lost on preference" in agent.policy(1)["candidate_paths"][1]["reason"]
    with Traffic(net, (topo.DST, 0)) as traffic:
        peer.feed(bgp.withdraw_policy(1, distinguisher=1))
        traffic.a_few_more()
        peer.feed(bgp.withdraw_policy(1, distinguisher=2))
    assert traffic.ways == [[topo.VIA_GOLD, topo.VIA_SILVER, topo.VIA_IGP]]


@pytest.mark.parametrize("next_hop", (ENDPOINT, ENDPOINT4))
def test_without_a_policy_a_colored_route_forwards_normally(net, start, next_hop):
    peer = Feeder.of(agent := start(net, conf.FED))
    peer.feed(*(bgp.route(p, 1, next_hop=next_hop) for p in (topo.PREFIX, topo.PREFIX4)), routes=2)
    assert net.way(topo.DST) == net.way(topo.DST4) == topo.VIA_IGP
    net.head.ip(f"route replace {next_hop} via {(ipv6_of if ':' in next_hop else ipv4_of)(1, 2)}")
    wait_for(lambda: net.way(topo.DST) == net.way(topo.DST4) == ("core1",))
    net.head.ip(f"route del {next_hop}")
    agent.settle(routes=0)
    assert "has no route" in agent.ask(f"show route {topo.PREFIX}")[0]["reason"]


def test_an_uncolored_route_is_left_alone_and_a_more_specific_one_wins(net, start):
    peer = Feeder.of(agent := start(net, conf.FED + conf.CHILDREN))
    peer.feed(bgp.route(topo.PREFIX, 100), bgp.route(topo.PREFIX4), routes=1)
    assert net.way(topo.DST4) is None
    net.head.ip(f"route add 2001:db8:a::/64 via {ipv6_of(1, 2)}")
    assert (net.way(topo.DST), net.way("2001:db8:a:1::1")) == (("core1",), topo.VIA_GOLD)
    assert "another program's /64" in agent.ask(f"trace {topo.DST}")["reason"]
    peer.feed(bgp.route(topo.PREFIX), routes=0)


def test_a_steer_line_beats_bgp_until_it_is_removed(net, start):
    peer = Feeder.of(agent := start(net, conf.FED + conf.CHILDREN + conf.steer(200)))
    peer.feed(bgp.route(topo.PREFIX, 100))
    assert net.way(topo.DST) == topo.VIA_SILVER
    agent.reload(conf.FED + conf.CHILDREN, routes=1)
    assert net.way(topo.DST) == topo.VIA_GOLD


def test_highest_valid_color_and_recoloring(net, start):
    peer = Feeder.of(agent := start(net, conf.FED + conf.CHILDREN))
    peer.feed(bgp.route(topo.PREFIX, 100, 999, 200))
    assert net.way(topo.DST) == topo.VIA_SILVER
    net.head.ip(topo.LOSE_SILVER)
    agent.settle(policies_up=1)
    assert net.way(topo.DST) == topo.VIA_GOLD
    peer.feed(bgp.policy(999, bgp.segment_list("2001:db8:100::999")))
    assert net.way(topo.DST) == ("core0", "2001:db8:100::999")
    with Traffic(net, (topo.DST, 0)) as traffic:
        peer.feed(bgp.route(topo.PREFIX, 100))
    assert traffic.ways == [[("core0", "2001:db8:100::999"), topo.VIA_GOLD]]


@pytest.mark.parametrize("only, reachable", ((0, 1), (1, 3), (2, 6), (3, 1)))
def test_color_only_steps_in_order(net, start, only, reachable):
    endpoints = (ENDPOINT, "::", "0.0.0.0", "2001:db8::5", "2001:db8::6", "192.0.2.1")
    peer = Feeder.of(start(net, conf.FED + conf.explicit(1, [SILVER])))
    peer.feed(
        bgp.route(topo.PREFIX, bgp.color(7, only), 1),
        *(
            bgp.policy(7, bgp.segment_list(f"2001:db8:100::{i + 1}"), endpoint=e)
            for i, e in enumerate(endpoints)
        ),
    )
    for i, endpoint in enumerate(endpoints):
        assert net.way(topo.DST) == (
            ("core0", f"2001:db8:100::{i + 1}") if i < reachable else topo.VIA_SILVER
        )
        peer.feed(bgp.withdraw_policy(7, endpoint))
    assert net.way(topo.DST) == topo.VIA_SILVER


def test_a_neighbor_may_steer_only_into_its_colors(net, start):
    def config(colors):
        return conf.IDENTITY + conf.BPF + conf.neighbor(f"steer-colors {colors}") + conf.CHILDREN

    peer = Feeder.of(agent := start(net, config("1-150")))
    peer.feed(bgp.route(topo.PREFIX, 100, 200), bgp.route(topo.PREFIX4, 200), routes=1)
    assert net.way(topo.DST) == topo.VIA_GOLD
    agent.reload(config("200"), routes=2, neighbors_established=1)
    assert net.way(topo.DST) == net.way(topo.DST4) == topo.VIA_SILVER


def test_drop_upon_invalid_signalled(net, start):
    peer = Feeder.of(agent := start(net, conf.FED + conf.explicit(1, [SILVER])))
    peer.feed(
        bgp.policy(7, bgp.binding_sid(None, 0x40), bgp.segment_list(GOLD)),
        bgp.route(topo.PREFIX, 7, 1),
    )
    with Traffic(net, (topo.DST, 0)) as traffic:
        net.head.ip(topo.LOSE_GOLD)
        agent.settle(policies_dropping=1)
        assert agent.policy(7)["state"] == "drop"
        traffic.a_few_more()
        peer.feed(bgp.policy(7, bgp.binding_sid(None, 0x40)))
        peer.feed(bgp.withdraw_policy(7))
    assert traffic.ways == [[topo.VIA_GOLD, None, topo.VIA_SILVER]]


def test_drop_upon_invalid_configured_for_a_policy_from_bgp(net, start):
    peer = Feeder.of(
        start(
            net,
            conf.FED + f"policy color 7 endpoint {ENDPOINT}\n  drop-upon-invalid\n" + conf.steer(7),
        )
    )
    assert net.way(topo.DST) is net.way(topo.DST4) is None
    peer.feed(bgp.policy(7, bgp.segment_list(GOLD)))
    assert net.way(topo.DST) == topo.VIA_GOLD


def test_a_failed_constituent_leaves_a_weighted_parent(net, start):
    agent = start(
        net,
        conf.BPF
        + conf.CHILDREN
        + conf.parent(400, "composite", "color 100", "color 200")
        + conf.steer(400),
    )
    net.head.ip(topo.LOSE_GOLD)
    agent.settle(policies_up=2)
    assert wire.spread(net, flows=200) == {topo.VIA_SILVER: 1}


def test_nested_policies_forward_when_allowed(net, start):
    nested = (
        conf.BPF
        + conf.CHILDREN
        + conf.parent(400, "composite", "color 100", "color 200")
        + conf.steer(300)
        + conf.parent(
            300,
            "per-flow",
            "forwarding-class 1 color 400 fallback drop",
            "forwarding-class 2 color 200",
        )
    )
    agent = start(net, nested)
    assert wire.classes(net) == (topo.VIA_IGP, None, topo.VIA_SILVER)
    agent.reload(nested + "composite-nesting\n")
    assert wire.spread(net, flows=200, dscp=8).keys() == {topo.VIA_GOLD, topo.VIA_SILVER}


def test_a_weighted_parent_passes_over_weight_0_and_a_constituent_that_drops(net, start):
    peer = Feeder.of(agent := start(net, conf.FED + conf.CHILDREN + conf.steer(400)))
    members = [bgp.constituent(100, weight=0), bgp.constituent(200), bgp.constituent(9)]
    peer.feed(
        bgp.policy(9, bgp.binding_sid(None, 0x40), bgp.segment_list("2001:db8:7::1")),
        bgp.policy(400, *members),
        policies_dropping=1,
    )
    assert wire.spread(net, flows=100) == {topo.VIA_SILVER: 1}
    shown = agent.policy(400)["candidate_paths"][0]["constituents"]
    assert [member["valid"] for member in shown] == [False, True, False]


def test_a_drop_class_holds_when_a_nested_constituent_fails(net, start):
    inner = conf.parent(
        400, "per-flow", "forwarding-class 1 color 100", "forwarding-class 2 color 200"
    )
    outer = conf.parent(300, "per-flow", "forwarding-class 1 color 400 fallback drop")
    agent = start(
        net, conf.BPF + "composite-nesting\n" + conf.CHILDREN + inner + outer + conf.steer(300)
    )
    assert net.way(topo.DST, 8) == topo.VIA_GOLD
    net.head.ip(topo.LOSE_GOLD)
    agent.settle(policies_up=3)
    assert net.way(topo.DST, 8) is None


def test_explicit_null_is_the_constituents_and_a_configured_value_overrides(net, start):
    def enlp(value):
        return bgp.sub_tlv(14, bytes([0, 0, value]))

    peer = Feeder.of(agent := start(net, conf.FED + conf.LABELS + conf.steer(300)))
    peer.feed(
        bgp.policy(100, enlp(2), bgp.segment_list(16001)),
        bgp.policy(300, enlp(4), bgp.constituent(100, 1)),
    )
    assert net.way(topo.DST, 8) == ("core0", 16001, 2)
    agent.reload(
        conf.FED
        + conf.LABELS
        + conf.steer(300)
        + f"policy color 100 endpoint {ENDPOINT}\n  explicit-null none\n"
    )
    assert net.way(topo.DST, 8) == ("core0", 16001)
