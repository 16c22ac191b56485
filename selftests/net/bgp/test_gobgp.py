"""Against Debian's gobgpd: a speaker that we did not write."""

import pytest
from lab import bgp, gobgp
from lab.gobgp import GoBGP
from lab.netns import connect, ipv4_of, ipv6_of, wait_for
from lab.network import ENDPOINT, ENDPOINT4, GOLD, SILVER
from lab.packets import packed
from support import conf, topo, wire
from support.wire import Traffic

PASSIVE = "passive-mode = true"


def station(lab, ns, number=8):
    other = lab.namespace(f"station{number}")
    connect(ns, other, f"control{number}", number)
    return other


def active(address, *lines, asn=65000):
    return f"neighbor {address}\n" + conf.indented(f"remote-as {asn}", "connect-retry 1", *lines)


def announce_example(controller):
    paths = [
        controller.policy(color, gobgp.segment_list(sid))
        for color, sid in ((100, GOLD), (200, SILVER))
    ]
    controller.policy(
        300,
        gobgp.raw(126, bgp.constituent_body(100, 1)),
        gobgp.raw(126, bgp.constituent_body(200, 2)),
    )
    controller.route(topo.PREFIX, 300)
    return paths


@pytest.mark.parametrize("address_of, asn", ((ipv6_of, 65000), (ipv4_of, 65001)))
def test_from_its_feed_to_packets(net, start, address_of, asn):
    controller = GoBGP(
        station(net.lab, net.head), gobgp.neighbor(address_of(8, 1), transport=PASSIVE), asn
    )
    agent = start(
        net,
        conf.IDENTITY
        + conf.BPF
        + conf.LABELS
        + active(address_of(8, 2), conf.ALL_FAMILIES, asn=asn),
        neighbors_established=1,
    )
    paths = announce_example(controller)
    controller.policy(7, gobgp.segment_list(16001, 55), endpoint=ENDPOINT4)
    controller.route(topo.PREFIX4, 7, ENDPOINT4)
    agent.settle(policies_up=4, routes=2)
    assert wire.classes(net) == (topo.VIA_IGP, topo.VIA_GOLD, topo.VIA_SILVER) and net.way(
        topo.DST4
    ) == ("core0", 16001, 55)
    controller.withdraw(paths[0])
    agent.settle(policies=3)
    assert wire.classes(net) == (topo.VIA_IGP, topo.VIA_IGP, topo.VIA_SILVER)
    controller.route(topo.PREFIX4, 200, ENDPOINT)
    wait_for(lambda: net.way(topo.DST4) == topo.VIA_SILVER, "an IPv4 route with an IPv6 next hop")


def test_its_vpn_routes(net, start):
    families = ("l3vpn-ipv4-unicast", "l3vpn-ipv6-unicast")
    controller = GoBGP(
        station(net.lab, net.head),
        gobgp.neighbor(ipv6_of(8, 1), families=families, transport=PASSIVE),
    )
    agent = start(
        net,
        conf.IDENTITY
        + conf.BPF
        + conf.LABELS
        + active(ipv6_of(8, 2), conf.ALL_FAMILIES)
        + "table 254\n  route-target 65000:1\n"
        + conf.explicit(1, [16001], endpoint=ENDPOINT4)
        + conf.explicit(2, [GOLD]),
        neighbors_established=1,
    )
    structure = gobgp.boxed(
        "SRv6StructureSubSubTLV",
        locator_block_length=32,
        locator_node_length=16,
        function_length=16,
        transposition_length=16,
        transposition_offset=48,
    )
    information = gobgp.boxed(
        "SRv6InformationSubTLV",
        sid=packed("2001:db8:900::"),
        endpoint_behavior=18,
        flags=gobgp.build("SRv6SIDFlags"),
        sub_sub_tlvs={1: gobgp.build("SRv6TLV", tlv=[structure])},
    )
    service = gobgp.boxed(
        "SRv6L3ServiceTLV", sub_tlvs={1: gobgp.build("SRv6TLV", tlv=[information])}
    )
    controller.vpn_route(topo.PREFIX4, 1, 5000, 1, ENDPOINT4)
    controller.vpn_route(
        topo.PREFIX, 1, 0x12340, 2, ENDPOINT, gobgp.boxed("PrefixSID", tlvs=[service])
    )
    agent.settle(routes=2)
    assert (net.way(topo.DST4), net.way(topo.DST)) == (
        ("core0", 16001, 5000),
        (*topo.VIA_GOLD, "2001:db8:900:1234::"),
    )


def test_its_graceful_restart_loses_no_packet(net, start):
    restart = "[neighbors.graceful-restart.config]\nenabled = true\nrestart-time = 120"
    controller = GoBGP(
        station(net.lab, net.head),
        gobgp.neighbor(
            ipv6_of(8, 1),
            transport=PASSIVE,
            more=restart,
            per_family="[neighbors.afi-safis.mp-graceful-restart.config]\nenabled = true",
        ),
    )
    agent = start(
        net,
        conf.IDENTITY + conf.BPF + "graceful-restart\n" + active(ipv6_of(8, 2)),
        neighbors_established=1,
    )
    announce_example(controller)
    controller.policy(9, gobgp.segment_list(GOLD))
    agent.settle(policies_up=4, routes=1)
    with Traffic(net, (topo.DST, 8)) as traffic:
        controller.process.kill()
        agent.settle(neighbors_established=0, policies_up=4)
        net.head.ip(f"route add unreachable {ipv6_of(8, 2)}")
        controller.start("--graceful-restart")
        announce_example(controller)
        net.head.ip(f"route del {ipv6_of(8, 2)}")
        agent.settle(30, neighbors_established=1, policies=3)
    assert traffic.ways == [[topo.VIA_GOLD]]


