"""S-BFD. Here the far end is played in Python; under a full kernel it is another srpmd."""

import select
import socket

import pytest
from lab import bgp, packets
from lab.netns import SLOWDOWN, ipv6_of, wait_for
from lab.network import ENDPOINT, ENDPOINT4, GOLD, SILVER, SOURCE
from support import backbone, conf, topo, wire
from support.feeds import Feeder
from support.sbfd import ADMIN_DOWN, FINAL, MONITOR, POLL, UP, Reflector, bfd, sessions
from support.wire import Traffic

OWN = ("192.0.2.2", SOURCE)


def test_a_dead_list_gives_its_class_the_fallback_and_returns(net, start):
    reflector, agent = Reflector(net), start(net, conf.BPF + conf.PER_FLOW + MONITOR)
    for dead, up, expected in (
        ({topo.VIA_GOLD}, 2, (topo.VIA_IGP, topo.VIA_IGP, topo.VIA_SILVER)),
        ({topo.VIA_SILVER}, 2, (topo.VIA_IGP, topo.VIA_GOLD, None)),
        (set(), 3, (topo.VIA_IGP, topo.VIA_GOLD, topo.VIA_SILVER)),
    ):
        reflector.dead = dead
        wait_for(lambda: wire.classes(net) == expected)
        agent.settle(policies_up=up)
    assert (
        "S-BFD is down" in agent.log
        and agent.policy(100)["candidate_paths"][0]["segment_lists"][0]["monitored"]
    )


def test_standby_paths_are_probed_and_an_unproven_one_takes_no_traffic(net, start):
    reflector, third = Reflector(net), ("core0", "2001:db8:100::3")
    reflector.dead = {third}
    peer = Feeder.of(agent := start(net, conf.FED + MONITOR.replace("monitor", "monitor color 1")))
    peer.feed(
        bgp.policy(1, bgp.preference(200), bgp.segment_list(GOLD)),
        bgp.route(topo.PREFIX, 1),
        bgp.policy(1, bgp.segment_list(SILVER), distinguisher=2),
        bgp.policy(2, bgp.segment_list(GOLD, SILVER)),
    )
    sessions(agent, up=2)
    with Traffic(net, (topo.DST, 0)) as traffic:
        peer.feed(bgp.policy(1, bgp.preference(300), bgp.segment_list(third[1]), distinguisher=3))
        wait_for(lambda: "S-BFD is down" in agent.policy(1)["candidate_paths"][0]["reason"])
        reflector.dead = {third, topo.VIA_GOLD}
        wait_for(lambda: agent.policy(1)["candidate_paths"][2]["active"])
    assert traffic.ways == [[topo.VIA_GOLD, topo.VIA_SILVER]] and len(reflector.probes) == 3


def test_tshark_decodes_the_probes(net, start, tmp_path):
    reflector = Reflector(net)
    start(
        net,
        "router-id 192.0.2.2\n"
        + conf.BPF
        + conf.LABELS
        + MONITOR
        + conf.explicit(1, [GOLD, SILVER])
        + conf.explicit(2, [16001, 50], endpoint=ENDPOINT4),
    )
    wait_for(lambda: len(reflector.probes) == 2)
    frames = [reflector.probes[way] for way in (("core0", GOLD, SILVER), ("core0", 16001, 50))]
    net.core.run(
        "text2pcap",
        "-",
        tmp_path / "pcap",
        stdin="".join(f"0000 {frame.raw.hex(' ')}\n" for frame in frames),
    )
    fields = (
        "ipv6.dst",
        "ip.dst",
        "ip.ttl",
        "mpls.ttl",
        "udp.dstport",
        "udp.checksum.status",
        "bfd.flags.d",
        "bfd.your_discriminator",
        "bfd.desired_min_tx_interval",
        "bfd.required_min_rx_interval",
        "_ws.malformed",
    )
    seen = net.core.run(
        "tshark",
        "-n",
        "-r",
        tmp_path / "pcap",
        "-o",
        "udp.check_checksum:TRUE",
        "-T",
        "fields",
        *(f"-e{field}" for field in fields),
    ).stdout
    common = ["7784", "1", "1", "0x0000004d", "10000", "0", ""]
    assert [line.split("\t") for line in seen.splitlines()] == [
        [f"{GOLD},{ENDPOINT}", "", "", "", *common],
        ["", "127.0.0.1", "1", "255,255", *common],
    ]


