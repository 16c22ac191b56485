"""Segments that name nodes and links, resolved in a topology from BGP-LS."""

import re

import pytest
from lab import bgp, bgpls
from lab.netns import ipv4_of, ipv6_of, mac_of
from lab.network import ENDPOINT
from support import conf, feeds, igp, topo, wire
from support.feeds import Feeder
from support.igp import ISIS, adjacency, ipv4, ipv6, policy, reason
from support.topo import DST, DST4, VIA_IGP


def ways(net):
    return set(wire.spread(net, flows=64))


@pytest.mark.parametrize(
    "segments, expected",
    (
        ((5, 9), {("core0", 23005, 25009), ("core1", 24005, 25009)}),
        ((3, 9), {("core0", 23009)}),
        ((3, adjacency(3), 9), {("core0", 15035, 25009)}),
        ((adjacency(1), adjacency(6)), {("core1", 15049)}),
        ((2, 4, 9), {("core1", 24009)}),
        ((22004, 9), {("core1", 24009)}),
        ((3, 15035, 9), {("core0", 15035, 25009)}),
        ((3, f"node {ipv6(9)} mpls"), {("core0", 23109)}),
        ((3, f"adjacency {ipv4(3)} interface-id 771"), {("core0", 15035)}),
        ((3, f"adjacency {ipv6(3)} interface-id 771 remote {ipv6(5)} mpls"), {("core0", 15135)}),
        ((3, f"adjacency {ipv6_of(3, 1)} remote {ipv6_of(3, 2)} mpls"), {("core0", 15135)}),
        (
            (3, "node 192.0.2.9 mpls-label 23009 verify", "mpls-label 29005 verify"),
            {("core0", 23009, 29005)},
        ),
        (
            (f"node {ipv6(3)} srv6", f"node {ipv6(9)} srv6"),
            {("core0", "2001:db8:100::", "2001:db8:700::")},
        ),
        ((f"adjacency {ipv6(4)} interface-id 1030 srv6",), {("core1", "2001:db8:200:e9::")}),
        (
            (f"adjacency {ipv6_of(3, 1)} remote {ipv6_of(3, 2)} srv6",),
            {("core0", "2001:db8:100:e5::")},
        ),
    ),
)
def test_each_label_is_for_the_node_that_reads_it(net, start, segments, expected):
    agent = start(net, igp.CONFIG + policy(*segments))
    assert net.way(DST) == VIA_IGP
    igp.tell(agent)
    assert ways(net) == expected, reason(agent)


@pytest.mark.parametrize(
    "segments, words",
    (
        ((3, 7), "segment 2 (node 192.0.2.7) is not in the topology"),
        ((3, "node 192.0.2.7 mpls-label 77"), "is not in the topology"),
        ((3, adjacency(7)), "names a link that is not in the topology"),
        ((3, f"adjacency {ipv4_of(3, 1)} remote {ipv4_of(4, 2)}"), "names a link that is not"),
        ((3, adjacency(5)), "is not where the packet would be"),
        ((adjacency(3),), "is not where the packet would be"),
        ((3, "node 192.0.2.9 algorithm 128"), "has no such SID"),
        ((3, 777, 9), "the node that would read it is not known"),
        ((3, "node 192.0.2.9 mpls-label 29009 verify"), "it says 29009, the topology 23009"),
        ((3, "mpls-label 23007 verify"), "fails verification: it is not in the topology"),
        (("srv6-sid 2001:db8:100::7 verify",), "fails verification"),
    ),
)
def test_what_does_not_resolve_says_why(net, start, segments, words):
    igp.tell(agent := start(net, igp.CONFIG + policy(*segments)))
    assert words in reason(agent) and net.way(DST) == VIA_IGP


@pytest.mark.parametrize(
    "flags, labels", ((0x40, ()), (0x60, (23003,)), (0x70, (0,)), (0xE0, (23003,)))
)
def test_the_last_hop_pops_unless_it_is_asked_not_to(net, start, flags, labels):
    igp.tell(start(net, igp.CONFIG + policy(3)), igp.loopback(3, flags).announce())
    assert net.way(DST4) == ("core0", *labels)


def test_an_srgb_of_several_ranges_and_none_of_our_own(net, start):
    peer = igp.tell(agent := start(net, igp.CONFIG + policy(5, 9)))
    peer.feed(
        bgpls.announce(
            ISIS.node(2, ipv4(2)),
            ISIS.node(4, ipv4(4), (30000, 5)),
            ISIS.node(5, ipv4(5), (500, 4), (900, 50)),
        )
    )
    assert ways(net) == {("core0", 23005, 905)}
    peer.feed(ISIS.node(5, ipv4(5), (500, 9)).announce())
    assert "outside the SRGB" in reason(agent)