def counter(ns, name):
    with ns.entered(), open("/proc/thread-self/net/netstat") as table:
        return int(dict(zip(table.readline().split(), table.readline().split()))[name])


@pytest.mark.slow
@pytest.mark.parametrize("we_connect", (True, False))
@pytest.mark.parametrize("address_of", (ipv4_of, ipv6_of))
def test_tcp_md5(box, start, address_of, we_connect):
    other, us, them = station(box.lab, box), address_of(8, 1), address_of(8, 2)

    def config(password):
        return (
            conf.IDENTITY
            + "datapath none\n"
            + active(them, f"password {password}", *["passive"] * (not we_connect))
        )

    agent = start(box, config("wrong-secret"))
    GoBGP(
        other,
        gobgp.neighbor(us, config='auth-password = "right-secret"', transport=PASSIVE * we_connect),
    )
    wait_for(
        lambda: counter(other if we_connect else box, "TCPMD5Failure"),
        "a segment to be refused",
        30,
    )
    assert agent.summary()["neighbors_established"] == 0
    agent.reload(config("right-secret"))
    agent.settle(30, neighbors_established=1)
    shown = (
        agent.log + agent.ctl(f"-j show neighbor {them}").stdout + agent.ctl("show metrics").stdout
    )
    assert "-secret" not in shown


@pytest.mark.slow
@pytest.mark.parametrize("we_connect", (True, False))
@pytest.mark.parametrize("address_of", (ipv4_of, ipv6_of))
def test_ttl_security(box, start, address_of, we_connect):
    other, us, them = station(box.lab, box), address_of(8, 1), address_of(8, 2)
    agent = start(
        box,
        conf.IDENTITY
        + "datapath none\n"
        + active(them, "ttl-security", *["passive"] * (not we_connect), asn=65001),
    )
    far = GoBGP(
        other,
        gobgp.neighbor(
            us,
            transport=PASSIVE * we_connect,
            more="[neighbors.ebgp-multihop.config]\nenabled = true\nmultihop-ttl = 254",
        ),
        65001,
    )
    wait_for(
        lambda: counter(box, "TCPMinTTLDrop") or "TTL is too low" in agent.log,
        "a segment to be refused",
        30,
    )
    assert agent.summary()["neighbors_established"] == 0
    far.process.kill()
    far.process.wait()
    GoBGP(
        other,
        gobgp.neighbor(
            us,
            transport=PASSIVE * we_connect,
            more="[neighbors.ttl-security.config]\nenabled = true\nttl-min = 255",
        ),
        65001,
    )
    agent.settle(45, neighbors_established=1)


@pytest.mark.parametrize("reflector", ("srpmd", "gobgpd"))
def test_a_controller_a_reflector_and_two_headends(net, start, reflector):
    middle, elsewhere = station(net.lab, net.head), net.lab.namespace("elsewhere")
    connect(elsewhere, middle, "elsewhere", 7)
    clients = (ipv4_of(8, 1), ipv4_of(7, 1), ipv6_of(7, 1))
    if reflector == "gobgpd":
        client = (
            "[neighbors.route-reflector.config]\nroute-reflector-client = true\n"
            'route-reflector-cluster-id = "192.0.2.1"'
        )
        GoBGP(middle, "".join(gobgp.neighbor(c, transport=PASSIVE, more=client) for c in clients))
    else:
        start(
            middle,
            "router-id 192.0.2.1\nlocal-as 65000\ndatapath none\n"
            + "".join(conf.neighbor("route-reflector-client", address=c) for c in clients),
        )
    first, second, both = (
        [f"advertise route-target {t}"] for t in ("192.0.2.2", "192.0.2.3", "192.0.2.2 192.0.2.3")
    )
    base = "local-as 65000\nlisten none\n"
    start(
        elsewhere,
        "router-id 192.0.2.4\ndatapath none\n"
        + base
        + active(ipv6_of(7, 2))
        + conf.explicit(100, [GOLD], policy_lines=both)
        + conf.explicit(200, [SILVER], policy_lines=first)
        + conf.parent(300, "per-flow", *conf.CLASSES, policy_lines=first)
        + conf.explicit(
            400,
            [16001, 16002],
            endpoint=ENDPOINT4,
            policy_lines=second,
            lines=["binding-sid 24000"],
        ),
        "controller",
    )
    other = start(elsewhere, "router-id 192.0.2.3\n" + base + conf.BPF + active(ipv4_of(7, 2)))
    ours = start(
        net,
        "router-id 192.0.2.2\n"
        + base
        + conf.BPF
        + active(ipv4_of(8, 2))
        + f"steer {topo.PREFIX} color 300 endpoint {ENDPOINT}\n",
    )
    for headend, colors in ((ours, [100, 200, 300]), (other, [100, 400])):
        wait_for(lambda: len(headend.ask("show bgp")) == 4, "all four routes")
        assert [p["color"] for p in headend.settle().ask("show policy")] == colors
    assert wire.classes(net) == (topo.VIA_IGP, topo.VIA_GOLD, topo.VIA_SILVER)
    assert (
        other.policy(400)["candidate_paths"][0].items()
        >= {"originator": "192.0.2.4", "binding_sids": [{"label": 24000}]}.items()
    )
