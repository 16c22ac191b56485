"""The ingress shortcut gives the ordinary path's bytes, and leaves unusual packets to the stack."""

import struct

import pytest
from lab import packets
from lab.netns import ipv6_of
from lab.packets import ip, udp
from support import conf, router, topo
from support.state import footprint

CONFIG = (
    conf.BPF
    + conf.LABELS
    + conf.PER_FLOW
    + conf.explicit(5, [16001, 9])
    + "".join(
        f"steer {prefix} color 5 endpoint 2001:db8::1\n"
        for prefix in ("203.0.113.128/25", "2001:db8:a:5::/64")
    )
)
FAST = CONFIG + "fast-path edge\n"


def ordinary():
    return [
        udp(destination, n, dscp=8 * (n % 4), ecn=n % 3, port=n, ttl=2 + 6 * n, size=64 + 33 * n)
        for destination in (topo.DST, topo.DST4, "203.0.113.200", "2001:db8:a:5::1")
        for n in range(40)
    ] + [ip(topo.DST4, packets.IPIP, udp(topo.DST4, port=n), dscp=8) for n in range(4)]


def unusual():
    body4, body6 = packets.datagram(topo.DST4, size=24), packets.datagram(topo.DST, size=24)
    padding = struct.pack("!BBBB4x", 17, 0, 1, 4)
    return [
        ip(topo.DST4, 17, body4, options=b"\x07\x07\x04" + bytes(5), dscp=8),
        ip(topo.DST4, 17, body4, fragment=0x2000),
        ip(topo.DST, 0, padding + body6, dscp=8),
        ip(topo.DST, 60, padding + body6, dscp=8),
        ip(topo.DST, 44, struct.pack("!BxHI", 17, 1, 7) + body6),
        udp(topo.DST4, size=40, dscp=8) + bytes(6),
    ]


def test_both_paths_give_the_same_bytes(net, start):
    agent = start(net, CONFIG)
    router.count_forwarded(net.head)
    slow = [net.send(batch) for batch in (ordinary(), unusual())]
    assert list(map(len, slow)) == [164, 6] and router.forwarded(net.head) == 170
    agent.reload(FAST)
    assert net.send(ordinary()) == slow[0] and router.forwarded(net.head) == 0
    assert net.send(unusual()) == slow[1] and router.forwarded(net.head) == 6


def test_what_the_stack_would_refuse_is_refused(net, start):
    start(net, FAST)
    good = udp(topo.DST4, dscp=8)
    assert not net.send(
        [
            good[:10] + b"\0\1" + good[12:],
            good[:50],
            ip(topo.DST4, 17, good[20:], source="127.0.0.1"),
            ip(topo.DST, 17, good[20:], source="fe80::2"),
            ip(topo.DST, 17, good[20:], source="ff02::1"),
        ]
    )
    assert not net.send([good], vlan=7)
    net.sender.send(b"\2\7\7\7\7\7" + net.frame(good)[6:])
    assert not net.flush()
    net.head.sysctl("ipv4/conf/edge/forwarding", 0)
    assert not net.send([good])


def test_other_programs_filters_survive_and_see_what_we_do_not_steer(net, start):
    def tc(command):
        return net.head.run("tc", *command.split()).stdout

    tc("qdisc add dev edge clsact")
    tc(
        "filter add dev edge ingress protocol ipv6 prio 73 u32 match"
        " ip6 sport 7 0xffff action mirred egress redirect dev core2"
    )
    tc(
        "filter add dev edge ingress protocol ip prio 65500 u32"
        " match u32 0 0 action mirred egress redirect dev core1"
    )
    before = footprint(net.head), tc("filter show dev edge ingress").count("u32")
    agent = start(net, FAST + "classifier interface edge\n")
    agent.kill()
    agent.start().settle()
    assert [
        tc("filter show dev edge ingress").count(f"name {name}")
        for name in ("srpm_fast", "srpm_classify")
    ] == [1, 1]
    assert net.one(udp(topo.DST, port=7, dscp=8)).way == ("core2",)
    assert (net.way(topo.DST4, 8), net.way("192.0.2.77")) == (topo.VIA_GOLD, ("core1",))
    assert "another tc filter" in router.findings(agent, "fast-path")[0]
    assert agent.stop() == 0
    assert (footprint(net.head), tc("filter show dev edge ingress").count("u32")) == before


def test_it_follows_an_interface_that_appears_and_a_route_that_wins(net, start):
    net.head.ip("link set edge down", "link set edge name other")
    agent = start(net, FAST)
    net.head.ip(
        "link set other name edge",
        "link set edge up",
        "route add 2001:db8:ffff::1 via 2001:db8:e::2",
        f"route add {topo.DST} via {ipv6_of(1, 2)}",
    )
    agent.settle()
    assert "srpm_fast" in footprint(net.head)["filters"]
    assert (net.way(topo.DST, 8), net.way(topo.DST4, 8)) == (("core1",), topo.VIA_GOLD)


def test_an_interface_that_is_not_ethernet_is_refused_aloud(net, start):
    net.head.ip("tuntap add name tunnel mode tun")
    agent = start(net, conf.BPF + conf.PER_FLOW + "fast-path tunnel\n")
    assert "tunnel is not an Ethernet interface" in agent.log
    assert "tunnel" not in net.head.run("bpftool", "net", "show").stdout


@pytest.mark.parametrize(
    "change, source, finding",
    (
        ("sysctl -w net.ipv4.conf.edge.rp_filter=1", "192.0.2.77", "rp_filter"),
        ("sysctl -w net.ipv4.conf.all.rp_filter=2", "192.0.2.77", "rp_filter"),
        ("ip address add 192.0.2.77/32 dev lo", "192.0.2.77", ""),
        ("ip route add local 192.0.2.64/26 dev lo", "192.0.2.77", ""),
        ("ip rule add ipproto udp dport 9 blackhole", packets.SOURCES[4], ""),
        ("ip -6 rule add ipproto udp sport 4000 dport 9 blackhole", "2001:db8:e::3", ""),
        (f"ip {router.ipsec_policy(topo.PREFIX4, '192.0.2.9')}", packets.SOURCES[4], "IPsec"),
        (f"ip xfrm policy add dst {topo.PREFIX} dir fwd action block", "2001:db8:e::3", "IPsec"),
    ),
)
def test_it_bypasses_nothing_but_netfilter(net, start, change, source, finding):
    destination = topo.DST if ":" in source else topo.DST4
    packet = ip(destination, 17, packets.datagram(destination), source=source, dscp=8)
    net.head.ip("rule add pref 9 to 2001:db8:ffff::1 table main", family="inet6")
    agent = start(net, FAST)
    assert net.one(packet).way == topo.VIA_GOLD
    net.head.run(*change.replace("rule add", "rule add pref 10").split())
    agent.settle()
    assert net.send([packet]) == []
    complaints = router.findings(agent, "fast-path")
    assert bool(complaints) == bool(finding) and all(finding in text for text in complaints)