@pytest.mark.parametrize(
    "address, family", ((SOURCE, socket.AF_INET6), ("192.0.2.2", socket.AF_INET))
)
def test_the_reflector_answers_only_its_own_discriminator(net, start, address, family):
    agent = start(net, "datapath none\n")
    agent.reload("datapath none\ns-bfd\n  reflector discriminator 77\n")
    sock = net.host.socket(family, socket.SOCK_DGRAM)
    sock.settimeout(15)
    sock.connect((address, 7784))
    for probe in (bfd(0x42, 1, 78), bfd(0xC0, 2, 77), bfd(0x42, 3, 77)[:20], bfd(0x62, 4, 77)):
        sock.send(probe)
    assert sock.recv(100) == bfd(0xD0, 77, 4, 10000)
    agent.reload("datapath none\n")
    wait_for(lambda: "7784" not in net.head.run("ss", "-uln").stdout)


@pytest.mark.parametrize("family, address", zip((socket.AF_INET, socket.AF_INET6), OWN))
def test_the_reflector_answers_only_those_allowed_and_as_network_control(
    net, start, family, address
):
    reflecting = "datapath none\ns-bfd\n  reflector discriminator 77\n  reflector allow "
    agent = start(net, reflecting + "192.0.2.0/24 2001:db8:7::/48\n")
    sock = net.host.socket(family, socket.SOCK_DGRAM)
    sock.settimeout(15)
    sock.sendto(bfd(0x42, 1, 77), (address, 7784))
    wait_for(lambda: net.head.run("ss", "-Huln", "sport", "7784").stdout.split()[1] == "0")
    agent.reload(reflecting + "198.51.100.0/24 2001:db8:e::/64\n")
    sock.sendto(bfd(0x42, 2, 77), (address, 7784))
    assert sock.recv(100) == bfd(UP, 77, 2, 10000)
    net.flush()
    (reply,) = (packet for packet in net.returned if packet.endswith(bfd(UP, 77, 2, 10000)))
    assert int.from_bytes(reply[:2], "big") >> 4 * (family == socket.AF_INET6) & 0xFF == 0xC0


def test_a_probes_explicit_null_has_a_full_ttl(net, start):
    reflector, lines = Reflector(net), ["explicit-null both"]
    policy = conf.explicit(1, [16001, "mpls-label 50 ttl 1"], endpoint=ENDPOINT4, lines=lines)
    start(net, "router-id 192.0.2.2\n" + conf.BPF + conf.LABELS + MONITOR + policy)
    probe = reflector.next_probe(("core0", 16001, 50, 0))
    assert [label.ttl for label in probe.stack] == [255] * 3 and probe.inner[8] == 1


def test_admin_down_brings_no_list_up_and_a_poll_gets_its_final(net, start):
    reflector = Reflector(net, dead=[topo.VIA_GOLD])
    sessions(agent := start(net, conf.BPF + conf.explicit(1, [GOLD]) + MONITOR), down=1)
    reflector.flags[topo.VIA_GOLD], reflector.dead = ADMIN_DOWN | POLL, set()
    wait_for(lambda: reflector.next_probe(topo.VIA_GOLD).inner[-23] & FINAL)
    reflector.next_probe(topo.VIA_GOLD)
    assert agent.policy(1)["state"] == "down"
    reflector.flags.clear()
    agent.settle(policies_up=1)
    assert not reflector.next_probe(topo.VIA_GOLD).inner[-23] & FINAL


def test_probes_follow_the_source_address_and_the_encapsulation(net, start):
    reflector, other = Reflector(net), "2001:db8:e::1"
    config = conf.BPF + conf.explicit(1, [GOLD]) + MONITOR
    sessions(agent := start(net, config), up=1)

    def probes_have(outer, inner, srh):
        probe = reflector.next_probe(topo.VIA_GOLD)
        sources = map(packets.text, (probe.outer[8:24], probe.inner[8:24]))
        return (*sources, probe.srh) == (outer, inner, srh)

    agent.reload(config.replace(SOURCE, other) + "encapsulation reduced\n")
    net.head.ip(f"address del {SOURCE}/128 dev lo")
    wait_for(lambda: probes_have(other, other, []))
    agent.reload(config)
    net.head.ip(f"address add {SOURCE}/128 dev lo")
    wait_for(lambda: probes_have(SOURCE, SOURCE, [GOLD]))
    assert "S-BFD is down" not in agent.log


def test_an_endpoint_that_gives_no_discriminator_is_not_probed(net, start):
    reflector = Reflector(net)
    policies = conf.explicit(1, [GOLD], endpoint="2001:db8:0:9::") + conf.explicit(2, [SILVER])
    sessions(agent := start(net, conf.BPF + policies + "s-bfd\n  monitor\n"), up=1)
    assert list(reflector.probes) == [topo.VIA_SILVER] and agent.policy(1)["state"] == "up"
    assert "needs a discriminator" in " ".join(agent.ctl("show policy color 1").stdout.split())


