"""Which policy a packet enters, and what happens when policies fail (RFC 9256 section 8)."""

import itertools
import struct

import pytest
from common import (
    ALL_FAMILIES,
    BPF,
    CHILDREN,
    CLASSES,
    DST,
    DST4,
    FED,
    FIND_GOLD,
    FIND_SILVER,
    IDENTITY,
    LOSE_GOLD,
    LOSE_SILVER,
    PER_FLOW,
    PER_FLOW_FEED,
    PREFIX,
    PREFIX4,
    VIA_GOLD,
    VIA_IGP,
    VIA_SILVER,
    Feeder,
    Traffic,
    classes,
    explicit,
    neighbor,
    parent,
    spread,
    steer,
)
from lab import bgp
from lab.netns import ipv4_of, ipv6_of, wait_for
from lab.network import ENDPOINT, ENDPOINT4, GOLD, SILVER
from lab.packets import udp

HEALTHY = (VIA_IGP, VIA_GOLD, VIA_SILVER)


def test_every_arrival_order_ends_the_same(net, start):
    peer = Feeder.of(start(net, FED))
    for order in itertools.permutations(PER_FLOW_FEED):
        for message in order:
            peer.feed(message)
        assert classes(net) == HEALTHY
        peer.feed(
            bgp.withdraw_route(PREFIX),
            *map(bgp.withdraw_policy, (100, 200, 300)),
            policies=0,
            routes=0,
        )
    assert net.head.ip_json("nexthop") == []


def test_classes_fall_back_and_return_with_no_update(net, start):
    agent = start(net, BPF + PER_FLOW)
    for change, up, expected in (
        (LOSE_GOLD, 2, (VIA_IGP, VIA_IGP, VIA_SILVER)),
        (LOSE_SILVER, 0, (VIA_IGP, VIA_IGP, None)),
        (FIND_GOLD, 2, (VIA_IGP, VIA_GOLD, None)),
        (FIND_SILVER, 3, HEALTHY),
    ):
        net.head.ip(change)
        agent.settle(policies_up=up)
        assert classes(net) == classes(net, DST4) == expected


def test_a_drop_class_never_leaks(net, start):
    net.head.ip(f"route add default via {ipv6_of(2, 2)}")
    peer = Feeder.of(agent := start(net, FED))
    peer.feed(*PER_FLOW_FEED)
    with Traffic(net, (DST, 16), gap=0) as traffic:
        for _ in range(10):
            for change, up in ((LOSE_SILVER, 2), (LOSE_GOLD, 0), (FIND_SILVER, 2), (FIND_GOLD, 3)):
                net.head.ip(change)
                agent.settle(policies_up=up)
            peer.feed(bgp.withdraw_policy(200), bgp.withdraw_policy(100))
            peer.feed(*PER_FLOW_FEED)
    assert set(traffic.ways[0]) == {VIA_SILVER, None}


def test_a_parent_that_arrives_first_drops_its_drop_classes(net, start):
    peer = Feeder.of(agent := start(net, FED))
    peer.feed(
        *PER_FLOW_FEED[2:], bgp.policy(50, bgp.segment_list(GOLD)), bgp.route(PREFIX4, 300, 50)
    )
    assert agent.policy(300)["state"] == "down"
    assert classes(net) == (VIA_IGP, VIA_IGP, None)
    assert classes(net, DST4) == (VIA_GOLD, VIA_GOLD, None)


def test_many_groups_leave_a_withdrawn_policy_without_a_stray_packet(net, start):
    agent = start(net, FED)
    routes = [bgp.route(f"2001:db8:a:{i:x}::/64", 200, 100, 1000 + i) for i in range(3000)]
    peer = Feeder.of(agent)
    peer.feed(*PER_FLOW_FEED[:2], *routes, routes=3000)
    with Traffic(net, *((f"2001:db8:a:{i:x}::1", 0) for i in (0, 1500, 2999)), gap=0) as traffic:
        peer.feed(bgp.withdraw_policy(200))
    assert traffic.ways == [[VIA_SILVER, VIA_GOLD]] * 3


