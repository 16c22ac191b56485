"""The agent may die at any moment, and the kernel may change underneath it."""

import json
import os
import random
import signal
from pathlib import Path

import pytest
from lab import bgp
from lab.agent import Agent
from lab.netns import ROOT, ipv6_of, wait_for
from lab.network import ENDPOINT, GOLD, SILVER
from support import conf, feeds, topo, wire
from support.feeds import Feeder
from support.state import footprint
from support.wire import Traffic

FLOWS = ((topo.DST, 0), (topo.DST, 8), (topo.DST, 16))
EITHER_DATAPATH = ("bpf", pytest.param("kernel", marks=pytest.mark.kernel))


def bpftool(net, *words):
    return json.loads(net.head.run("bpftool", "-j", *map(str, words)).stdout)


def programs(net):
    attached = bpftool(net, "net", "show", "dev", "srpm0")[0]["tc"]
    return [entry["id"] for entry in attached if entry["kind"] == "clsact/egress"]


def maps(net):
    ids = bpftool(net, "prog", "show", "id", programs(net)[0])["map_ids"]
    return {bpftool(net, "map", "show", "id", i)["name"]: i for i in ids}


def numbered(count):
    """Policy N, and a route into it."""
    return [bgp.policy(n, bgp.segment_list(f"2001:db8:100::{n}")) for n in range(1, count + 1)] + [
        bgp.route(f"2001:db8:a:{n}::/64", n) for n in range(1, count + 1)
    ]


def test_a_new_agent_keeps_everything_until_end_of_rib_and_then_only_what_is_fresh(net, start):
    Feeder.of(agent := start(net, conf.FED)).feed(*feeds.PER_FLOW, bgp.route(topo.PREFIX4, 100))
    before = maps(net), programs(net), net.head.ip_json(f"-6 route show {topo.PREFIX}")
    with Traffic(net, *FLOWS, (topo.DST4, 0)) as traffic:
        agent.kill()
        traffic.a_few_more()
        peer = Feeder.of(agent.start())
        for message in feeds.PER_FLOW[::-1]:
            peer.deliver(message)
            traffic.a_few_more()
        assert agent.summary()["adopting"] and net.head.ip_json(f"route show {topo.PREFIX4}")
        peer.feed(bgp.end_of_rib(), routes=1)
    assert traffic.ways == [
        [topo.VIA_IGP],
        [topo.VIA_GOLD],
        [topo.VIA_SILVER],
        [topo.VIA_GOLD, None],
    ]
    assert (maps(net), net.head.ip_json(f"-6 route show {topo.PREFIX}")) == (before[0], before[2])
    assert (
        len(programs(net)) == 1
        and programs(net) != before[1]
        and len(net.head.ip_json("nexthop")) == 1
    )


@pytest.mark.parametrize("datapath", EITHER_DATAPATH)
def test_kills_at_random_moments_and_replays_in_random_order(net, start, datapath):
    chance, feed = random.Random(1), numbered(8)
    Feeder.of(agent := start(net, conf.IDENTITY + f"datapath {datapath}\n" + conf.neighbor())).feed(
        *feed, routes=8
    )
    assert agent.policy(1)["datapath"] == datapath
    with Traffic(net, *((f"2001:db8:a:{n}::1", 0) for n in range(1, 9))) as traffic:
        for turn in range(6):
            agent.kill()
            peer = Feeder.of(agent.start())
            extra = [
                bgp.policy(99 + turn, bgp.segment_list(SILVER)),
                bgp.route(f"2001:db8:b:{turn}::/64", 99 + turn),
            ]
            replay = [*chance.sample(feed + extra, len(feed) + 2), bgp.end_of_rib()]
            peer.deliver(*replay[: chance.choice((3, 9, len(replay), len(replay)))])
        agent.kill()
        Feeder.of(agent.start()).feed(*feed, bgp.end_of_rib(), routes=8)
    assert traffic.ways == [[("core0", f"2001:db8:100::{n}")] for n in range(1, 9)]
    assert len(net.head.ip_json("nexthop")) == (8 if datapath == "bpf" else 16)


