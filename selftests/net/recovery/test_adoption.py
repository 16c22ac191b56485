"""Failures while a new agent still waits for a neighbor that never speaks."""

import pytest
from lab import bgp
from lab.bgp import binding_sid, constituent, policy, preference, segment_list
from lab.netns import ipv6_of, wait_for
from lab.network import GOLD, SILVER
from support import backbone, conf, egress, feeds, topo, wire
from support.feeds import Feeder
from support.sbfd import ADMIN_DOWN, MONITOR, Reflector, sessions
from support.wire import Traffic

SILENT = conf.neighbor(address="127.0.0.3") + "adoption-time 3600\n"
BPF = conf.FED + SILENT
PRIMARY = policy(1, preference(200), segment_list(GOLD))
BACKUP = policy(1, segment_list(SILVER), distinguisher=2)
ROUTE, BRONZE = bgp.route(topo.PREFIX, 1), "2001:db8:300::1"
DROPPING = policy(1, binding_sid(None, 0x40), segment_list(GOLD))
DEFAULT, VIA_DEFAULT = f"route add default via {ipv6_of(2, 2)}", ("core2",)
IN_KERNEL = conf.IDENTITY + conf.AUTO + conf.neighbor() + SILENT


@pytest.fixture
def restart(net, start):
    """Feeds an agent, kills it, and feeds the next. Gives that, with its neighbor as `peer`."""

    def restart(before, after, config=BPF, proven=None):
        Feeder.of(agent := start(net, config)).feed(*before)
        if proven:
            sessions(agent, **proven)
            agent.settle()
        agent.kill()
        agent.peer = Feeder.of(agent.start())
        agent.peer.deliver(*after, bgp.end_of_rib())
        return agent

    return restart


def traced(agent, dscp=0):
    return {
        None if o["action"] == "drop" else (hop["interface"], *hop["labels"], *o["sids"])
        for o in agent.ask(f"trace {topo.DST} dscp {dscp}")["outcomes"]
        for hop in o["next_hops"] or [None]
    }


def takes(net, agent, *ways):
    """By class. `trace` must say the same, and the adoption must still last."""
    wait_for(lambda: wire.classes(net)[: len(ways)] == ways, f"{ways}")
    wait_for(lambda: all(traced(agent, 8 * fc) == {way} for fc, way in enumerate(ways)), "trace")
    assert agent.summary()["adopting"]


@pytest.mark.parametrize(
    "known",
    ((PRIMARY, BACKUP, ROUTE), (BACKUP, ROUTE), (BACKUP,)),
    ids=("all", "the backup and the route", "the backup"),
)
def test_the_inherited_path_stays_until_its_link_fails(net, restart, known):
    agent = restart((PRIMARY, BACKUP, ROUTE), known)
    takes(net, agent, topo.VIA_GOLD)
    assert agent.policy(1)["inherited"] == (PRIMARY not in known)
    assert agent.ask("show route")[0].items() >= {"steering": "policy", "color": 1}.items()
    net.core.ip("link set core0 down")
    takes(net, agent, topo.VIA_SILVER)
    assert not agent.policy(1)["inherited"]
    agent.peer.deliver(PRIMARY, ROUTE)
    with Traffic(net, (topo.DST, 0)) as traffic:
        Feeder.of(agent, "127.0.0.3").feed(bgp.end_of_rib(), routes=1)
    assert traffic.ways == [[topo.VIA_SILVER]] and len(net.head.ip_json("nexthop")) == 1


