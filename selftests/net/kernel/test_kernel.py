"""Kernel seg6, MPLS and VRFs, and the tc program beside them."""

import socket

import pytest
from lab import bgp, packets
from lab.netns import ipv4_of, ipv6_of, wait_for
from lab.network import ENDPOINT, ENDPOINT4, GOLD, SILVER, SOURCE, Network
from lab.packets import udp
from support import backbone, conf, topo, wire
from support.feeds import Feeder
from support.state import footprint
from support.wire import Traffic

pytestmark = pytest.mark.kernel


def hash_ports(net):
    for version in (4, 6):
        net.head.sysctl(f"ipv{version}/fib_multipath_hash_policy", 1)


def test_policies_are_ordinary_nexthop_groups_with_their_weights(net, start):
    backbone.head_labels(net)
    before = footprint(net.head)
    config = (
        conf.AUTO
        + conf.explicit(100, [GOLD], [16001, 50], weights=(1000, 2000))
        + conf.explicit(200, [SILVER])
        + conf.parent(400, "composite", "color 100 weight 3", "color 200")
        + conf.steer(400)
    )
    agent = start(net, config)
    shown = net.head.ip("nexthop show", f"route show {topo.PREFIX4}")
    for text in (f"encap seg6 mode encap segs 1 [ {GOLD} ]", "encap mpls  17001/50", "weight 2"):
        assert text in shown
    assert agent.policy(400)["datapath"] == "kernel"
    assert "fib_multipath_hash_policy=1" in agent.log and "1500-byte packets are lost" in agent.log
    hash_ports(net)
    wait_for(lambda: len(agent.policy(400)["warnings"]) == 1)
    for destination in topo.BOTH:
        assert wire.spread(net, destination, 600) == pytest.approx(
            {topo.VIA_GOLD: 0.25, ("core0", 17001, 50): 0.5, topo.VIA_SILVER: 0.25}, abs=0.08
        )
    agent.reload(
        conf.AUTO + conf.explicit(400, [GOLD], [SILVER], weights=(100000, 1)) + conf.steer(400)
    )
    (group,) = (n["group"] for n in net.head.ip_json("nexthop") if "group" in n)
    assert sorted(member.get("weight", 1) for member in group) == [1, 256]
    assert (
        agent.stop() == 0
        and footprint(net.head) == before
        and "::\n" in net.head.ip("sr tunsrc show")
    )


def test_a_policy_moves_between_datapaths_without_loss(net, start):
    backbone.head_labels(net)

    def config(*path):
        return (
            conf.AUTO
            + conf.explicit(100, [GOLD])
            + conf.explicit(200, [16001])
            + conf.parent(300, *path)
            + conf.steer(300)
        )

    agent = start(net, config("composite", "color 100"))
    with Traffic(net, (topo.DST, 8), (topo.DST4, 8)) as traffic:
        for path, datapath in (
            (("per-flow", "forwarding-class 1 color 100"), "bpf"),
            (("composite", "color 100"), "kernel"),
            (("composite", "color 200"), "kernel"),
            (("per-flow", "forwarding-class 1 color 200"), "bpf"),
        ):
            agent.reload(config(*path))
            assert agent.policy(300)["datapath"] == datapath
            traffic.a_few_more()
    assert traffic.ways == [[topo.VIA_GOLD, ("core0", 17001)]] * 2


def without_intended_differences(frame):
    """docs/datapath.md lists each of these."""
    inner = bytearray(frame.inner)
    if frame.outer and inner[0] >> 4 == 4:
        inner[8] = inner[10] = inner[11] = 0
    elif frame.outer:
        inner[7] = 0
    outer = frame.outer[4:7] + frame.outer[8:]
    traffic_class = int.from_bytes(frame.outer[:2], "big") >> 4 if inner[0] >> 4 == 6 else None
    srh = frame.raw[14 + len(frame.outer) : len(frame.raw) - len(inner)] if frame.outer else b""
    return (
        frame.raw[:14],
        [(e.label, e.ttl) for e in frame.stack],
        outer,
        traffic_class,
        srh,
        bytes(inner),
    )


