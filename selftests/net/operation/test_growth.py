"""What must stay right where work is put off, shared or done in steps."""

import collections
import json
import re
import signal
import socket
import threading

import pytest
from lab import bgp
from lab.netns import ipv6_of, wait_for
from lab.network import ENDPOINT, GOLD, SILVER
from support import conf, egress, feeds, topo, wire
from support.feeds import Feeder


def test_a_policy_with_many_paths_is_shown_in_steps_while_they_change(net, start):
    agent = start(net, conf.FED)
    (peer := Feeder.of(agent)).feed(
        *(bgp.policy(1, bgp.preference(n), feeds.LIST, distinguisher=n) for n in range(1, 4001)),
        bgp.policy(2, feeds.LIST),
    )
    other = bgp.segment_list("2001:db8:200::7")
    with socket.socket(socket.AF_UNIX) as slow:
        slow.connect(str(agent.socket))
        slow.sendall(b'{"command": ["show", "policy"]}\n')
        begun = slow.recv(1000, socket.MSG_WAITALL)
        peer.feed(
            *(bgp.withdraw_policy(1, distinguisher=n) for n in range(1, 101)),
            *(bgp.policy(1, bgp.preference(n), other, distinguisher=n) for n in range(101, 201)),
        )
        lines = (begun + slow.makefile("rb").read()).splitlines()
    first, second = (json.loads(line)["item"]["candidate_paths"] for line in lines[1:-1])
    assert [path["preference"] for path in first] == list(range(4000, 100, -1)) and len(second) == 1
    assert first[-1]["segment_lists"][0]["resolved_sids"] == ["2001:db8:200::7"]


def test_each_released_binding_sid_goes_to_one_who_waits(net, start):
    agent = start(net, conf.FED + "binding-sids\n  locator 2001:db8:b::/120 dynamic\n")
    (peer := Feeder.of(agent)).feed(*(bgp.policy(c, feeds.LIST) for c in range(1, 301)))
    assert agent.summary()["binding_sids"] == 255
    for first, last in ((1, 2), (2, 40), (40, 100)):
        peer.feed(*map(bgp.withdraw_policy, range(first, last)))
        held = [p["binding_sids"] for p in agent.ask("show policy") if p["binding_sids"]]
        assert len({sids[0]["sid"] for sids in held}) == min(255, 301 - last)


def test_the_best_of_a_crowded_prefix_is_found_after_each_change(net, start):
    agent, peer, _ = egress.start_headend(net, start)
    routes = [egress.route(egress.PE1, 1, rd=n, label=100 + n) for n in range(1, 2001)]
    peer.feed(*routes, egress.route(egress.PE2, 1, rd=5000, label=99, local_pref=200))
    assert net.way(topo.DST) == (*topo.VIA_SILVER, 99)
    peer.feed(bgp.withdraw_vpn_route(topo.PREFIX, 5000))
    assert net.way(topo.DST) == (*topo.VIA_GOLD, 101)
    feeds.lose(peer)
    assert agent.summary()["routes"] == 0


def test_beyond_the_routes_ranked_for_a_prefix_the_least_preferred_are_left_out(net, start):
    agent, peer, _ = egress.start_headend(net, start)
    crowd = [egress.route(egress.PE1, 1, rd=n, label=100) for n in range(1, 16_384)]
    peer.feed(*crowd, egress.route(egress.PE2, 1, rd=20_000, label=98, local_pref=50))
    assert "are ranked" not in agent.log
    peer.feed(egress.route(egress.PE2, 1, rd=20_001, label=99, local_pref=200))
    assert net.way(topo.DST) == (*topo.VIA_SILVER, 99)
    assert f"only the best 16384 routes for {topo.PREFIX} in table 254 are ranked" in agent.log
    peer.feed(egress.route(egress.PE2, 1, rd=20_001, label=99, local_pref=60))
    assert net.way(topo.DST) == (*topo.VIA_GOLD, 100)
    net.head.ip(egress.LOSE_PE1)
    agent.settle()
    assert net.way(topo.DST) == (*topo.VIA_SILVER, 99)
    peer.feed(bgp.withdraw_vpn_route(topo.PREFIX, 20_001))
    assert net.way(topo.DST) == (*topo.VIA_SILVER, 98)