def test_unmapped_classes_can_be_dropped(net, start):
    start(
        net,
        BPF
        + CHILDREN
        + steer(300)
        + parent(
            300,
            "per-flow",
            CLASSES[0],
            "forwarding-class 0 action igp",
            "forwarding-class default action drop",
        ),
    )
    assert classes(net) == (VIA_IGP, VIA_GOLD, None)


def test_withdrawing_the_best_path_fails_over_without_loss(net, start):
    peer = Feeder.of(agent := start(net, FED))
    peer.feed(
        bgp.policy(1, bgp.preference(200), bgp.segment_list(GOLD), distinguisher=1),
        bgp.policy(1, bgp.segment_list(SILVER), distinguisher=2),
        bgp.route(PREFIX, 1),
    )
    assert "lost on preference" in agent.policy(1)["candidate_paths"][1]["reason"]
    with Traffic(net, (DST, 0)) as traffic:
        peer.feed(bgp.withdraw_policy(1, distinguisher=1))
        traffic.a_few_more()
        peer.feed(bgp.withdraw_policy(1, distinguisher=2))
    assert traffic.ways == [[VIA_GOLD, VIA_SILVER, VIA_IGP]]


@pytest.mark.parametrize("next_hop", (ENDPOINT, ENDPOINT4))
def test_without_a_policy_a_colored_route_forwards_normally(net, start, next_hop):
    peer = Feeder.of(agent := start(net, FED))
    peer.feed(*(bgp.route(p, 1, next_hop=next_hop) for p in (PREFIX, PREFIX4)), routes=2)
    assert net.way(DST) == net.way(DST4) == VIA_IGP
    net.head.ip(f"route replace {next_hop} via {(ipv6_of if ':' in next_hop else ipv4_of)(1, 2)}")
    wait_for(lambda: net.way(DST) == net.way(DST4) == ("core1",))
    net.head.ip(f"route del {next_hop}")
    agent.settle(routes=0)
    assert "has no route" in agent.ask(f"show route {PREFIX}")[0]["reason"]


def test_an_uncolored_route_is_left_alone_and_a_more_specific_one_wins(net, start):
    peer = Feeder.of(agent := start(net, FED + CHILDREN))
    peer.feed(bgp.route(PREFIX, 100), bgp.route(PREFIX4), routes=1)
    assert net.way(DST4) is None
    net.head.ip(f"route add 2001:db8:a::/64 via {ipv6_of(1, 2)}")
    assert (net.way(DST), net.way("2001:db8:a:1::1")) == (("core1",), VIA_GOLD)
    assert "another program's /64" in agent.ask(f"trace {DST}")["reason"]
    peer.feed(bgp.route(PREFIX), routes=0)


def test_a_steer_line_beats_bgp_until_it_is_removed(net, start):
    peer = Feeder.of(agent := start(net, FED + CHILDREN + steer(200)))
    peer.feed(bgp.route(PREFIX, 100))
    assert net.way(DST) == VIA_SILVER
    agent.reload(FED + CHILDREN, routes=1)
    assert net.way(DST) == VIA_GOLD


def test_highest_valid_color_and_recoloring(net, start):
    peer = Feeder.of(agent := start(net, FED + CHILDREN))
    peer.feed(bgp.route(PREFIX, 100, 999, 200))
    assert net.way(DST) == VIA_SILVER
    net.head.ip(LOSE_SILVER)
    agent.settle(policies_up=1)
    assert net.way(DST) == VIA_GOLD
    peer.feed(bgp.policy(999, bgp.segment_list("2001:db8:100::999")))
    assert net.way(DST) == ("core0", "2001:db8:100::999")
    with Traffic(net, (DST, 0)) as traffic:
        peer.feed(bgp.route(PREFIX, 100))
    assert traffic.ways == [[("core0", "2001:db8:100::999"), VIA_GOLD]]