@pytest.mark.kernel
def test_inherited_kernel_routes_stay_until_they_fail(net, start):
    backbone.head_labels(net)
    net.head.ip(DEFAULT)
    labelled = policy(1, preference(200), segment_list(16001))
    lose_label = lambda: net.head.ip("route del 16001", family="mpls")  # noqa: E731
    lose_sid = lambda: net.head.ip(topo.LOSE_GOLD)  # noqa: E731
    agent = start(net, IN_KERNEL)
    for more, primary, known, way, fail, then in (
        ("", PRIMARY, (BACKUP, ROUTE), topo.VIA_GOLD, lose_sid, topo.VIA_SILVER),
        ("", labelled, (labelled, BACKUP, ROUTE), ("core0", 17001), lose_label, topo.VIA_SILVER),
        ("", PRIMARY, (), topo.VIA_GOLD, lose_sid, VIA_DEFAULT),
        ("zebra yes\n", PRIMARY, (BACKUP, ROUTE), topo.VIA_GOLD, lose_sid, topo.VIA_SILVER),
    ):
        agent.stop()
        agent.write(IN_KERNEL + more)
        net.head.ip(topo.FIND_GOLD.replace("add", "replace"))
        Feeder.of(agent.start()).feed(primary, BACKUP, ROUTE)
        assert agent.policy(1)["datapath"] == "kernel"
        agent.kill()
        Feeder.of(agent.start()).deliver(*known, bgp.end_of_rib())
        takes(net, agent, way)
        fail()
        wait_for(lambda: net.way(topo.DST) == then)
        assert agent.summary()["adopting"]


def test_trace_says_that_an_inherited_list_is_the_installed_one(restart):
    agent = restart((PRIMARY, ROUTE), ())
    assert "list as installed" in agent.ctl(f"trace {topo.DST}").stdout


def test_a_path_that_failed_while_no_agent_ran(net, start):
    Feeder.of(agent := start(net, BPF)).feed(PRIMARY, BACKUP, ROUTE)
    agent.kill()
    net.head.ip(topo.LOSE_GOLD)
    Feeder.of(agent.start()).deliver(BACKUP, ROUTE)
    takes(net, agent, topo.VIA_SILVER)


def test_a_lower_color_takes_over_with_no_packet_on_another_way(net, restart):
    lower, route = policy(1, segment_list(SILVER)), bgp.route(topo.PREFIX, 1, 2)
    agent = restart((policy(2, segment_list(GOLD)), lower, route), (lower, route))
    with Traffic(net, (topo.DST, 0), gap=0) as traffic:
        net.head.ip(topo.LOSE_GOLD)
        wait_for(lambda: traced(agent) == {topo.VIA_SILVER})
    assert traffic.ways == [[topo.VIA_GOLD, topo.VIA_SILVER]]


def test_another_egress_router_takes_over(net, restart):
    net.head.ip(f"route add {egress.PE2} via {ipv6_of(2, 2)}")
    other = bgp.route(topo.PREFIX, 1, next_hop=egress.PE2)
    agent = restart((ROUTE,), (other,), BPF + egress.POLICIES)
    takes(net, agent, topo.VIA_GOLD)
    net.head.ip(egress.LOSE_PE1)
    takes(net, agent, topo.VIA_SILVER)


def test_a_withdrawal_of_what_has_been_confirmed_counts_at_once(net, restart):
    agent = restart((PRIMARY, BACKUP, ROUTE), (ROUTE, BACKUP, PRIMARY))
    wait_for(lambda: not agent.policy(1)["inherited"])
    agent.peer.deliver(bgp.withdraw_policy(1))
    takes(net, agent, topo.VIA_SILVER)
    agent.peer.deliver(bgp.withdraw_route(topo.PREFIX))
    wait_for(lambda: net.way(topo.DST) is None)


def test_with_nothing_known_a_failed_list_gives_its_share_to_the_others(net, restart):
    net.head.ip(DEFAULT)
    agent = restart((policy(1, segment_list(GOLD), segment_list(SILVER)), ROUTE), ())
    assert traced(agent) == {topo.VIA_GOLD, topo.VIA_SILVER}
    net.head.ip(topo.LOSE_GOLD)
    wait_for(lambda: wire.spread(net, flows=50) == {topo.VIA_SILVER: 1})
    net.head.ip(topo.FIND_GOLD)
    wait_for(lambda: len(wire.spread(net, flows=50)) == 2)
    net.head.ip(topo.LOSE_GOLD, topo.LOSE_SILVER)
    takes(net, agent, topo.VIA_IGP)
    net.head.ip(egress.LOSE_PE1)
    wait_for(lambda: not agent.summary()["routes"])
    assert net.way(topo.DST) == VIA_DEFAULT


