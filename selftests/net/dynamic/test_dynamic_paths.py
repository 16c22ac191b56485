"""Dynamic candidate paths, by the packets that they send."""

import json
import struct
import time

import pytest
from lab import bgp, bgpls
from lab.bgpls import number, tlv
from lab.netns import ipv4_of, ipv6_of, wait_for
from support import conf, dynamic, feeds, igp, topo, wire
from support.dynamic import BY_3, BY_4, R4, R9, SRV6_BY_3, SRV6_BY_4, delay, path, policy
from support.igp import ISIS
from support.sbfd import MONITOR, Reflector, sessions
from support.topo import DST, VIA_IGP
from support.wire import Traffic

MPLS, DELAY = "dataplane mpls", "metric delay"
ECMP = {("core0", 23009), ("core1", 24009)}
RED, SRLG = number(1088, 1 << 3), number(1096, 77)


@pytest.fixture(autouse=True)
def locators(net):
    dynamic.route_locators(net)


def ways(net, destination=topo.DST4):
    return set(wire.spread(net, destination, flows=64))


def way(net):
    return net.way(topo.DST4)


def mpls(*lines):
    """An IPv4 endpoint implies labels."""
    return igp.CONFIG + policy(*lines, endpoint=igp.ipv4(9))


@pytest.mark.parametrize(
    "lines, facts, expected",
    (
        ((), (), ECMP),
        (("metric te",), (), ECMP),
        (("metric te",), dynamic.link(6, more=number(1092, 5)), {BY_4}),
        ((DELAY,), (), {BY_4}),
        ((DELAY,), dynamic.link(6, more=tlv(1115, struct.pack("!II", 9000, 9999))), {BY_3}),
        ((DELAY,), dynamic.link(6, 9000) + dynamic.link(4, 1000), ECMP),
        ((DELAY,), igp.link(6), {BY_3}),
        ((DELAY, "affinity exclude-any 3"), dynamic.link(6, more=RED), {BY_3}),
        (
            ("affinity include-all 3",),
            dynamic.link(1, more=RED) + dynamic.link(6, more=RED),
            {BY_4},
        ),
        (("exclude srlg 77",), dynamic.link(4, more=SRLG), {BY_3}),
        ((f"exclude node {igp.ipv6(5)}",), (), {BY_4}),
        ((DELAY, "sid-depth 1"), (), ECMP),
        ((DELAY,), [igp.node(2, more=tlv(266, b"\1\1"))], ECMP),
        ((DELAY, "sid-depth 2"), [igp.node(2, more=tlv(266, b"\1\1"))], {BY_4}),
        ((DELAY,), [igp.node(4, more=tlv(1024, b"\x80"))], {BY_3}),
        ((DELAY,), [ISIS.node(2, igp.ipv4(2))], {BY_4}),
        ((), [ISIS.node(3, igp.ipv4(3))], {("core1", 24009)}),
        ((DELAY,), [ISIS.prefix(3, "192.0.2.4/32", bgpls.prefix_sid(4))], {BY_4}),
    ),
)
def test_labels_take_the_best_path_that_the_constraints_allow(net, start, lines, facts, expected):
    agent = start(net, mpls(*lines))
    assert way(net) == VIA_IGP
    dynamic.tell(agent, bgpls.announce(*facts))
    assert ways(net) == expected, path(agent)


@pytest.mark.parametrize(
    "lines, facts, expected",
    (
        ((), (), {("core0", R9), ("core1", R9)}),
        ((DELAY,), (), {SRV6_BY_4}),
        ((DELAY,), dynamic.link(6, 9000), {SRV6_BY_3}),
        ((DELAY,), [igp.node(2, more=tlv(266, b"\x2c\1"))], {("core0", R9), ("core1", R9)}),
        ((DELAY, MPLS), (), {BY_4}),
    ),
)
def test_an_ipv6_endpoint_has_srv6(net, start, lines, facts, expected):
    dynamic.tell(start(net, igp.CONFIG + policy(*lines)), bgpls.announce(*facts))
    assert ways(net, DST) == expected