@pytest.mark.parametrize("family, address", zip((socket.AF_INET, socket.AF_INET6), OWN))
@pytest.mark.parametrize("first_sid", (GOLD, "2001:db8:7::1"), ids=("up", "dropping"))
def test_answers_pass_a_policy_that_covers_their_initiator(net, start, family, address, first_sid):
    initiator = "203.0.113.7" if family == socket.AF_INET else "2001:db8:a::7"
    net.host.ip(f"address add {initiator} dev edge")
    net.host.await_addresses("edge")
    gateway = packets.SOURCES[4 if family == socket.AF_INET else 6]
    net.head.ip(
        f"route add {topo.PREFIX4 if '.' in gateway else topo.PREFIX} via {gateway} metric 20"
    )
    net.head.sysctl("ipv4/conf/all/rp_filter", 2)
    policy = conf.explicit(1, [first_sid], lines=["drop-upon-invalid"]) + conf.steer(1)
    start(net, conf.BPF + policy + "s-bfd\n  reflector discriminator 77\n", routes=2)
    sock = net.host.socket(family, socket.SOCK_DGRAM)
    sock.bind((initiator, 0))
    sock.connect((address, 7784))
    wait_for(lambda: sock.send(bfd(0x42, 1, 77)) and select.select([sock], [], [], 0.1)[0])
    assert sock.recv(100) == bfd(UP, 77, 1, 10000)
    assert net.way(initiator) == (topo.VIA_GOLD if first_sid == GOLD else None)


@pytest.mark.kernel
def test_two_routers_that_steer_each_other_recover_from_silent_loss(net, start):
    _, egress = backbone.extend(net)
    egress.ip(f"route add {SOURCE} via {ipv6_of(5, 1)}")
    net.head.sysctl("ipv6/conf/all/seg6_enabled", 1)
    net.head.sysctl("ipv6/conf/core2/seg6_enabled", 1)
    agents = [
        start(
            ns,
            f"source-address {own}\nsteer {other}/128 color 1 endpoint {other}\n"
            + conf.explicit(1, sids, endpoint=other, lines=["drop-upon-invalid"])
            + MONITOR.replace("interval 10", f"interval {10 * SLOWDOWN}")
            + "  reflector discriminator 77\n",
        )
        for ns, own, other, sids in (
            (net.head, SOURCE, ENDPOINT, backbone.SIDS),
            (egress, ENDPOINT, SOURCE, [SOURCE]),
        )
    ]
    for action, up in (("", 1), ("add", 0), ("del", 1)):
        if action:
            net.core.ip(f"route {action} blackhole {SOURCE}")
        for agent in agents:
            sessions(agent, up=up, down=1 - up)


@pytest.mark.kernel
@pytest.mark.parametrize("endpoint", (ENDPOINT, ENDPOINT4))
@pytest.mark.parametrize(
    "first, second, silence, family",
    (
        (
            backbone.SIDS,
            backbone.OTHER_SIDS,
            f"route replace blackhole {backbone.TRANSIT}",
            "inet6",
        ),
        (backbone.LABELS, backbone.OTHER_LABELS, "route del 16003", "mpls"),
    ),
    ids=("srv6", "mpls"),
)
def test_silent_loss_two_hops_away(net, start, endpoint, first, second, silence, family):
    far, egress = backbone.extend(net)
    start(egress, "datapath none\ns-bfd\n  reflector discriminator 77\n")
    agent = start(
        net,
        f"router-id 192.0.2.2\nsource-address {SOURCE}\n"
        + conf.explicit(100, first, endpoint=endpoint)
        + conf.explicit(200, second, endpoint=endpoint)
        + conf.steer(300, endpoint)
        + conf.parent(300, "composite", "color 100", endpoint=endpoint)
        + "  candidate-path preference 50 composite\n    color 200\n"
        + f"s-bfd\n  monitor interval {10 * SLOWDOWN}"
        " multiplier 20 hold-down 100 discriminator 77\n",
    )
    sessions(agent, up=2)
    assert agent.settle().policy(300)["datapath"] == "kernel" and net.way(topo.DST)[0] == "core0"
    far.ip(silence, family=family)
    agent.settle(policies_up=2)
    assert net.way(topo.DST)[0] == "core1"
    net.host.run("ping", "-c", "1", "-w", "20", topo.DST)