@pytest.mark.parametrize("only, reachable", ((0, 1), (1, 3), (2, 6), (3, 1)))
def test_color_only_steps_in_order(net, start, only, reachable):
    endpoints = (ENDPOINT, "::", "0.0.0.0", "2001:db8::5", "2001:db8::6", "192.0.2.1")
    peer = Feeder.of(start(net, FED + explicit(1, [SILVER])))
    peer.feed(
        bgp.route(PREFIX, bgp.color(7, only), 1),
        *(
            bgp.policy(7, bgp.segment_list(f"2001:db8:100::{i + 1}"), endpoint=e)
            for i, e in enumerate(endpoints)
        ),
    )
    for i, endpoint in enumerate(endpoints):
        assert net.way(DST) == (
            ("core0", f"2001:db8:100::{i + 1}") if i < reachable else VIA_SILVER
        )
        peer.feed(bgp.withdraw_policy(7, endpoint))
    assert net.way(DST) == VIA_SILVER


def test_a_neighbor_may_steer_only_into_its_colors(net, start):
    def config(colors):
        return IDENTITY + BPF + neighbor(f"steer-colors {colors}") + CHILDREN

    peer = Feeder.of(agent := start(net, config("1-150")))
    peer.feed(bgp.route(PREFIX, 100, 200), bgp.route(PREFIX4, 200), routes=1)
    assert net.way(DST) == VIA_GOLD
    agent.reload(config("200"), routes=2, neighbors_established=1)
    assert net.way(DST) == net.way(DST4) == VIA_SILVER


def test_drop_upon_invalid_signalled(net, start):
    peer = Feeder.of(agent := start(net, FED + explicit(1, [SILVER])))
    peer.feed(
        bgp.policy(7, bgp.binding_sid(None, 0x40), bgp.segment_list(GOLD)), bgp.route(PREFIX, 7, 1)
    )
    with Traffic(net, (DST, 0)) as traffic:
        net.head.ip(LOSE_GOLD)
        agent.settle(policies_dropping=1)
        assert agent.policy(7)["state"] == "drop"
        traffic.a_few_more()
        peer.feed(bgp.policy(7, bgp.binding_sid(None, 0x40)))
        peer.feed(bgp.withdraw_policy(7))
    assert traffic.ways == [[VIA_GOLD, None, VIA_SILVER]]


def test_drop_upon_invalid_configured_for_a_policy_from_bgp(net, start):
    peer = Feeder.of(
        start(net, FED + f"policy color 7 endpoint {ENDPOINT}\n  drop-upon-invalid\n" + steer(7))
    )
    assert net.way(DST) is net.way(DST4) is None
    peer.feed(bgp.policy(7, bgp.segment_list(GOLD)))
    assert net.way(DST) == VIA_GOLD


def test_a_failed_constituent_leaves_a_weighted_parent(net, start):
    agent = start(
        net, BPF + CHILDREN + parent(400, "composite", "color 100", "color 200") + steer(400)
    )
    net.head.ip(LOSE_GOLD)
    agent.settle(policies_up=2)
    assert spread(net, flows=200) == {VIA_SILVER: 1}


def test_nested_policies_forward_when_allowed(net, start):
    nested = (
        BPF
        + CHILDREN
        + parent(400, "composite", "color 100", "color 200")
        + steer(300)
        + parent(
            300,
            "per-flow",
            "forwarding-class 1 color 400 fallback drop",
            "forwarding-class 2 color 200",
        )
    )
    agent = start(net, nested)
    assert classes(net) == (VIA_IGP, None, VIA_SILVER)
    agent.reload(nested + "composite-nesting\n")
    assert spread(net, flows=200, dscp=8).keys() == {VIA_GOLD, VIA_SILVER}


def test_the_classifier_takes_numbers_ranges_and_names(net, start):
    agent = start(net, BPF + PER_FLOW)
    agent.reload(
        BPF
        + PER_FLOW
        + "classifier\n  dscp ef af11 forwarding-class 2\n  dscp 1-3 forwarding-class 1\n"
        "  dscp cs2 forwarding-class 0\n"
    )
    for destination in (DST, DST4):
        assert [net.way(destination, d) for d in (46, 10, 1, 3, 4, 8, 16)] == [
            VIA_SILVER,
            VIA_SILVER,
            VIA_GOLD,
            VIA_GOLD,
            VIA_IGP,
            VIA_GOLD,
            VIA_IGP,
        ]


