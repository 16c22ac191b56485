"""Which segment lists are valid, and what their segments resolve to."""

import struct
import time

import pytest
from lab import bgp, packets
from lab.netns import ipv4_of, ipv6_of, wait_for
from lab.network import ENDPOINT, ENDPOINT4, GOLD, SILVER
from lab.packets import udp
from support import conf, topo, wire
from support.feeds import Feeder


def test_the_default_route_and_our_own_routes_do_not_resolve_a_sid(net, start):
    net.head.ip(topo.LOSE_GOLD, f"route add default via {ipv6_of(2, 2)}")
    config = (
        conf.BPF
        + conf.CHILDREN
        + conf.steer(100)
        + f"steer 2001:db8:100::/40 color 200 endpoint {ENDPOINT}\n"
    )
    agent = start(net, config, policies_up=1)
    assert "resolve-via-default" in agent.policy(100)["reason"]
    agent.reload(config + "resolve-via-default\n")
    assert net.way(topo.DST) == ("core2", GOLD)


def test_validity_follows_nexthop_objects_siblings_and_carrier(net, start):
    agent = start(net, conf.BPF + conf.explicit(1, [GOLD]) + conf.steer(1))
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
            lambda: {f.link for f in net.send(udp(topo.DST, port=p) for p in range(60)) if f.sids}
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
    agent = start(net, conf.BPF + conf.steer(1, ENDPOINT4), routes=2)
    net.head.ip("link set core2 down", "link set core2 up")
    agent.settle(routes=0)
    assert net.way(topo.DST4) is None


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
    peer = Feeder.of(agent := start(net, conf.FED + DATABASE + conf.steer(1)))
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
    assert net.way(topo.DST4) == labels
    for codes in ((14, 15, 16), (10, 11, 12)):
        peer.feed(
            bgp.policy(
                1,
                bgp.segment_list(
                    *map(lambda c, f: segment(c, *f), codes, (["2001:db8::9"], by_id, pair))
                ),
            )
        )
        assert net.way(topo.DST4) == sids
    agent.reload(
        conf.FED
        + DATABASE
        + conf.steer(2)
        + conf.explicit(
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
    assert wire.spread(net, topo.DST4, 100).keys() == {labels, sids}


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
        ([segment(14, "2001:db8::9", SILVER)], 1, topo.VIA_GOLD),
        ([segment(14, "2001:db8::9", "::", flags=0x80)], 1, topo.VIA_GOLD),
        ([GOLD, segment(14, "2001:db8::77", "::")], 1, "does not resolve"),
        ([segment(13, GOLD, 1 << 16, 0x40400100, flags=0x10)], 1, "128 bits"),
        ([segment(14, "2001:db8::77", GOLD)], 1, topo.VIA_GOLD),
        ([segment(13, GOLD, flags=0x80), "2001:db8:7::1"], 1, (*topo.VIA_GOLD, "2001:db8:7::1")),
    ),
)
def test_validity_of_one_list_among_two(net, start, segments, weight, outcome):
    peer = Feeder.of(agent := start(net, conf.FED + DATABASE + conf.steer(1)))
    peer.feed(bgp.policy(1, bgp.segment_list(*segments, weight=weight), bgp.segment_list(SILVER)))
    shown = agent.policy(1)["candidate_paths"][0]["segment_lists"][0]
    assert len(shown["segments"]) == len(segments)
    if isinstance(outcome, str):
        assert outcome in shown["reason"] and wire.spread(net, flows=60) == {topo.VIA_SILVER: 1}
    else:
        assert shown["valid"] and wire.spread(net, flows=60).keys() == {outcome, topo.VIA_SILVER}


def test_a_path_with_too_many_lists_is_invalid(net, start):
    peer = Feeder.of(agent := start(net, conf.FED + conf.steer(1)))
    peer.feed(bgp.policy(1, *[bgp.segment_list(GOLD)] * 65))
    assert "65 segment lists are over the limit of 64" in agent.policy(1)["reason"]
    assert net.way(topo.DST) == topo.VIA_IGP