def test_with_nothing_known_a_failed_path_falls_back_with_its_service_sid(net, restart):
    sid = "2001:db8:200::d6"
    net.head.ip(DEFAULT)
    route = bgp.route(topo.PREFIX, 1, common=bgp.basics() + bgp.service_sid(sid))
    agent = restart((PRIMARY, route), ())
    net.head.ip(topo.LOSE_GOLD)
    takes(net, agent, ("core1", sid))
    net.head.ip(topo.FIND_GOLD)
    takes(net, agent, (*topo.VIA_GOLD, sid))


def test_with_nothing_known_a_failed_path_leaves_the_prefix_to_the_daemon(net, restart):
    net.head.ip(f"route add {topo.PREFIX} via {ipv6_of(1, 2)} proto bgp metric 20")
    agent = restart((PRIMARY, ROUTE), ())
    takes(net, agent, topo.VIA_GOLD)
    net.head.ip(topo.LOSE_GOLD)
    wait_for(lambda: net.way(topo.DST) == ("core1",))


@pytest.mark.parametrize("known", (0, 1, 2), ids=("nothing", "the route", "a lower color"))
def test_drop_classes_hold_however_little_is_known(net, restart, known):
    net.head.ip(DEFAULT)
    route, lower = bgp.route(topo.PREFIX, 1, 300), policy(1, segment_list(BRONZE))
    net.head.ip(f"route add {BRONZE} via {ipv6_of(2, 2)}")
    agent = restart((*feeds.PER_FLOW[:3], route), (route, lower)[:known])
    rest = ("core2", BRONZE) if known == 2 else topo.VIA_IGP
    with Traffic(net, (topo.DST, 16)) as traffic:
        for change, ways in (
            (topo.LOSE_GOLD, (topo.VIA_IGP, topo.VIA_IGP, topo.VIA_SILVER)),
            (topo.LOSE_SILVER, (rest, rest, None)),
        ):
            net.head.ip(change)
            wait_for(lambda: [traced(agent, 8 * fc) for fc in range(3)] == [{way} for way in ways])
    assert traffic.ways == [[topo.VIA_SILVER, None]]
    takes(net, agent, *ways)
    net.head.ip(topo.FIND_GOLD, topo.FIND_SILVER)
    if known == 2:
        agent.peer.deliver(*feeds.PER_FLOW[:3])
    takes(net, agent, *topo.HEALTHY)


def test_one_constituent_fails_over_and_the_others_stay(net, restart):
    backup = policy(100, preference(5), segment_list("2001:db8:200::2"), distinguisher=2)
    parent = policy(300, constituent(100, 1), constituent(200, 2, drop=True))
    agent = restart(feeds.PER_FLOW, (backup, parent, feeds.PER_FLOW[3]))
    takes(net, agent, *topo.HEALTHY)
    net.head.ip(topo.LOSE_GOLD)
    takes(net, agent, topo.VIA_IGP, ("core1", "2001:db8:200::2"), topo.VIA_SILVER)
    agent.kill()
    takes(net, agent.start(), topo.VIA_IGP, ("core1", "2001:db8:200::2"), topo.VIA_SILVER)


def test_drop_upon_invalid_holds_and_an_inherited_drop_ends_with_a_valid_path(net, restart):
    net.head.ip(DEFAULT)
    agent = restart((DROPPING, ROUTE), (ROUTE,))
    net.head.ip(topo.LOSE_GOLD)
    takes(net, agent, None)
    agent.peer.deliver(DROPPING)
    wait_for(lambda: "blackhole" in net.head.ip(f"route show {topo.PREFIX}", family="inet6"))
    agent.kill()
    (peer := Feeder.of(agent.start())).deliver(ROUTE)
    takes(net, agent, None)
    peer.deliver(BACKUP)
    takes(net, agent, topo.VIA_SILVER)


