"""What the tc program puts on the wire."""

import socket
import struct

import pytest
from lab import bgp, packets
from lab.netns import ipv4_of, ipv6_of, mac_of, wait_for
from lab.network import ENDPOINT4, GOLD, SILVER, SOURCE, Network
from lab.packets import packed, udp
from support import conf, topo, wire
from support.feeds import Feeder


def sids(count):
    return [f"2001:db8:100::{i + 1:x}" for i in range(count)]


@pytest.mark.parametrize("reduced", (False, True))
@pytest.mark.parametrize("count", (1, 2, 3, 16))
def test_srv6_bytes(net, start, count, reduced):
    start(
        net,
        conf.BPF
        + "encapsulation reduced\n" * reduced
        + conf.explicit(1, sids(count))
        + conf.steer(1),
    )
    stored = sids(count)[reduced:][::-1]
    for destination, protocol in zip(topo.BOTH, (4, 41)):
        packet = udp(destination, dscp=46, ecn=1)
        frame = net.one(packet)
        srh = (
            bytes([protocol, 2 * len(stored), 4, count - 1, len(stored) - 1, 0, 0, 0])
            if stored
            else b""
        )
        payload = srh + b"".join(map(packed, stored)) + packets.forwarded(packet)
        outer = struct.pack(
            "!IHBB", 0x6B900000 | frame.flow_label, len(payload), 43 if stored else protocol, 64
        )
        macs = bytes.fromhex((mac_of(0, 2) + mac_of(0, 1)).replace(":", ""))
        assert frame.raw == macs + b"\x86\xdd" + outer + packed(SOURCE) + packed(GOLD) + payload
        assert frame.link == "core0" and frame.flow_label


def test_label_bytes_at_every_depth(net, start):
    stacks = {depth: [16001, *range(100, 99 + depth)] for depth in range(1, 17)}
    start(
        net,
        conf.BPF
        + conf.LABELS
        + "".join(
            conf.explicit(depth, labels)
            + f"steer 203.0.113.{depth} color {depth} endpoint 2001:db8::1\n"
            for depth, labels in stacks.items()
        ),
    )
    for depth, labels in stacks.items():
        packet = udp(f"203.0.113.{depth}", dscp=40)
        assert net.one(packet).raw[12:] == b"\x88\x47" + packets.label_stack(
            labels, 5, 63
        ) + packets.forwarded(packet)


def test_a_labels_own_tc_and_ttl_win(net, start):
    start(
        net,
        conf.BPF
        + conf.LABELS
        + conf.explicit(1, ["mpls-label 16001 tc 2 ttl 9", "mpls-label 77 ttl 255"])
        + conf.steer(1),
    )
    assert net.one(udp(topo.DST4, dscp=8)).stack == [(16001, 2, 9), (77, 1, 63)]


def test_tc_ttl_and_enlp_from_bgp(net, start):
    first = bgp.sub_tlv(1, bytes(2) + (16001 << 12 | 2 << 9 | 9).to_bytes(4, "big"))
    path = bgp.policy(1, bgp.sub_tlv(14, b"\0\0\1"), bgp.segment_list(first, 77))
    Feeder.of(start(net, conf.FED + conf.LABELS + conf.steer(1))).feed(path)
    assert net.one(udp(topo.DST4)).stack == [(16001, 2, 9), (77, 0, 63), (0, 0, 63)]


@pytest.mark.parametrize(
    "enlp, ipv4, ipv6",
    (("", [], [2]), ("ipv4", [0], []), ("ipv6", [], [2]), ("both", [0], [2]), ("none", [], [])),
)
def test_explicit_null_and_ipv6_over_an_ipv4_next_hop(net, start, enlp, ipv4, ipv6):
    start(
        net,
        conf.BPF
        + conf.LABELS
        + conf.steer(1, ENDPOINT4)
        + conf.explicit(
            1, [16001], endpoint=ENDPOINT4, lines=[f"explicit-null {enlp}"] * bool(enlp)
        ),
    )
    assert (net.way(topo.DST4), net.way(topo.DST)) == (
        ("core0", 16001, *ipv4),
        ("core0", 16001, *ipv6),
    )