def test_the_timer_ends_adoption_and_inherited_hops_follow_the_underlay_meanwhile(net, start):
    Feeder.of(agent := start(net, conf.FED)).feed(*feeds.PER_FLOW)
    agent.kill()
    agent.start()
    net.head.ip(f"route replace 2001:db8:100::/48 via {ipv6_of(1, 2)}")
    wait_for(lambda: net.way(topo.DST, 8) == ("core1", GOLD))
    agent.kill()
    agent.write(conf.FED + "adoption-time 1\n")
    agent.start().settle(routes=0)
    assert (
        net.head.ip_json("nexthop") == []
        and net.head.ip_json("neighbor show dev srpm0 nud permanent") == []
    )


def test_another_layout_is_rebuilt_beside_and_switched_over(net, start):
    Feeder.of(agent := start(net, conf.FED)).feed(*feeds.PER_FLOW)
    old = maps(net)
    with Traffic(net, *FLOWS) as traffic:
        agent.kill()
        meta = bpftool(net, "map", "lookup", "id", old["srpm_meta"], "key", 0, 0, 0, 0)["value"]
        bpftool(
            net, "map", "update", "id", old["srpm_meta"], "key", 0, 0, 0, 0, "value", 99, *meta[1:]
        )
        for _ in range(2):
            peer = Feeder.of(agent.start())
            peer.deliver(*numbered(3), *feeds.PER_FLOW)
            traffic.a_few_more()
            assert len(programs(net)) == 2
            agent.kill()
        Feeder.of(agent.start()).feed(*feeds.PER_FLOW, bgp.end_of_rib(), routes=1)
    assert traffic.ways == [[way] for way in topo.HEALTHY]
    assert len(programs(net)) == 1 and not set(maps(net).values()) & set(old.values())


def test_maps_grow_under_traffic(net, start):
    config = conf.FED + conf.PER_FLOW + "fast-path edge\n"
    Feeder.of(agent := start(net, config + conf.SMALL_MAPS)).close()
    agent.reload(config)
    before = maps(net)
    with Traffic(net, *FLOWS) as traffic:
        wait_for(lambda: agent.summary()["neighbors_established"] == 0)
        Feeder.of(agent).feed(*numbered(3000)[999:2999], *numbered(3000)[3999:5999], routes=2002)
    assert (
        traffic.ways == [[way] for way in topo.HEALTHY]
        and maps(net)["srpm_paths"] != before["srpm_paths"]
    )
    assert net.way("2001:db8:a:2999::1") == ("core0", "2001:db8:100::2999")
    assert sum(c["packets"] for c in agent.policy(300)["forwarding_classes"]) == pytest.approx(
        traffic.sent, abs=2
    )


def test_a_second_agent_and_a_cleanup_are_refused(net, start):
    agent = start(net, conf.BPF + conf.PER_FLOW)
    second = Agent(net.head, conf.BPF, "second")
    assert second.launch().wait(30) == 1 and "already running" in second.log
    assert net.head.run(agent.binaries / "srpmd", "--cleanup", check=False).returncode == 1
    assert wire.classes(net) == topo.HEALTHY


@pytest.mark.parametrize("how", ("stop", "kill", "graceful"))
def test_nothing_is_left_behind(net, start, how):
    net.head.ip(
        f"nexthop add id 1000000000 via {ipv6_of(0, 2)} dev core0",
        f"route add {topo.PREFIX} nhid 1000000000",
    )
    before = footprint(net.head)
    agent = start(
        net,
        conf.BPF
        + conf.PER_FLOW
        + "fast-path edge\nclassifier interface edge\n"
        + "graceful-restart\n" * (how == "graceful")
        + f"steer 2001:db8:b::/48 color 9 endpoint {ENDPOINT} table 10\n",
        routes=3,
    )
    agent.stop(signal.SIGKILL if how == "kill" else signal.SIGTERM)
    if how != "stop":
        assert wire.classes(net) == topo.HEALTHY
        for _ in range(2):
            net.head.run(agent.binaries / "srpmd", "--cleanup")
    assert footprint(net.head) == before and net.way(topo.DST, 8) == ("core0",)


