"""Packet Too Big from the core, and from kernel seg6."""

import contextlib
import signal
import socket
import time

import pytest
from lab import bgp, packets
from lab.netns import ipv6_of, wait_for
from lab.network import GOLD, SILVER, Network
from lab.packets import udp
from support import backbone, conf, feeds, topo, wire
from support.feeds import Feeder

LAST = "2001:db8:400::1"
TWO = conf.explicit(1, [GOLD, LAST]) + conf.explicit(2, [SILVER, LAST]) + conf.steer(1)
OTHER = "steer 2001:db8:b::/48 color 2 endpoint 2001:db8::1\n"


@pytest.fixture
def net(lab):
    return Network(lab, mtu=9000)


def report(net, agent, *quotes, mtu=1500):
    """As a router behind core0. Gives the MTUs that the host was told."""
    net.from_core(packets.too_big(quoted, mtu, ipv6_of(0, 2)) for quoted in quotes)
    agent.settle()
    return told(net, [])


def told(net, sent):
    net.send(sent)
    return [mtu for mtu in map(packets.told_mtu, net.returned) if mtu]


def large(net, destination=topo.DST):
    return net.one(udp(destination, size=1500)).raw[14:]


def learned(agent, color=1):
    return agent.policy(color)["candidate_paths"][0]["segment_lists"][0]["learned_mtu"]


def after_first_sid(packet):
    """As End leaves it."""
    left = packet[43] - 1
    return packet[:24] + packet[48 + 16 * left :][:16] + packet[40:43] + bytes([left]) + packet[44:]


@pytest.mark.parametrize("destination", topo.BOTH)
@pytest.mark.parametrize(
    "settings, service, room",
    (
        ("", "", 1420),
        ("encapsulation reduced\n", "", 1436),
        ("", "service-sid 2001:db8:400::d", 1404),
        ("", "service-label 99", 1416),
    ),
)
def test_senders_learn_a_lists_mtu_for_a_while(net, start, destination, settings, service, room):
    config = conf.BPF + settings + TWO.replace(conf.steer(1), conf.steer(1, more=service)) + OTHER
    agent = start(net, config)
    quoted = after_first_sid(large(net, destination))
    assert report(net, agent, quoted) == [room]
    assert (learned(agent), agent.policy(1)["mtu"], learned(agent, 2)) == (1500, room, None)
    assert "learned MTU 1500" in agent.ctl("show policy color 1").stdout
    assert told(net, [udp(d, size=room + 1) for d in topo.BOTH]) == [room] * 2
    assert len(net.one(udp(destination, size=room)).raw) == 1514
    assert net.one(udp("2001:db8:b::1", size=1500))


def test_what_was_learned_is_only_lowered_and_then_forgotten(net, start):
    agent = start(net, conf.BPF + TWO)
    quoted = large(net)
    for mtu, kept in ((1500, 1500), (1550, 1500), (1279, 1500), (1400, 1400)):
        report(net, agent, quoted, mtu=mtu)
        assert learned(agent) == kept
    net.head.sysctl("ipv6/route/mtu_expires", 1)
    report(net, agent, quoted, mtu=1390)
    wait_for(lambda: learned(agent) is None)
    agent.settle()
    assert large(net) == quoted


def test_a_report_of_a_packet_that_is_not_ours_is_ignored(net, start):
    agent = start(net, conf.BPF + TWO + OTHER)
    ours, stranger = large(net), packets.packed("2001:db8:7::7")

    def altered(at, octets):
        return ours[:at] + octets + ours[at + len(octets) :]

    forged = (
        altered(8, packets.packed(ipv6_of(0, 1))),
        altered(48, stranger),
        altered(64, packets.packed(SILVER)),
        altered(104, stranger),
        altered(43, b"\x09"),
        altered(4, (1400).to_bytes(2, "big")),
        *(ours[:size] for size in range(40, 120, 7)),
    )
    assert report(net, agent, *forged) == [] and learned(agent) is learned(agent, 2) is None
    assert report(net, agent, ours) == [1420]


def test_a_flood_of_reports_is_not_passed_on(net, start):
    agent = start(net, conf.BPF + TWO)
    quoted = large(net)
    message, began = packets.too_big(quoted, 1500, ipv6_of(0, 2)), time.monotonic()
    for _ in range(100):
        net.from_core([message] * 30)
        agent.summary()
    assert 0 < len(told(net, [])) <= 1000 * (time.monotonic() - began) + 200


def test_reports_beyond_the_rate_wait_their_turn(net, start):
    agent = start(net, conf.BPF + TWO)
    quoted = large(net)
    forged = packets.too_big(quoted[:40], 1500, ipv6_of(0, 2))
    agent.process.send_signal(signal.SIGSTOP)
    net.from_core([forged] * 120 + [packets.too_big(quoted, 1500, ipv6_of(0, 2))])
    agent.process.send_signal(signal.SIGCONT)
    assert wait_for(lambda: learned(agent)) == 1500


