"""One router with all that an operator has on it, and traffic both ways.

    host -- edge.7, a VLAN -- head -- core0, a bond of one port -- core ... egress
"""

import json
import socket

import pytest
from lab import bgp, packets
from lab.netns import address_commands, ipv4_of, ipv6_of, mac_of
from lab.network import EDGE, ENDPOINT, ENDPOINT4
from support import backbone, conf, daemons, router, topo, wire

pytestmark = pytest.mark.kernel

(FIREWALL,) = daemons.examples("firewall.md", "nft")
OWN_RULES = """
insert rule inet router input tcp dport 179 accept
insert rule inet router forward udp dport 1001 drop
table ip nat {
  chain out {
    type nat hook postrouting priority srcnat
    oifname { "core*", srpm0 } snat to 192.0.2.2
  }
}
"""
FRR = f"""ipv6 route 2001:db8:100::/48 {ipv6_of(0, 2)}
router bgp 65000
 bgp router-id 192.0.2.3
 neighbor {ipv4_of(EDGE, 2)} remote-as 65000
 neighbor 127.0.0.2 remote-as 65000
 neighbor 127.0.0.2 passive
""" + "".join(
    f" address-family {family} unicast\n  neighbor {ipv4_of(EDGE, 2)} activate\n"
    "  neighbor 127.0.0.2 activate\n  neighbor 127.0.0.2 route-reflector-client\n"
    for family in ("ipv4", "ipv6")
)
SRPMD = (
    conf.IDENTITY
    + conf.AUTO
    + "listen none\nneighbor 192.0.2.2\n  remote-as 65000\n  local-address 127.0.0.2\n"
)
# Each is dropped by a rule of another kind.
NFT_PORT, INGRESS_PORT, RULE_PORT, OPEN_PORT = 1001, 1002, 1003, 1004


def move_to_vlan(ns, end):
    ns.ip(
        "address flush dev edge scope global",
        "link add edge.7 link edge up type vlan id 7",
        *address_commands("edge.7", EDGE, end),
        f"address add 198.51.100.{end}/24 dev edge.7",
        f"address add 2001:db8:e::{end}/64 dev edge.7 nodad",
    )


def furnish(net):
    head = net.head
    move_to_vlan(head, 1)
    move_to_vlan(net.host, 2)
    net.host.ip("route replace default via 198.51.100.1", "route replace default via 2001:db8:e::1")
    head.ip(
        "link set core0 down",
        "address flush dev core0",
        "link set core0 name port0",
        f"link add core0 address {mac_of(0, 1)} type bond mode active-backup",
        "link set port0 master core0",
        *address_commands("core0", 0, 1),
        f"rule add ipproto udp dport {RULE_PORT} blackhole",
    )
    head.ip(f"route replace 16001 as 17001 via inet6 {ipv6_of(0, 2)} dev core0", family="mpls")
    head.ip(f"rule add ipproto udp dport {RULE_PORT} blackhole", family="inet6")
    head.sysctl("ipv4/conf/all/rp_filter", 2)
    router.nft(head, FIREWALL + OWN_RULES)
    for command in (
        "qdisc add dev core0 root handle 1: tbf rate 1gbit burst 1mb latency 1s",
        "qdisc add dev edge.7 clsact",
        *(
            f"filter add dev edge.7 ingress protocol {protocol} flower ip_proto udp"
            f" dst_port {INGRESS_PORT} action drop"
            for protocol in ("ip", "ipv6")
        ),
    ):
        head.run("tc", *command.split())


def family_of(address):
    return socket.AF_INET6 if ":" in address else socket.AF_INET


def first_to_arrive(near, far, destination, ports):
    """Sends to each port in turn. Gives the port and source of the first that gets through."""
    tap = far.socket(family_of(destination), socket.SOCK_RAW, socket.IPPROTO_UDP)
    tap.settimeout(60)
    sender = near.socket(family_of(destination), socket.SOCK_DGRAM)
    for port in ports:
        sender.sendto(packets.TAG, (destination, port))
    data, (source, *_) = tap.recvfrom(100)
    return int.from_bytes(data[-10:-8], "big"), source


def shaped_bytes(net):
    qdiscs = json.loads(net.head.run("tc", "-j", "-s", "qdisc", "show", "dev", "core0").stdout)
    return qdiscs[0]["bytes"]


def test_every_rule_of_the_operators_still_bites(net, start):
    _, egress = backbone.extend(net)
    furnish(net)
    frr = daemons.Frr(net.head, ("zebra", "staticd", "bgpd"), FRR)
    frr.neighbor(net.host, ipv4_of(EDGE, 2), ipv4_of(EDGE, 1)).send(
        bgp.route(topo.PREFIX, 1), bgp.route(topo.PREFIX4, 1, next_hop=ENDPOINT4)
    )
    agent, errors = start(net, SRPMD), frr.errors
    for datapath, segments, used in (
        ("auto", backbone.SIDS, "bpf"),
        ("auto", backbone.LABELS, "kernel"),
        ("bpf", backbone.LABELS, "bpf"),
    ):
        lists = "".join(conf.explicit(1, segments, endpoint=e) for e in (ENDPOINT, ENDPOINT4))
        agent.reload(SRPMD + f"datapath {datapath}\n" + lists, routes=2, policies_up=2)
        assert agent.policy(1, ENDPOINT)["datapath"] == used
        for destination in topo.BOTH:
            before = shaped_bytes(net)
            wire.bulk_tcp(net.host, egress, destination, 200_000)
            assert shaped_bytes(net) - before > 200_000
            port, source = first_to_arrive(
                net.host, egress, destination, (NFT_PORT, INGRESS_PORT, RULE_PORT, OPEN_PORT)
            )
            assert port == OPEN_PORT and source in ("192.0.2.2", packets.SOURCES[6])
    assert frr.errors == errors and not any(agent.summary()["drops"].values())
    assert router.findings(agent, "rp_filter") == router.findings(agent, "firewall") == []

    unasked = egress.socket(socket.AF_INET6, socket.SOCK_STREAM)
    unasked.settimeout(1)
    with pytest.raises(TimeoutError):
        unasked.connect((packets.SOURCES[6], 22))