def test_an_inherited_list_is_probed_although_nobody_has_named_it(net, restart):
    reflector = Reflector(net)
    agent = restart((PRIMARY, BACKUP, ROUTE), (BACKUP, ROUTE), BPF + MONITOR, {"up": 2})
    sessions(agent, up=2)
    takes(net, agent, topo.VIA_GOLD)
    reflector.dead = {topo.VIA_GOLD}
    takes(net, agent, topo.VIA_SILVER)


@pytest.mark.parametrize("others, way", (((), topo.VIA_IGP), ((BACKUP,), topo.VIA_SILVER)))
def test_a_list_that_was_dead_takes_no_traffic_after_a_restart(net, start, others, way):
    Reflector(net, dead=[topo.VIA_GOLD])
    Feeder.of(agent := start(net, conf.FED + MONITOR)).feed(PRIMARY, *others, ROUTE)
    sessions(agent, up=len(others), down=1)
    agent.settle()
    with Traffic(net, (topo.DST, 0)) as traffic:
        agent.kill()
        peer = Feeder.of(agent.start())
        for message in (ROUTE, PRIMARY, *others):
            peer.deliver(message)
        peer.feed(bgp.end_of_rib(), adopting=False)
    assert traffic.ways == [[way]]


def test_a_prefix_that_a_dead_list_left_to_the_daemon_stays_there(net, start):
    reflector = Reflector(net, dead=[topo.VIA_GOLD])
    net.head.ip(f"route add {topo.PREFIX} via {ipv6_of(2, 2)} proto bgp metric 20")
    Feeder.of(agent := start(net, BPF + MONITOR)).feed(PRIMARY, ROUTE)
    sessions(agent, down=1)
    agent.settle(routes=0)
    with Traffic(net, (topo.DST, 0)) as traffic:
        agent.kill()
        Feeder.of(agent.start()).deliver(PRIMARY, ROUTE)
        sessions(agent, down=1)
    assert traffic.ways == [[topo.VIA_IGP]]
    reflector.dead = set()
    takes(net, agent, topo.VIA_GOLD)


def test_a_route_that_awaits_a_verdict_is_not_shown_as_steered(net, restart):
    Reflector(net).flags[topo.VIA_GOLD] = ADMIN_DOWN
    net.head.ip(f"route add {topo.PREFIX} via {ipv6_of(2, 2)} proto bgp metric 20")
    agent = restart((PRIMARY, bgp.route("2001:db8:77::/48", 1)), (PRIMARY, ROUTE), BPF + MONITOR)
    sessions(agent, pending=1)
    assert net.way(topo.DST) == topo.VIA_IGP
    answer, (route,) = agent.ask(f"trace {topo.DST}"), agent.ask(f"show route {topo.PREFIX}")
    assert not answer["steered"] and "S-BFD" in answer["reason"] and answer["other_route"]
    assert route["steering"] == "pending" and "S-BFD" in route["reason"]


@pytest.mark.parametrize("kind", ("plain", "service SID", "left to the daemon"))
def test_a_worse_egress_router_does_not_stand_in_for_a_list_that_was_dead(net, start, kind):
    """Its list answers at once, and the verdict on the better one's takes a while."""
    sid = "2001:db8:300::6" if kind == "service SID" else ""
    Reflector(net, dead=[topo.VIA_GOLD])
    net.head.ip(*(f"route add {to} via {ipv6_of(2, 2)}" for to in (egress.PE2, "2001:db8:300::6")))
    if kind == "left to the daemon":
        net.head.ip(f"route add {topo.PREFIX} via {ipv6_of(2, 2)} proto bgp metric 2000")
    offer = {"extra": bgp.add_path([bgp.UNICAST6])}
    feed = (
        PRIMARY,
        policy(1, segment_list(SILVER), endpoint=egress.PE2),
        egress.route(egress.PE1, 1, sid=sid, path_id=1, local_pref=200),
        egress.route(egress.PE2, 1, path_id=2),
    )
    Feeder.of(agent := start(net, conf.FED + MONITOR), **offer).feed(*feed)
    sessions(agent, up=1, down=1)
    agent.settle()
    way = net.way(topo.DST)
    assert way[0] == "core2"
    with Traffic(net, (topo.DST, 0)) as traffic:
        agent.kill()
        (peer := Feeder.of(agent.start(), **offer)).deliver(*feed)
        sessions(agent, up=1, down=1)
        peer.feed(bgp.end_of_rib(), adopting=False)
    assert traffic.ways == [[way]]


