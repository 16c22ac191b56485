"""What zebra makes of our routes, and what we make of FRR's."""

import re
import socket

import pytest
from lab import bgp, packets
from lab.netns import SLOWDOWN, ipv4_of, ipv6_of, wait_for
from lab.network import EDGE, ENDPOINT, ENDPOINT4, GOLD
from lab.peer import Peer
from support import backbone, conf, daemons, egress, topo, wire
from support.egress import PE1, PE2
from support.state import footprint
from support.wire import Traffic

pytestmark = pytest.mark.slow

REMOTE = ipv4_of(EDGE, 2)
BGPD = f"""router bgp 65000
 bgp router-id 192.0.2.3
 neighbor {REMOTE} remote-as 65000
 neighbor 127.0.0.2 remote-as 65000
 neighbor 127.0.0.2 passive
""" + "".join(
    f" address-family {family} unicast\n  neighbor {REMOTE} activate\n"
    "  neighbor 127.0.0.2 activate\n  neighbor 127.0.0.2 route-reflector-client\n  {more}\n"
    for family in ("ipv4", "ipv6")
)
SRPMD = (
    conf.IDENTITY
    + conf.AUTO
    + "listen none\nneighbor 192.0.2.2\n  remote-as 65000\n  local-address 127.0.0.2\n"
)
PREFIXES = (topo.PREFIX, topo.PREFIX4)
ROUTES = (bgp.route(topo.PREFIX, 1), bgp.route(topo.PREFIX4, 1, next_hop=ENDPOINT4))
DROPPING = "".join(
    conf.explicit(1, [GOLD], endpoint=e, lines=["drop-upon-invalid"]) for e in (ENDPOINT, ENDPOINT4)
)
FROM_BGP = {("bgp", 200, False, True)}


def with_bgpd(net, start, policies, more="!"):
    frr = daemons.Frr(net.head, ("zebra", "staticd", "bgpd"), BGPD.format(more=more))
    peer = frr.neighbor(net.host, REMOTE, ipv4_of(EDGE, 1))
    agent = start(net, SRPMD + policies, neighbors_established=1)
    frr.before = len(frr.errors)
    peer.send(*ROUTES)
    return frr, agent.settle(routes=2), peer


def zebra_has(frr, routes):
    wait_for(lambda: all(frr.routes(p) == routes for p in PREFIXES), f"zebra to have {routes}")


def ways(net):
    return {net.way(destination) for destination in topo.BOTH}


def protocols(net, prefix):
    family = 6 if ":" in prefix else 4
    return [route["protocol"] for route in net.head.ip_json(f"-N -{family} route show {prefix}")]


def both_stand(net):
    wait_for(lambda: all(protocols(net, p) == ["73", "186"] for p in PREFIXES), "both routes")


def test_zebra_follows_our_routes_through_a_drop_and_its_recovery(net, start):
    recursive = f"ipv6 route 2001:db8:f::/48 {topo.DST}\nip route 192.0.2.248/29 {topo.DST4}\n"
    frr = daemons.Frr(net.head, ("zebra", "staticd"), recursive)
    wait_for(lambda: net.head.ip_json("nexthop"), "zebra's nexthops")
    before, errors = footprint(net.head), frr.errors
    agent = start(net, conf.BPF + DROPPING + conf.steer(1), routes=2)
    for change, drops in (("", False), (topo.LOSE_GOLD, True), (topo.FIND_GOLD, False)):
        net.head.ip(change)
        zebra_has(frr, {("kernel", 255, drops, True)})
        assert ways(net) == {None if drops else topo.VIA_GOLD}
        for behind_ours in ("2001:db8:f::1", "192.0.2.249"):
            wait_for(lambda: net.way(behind_ours) == (None if drops else topo.VIA_GOLD))
    frr.configure(recursive.replace("ip", "no ip"))
    wait_for(lambda: not any(protocols(net, p) for p in ("2001:db8:f::/48", "192.0.2.248/29")))
    assert agent.stop() == 0
    zebra_has(frr, set())
    assert frr.errors == errors and footprint(net.head)["links"] == before["links"]
    assert not any(protocols(net, prefix) for prefix in PREFIXES)