@pytest.mark.parametrize(
    "member", (bgp.segment_list(GOLD), bgp.constituent(2, 0)), ids=("explicit", "per-flow")
)
def test_a_policy_with_very_many_paths_follows_its_last_change(net, start, member):
    agent = start(net, conf.FED)
    crowd = (bgp.policy(1, member, distinguisher=n) for n in range(1, 40_000))
    (peer := Feeder.of(agent)).feed(bgp.policy(2, bgp.segment_list(GOLD)))
    peer.feed(*crowd, bgp.route(topo.PREFIX, 1), routes=1)
    best = bgp.policy(1, bgp.preference(200), bgp.segment_list(SILVER), distinguisher=50_000)
    withdrawal = bgp.withdraw_policy(1, distinguisher=50_000)
    for last, way in ((best, ("core1", SILVER)), (withdrawal, ("core0", GOLD))):
        for _ in range(20):
            peer.send(withdrawal + best)
            agent.summary()
        peer.feed(last)
        assert net.way(topo.DST) == way


def test_the_last_valid_one_of_very_many_paths_is_found_and_counts_stay(net, start):
    agent = start(net, conf.FED)
    crowd = [bgp.policy(1, bgp.segment_list(GOLD), distinguisher=n) for n in range(1, 20_000)]
    crowd[7000] = bgp.policy(1, bgp.preference(1), bgp.segment_list(SILVER), distinguisher=7001)
    Feeder.of(agent).feed(*crowd, bgp.route(topo.PREFIX, 1), routes=1)
    assert net.way(topo.DST) == ("core0", GOLD)
    for verb, way in (("del", ("core1", SILVER)), ("add", ("core0", GOLD))):
        net.head.ip(f"route {verb} 2001:db8:100::/48 via {ipv6_of(0, 2)}")
        agent.settle()
        assert net.way(topo.DST) == way
    assert agent.policy(1)["packets"] == 3