@pytest.mark.parametrize("kind", ("new", "the daemon's, and second of equals"))
def test_a_prefix_does_not_await_a_verdict_that_could_not_keep_it_elsewhere(net, start, kind):
    Reflector(net).flags[topo.VIA_GOLD] = ADMIN_DOWN
    net.head.ip(f"route add {egress.PE2} via {ipv6_of(2, 2)}")
    if kind != "new":
        net.head.ip(f"route add {topo.PREFIX} via {ipv6_of(2, 2)} proto bgp metric 2000")
    offer = {"extra": bgp.add_path([bgp.UNICAST6])}
    before = (
        PRIMARY,
        policy(1, segment_list(SILVER), endpoint=egress.PE2),
        bgp.route("2001:db8:77::/48", 1, next_hop=egress.PE2, path_id=1),
    )
    Feeder.of(agent := start(net, BPF + MONITOR), **offer).feed(*before)
    agent.kill()
    (peer := Feeder.of(agent.start(), **offer)).deliver(*before)
    sessions(agent, up=1, pending=1)
    peer.deliver(
        egress.route(egress.PE1, 1, path_id=2, local_pref=200 if kind == "new" else 100),
        egress.route(egress.PE2, 1, path_id=1, local_pref=100),
    )
    takes(net, agent, topo.VIA_SILVER)


def test_a_drain_does_not_count_the_adoption_as_its_own_work(net, restart):
    agent = restart((PRIMARY, BACKUP, ROUTE), (PRIMARY, BACKUP, ROUTE))
    assert agent.ask(f"drain color 1 endpoint {egress.PE1}")["pending"] == 0
    assert net.way(topo.DST) == topo.VIA_IGP and agent.summary()["adopting"]


def test_a_plain_route_follows_the_igp(net, restart):
    agent = restart((ROUTE,), (ROUTE,))
    takes(net, agent, topo.VIA_IGP)
    net.head.ip(f"route replace {egress.PE1} via {ipv6_of(1, 2)}")
    takes(net, agent, ("core1",))


def test_an_inherited_plain_route_gives_way_to_an_egress_router_that_is_known(net, restart):
    net.head.ip(DEFAULT, f"route add {egress.PE2} via {ipv6_of(2, 2)}")
    other = bgp.route(topo.PREFIX, 1, next_hop=egress.PE2)
    agent = restart((bgp.route(topo.PREFIX, 7),), (other,), BPF + egress.POLICIES)
    net.head.ip(egress.LOSE_PE1)
    takes(net, agent, topo.VIA_SILVER)


@pytest.mark.parametrize("lower", (False, True), ids=("plain", "a lower color"))
def test_routes_return_to_a_policy_that_was_down_through_two_restarts(net, start, lower):
    reflector = Reflector(net, dead=[topo.VIA_GOLD])
    policies = conf.explicit(2, [GOLD]) + conf.explicit(1, [SILVER]) * lower
    agent = start(net, BPF + MONITOR + policies + conf.steer("2 color 1"))
    for _ in range(2):
        sessions(agent, up=lower, down=1)
        takes_now = topo.VIA_SILVER if lower else topo.VIA_IGP
        wait_for(lambda: net.way(topo.DST) == takes_now)
        agent.kill()
        agent.start()
    sessions(agent, up=lower, down=1)
    reflector.dead = set()
    takes(net, agent, topo.VIA_GOLD)


