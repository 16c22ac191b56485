"""The way to a list's first segment, where it is more than a route in the main table."""

import signal
import socket

import pytest
from lab import packets
from lab.netns import ipv4_of, ipv6_of, mac_of, wait_for
from lab.network import GOLD, SILVER, SOURCE, Network
from lab.packets import udp
from support import adverts, backbone, conf, topo, wire

LOCATOR, OWN, SECOND = "2001:db8:100::/48", "2001:db8:b::1", "2001:db8:400::1"
POLICY = conf.explicit(1, [GOLD]) + conf.steer(1)
BOTH_DATAPATHS = pytest.mark.parametrize("datapath", (conf.BPF, conf.AUTO), ids=("bpf", "auto"))
VIA = [f"via {ipv6_of(n, 2)}" for n in range(3)]


def ways(net, agent, dscp=0):
    agent.settle()
    return {net.way(destination, dscp) for destination in topo.BOTH}


@pytest.mark.parametrize(
    "datapath", (conf.BPF, pytest.param(conf.AUTO, marks=pytest.mark.kernel)), ids=("bpf", "auto")
)
def test_rules_choose_the_table(net, start, datapath):
    agent = start(net, datapath + POLICY)
    net.head.ip(f"route add {LOCATOR} {VIA[1]} table 100")
    for rule, link in (
        ("lookup 100", "core1"),
        (f"from {SOURCE} lookup 100", "core1"),
        (f"not from {SOURCE} lookup 100", "core0"),
        ("iif edge lookup 100", "core0"),
        (f"to {LOCATOR} prohibit", None),
    ):
        net.head.ip(f"rule add pref 10 {rule}", family="inet6")
        assert ways(net, agent) == {(link, GOLD) if link else topo.VIA_IGP}, rule
        net.head.ip("rule del pref 10", family="inet6")
    net.head.ip("rule add pref 10 tos 0x10 lookup 100", family="inet6")
    assert (ways(net, agent), ways(net, agent, 4)) == ({topo.VIA_GOLD}, {("core1", GOLD)})
    assert net.one(udp(topo.DST)).outer[7] == 64
    assert agent.ask(f"trace {topo.DST}")["outcomes"][0]["next_hops"][0]["by_stack"]


def test_a_packet_that_the_stack_brings_back_is_dropped(net, start):
    net.head.ip("rule add fwmark 1 lookup 100", family="inet6")
    agent = start(net, conf.BPF + POLICY + "steer 2001:db8:100::/64 color 1 endpoint 2001:db8::1\n")
    assert ways(net, agent) == {None} and agent.summary()["drops"]["no_route"] == 2


def test_routes_from_router_advertisements_keep_their_preference(net, start):
    net.head.ip(topo.LOSE_GOLD)
    agent = start(net, conf.BPF + POLICY)
    for link, preference, lifetime, best in (
        (0, adverts.LOW, 600, "core0"),
        (1, adverts.HIGH, 600, "core1"),
        (0, adverts.LOW, 0, "core1"),
        (0, adverts.MEDIUM, 600, "core1"),
        (1, adverts.LOW, 600, "core0"),
        (0, adverts.MEDIUM, 0, "core1"),
    ):
        adverts.advertise(net, link, LOCATOR, preference, lifetime)
        agent.settle(policies_up=1)
        assert wire.spread(net, flows=40) == {(best, GOLD): 1}


def test_a_links_ipv6_mtu_counts(lab, start):
    net = Network(lab, mtu=9000)
    agent = start(net, conf.BPF + POLICY)
    for mtu in (1400, 1500):
        net.head.sysctl("ipv6/conf/core0/mtu", mtu)
        wait_for(lambda: agent.policy(1)["mtu"] == mtu - 64)
        agent.settle()
        assert len(net.one(udp(topo.DST, size=mtu - 64)).raw) == mtu + 14
        assert net.send([udp(topo.DST4, size=mtu - 63)]) == []


@pytest.mark.parametrize("group", (False, True))
def test_a_blackhole_nexthop_that_is_replaced(net, start, group):
    net.head.sysctl("ipv4/nexthop_compat_mode", 0)
    net.head.ip(topo.LOSE_GOLD, "nexthop add id 1 blackhole", family="inet6")
    net.head.ip("nexthop add id 2 group 1", f"route add {LOCATOR} nhid {1 + group}")
    agent = start(net, conf.BPF + POLICY)
    for hop, way in ((f"{VIA[0]} dev core0", topo.VIA_GOLD), ("blackhole", topo.VIA_IGP)) * 2:
        net.head.ip(f"nexthop replace id 1 {hop}", family="inet6")
        assert ways(net, agent) == {way}


