"""XDP gives the tc program's bytes, and leaves to the stack what it cannot do right."""

import os
import re
import signal
import socket

import pytest
from lab import bgp, packets, xdp
from lab.agent import BINARIES
from lab.netns import ipv6_of, mac_of, wait_for
from lab.network import GOLD, SILVER
from lab.packets import ip, udp
from support import conf, router, topo, wire
from support.feeds import Feeder
from support.state import footprint

LONG = [GOLD, *(f"2001:db8:400::{n}" for n in range(1, 16))]
POLICIES = {
    1: conf.explicit(1, [16001, 9]),
    2: conf.explicit(2, [GOLD, SILVER], [SILVER], [16002, 7], weights=(3, 2, 1)),
    3: conf.parent(3, "composite", "color 100 weight 3", "color 1"),
    4: conf.explicit(4, LONG[:7]),
}
CONFIG = (
    conf.BPF
    + conf.LABELS
    + conf.PER_FLOW
    + "".join(POLICIES.values())
    + "".join(
        f"steer {prefix} color {color} endpoint 2001:db8::1 {service}\n"
        for n, (color, service) in enumerate(
            (*((c, "") for c in POLICIES), (2, "service-label 99"), (2, f"service-sid {SILVER}")), 1
        )
        for prefix in (f"203.0.113.{10 + n}/32", f"2001:db8:a:{n}::/64")
    )
    + "classifier interface edge\n  dscp 3 forwarding-class 2\n"
)
XDP = CONFIG + "xdp edge\n"


def ordinary():
    numbered = (a for n in range(1, 7) for a in (f"203.0.113.{10 + n}", f"2001:db8:a:{n}::1"))
    return [
        udp(to, n, dscp=(0, 3, 8, 16)[n % 4], ecn=n % 3, port=n, ttl=2 + 9 * n, size=64 + 61 * n)
        for to in (*topo.BOTH, *numbered)
        for n in range(16)
    ]


@pytest.fixture
def net(net):
    """Its core takes XDP frames, and it counts the packets that pass netfilter."""
    for n in range(3):
        xdp.give_verdict(net.core, f"core{n}", xdp.PASS)
    router.count_forwarded(net.head)
    return net


def attached(net, link="edge"):
    return net.head.ip_json(f"link show {link}")[0].get("xdp", {}).get("prog", {})


def counted(agent):
    policies = agent.ask("show policy")
    lists = (s for p in policies for c in p["candidate_paths"] for s in c["segment_lists"])
    classes = (c for p in policies for c in p["forwarding_classes"])
    return [number for each in (*lists, *classes) for number in (each["packets"], each["bytes"])]


def in_order(frames):
    return sorted((frame.link, frame.raw) for frame in frames)


@pytest.mark.parametrize(
    "more", ("", "encapsulation reduced\n", pytest.param("\n", marks=pytest.mark.vm, id="vm"))
)
def test_it_gives_the_same_bytes_and_counts(net, start, more):
    agent = start(net, CONFIG + more)
    slow, once = in_order(net.send(ordinary())), counted(agent)
    assert len(slow) == router.forwarded(net.head) == len(ordinary())
    agent.reload(XDP + more)
    assert in_order(net.send(ordinary())) == slow and router.forwarded(net.head) == 0
    assert counted(agent) == [2 * number for number in once]
    assert agent.summary()["xdp"] == [{"interface": "edge", "active": True, "reason": None}]
    assert "edge: in use" in agent.ctl("show summary").stdout
    agent.reload(CONFIG + more)
    assert not attached(net)


def test_unusual_packets_go_to_the_stack_as_they_came(net, start):
    more = conf.explicit(9, LONG) + "steer 2001:db8:a:9::/64 color 9 endpoint 2001:db8::1\n"
    body = packets.datagram(topo.DST4, size=24)
    unusual = [
        ip(topo.DST4, 17, body, options=b"\x07\x07\x04" + bytes(5), dscp=8),
        ip(topo.DST4, 17, body, fragment=0x2000),
        ip(topo.DST4, packets.IPIP, udp(topo.DST4), dscp=8),
        udp(topo.DST4, size=40, dscp=8) + bytes(6),
        udp("2001:db8:a:9::1"),
    ]
    agent = start(net, CONFIG + more)
    slow = in_order(net.send(unusual))
    agent.reload(XDP + more)
    assert in_order(net.send(unusual)) == slow and router.forwarded(net.head) == 2 * len(unusual)
    assert not net.send([udp(topo.DST, ttl=1), udp(topo.DST4, size=1500), udp(topo.DST, size=8000)])
    assert [packets.told_mtu(packet) for packet in net.returned] == [None, 1436, 1436]
    net.sender.send(b"\2\7\7\7\7\7" + net.frame(udp(topo.DST))[6:])
    assert not net.flush()