@pytest.mark.parametrize("encapsulation", ("full", "reduced"))
def test_the_tc_program_and_the_kernel_give_the_same_bytes(net, start, encapsulation):
    backbone.head_labels(net)
    lists = [[f"2001:db8:100::{i + 1:x}" for i in range(count)] for count in (1, 2, 3, 16)]
    lists += [[16001, *range(100, 99 + depth)] for depth in (1, 2, 16)]
    config = (
        conf.AUTO
        + f"encapsulation {encapsulation}\n"
        + "".join(
            conf.explicit(n, segments) + f"steer 203.0.113.{n} color {n} endpoint {ENDPOINT}\n"
            f"steer 2001:db8:a::{n} color {n} endpoint {ENDPOINT}\n"
            for n, segments in enumerate(lists, 1)
        )
    )
    sent = [
        udp(f"{stem}{n}", n, dscp=46, ecn=1, ttl=40)
        for stem in ("203.0.113.", "2001:db8:a::")
        for n in range(1, 8)
    ]
    agent = start(net, config + "datapath bpf\n")
    ours = net.send(sent)
    agent.reload(config + "datapath kernel\n")
    assert {route["datapath"] for route in agent.ask("show route")} == {"kernel"}
    theirs = net.send(sent)
    assert len(ours) == len(sent)
    assert list(map(without_intended_differences, ours)) == list(
        map(without_intended_differences, theirs)
    )
    ipv4, ipv6, labelled = theirs[0], theirs[7], theirs[4]
    assert (ipv4.outer[:2], ipv4.outer[7], ipv6.outer[7], labelled.stack[0].tc) == (
        b"\x60\0",
        63,
        39,
        0,
    )
    assert ipv4.flow_label == ipv6.flow_label == 0 and ours[0].flow_label and ours[7].flow_label
    assert (ipv4.inner, ipv6.inner) == (sent[0], sent[7])


@pytest.mark.parametrize("datapath", ("kernel", "bpf"))
def test_ping_and_bulk_tcp_cross_a_network_of_plain_kernel_routers(lab, start, datapath):
    net = Network(lab, mtu=1500, static_neighbors=False)
    _, egress = backbone.extend(net)
    net.host.ip("link set edge mtu 1400")
    net.head.run("ethtool", "-K", "core0", "tso", "off", "gso", "off")
    net.head.run("ethtool", "-K", "edge", "gro", "on")
    agent = start(net, conf.AUTO + f"datapath {datapath}\n")
    for segments in (backbone.SIDS, backbone.LABELS):
        agent.reload(
            conf.AUTO + f"datapath {datapath}\n" + conf.explicit(1, segments) + conf.steer(1)
        )
        assert agent.policy(1)["datapath"] == datapath
        before = egress.ip_json("-s link show last")[0]["stats64"]["rx"]["bytes"]
        for destination in topo.BOTH:
            net.host.run("ping", "-c", "1", "-w", "20", destination)
            wire.bulk_tcp(net.host, egress, destination, 1 << 20)
        assert egress.ip_json("-s link show last")[0]["stats64"]["rx"]["bytes"] - before > 2 << 20


def test_the_kernels_next_csid_routers_follow_our_container(net, start):
    far, egress = backbone.extend(net)
    flavors = "flavors next-csid lblen 32 nflen 16"
    far.ip(backbone.end("2001:db8:300::/48", "middle", flavors))
    sids = [
        f"srv6-sid 2001:db8:{n}00:: behavior end-next-csid structure 32/16/0/80" for n in (1, 3)
    ]
    egress.ip("address add 2001:db8:400:: dev lo")
    start(
        net,
        conf.AUTO
        + "compression\n"
        + conf.explicit(1, [*sids, "srv6-sid 2001:db8:400:: behavior end.dt46 structure 32/16/0/0"])
        + conf.steer(1),
    )
    assert net.way(topo.DST) == ("core0", "2001:db8:100:300:400::")
    # Only now, because the kernel shifts the container in the very buffer that was captured.
    net.core.ip(backbone.end("2001:db8:100::/48", "core0", flavors), "route del 2001:db8:100::1")
    net.host.run("ping", "-c", "1", "-w", "20", topo.DST)