def test_frrs_own_routes_stay_beneath_ours(net, start):
    frr, agent, _ = with_bgpd(
        net, start, conf.explicit(1, [GOLD]) + conf.explicit(1, [GOLD], endpoint=ENDPOINT4)
    )
    both_stand(net)
    zebra_has(frr, FROM_BGP)
    with Traffic(net, (topo.DST, 0), (topo.DST4, 0)) as traffic:
        net.head.ip(topo.LOSE_GOLD)
        agent.settle(routes=0)
    assert traffic.ways == [[topo.VIA_GOLD, topo.VIA_IGP]] * 2
    assert egress.shown(agent)["yielded_to"]["protocol"] == "bgp"
    net.head.ip(topo.FIND_GOLD)
    agent.settle(routes=2)

    statics = f"ip route {topo.PREFIX4} blackhole\nipv6 route {topo.PREFIX} blackhole\n"
    frr.configure(statics)
    agent.settle(routes=0)
    assert ways(net) == {None}
    frr.configure(statics.replace("ip", "no ip"))
    agent.settle(routes=2)
    both_stand(net)
    assert ways(net) == {topo.VIA_GOLD} and frr.errors[frr.before :] == []


@pytest.mark.parametrize("state", ("up", "drop"))
def test_redistribution_starts_no_flap(net, start, state):
    if state == "drop":
        net.head.ip(topo.LOSE_GOLD)
    frr, agent, peer = with_bgpd(net, start, DROPPING, "redistribute kernel")
    both_stand(net)
    wait_for(lambda: not daemons.route_events(net.head, 1), "the routes to settle")
    updates = agent.ask("show neighbor")[0]["updates_received"]
    assert daemons.route_events(net.head, 2) == []
    assert agent.ask("show neighbor")[0]["updates_received"] == updates
    assert ways(net) == {topo.VIA_GOLD if state == "up" else None}
    # Our route must not keep itself alive through bgpd.
    peer.send(*map(bgp.withdraw_route, PREFIXES))
    agent.settle(routes=0)
    zebra_has(frr, set())
    assert frr.errors[frr.before :] == []


@pytest.mark.parametrize("color", (1, 9))
def test_a_controllers_route_that_bgpd_redistributes_starts_no_flap(net, start, color):
    frr = daemons.Frr(net.head, ("zebra", "bgpd"), BGPD.format(more="redistribute kernel"))
    controller = "neighbor 192.0.2.166\n  remote-as 65000\n  port 1179\n"
    listener = net.host.socket(socket.AF_INET, socket.SOCK_STREAM)
    listener.bind((REMOTE, 1179))
    listener.listen()
    listener.settimeout(15 * SLOWDOWN)
    agent = start(net, SRPMD + controller + DROPPING)
    with listener.accept()[0] as accepted:
        Peer(accepted).establish(router_id="192.0.2.77").send(
            bgp.route(topo.PREFIX, color), bgp.route(topo.PREFIX4, color, next_hop=ENDPOINT4)
        )
        agent.settle(routes=2, neighbors_established=2)
        wait_for(lambda: all(protocols(net, p) == ["73"] for p in PREFIXES), "no markers")
        zebra_has(frr, set())
        wait_for(lambda: not daemons.route_events(net.head, 1), "the routes to settle")
        assert daemons.route_events(net.head, 2) == []
        assert ways(net) == {topo.VIA_GOLD if color == 1 else topo.VIA_IGP}