@pytest.mark.parametrize("kind", ("whole", "reduced", "popped", "shifted"))
def test_a_packet_that_came_by_a_binding_sid_is_told_from_others_with_its_last_sid(
    net, start, kind
):
    sids = ["2001:db8:100:200:300::"] if kind == "shifted" else [GOLD, "2001:db8:300::1", LAST]
    flavor = " behavior end.b6.encaps.red" * (kind in ("reduced", "shifted"))
    agent = start(
        net,
        conf.BPF
        + conf.explicit(1, sids, lines=[f"binding-sid 2001:db8:b::1{flavor}"])
        + conf.explicit(2, [GOLD, "2001:db8:500::1"], lines=["binding-sid 2001:db8:b::2"])
        + conf.explicit(3, [GOLD, SILVER, LAST], lines=["binding-sid 2001:db8:b::3"]),
    )
    packet = packets.srv6(["2001:db8:b::1", "2001:db8:7::7"], udp(topo.DST, size=1500))
    quoted = net.one(packet).raw[14:]
    if kind == "shifted":
        quoted = quoted[:24] + packets.packed("2001:db8:200:300::") + quoted[40:]
    elif kind == "popped":
        head = quoted[:4] + len(packet).to_bytes(2, "big") + b"\x29" + quoted[7:24]
        quoted = head + packets.packed(LAST) + quoted[96:]
    assert len(report(net, agent, quoted)) == 1
    assert [bool(learned(agent, c)) for c in (1, 2, 3)] == [True, False, kind == "popped"]


@pytest.mark.parametrize("kind", ("popped", "shifted", "table"))
def test_other_forms_of_the_quoted_packet(net, start, kind):
    container = "2001:db8:100:200:300::"
    sids = [container] if kind == "shifted" else [GOLD, LAST]
    net.head.ip(f"rule add to {topo.PREFIX} table 10", family="inet6")
    agent = start(
        net,
        conf.BPF
        + "encapsulation reduced\n" * (kind == "shifted")
        + conf.explicit(1, sids)
        + conf.steer(1, more="table 10" * (kind == "table")),
    )
    packet, expected = udp(topo.DST, size=1500), 1500
    quoted = net.one(packet).raw[14:]
    if kind == "shifted":
        quoted = quoted[:24] + packets.packed("2001:db8:200:300::") + quoted[40:]
    elif kind == "popped":
        head = quoted[:4] + (1500).to_bytes(2, "big") + b"\x29" + quoted[7:24]
        quoted, expected = head + packets.packed(LAST) + quoted[80:], 1540
    assert len(report(net, agent, quoted)) == (kind != "table") and learned(agent) == expected


def test_each_list_of_a_per_flow_policy_has_its_own(net, start):
    agent = start(net, conf.FED)
    Feeder.of(agent).feed(*feeds.PER_FLOW, bgp.end_of_rib())
    assert report(net, agent, net.one(udp(topo.DST, size=1500, dscp=16)).raw[14:]) == [1436]
    assert (learned(agent, 100), learned(agent, 200)) == (None, 1500)
    assert agent.policy(300)["mtu"] == 1436


@pytest.mark.kernel
@pytest.mark.parametrize("datapath", ("bpf", "kernel"))
def test_bulk_tcp_through_a_core_whose_second_link_is_narrower(net, start, datapath):
    _, egress = backbone.extend(net)
    net.core.ip("link set back mtu 9000", f"route add {packets.SOURCES[6]} via {ipv6_of(2, 1)}")
    egress.ip("link set back mtu 9000")
    net.host.run("ethtool", "-K", "edge", "tso", "off", "gso", "off")
    config = f"datapath {datapath}\n" + conf.AUTO + conf.explicit(1, backbone.SIDS) + conf.steer(1)
    agent = start(net, config)
    for destination in topo.BOTH:
        wire.bulk_tcp(net.host, egress, destination, 300_000)
        assert "mtu 1404" in net.host.ip(f"route get {destination}")
        wire.bulk_tcp(net.head, egress, destination, 100_000)
    assert (learned(agent), agent.policy(1)["datapath"]) == (1500, datapath)


@pytest.mark.kernel
def test_a_packet_too_large_for_the_first_link_of_kernel_seg6(net, start):
    net.head.ip("link set core0 mtu 1500")
    agent = start(net, conf.AUTO + TWO)
    for destination in topo.BOTH:
        net.sender.send(net.frame(udp(destination, size=1421)))
        assert wait_for(lambda: told(net, [])) == [1420]
    assert (learned(agent), agent.policy(1)["datapath"]) == (None, "kernel")

    without_df = udp(topo.DST4, size=1500, fragment=0)
    net.send([without_df])
    wait_for(lambda: agent.policy(1)["datapath"] == "bpf")
    agent.settle()
    tap = net.tap()
    net.send([without_df])
    fragments = [
        packets.parse("", raw).inner for raw in net.read(tap) if raw[20] == packets.ROUTING
    ]
    assert sum(len(fragment) - 20 for fragment in fragments) == 1480


@pytest.mark.kernel
@pytest.mark.parametrize("segments, room", (([GOLD, LAST], 1420), ([16001, 77], 1492)))
def test_senders_in_a_vrf_are_told_within_it(net, start, segments, room):
    net.head.ip("link set core0 mtu 1500", f"route add default via {ipv6_of(2, 2)}")
    net.head.ip("link add red up type vrf table 10", "link set edge master red")
    policy = conf.explicit(1, segments) + conf.steer(1, more="vrf red")
    start(net, conf.AUTO + conf.LABELS + policy, routes=2)
    for ns, link in ((net.host, "edge"), (net.head, "red")):
        for family, destination in zip((socket.AF_INET, socket.AF_INET6), topo.BOTH):
            sock = ns.socket(family, socket.SOCK_DGRAM)
            sock.setsockopt(socket.SOL_SOCKET, socket.SO_BINDTODEVICE, link.encode())
            sock.connect((destination, 9))
            with contextlib.suppress(OSError):
                sock.send(bytes(room + 1 - (28 if family == socket.AF_INET else 48)))
            if ns is net.host or family == socket.AF_INET6:
                wait_for(
                    lambda: f"{room}" in ns.ip(f"route get {destination} oif {link}"), "the MTU"
                )
    assert not any(raw[20:21] + raw[54:55] == b"\x3a\x02" for raw in net.read(net.capture))