def test_a_list_cannot_come_back_through_us_if_we_have_no_srgb(net, start):
    agent = start(net, igp.CONFIG + policy(3, adjacency(0, 2), 9))
    igp.tell(agent, ISIS.node(2, ipv4(2)).announce())
    assert "segment 3" in reason(agent) and "no SRGB" in reason(agent) and net.way(DST) == VIA_IGP


@pytest.mark.parametrize(
    "then, words", ((5, None), (adjacency(3), "not where the packet would be"))
)
def test_any_owner_of_an_anycast_sid_may_read_the_next_label(net, start, then, words):
    agent = start(net, igp.CONFIG + policy(4, "node 192.0.2.77", then))
    shared = (ISIS.prefix(n, "192.0.2.77/32", bgpls.prefix_sid(77, 0)) for n in (3, 9))
    peer = igp.tell(agent, bgpls.announce(*shared))
    assert words or "the node that would read it is not known" in reason(agent)
    peer.feed(ISIS.node(9, ipv4(9), (23000, 1000)).announce())
    assert words in reason(agent) if words else net.way(DST) == ("core1", 24077, 23005)


def test_a_links_own_sid_is_preferred_to_that_of_a_set(net, start):
    member = igp.half(3, more=bgpls.adjacency_sid(15999, 0x38))
    igp.tell(start(net, igp.CONFIG + policy(3, adjacency(3))), member.announce())
    assert net.way(DST) == ("core0", 15035)


def test_a_prefixs_local_label_means_nothing_elsewhere(net, start):
    local = bgpls.tlv(1158, b"\x4c\0\0\0" + (15024).to_bytes(3, "big"))
    agent = start(net, igp.CONFIG + policy(3, 5, standby=(15024, 9)))
    igp.tell(agent, ISIS.prefix(5, f"{ipv4(5)}/32", local).announce())
    assert "not where the packet would be" in reason(agent) and ways(net) == {("core1", 24009)}


@pytest.mark.parametrize("number", (0, 1))
def test_parallel_links_without_far_addresses_are_told_apart(net, start, number):
    crossed = f"adjacency {ipv4_of(number, 1)} remote {ipv4_of(1 - number, 2)}"
    agent = start(net, igp.CONFIG + policy(crossed, standby=(adjacency(number), 3)))
    items = [igp.node(2), igp.node(3), igp.loopback(3)]
    for n in (0, 1):
        items.append(ISIS.link(2, 3, ipv4_of(n, 1), more=bgpls.adjacency_sid(15000 + n)))
        items.append(ISIS.link(3, 2, ipv4_of(n, 2)))
    Feeder.of(agent, families=igp.FAMILIES).feed(bgpls.announce(*items))
    assert "names a link that is not" in reason(agent) and ways(net) == {(f"core{number}", 23003)}


def test_a_link_of_the_greatest_metric_leads_nowhere(net, start):
    agent = start(net, igp.CONFIG + policy(9))
    igp.tell(agent, igp.half(6).withdraw(), igp.half(5, metric=0xFFFFFF).announce())
    assert "cannot be reached" in reason(agent)


@pytest.mark.parametrize(
    "gone, words",
    (
        ((igp.half(3, 2),), "only one of its ends has"),
        (igp.link(3), "not in the topology"),
        ((igp.node(5),), "only one of its ends has"),
        ((igp.half(0, 2), igp.half(4)), "cannot be reached"),
        ((igp.loopback(3),), "has no such SID"),
    ),
)
def test_a_list_fails_with_what_it_names_and_returns_with_it(net, start, gone, words):
    agent = start(
        net, igp.CONFIG + policy(3, adjacency(3), 9, standby=(adjacency(1), adjacency(6)))
    )
    peer = igp.tell(agent, bgpls.withdraw(*igp.link(5)))
    with wire.Traffic(net, (DST, 0)) as traffic:
        peer.feed(bgpls.withdraw(*gone))
        assert words in reason(agent)
        traffic.a_few_more()
        peer.feed(bgpls.announce(*gone))
    assert traffic.ways == [[("core0", 15035, 25009), ("core1", 15049), ("core0", 15035, 25009)]]


def test_the_first_hops_follow_metrics_overload_and_our_own_links(net, start):
    peer = igp.tell(agent := start(net, igp.CONFIG + policy(5)))
    peer.feed(igp.half(3, metric=11).announce())
    assert ways(net) == {("core1", 24005)}
    peer.feed(igp.node(4, more=bgpls.number(1024, 0x80, 1)).announce())
    assert ways(net) == {("core0", 23005)}
    peer.feed(bgpls.announce(igp.half(3), igp.node(4)))
    net.head.ip("link set core0 down")
    assert agent.settle() and ways(net) == {("core1", 24005)}


