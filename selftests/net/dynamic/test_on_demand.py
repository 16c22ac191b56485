"""Policies that routes bring about (RFC 9256 section 8.5)."""

import pytest
from lab import bgp
from lab.netns import wait_for
from support import conf, dynamic, feeds, igp, topo, wire
from support.dynamic import ENDPOINT, R5, R9, SRV6_BY_3, SRV6_BY_4
from support.topo import DST, PREFIX, VIA_IGP
from support.wire import Traffic

OTHER_PREFIX, OTHER_DST = "2001:db8:a5::/48", "2001:db8:a5::1"


def template(color, kind, *lines):
    return f"on-demand color {color}\n" + conf.indented(
        f"candidate-path {kind}\n" + conf.indented(*lines)
    )


VOICE = template(7, "dynamic", "metric delay")
CLASSES = template(8, "per-flow", "forwarding-class 1 color 7 fallback drop")
ROUTE = bgp.route(PREFIX, 7, next_hop=ENDPOINT)


@pytest.fixture(autouse=True)
def locators(net):
    dynamic.route_locators(net)


def policies(agent):
    return {(each["color"], each["endpoint"]) for each in agent.ask("show policy")}


def test_each_next_hop_has_a_policy_until_shortly_after_its_last_route(net, start):
    peer = dynamic.tell(agent := start(net, igp.CONFIG + VOICE))
    assert not policies(agent)
    peer.feed(
        ROUTE,
        bgp.route(topo.PREFIX4, 7, 6, next_hop=ENDPOINT),
        bgp.route(OTHER_PREFIX, 7, next_hop=igp.ipv6(5)),
        bgp.route("2001:db8:a6::/48", 6, next_hop=igp.ipv6(4)),
    )
    assert policies(agent) == {(7, ENDPOINT), (7, igp.ipv6(5))} and ": down" not in agent.log
    assert net.way(DST) == net.way(topo.DST4) == SRV6_BY_4
    assert net.way(OTHER_DST) == ("core0", dynamic.R3, R5)
    assert "dynamic, on demand" in agent.ctl("show policy color 7").stdout
    peer.feed(bgp.withdraw_route(OTHER_PREFIX), bgp.withdraw_route(PREFIX))
    agent.settle(policies=1, policies_on_demand=1)
    assert net.way(topo.DST4) == SRV6_BY_4
    peer.feed(bgp.withdraw_route(topo.PREFIX4), ROUTE)
    peer.feed(bgp.withdraw_route(PREFIX))
    agent.settle(policies=0, policies_on_demand=0, candidate_paths=0)
    assert agent.log.count("up, on the path") == agent.log.count(": removed") == 2


def test_voice_by_lowest_delay_and_the_rest_by_the_igp(net, start):
    bsids = "binding-sids\n  locator 2001:db8:b::/48 dynamic\n"
    peer = dynamic.tell(agent := start(net, igp.CONFIG + bsids + VOICE + CLASSES))
    peer.feed(bgp.route(PREFIX, 8, next_hop=ENDPOINT), policies_up=2, binding_sids=2)
    assert wire.classes(net) == (VIA_IGP, SRV6_BY_4, VIA_IGP)
    peer.feed(igp.end_sid(9).withdraw())
    assert wire.classes(net) == (VIA_IGP, None, VIA_IGP)
    peer.feed(bgp.withdraw_route(PREFIX))
    agent.settle(policies=0, binding_sids=0)


def test_a_weighted_path_and_a_controllers_path_have_their_constituents_made(net, start):
    config = VOICE + template(6, "dynamic", "exclude node 192.0.2.4")
    agent = start(net, igp.CONFIG + config + template(9, "composite", "color 6", "color 7"))
    peer = dynamic.tell(agent, bgp.route(PREFIX, 9, next_hop=ENDPOINT))
    assert set(wire.spread(net, flows=64)) == {SRV6_BY_3, SRV6_BY_4}
    peer.feed(bgp.policy(20, bgp.constituent(7, 1), endpoint=igp.ipv6(5)), policies_up=5)
    peer.feed(bgp.withdraw_policy(20, igp.ipv6(5)), policies=3)


def test_paths_from_bgp_compete_by_preference_and_outlast_the_demand(net, start):
    peer = dynamic.tell(agent := start(net, igp.CONFIG + VOICE), ROUTE)
    for preference, way in ((99, SRV6_BY_4), (100, SRV6_BY_4), (101, topo.VIA_GOLD)):
        peer.feed(bgp.policy(7, bgp.preference(preference), feeds.LIST, endpoint=ENDPOINT))
        assert net.way(DST) == way
    assert [x["on_demand"] for x in agent.policy(7)["candidate_paths"]] == [False, True]
    peer.feed(bgp.withdraw_route(PREFIX), policies_up=1, candidate_paths=1)