@pytest.mark.parametrize("known", (0, 1, 2), ids=("nothing", "the route", "the primary"))
@pytest.mark.parametrize("upon_invalid", (False, True), ids=("a class", "upon invalid"))
def test_what_a_standby_drops_stays_dropped(net, restart, known, upon_invalid):
    net.head.ip(DEFAULT)
    drops = binding_sid(None, 0x40) if upon_invalid else constituent(9, 1, drop=True)
    agent = restart((PRIMARY, policy(1, drops, distinguisher=2), ROUTE), (ROUTE, PRIMARY)[:known])
    takes(net, agent, topo.VIA_GOLD, topo.VIA_GOLD)
    with Traffic(net, (topo.DST, 8)) as traffic:
        net.head.ip(topo.LOSE_GOLD)
        wait_for(lambda: traced(agent, 8) == {None})
    assert traffic.ways == [[topo.VIA_GOLD, None]]
    takes(net, agent, None if upon_invalid else topo.VIA_IGP, None)
    net.head.ip(topo.FIND_GOLD)
    takes(net, agent, topo.VIA_GOLD, topo.VIA_GOLD)


def test_a_known_parent_keeps_the_drop_class_of_an_unknown_constituent(net, restart):
    classes = ("forwarding-class 0 color 200", "forwarding-class 1 color 20")
    parent = conf.CHILDREN + conf.parent(1, "per-flow", *classes) + conf.steer(1)
    child = policy(20, constituent(100, 0), constituent(9, 1, drop=True))
    agent = restart((child,), (), BPF + "composite-nesting\n" + parent)
    with Traffic(net, (topo.DST, 0), (topo.DST, 8)) as traffic:
        net.head.ip(topo.LOSE_GOLD)
        wait_for(lambda: not agent.policy(1)["inherited"])
    assert traffic.ways == [[topo.VIA_SILVER], [None]]


def test_a_lower_color_takes_the_other_classes_of_an_unknown_policy(net, restart):
    parent = policy(300, constituent(100, 0), constituent(9, 1, drop=True))
    known = (policy(1, segment_list(SILVER)), bgp.route(topo.PREFIX, 1, 300))
    agent = restart((policy(100, segment_list(GOLD)), parent, *known), known)
    takes(net, agent, topo.VIA_GOLD, None, topo.VIA_IGP)
    with Traffic(net, (topo.DST, 8)) as traffic:
        net.head.ip(topo.LOSE_GOLD)
        wait_for(lambda: traced(agent) == {topo.VIA_SILVER})
    assert traffic.ways == [[None]]
    takes(net, agent, topo.VIA_SILVER, None, topo.VIA_SILVER)
    Feeder.of(agent, "127.0.0.3").feed(bgp.end_of_rib(), adopting=False)
    assert wire.classes(net) == (topo.VIA_SILVER,) * 3


@pytest.mark.parametrize(
    "before, after, ways",
    (
        ("1 color 100", "1 action drop", (topo.VIA_IGP, None, topo.VIA_SILVER)),
        (f"sid {GOLD}", f"sid {SILVER}", (topo.VIA_IGP, topo.VIA_SILVER, topo.VIA_SILVER)),
        ("/48 color 300", "/48 color 200", (topo.VIA_SILVER,) * 3),
    ),
    ids=("a class", "a list", "a steer line"),
)
def test_what_was_edited_while_no_agent_ran_applies_at_once(net, start, before, after, ways):
    Feeder.of(agent := start(net, BPF + conf.PER_FLOW)).feed()
    agent.kill()
    agent.write((BPF + conf.PER_FLOW).replace(before, after))
    takes(net, agent.start(), *ways)


def test_a_new_drop_class_does_not_wait_for_the_other_constituents(net, restart):
    changed = policy(300, constituent(100, 1), constituent(9, 2, drop=True))
    takes(net, restart(feeds.PER_FLOW, (changed,)), topo.VIA_IGP, topo.VIA_GOLD, None)
