"""Connected subnets, other programs' routes and our own sessions keep what is theirs."""

import signal

import pytest
from lab import bgp, packets
from lab.netns import connect, ipv4_of, ipv6_of, wait_for
from lab.network import ENDPOINT, GOLD
from lab.peer import Peer
from support import conf, egress, feeds, topo, wire
from support.egress import PE1, route
from support.feeds import Feeder
from support.state import footprint

VIA = f"via {ipv6_of(1, 2)}"
THEIRS = ("core1",)


@pytest.mark.parametrize("color", (1, 9))
def test_a_connected_subnet_stays(net, start, color):
    agent, one, _ = egress.start_headend(net, start)
    subnets = ("2001:db8:c1::/64", "192.0.2.132/30", topo.PREFIX)
    one.feed(*(route(PE1, color, prefix=prefix) for prefix in subnets), routes=1)
    assert net.way(ipv6_of(1, 2)) == net.way(ipv4_of(1, 2)) == THEIRS
    shown = egress.shown(agent, subnets[0])
    assert (shown["step"], shown["yielded_to"]["kind"]) == (4, "connected")
    for command, routes in (("add", 0), ("del", 1)):
        net.head.ip(f"address {command} 2001:db8:a::7/48 dev core1 nodad")
        agent.settle(routes=routes)


@pytest.mark.parametrize(
    "theirs, yields",
    (
        (f"{{}} {VIA} proto static metric 32", True),
        (f"{{}} {VIA} metric 20", True),
        (f"{{}} {VIA} metric 16", True),
        *((f"{{}} {VIA} proto {p} metric 20", True) for p in (196, "isis", "ospf", "rip", "babel")),
        ("blackhole {} proto 196 metric 20", True),
        ("blackhole {} proto bgp metric 20", True),
        ("unreachable {} proto bird metric 32", True),
        (f"{{}} {VIA} proto bird metric 10", True),
        (f"{{}} {VIA} proto static metric 33", False),
        (f"{{}} {VIA} proto bgp metric 20", False),
        (f"{{}} {VIA} proto bird metric 32", False),
        ("blackhole {} metric 1024", False),
    ),
)
def test_which_routes_we_yield_to(net, start, theirs, yields):
    agent, one, _ = egress.start_headend(net, start)
    one.feed(route(PE1, 1), route(PE1, 1, prefix=topo.PREFIX4), routes=2)
    both = (theirs.format(topo.PREFIX), theirs.format(topo.PREFIX4).replace("via", "via inet6"))
    net.head.ip(*(f"route {'replace' if '16' in r else 'add'} {r}" for r in both))
    agent.settle(routes=0 if yields else 2)
    way = topo.VIA_GOLD if not yields else THEIRS if "via" in theirs else None
    assert net.way(topo.DST) == net.way(topo.DST4) == way
    trace = agent.ask(f"trace {topo.DST}")
    assert (trace["steered"], trace["route"]["step"]) == (not yields, 3 + yields)
    if yields:
        metric = theirs.split()[-1]
        assert trace["route"]["yielded_to"]["metric"] == int(metric)
        for command in (f"show route {topo.PREFIX}", f"trace {topo.DST}"):
            text = " ".join(agent.ctl(command).stdout.split())
            assert "step 4" in text and f"metric {metric}" in text
    net.head.ip(*(f"route del {r}" for r in both))
    agent.settle(routes=2)
    assert net.way(topo.DST) == net.way(topo.DST4) == topo.VIA_GOLD