def test_class_by_interface_by_vlan_priority_and_by_mark(net, start):
    agent = start(
        net,
        BPF + PER_FLOW + "classifier\n  mark 0x10 mask 0xf0 forwarding-class 0\n"
        "classifier interface edge\n  dscp 8 forwarding-class 2\n  dot1p 5 forwarding-class 1\n",
    )
    net.head.run(
        "nft",
        "-f",
        "-",
        stdin="table inet t { chain c { type filter hook forward priority 0;"
        " udp sport 7 meta mark set 0x13; }; }",
    )
    for destination in (DST, DST4):
        assert (net.way(destination, 8), net.way(destination, 9)) == (VIA_SILVER, VIA_GOLD)
        assert net.one(udp(destination), vlan=5 << 13).way == VIA_GOLD
        assert net.one(udp(destination, dscp=8), vlan=4 << 13).way == VIA_SILVER
        assert net.one(udp(destination, dscp=8, port=7), vlan=5 << 13).way == VIA_IGP
    assert agent.ask(f"trace {DST} interface edge dot1p 5")["fc"] == 1
    agent.reload(BPF + PER_FLOW)
    assert net.way(DST, 8) == VIA_GOLD


def test_the_default_route_and_our_own_routes_do_not_resolve_a_sid(net, start):
    net.head.ip(LOSE_GOLD, f"route add default via {ipv6_of(2, 2)}")
    config = (
        BPF + CHILDREN + steer(100) + f"steer 2001:db8:100::/40 color 200 endpoint {ENDPOINT}\n"
    )
    agent = start(net, config, policies_up=1)
    assert "resolve-via-default" in agent.policy(100)["reason"]
    agent.reload(config + "resolve-via-default\n")
    assert net.way(DST) == ("core2", GOLD)


def test_validity_follows_nexthop_objects_siblings_and_carrier(net, start):
    agent = start(net, BPF + explicit(1, [GOLD]) + steer(1))
    for commands, links in (
        (
            [
                f"nexthop add id 1 via {ipv6_of(0, 2)} dev core0",
                f"nexthop add id 2 via {ipv6_of(1, 2)} dev core1",
                "nexthop add id 3 group 1/2",
                "route add 2001:db8:100::/64 nhid 3",
            ],
            {"core0", "core1"},
        ),
        (["nexthop del id 1"], {"core1"}),
        ([f"nexthop replace id 2 via {ipv6_of(2, 2)} dev core2"], {"core2"}),
        (["nexthop del id 2"], {"core0"}),
        ([f"route append 2001:db8:100::/48 via {ipv6_of(1, 2)}"], {"core0", "core1"}),
        ([f"route del 2001:db8:100::/48 via {ipv6_of(0, 2)}"], {"core1"}),
    ):
        net.head.ip(*commands)
        wait_for(
            lambda: {f.link for f in net.send(udp(DST, port=p) for p in range(60)) if f.sids}
            == links,
            commands[0],
        )
    for ns, command, reason in (
        (net.core, "link set core1 down", "over a link that is up"),
        (net.head, f"route add blackhole {GOLD}", "blackhole"),
        (net.head, f"address add {GOLD}/128 dev lo", "belongs to this router"),
    ):
        ns.ip(command)
        wait_for(lambda: reason in (agent.policy(1)["reason"] or ""), reason)


def test_an_ipv4_route_that_vanishes_in_silence_is_noticed(net, start):
    agent = start(net, BPF + steer(1, ENDPOINT4), routes=2)
    net.head.ip("link set core2 down", "link set core2 up")
    agent.settle(routes=0)
    assert net.way(DST4) is None


def segment(kind, *fields, flags=0, algorithm=0):
    body = b"".join(struct.pack("!I", f) if isinstance(f, int) else bgp.packed(f) for f in fields)
    return bgp.sub_tlv(kind, bytes([flags, algorithm]) + body)