def test_bgpds_route_returns_after_a_redistributed_static_one(net, start):
    more = "redistribute kernel\n  redistribute static\n  neighbor 127.0.0.2 addpath-tx-all-paths"
    frr, agent, _ = with_bgpd(net, start, DROPPING, more)
    statics = f"ip route {topo.PREFIX4} blackhole\nipv6 route {topo.PREFIX} blackhole\n"
    frr.configure(statics)
    agent.settle(routes=0)
    frr.configure(statics.replace("ip", "no ip"))
    both_stand(net)
    zebra_has(frr, FROM_BGP)
    assert ways(net) == {topo.VIA_GOLD}


def test_a_customer_that_bgpd_prefers_keeps_its_traffic(net, start):
    customer = ipv6_of(EDGE, 2)
    config = BGPD.format(more="neighbor 127.0.0.2 addpath-tx-all-paths") + (
        f"router bgp 65000\n no bgp ebgp-requires-policy\n neighbor {customer} remote-as 65001\n"
        f" address-family ipv6 unicast\n  neighbor {customer} activate\n"
    )
    frr = daemons.Frr(net.head, ("zebra", "bgpd"), config)
    frr.neighbor(net.host, REMOTE, ipv4_of(EDGE, 1)).send(egress.route(PE1, 1, path=[65001]))
    frr.neighbor(net.host, customer, ipv6_of(EDGE, 1), asn=65001, router_id="192.0.2.7").send(
        egress.route(customer, path=[65001])
    )
    agent = start(net, SRPMD + egress.POLICIES + "maximum-paths 4\n")
    wait_for(lambda: len(agent.ask("show bgp")) == 2)
    assert egress.shown(agent.settle(routes=0))["best_path_by"] == "external"
    wait_for(lambda: protocols(net, topo.PREFIX) == ["186"])
    flows = wire.by_port(topo.DST, 20)
    assert net.send(flows) == [] and set(map(packets.forwarded, flows)) <= set(net.returned)


def test_zebra_does_not_resolve_a_sid_through_its_own_policy(net, start):
    net.head.ip(topo.LOSE_GOLD, f"route add 2001:db8:a::/47 via {ipv6_of(0, 2)} metric 20")
    daemons.Frr(net.head, ("zebra", "staticd"), f"ipv6 route 2001:db8:100::/48 {topo.DST}\n")
    agent = start(net, conf.BPF + conf.explicit(1, [GOLD]) + conf.steer(1), routes=2)
    wait_for(lambda: "hidden from it" in agent.log and net.way(topo.DST) == topo.VIA_GOLD)
    wait_for(lambda: not daemons.route_events(net.head, 1), "the routes to settle")
    assert net.way(topo.DST) == topo.VIA_GOLD


def test_a_restart_of_either_leaves_both_routes_standing(net, start):
    frr, agent, _ = with_bgpd(net, start, DROPPING)
    both_stand(net)
    with Traffic(net, (topo.DST, 0), (topo.DST4, 0)) as traffic:
        agent.kill()
        agent.write(agent.file.read_text() + "adoption-time 2\n")
        agent.start().settle(routes=2)
    assert traffic.ways == [[topo.VIA_GOLD]] * 2 and frr.errors[frr.before :] == []
    frr.restart()
    frr.neighbor(net.host, REMOTE, ipv4_of(EDGE, 1)).send(*ROUTES)
    zebra_has(frr, FROM_BGP)
    both_stand(net)
    assert ways(net) == {topo.VIA_GOLD}
    # A restarting zebra may miss a nexthop object of its own. Our ids have ten digits.
    its_own = re.compile(r"MPLS support|nexthop hash entry for id=\d{1,9} ")
    assert [e for e in frr.errors[frr.before :] if not its_own.search(e)] == []


def test_a_zebra_that_starts_later_is_noticed(net, start):
    agent = start(net, conf.BPF + conf.PER_FLOW)
    frr = daemons.Frr(net.head, ("zebra",), "")
    zebra_has(frr, {("kernel", 255, False, True)})
    assert wire.classes(net) == topo.HEALTHY and egress.shown(agent.settle())["nexthop_id"] is None
    agent.reload(conf.BPF + conf.PER_FLOW + "zebra no\n")
    assert protocols(net, topo.PREFIX) == ["73"] and egress.shown(agent)["nexthop_id"]