def test_with_no_policy_a_daemons_route_is_left_to_share_its_links(net, start):
    net.head.sysctl("ipv6/fib_multipath_hash_policy", 1)
    hops = " ".join(f"nexthop via {ipv6_of(n, 2)}" for n in (0, 1))
    net.head.ip(f"route add {topo.PREFIX} proto bgp metric 20 {hops}")
    agent, one, _ = egress.start_headend(net, start)
    one.feed(route(PE1, 9), routes=0)
    halves = {("core0",): pytest.approx(0.5, abs=0.1), THEIRS: pytest.approx(0.5, abs=0.1)}
    assert wire.spread(net) == halves
    shown = egress.shown(agent)
    assert (shown["step"], shown["yielded_to"]["protocol"]) == (5, "bgp")
    one.feed(bgp.policy(9, feeds.LIST), routes=1)
    assert net.way(topo.DST) == topo.VIA_GOLD
    one.feed(bgp.withdraw_policy(9), routes=0)
    net.head.ip(f"route del {topo.PREFIX}")
    agent.settle(routes=1)
    assert net.way(topo.DST) == topo.VIA_IGP


def test_drop_classes_hold_over_a_daemons_route(net, start):
    net.head.ip(f"route add {topo.PREFIX} {VIA} proto bgp metric 20")
    _, one, _ = egress.start_headend(net, start)
    one.feed(*feeds.PER_FLOW[2:], routes=1)
    assert wire.classes(net) == (topo.VIA_IGP, topo.VIA_IGP, None)


def test_the_same_holds_in_another_table(net, start):
    net.head.ip(f"rule add to {topo.PREFIX} tos 0x10 table 10", family="inet6")
    net.head.ip("route add unreachable ::/0 table 10 metric 4278198272")
    agent, one, _ = egress.start_headend(net, start, "table 10\n  route-target 65000:2\n")
    net.head.ip(f"route add {topo.PREFIX} {VIA} metric 20")
    one.feed(bgp.vpn_route(topo.PREFIX, 1, 2, 3, 1), bgp.vpn_route("::/0", 1, 2, 3, 9), routes=2)
    assert net.way(topo.DST, 4) == topo.VIA_GOLD
    net.head.ip(f"route add {topo.PREFIX} {VIA} metric 20 table 10")
    agent.settle(routes=1)
    assert net.way(topo.DST, 4) == THEIRS and not agent.ask(f"trace {topo.DST} table 10")["steered"]


def test_a_steer_line_always_applies(net, start):
    net.head.ip(f"route add blackhole {topo.PREFIX} metric 20")
    agent, one, _ = egress.start_headend(net, start, conf.steer(9))
    one.feed(route(PE1, 1))
    assert net.way(topo.DST) == topo.VIA_IGP and egress.shown(agent)["decided_by"] == "steer"
    agent.reload(egress.NEIGHBORS + conf.BPF + egress.POLICIES, routes=0)
    net.head.ip(f"route del {topo.PREFIX}")
    agent.settle(routes=1)
    assert net.way(topo.DST) == topo.VIA_GOLD


@pytest.mark.parametrize("bsid", (ipv6_of(1, 2), ENDPOINT, egress.PE2, GOLD, "2001:db8:ff::2"))
@pytest.mark.parametrize("first_sid", (GOLD, "2001:db8:7777::1"), ids=("up", "down"))
def test_bgp_cannot_take_anothers_address_as_a_binding_sid(net, start, bsid, first_sid):
    agent, one, _ = egress.start_headend(net, start, conf.neighbor(address="2001:db8:ff::2"))
    net.head.ip(egress.DEFAULT, egress.LOSE_PE1, f"route del {egress.PE2}")
    before = net.way(bsid)
    one.feed(bgp.policy(5, bgp.binding_sid(bsid), bgp.segment_list(first_sid)), binding_sids=0)
    assert net.way(bsid) == before is not None
    if first_sid == GOLD:
        assert agent.policy(5)["binding_sids"][0]["reason"]


