"""Draining a policy or a path, under traffic."""

import pytest
from lab import bgp
from lab.netns import ipv6_of
from lab.network import ENDPOINT, GOLD, SILVER
from support import conf, feeds, sbfd, topo
from support.feeds import Feeder
from support.topo import DST, VIA_GOLD, VIA_IGP, VIA_SILVER
from support.wire import Traffic

ONE = f"color 1 endpoint {ENDPOINT}"
LISTS = conf.segment_list("G", GOLD) + conf.segment_list("S", SILVER)
BY_BGP = (
    bgp.policy(1, bgp.preference(200), bgp.segment_list(GOLD), distinguisher=1),
    bgp.policy(1, bgp.preference(100), bgp.segment_list(SILVER), distinguisher=2),
    bgp.route(topo.PREFIX, 1),
)


def two_paths(*lines, first=()):
    return (
        LISTS
        + conf.steer(1)
        + f"policy {ONE}\n"
        + conf.indented(
            *lines,
            "candidate-path preference 200 explicit\n" + conf.indented("segment-list G", *first),
            "candidate-path preference 100 explicit\n  segment-list S",
        )
    )


def in_turn(agent, traffic, *commands):
    for command in commands:
        agent.ask(command)
        agent.settle()
        traffic.a_few_more()


STEPS = (f"drain {ONE} preference 200", f"drain {ONE}", f"undrain {ONE}")


@pytest.mark.parametrize("source", ("bgp", "file"))
@pytest.mark.parametrize(
    "mode",
    (conf.BPF, pytest.param("datapath kernel\n" + conf.AUTO, marks=pytest.mark.kernel)),
    ids=("bpf", "kernel"),
)
def test_no_packet_is_lost(net, start, source, mode):
    agent = start(net, conf.IDENTITY + mode + conf.neighbor() + two_paths() * (source == "file"))
    Feeder.of(agent).feed(*BY_BGP * (source == "bgp"))
    with Traffic(net, (DST, 0)) as traffic:
        in_turn(agent, traffic, *STEPS)
    assert traffic.ways == [[VIA_GOLD, VIA_SILVER, VIA_IGP, VIA_GOLD]]


def test_the_routing_daemons_route_takes_over_without_loss(net, start):
    net.head.ip(f"route add {topo.PREFIX} via {ipv6_of(2, 2)} proto bgp metric 20")
    Feeder.of(agent := start(net, conf.FED)).feed(*BY_BGP)
    with Traffic(net, (DST, 0)) as traffic:
        in_turn(agent, traffic, *STEPS[1:])
    assert traffic.ways == [[VIA_GOLD, VIA_IGP, VIA_GOLD]]


def test_it_is_shown_and_the_traffic_has_moved_when_the_command_returns(net, start):
    Feeder.of(agent := start(net, conf.FED)).feed(*BY_BGP)
    assert "on the path of preference 100" in agent.ctl(STEPS[0]).stdout
    assert net.way(DST) == VIA_SILVER and "200 is drained" in agent.ctl("show policy").stdout
    first, second = agent.policy(1)["candidate_paths"]
    assert (first["drained"], first["reason"], second["drained"]) == (
        True,
        "the path is drained",
        False,
    )
    assert "falls back" in agent.ctl(STEPS[1]).stdout
    assert agent.policy(1)["drained"] and "is drained" in agent.ctl(f"trace {DST}").stdout
    assert [(d["preference"], d["paths"]) for d in agent.ask("show drain")] == [(None, 2), (200, 1)]
    assert agent.summary()["drains"] == 2 and "srpm_drains 2" in agent.ask("show metrics")
    assert "undrain that" in agent.ctl(f"undrain {ONE} preference 200", check=False).stderr


@pytest.mark.parametrize(
    "drained, ways",
    (
        (100, (VIA_IGP, VIA_IGP, VIA_SILVER)),
        (200, (VIA_IGP, VIA_GOLD, None)),
        (300, (VIA_IGP, VIA_IGP, None)),
    ),
)
def test_a_drop_class_still_drops(net, start, drained, ways):
    Feeder.of(agent := start(net, conf.FED)).feed(*feeds.PER_FLOW)
    with Traffic(net, *((DST, 8 * fc) for fc in range(3))) as traffic:
        in_turn(agent, traffic, f"drain color {drained} endpoint {ENDPOINT}")
    assert traffic.ways == [list(dict.fromkeys(pair)) for pair in zip(topo.HEALTHY, ways)]


def test_drop_upon_invalid_still_drops_and_the_command_says_so(net, start):
    agent = start(net, conf.BPF + two_paths("drop-upon-invalid"))
    with Traffic(net, (DST, 0)) as traffic:
        assert "DROPS" in agent.ctl(f"drain {ONE}").stdout
    assert traffic.ways == [[VIA_GOLD, None]]


def test_a_drained_path_is_no_standby_and_outlasts_its_withdrawal(net, start):
    (peer := Feeder.of(agent := start(net, conf.FED))).feed(*BY_BGP)
    agent.ask(f"drain {ONE} preference 100 discriminator 2")
    feeds.lose(peer)
    agent.reload(conf.FED + "compression\n", policies=0, drains=1)
    Feeder.of(agent).feed(*BY_BGP)
    net.head.ip(topo.LOSE_GOLD)
    assert agent.settle(policies_up=0) and net.way(DST) == VIA_IGP


