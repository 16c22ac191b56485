"""The operator's tc filters, reverse-path filtering and source addresses."""

import ctypes
import os
import re
import select
import socket
import struct

import pytest
from lab import packets
from lab.netns import ipv4_of, ipv6_of, wait_for
from lab.network import GOLD
from support import conf, daemons, router, topo, wire
from support.state import footprint

BY_INTERFACE = conf.BPF + conf.PER_FLOW + "classifier interface edge\n  dscp 1 forwarding-class 2\n"
SYS_BPF, PROG_LOAD, PROG_ATTACH, SCHED_CLS = 321, 5, 8, 3
TCX = {"ingress": 46, "egress": 47}


def attach_tcx_pass(ns, link, direction):
    """A program of two instructions, which accepts every packet."""
    libc = ctypes.CDLL(None, use_errno=True)
    code = ctypes.create_string_buffer(struct.pack("B7xB7x", 0xB7, 0x95), 16)
    licence = ctypes.create_string_buffer(b"GPL")
    load = struct.pack("IIQQ", SCHED_CLS, 2, ctypes.addressof(code), ctypes.addressof(licence))
    program = libc.syscall(SYS_BPF, PROG_LOAD, load, len(load))
    attach = struct.pack(
        "III", ns.ip_json(f"link show {link}")[0]["ifindex"], program, TCX[direction]
    )
    with ns.entered():
        failed = libc.syscall(SYS_BPF, PROG_ATTACH, attach, len(attach))
    os.close(program)
    return not failed


def accept_all(ns, link, direction, priority):
    command = f"filter add dev {link} {direction} pref {priority} u32 match u32 0 0 classid 1:1"
    ns.run("tc", *command.split())


def accept_first(ns, link, direction):
    """Before Linux 6.6 there is no tcx, and the nearest thing is a filter ahead of ours."""
    if not attach_tcx_pass(ns, link, direction):
        accept_all(ns, link, direction, 1)


@pytest.mark.parametrize("other", (1, 1000, "tcx"))
def test_an_interfaces_class_outlasts_a_filter_that_accepts(net, start, other):
    agent = start(net, BY_INTERFACE)
    assert router.findings(agent, "classifier") == []
    if other == "tcx":
        accept_first(net.head, "edge", "ingress")
    else:
        accept_all(net.head, "edge", "ingress", other)
    assert net.way(topo.DST, 1) == net.way(topo.DST4, 1) == topo.VIA_SILVER
    assert "dot1p" in router.findings(agent, "classifier")[0]


def test_classes_outlast_a_program_that_accepts_on_srpm0(net, start):
    agent = start(net, BY_INTERFACE)
    accept_first(net.head, "srpm0", "egress")
    assert wire.classes(net) == wire.classes(net, topo.DST4) == topo.HEALTHY
    assert "srpm0 has" in router.findings(agent, "tc-filters")[0]


@pytest.mark.kernel
def test_an_egress_filter_sees_labelled_packets_as_such(net, start):
    start(net, conf.BPF + conf.LABELS + conf.explicit(1, [16001, 77]) + conf.steer(1))
    net.head.run("tc", "qdisc", "add", "dev", "core0", "clsact")
    for protocol, match, way in (
        ("ip", "matchall", ("core0", 16001, 77)),
        ("ipv6", "matchall", ("core0", 16001, 77)),
        ("mpls_uc", "flower mpls_label 16001", None),
    ):
        command = f"filter add dev core0 egress protocol {protocol} {match} action drop"
        net.head.run("tc", *command.split())
        assert net.way(topo.DST) == net.way(topo.DST4) == way


def reply_arrives(net, source):
    """From a steered prefix, over core0 to the host."""
    packet = packets.ip(
        packets.SOURCES[6 if ":" in source else 4], 17, packets.datagram(source), source=source
    )
    net.from_core([packet])
    net.flush()
    return packets.forwarded(packet) in net.returned