def test_a_link_named_srpm0_that_is_not_ours_is_left_alone(net):
    net.head.ip("link add srpm0 type veth peer name theirs")
    agent, before = Agent(net.head, conf.BPF), footprint(net.head)
    assert agent.launch().wait(30) == 1 and "another program" in agent.log
    net.head.run(agent.binaries / "srpmd", "--cleanup")
    assert footprint(net.head) == before


@pytest.mark.parametrize(
    "damage",
    (
        f"ip route del {topo.PREFIX}",
        f"ip route del {topo.PREFIX4}",
        "ip nexthop flush",
        "ip nexthop del id 1000000000",
        f"ip route replace {topo.PREFIX} via {ipv6_of(0, 2)} metric 16 proto 73",
        "ip route add 2001:db8:a::/64 dev core0 metric 16 proto 73",
        "ip neighbor del fe80::2 dev srpm0",
        "ip neighbor replace fe80::2 lladdr 02:73:00:00:00:63 dev srpm0",
        "tc filter del dev srpm0 egress",
        "tc qdisc del dev srpm0 clsact",
        "tc qdisc del dev edge clsact",
        "ip link del srpm0",
        "ip link set srpm0 down",
        "ip link set srpm0-peer down",
        "ip link set srpm0 mtu 1000",
        "ip link set srpm0 address 06:00:00:00:00:99",
        "ip link set srpm0-peer address 06:00:00:00:00:99",
        "ip link set srpm0 arp off",
        "ip link set srpm0 mode dormant state dormant",
        "sysctl -w net.ipv6.conf.srpm0.disable_ipv6=1",
        "ethtool -K srpm0-peer tx on",
    ),
)
def test_damage_is_repaired(net, start, damage):
    agent = start(
        net, conf.BPF + conf.PER_FLOW + "classifier interface edge\n  dscp 1 forwarding-class 2\n"
    )
    net.head.run(*damage.split())
    # Adding a qdisc stops the link for a moment, which would lose the marker that ends each probe.
    wait_for(
        lambda: "srpm_classify"
        in net.head.run("tc", "filter", "show", "dev", "edge", "ingress").stdout,
        "the filter",
    )
    wait_for(
        lambda: wire.classes(net) == wire.classes(net, topo.DST4) == topo.HEALTHY
        and net.way(topo.DST, 1) == topo.VIA_SILVER,
        "the repair",
    )
    agent.settle(routes=2)
    assert len(footprint(net.head)["routes"]) == 2 and len(net.head.ip_json("nexthop")) == 2


@pytest.mark.parametrize("while_it", ("runs", "is down", "is gone"))
@pytest.mark.parametrize(
    "damage",
    (
        "link set srpm0 address 06:00:00:00:00:98\nlink set srpm0-peer address 06:00:00:00:00:99",
        "link set srpm0 down\nlink set srpm0 name other",
        "link set srpm0 master bridge0",
        "link set srpm0 netns {core}",
        "link set srpm0-peer netns {core}",
    ),
)
def test_whatever_is_done_to_srpm0_is_repaired_or_cleaned_up(net, start, damage, while_it):
    net.head.ip("link add bridge0 type bridge")
    before = footprint(net.head)
    agent = start(net, conf.BPF + conf.PER_FLOW + "adoption-time 0\n")
    if while_it != "runs":
        agent.kill()
    net.head.ip(damage.format(core=net.core.name))
    if while_it == "is gone":
        net.head.run(agent.binaries / "srpmd", "--cleanup")
    else:
        agent.process or agent.start()
        wait_for(lambda: wire.classes(net) == wire.classes(net, topo.DST4) == topo.HEALTHY)
        assert not net.head.ip_json("link show master bridge0") and agent.stop() == 0
    assert footprint(net.head) == before


def test_routes_that_the_kernel_removed_with_a_link_come_back(net, start):
    agent = start(net, conf.BPF + conf.steer(1), routes=2)
    os.kill(agent.process.pid, signal.SIGSTOP)
    net.core.ip("link set core2 down")
    wait_for(lambda: not footprint(net.head)["routes"])
    net.core.ip("link set core2 up")
    os.kill(agent.process.pid, signal.SIGCONT)
    wait_for(lambda: net.way(topo.DST) == net.way(topo.DST4) == topo.VIA_IGP)


