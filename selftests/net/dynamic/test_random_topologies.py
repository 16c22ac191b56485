"""Computed lists in random topologies, judged by networkx along every equal-cost branch."""

import collections
import math
import random
import re

import pytest
from lab import bgp
from lab.netns import ipv6_of
from support import conf, igp, random_igp
from support.feeds import Feeder
from support.random_igp import Goal, Igp, Judge, address

GOALS = 8


def check(judge, endpoint, path):
    """Gives what kind of case it was."""
    lowest, best = judge.lowest(endpoint), judge.optima.get(endpoint)
    if not best:
        assert not path["valid"] and not path["segment_lists"]
        if "End SID" in path["reason"]:
            assert judge.goal.plane == "srv6" and endpoint in judge.igp.without_sid
        elif lowest == math.inf:
            assert re.search("affinity|exclude|delay|overloaded|reached", path["reason"])
        elif lowest > judge.goal.max_metric:
            assert re.search(f"max-metric.* is {lowest}$", path["reason"])
        else:
            assert "sid-depth" in path["reason"]
        return "none"
    assert path["valid"], path["reason"]
    segments = path["segment_lists"][0]["segments"]
    end, metrics = judge.follow(segments)
    assert (end, max(metrics)) == (endpoint, best[0])
    assert len(segments) <= (judge.goal.depth if judge.saves_sids else best[1])
    shown = path["dynamic"]
    assert (shown["metric"], shown["branches"]) == (max(metrics), len(metrics))
    assert (shown["hops"][0], shown["hops"][-1]) == (address(2), address(endpoint))
    if not judge.igp.gaps and judge.goal.depth == 16:
        assert set(metrics) == {lowest}
    return "detour" if max(metrics) > lowest else "ecmp" if len(metrics) > 1 else "single"


@pytest.mark.parametrize("gaps", (False, True), ids=("all SIDs", "some missing"))
def test_every_branch_meets_the_constraints_and_is_optimal(net, start, gaps, request):
    net.head.ip(f"route add {random_igp.SIDS} via {ipv6_of(0, 2)}")
    agent, seen = start(net, conf.NONE + igp.NEIGHBOR), collections.Counter()
    for number in range(request.config.getoption("--steps") or 6):
        pick = random.Random(f"{request.config.getoption('--seed')} {number} {gaps}")
        network = Igp(pick, gaps)
        goals = {color: Goal.random(pick, network.routers) for color in range(1, GOALS + 1)}
        policies = (
            conf.parent(color, "dynamic", *goal.lines(), endpoint=address(n))
            for color, goal in goals.items()
            for n in network.routers[1:]
        )
        agent.reload(conf.NONE + igp.NEIGHBOR + "".join(policies))
        peer = Feeder.of(agent, families=igp.FAMILIES)
        for step in range(4):
            peer.feed(network.change() if step else network.everything())
            judges = {color: Judge(network, goal) for color, goal in goals.items()}
            for policy in agent.ask("show policy"):
                judge, (path,) = judges[policy["color"]], policy["candidate_paths"]
                try:
                    seen[check(judge, int(policy["endpoint"].split(".")[3]), path)] += 1
                except AssertionError:
                    print(number, step, policy["endpoint"], judge.goal, path, sep="\n")
                    raise
        peer.send(bgp.message(bgp.NOTIFICATION, b"\6\2"))
        agent.settle(neighbors_established=0, policies_up=0)
    assert all(seen[kind] for kind in ("none", "detour", "ecmp", "single")), seen