def test_implicit_null_is_never_sent(net, start):
    agent = start(net, conf.BPF + conf.LABELS + conf.explicit(1, [3, 16001, 3, 55]) + conf.steer(1))
    assert net.way(topo.DST4) == ("core0", 16001, 55)
    agent.reload(conf.BPF + conf.explicit(1, [3]) + conf.steer(1), policies_up=1)
    assert net.way(topo.DST4) == topo.VIA_IGP


def test_the_database_can_pop_or_swap_the_first_label(net, start):
    start(
        net,
        conf.BPF + f"sid-database\n  mpls-label 20 via {ipv4_of(0, 2)} pop\n"
        f"  mpls-label 21 via {ipv6_of(1, 2)} dev core1 swap 31\n"
        + conf.explicit(1, [20], [20, 40], [21, 40])
        + conf.steer(1),
    )
    assert wire.spread(net, topo.DST4, 200).keys() == {("core0",), ("core0", 40), ("core1", 31, 40)}


def test_labels_wait_for_a_neighbor_and_follow_its_mac(lab, start):
    net = Network(lab, static_neighbors=False)
    # A link that has only just come up may lose the first solicitation.
    for address in (ipv4_of(0, 2), ipv6_of(1, 2)):
        wait_for(lambda: not net.head.run("ping", "-c1", "-W1", address, check=False).returncode)
    net.head.ip("neighbor flush dev core0", "neighbor flush dev core1")
    agent = start(net, conf.BPF + conf.LABELS + conf.explicit(1, [16001], [16002]) + conf.steer(1))
    assert wire.spread(net, flows=100).keys() == {("core0", 16001), ("core1", 16002)}
    net.core.ip(f"link set core0 address {mac_of(7, 7)}", f"link set core1 address {mac_of(7, 7)}")
    net.head.ip("neighbor flush dev core0", "neighbor flush dev core1")
    wait_for(
        lambda: [f.raw[:6].hex(":") for f in net.send(udp(topo.DST, port=p) for p in range(20))]
        == [mac_of(7, 7)] * 20
    )
    assert agent.summary()["policies_up"] == 1


def test_a_neighbor_that_is_deleted_again_and_again_is_resolved_at_once(lab, start):
    net, hop = Network(lab, static_neighbors=False), ipv4_of(0, 2)
    wait_for(lambda: not net.head.run("ping", "-c1", "-W1", hop, check=False).returncode)
    agent = start(net, conf.BPF + conf.LABELS + conf.explicit(1, [16001]) + conf.steer(1))
    for _ in range(3):
        net.head.ip(f"neighbor del {hop} dev core0")
        agent.summary()  # by now it has read the event
        agent.settle()
        assert "lladdr" in net.head.ip(f"neighbor show {hop}")
        wait_for(lambda: net.way(topo.DST) == ("core0", 16001))


def test_default_source_is_the_kernels_choice(net, start):
    start(net, "datapath bpf\n" + conf.explicit(1, [GOLD]) + conf.steer(1))
    chosen = net.head.ip_json(f"-6 route get {GOLD}")[0]["prefsrc"]
    assert packets.text(net.one(udp(topo.DST)).outer[8:24]) == chosen


def icmp_of(returned):
    """The type, code and MTU of the one ICMP error that came back."""
    (packet,) = returned
    protocol, error = (packet[9], packet[20:]) if packet[0] >> 4 == 4 else (packet[6], packet[40:])
    assert protocol in (packets.ICMP, packets.ICMPV6)
    return error[0], error[1], int.from_bytes(error[6:8], "big")


@pytest.mark.parametrize("fast", ("", "fast-path edge\n"))
@pytest.mark.parametrize("segments, overhead", ((sids(2), 80), (sids(1), 64), ([16001, 5000], 8)))
def test_an_exact_fit_passes_and_one_octet_more_gets_icmp(net, start, segments, overhead, fast):
    start(net, conf.BPF + fast + conf.LABELS + conf.explicit(1, segments) + conf.steer(1))
    room = 1500 - overhead
    for destination, error in zip(topo.BOTH, ((3, 4, room), (2, 0, room))):
        assert len(net.one(udp(destination, size=room)).raw) == 1514
        assert not net.send([udp(destination, size=room + 1)])
        assert icmp_of(net.returned) == error


