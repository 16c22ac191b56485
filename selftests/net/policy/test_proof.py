"""A list that is dead or unproven never takes traffic from one that is proven."""

import pytest
from lab import bgp
from lab.bgp import constituent, policy, preference, segment_list
from lab.netns import ipv6_of
from lab.network import GOLD, SILVER
from support import conf, egress, topo
from support.feeds import Feeder
from support.sbfd import MONITOR, Reflector, sessions
from support.wire import Traffic

DEAD = "2001:db8:100::dead"
VIA_DEAD, LIST = ("core0", DEAD), segment_list(DEAD)
CONFIG = conf.FED + MONITOR
STANDBY = policy(1, segment_list(SILVER), distinguisher=2)
BETTER = bgp.basics(local_pref=200)
TRIGGERS = {
    "another path": [policy(1, preference(200), LIST)],
    "another list": [policy(1, segment_list(SILVER), LIST, distinguisher=2)],
    "a higher color": [policy(2, LIST)],
    "any endpoint": [
        bgp.route(topo.PREFIX, 1, bgp.color(3, only=2)),
        policy(3, LIST, endpoint="2001:db8::7"),
    ],
    "a weighted path": [policy(9, LIST), policy(1, preference(200), constituent(9))],
    "a weighted constituent": [
        policy(8, segment_list(SILVER)),
        policy(9, LIST),
        policy(2, constituent(8), constituent(9)),
    ],
    "a per-flow path": [policy(9, LIST), policy(1, preference(200), constituent(9, 0))],
    "another egress router": [
        policy(1, LIST, endpoint=egress.PE2),
        bgp.route(topo.PREFIX, 1, next_hop=egress.PE2, common=BETTER, path_id=2),
    ],
}


@pytest.fixture
def reflector(net):
    return Reflector(net, dead=[VIA_DEAD])


@pytest.mark.parametrize("trigger", TRIGGERS)
def test_a_dead_list_that_arrives_takes_no_traffic(net, start, reflector, trigger):
    by_id = trigger == "another egress router"
    net.head.ip(f"route add {egress.PE2} via {ipv6_of(2, 2)}")
    agent = start(net, CONFIG)
    peer = Feeder.of(agent, extra=bgp.add_path([bgp.UNICAST6]) * by_id)
    peer.feed(STANDBY, bgp.route(topo.PREFIX, 1, 2, path_id=1 if by_id else None))
    sessions(agent, up=1)
    with Traffic(net, (topo.DST, 0)) as traffic:
        peer.feed(*TRIGGERS[trigger])
        sessions(agent, up=1, down=1)
        agent.settle()
    assert traffic.ways == [[topo.VIA_SILVER] + [topo.VIA_IGP] * by_id]


def test_the_standby_serves_when_the_active_path_is_given_a_dead_list(net, start, reflector):
    peer = Feeder.of(agent := start(net, CONFIG))
    peer.feed(STANDBY, policy(1, preference(200), segment_list(GOLD)), bgp.route(topo.PREFIX, 1))
    sessions(agent, up=2)
    with Traffic(net, (topo.DST, 0)) as traffic:
        peer.feed(policy(1, preference(200), LIST))
        sessions(agent, up=1, down=1)
    assert traffic.ways == [[topo.VIA_GOLD, topo.VIA_SILVER]]


def test_a_per_flow_policy_waits_for_all_its_classes_but_then_stays(net, start, reflector):
    peer = Feeder.of(agent := start(net, CONFIG))
    peer.feed(STANDBY, policy(8, segment_list(GOLD)), bgp.route(topo.PREFIX, 1, 2))
    sessions(agent, up=2)
    with Traffic(net, (topo.DST, 0), (topo.DST, 8)) as traffic:
        peer.feed(policy(9, LIST), policy(2, constituent(8, 0), constituent(9, 1)))
        sessions(agent, up=2, down=1)
        agent.settle()
        traffic.a_few_more()
        peer.feed(policy(9, segment_list("2001:db8:200::9")))
        sessions(agent, up=3)
    assert traffic.ways == [
        [topo.VIA_SILVER, topo.VIA_GOLD],
        [topo.VIA_SILVER, topo.VIA_IGP, ("core1", "2001:db8:200::9")],
    ]


def test_a_dead_list_stays_dead_through_what_leaves_its_segments_alone(net, start, reflector):
    peer = Feeder.of(agent := start(net, CONFIG))
    peer.feed(policy(1, LIST), bgp.route(topo.PREFIX, 1))
    sessions(agent, down=1)
    changes = (
        lambda: agent.reload(CONFIG.replace("hold-down 200", "hold-down 300")),
        lambda: agent.reload(CONFIG.replace("discriminator 77", "discriminator 78")),
        lambda: agent.reload(CONFIG + "encapsulation reduced\n"),
        lambda: (net.head.ip(topo.LOSE_GOLD), sessions(agent), net.head.ip(topo.FIND_GOLD)),
        lambda: (peer.feed(bgp.withdraw_policy(1)), peer.feed(policy(1, LIST, distinguisher=5))),
    )
    with Traffic(net, (topo.DST, 0)) as traffic:
        for change in changes:
            change()
            sessions(agent, down=1)
    assert traffic.ways == [[topo.VIA_IGP]]
    reflector.dead = set()
    agent.settle(policies_up=1)


def test_a_proven_list_stays_proven_through_a_change_of_timers(net, start, reflector):
    peer = Feeder.of(agent := start(net, CONFIG))
    peer.feed(
        policy(1, segment_list(SILVER)), policy(2, segment_list(GOLD)), bgp.route(topo.PREFIX, 1, 2)
    )
    sessions(agent, up=2)
    with Traffic(net, (topo.DST, 0)) as traffic:
        for interval in range(11, 16):
            agent.reload(CONFIG + f"  monitor color 2 interval {interval} multiplier 50\n")
            sessions(agent, up=2)
    assert traffic.ways == [[topo.VIA_GOLD]]
