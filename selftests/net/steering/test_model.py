"""Captured packets against a model of the specifications, on routers that change at random.

`--steps 20000 --seed 7` makes a longer and different run.
"""

import collections
import functools
import itertools
import random

import pytest
from lab import packets
from lab.netns import Lab
from lab.network import Network
from support import conf
from support.random_router import CLASSES, PREFIXES, RandomRouter

STEPS_PER_ROUTER = 200
PROBES = list(itertools.product(PREFIXES.values(), CLASSES))
# No way has under 1/72 of the flows: 1/4 by route, 1/3 by constituent, 1/3 by list and 1/2 by link.
# That many flows miss it once in 10**24 times.
MOST_FLOWS = 4000
KINDS = {
    *("steered", "weighted", "multipath", "dropped upon invalid", "plain"),
    *("class steered", "class dropped", "class on the IGP path"),
    *("ignored", "unresolved", "uncolored", "yielded", "left to the daemon"),
}


@functools.cache
def packet(probe, flow):
    destination, fc = PROBES[probe]
    return packets.udp(destination, probe * MOST_FLOWS + flow, port=1024 + flow, dscp=8 * fc)


def capture(net, expected, first_flow):
    """The ways of each probe. Flows are added only while its ways are some of those expected."""
    seen, sent = [set() for _ in PROBES], 0
    wanting = range(len(PROBES))
    while wanting and sent < MOST_FLOWS:
        count = min(max(sent, 4), 64, MOST_FLOWS - sent)
        flows = [(first_flow + sent + n) % MOST_FLOWS for n in range(count)]
        batch = list(itertools.product(wanting, flows))
        ways = collections.defaultdict(list)
        for frame in net.send(itertools.starmap(packet, batch)):
            ways[divmod(frame.number, MOST_FLOWS)].append(frame.way)
        for probe, flow in batch:
            assert len(ways[probe, flow]) <= 1, "a packet was duplicated"
            seen[probe].update(ways[probe, flow] or [None])
        wanting, sent = [n for n in wanting if seen[n] < expected[n]], sent + count
    return seen


def report(router, seed, change, outcomes, seen):
    lines = [f"step {router.steps} of --seed {seed} --steps {router.steps}: {change}"]
    for (destination, fc), (kinds, ways), captured in zip(PROBES, outcomes, seen):
        if ways != captured:
            lines.append(f"{destination} in class {fc} ({', '.join(kinds)})")
            lines += [f"  expected {sorted(ways, key=str)}"]
            lines += [f"  captured {sorted(captured, key=str)}"]
    for name, value in vars(router.model).items():
        lines += [f"{name}:", *(f"  {v}" for v in (value if isinstance(value, list) else [value]))]
    return "\n".join([*lines, "the agent's log ends:", router.agent.log[-1000:]])


def follow(net, seed, steps, datapath, met):
    router = RandomRouter(net, seed, datapath)
    for step in range(steps):
        change = router.change()
        outcomes = [router.model.forward(*probe) for probe in PROBES]
        expected = [ways for _, ways in outcomes]
        seen = capture(net, expected, 4 * step)
        if seen != expected:
            pytest.fail(report(router, seed, change, outcomes, seen), pytrace=False)
        met.update(kind for kinds, _ in outcomes for kind in kinds)
    assert router.agent.stop() == 0
    assert "Sanitizer" not in router.agent.log and "runtime error" not in router.agent.log


def run(config, datapath, usual_steps):
    """Gives how often each kind of outcome was met. Each router's seed gives the next one's."""
    seed, steps = config.getoption("seed"), config.getoption("steps") or usual_steps
    met = collections.Counter()
    for done in range(0, steps, STEPS_PER_ROUTER):
        with Lab() as lab:
            try:
                follow(Network(lab), seed, min(STEPS_PER_ROUTER, steps - done), datapath, met)
            except Exception:
                print(f"in the router of --seed {seed}")
                raise
        seed = random.Random(seed).getrandbits(32)
    print(f"{steps} steps met {dict(met.most_common())}")
    return met


def is_usual(config):
    """Only the usual run is known to meet everything."""
    return config.getoption("seed") == 1 and not config.getoption("steps")


def test_packets_go_where_the_model_says(pytestconfig):
    met = run(pytestconfig, conf.BPF, 600)
    assert not is_usual(pytestconfig) or KINDS <= set(met)


@pytest.mark.kernel
@pytest.mark.usefixtures("lab")
def test_packets_go_where_the_model_says_with_kernel_encapsulation(pytestconfig):
    met = run(pytestconfig, conf.AUTO, 100)
    assert not is_usual(pytestconfig) or {"steered", "plain", "multipath"} <= set(met)