def test_drop_classes_and_failover_hold_in_the_driver(net, start):
    agent = start(net, XDP)
    net.head.ip(topo.LOSE_SILVER)
    agent.settle()
    assert wire.classes(net) == (topo.VIA_IGP, topo.VIA_GOLD, None)
    assert agent.summary()["drops"]["class_drop"] == 1 and router.forwarded(net.head) == 0


@pytest.mark.parametrize("destination", topo.BOTH)
def test_a_checksum_that_a_local_sender_left_to_the_link_is_made(net, start, destination):
    start(net, XDP)
    for n in range(3):
        net.head.run("ethtool", "-K", f"core{n}", "tx", "off")
    family = socket.AF_INET6 if ":" in destination else socket.AF_INET
    sender = net.host.socket(family, socket.SOCK_DGRAM)
    sender.bind((packets.SOURCES[6 if ":" in destination else 4], 4000))
    sender.sendto(packets.datagram(destination)[8:], (destination, 9))
    (frame,) = wait_for(net.drain)
    assert frame.inner.endswith(packets.datagram(destination))


def test_a_link_that_cannot_send_frames_gets_packets_from_the_stack(net, start):
    def check(by_stack):
        def is_so():
            router.forwarded(net.head)
            return net.way(topo.DST, 8) == topo.VIA_GOLD and router.forwarded(net.head) == by_stack

        wait_for(is_so)

    net.core.ip("link set core0 xdp off")
    agent = start(net, XDP)
    assert (net.way(topo.DST, 8), router.forwarded(net.head)) == (topo.VIA_GOLD, 1)
    said = agent.ctl(f"-j -c {agent.file} doctor", check=False).stdout
    assert re.search(r'cannot send XDP frames: [^"]*core0', said)
    xdp.give_verdict(net.core, "core0", xdp.PASS)
    check(by_stack=0)
    net.core.ip("link set core0 xdp off")
    check(by_stack=1)


@pytest.mark.parametrize(
    "change, undo, reason",
    (
        (
            "tc filter add dev edge ingress pref 5 u32 match u32 0 0",
            "tc filter del dev edge ingress pref 5",
            "tc filter",
        ),
        pytest.param(
            "ip link add tagged link edge up type vlan id 7",
            "ip link del tagged",
            "VLANs",
            marks=pytest.mark.kernel,
        ),
    ),
    ids=("filter", "vlan"),
)
def test_it_stands_aside_for_what_it_would_not_see(net, start, change, undo, reason):
    agent = start(net, XDP)
    net.head.run(*change.split())
    assert reason in wait_for(lambda: agent.summary()["xdp"][0]["reason"])
    assert (net.way(topo.DST, 8), router.forwarded(net.head)) == (topo.VIA_GOLD, 1)
    assert reason in router.findings(agent, "xdp")[0] and reason in agent.log
    net.head.run(*undo.split())
    wait_for(lambda: agent.summary()["xdp"][0]["active"])
    assert (net.way(topo.DST, 8), router.forwarded(net.head)) == (topo.VIA_GOLD, 0)


def test_rp_filter_still_bites_and_doctor_names_what_is_bypassed(net, start):
    agent = start(net, XDP)
    said = agent.ctl(f"-j -c {agent.file} doctor", check=False).stdout
    assert "netfilter" in said and "egress queues" in said and not router.findings(agent, "xdp")
    spoofed = ip(topo.DST4, 17, packets.datagram(topo.DST4), source="192.0.2.77")
    assert net.send([spoofed])
    net.head.sysctl("ipv4/conf/edge/rp_filter", 1)
    agent.settle()
    assert not net.send([spoofed]) and "rp_filter" in router.findings(agent, "xdp")[0]