def test_labels_leave_by_a_link_without_arp(net, start):
    net.head.ip("link set core0 arp off")
    agent = start(net, conf.BPF + conf.LABELS + conf.explicit(1, [16001]) + conf.steer(1))
    assert ways(net, agent) == {("core0", 16001)}
    assert net.one(udp(topo.DST)).raw[:6].hex(":") == mac_of(0, 1)


def test_an_address_of_ours_at_the_head_of_a_list_is_skipped(net, start):
    agent = start(net, conf.BPF + conf.explicit(1, [SOURCE, SILVER]) + conf.steer(1))
    assert ways(net, agent) == {topo.VIA_SILVER}


def test_a_binding_sid_of_implicit_null_where_new_links_have_no_ipv6(net, start):
    net.head.sysctl("ipv6/conf/default/disable_ipv6", 1)
    start(net, conf.BPF + conf.explicit(1, [3], lines=[f"binding-sid {OWN}"]))
    assert net.one(packets.srv6([OWN, SILVER], udp(topo.DST))).way == topo.VIA_SILVER


@pytest.mark.kernel
@BOTH_DATAPATHS
def test_a_list_may_begin_with_our_own_segments(net, start, datapath):
    backbone.head_labels(net)
    net.head.ip("route add 16000 dev lo", family="mpls")
    net.head.ip(f"neighbor add fe80::2 lladdr {mac_of(2, 2)} dev core2")
    agent = start(net, datapath + conf.explicit(1, [OWN, GOLD, SECOND]) + conf.steer(1))
    for action, link in (
        ("End dev core1", "core0"),
        (f"End.X nh6 {ipv6_of(1, 2)} dev edge", "core1"),
        ("End.X nh6 fe80::2 dev core2", "core2"),
    ):
        net.head.ip(f"route replace {OWN} encap seg6local action {action}")
        assert ways(net, agent) == {(link, GOLD, SECOND)}
    net.core.ip("link set core2 down")
    agent.settle(policies_up=0)
    agent.reload(datapath + conf.explicit(1, [16000, 3, 16002, 77]) + conf.steer(1))
    assert ways(net, agent) == {("core1", 17002, 77)}


@pytest.mark.kernel
@BOTH_DATAPATHS
def test_a_repair_path_is_followed(net, start, datapath):
    agent = start(net, datapath + POLICY)
    for mode in ("inline", "encap"):
        net.head.ip(f"route replace {LOCATOR} encap seg6 mode {mode} segs {SILVER} dev core1")
        agent.settle(policies_up=1)
        for destination in topo.BOTH:
            frame = net.one(udp(destination))
            assert (frame.link, frame.sids[0]) == topo.VIA_SILVER
            assert packets.packed(GOLD) in frame.raw
        net.sender.send(net.frame(udp(topo.DST, size=1436)))
        wait_for(lambda: not net.flush() and any(map(packets.told_mtu, net.returned)))
    net.head.ip(f"route replace {LOCATOR} {VIA[0]}")
    assert ways(net, agent) == {topo.VIA_GOLD}


def tunnel_over_core1(net, remote):
    near, far = ipv4_of(1, 1), ipv4_of(1, 2)
    net.head.ip(f"link add tunnel up type gre local {near} key 1" + f" remote {far}" * remote)
    net.head.ip("address add 2001:db8:c7::1/64 dev tunnel nodad")
    if not remote:
        net.head.ip(f"neighbor add 2001:db8:c7::2 lladdr {far} dev tunnel")
    net.head.ip(f"route replace {LOCATOR} via 2001:db8:c7::2")


def through_gre(net, send):
    """The test packets inside GRE with a key, as frames."""
    tap = net.tap()
    send()
    net.flush()
    found = [raw for raw in net.read(tap) if raw[23] == 47 and packets.TAG in raw]
    return [packets.parse("gre", raw[:12] + raw[36:38] + raw[42:]) for raw in found]


