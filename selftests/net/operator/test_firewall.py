"""Netfilter, IPsec and link features, and how `datapath auto` keeps clear of them."""

import socket

import pytest
from lab import packets
from lab.netns import wait_for
from lab.network import ENDPOINT, ENDPOINT4, GOLD
from lab.packets import udp
from support import conf, router, topo, wire
from support.router import chain, nft
from support.wire import Traffic

POLICY = conf.explicit(1, [GOLD]) + conf.steer(1)
HAZARDS = {
    "forward": (f"nft {chain('forward')}", "nft flush ruleset", "inet t forward", "firewall"),
    "dnat": (
        f"nft {chain('prerouting', kind='nat')}",
        "nft flush ruleset",
        "netfilter",
        "firewall",
    ),
    "conntrack": (
        f"nft {chain('input', 'ct state invalid drop')}",
        "nft flush ruleset",
        "connection tracking",
        "firewall",
    ),
    "input": (f"nft {chain('input', policy='drop')}", "nft flush ruleset", "ICMPv6", "path-mtu"),
    "last": (f"nft {chain('input', 'counter drop')}", "nft flush ruleset", "ICMPv6", "path-mtu"),
    "ipsec": (
        f"ip {router.ipsec_policy('192.0.2.64/26', ENDPOINT4)}",
        "ip xfrm policy flush",
        "IPsec",
        "ipsec",
    ),
    "gro": (
        "ethtool -K core2 rx-gro-list on",
        "ethtool -K core2 rx-gro-list off",
        "rx-gro-list",
        "rx-gro-list",
    ),
    "legacy": (
        "ip6tables-legacy -t mangle -P FORWARD ACCEPT",
        None,
        "legacy ip6tables",
        "firewall",
    ),
}


def uses(net, agent, datapath):
    wait_for(lambda: agent.policy(1)["datapath"] == datapath, f"datapath {datapath}")
    agent.settle()
    assert ("seg6" in net.head.ip(f"route show {topo.PREFIX4}")) == (datapath == "kernel")


@pytest.mark.kernel
def test_auto_follows_each_hazard_without_loss(net, start):
    agent = start(net, conf.AUTO + POLICY)
    nft(net.head, chain("prerouting", "meta mark set 1") + chain("input") + chain("output"))
    with Traffic(net, (topo.DST, 0), (topo.DST4, 0), gap=0.003) as traffic:
        for make, undo, reason, _ in HAZARDS.values():
            uses(net, agent, "kernel")
            net.head.run(*make.split())
            uses(net, agent, "bpf")
            assert reason in agent.policy(1)["datapath_reason"]
            if undo:
                net.head.run(*undo.split())
    assert traffic.ways == [[topo.VIA_GOLD]] * 2


@pytest.mark.kernel
def test_datapath_kernel_warns_of_each_hazard(net, start):
    agent = start(net, "datapath kernel\n" + conf.AUTO + POLICY)
    for make, undo, reason, check in HAZARDS.values():
        net.head.run(*make.split())
        wait_for(lambda: any(reason in text for text in agent.policy(1)["warnings"]), reason)
        assert any(reason in x for x in agent.log.splitlines() if "warning: datapath kernel" in x)
        assert reason in router.findings(agent, check)[0]
        uses(net, agent, "kernel")
        if undo:
            net.head.run(*undo.split())


@pytest.mark.kernel
def test_the_firewall_that_is_there_at_start_drops_translates_and_tracks(net, start):
    nft(
        net.head,
        chain("forward", "ct state invalid drop", f"ip6 daddr {topo.DST} ip6 dscp 1 drop")
        + chain("postrouting", f"ip daddr {topo.PREFIX4} snat ip to 192.0.2.2", kind="nat"),
    )
    start(net, conf.AUTO + POLICY)
    assert net.way(topo.DST, 1) is None and net.way(topo.DST) == topo.VIA_GOLD
    assert packets.text(net.one(udp(topo.DST4)).inner[12:16]) == "192.0.2.2"


@pytest.mark.parametrize("protected", ("2001:db8:100::/48", topo.PREFIX))
def test_packets_wait_for_the_keys_of_an_ipsec_policy(net, start, protected):
    agent = start(net, conf.BPF + POLICY)
    for change, way in (
        (router.ipsec_policy(protected, ENDPOINT), None),
        ("xfrm policy flush", topo.VIA_GOLD),
    ):
        net.head.ip(change)
        agent.settle()
        assert net.way(topo.DST) == way


@pytest.mark.kernel
@pytest.mark.parametrize("protected", ("2001:db8:100::/48", topo.PREFIX))
def test_ipsec_encrypts_what_its_policy_selects(net, start, protected):
    net.head.ip(router.ipsec_keys(ENDPOINT), router.ipsec_policy(protected, ENDPOINT))
    start(net, conf.AUTO + POLICY)
    assert router.esp_frames(net, wire.by_port(topo.DST, 5)) == (5, 0)
    on_the_sid = protected != topo.PREFIX
    assert router.esp_frames(net, wire.by_port(topo.DST4, 5)) == ((5, 0) if on_the_sid else (0, 5))


@pytest.mark.vm
def test_rx_gro_list_does_not_crash_the_kernel(net, start):
    net.head.run("ethtool", "-K", "edge", "gro", "on", "rx-gro-list", "on")
    net.host.run("ethtool", "-K", "edge", "tso", "off", "tx-udp-segmentation", "off")
    net.head.run("ethtool", "-K", "core0", "tso", "off", "gso", "off", "tx", "off")
    start(net, conf.AUTO + POLICY)
    for family, destination in zip((socket.AF_INET, socket.AF_INET6), topo.BOTH):
        sock = net.host.socket(family, socket.SOCK_DGRAM)
        sock.setsockopt(socket.IPPROTO_UDP, wire.UDP_SEGMENT, 500)
        sock.sendto(packets.TAG * 1250, (destination, 9))
        assert [frame.way for frame in net.flush()] == [topo.VIA_GOLD] * 10


@pytest.mark.kernel
def test_a_source_that_is_not_ours_keeps_auto_from_seg6(net, start):
    agent = start(net, "source-address 2001:db8:0:1::7\n" + POLICY)
    uses(net, agent, "bpf")
    net.head.ip("address add 2001:db8:0:1::7/128 dev lo")
    uses(net, agent, "kernel")