def test_another_programs_hook_and_a_driver_without_xdp_are_left_alone(net, start):
    xdp.give_verdict(net.head, "edge", xdp.PASS)
    net.head.ip("link add name bridge up type bridge")
    theirs = attached(net)
    agent = start(net, XDP + "xdp bridge absent\nfast-path edge\n")
    reasons = [link["reason"] for link in agent.summary()["xdp"]]
    assert ["another program" in reasons[0], "lacks XDP" in reasons[1]] == [True, True]
    assert "no such interface" in reasons[2] and len(router.findings(agent, "xdp")) == 3
    assert (net.way(topo.DST, 8), router.forwarded(net.head)) == (topo.VIA_GOLD, 0)
    assert agent.stop() == 0 and attached(net) == theirs and not attached(net, "bridge")
    agent.start()
    net.head.ip("link set edge xdp off")
    wait_for(lambda: attached(net).get("name") == "srpm_xdp")
    xdp.give_verdict(net.head, "edge", xdp.PASS)
    assert "another program" in wait_for(lambda: agent.summary()["xdp"][0]["reason"])
    assert agent.stop() == 0 and attached(net)["name"] == "theirs"


def test_it_outlives_the_agent_and_follows_restarts_and_growing_maps(net, start):
    config = XDP + conf.IDENTITY + conf.neighbor() + "user nobody\n"
    os.chmod(net.lab.folder, 0o755)
    before, programs = footprint(net.head), []
    agent = start(net, config + conf.SMALL_MAPS)
    agent.write(config)
    many = [bgp.policy(c, bgp.segment_list(GOLD)) for c in range(1000, 2500)]
    many += [bgp.route(f"2001:db8:b:{c}::/64", c) for c in range(1000, 2500)]
    with wire.Traffic(net, *((topo.DST, 8 * fc) for fc in range(3))) as traffic:
        programs.append(attached(net)["id"])
        agent.kill()
        traffic.a_few_more()
        peer = Feeder.of(agent.start())
        programs.append(attached(net)["id"])
        peer.feed(*many, bgp.end_of_rib())
        programs.append(attached(net)["id"])
    assert traffic.ways == [[way] for way in topo.HEALTHY] and len(set(programs)) == 3
    assert net.way("2001:db8:b:2499::1") == topo.VIA_GOLD and router.forwarded(net.head) == 0
    assert agent.stop() == 0 and footprint(net.head) == before
    agent.start().stop(signal.SIGKILL)
    assert attached(net)
    net.head.run(BINARIES / "srpmd", "--cleanup")
    assert footprint(net.head) == before


def test_an_interface_that_is_missing_is_logged_once(net, start):
    agent = start(net, CONFIG + "xdp later\n")
    assert agent.log.count("xdp is not used on later, because there is no such interface") == 1


def test_an_agent_without_the_keyword_takes_the_program_off(net, start):
    start(net, XDP).kill()
    agent = start(net, CONFIG)
    net.head.ip(f"route replace 2001:db8:100::/48 via {ipv6_of(1, 2)}")
    agent.settle()
    assert not attached(net) and net.way(topo.DST, 8) == ("core1", GOLD)


def test_more_than_64_interfaces_are_refused(box, tmp_path):
    (file := tmp_path / "conf").write_text("xdp " + " ".join(f"eth{n}" for n in range(65)))
    assert "more than 64" in box.run(BINARIES / "srpmd", "--check", "-c", file, check=False).stderr


def test_a_veth_that_only_claims_to_send_frames_is_found_out(net, start):
    """Some kernels keep the flag if GRO goes while the peer is down; 6.12 and 7.3 clear it."""
    net.core.ip("link set core0 xdp off")
    net.core.run("ethtool", "-K", "core0", "gro", "on")
    agent = start(net, XDP)
    assert net.way(topo.DST, 8) == topo.VIA_GOLD
    net.core.ip("link set core0 down")
    net.core.run("ethtool", "-K", "core0", "gro", "off")
    net.core.ip("link set core0 up")
    net.head.ip(f"neighbor replace {ipv6_of(0, 2)} lladdr {mac_of(0, 2)} dev core0")
    wait_for(lambda: net.way(topo.DST, 8) == topo.VIA_GOLD)
    agent.kill()
    agent.start()
    wait_for(lambda: net.way(topo.DST, 8) == topo.VIA_GOLD)
    assert re.search("core0 (says that it can|can no longer) send XDP frames", agent.log)