def test_a_link_of_ours_that_the_igp_shuns_is_taken_without_a_route_for_its_sid(net, start):
    shunned = (igp.half(1, end, 100, number(1114, 10)) for end in (1, 2))
    net.head.ip(f"route replace {R4}/48 via {ipv6_of(0, 2)}")
    dynamic.tell(start(net, igp.CONFIG + policy(DELAY)), bgpls.announce(*shunned))
    assert ways(net, DST) == {SRV6_BY_4}


def test_an_endpoint_may_lie_in_a_locator(net, start):
    agent = start(net, igp.CONFIG + policy(DELAY, endpoint=f"{R9}1"))
    dynamic.tell(agent, ISIS.prefix(9, f"{R9}/48", tlv(1162, bytes(8))).announce())
    assert ways(net, DST) == {SRV6_BY_4}


def test_a_path_crosses_levels_at_a_router_that_is_in_both(net, start):
    level_1 = bgpls.Igp(bgpls.ISIS_L1)
    beyond = [igp.node(9, level_1), igp.node(7, level_1), igp.loopback(7, igp=level_1)]
    beyond += [level_1.link(*ends, more=number(1114, 5)) for ends in ((9, 7), (7, 9))]
    net.head.ip(f"route add {igp.ipv4(7)} via {ipv4_of(2, 2)}")
    agent = start(net, igp.CONFIG + policy(DELAY, endpoint=igp.ipv4(7)))
    dynamic.tell(agent, bgpls.announce(*beyond))
    assert ways(net) == {(*BY_4, 29007)} and path(agent)["dynamic"]["metric"] == 2005


@pytest.mark.parametrize(
    "lines, facts, reason",
    (
        (("affinity include-any 3 40",), (), 'no path meets "affinity include-any 3 40"'),
        (
            ("exclude srlg 1", "affinity include-all 3"),
            (),
            'no path meets "affinity include-all 3"',
        ),
        (("exclude node 192.0.2.3 192.0.2.4",), (), '"exclude node 192.0.2.3 192.0.2.4"'),
        (
            ("exclude srlg 77", "affinity exclude-any 3"),
            dynamic.link(5, more=RED) + dynamic.link(6, more=SRLG),
            'no path meets "affinity exclude-any 3" and meets "exclude srlg 77"',
        ),
        ((DELAY,), igp.link(5) + igp.link(6), "no path has a delay for each link"),
        ((DELAY, "max-metric 1999"), (), '"max-metric 1999": the lowest delay is 2000'),
        (("exclude node 192.0.2.5", "sid-depth 1"), (), '"sid-depth 1": the best takes 2 SIDs'),
        (("exclude node 192.0.2.5",), [igp.node(2, more=tlv(266, b"\1\1"))], "(our MSD)"),
        ((), [igp.node(n, more=tlv(1024, b"\x80")) for n in (3, 4)], "overloaded"),
    ),
)
def test_with_no_solution_the_reason_names_the_constraint(net, start, lines, facts, reason):
    dynamic.tell(agent := start(net, mpls(*lines)), bgpls.announce(*facts))
    assert reason in agent.policy(1)["reason"] and way(net) == VIA_IGP


def test_other_reasons(net, start):
    agent = start(net, conf.BPF + policy())
    assert path(agent)["reason"] == "no source of a topology is configured"
    others = policy(color=2, endpoint="192.0.2.77") + policy(color=3, endpoint=igp.ipv6(2))
    agent.reload(
        igp.CONFIG + policy() + "".join(x for x in others.splitlines(True) if "steer" not in x)
    )
    assert path(agent)["reason"] == "this router is not in the topology"
    peer = dynamic.tell(agent, igp.end_sid(9).withdraw())
    assert "has no End SID" in path(agent)["reason"]
    assert "has the endpoint's address" in path(agent, 2)["reason"]
    assert path(agent, 3)["reason"] == "the endpoint is this router"
    peer.feed(bgpls.withdraw(igp.half(5), igp.half(6)))
    assert "cannot be reached" in path(agent)["reason"]


