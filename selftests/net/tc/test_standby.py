"""One store to a first SID's slot moves the traffic to where the agent is about to put it."""

import json
import signal

import pytest
from lab import packets
from lab.netns import ipv6_of, wait_for
from lab.network import ENDPOINT, GOLD, SILVER
from support import conf, topo, wire
from support.topo import VIA_GOLD, VIA_IGP, VIA_SILVER

BRONZE = "2001:db8:300::1"
VIA_BRONZE = ("core2", BRONZE)
LISTS = conf.BPF + "".join(
    conf.segment_list(name, sid) for name, sid in (("G", GOLD), ("S", SILVER), ("B", BRONZE))
)


def policy(color, *paths):
    """The best path first. Each is the names of lists, or a kind followed by its lines."""

    def block(preference, path):
        kind, *lines = (
            path if isinstance(path, tuple) else ("explicit", *map("segment-list {}".format, path))
        )
        return f"candidate-path preference {preference} {kind}\n" + conf.indented(*lines)

    blocks = (block(200 - n, path) for n, path in enumerate(paths))
    return f"policy color {color} endpoint {ENDPOINT}\n" + conf.indented(*blocks)


def per_flow(*classes):
    return ("per-flow", *(f"forwarding-class {fc} color {c}" for fc, c in enumerate(classes, 1)))


CHILDREN = policy(1, "G") + policy(2, "S") + policy(3, "B") + policy(4, "G", "B")
# Policy 9 is steered into. The ways of classes 0 to 2 once GOLD is lost.
CASES = {
    "standby": (policy(9, "G", "S", "B"), (VIA_SILVER,) * 3),
    "other list": (policy(9, "GS", "B"), (VIA_SILVER,) * 3),
    "list of the standby": (policy(9, "G", "GB"), (VIA_BRONZE,) * 3),
    "standby of a constituent": (policy(9, per_flow(4, 2)), (VIA_IGP, VIA_BRONZE, VIA_SILVER)),
    "class falls back": (policy(9, per_flow(1, 2), "B"), (VIA_IGP, VIA_IGP, VIA_SILVER)),
    "class drops": (policy(9, per_flow("1 fallback drop", 2), "B"), (VIA_IGP, None, VIA_SILVER)),
    "last constituent": (policy(9, per_flow("1 fallback drop"), "B"), (VIA_BRONZE,) * 3),
    "other constituent": (policy(9, ("composite", "color 1", "color 2")), (VIA_SILVER,) * 3),
    "per-flow standby": (
        policy(9, "G", per_flow("1 fallback drop", 3)),
        (VIA_IGP, None, VIA_BRONZE),
    ),
}


def lose_in_one_store(agent, sid):
    """As the agent would, which is stopped meanwhile."""
    nhts = str(agent.maps()["srpm_nhts"]["id"])
    agent.process.send_signal(signal.SIGSTOP)
    entries = json.loads(agent.ns.run("bpftool", "-j", "map", "dump", "id", nhts).stdout)
    (entry,) = (
        e for e in entries if bytes(e["formatted"]["value"]["address"]) == packets.packed(sid)
    )
    entry["value"][3] = "0x80"
    agent.ns.run(
        "bpftool", "map", "update", "id", nhts, "key", *entry["key"], "value", *entry["value"]
    )


def ways_of_many_flows(net):
    sent = [packets.udp(topo.DST, n % 3, dscp=8 * (n % 3), port=n) for n in range(60)]
    frames = net.send(sent)
    found = [{frame.way for frame in frames if frame.number == fc} or {None} for fc in range(3)]
    assert len(frames) % 20 == 0 and all(len(ways) == 1 for ways in found)
    return tuple(ways.pop() for ways in found)


@pytest.fixture
def net(net):
    net.head.ip(f"route add 2001:db8:300::/48 via {ipv6_of(2, 2)}")
    return net


@pytest.mark.parametrize("case", CASES)
def test_the_program_goes_where_the_agent_will(net, start, case):
    config, ways = CASES[case]
    agent = start(net, LISTS + CHILDREN + config + conf.steer(9))
    before = [wire.spread(net, flows=50, dscp=8 * fc) for fc in range(3)]
    assert VIA_GOLD in before[1]
    lose_in_one_store(agent, GOLD)
    by_the_program = ways_of_many_flows(net)
    agent.process.send_signal(signal.SIGCONT)
    net.head.ip(topo.LOSE_GOLD)
    agent.settle()
    assert ways_of_many_flows(net) == ways
    for earlier, way, later in zip(before, by_the_program, ways):
        assert way == later if VIA_GOLD in earlier else way in earlier


@pytest.mark.parametrize(
    "config",
    (
        policy(9, "G"),
        policy(9, "G", "G", "S"),
        policy(5, "G", "G", "S") + policy(9, per_flow(5, 2)),
        policy(9, per_flow("1 fallback drop")),
    ),
    ids=("no standby", "third path", "third path of a constituent", "drop class"),
)
def test_where_the_maps_cannot_tell_a_packet_keeps_to_its_list(net, start, config):
    agent = start(net, LISTS + CHILDREN + config + conf.steer(9))
    lose_in_one_store(agent, GOLD)
    way = net.way(topo.DST, 8)
    agent.process.send_signal(signal.SIGCONT)
    assert way == VIA_GOLD


def test_a_list_that_s_bfd_has_not_proven_is_no_standby(net, start):
    config = policy(1, "S") + policy(9, "G", ("composite", "color 1")) + conf.steer(9)
    monitor = "s-bfd\n  monitor color 1 interval 1000 multiplier 50\n"
    agent = start(net, LISTS + config + monitor, settle=False)
    wait_for(lambda: net.way(topo.DST) == VIA_GOLD)
    lose_in_one_store(agent, GOLD)
    way = net.way(topo.DST)
    agent.process.send_signal(signal.SIGCONT)
    assert way == VIA_GOLD


def test_an_inherited_standby_takes_over_before_the_neighbor_is_back(net, start):
    rest = conf.IDENTITY + conf.neighbor() + LISTS
    start(net, rest + "adoption-time 1\n" + policy(9, "G", "S") + conf.steer(9)).kill()
    agent = start(net, rest, settle=False)
    with wire.Traffic(net, (topo.DST, 0)) as traffic:
        net.head.ip(topo.LOSE_GOLD)
        wait_for(lambda: SILVER in json.dumps(agent.ask(f"trace {topo.DST}")["outcomes"]))
    assert traffic.ways == [[VIA_GOLD, VIA_SILVER]] and agent.summary()["adopting"]


@pytest.mark.parametrize("stay", (True, False), ids=("kept", "removed"))
def test_standbys_that_name_each_other_leave_the_maps_with_their_routes(net, start, stay):
    pair = policy(8, "G", ("composite", "color 9")) + policy(9, "S", ("composite", "color 8"))
    steers = conf.steer(9) + f"steer 2001:db8:a8::/48 color 8 endpoint {ENDPOINT}\n"
    agent = start(net, LISTS + pair + steers)
    agent.reload(LISTS + pair * stay)

    def slots():
        dumped = net.head.run(
            "bpftool", "-j", "map", "dump", "id", str(agent.maps()["srpm_policies"]["id"])
        )
        return sum(bool(e["formatted"]["value"]["path"]) for e in json.loads(dumped.stdout))

    wait_for(lambda: slots() == 0)