@pytest.mark.parametrize(
    "damage",
    (
        f"route del {topo.PREFIX4} metric 16",
        f"route del {topo.PREFIX} proto 74 metric 4278190096",
        f"route replace {topo.PREFIX} via {ipv6_of(0, 2)} metric 16 proto 73",
        "route add blackhole 2001:db8:f::/48 proto 74 metric 4278190096",
        "link set srpm0 down",
        "link del srpm0",
    ),
)
def test_routes_with_their_own_hops_are_repaired_and_cleaned_up(net, start, damage):
    def ours():
        found = [r for v in "46" for r in net.head.ip_json(f"-N -{v} route")]
        return sorted((r["dst"], r["protocol"]) for r in found if r.get("protocol") in ("73", "74"))

    agent = start(net, conf.BPF + conf.PER_FLOW + "zebra yes\n")
    before = ours()
    net.head.ip(damage)
    wait_for(lambda: ours() == before and wire.classes(net) == topo.HEALTHY, "the repair")
    assert len(before) == 4 and wire.classes(net, topo.DST4) == topo.HEALTHY
    agent.kill()
    net.head.run(agent.binaries / "srpmd", "--cleanup")
    assert ours() == [] == net.head.ip_json("nexthop")


@pytest.mark.kernel
def test_the_kernel_datapath_beside_zebra(net, start):
    backbone.head_labels(net)
    net.head.sysctl("ipv4/fib_multipath_hash_policy", 1)
    frr = daemons.Frr(net.head, ("zebra",), "")
    wait_for(lambda: net.head.ip_json("nexthop"), "zebra's nexthops")
    errors = frr.errors
    agent = start(
        net,
        conf.AUTO
        + conf.explicit(1, [GOLD, "2001:db8:300::1"])
        + conf.explicit(2, [16001], [16002], weights=(3, 1))
        + conf.explicit(3, [GOLD], ["2001:db8:100::2"])
        + "".join(
            f"steer {prefix} color {color} endpoint {ENDPOINT}\n"
            for prefix, color in ((topo.PREFIX, 1), (topo.PREFIX4, 2), ("2001:db8:a3::/48", 3))
        ),
    )
    assert [agent.policy(c)["datapath"] for c in (1, 2, 3)] == ["kernel", "kernel", "bpf"]
    assert net.way(topo.DST) == (*topo.VIA_GOLD, "2001:db8:300::1")
    assert wire.spread(net, topo.DST4, 400)["core0", 17001] == pytest.approx(0.75, abs=0.1)
    zebra_has(frr, {("kernel", 255, False, True)})
    assert frr.errors == errors
    net.core.ip("link set core0 down")
    agent.settle(policies_up=1)
    assert wire.spread(net, topo.DST4, 20) == {("core1", 17002): 1}
    zebra_has(frr, {("kernel", 255, False, True)})


def test_add_path_from_bgpd(net, start):
    net.head.ip(f"route add {PE2} via {ipv6_of(2, 2)}")
    second = f"router bgp 65000\n neighbor {ipv6_of(EDGE, 2)} remote-as 65000\n"
    second += f" address-family ipv6 unicast\n  neighbor {ipv6_of(EDGE, 2)} activate\n"
    config = BGPD.format(more="neighbor 127.0.0.2 addpath-tx-all-paths") + second
    frr = daemons.Frr(net.head, ("zebra", "bgpd"), config)
    one = frr.neighbor(net.host, REMOTE, ipv4_of(EDGE, 1))
    two = frr.neighbor(net.host, ipv6_of(EDGE, 2), ipv6_of(EDGE, 1), router_id="192.0.2.7")
    agent = start(net, SRPMD + egress.POLICIES + "maximum-paths 2\n")
    one.send(egress.route(PE1, 1))
    two.send(egress.route(PE2, 1))
    egress.check_add_path(net, agent, two)
