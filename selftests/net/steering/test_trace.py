"""`trace` against captured packets, over seeded random configurations."""

import random

import pytest
from lab.netns import ipv4_of, ipv6_of
from lab.network import ENDPOINT, ENDPOINT4
from lab.packets import udp
from support import conf, topo

FLOWS = 150


def random_list(r):
    if r.random() < 0.6:
        return [
            f"2001:db8:{r.choice((1, 2, 3, 4))}00::{r.randint(1, 99)}"
            for _ in range(r.randint(1, 3))
        ]
    return [r.choice((16001, 16002, 16003)), *(r.randint(100, 999) for _ in range(r.randint(0, 2)))]


def random_policy(r, color, endpoint):
    lines = ["drop-upon-invalid"] * (r.random() < 0.15)
    if color <= 4:
        lists = [random_list(r) for _ in range(r.randint(1, 2))]
        return conf.explicit(
            color,
            *lists,
            endpoint=endpoint,
            weights=[r.randint(1, 3) for _ in lists],
            lines=lines
            + [f"explicit-null {r.choice(('ipv4', 'both', 'none'))}"] * (r.random() < 0.5),
        )
    children = r.sample(range(1, color), r.randint(1, 3))
    if r.random() < 0.4:
        return conf.parent(
            color,
            "composite",
            *lines,
            *(f"color {c} weight {r.randint(1, 3)}" for c in children),
            endpoint=endpoint,
        )
    return conf.parent(
        color,
        "per-flow",
        *lines,
        *(
            f"forwarding-class {fc} color {c} fallback {r.choice(('igp', 'drop'))}"
            for fc, c in enumerate(children)
        ),
        endpoint=endpoint,
    )


def random_config(r):
    endpoint = r.choice((ENDPOINT, ENDPOINT4))
    text = (
        conf.BPF + conf.LABELS + f"composite-nesting depth {r.randint(1, 3)}\n"
        f"encapsulation {r.choice(('full', 'reduced'))}\n"
    )
    text += f"classifier\n  dscp 24 forwarding-class {r.randint(0, 2)}\n"
    text += "".join(random_policy(r, color, endpoint) for color in range(1, 9) if r.random() < 0.9)
    for prefix in (topo.PREFIX, topo.PREFIX4):
        colors = " ".join(
            f"color {c} color-only {r.randint(0, 2)}"
            for c in r.sample(range(1, 9), r.randint(1, 2))
        )
        service = r.choice(("", "", "service-sid 2001:db8:200::d", "service-label 5000"))
        text += (
            f"steer {prefix} {colors} endpoint"
            f" {r.choice((endpoint, endpoint, ENDPOINT))} {service}\n"
        )
    return text


def predicted(trace):
    shares = {}
    for outcome in trace["outcomes"]:
        inner = [outcome["inner_label"]] * (outcome["inner_label"] is not None)
        total = sum(hop["weight"] for hop in outcome["next_hops"])
        for hop in outcome["next_hops"]:
            way = (hop["interface"], *hop["labels"], *outcome["sids"], *inner), tuple(
                outcome["srh"]
            )
            shares[way] = shares.get(way, 0) + outcome["share"] * hop["weight"] / total
    return shares


@pytest.mark.parametrize("seed", range(4))
def test_trace_tells_what_the_wire_shows(net, start, seed):
    net.head.ip(
        "route add 2001:db8:300::/48 nexthop via"
        f" {ipv6_of(0, 2)} nexthop via {ipv6_of(1, 2)} weight 2",
        f"route replace {ENDPOINT4} nexthop via {ipv4_of(1, 2)} nexthop via {ipv4_of(2, 2)}",
    )
    for version in (4, 6):
        net.head.sysctl(f"ipv{version}/fib_multipath_hash_policy", 1)
    agent, actions = start(net, conf.BPF), set()
    for r in (random.Random(100 * seed + n) for n in range(15)):
        agent.reload(config := random_config(r))
        for destination, dscp in (
            (d, dscp) for d in (topo.DST, topo.DST4) for dscp in (0, 8, 16, 24)
        ):
            trace = agent.ask(f"trace {destination} dscp {dscp}")
            actions |= {outcome["action"] for outcome in trace["outcomes"]}
            shares = predicted(trace)
            seen = [
                (f.way, tuple(f.srh))
                for f in net.send(udp(destination, port=p, dscp=dscp) for p in range(FLOWS))
            ]
            assert set(seen) <= shares.keys(), config
            assert {way: seen.count(way) / FLOWS for way in shares} == pytest.approx(
                shares, abs=0.22
            ), config
    assert actions >= {"list", "igp", "drop"}