@pytest.mark.parametrize("mode, numbered", ((1, True), (2, False), (1, False)))
def test_the_doctors_remedy_lets_replies_past_rp_filter(net, start, mode, numbered):
    agent = start(net, conf.BPF + conf.PER_FLOW)
    net.head.sysctl("ipv4/conf/all/rp_filter", 2 if not numbered else 0)
    net.head.sysctl("ipv4/conf/core0/rp_filter", mode)
    if not numbered:
        net.head.ip(f"address del {ipv4_of(0, 1)}/30 dev core0")
    agent.settle()
    assert not reply_arrives(net, topo.DST4)
    (complaint,) = router.findings(agent, "rp_filter")
    net.head.run(*re.search("sysctl.*", complaint)[0].split())
    assert reply_arrives(net, topo.DST4) and router.findings(agent, "rp_filter") == []


def test_the_doctors_remedy_lets_replies_past_a_fib_rule(net, start):
    agent = start(net, conf.BPF + conf.PER_FLOW)
    router.nft(net.head, router.chain("prerouting", "fib saddr . iif oif missing drop"))
    assert not reply_arrives(net, topo.DST) and not reply_arrives(net, topo.DST4)
    (complaint,) = router.findings(agent, "reverse-path")
    assert "inet t prerouting" in complaint
    remedy = re.search('"(iifname [^"]*)"', complaint)[1]
    router.nft(net.head, "flush ruleset\n" + router.chain("prerouting", remedy))
    assert reply_arrives(net, topo.DST) and reply_arrives(net, topo.DST4)
    assert router.findings(agent, "reverse-path") == []
    net.head.ip("rule add fwmark 1 lookup 100", family="inet6")
    agent.settle()
    assert wire.classes(net) == topo.HEALTHY


@pytest.mark.parametrize(
    "theirs, destination, link, sources",
    (
        (topo.PREFIX4, topo.DST4, ipv4_of, ("198.51.100.1", ipv4_of(1, 1))),
        ("default", topo.DST4, ipv4_of, ("198.51.100.1", ipv4_of(1, 1))),
        (topo.PREFIX, topo.DST, ipv6_of, ("2001:db8:e::1", ipv6_of(1, 1))),
        ("2001:db8:8::/45", topo.DST, ipv6_of, ("2001:db8:e::1", ipv6_of(1, 1))),
    ),
)
def test_local_sockets_keep_their_source_address(net, start, theirs, destination, link, sources):
    def source():
        family = socket.AF_INET6 if ":" in destination else socket.AF_INET
        net.head.socket(family, socket.SOCK_DGRAM).sendto(packets.TAG * 2, (destination, 9))
        (frame,) = net.flush()
        assert frame.way == topo.VIA_GOLD
        return packets.text(frame.inner[8:24] if ":" in destination else frame.inner[12:16])

    route = f"{theirs} via {link(2, 2)} proto bgp metric 20"
    net.head.ip(f"route add {route} src {sources[0]}")
    agent = start(net, conf.BPF + conf.explicit(1, [GOLD]) + conf.steer(1))
    assert source() == sources[0]
    net.head.ip(f"route replace {route} src {sources[1]}")
    agent.settle()
    assert source() == sources[1]
    net.head.ip(f"route del {route}")
    agent.settle()
    assert not any("prefsrc" in route for route in footprint(net.head)["routes"])