def test_compression_is_on_only_when_configured(net, start):
    csids = [
        f"srv6-sid 2001:db8:{n}00:: behavior end-next-csid structure 32/16/0/80" for n in (1, 3, 4)
    ]
    config = conf.BPF + conf.explicit(1, csids) + conf.steer(1)
    agent = start(net, config)
    assert net.way(topo.DST) == ("core0", "2001:db8:100::", "2001:db8:300::", "2001:db8:400::")
    agent.reload(config + "compression\n")
    assert net.way(topo.DST) == ("core0", "2001:db8:100:300:400::")


def test_a_polled_link_fails_over_and_one_that_was_only_dormant_returns(net, start):
    agent = start(net, conf.BPF + conf.PER_FLOW)
    net.head.ip(
        "nexthop add id 1 via 2001:db8:c0::2 dev core0",
        "route replace 2001:db8:100::/48 nhid 1",
        *(f"route add 2001:db8:8000:{i:x}::/64 dev core2" for i in range(20000)),
    )
    agent.settle(60, policies_up=3)
    for _ in range(3):
        time.sleep(0.5)  # polling begins within a second of the table growing
        net.head.ip("link set core0 state dormant", "link set core0 state up")
    wait_for(lambda: net.way(topo.DST, 8) == topo.VIA_GOLD)
    net.core.ip("link set core1 down")
    agent.settle(policies_up=2)
    assert wire.classes(net) == (topo.VIA_IGP, topo.VIA_GOLD, None)
    net.core.ip("link set core1 up")
    agent.settle(policies_up=3)


@pytest.mark.parametrize(
    "code, words, descriptor",
    (
        (15, "interface-id 7", struct.pack("!I", 7) + packets.packed(ENDPOINT) + bytes(20)),
        (16, f"remote {GOLD}", packets.packed(ENDPOINT) + packets.packed(GOLD)),
    ),
    ids="JK",
)
def test_an_srv6_adjacency_has_its_algorithm(net, start, code, words, descriptor):
    entries = ((f"srv6-sid {GOLD}"), f"algorithm 128 srv6-sid {SILVER}")
    database = conf.indented(*(f"adjacency {ENDPOINT} {words} {entry}" for entry in entries))
    peer = Feeder.of(start(net, conf.FED + "sid-database\n" + database + conf.steer(1)))
    for flags, algorithm, way in (
        (0x40, 128, topo.VIA_SILVER),
        (0, 128, topo.VIA_GOLD),
        (0x40, 129, topo.VIA_IGP),
    ):
        segment = bgp.sub_tlv(code, bytes([flags, algorithm]) + descriptor)
        peer.feed(bgp.policy(1, bgp.segment_list(segment)))
        assert net.way(topo.DST) == way


def test_on_a_lan_the_neighbor_picks_the_adjacency(net, start):
    entries = (f"7 remote 2001:db8::a srv6-sid {GOLD}", f"7 remote 2001:db8::b srv6-sid {SILVER}")
    entries += (f"8 srv6-sid {SILVER}",)
    database = conf.indented(*(f"adjacency {ENDPOINT} interface-id {entry}" for entry in entries))
    peer = Feeder.of(start(net, conf.FED + "sid-database\n" + database + conf.steer(1)))
    for interface, remote, way in (
        (7, "2001:db8::b", topo.VIA_SILVER),
        (7, "2001:db8::c", topo.VIA_IGP),
        (7, "::", topo.VIA_GOLD),
        (8, "2001:db8::c", topo.VIA_SILVER),
    ):
        ends = interface.to_bytes(4, "big") + bgp.packed(ENDPOINT) + bytes(4) + bgp.packed(remote)
        peer.feed(bgp.policy(1, bgp.segment_list(bgp.sub_tlv(15, bytes(2) + ends))))
        assert net.way(topo.DST) == way
