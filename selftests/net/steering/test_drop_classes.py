"""A packet of a class marked drop leaves by no other way, however it came to that policy."""

import itertools

import pytest
from lab import bgp
from lab.network import GOLD, SILVER
from support import conf, topo, wire
from support.feeds import Feeder
from support.wire import Traffic

NESTING = conf.BPF + "composite-nesting depth 4\n" + conf.explicit(100, [GOLD])
PARENTS = {
    "weighted": ("composite", "color {}"),
    "per-flow": ("per-flow", "forwarding-class 1 color {}"),
}


@pytest.mark.parametrize(
    "kinds", (*itertools.product(PARENTS), *itertools.permutations(PARENTS)), ids="+".join
)
@pytest.mark.parametrize("lines", ((), ("drop-upon-invalid",)), ids=("", "dropping"))
def test_a_nested_drop_class_holds_when_all_above_it_go_down(net, start, kinds, lines):
    config = NESTING + conf.parent(
        1, "per-flow", "forwarding-class 1 color 100 fallback drop", *lines
    )
    for color, kind in enumerate(kinds, 2):
        config += conf.parent(color, PARENTS[kind][0], PARENTS[kind][1].format(color - 1))
    agent = start(net, config + conf.steer(color))
    with Traffic(net, (topo.DST, 8), gap=0) as traffic:
        net.head.ip(topo.LOSE_GOLD)
        agent.settle(policies_up=0)
    assert traffic.ways == [[topo.VIA_GOLD, None]]
    assert wire.classes(net) == (topo.VIA_IGP, None, topo.VIA_IGP)
    assert agent.ask(f"trace {topo.DST} dscp 8")["outcomes"][0]["action"] == "drop"


def test_a_nested_drop_class_holds_under_a_parent_that_stays_up(net, start):
    inner = conf.parent(1, "per-flow", "forwarding-class 1 color 100 fallback drop")
    outer = conf.parent(2, "per-flow", "forwarding-class 1 color 1", "forwarding-class 2 color 200")
    agent = start(net, NESTING + conf.explicit(200, [SILVER]) + inner + outer + conf.steer(2))
    net.head.ip(topo.LOSE_GOLD)
    assert agent.settle(policies_up=2).policy(2)["forwarding_classes"][1]["action"] == "drop"
    assert wire.classes(net) == (topo.VIA_IGP, None, topo.VIA_SILVER)
    assert agent.ask(f"trace {topo.DST} dscp 8")["outcomes"][0]["action"] == "drop"


def test_a_drop_class_does_not_take_the_igp_path_of_its_constituent(net, start):
    inner = conf.parent(1, "per-flow", "forwarding-class 2 color 100")
    outer = conf.parent(2, "per-flow", "forwarding-class 1 color 1 fallback drop")
    agent = start(net, NESTING + inner + outer + conf.steer(2), policies_up=3)
    assert wire.classes(net) == (topo.VIA_IGP, None, topo.VIA_IGP)
    assert agent.ask(f"trace {topo.DST} dscp 8")["outcomes"][0]["action"] == "drop"


@pytest.mark.parametrize("endpoint", ("2001:db8::9", "192.0.2.9"))
def test_at_any_endpoint_a_valid_policy_comes_before_one_that_drops(net, start, endpoint):
    peer = Feeder.of(start(net, conf.FED))
    peer.feed(
        bgp.policy(1, bgp.segment_list(GOLD), endpoint=endpoint),
        bgp.route(topo.PREFIX, bgp.color(1, only=2)),
        bgp.policy(1, bgp.binding_sid(None, 0x40), endpoint="2001:db8::2"),
    )
    assert net.way(topo.DST) == topo.VIA_GOLD
    peer.feed(bgp.withdraw_policy(1, endpoint))
    assert net.way(topo.DST) is None


def test_a_policy_that_is_down_drops_the_classes_of_all_its_paths(net, start):
    peer = Feeder.of(agent := start(net, conf.FED + conf.CHILDREN + conf.steer(1)))
    better = bgp.policy(1, bgp.preference(200), bgp.constituent(9, 2, True), distinguisher=2)
    peer.feed(bgp.policy(1, bgp.constituent(100, 1, True)), better)
    assert wire.classes(net) == (topo.VIA_IGP, topo.VIA_GOLD, topo.VIA_IGP)
    net.head.ip(topo.LOSE_GOLD)
    shown = agent.settle(policies_up=1).policy(1)["forwarding_classes"]
    assert wire.classes(net) == (topo.VIA_IGP, None, None)
    assert [fc["action"] for fc in shown[:3]] == ["igp", "drop", "drop"]
