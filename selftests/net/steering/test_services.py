"""Routes with a service SID or label."""


from lab import bgp
from lab.netns import ipv6_of
from lab.network import GOLD
from support import conf, feeds, topo, wire
from support.feeds import Feeder


def test_a_service_sid_follows_the_segments_and_stays_in_the_fallback(net, start):
    service = "2001:db8:900::d"
    net.head.ip(f"route add 2001:db8:900::/48 via {ipv6_of(1, 2)}")
    peer = Feeder.of(start(net, conf.FED))
    peer.feed(
        *feeds.PER_FLOW[:3],
        bgp.route(topo.PREFIX, 300, common=bgp.basics() + bgp.service_sid(service)),
    )
    assert wire.classes(net) == (
        ("core1", service),
        (*topo.VIA_GOLD, service),
        (*topo.VIA_SILVER, service),
    )
    peer.feed(bgp.withdraw_policy(300))
    assert net.way(topo.DST) == ("core1", service)


def test_vpn_routes_enter_the_tables_that_import_them(net, start):
    def config(tables):
        return (
            conf.IDENTITY
            + conf.BPF
            + conf.neighbor(conf.ALL_FAMILIES)
            + conf.LABELS
            + conf.explicit(1, [GOLD])
            + conf.explicit(2, [16001])
            + tables
        )

    tables = "table 10\n  route-target 65000:1\ntable 20\n  route-target 65000:2 65000:3\n"
    net.head.ip("rule add tos 0x10 table 20", "rule add tos 0x08 table 10")
    net.head.ip("rule add tos 0x10 table 20", "rule add tos 0x08 table 10", family="inet6")
    peer = Feeder.of(agent := start(net, config(tables)), families=(bgp.VPN4, bgp.VPN6))
    transposed = bgp.basics() + bgp.service_sid("2001:db8:900::", 16, 64)
    peer.feed(
        *(
            message
            for prefix in (topo.PREFIX, topo.PREFIX4)
            for message in (
                bgp.vpn_route(prefix, 1, 1, 0xABCD0, 1, common=transposed),
                bgp.vpn_route(prefix, 2, 2, 5000, 2),
                bgp.vpn_route(prefix, 3, 3, 6000, 1, common=bgp.basics(local_pref=50)),
                bgp.vpn_route(prefix, 4, 4, 7000, 1),
            )
        ),
        routes=4,
    )
    for destination in (topo.DST, topo.DST4):
        assert net.way(destination, 2) == (*topo.VIA_GOLD, "2001:db8:900:0:abcd::")
        assert net.way(destination, 4) == ("core0", 16001, 5000)
        assert net.way(destination) is None
    peer.feed(bgp.vpn_route(topo.PREFIX, 2, 2, 5000, 9), bgp.vpn_route(topo.PREFIX4, 2, 2, 5000))
    assert (net.way(topo.DST, 4), net.way(topo.DST4, 4)) == (("core2", 5000), None)
    agent.reload(config("table 10\n  route-target 65000:2\n  import-uncolored\n"), routes=2)
    assert (net.way(topo.DST4, 2), net.way(topo.DST4, 4)) == (("core2", 5000), None)


def test_a_route_target_matches_in_its_four_octet_form_too(net, start):
    imports = "table 254\n  route-target 65000:1\n"
    agent = start(net, conf.IDENTITY + conf.neighbor(conf.ALL_FAMILIES) + conf.CHILDREN + imports)
    peer = Feeder.of(agent, families=[bgp.VPN6])
    for target, routes in (("02020000fde80001", 1), ("02020001fde80001", 0)):
        peer.feed(bgp.vpn_route(topo.PREFIX, 1, 9, 3, bytes.fromhex(target), 100), routes=routes)