def test_only_the_readers_of_what_changed_are_evaluated(net, start):
    others = conf.explicit(2, ["node 192.0.2.4", adjacency(6)]) + "log-level debug\n"
    peer = igp.tell(agent := start(net, igp.CONFIG + policy(3, adjacency(3)) + others))
    for change, colors in (
        (igp.half(6, more=bgpls.number(1114, 700)).announce(), set()),
        (igp.half(5).withdraw(), set()),
        (igp.half(6, 2).withdraw(), {"2"}),
    ):
        seen = len(agent.log)
        peer.feed(change)
        assert set(re.findall(r"color (\d+) .*: evaluated", agent.log[seen:])) == colors


def test_an_entry_of_the_sid_database_wins(net, start):
    entries = "sid-database\n  node 192.0.2.5 mpls-label 555\n  node 192.0.2.7 mpls-label 777\n"
    igp.tell(start(net, igp.CONFIG + entries + policy(3, 5, 9, 7)))
    assert net.way(DST) == ("core0", 555, 25009, 777)


@pytest.mark.parametrize("protocol", (bgpls.ISIS_L1, bgpls.OSPF))
def test_a_lan(net, start, protocol):
    area, ospf = bgpls.Igp(protocol), protocol == bgpls.OSPF
    lan = area.id(3) + (bytes(4) if ospf else b"\1")
    at = {n: f"192.0.2.{64 + n}" for n in (2, 3, 4)}
    net.head.ip(
        f"address add {at[2]}/28 dev core0",
        *(f"neighbor add {at[n]} lladdr {mac_of(n, 2)} dev core0" for n in (3, 4)),
    )
    items = [igp.node(n, area) for n in at] + [igp.loopback(n, 0, area) for n in at]
    for n in at:
        sids = b"".join(
            bgpls.adjacency_sid(15000 + 10 * n + m, 0x60 if ospf else 0x30, area.id(m))
            for m in at
            if m != n
        )
        items += [area.link(n, lan, at[n], more=sids), area.link(lan, n, metric=0)]
    agent = start(
        net,
        igp.CONFIG
        + policy(
            f"adjacency {at[2]} remote {at[4]}",
            f"adjacency {at[4]} remote {at[3]}",
            4,
            standby=(3, 2),
        ),
    )
    (peer := Feeder.of(agent, families=igp.FAMILIES)).feed(bgpls.announce(*items))
    agent.reload(agent.file.read_text() + conf.explicit(2, [15024]))
    peer.feed(igp.node(4, area).withdraw())
    assert agent.policy(2)["state"] == "down"
    peer.feed(igp.node(4, area).announce())
    assert agent.policy(2)["state"] == "up"
    for way, n in ((("core0", 15043, 23004), 4), (("core0", 23002), 3)):
        (frame,) = net.send(wire.by_port(DST, 1))
        assert frame.way == way and frame.raw[:6].hex(":") == mac_of(n, 2)
        peer.feed(area.link(lan, 4).withdraw())


@pytest.mark.parametrize("other", (bgpls.Igp(bgpls.OSPF, 7), bgpls.Igp(bgpls.ISIS_L1)))
def test_a_border_router_leads_into_another_instance_or_level(net, start, other):
    beyond = [other.node(9, ipv4(9), (39000, 100)), igp.node(7, other), igp.loopback(7, 0, other)]
    beyond += [other.link(9, 7), other.link(7, 9)]
    agent = start(net, igp.CONFIG + policy(4, 9, 7))
    peer = igp.tell(agent, bgpls.announce(*beyond))
    assert net.way(DST) == ("core1", 24009, 39007 if other.instance else 29007)
    agent.reload(igp.CONFIG + policy(4, 7))
    assert "another IGP instance" in reason(agent) if other.instance else not reason(agent)
    peer.feed(beyond[0].withdraw())
    assert "cannot be reached" in reason(agent)


def test_we_are_found_by_an_address_and_without_us_nothing_counts(net, start):
    agent = start(net, igp.CONFIG.replace("192.0.2.2", "192.0.2.77") + policy(3, 9))
    peer = igp.tell(agent)
    assert net.way(DST) == ("core0", 23009)
    peer.feed(igp.node(2).withdraw())
    assert "this router is not in the topology" in reason(agent)


def test_a_neighbor_cannot_bind_another_nodes_sid(net, start):
    sid = "2001:db8:700::"
    igp.tell(agent := start(net, igp.CONFIG), bgp.policy(1, bgp.binding_sid(sid), feeds.LIST))
    assert [each["bound"] for each in agent.policy(1)["binding_sids"]] == [False]