def test_doctor_says_when_there_is_no_topology(net, start):
    def finding():
        shown = json.loads(agent.ctl(f"-j -c {agent.file} doctor", check=False).stdout)
        return next(x["finding"] for x in shown["findings"] if x["check"] == "topology")

    agent = start(net, conf.BPF + policy())
    assert "no source of a topology" in finding()
    agent.reload(conf.BPF + f"topology\n  frr isis socket {net.lab.folder}/none\n")
    assert "there is no socket" in finding()
    agent.reload(igp.CONFIG)
    assert "reaches no other" in finding()
    dynamic.tell(agent)
    assert "reaches others" in finding()


def test_show_policy_gives_the_hops_and_the_metric(net, start):
    peer = dynamic.tell(agent := start(net, mpls(DELAY, "hold-time 600")))
    assert path(agent)["type"] == "dynamic" and path(agent)["dynamic"] == {
        "dataplane": "mpls",
        "metric_type": "delay",
        "metric": 2000,
        "hops": ["192.0.2.2", "192.0.2.4", "192.0.2.9"],
        "branches": 1,
        "unknown_nodes": [],
        "better": None,
    }
    peer.feed(delay(6, 5000))
    shown = agent.ctl("show policy color 1").stdout
    assert "delay 6000 us, hops 192.0.2.2 > 192.0.2.4 > 192.0.2.9" in shown
    assert "a list with delay 3000 us takes over in " in shown
    marked = [
        x for x in agent.ask("show topology color 1 endpoint 192.0.2.9")["links"] if x["on_path"]
    ]
    assert {x["local_address"] for x in marked} == {ipv4_of(1, 1), ipv4_of(6, 1)}


@pytest.mark.parametrize(
    "lines, change",
    (
        ((), bgpls.withdraw(igp.half(6, 2))),
        (("affinity exclude-any 3",), bgpls.announce(*dynamic.link(6, more=RED))),
        (("max-metric 5000",), delay(6, 4001)),
        ((), bgpls.announce(*igp.link(6))),
    ),
    ids=("link", "affinity", "bound", "no delay"),
)
def test_a_broken_path_is_replaced_at_once(net, start, lines, change):
    peer = dynamic.tell(start(net, mpls(DELAY, "hold-time 600", *lines)))
    with Traffic(net, (topo.DST4, 0)) as traffic:
        peer.feed(change)
    assert traffic.ways == [[BY_4, BY_3]]


def test_a_node_sid_is_broken_when_the_igp_takes_it_over_a_forbidden_link(net, start):
    agent = start(net, mpls("exclude srlg 77", "hold-time 600"))
    peer = dynamic.tell(agent, bgpls.announce(*dynamic.link(6, more=SRLG)))
    assert ways(net) == ECMP
    peer.feed(bgpls.announce(*(igp.half(6, end, 1, SRLG) for end in (1, 2))))
    assert ways(net) == {("core0", 23005, 25009), ("core1", 24005, 25009)}


def test_a_better_path_waits_for_the_hold_time_and_loses_no_packet(net, start):
    peer = dynamic.tell(agent := start(net, mpls(DELAY, "hold-time 2")))
    net.head.ip(f"neighbor delete {ipv4_of(0, 2)} dev core0")
    with Traffic(net, (topo.DST4, 0)) as traffic:
        began = time.monotonic()
        peer.feed(delay(6, 9000))
        wait_for(lambda: BY_3 in list(traffic.seen.values()), "the better path")
        assert time.monotonic() - began >= 2
    assert traffic.ways == [[BY_4, BY_3]] and agent.policy(1)["state"] == "up"