def test_of_a_crowd_that_differs_in_labels_the_first_share_and_a_straggler_is_kept(net, start):
    agent, peer, _ = egress.start_headend(net, start, "maximum-paths 3\n")
    crowd = [egress.route(egress.PE1, 1, rd=n, label=100 + n // 40) for n in range(1, 2001)]
    peer.feed(*crowd, egress.route(egress.PE2, 1, rd=5000, label=99))
    assert wire.spread(net, flows=300).keys() == {(*topo.VIA_GOLD, 100 + n) for n in range(3)}
    net.head.ip(egress.LOSE_PE1)
    agent.settle()
    assert net.way(topo.DST) == (*topo.VIA_SILVER, 99)


def test_the_last_free_binding_sid_of_a_large_range_is_found(net, start):
    taken = (f"route add 2001:db8:b::{n:x} via {ipv6_of(2, 2)}" for n in range(1, 8191))
    net.head.ip(*taken)
    agent = start(net, conf.FED + "binding-sids\n  locator 2001:db8:b::/115 dynamic\n")
    (peer := Feeder.of(agent)).feed(bgp.policy(1, feeds.LIST), binding_sids=1)
    assert agent.policy(1)["binding_sids"][0]["sid"] == "2001:db8:b::1fff"
    assert "no free Binding SID" not in agent.log
    peer.feed(bgp.policy(2, feeds.LIST), policies=2)
    assert "no free Binding SID" in agent.log


def test_counters_exist_only_for_what_can_count(net, start):
    """There are more policies than the maps begin with room for."""
    agent, count = start(net, conf.FED), 70_000
    before = agent.maps()
    policies = (
        bgp.policy(c, feeds.LIST) + bgp.route(f"2001:db8:a{c >> 16}:{c & 0xFFFF:x}::/64", c)
        for c in range(1, count + 1)
    )
    Feeder.of(agent).feed(*policies, routes=count)
    sizes = {name: each["max_entries"] for name, each in agent.maps().items()}
    assert sizes["srpm_class_stat"] == before["srpm_class_stat"]["max_entries"]
    assert count < sizes["srpm_list_stat"] < 2 * count


def test_the_programs_are_not_loaded_again_for_ten_thousand_policies_and_next_hops(net, start):
    agent = start(net, conf.FED)
    before = agent.maps()
    assert sum(each["bytes_memlock"] for each in before.values()) < 14e6
    feed = (
        bgp.policy(c, bgp.segment_list(GOLD, f"2001:db8:900::{c}"), endpoint=f"2001:db8:700::{c}")
        + bgp.route(f"2001:db8:a:{c}::/64", c, next_hop=f"2001:db8:700::{c}")
        for c in range(1, 10_000)
    )
    Feeder.of(agent).feed(*feed, routes=9999)
    assert net.way("2001:db8:a:9999::1") == ("core0", GOLD, "2001:db8:900::9999")
    after = agent.maps()
    assert all(after[name]["id"] == before[name]["id"] for name in before if "_stat" not in name)


def test_commands_are_answered_while_a_reload_reads_its_file(net, start):
    agent = start(net, conf.BPF + conf.PER_FLOW)
    agent.file.unlink()
    net.head.run("mkfifo", agent.file)
    agent.process.send_signal(signal.SIGHUP)
    with agent.file.open("w") as pipe:
        assert agent.summary()["pending"]
        pipe.write(conf.BPF)
    agent.settle(policies=0)


@pytest.mark.slow
def test_it_starts_and_writes_beside_a_large_table_that_keeps_changing(net, start):
    """The table lies before all that matters, and has more changes than a dump can keep up with."""
    via, stop = f"via {ipv6_of(2, 2)}", threading.Event()
    bulk = (
        f"route add 2001:db8:{n >> 16:x}:{n & 0xFFFF:x}::/64 {via}" for n in range(1 << 16, 6 << 16)
    )
    net.head.ip(*bulk, f"route add 2001:db8:a1::/48 {via} proto static metric 20")

    def churn():
        while not stop.is_set():
            net.head.ip(*(f"route {verb} 2001:db8:0:7::/64 {via}" for verb in ("add", "del") * 200))

    net.lab.on_close((thread := threading.Thread(target=churn)).join)
    net.lab.on_close(stop.set)
    thread.start()
    agent = start(net, conf.FED)
    assert "in the background" in agent.log
    Feeder.of(agent).feed(*feeds.PER_FLOW, bgp.route("2001:db8:a1::/48", 100), routes=1)
    assert (net.way(topo.DST, 8), net.way("2001:db8:a1::1")) == (("core0", GOLD), ("core2",))
    agent.kill()
    assert "adopted 1 routes" in agent.start().log and net.way(topo.DST, 16) == ("core1", SILVER)
    stop.set()
    Feeder.of(agent).feed(*feeds.PER_FLOW, bgp.end_of_rib(), routes=1)
    wait_for(lambda: agent.ask("trace 2001:db8:5:ffff::1")["other_route"], seconds=60)


def test_neighbors_that_send_more_than_a_turn_takes_in_are_all_heard_to_the_end(net, start):
    addresses = [f"127.0.1.{n}" for n in range(1, 9)]
    agent = start(net, conf.FED + "".join(conf.neighbor(address=a) for a in addresses))
    Feeder.of(agent).feed(bgp.policy(1, bgp.segment_list(GOLD)))
    peers = [Feeder.of(agent, address) for address in addresses]
    agent.process.send_signal(signal.SIGSTOP)
    for n, peer in enumerate(peers):
        peer.send(*(bgp.route(f"2001:db8:a{n}:{i:x}::/64", 1) for i in range(500)))
    peers[0].send(bgp.message(bgp.NOTIFICATION, bytes((6, 2))))
    agent.process.send_signal(signal.SIGCONT)
    agent.settle(routes=7 * 500, neighbors_established=8)
    assert [net.way(f"2001:db8:a{n}:1f3::1") for n in range(1, 8)] == [("core0", GOLD)] * 7


def test_lists_beyond_the_sessions_limit_are_probed_once_there_is_room(net, start):
    agent = start(net, conf.FED + "s-bfd\n  monitor interval 60000\n")
    lists = (bgp.segment_list(GOLD, f"2001:db8:900::{c}") for c in range(1, 4201))
    (peer := Feeder.of(agent)).feed(*map(bgp.policy, range(1, 4201), lists), policies=4200)

    def sessions():
        return collections.Counter((s["state"], s["probed"]) for s in agent.ask("show s-bfd"))

    assert sessions() == {("pending", True): 4096, ("up", False): 104}
    peer.feed(*map(bgp.withdraw_policy, range(1, 201)), policies=4000)
    wait_for(lambda: sessions() == {("pending", True): 3896, ("up", True): 104})
    counts = re.findall(r'sbfd_sessions{state="(\w+)"} (\d+)', agent.ctl("show metrics").stdout)
    assert dict(counts) == {"up": "104", "down": "0", "pending": "3896"}


def test_a_constituent_goes_down_only_when_all_of_many_parents_have_left_it(net, start):
    agent = start(net, conf.FED)
    parents = (
        bgp.policy(c, bgp.preference(200), bgp.constituent(1, 0))
        + bgp.policy(c, bgp.segment_list(SILVER), distinguisher=2)
        for c in range(2, 30_000)
    )
    watched = {f"2001:db8:a:{c}::1": c for c in (2, 9999)}
    routes = (bgp.route(address, c) for address, c in watched.items())
    (peer := Feeder.of(agent)).feed(bgp.policy(1, bgp.segment_list(GOLD)), *parents, *routes)
    with wire.Traffic(net, *((address, 0) for address in watched)) as traffic:
        peer.feed(bgp.withdraw_policy(1))
    assert traffic.ways == [[("core0", GOLD), ("core1", SILVER)]] * 2


def many_policies(first, count, name):
    return "".join(
        f"policy color {c} endpoint {ENDPOINT}\n  candidate-path preference 100 explicit\n"
        f"    segment-list {name}\nsteer 2001:db8:9:{c:x}::/64 color {c} endpoint {ENDPOINT}\n"
        for c in range(first, first + count)
    )


def parent_of_the_last(first, name):
    """The parent comes first in the file, and its constituent after 9,999 others."""
    child = first + 9999
    classes = (f"forwarding-class 1 color {child}", "forwarding-class 2 color 2 fallback drop")
    lists = conf.segment_list("A", GOLD) + conf.segment_list("B", SILVER)
    parent = conf.parent(1, "per-flow", *classes) + conf.steer(1)
    return conf.BPF + lists + parent + many_policies(first, 10_000, name)


def test_no_packet_sees_half_of_a_reload_that_takes_many_turns(net, start):
    agent = start(net, parent_of_the_last(10, "A")).settle(120)
    with wire.Traffic(net, (topo.DST, 8), (topo.DST, 16)) as traffic:
        agent.write(parent_of_the_last(20_000, "B"))
        agent.ask("reload")
        assert agent.ctl("show policy color 10").stdout.count("preference") == 0
        agent.settle(120, policies=10_001)
    assert traffic.ways == [[("core0", GOLD), ("core1", SILVER)], [None]]


def test_no_command_sees_half_of_such_a_reload(net, start):
    agent = start(net, parent_of_the_last(10, "A")).settle(120)
    agent.write(parent_of_the_last(20_000, "B"))
    agent.process.send_signal(signal.SIGHUP)

    def has_new_constituent():
        parent = agent.policy(1)
        assert parent["state"] == "up"
        return parent["candidate_paths"][0]["constituents"][0]["color"] == 29_999

    wait_for(has_new_constituent, seconds=120)


def test_no_command_sees_half_of_the_first_sids_that_one_route_takes_along(net, start):
    """The question is there with the event, and its policy has the lowest SID and the highest."""
    agent = start(net, conf.FED)
    lists = [bgp.segment_list(f"2001:db8:100::{n:x}") for n in range(1, 40_001)]
    others = map(bgp.policy, range(2, 40_000), lists[1:-1])
    Feeder.of(agent).feed(bgp.policy(1, lists[0], lists[-1]), *others, policies_up=39_999)
    with socket.socket(socket.AF_UNIX) as client:
        client.connect(str(agent.socket))
        agent.summary()
        agent.process.send_signal(signal.SIGSTOP)
        net.head.ip(topo.LOSE_GOLD)
        client.sendall(b'{"command": ["show", "policy", "color", "1"]}\n')
        agent.process.send_signal(signal.SIGCONT)
        (path,) = json.loads(client.makefile().readlines()[1])["item"]["candidate_paths"]
    lowest, highest = path["segment_lists"]
    assert lowest["valid"] == highest["valid"]
    agent.settle(60, policies_up=0)


def test_an_update_that_takes_many_turns_counts_once_and_is_followed_by_the_next(net, start):
    tables = "".join(f"table {1000 + n}\n  route-target 65000:1\n" for n in range(20))
    agent = start(net, conf.IDENTITY + conf.BPF + conf.neighbor(conf.ALL_FAMILIES) + tables)
    prefixes = [f"2001:db8:a:{n:x}::/64" for n in range(1000)]
    peer = Feeder.of(agent, families=(*bgp.FAMILIES, bgp.VPN6))
    peer.feed(
        bgp.policy(1, bgp.segment_list(GOLD)),
        bgp.vpn_route(prefixes, 1, 1, 100, 1),
        bgp.withdraw_vpn_route(prefixes[-1], 1),
        routes=20 * 999,
    )
    assert peer.shown()["updates_received"] == 3
    net.head.ip("rule add iif edge lookup 1019", family="inet6")
    assert net.way("2001:db8:a:3e6::1") == ("core0", GOLD, 100) != net.way("2001:db8:a:3e7::1")


def test_more_announcements_than_a_step_takes_are_sent_among_received_routes(box, start):
    ours = [f"2001:db8:a:{n:x}::/64" for n in range(0, 10_000, 2)]
    lines = "".join(f"announce {prefix} next-hop {ENDPOINT} color 1\n" for prefix in ours)
    agent = start(box, conf.NONE + conf.neighbor() + conf.neighbor(address="127.0.0.3") + lines)
    Feeder.of(agent).feed(*(bgp.route(f"2001:db8:a:{n:x}::/64", 1) for n in range(0, 10_000, 3)))
    peer, heard = Feeder.of(agent, "127.0.0.3"), []
    while len(heard) < len(ours):
        reach = bgp.attributes_of(peer.expect(bgp.UPDATE))[14]
        heard.append(reach[21:])
    assert heard == [bgp.prefix_nlri(prefix) for prefix in ours]