def test_a_locator_makes_room_for_binding_sids_under_an_aggregate(net, start):
    agent, one, _ = egress.start_headend(net, start)
    net.head.ip(f"route add 2001:db8::/32 {VIA}")
    one.feed(bgp.policy(5, bgp.binding_sid("2001:db8:b::5"), feeds.LIST), binding_sids=0)
    assert "locator" in agent.policy(5)["binding_sids"][0]["reason"]
    assert "locator" in agent.ctl(f"-c {agent.file} doctor", check=False).stdout
    agent.reload(agent.file.read_text() + "binding-sids\n  locator 2001:db8:b::/48\n")
    assert net.one(packets.srv6(["2001:db8:b::5", ENDPOINT], packets.udp(topo.DST))).sids == [GOLD]


@pytest.mark.parametrize(
    "address, prefix",
    (
        ("2001:db8:ff::2", "::/0"),
        ("2001:db8:ff::2", "2001:db8:ff::2/128"),
        ("192.0.2.77", "192.0.2.64/26"),
    ),
)
@pytest.mark.parametrize("first_sid", (GOLD, "2001:db8:7777::1"), ids=("steers", "drops"))
def test_our_own_sessions_never_enter_a_policy(net, start, address, prefix, first_sid):
    controller, of = net.lab.namespace("controller"), ipv6_of if ":" in address else ipv4_of
    connect(net.head, controller, "uplink", 4)
    controller.ip(f"address add {address} dev lo", f"route add default via {of(4, 1)}")
    source = "2001:db8:e::1" if ":" in address else "198.51.100.1"
    net.head.ip(f"route add default via {of(4, 2)} src {source} metric 100")
    agent = start(net, conf.IDENTITY + conf.BPF + conf.neighbor(address=address))
    policy = bgp.policy(1, bgp.binding_sid(None, 0x40), bgp.segment_list(first_sid))
    peer = Peer.dial(controller, address, of(4, 1)).establish()
    peer.send(policy, bgp.route(prefix, 1), bgp.route(topo.PREFIX, 1))
    wait_for(lambda: agent.summary()["routes"] >= 2)
    agent.settle()
    assert net.way(topo.DST) == (topo.VIA_GOLD if first_sid == GOLD else None)
    (way,) = net.head.ip_json(f"route get {address}")
    assert (way["dev"], way["prefsrc"]) == ("uplink", source)
    again = Peer.dial(controller, address, of(4, 1))
    assert again.expect(bgp.OPEN)
    peer.send(bgp.withdraw_route(prefix))
    agent.settle(routes=1)
    wait_for(lambda: len(footprint(net.head)["routes"]) == 1)


def test_a_neighbor_on_a_connected_subnet_needs_no_route_of_its_own(net, start):
    config = conf.FED + conf.neighbor(address=ipv6_of(1, 2)) + conf.CHILDREN
    peer = Feeder.of(start(net, config))
    peer.feed(bgp.route("2001:db8:c1::/64", 100), bgp.route("::/0", 100))
    assert [r["dst"] for r in footprint(net.head)["routes"]] == ["default"]


def test_a_route_over_a_dead_link_is_not_yielded_to(net, start):
    agent, one, _ = egress.start_headend(net, start)
    net.head.ip(f"route add {topo.PREFIX} via {ipv6_of(1, 2)} metric 20")
    one.feed(egress.route(egress.PE1, 1), routes=0)
    for state, routes, way in (("down", 1, topo.VIA_GOLD), ("up", 0, ("core1",))):
        net.core.ip(f"link set core1 {state}")
        agent.settle(routes=routes)
        wait_for(lambda: net.way(topo.DST) == way)


def test_a_host_on_one_of_our_links_is_not_steered(net, start):
    agent, one, _ = egress.start_headend(net, start)
    hosts = (f"{ipv6_of(1, 2)}/128", f"{ipv4_of(1, 2)}/32", f"{topo.DST}/128")
    one.feed(*(egress.route(egress.PE1, 1, prefix=host) for host in hosts), routes=1)
    assert net.way(ipv6_of(1, 2)) == net.way(ipv4_of(1, 2)) == ("core1",)
    net.head.ip("address add 2001:db8:a::2/64 dev core2 nodad")
    agent.settle(routes=0)