@pytest.mark.kernel
@pytest.mark.parametrize("point_to_point", (False, True))
def test_a_core_link_may_be_gre(net, start, point_to_point):
    tunnel_over_core1(net, point_to_point)
    labelled = "sid-database\n  mpls-label 16001 via 2001:db8:c7::2\n" + conf.explicit(2, [16001])
    agent = start(
        net, conf.BPF + POLICY + labelled + "steer 2001:db8:b::/48 color 2 endpoint 2001:db8::1\n"
    )
    sent = [net.frame(udp(destination)) for destination in (*topo.BOTH, "2001:db8:b::1")]
    seen = [frame.way for frame in through_gre(net, lambda: list(map(net.sender.send, sent)))]
    assert seen == [("gre", GOLD)] * 2 + [("gre", 16001)] * point_to_point
    assert agent.summary()["drops"]["unsupported"] == (not point_to_point)

    net.head.ip(
        f"link add overlay up type vxlan id 1 remote {topo.DST4} dstport 4789",
        "address add 2001:db8:c8::1/64 dev overlay nodad",
        "neighbor add 2001:db8:c8::2 lladdr 02:00:00:00:08:02 dev overlay",
    )
    sock = net.head.socket(socket.AF_INET6, socket.SOCK_DGRAM)
    frames = through_gre(net, lambda: sock.sendto(packets.TAG * 2, ("2001:db8:c8::2", 9)))
    assert [frame.way for frame in frames] == [("gre", GOLD)]


def test_a_raised_mtu_is_followed_at_once(net, start):
    agent = start(net, conf.BPF + conf.explicit(1, [GOLD]) + conf.steer(1))
    for mtu in (1400, 1500) * 3:
        net.head.ip(f"link set core0 mtu {mtu}")
        assert agent.settle().policy(1)["mtu"] == mtu - 64


@pytest.mark.parametrize("revival", ("address", "link"))
def test_a_next_hop_is_dead_while_its_link_has_lost_its_last_ipv4_address(net, start, revival):
    """The kernel announces neither that nor its return. A link without addresses needs `onlink`."""
    far, address = "192.0.2.200", f"{ipv4_of(1, 1)}/30 dev core1"
    hops = (f"nexthop via {ipv4_of(n, 2)} dev core{n} onlink" for n in (0, 1))
    net.head.ip(f"route add {far} " + " ".join(hops))
    label = f"sid-database\n  mpls-label 16001 via {far}\n"
    agent = start(net, conf.BPF + label + conf.explicit(1, [16001]) + conf.steer(1))

    def links():
        agent.settle()
        frames = net.send(wire.by_port(topo.DST, 64))
        return len(frames) == 64 and {frame.link for frame in frames}

    assert links() == {"core0", "core1"}
    net.head.ip(f"address del {address}")
    wait_for(lambda: links() == {"core0"})
    agent.kill()
    agent.start()
    assert links() == {"core0"}
    if revival == "address":
        net.head.ip(f"address add {address}")
    else:
        net.head.ip("link set core1 down", "link set core1 up")
    net.head.ip(f"neighbor replace {ipv4_of(1, 2)} lladdr {mac_of(1, 2)} dev core1")
    wait_for(lambda: links() == {"core0", "core1"})


@pytest.mark.parametrize("has_address", (True, False))
def test_carrier_revives_a_next_hop_unless_its_link_has_lost_its_address(net, start, has_address):
    """With this setting, the kernel calls a next hop dead for either reason."""
    far = "192.0.2.200"
    net.head.sysctl("ipv4/conf/all/ignore_routes_with_linkdown", 1)
    net.head.ip(f"route add {far} " + " ".join(f"nexthop via {ipv4_of(n, 2)}" for n in (0, 1)))
    if not has_address:
        net.head.ip(f"address del {ipv4_of(1, 1)}/30 dev core1")
    net.core.ip("link set core1 down")
    wait_for(lambda: "dead" in net.head.ip(f"route show {far}"))
    label = f"sid-database\n  mpls-label 16001 via {far}\n"
    agent = start(net, conf.BPF + label + conf.explicit(1, [16001]) + conf.steer(1))
    net.core.ip("link set core1 up")
    wait_for(lambda: "state UP" in net.head.ip("link show core1"))
    agent.settle()
    frames = net.send(wire.by_port(topo.DST, 64))
    assert len(frames) == 64 and ("core1" in {frame.link for frame in frames}) == has_address


def test_an_outer_source_that_was_chosen_without_a_route_is_chosen_again(net, start):
    agent = start(net, "datapath bpf\n" + POLICY)
    assert net.one(udp(topo.DST)).outer[8:24] == packets.packed(ipv6_of(0, 1))
    agent.process.send_signal(signal.SIGSTOP)
    net.head.ip(topo.LOSE_GOLD, "address add 2001:db8:77::1/64 dev core2 nodad")
    agent.process.send_signal(signal.SIGCONT)
    agent.settle()
    net.head.ip(topo.FIND_GOLD)
    agent.settle()
    wait_for(lambda: net.one(udp(topo.DST)).outer[8:24] == packets.packed(ipv6_of(0, 1)))