def test_jitter_moves_nothing(net, start):
    agent = start(net, mpls(DELAY, "hold-time 1"))
    peer = dynamic.tell(agent, delay(6, 1990))
    with Traffic(net, (topo.DST4, 0)) as traffic:
        end = time.monotonic() + 2.5
        while time.monotonic() < end:
            peer.feed(delay(6, 2300))
            assert path(agent)["dynamic"]["better"]["state"] == "within_margin"
            peer.feed(delay(6, 2100))
        agent.reload(mpls(DELAY, "hold-time 1") + "keep-installed-path\n")
    assert traffic.ways == [[BY_4]]


def test_a_hold_ends_when_its_cause_does(net, start):
    peer = dynamic.tell(agent := start(net, mpls(DELAY, "hold-time 600")))
    peer.feed(delay(6, 9000))
    assert path(agent)["dynamic"]["better"]["state"] == "held"
    peer.feed(delay(6, 1000))
    assert not path(agent)["dynamic"]["better"] and way(net) == BY_4


def test_the_first_path_is_the_best_however_the_topology_trickles_in(net, start):
    agent = start(net, mpls(DELAY, "hold-time 600"))
    peer = feeds.Feeder.of(agent, families=igp.FAMILIES)
    peer.feed(dynamic.everything(), bgpls.withdraw(*igp.link(6)))
    assert way(net) == BY_3
    peer.feed(delay(6, 1900))
    assert way(net) == BY_4


def test_a_better_list_is_probed_before_it_is_taken(net, start):
    reflector = Reflector(net, dead=[SRV6_BY_3])
    agent = start(net, igp.CONFIG + MONITOR + policy(DELAY, "hold-time 0"))
    peer = dynamic.tell(agent)
    sessions(agent, up=1)
    with Traffic(net, (DST, 0)) as traffic:
        peer.feed(delay(6, 9000))
        sessions(agent, up=1, down=1)
        assert path(agent)["dynamic"]["better"]["state"] == "unproven"
        assert traffic.seen and set(traffic.seen.values()) == {SRV6_BY_4}
        reflector.dead.clear()
        sessions(agent, up=1)
        agent.settle()
    assert traffic.ways == [[SRV6_BY_4, SRV6_BY_3]]


def test_a_list_that_sbfd_finds_dead_gives_way_without_a_hold(net, start):
    reflector = Reflector(net)
    agent = start(net, igp.CONFIG + MONITOR + policy(DELAY, "hold-time 600"))
    dynamic.tell(agent).feed(delay(6, 9000))
    sessions(agent, up=1)
    reflector.dead.add(SRV6_BY_4)
    wait_for(lambda: net.way(DST) == SRV6_BY_3, "the other list")


def test_a_better_list_waits_for_the_route_to_its_first_sid(net, start):
    net.head.ip(topo.LOSE_GOLD)
    agent = start(net, igp.CONFIG + policy(DELAY, "hold-time 0"))
    dynamic.tell(agent).feed(delay(6, 9000))
    assert net.way(DST) == SRV6_BY_4
    net.head.ip(topo.FIND_GOLD)
    wait_for(lambda: net.way(DST) == SRV6_BY_3, "the better list")


def test_reloads_move_the_traffic_from_list_to_list(net, start):
    agent = start(net, igp.CONFIG + igp.policy(3, 9).replace(conf.ENDPOINT, igp.ipv4(9)))
    dynamic.tell(agent, dynamic.ballast())
    with Traffic(net, (topo.DST4, 0)) as traffic:
        for lines in ((DELAY,), (DELAY, "exclude node 192.0.2.4"), (DELAY, "priority 3")):
            agent.reload(mpls(*lines))
            traffic.a_few_more()
    assert (
        traffic.ways == [[BY_3, BY_4, BY_3, BY_4]] and "down" not in agent.log.split("up, on", 1)[1]
    )


