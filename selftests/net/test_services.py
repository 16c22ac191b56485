"""Routes with a service SID or label."""


from common import (
    ALL_FAMILIES,
    BPF,
    DST,
    DST4,
    FED,
    IDENTITY,
    LABELS,
    PER_FLOW_FEED,
    PREFIX,
    PREFIX4,
    VIA_GOLD,
    VIA_SILVER,
    Feeder,
    classes,
    explicit,
    neighbor,
)
from lab import bgp
from lab.netns import ipv6_of
from lab.network import GOLD


def test_a_service_sid_follows_the_segments_and_stays_in_the_fallback(net, start):
    service = "2001:db8:900::d"
    net.head.ip(f"route add 2001:db8:900::/48 via {ipv6_of(1, 2)}")
    peer = Feeder.of(start(net, FED))
    peer.feed(
        *PER_FLOW_FEED[:3], bgp.route(PREFIX, 300, common=bgp.basics() + bgp.service_sid(service))
    )
    assert classes(net) == (("core2", service), (*VIA_GOLD, service), (*VIA_SILVER, service))
    peer.feed(bgp.withdraw_policy(300))
    assert net.way(DST) == ("core1", service)


def test_vpn_routes_enter_the_tables_that_import_them(net, start):
    def config(tables):
        return (
            IDENTITY
            + BPF
            + neighbor(ALL_FAMILIES)
            + LABELS
            + explicit(1, [GOLD])
            + explicit(2, [16001])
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
            for prefix in (PREFIX, PREFIX4)
            for message in (
                bgp.vpn_route(prefix, 1, 1, 0xABCD0, 1, common=transposed),
                bgp.vpn_route(prefix, 2, 2, 5000, 2),
                bgp.vpn_route(prefix, 3, 3, 6000, 1, common=bgp.basics(local_pref=50)),
                bgp.vpn_route(prefix, 4, 4, 7000, 1),
            )
        ),
        routes=4,
    )
    for destination in (DST, DST4):
        assert net.way(destination, 2) == (*VIA_GOLD, "2001:db8:900:0:abcd::")
        assert net.way(destination, 4) == ("core0", 16001, 5000)
        assert net.way(destination) is None
    peer.feed(bgp.vpn_route(PREFIX, 2, 2, 5000, 9), bgp.vpn_route(PREFIX4, 2, 2, 5000))
    assert (net.way(DST, 4), net.way(DST4, 4)) == (("core2", 5000), (*VIA_GOLD, 6000))
    agent.reload(config("table 10\n  route-target 65000:2\n  import-uncolored\n"), routes=2)
    assert (net.way(DST4, 2), net.way(DST4, 4)) == (("core2", 5000), None)