def test_mtu_follows_the_path_and_the_link(net, start):
    agent = start(net, conf.BPF + conf.explicit(1, sids(1)) + conf.steer(1))
    net.one(udp(topo.DST, size=1436))
    agent.reload(conf.BPF + conf.explicit(1, sids(3)) + conf.steer(1))
    net.head.ip("link set core0 mtu 1450")
    agent.settle()
    assert not net.send([udp(topo.DST, size=1436)])
    assert icmp_of(net.returned) == (2, 0, 1450 - 96)


def test_ipv4_without_df_is_fragmented_before_encapsulation(net, start):
    start(net, conf.BPF + conf.explicit(1, sids(2)) + conf.steer(1))
    body = packets.datagram(topo.DST4, size=1500)[:1440] + packets.TAG * 15
    frames = net.send([packets.ip(topo.DST4, packets.UDP, body, fragment=0)])
    assert b"".join(frame.inner[20:] for frame in frames) == body
    assert len(frames) == 2 and frames[0].flow_label == frames[1].flow_label


@pytest.mark.parametrize("fast", ("", "fast-path edge\n"))
def test_ttl_one_expires(net, start, fast):
    start(net, conf.BPF + fast + conf.PER_FLOW)
    for destination, kind in zip(topo.BOTH, (11, 3)):
        assert not net.send([udp(destination, ttl=1, dscp=8)])
        assert icmp_of(net.returned)[:2] == (kind, 0)
        assert net.one(udp(destination, ttl=2, dscp=8)).inner == packets.forwarded(
            udp(destination, ttl=2, dscp=8)
        )


@pytest.mark.parametrize("destination", topo.BOTH)
def test_flow_label_is_steady_in_a_flow_and_differs_between_flows(net, start, destination):
    start(net, conf.BPF + conf.explicit(1, [GOLD]) + conf.steer(1))
    steady = net.send(udp(destination, n, size=64 + n, ttl=9 + n, ecn=n % 4) for n in range(50))
    varied = net.send(udp(destination, port=port) for port in range(100))
    assert len(steady) == 50 and len({f.flow_label for f in steady}) == 1
    assert len({f.flow_label for f in varied}) > 95


def test_fragments_stay_together(net, start):
    start(net, conf.BPF + conf.explicit(1, [GOLD], [SILVER]) + conf.steer(1))
    for port in range(20):
        first, rest = (
            packets.datagram(topo.DST, port=port, size=32),
            bytes([port]) * 8 + packets.TAG * 4,
        )
        ipv4 = net.send(
            [
                packets.ip(topo.DST4, 17, first, fragment=0x2000),
                packets.ip(topo.DST4, 17, rest, fragment=4),
            ]
        )
        ipv6 = net.send(
            packets.ip(topo.DST, packets.FRAGMENT, struct.pack("!BxHI", 17, offset, port) + part)
            for offset, part in ((1, first), (32, rest))
        )
        for one, other in (ipv4, ipv6):
            assert (one.way, one.flow_label) == (other.way, other.flow_label)


@pytest.mark.parametrize("destination", topo.BOTH)
def test_weights_hold_for_flows_that_differ_only_in_port(net, start, destination):
    start(
        net,
        conf.BPF
        + conf.explicit(100, [GOLD], ["2001:db8:100::2"], weights=(1, 2))
        + conf.explicit(200, [SILVER])
        + conf.parent(400, "composite", "color 100 weight 3", "color 200")
        + conf.steer(400),
    )
    assert wire.spread(net, destination, 2000) == pytest.approx(
        {topo.VIA_GOLD: 0.25, ("core0", "2001:db8:100::2"): 0.5, topo.VIA_SILVER: 0.25}, abs=0.05
    )