@pytest.mark.parametrize(
    "config, way",
    (
        (two_paths("drain"), VIA_IGP),
        (two_paths("drain preference 200"), VIA_SILVER),
        (two_paths(first=["drain"]), VIA_SILVER),
        (two_paths() + f"drain {ONE} preference 200\n", VIA_SILVER),
    ),
    ids=("policy", "preference", "path", "top"),
)
def test_in_the_file_it_outlasts_a_restart_and_the_last_word_holds(net, start, config, way):
    agent = start(net, conf.BPF + two_paths())
    with Traffic(net, (DST, 0)) as traffic:
        agent.reload(conf.BPF + config)
        agent.kill()
        agent.start().settle()
        traffic.a_few_more()
        in_turn(agent, traffic, f"undrain {ONE}", "reload")
        agent.kill()
        agent.start().settle()
        traffic.a_few_more()
        agent.reload(conf.BPF + two_paths())
    assert traffic.ways == [[VIA_GOLD, way, VIA_GOLD, way, VIA_GOLD]]


@pytest.mark.parametrize(
    "mode",
    (conf.BPF, pytest.param("datapath kernel\n" + conf.AUTO, marks=pytest.mark.kernel)),
    ids=("bpf", "kernel"),
)
@pytest.mark.parametrize(
    "command, way", tuple(zip(STEPS, (VIA_SILVER, VIA_IGP))), ids=("path", "policy")
)
def test_it_moves_inherited_traffic_too(net, start, mode, command, way):
    config = conf.IDENTITY + mode + conf.neighbor() + two_paths()
    start(net, config).kill()
    agent = start(net, config, settle=False)
    with Traffic(net, (DST, 0)) as traffic:
        agent.ask(command)
    assert traffic.ways == [[VIA_GOLD, way]] and agent.summary()["adopting"]


def test_a_drained_list_is_still_probed_and_so_comes_back_proven(net, start):
    sbfd.Reflector(net)
    agent = start(net, conf.BPF + sbfd.MONITOR + two_paths())
    sbfd.sessions(agent, up=2)
    agent.ask(f"drain {ONE}")
    sbfd.sessions(agent, up=2)
    assert agent.ask(f"undrain {ONE}")["active_preference"] == 200


@pytest.mark.parametrize(
    "command, status",
    (
        ("drain color 2 endpoint ::1", 1),
        (f"drain {ONE} preference 7", 1),
        ("undrain color 2 endpoint ::1", 1),
        ("drain color 1", 2),
        (f"drain {ONE} discriminator 1", 2),
        (f"undrain {ONE}", 0),
    ),
)
def test_a_slip_drains_nothing(net, start, command, status):
    agent = start(net, conf.BPF + two_paths())
    assert agent.ctl(command, check=False).returncode == status and not agent.ask("show drain")


@pytest.mark.parametrize(
    "color, warnings",
    (
        (100, []),
        (200, [f"policy color 300 endpoint {ENDPOINT} DROPS class 2, which it carried"]),
        (7, ["packets to its Binding SID 2001:db8:b5::7 are DROPPED"]),
        (8, [f"policy color 9 endpoint {ENDPOINT} DROPS its traffic (drop-upon-invalid)"]),
    ),
)
def test_the_command_says_what_else_is_dropped(net, start, color, warnings):
    agent = start(
        net,
        conf.BPF
        + conf.PER_FLOW
        + conf.explicit(7, [GOLD], lines=["binding-sid 2001:db8:b5::7"])
        + conf.explicit(8, [GOLD])
        + conf.parent(9, "composite", "color 8", policy_lines=["drop-upon-invalid"]),
    )
    command = f"drain color {color} endpoint {ENDPOINT}"
    assert agent.ask(command)["warnings"] == warnings
    assert all(each in " ".join(agent.ctl(command).stdout.split()) for each in warnings)
    assert agent.ask("un" + command)["warnings"] == []


def test_a_drained_path_does_not_hide_why_the_standby_is_down(net, start):
    net.head.ip("route del 2001:db8:200::/48")
    agent = start(net, conf.BPF + two_paths())
    assert f"{SILVER} has no route" in " ".join(agent.ctl(STEPS[0]).stdout.split())
    assert f"{SILVER} has no route" in agent.policy(1)["reason"]


@pytest.mark.parametrize("command", ("reload", "reload dry-run"))
def test_a_line_that_names_no_path_is_warned_of(net, start, command):
    agent = start(net, conf.BPF + two_paths())
    new = conf.explicit(2, [GOLD], policy_lines=["drain"])
    agent.write(conf.BPF + two_paths("drain preference 201", "drain preference 100") + new)
    assert agent.ask(command)["warnings"] == [
        f"drain {ONE} preference 201 names no path at present"
    ]
    assert "preference 201 names no path" in agent.ctl(command).stdout


def test_an_advertised_policy_is_drained_at_its_headend(box, start):
    agent = start(
        box, conf.NONE + conf.explicit(1, [GOLD], policy_lines=["advertise no-advertise"])
    )
    assert "at its headend" in agent.ctl(f"drain {ONE}", check=False).stderr