@pytest.mark.slow
def test_after_an_overrun_the_agent_resynchronises(net, start):
    agent = start(net, conf.BPF + conf.PER_FLOW)
    os.kill(agent.process.pid, signal.SIGSTOP)
    net.head.ip(
        *(f"route add 2001:db8:f:{n:x}::/64 dev core2" for n in range(30000)),
        topo.LOSE_GOLD,
        f"route del {topo.PREFIX4}",
    )
    os.kill(agent.process.pid, signal.SIGCONT)
    agent.settle(policies_up=2)
    assert "events were lost" in agent.log
    assert (
        wire.classes(net)
        == wire.classes(net, topo.DST4)
        == (topo.VIA_IGP, topo.VIA_IGP, topo.VIA_SILVER)
    )
    net.head.ip(topo.FIND_GOLD)
    agent.settle(policies_up=3)


def test_a_refused_route_shows_on_its_policy_and_is_retried(net, start):
    theirs = f"{topo.PREFIX} via {ipv6_of(1, 2)} metric 16"
    net.head.ip(f"route add {theirs}")
    agent = start(net, conf.BPF + conf.CHILDREN)
    agent.write(conf.BPF + conf.CHILDREN + conf.steer(100))
    agent.ask("reload")
    wait_for(lambda: "another program" in (agent.policy(100)["reason"] or ""))
    assert (net.way(topo.DST), net.way(topo.DST4)) == (("core1",), topo.VIA_GOLD)
    net.head.ip(f"route del {theirs}")
    agent.settle(routes=2, failed=0)
    assert net.way(topo.DST) == topo.VIA_GOLD and agent.policy(100)["reason"] is None


def test_a_full_map_leaves_the_old_path_whole_and_is_retried(net, start):
    wide = conf.explicit(1, *([f"2001:db8:200::{n}"] for n in range(1, 9)))
    agent = start(net, conf.BPF + "map-limit 8\n" + conf.explicit(1, [GOLD]) + conf.steer(1))
    agent.write(conf.BPF + "map-limit 8\n" + wide + conf.steer(1))
    agent.ask("reload")
    wait_for(lambda: "is full at the map-limit" in (agent.policy(1)["reason"] or ""))
    assert wire.spread(net, flows=100) == {topo.VIA_GOLD: 1}
    agent.reload(conf.BPF + wide + conf.steer(1), failed=0)
    assert net.way(topo.DST)[0] == "core1"


def status(agent):
    return dict(
        line.split(":\t")
        for line in Path(f"/proc/{agent.process.pid}/status").read_text().splitlines()
    )


def test_it_runs_as_its_own_user_with_four_capabilities_and_can_still_repair(net):
    net.lab.folder.chmod(0o755)
    agent = (
        Agent(net.head, conf.FED + conf.PER_FLOW + "user nobody\n", binaries=ROOT / "build")
        .start()
        .settle()
    )
    needed = sum(1 << bit for bit in (10, 12, 38, 39))
    assert status(agent)["Uid"].split() == ["65534"] * 4 and status(agent)["NoNewPrivs"] == "1"
    assert [int(status(agent)[key], 16) for key in ("CapEff", "CapPrm", "CapBnd")] == [needed] * 3
    assert agent.socket.stat().st_mode & 0o777 == 0o600
    Feeder.of(agent).feed(*numbered(3000)[999:2999], *numbered(3000)[3999:5999], routes=2002)
    net.head.ip("link del srpm0")
    wait_for(lambda: wire.classes(net) == topo.HEALTHY)
    assert agent.stop() == 0 and not footprint(net.head)["routes"]


def test_it_exits_if_it_cannot_drop_its_privileges(net):
    agent, before = Agent(net.head, conf.BPF + "user nobody\n"), footprint(net.head)
    done = net.head.run(
        "setpriv",
        "--bounding-set=-setuid",
        agent.binaries / "srpmd",
        "-c",
        agent.file,
        "-s",
        agent.socket,
        check=False,
    )
    assert (
        done.returncode == 1
        and "cannot drop privileges" in done.stderr
        and footprint(net.head) == before
    )