def test_the_limit(net, start):
    config = igp.CONFIG + VOICE + "max-on-demand-policies 1\n"
    peer = dynamic.tell(
        agent := start(net, config), bgp.route(OTHER_PREFIX, 7, next_hop=igp.ipv6(5))
    )
    peer.feed(ROUTE, policies=1, policies_refused=1)
    words = f"policy color 7 endpoint {ENDPOINT} is not made on demand: max-on-demand-policies"
    assert f"warning: {words} 1 is reached" in agent.log and net.way(DST) == VIA_IGP
    assert words in " ".join(agent.ctl(f"trace {DST}").stdout.split())
    assert "srpm_on_demand_policies_refused 1" in agent.ask("show metrics")
    peer.feed(bgp.withdraw_route(OTHER_PREFIX), policies_refused=0)
    assert net.way(DST) == SRV6_BY_4
    peer.feed(bgp.route(OTHER_PREFIX, 7, next_hop=igp.ipv6(5)), policies_refused=1)
    agent.reload(igp.CONFIG + VOICE, policies_up=2, policies_refused=0)
    agent.reload(config, policies_up=2)


def test_reloads_add_change_override_and_remove_a_block(net, start):
    dynamic.tell(agent := start(net, igp.CONFIG), ROUTE)
    override = conf.explicit(7, [topo.GOLD], endpoint=ENDPOINT)
    steps = (
        (VOICE, SRV6_BY_4),
        (VOICE + "    exclude node 192.0.2.4\n", SRV6_BY_3),
        (VOICE + override, topo.VIA_GOLD),
        (VOICE, SRV6_BY_4),
        ("", VIA_IGP),
        (VOICE, SRV6_BY_4),
    )
    with Traffic(net, (DST, 0)) as traffic:
        for config, _ in steps:
            agent.reload(igp.CONFIG + config, candidate_paths=int(bool(config)))
            traffic.a_few_more()
    assert traffic.ways == [[VIA_IGP] + [way for _, way in steps]]


@pytest.mark.parametrize("parent", ("", conf.parent(1, "composite", "color 7", endpoint=ENDPOINT)))
def test_a_block_takes_over_from_a_policy_without_a_gap(net, start, parent):
    agent = start(net, igp.CONFIG + parent + conf.explicit(7, [topo.GOLD], endpoint=ENDPOINT))
    route = bgp.route(PREFIX, 1 if parent else 7, next_hop=ENDPOINT)
    dynamic.tell(agent, route, dynamic.ballast())
    with Traffic(net, (DST, 0)) as traffic:
        agent.reload(igp.CONFIG + parent + VOICE)
    assert traffic.ways == [[topo.VIA_GOLD, SRV6_BY_4]]
    assert ": down" not in agent.log and "removed" not in agent.log


def test_a_new_policy_is_not_down_while_its_constituent_is_computed(net, start):
    peer = dynamic.tell(agent := start(net, igp.CONFIG + VOICE), dynamic.ballast())
    peer.feed(bgp.policy(20, bgp.constituent(7, 1), endpoint=ENDPOINT), policies_up=2)
    assert ": down" not in agent.log


@pytest.mark.parametrize("references", ({8: 9}, {8: 20, 20: 8}))
def test_a_controllers_path_may_lead_back_to_its_own_color(net, start, references):
    agent = start(net, igp.CONFIG + VOICE + CLASSES + template(9, "composite", "color 8"))
    peer = dynamic.tell(agent)
    peer.feed(
        *(bgp.policy(a, bgp.constituent(b, 1), endpoint=ENDPOINT) for a, b in references.items())
    )
    assert agent.policy(8)["state"] == "up"
    peer.feed(*(bgp.withdraw_policy(color, ENDPOINT) for color in references), policies=0)


def test_a_steer_line_asks_too_and_a_route_to_ourselves_does_not(net, start):
    agent = start(net, igp.CONFIG + VOICE + conf.steer(7, ENDPOINT))
    dynamic.tell(agent, bgp.route(OTHER_PREFIX, 7, next_hop=conf.SOURCE))
    assert policies(agent) == {(7, ENDPOINT)} and net.way(DST) == SRV6_BY_4
    agent.ask(f"drain color 7 endpoint {ENDPOINT}")
    wait_for(lambda: net.way(DST) == VIA_IGP)


def test_a_restart_loses_no_packet(net, start):
    agent = start(net, igp.CONFIG + "graceful-restart\n" + VOICE + CLASSES)
    route = bgp.route(PREFIX, 8, next_hop=ENDPOINT)
    dynamic.tell(agent, route)
    with Traffic(net, (DST, 0), (DST, 8)) as traffic:
        agent.kill()
        peer = feeds.Feeder.of(agent.start(), families=igp.FAMILIES)
        peer.deliver(route)
        wait_for(lambda: len(policies(agent)) == 2)
        traffic.a_few_more()
        peer.feed(dynamic.everything(), bgp.end_of_rib(igp.FAMILIES), adopting=False)
    assert traffic.ways == [[VIA_IGP], [SRV6_BY_4]] and R9 in str(agent.policy(7))