def test_a_restart_loses_nothing_while_the_topology_is_learned_again(net, start):
    igp.tell(agent := start(net, igp.CONFIG + policy(3, 9)))
    with wire.Traffic(net, (DST, 0)) as traffic:
        agent.kill()
        agent.start()
        traffic.a_few_more()
        peer = Feeder.of(agent, families=igp.FAMILIES)
        peer.deliver(igp.node(2).announce())
        traffic.a_few_more()
        peer.feed(igp.everything(), bgp.end_of_rib(igp.FAMILIES), adopting=False)
    assert traffic.ways == [[("core0", 23009)]]


def test_a_picture_marks_the_policys_way(net, start):
    name = bgpls.tlv(1026, b'r"5\\\n')
    igp.tell(
        agent := start(net, igp.CONFIG + policy(5, adjacency(5))), igp.node(5, more=name).announce()
    )
    command = f"show topology color 1 endpoint {ENDPOINT}"
    marked = {
        (int(x["node"][-1]), int(x["remote_node"][-1]))
        for x in agent.ask(command)["links"]
        if x["on_path"]
    }
    assert marked == {(2, 3), (2, 4), (3, 5), (4, 5), (5, 9)}
    assert agent.ctl(command).stdout.count("\n> link") == 5
    drawn = net.head.run("dot", "-Tplain", stdin=agent.ctl(f"{command} graphviz").stdout).stdout
    assert (
        len(re.findall(r"(?m)^node ", drawn)) == 5
        and len(re.findall(r"(?m)^edge .* red$", drawn)) == 5
    )
    assert "no policy" in agent.ctl(command.replace("color 1", "color 2"), check=False).stderr


CSIDS = (f"node {ipv6(3)} srv6", "srv6-sid 2001:db8:300::")
SERVICE = "2001:db8:200:a::"
VPN = "compression\ntable 254\n  route-target 65000:1\n"


def serve(peer, sid, count=1):
    prefixes = [topo.PREFIX, *(f"2001:db8:ab{n:02x}::/48" for n in range(1, count))]
    sids = [sid, *(f"2001:db8:200:b{n:02x}::" for n in range(1, count))]
    peer.feed(
        *(
            bgp.vpn_route(p, 1, 1, 3, 1, common=bgp.basics() + bgp.service_sid(s))
            for p, s in zip(prefixes[::-1], sids[::-1])
        )
    )


@pytest.mark.parametrize(
    "mode, count",
    (
        (conf.BPF, 1),
        (conf.BPF + "encapsulation reduced\n", 1),
        (conf.BPF, 30),
        pytest.param("datapath kernel\n" + conf.AUTO, 1, marks=pytest.mark.kernel),
    ),
    ids=("full", "reduced", "own SIDs", "kernel"),
)
def test_the_service_sid_joins_the_container_where_it_fits(net, start, mode, count):
    config = conf.IDENTITY + mode + igp.NEIGHBOR + VPN
    agent = start(net, config + conf.explicit(1, CSIDS))
    peer = igp.tell(agent)
    for segments, sid, sids in (
        (CSIDS, SERVICE, ["2001:db8:100:300:200:a::"]),
        (("2001:db8:100::1", *CSIDS), SERVICE, ["2001:db8:100::1", "2001:db8:100:300:200:a::"]),
        (CSIDS * 2, SERVICE, ["2001:db8:100:300:100:300::", SERVICE]),
        (CSIDS, "2001:db8:200:a::1", ["2001:db8:100:300::", "2001:db8:200:a::1"]),
        (CSIDS, "3fff:0:200:a::", ["2001:db8:100:300::", "3fff:0:200:a::"]),
        ((*CSIDS, "2001:db8:300::9"), SERVICE, ["2001:db8:100:300::", "2001:db8:300::9", SERVICE]),
    ):
        agent.reload(config + conf.explicit(1, segments))
        serve(peer, sid, count)
        assert (
            net.way(DST) == ("core0", *sids)
            and agent.ask(f"trace {DST}")["outcomes"][0]["sids"] == sids
        )


def test_a_service_sid_without_a_structure_is_packed_once_the_topology_has_one(net, start):
    steer = f"steer {topo.PREFIX} color 1 endpoint {ENDPOINT} service-sid {SERVICE}\n"
    peer = igp.tell(start(net, igp.CONFIG + "compression\n" + conf.explicit(1, CSIDS) + steer))
    assert net.way(DST) == ("core0", "2001:db8:100:300::", SERVICE)
    peer.feed(ISIS.srv6_sid(4, SERVICE, 20, more=bgpls.structure(32, 16, 16, 0)).announce())
    assert net.way(DST) == ("core0", "2001:db8:100:300:200:a::")