@pytest.mark.parametrize("datapath", ("kernel", "bpf"))
def test_the_first_label_follows_the_label_table(net, start, datapath):
    backbone.head_labels(net)
    hash_ports(net)
    agent = start(
        net,
        conf.AUTO
        + f"datapath {datapath}\n"
        + conf.explicit(1, [16005, 50], lines=["explicit-null both"])
        + conf.steer(1),
        policies_up=0,
    )
    assert "label table" in agent.policy(1)["reason"]
    first, second = f"via inet6 {ipv6_of(0, 2)} dev core0", f"via inet {ipv4_of(1, 2)} dev core1"
    for route, ways in (
        (f"as 17 {first}", {("core0", 17, 50)}),
        (second, {("core1", 50)}),
        (f"nexthop as 17/18 {first} nexthop {second}", {("core0", 17, 18, 50), ("core1", 50)}),
    ):
        net.head.ip(f"route replace 16005 {route}", family="mpls")
        for destination, null in zip(topo.BOTH, (0, 2)):
            wanted = {(*way, null) for way in ways}
            wait_for(
                lambda: {f.way for f in net.send(udp(destination, port=p) for p in range(30))}
                == wanted,
                route,
            )
    net.core.ip("link set core0 down")
    wait_for(
        lambda: [f.way for f in net.send(udp(topo.DST4, port=p) for p in range(20))]
        == [("core1", 50, 0)] * 20
    )
    net.core.ip("link set core0 up")
    net.head.ip(f"route replace 16005 as 17 {first}", family="mpls")
    wait_for(lambda: net.way(topo.DST4) == ("core0", 17, 50, 0), "the routes to come back")


def test_the_igp_entry_carries_the_endpoints_labels(net, start):
    net.head.ip(f"route replace {ENDPOINT} encap mpls 16009/77 via {ipv6_of(2, 2)}")
    start(net, conf.AUTO + conf.PER_FLOW)
    assert (
        wire.classes(net)
        == wire.classes(net, topo.DST4)
        == (("core2", 16009, 77), topo.VIA_GOLD, topo.VIA_SILVER)
    )


def test_what_the_kernel_would_get_wrong_goes_to_the_tc_program(net, start):
    backbone.head_labels(net)
    net.head.ip(
        f"route add 2001:db8:300::/48 nexthop via {ipv6_of(0, 2)} nexthop via {ipv6_of(1, 2)}"
    )
    cases = {
        "only one of": conf.explicit(1, ["2001:db8:300::1"]),
        "TC or TTL": conf.explicit(2, ["mpls-label 16001 tc 1"]),
        "drop-upon-invalid": conf.explicit(3, [16001], lines=["drop-upon-invalid"]),
        "loop": conf.explicit(4, [SILVER]),
    }
    agent = start(
        net,
        conf.AUTO
        + "".join(cases.values())
        + conf.steer(1)
        + f"steer 2001:db8:200::/64 color 4 endpoint {ENDPOINT}\n",
    )
    for color, reason in enumerate(cases, 1):
        assert (
            agent.policy(color)["datapath"] == "bpf"
            and reason in agent.policy(color)["datapath_reason"]
        )
    assert {way[0] for way in wire.spread(net, flows=40)} == {"core0", "core1"}
    assert net.way("2001:db8:200::7") == topo.VIA_SILVER


def test_another_programs_tunnel_source_is_left_alone(net, start):
    net.head.ip("sr tunsrc set 2001:db8:e::1")
    agent = start(net, conf.AUTO + conf.explicit(1, [GOLD]) + conf.steer(1))
    assert packets.text(net.one(udp(topo.DST)).outer[8:24]) == SOURCE
    assert agent.stop() == 0 and "2001:db8:e::1" in net.head.ip("sr tunsrc show")