def test_the_most_lists_and_constituents_all_carry_traffic(net, start):
    lists = [[f"2001:db8:100::{i + 1:x}"] for i in range(64)]
    agent = start(net, conf.BPF + conf.explicit(1, *lists) + conf.steer(1))
    assert len(wire.spread(net, flows=2000)) == 64
    agent.reload(
        conf.BPF
        + "".join(conf.explicit(i + 2, lists[i]) for i in range(64))
        + conf.steer(1)
        + conf.parent(1, "composite", *(f"color {i + 2}" for i in range(64)))
    )
    assert len(wire.spread(net, flows=2000)) == 64


def test_ecmp_to_the_first_sid_is_independent_of_the_list(net, start):
    net.head.ip(
        "route replace 2001:db8:100::/48 nexthop via"
        f" {ipv6_of(0, 2)} nexthop via {ipv6_of(1, 2)} weight 3",
        f"route add 2001:db8:a::/48 via {ipv6_of(2, 2)}",
    )
    agent = start(net, conf.BPF + conf.explicit(1, sids(1), sids(2)) + conf.steer(1))
    assert wire.spread(net, flows=2000) == pytest.approx(
        {
            (link, *sids(n)): share
            for n in (1, 2)
            for link, share in (("core0", 1 / 8), ("core1", 3 / 8))
        },
        abs=0.045,
    )
    net.core.ip("link set core1 down")
    wait_for(lambda: len(agent.ask(f"trace {topo.DST}")["outcomes"][0]["next_hops"]) == 1)
    assert {way[0] for way in wire.spread(net, flows=200)} == {"core0"}


@pytest.mark.parametrize("segments", ([GOLD], [16001]))
def test_local_packets_are_steered_with_their_checksums_right(net, start, segments):
    start(net, conf.BPF + conf.LABELS + conf.explicit(1, segments) + conf.steer(1))
    net.head.run("ethtool", "-K", "core0", "tx", "off")
    for family, destination in zip((socket.AF_INET, socket.AF_INET6), topo.BOTH):
        net.head.socket(family, socket.SOCK_DGRAM).sendto(packets.TAG * 2, (destination, 9))
        (frame,) = net.flush()
        ends, body = (
            (frame.inner[12:20], frame.inner[20:])
            if family == socket.AF_INET
            else (frame.inner[8:40], frame.inner[40:])
        )
        assert frame.way == ("core0", *segments)
        assert packets.checksum(ends + struct.pack("!HH", 17, len(body)) + body) == 0


def test_a_parent_may_mix_srv6_and_mpls(net, start):
    start(
        net,
        conf.BPF
        + conf.LABELS
        + conf.explicit(100, [GOLD])
        + conf.explicit(200, [16002, 7000])
        + conf.steer(300)
        + conf.parent(
            300, "per-flow", "forwarding-class 1 color 100", "forwarding-class 2 color 200"
        ),
    )
    assert (
        wire.classes(net)
        == wire.classes(net, topo.DST4)
        == (topo.VIA_IGP, topo.VIA_GOLD, ("core1", 16002, 7000))
    )


def test_counters_are_exact_and_outlast_a_failure(net, start):
    agent = start(net, conf.BPF + conf.PER_FLOW)
    net.send(
        [udp(topo.DST, dscp=8, size=100)] * 3
        + [udp(topo.DST4, dscp=16, size=200)] * 2
        + [udp(topo.DST)]
    )
    net.head.ip(topo.LOSE_GOLD, "route del 2001:db8:200::/48")
    agent.settle(policies_up=0)
    net.send([udp(topo.DST, dscp=8, size=100), udp(topo.DST, dscp=16)])
    counted = [
        (c["action"], c["packets"], c["bytes"]) for c in agent.policy(300)["forwarding_classes"]
    ]
    assert counted == [("igp", 1, 64), ("igp", 4, 400), ("drop", 3, 464)] + [("igp", 0, 0)] * 5
    listed = agent.policy(100)["candidate_paths"][0]["segment_lists"][0]
    assert (listed["packets"], listed["bytes"]) == (3, 300)
    assert {name: n for name, n in agent.summary()["drops"].items() if n} == {"class_drop": 1}