def test_a_route_with_our_metric_is_never_overwritten(net, start):
    agent, one, _ = egress.start_headend(net, start)
    one.feed(egress.route(egress.PE1, 1, prefix=topo.PREFIX4), routes=1)
    theirs = f"{topo.PREFIX4} via {ipv4_of(2, 2)} metric 16 proto bgp"
    net.head.ip(f"route prepend {theirs}")
    one.deliver(egress.route(egress.PE2, 1, prefix=topo.PREFIX4))
    wait_for(lambda: agent.summary()["routes"] == 0)
    assert net.way(topo.DST4) == ("core2",)
    net.head.ip(f"route del {theirs}")
    agent.settle(routes=1)
    assert net.way(topo.DST4) == topo.VIA_SILVER


def test_an_inherited_route_yields_too(net, start):
    agent, one, _ = egress.start_headend(net, start)
    one.feed(egress.route(egress.PE1, 1), routes=1)
    agent.kill()
    assert agent.start().ask(f"trace {topo.DST}")["steered"] and net.way(topo.DST) == topo.VIA_GOLD
    net.head.ip(f"route add blackhole {topo.PREFIX} metric 20")
    wait_for(lambda: net.way(topo.DST) is None)
    assert agent.summary()["adopting"]


def test_drop_classes_hold_where_any_endpoint_would_do(net, start):
    _, one, _ = egress.start_headend(net, start)
    one.feed(feeds.PER_FLOW[2], egress.route(egress.PE2, bgp.color(300, only=2)), routes=1)
    assert wire.classes(net) == (topo.VIA_IGP, topo.VIA_IGP, None)


@pytest.mark.parametrize("protocol", ("kernel", "static"))
@pytest.mark.parametrize(
    "loss", ("link set spare down", "link del spare", "address del 203.0.113.253/30 dev spare")
)
def test_a_route_that_goes_without_an_event_is_not_yielded_to(net, start, protocol, loss):
    """A network manager adds subnets itself, as the kernel would."""
    agent, one, _ = egress.start_headend(net, start)
    net.head.ip(
        "link add name spare up type veth peer name other",
        "link set other up",
        "address add 203.0.113.253/30 dev spare",
        f"route add {topo.PREFIX4} dev spare src 203.0.113.253 proto {protocol} metric 20",
    )
    one.feed(route(PE1, 1, prefix=topo.PREFIX4), routes=0)
    net.head.ip(loss)
    agent.settle(routes=1)
    if "down" in loss:
        net.head.ip("link set spare up")
    agent.settle(routes=1)
    assert net.way(topo.DST4) == topo.VIA_GOLD


@pytest.mark.parametrize("zebra", ("", "zebra yes\n"), ids=("objects", "inline"))
@pytest.mark.parametrize("source", ("2001:db8:5555::1", "198.51.100.77"))
def test_a_source_that_goes_after_its_route_and_returns_is_put_back(net, start, source, zebra):
    family, of, prefix = (
        ("inet6", ipv6_of, topo.PREFIX) if ":" in source else ("inet", ipv4_of, topo.PREFIX4)
    )
    route = f"route add default via {of(1, 2)} src {source} metric 1"

    def give_source():
        net.head.ip(f"address add {source} dev lo")
        wait_for(lambda: source in net.head.ip("route show table local", family=family))
        net.head.ip(route)

    def our_sources():
        return [r.get("prefsrc") for r in footprint(net.head)["routes"] if r["dst"] == prefix]

    give_source()
    agent = start(net, conf.BPF + zebra + conf.PER_FLOW).settle()
    assert source in our_sources()
    agent.process.send_signal(signal.SIGSTOP)
    net.head.ip(route.replace("add", "del"), f"address del {source} dev lo")
    give_source()
    agent.process.send_signal(signal.SIGCONT)
    wait_for(lambda: source in our_sources())
    assert net.way(topo.DST if ":" in source else topo.DST4, 8) == topo.VIA_GOLD