def test_looking_at_a_policy_does_not_end_its_wait_for_a_new_path(net, start):
    agent = start(net, igp.CONFIG + igp.policy(3, 9).replace(conf.ENDPOINT, igp.ipv4(9)))
    dynamic.tell(agent, dynamic.ballast())
    with Traffic(net, (topo.DST4, 0)) as traffic:
        agent.write(mpls(DELAY))
        agent.ask("reload")
        assert path(agent)["dynamic"]["metric"] == 2000
        agent.settle()
    assert traffic.ways == [[BY_3, BY_4]]


@pytest.mark.parametrize("edit", (("hold-time 1",), ("hold-time 0", "exclude srlg 77")))
def test_an_edit_keeps_the_list_that_works(net, start, edit):
    Reflector(net, dead=[SRV6_BY_3])
    agent = start(net, igp.CONFIG + MONITOR + policy(DELAY, "hold-time 0"))
    peer = dynamic.tell(agent)
    sessions(agent, up=1)
    peer.feed(delay(6, 9000))
    sessions(agent, up=1, down=1)
    with Traffic(net, (DST, 0)) as traffic:
        agent.reload(igp.CONFIG + MONITOR + policy(DELAY, *edit))
        wait_for(lambda: path(agent)["dynamic"]["better"]["state"] == "unproven")
        sessions(agent, up=1, down=1)
    assert traffic.ways == [[SRV6_BY_4]]


def test_a_new_objective_and_a_shorter_hold_apply_at_once(net, start):
    peer = dynamic.tell(agent := start(net, mpls("hold-time 600")))
    agent.reload(mpls(DELAY, "hold-time 600"))
    assert ways(net) == {BY_4}
    peer.feed(delay(6, 9000))
    agent.reload(mpls(DELAY, "hold-time 0"))
    assert ways(net) == {BY_3}


@pytest.mark.parametrize("datapath", ("bpf", pytest.param("kernel", marks=pytest.mark.kernel)))
def test_a_restart_does_not_follow_half_of_the_topology(net, start, datapath):
    config = igp.CONFIG.replace("datapath bpf", f"datapath {datapath}") + "graceful-restart\n"
    dynamic.tell(agent := start(net, config + policy(DELAY, "hold-time 600")))
    with Traffic(net, (DST, 0)) as traffic:
        agent.kill()
        peer = feeds.Feeder.of(agent.start(), families=igp.FAMILIES)
        peer.deliver(dynamic.everything(), bgpls.withdraw(*igp.link(6)))
        wait_for(lambda: path(agent)["dynamic"]["metric"] == 3000, "a list from that half")
        traffic.a_few_more()
        peer.feed(dynamic.everything(), bgp.end_of_rib(igp.FAMILIES), adopting=False)
    assert traffic.ways == [[SRV6_BY_4]]


def test_a_broken_list_stays_while_one_within_the_sid_depth_is_sought(net, start):
    """The optimum goes by 4 and takes two SIDs. The ballast puts turns between the searches."""
    old, new = dynamic.R9, "2001:db8:700:1::"
    agent = start(net, igp.CONFIG + policy(DELAY, "sid-depth 1"))
    peer = dynamic.tell(agent, dynamic.ballast(30000))
    with Traffic(net, (DST, 0)) as traffic:
        peer.feed(ISIS.srv6_sid(9, new).announce(), ISIS.srv6_sid(9, old).withdraw())
    assert [way[1:] for way in traffic.ways[0]] == [(old,), (new,)]
    assert "down" not in agent.log.split("up, on", 1)[1]


def test_a_list_that_the_igp_now_turns_back_is_replaced_at_once(net, start):
    """Without link 3, router 3 reaches 9 by way of this router."""
    agent = start(net, mpls(DELAY, "hold-time 600"))
    peer = dynamic.tell(agent, delay(6, 9000))
    assert ways(net) == {BY_3}
    peer.feed(bgpls.withdraw(*igp.link(3)))
    assert ways(net) == {("core1", 24009)}