@pytest.mark.parametrize("fast", ("", "fast-path edge\n"))
def test_two_vrfs_stay_apart_and_the_first_sid_is_found_in_the_underlay(net, start, fast):
    backbone.head_labels(net)
    imports = "vrf red\n  route-target 65000:1\nvrf blue\n  route-target 65000:2\n"
    peer = Feeder.of(
        agent := start(
            net,
            conf.IDENTITY
            + conf.AUTO
            + fast
            + conf.neighbor(conf.ALL_FAMILIES)
            + imports
            + conf.CHILDREN
            + conf.explicit(2, [16001]),
        ),
        families=(bgp.VPN4, bgp.VPN6),
    )
    peer.feed(
        *(
            message
            for prefix in (topo.PREFIX, topo.PREFIX4)
            for message in (
                bgp.vpn_route(
                    prefix, 1, 1, 3, 100, common=bgp.basics() + bgp.service_sid(backbone.EXIT)
                ),
                bgp.vpn_route(prefix, 2, 2, 5000, 2),
            )
        ),
        routes=0,
    )
    for name, table in (("red", 10), ("blue", 20)):
        net.head.ip(
            f"link add {name} up type vrf table {table}",
            f"route add blackhole default table {table} metric 9999",
            f"route add blackhole ::/0 table {table} metric 9999",
        )
    agent.settle(routes=4)
    for name, way in (("red", (*topo.VIA_GOLD, backbone.EXIT)), ("blue", ("core0", 17001, 5000))):
        net.head.ip(
            f"link set edge master {name}",
            f"route add 2001:db8:ffff::1 via 2001:db8:e::2 vrf {name}",
        )
        for destination in topo.BOTH:
            assert net.way(destination) == way
            local = net.head.socket(
                socket.AF_INET6 if ":" in destination else socket.AF_INET, socket.SOCK_DGRAM
            )
            local.setsockopt(socket.SOL_SOCKET, socket.SO_BINDTODEVICE, name.encode())
            local.sendto(packets.TAG * 2, (destination, 9))
            assert [frame.way for frame in net.flush()] == [way]
        assert (
            agent.ask(f"trace {topo.DST} vrf {name}")["outcomes"][0]["next_hops"][0]["interface"]
            == "core0"
        )


def test_the_fast_path_and_the_classifier_on_a_vlan(net, start):
    net.head.ip(
        "link add link edge name edge.7 up type vlan id 7", "address add 192.0.2.17/30 dev edge.7"
    )
    config = conf.AUTO + conf.PER_FLOW + "classifier interface edge\n  dot1p 5 forwarding-class 2\n"
    agent = start(net, config)
    sent = [
        (udp(destination, dscp=8), priority << 13 | 7)
        for destination in topo.BOTH
        for priority in (0, 5)
    ]
    slow = [net.one(packet, vlan=tag) for packet, tag in sent]
    assert [frame.way for frame in slow] == [topo.VIA_GOLD, topo.VIA_SILVER] * 2
    agent.reload(config + "fast-path edge edge.7\n")
    assert [net.one(packet, vlan=tag) for packet, tag in sent] == slow


def test_kernel_routes_fail_over_drop_and_are_repaired(net, start):
    backup = (
        "  candidate-path preference 50 explicit\n"
        "    segment-list B\nsegment-list B\n  index 1 srv6-sid " + SILVER + "\n"
    )
    agent = start(
        net,
        conf.AUTO
        + conf.explicit(1, [GOLD], endpoint=ENDPOINT4, lines=["drop-upon-invalid"])
        + backup
        + conf.steer(1, ENDPOINT4),
    )
    net.head.ip(topo.LOSE_GOLD)
    wait_for(lambda: net.way(topo.DST) == net.way(topo.DST4) == topo.VIA_SILVER)
    for damage in ("nexthop flush", "link del srpm0"):
        net.head.ip(damage)
        wait_for(lambda: net.way(topo.DST) == net.way(topo.DST4) == topo.VIA_SILVER, damage)
    assert agent.settle().policy(1)["datapath"] == "kernel"
    net.core.ip("link set core1 down")
    agent.settle(policies_dropping=1)
    assert net.way(topo.DST) is net.way(topo.DST4) is None and net.head.ip_json("nexthop") == []