DATABASE = f"""sid-database
  node 192.0.2.9 mpls-label 16001 via {ipv4_of(0, 2)}
  node 192.0.2.9 algorithm 128 mpls-label 103
  node 2001:db8::9 mpls-label 999
  node 2001:db8::9 algorithm 1 mpls-label 104
  adjacency 192.0.2.9 interface-id 5 mpls-label 105
  adjacency 192.0.2.10 remote 192.0.2.11 mpls-label 106
  adjacency 2001:db8::9 interface-id 7 mpls-label 107
  adjacency 2001:db8::a remote 2001:db8::b mpls-label 108
  node 2001:db8::9 srv6-sid {GOLD}
  adjacency 2001:db8::9 interface-id 7 srv6-sid 2001:db8:9::7
  adjacency 2001:db8::a remote 2001:db8::b srv6-sid 2001:db8:9::8
"""


def test_types_c_to_k_resolve_from_bgp_and_from_the_configuration(net, start):
    peer = Feeder.of(agent := start(net, FED + DATABASE + steer(1)))
    by_id, pair = (7, "2001:db8::9", 0, "::"), ("2001:db8::a", "2001:db8::b")
    labels, sids = ("core0", 16001, 103, 104, 105, 106, 107, 108), (
        "core0",
        GOLD,
        "2001:db8:9::7",
        "2001:db8:9::8",
    )
    peer.feed(
        bgp.policy(
            1,
            bgp.segment_list(
                segment(3, ENDPOINT4),
                segment(3, ENDPOINT4, flags=0x40, algorithm=128),
                segment(4, "2001:db8::9"),
                segment(5, 5, ENDPOINT4),
                segment(6, "192.0.2.10", "192.0.2.11"),
                segment(7, *by_id),
                segment(8, *pair),
            ),
        )
    )
    assert net.way(DST4) == labels
    for codes in ((14, 15, 16), (10, 11, 12)):
        peer.feed(
            bgp.policy(
                1,
                bgp.segment_list(
                    *map(lambda c, f: segment(c, *f), codes, (["2001:db8::9"], by_id, pair))
                ),
            )
        )
        assert net.way(DST4) == sids
    agent.reload(
        FED
        + DATABASE
        + steer(2)
        + explicit(
            2,
            [
                "node 2001:db8::9 srv6",
                "adjacency 2001:db8::9 interface-id 7 srv6",
                "adjacency 2001:db8::a remote 2001:db8::b srv6",
            ],
            [
                "node 192.0.2.9",
                "node 192.0.2.9 algorithm 128",
                "node 2001:db8::9 mpls",
                "adjacency 192.0.2.9 interface-id 5",
                "adjacency 192.0.2.10 remote 192.0.2.11",
                "adjacency 2001:db8::9 interface-id 7 mpls",
                "adjacency 2001:db8::a remote 2001:db8::b mpls",
            ],
        )
    )
    assert spread(net, DST4, 100).keys() == {labels, sids}


@pytest.mark.parametrize(
    "segments, weight, outcome",
    (
        ([], 1, "the list is empty"),
        ([GOLD], 0, "weight is 0"),
        ([GOLD, 16001], 1, "mixes MPLS and SRv6"),
        ([GOLD] * 17, 1, "17 segments are over the limit of 16"),
        (["2001:db8:7::1"], 1, "has no route"),
        ([GOLD, segment(14, "2001:db8::77")], 1, "segment 2 (node 2001:db8::77) does not resolve"),
        ([GOLD, segment(13, SILVER, flags=0x80)], 1, "fails verification"),
        ([16001, segment(1, 55 << 12, flags=0x80)], 1, "fails verification"),
        ([segment(14, "2001:db8::9", SILVER, flags=0x80)], 1, "fails verification"),
        ([segment(14, "2001:db8::77", GOLD, flags=0x80)], 1, "fails verification"),
        ([segment(14, "2001:db8::9", SILVER)], 1, VIA_GOLD),
        ([segment(14, "2001:db8::77", GOLD)], 1, VIA_GOLD),
        ([segment(13, GOLD, flags=0x80), "2001:db8:7::1"], 1, (*VIA_GOLD, "2001:db8:7::1")),
    ),
)
def test_validity_of_one_list_among_two(net, start, segments, weight, outcome):
    peer = Feeder.of(agent := start(net, FED + DATABASE + steer(1)))
    peer.feed(bgp.policy(1, bgp.segment_list(*segments, weight=weight), bgp.segment_list(SILVER)))
    shown = agent.policy(1)["candidate_paths"][0]["segment_lists"][0]
    assert len(shown["segments"]) == len(segments)
    if isinstance(outcome, str):
        assert outcome in shown["reason"] and spread(net, flows=60) == {VIA_SILVER: 1}
    else:
        assert shown["valid"] and spread(net, flows=60).keys() == {outcome, VIA_SILVER}