def test_a_router_stays_excluded_when_it_withdraws_the_address(net, start):
    agent = start(net, mpls(DELAY, "hold-time 0", f"exclude node {igp.ipv6(4)} 192.0.2.77"))
    peer = dynamic.tell(agent)
    peer.feed(ISIS.prefix(4, f"{igp.ipv6(4)}/128", bgpls.prefix_sid(104)).withdraw())
    assert ways(net) == {BY_3} and path(agent)["dynamic"]["unknown_nodes"] == ["192.0.2.77"]
    assert "no router to exclude has 192.0.2.77" in agent.ctl("show policy color 1").stdout


def test_a_list_ends_with_a_sid_that_decapsulates(net, start):
    usd = "2001:db8:700:1::"
    dynamic.tell(start(net, igp.CONFIG + policy()), ISIS.srv6_sid(9, usd, 31).announce())
    assert net.way(DST)[1:] == (usd,)


def test_it_has_a_binding_sid_and_is_compressed_and_a_controller_may_overrule_it(net, start):
    bsids = "compression\nbinding-sids\n  locator 2001:db8:b::/48\n"
    agent = start(net, igp.CONFIG + bsids + policy(DELAY, "binding-sid 2001:db8:b::1"))
    peer = dynamic.tell(agent, delay(6, 9000))
    assert net.way(DST) == ("core0", "2001:db8:100:700::")
    assert [x["bound"] for x in agent.policy(1)["binding_sids"]] == [True]
    peer.feed(bgp.policy(1, bgp.preference(101), feeds.LIST, endpoint=dynamic.ENDPOINT))
    assert net.way(DST) == topo.VIA_GOLD


def test_the_report_of_a_dynamic_path(net, start):
    lines = (DELAY, "affinity exclude-any 33", "exclude srlg 77", "max-metric 2500", "sid-depth 4")
    config = igp.CONFIG + "  report-policies\n" + policy(*lines, endpoint=igp.ipv4(9))
    peer = dynamic.tell(start(net, config))
    constraints = tlv(
        1204,
        bytes(8)
        + tlv(1208, struct.pack("!B3xII", 2, 0, 2))
        + number(1209, 77)
        + tlv(1215, struct.pack("!BB2xII", 1, 0x90, 0, 2500))
        + tlv(1215, struct.pack("!BB2xII", 4, 0x10, 0, 4)),
    )

    def expect(state, flags, more=b""):
        wanted = tlv(1202, struct.pack("!BxHI", 128, state, 100)) + constraints
        wanted += tlv(1205, struct.pack("!H6xI", flags, 1) + more)
        wait_for(lambda: bgp.attributes_of(peer.expect(bgp.UPDATE)).get(29) == wanted)

    labels = b"".join(tlv(1206, struct.pack("!BxHIx", 1, 0xB000, n << 12)) for n in (22004, 15049))
    expect(0x5800, 0x3800, labels + tlv(1207, struct.pack("!BB10xI", 1, 0x10, 2000)))
    peer.feed(delay(6, 1100))
    expect(0x5800, 0x3800, labels + tlv(1207, struct.pack("!BB10xI", 1, 0x10, 2100)))
    peer.feed(delay(6, 9000))
    expect(0x1000, 0x3400)


@pytest.mark.kernel
@pytest.mark.parametrize(
    "plane, before, after", (("srv6", SRV6_BY_4, SRV6_BY_3), ("mpls", BY_4, ("core0", 23109)))
)
def test_the_kernel_datapath_follows_it(net, start, plane, before, after):
    config = igp.CONFIG.replace("datapath bpf", "datapath kernel")
    agent = start(net, config + policy(DELAY, f"dataplane {plane}", "hold-time 0"))
    peer = dynamic.tell(agent)
    with Traffic(net, (topo.DST4, 0)) as traffic:
        peer.feed(delay(6, 9000))
    assert traffic.ways == [[before, after]] and agent.policy(1)["datapath"] == "kernel"