@pytest.mark.parametrize("family", ("inet", "inet6"))
def test_a_source_that_is_no_longer_an_address_is_not_copied(net, start, family):
    """The kernel leaves it on the other program's route, and would refuse it on a new one."""
    if family == "inet":
        source, gateway, prefix, to = "198.51.100.77", ipv4_of(2, 2), topo.PREFIX4, topo.DST4
        lose, back = (f"address {verb} {source} dev spare" for verb in ("del", "add"))
    else:
        source, gateway, prefix, to = "2001:db8:d::1", ipv6_of(2, 2), topo.PREFIX, topo.DST
        lose, back = "link set spare down", f"address add {source} dev lo"
    net.head.ip(
        "link add name spare up type veth peer name other",
        "link set other up",
        f"address add {source} dev spare nodad",
        f"rule add to {prefix} table 9",
        f"route add default via {gateway} src {source} table 9",
        family=family,
    )
    for name in ("all", "spare"):
        net.head.sysctl(f"ipv6/conf/{name}/keep_addr_on_down", 0)
    config = conf.BPF + conf.explicit(1, [GOLD])
    agent = start(net, config)
    net.head.ip(lose)
    agent.settle()
    agent.reload(config + f"steer {prefix} color 1 endpoint 2001:db8::1 table 9\n", routes=1)
    assert net.way(to) == topo.VIA_GOLD
    net.head.ip(back)
    wait_for(lambda: source in net.head.ip(f"route show table 9 {prefix}", family=family))


NETWORKD = """mount -t tmpfs none /run && mount -t tmpfs none /etc/systemd/network &&
mount -t sysfs -o ro none /sys && mkdir -p /run/systemd/netif /run/systemd/networkd.conf.d &&
cp "$1"/*.network /etc/systemd/network && cp "$1"/networkd.conf /run/systemd/networkd.conf.d &&
touch /run/systemd/netif/state && shift && exec "$@"
"""


IPV6_ROUTES, NEXTHOPS, DELETE_ROUTE, DELETE_NEXTHOP = 1 << 10, 1 << 31, 25, 105


def ours_were_deleted(events):
    with events:
        while select.select([events], [], [], 0)[0]:
            event = events.recv(65536)
            if (event[4], event[21]) == (DELETE_ROUTE, 73) or event[4] == DELETE_NEXTHOP:
                return True
    return False


@pytest.mark.slow
@pytest.mark.parametrize("as_told", (False, True))
def test_systemd_networkd_leaves_us_alone_with_the_settings_of_the_manual(net, start, as_told):
    settings, keep = daemons.examples("firewall.md", "ini") if as_told else ("", "")
    (net.lab.folder / "networkd.conf").write_text(settings)
    (net.lab.folder / "a.network").write_text(
        f"[Match]\nName=spare\n[Network]\nAddress=192.0.2.240/32\nKeepConfiguration=no\n{keep}"
    )
    dropping = conf.explicit(1, ["2001:db8:7::1"], lines=["drop-upon-invalid"])
    steer = "steer 2001:db8:b::/48 color 1 endpoint 2001:db8::1\n"
    agent = start(net, conf.BPF + conf.PER_FLOW + dropping + steer, routes=3)
    inside = ("unshare", "--mount", "sh", "-c", NETWORKD, "sh", net.lab.folder)
    assert bool(router.findings(agent, "networkd", inside)) != as_told

    log, events = net.lab.folder / "log", net.head.socket(socket.AF_NETLINK, socket.SOCK_RAW)
    events.bind((0, IPV6_ROUTES | NEXTHOPS))
    console = {"SYSTEMD_LOG_TARGET": "console"}
    net.head.start(*inside, "/lib/systemd/systemd-networkd", log=log, env=console)
    wait_for(lambda: "Enumeration completed" in log.read_text(), "networkd")
    # It deletes what it does not know before it gives a link its address.
    net.head.ip("link add spare up type veth peer name far", "link set far up")
    wait_for(lambda: "192.0.2.240" in net.head.ip("address"), "networkd to set its link up")
    agent.settle(routes=3)
    assert ours_were_deleted(events) != as_told and wire.classes(net) == topo.HEALTHY


def test_the_doctor_finds_a_classifier_that_could_not_be_attached(net, start):
    net.head.run("tc", *"qdisc add dev edge ingress_block 7 clsact".split())
    assert "is not on edge" in router.findings(start(net, BY_INTERFACE), "classifier")[0]