def test_a_path_with_too_many_lists_is_invalid(net, start):
    peer = Feeder.of(agent := start(net, FED + steer(1)))
    peer.feed(bgp.policy(1, *[bgp.segment_list(GOLD)] * 65))
    assert "65 segment lists are over the limit of 64" in agent.policy(1)["reason"]
    assert net.way(DST) == VIA_IGP


def test_compression_is_on_only_when_configured(net, start):
    csids = [
        f"srv6-sid 2001:db8:{n}00:: behavior end-next-csid structure 32/16/0/80" for n in (1, 3, 4)
    ]
    config = BPF + explicit(1, csids) + steer(1)
    agent = start(net, config)
    assert net.way(DST) == ("core0", "2001:db8:100::", "2001:db8:300::", "2001:db8:400::")
    agent.reload(config + "compression\n")
    assert net.way(DST) == ("core0", "2001:db8:100:300:400::")


def test_a_service_sid_follows_the_segments_and_stays_in_the_fallback(net, start):
    service = "2001:db8:900::d"
    net.head.ip(f"route add 2001:db8:900::/48 via {ipv6_of(1, 2)}")
    peer = Feeder.of(start(net, FED))
    peer.feed(
        *PER_FLOW_FEED[:3], bgp.route(PREFIX, 300, common=bgp.basics() + bgp.service_sid(service))
    )
    assert classes(net) == (("core2", service), (*VIA_GOLD, service), (*VIA_SILVER, service))
    peer.feed(bgp.withdraw_policy(300))
    assert net.way(DST) == ("core1", service)


def test_vpn_routes_enter_the_tables_that_import_them(net, start):
    def config(tables):
        return (
            IDENTITY
            + BPF
            + neighbor(ALL_FAMILIES)
            + DATABASE
            + explicit(1, [GOLD])
            + explicit(2, [16001])
            + tables
        )

    tables = "table 10\n  route-target 65000:1\ntable 20\n  route-target 65000:2 65000:3\n"
    net.head.ip("rule add tos 0x10 table 20", "rule add tos 0x08 table 10")
    net.head.ip("rule add tos 0x10 table 20", "rule add tos 0x08 table 10", family="inet6")
    peer = Feeder.of(agent := start(net, config(tables)), families=(bgp.VPN4, bgp.VPN6))
    transposed = bgp.basics() + bgp.service_sid("2001:db8:900::", 16, 64)
    peer.feed(
        *(
            message
            for prefix in (PREFIX, PREFIX4)
            for message in (
                bgp.vpn_route(prefix, 1, 1, 0xABCD0, 1, common=transposed),
                bgp.vpn_route(prefix, 2, 2, 5000, 2),
                bgp.vpn_route(prefix, 3, 3, 6000, 1, common=bgp.basics(local_pref=50)),
                bgp.vpn_route(prefix, 4, 4, 7000, 1),
            )
        ),
        routes=4,
    )
    for destination in (DST, DST4):
        assert net.way(destination, 2) == (*VIA_GOLD, "2001:db8:900:0:abcd::")
        assert net.way(destination, 4) == ("core0", 16001, 5000)
        assert net.way(destination) is None
    peer.feed(bgp.vpn_route(PREFIX, 2, 2, 5000, 9), bgp.vpn_route(PREFIX4, 2, 2, 5000))
    assert (net.way(DST, 4), net.way(DST4, 4)) == (("core2", 5000), (*VIA_GOLD, 6000))
    agent.reload(config("table 10\n  route-target 65000:2\n  import-uncolored\n"), routes=2)
    assert (net.way(DST4, 2), net.way(DST4, 4)) == (("core2", 5000), None)
