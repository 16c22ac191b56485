"""Life beside FRR, with the configurations of docs/frr.md."""

import json
import re
import socket

import pytest
from lab import bgp
from lab.netns import address_commands, connect, ipv4_of, wait_for
from lab.network import EDGE, ENDPOINT, ENDPOINT4, GOLD
from lab.peer import Peer
from support import backbone, conf, topo
from support.daemons import Frr, examples

HEAD, _, UNNUMBERED, HEAD_SR = examples("frr.md", "frr")
SRPMD, _, SRPMD_SR = examples("frr.md", "srpm")
CORE = re.sub(r"(?s)router bgp.*", "", HEAD).replace("0002.00", "0009.00")
CORE_SR = HEAD_SR.replace("192.0.2.2/32 index 2", f"{ENDPOINT4}/32 index 9 no-php-flag")
DETOUR_SR = re.sub(r".* prefix .*\n", "", HEAD_SR)
HASTE = "router isis core\n lsp-gen-interval 1\n spf-interval 1\n" + "".join(
    f"interface core{n}\n ip router isis core\n isis network point-to-point\n"
    " isis hello-interval 1\n"
    for n in (0, 1)
)


def remote_pe(net, frr):
    """Announces a colored route to bgpd, which has port 179."""
    peer = frr.neighbor(net.host, ipv4_of(EDGE, 2), ipv4_of(EDGE, 1))
    peer.send(bgp.route(topo.PREFIX4, 100, next_hop=ENDPOINT4))


def add_detour(net):
    """Puts another router into core1.

    isisd 8.4 cannot tell two links to one neighbor apart. It gives the lower metric to
    whichever adjacency came up first, and so may route over the wrong link for good.
    """
    detour = net.lab.namespace("detour")
    detour.forward()
    net.core.ip(f"link set core1 netns {detour.name} name core0")
    detour.ip(*address_commands("core0", 1, 2))
    connect(detour, net.core, "core1", 3)
    return detour


def protocols(net):
    return [route["protocol"] for route in net.head.ip_json(f"-N route show {topo.PREFIX4}")]


@pytest.mark.slow
@pytest.mark.parametrize("mpls", (False, pytest.param(True, marks=pytest.mark.kernel)))
def test_beside_frr(net, start, mpls):
    net.head.ip("route del 2001:db8:100::/48", f"route del {ENDPOINT4}")
    net.core.ip(f"address add {ENDPOINT4} dev lo", "address add 2001:db8:100::/48 dev lo")
    detour = add_detour(net)
    for ns in (net.head, net.core, detour) if mpls else ():
        backbone.enable_mpls(ns, "core0", "core1")
    Frr(net.core, ("zebra", "isisd"), HASTE + CORE + CORE_SR * mpls)
    Frr(detour, ("zebra", "isisd"), HASTE + CORE.replace("0009", "0008") + DETOUR_SR * mpls)
    frr = Frr(net.head, ("zebra", "isisd", "bgpd"), HASTE + HEAD + HEAD_SR * mpls)
    remote_pe(net, frr)
    plain, steered = ((16009,), (16009, 24001)) if mpls else ((), (GOLD,))
    wait_for(lambda: net.way(topo.DST4) == ("core0", *plain), "FRR's own route", 60)
    for route in ("-6 route show 2001:db8:100::/48", *["-M route show 16009"] * mpls):
        wait_for(lambda: "core0" in net.head.run("ip", *route.split()).stdout, route, 60)

    shared = SRPMD[: SRPMD.index("segment-list")]
    agent = start(net, shared + SRPMD_SR if mpls else SRPMD, routes=1, policies_up=1)
    assert net.way(topo.DST4) == ("core0", *steered) and protocols(net) == ["73", "186"]
    if mpls:
        assert agent.policy(100)["datapath"] == "kernel"
        assert "proto 73" in net.head.run("ip", "-N", "-M", "route", "show", "30000").stdout

    for metric, link in ((500, "core1"), (10, "core0")):
        frr.configure(f"interface core0\n isis metric {metric}\n")
        wait_for(lambda: net.way(topo.DST4) == (link, *steered), "the IGP to move the traffic", 60)
    wait_for(lambda: protocols(net) == ["73", "186"], "both routes")
    assert not re.search("error|refus|repair", agent.log)

    assert agent.stop() == 0
    wait_for(lambda: net.way(topo.DST4) == ("core0", *plain), "FRR's route to remain")
    assert protocols(net) == ["186"]
    known = json.loads(frr.vtysh("-c", f"show ip route {topo.PREFIX4} json"))[topo.PREFIX4]
    assert [route["protocol"] for route in known] == ["bgp"]


def link_local(ns):
    def usable():
        return ns.ip_json("-6 address show dev edge scope link -tentative")

    return next(a["local"] for a in wait_for(usable)[0]["addr_info"] if a)


@pytest.mark.slow
def test_routes_from_an_unnumbered_peer_are_steered(net, start):
    adverts = "interface edge\n no ipv6 nd suppress-ra\n ipv6 nd ra-interval 1\n"
    ours, theirs = link_local(net.head), link_local(net.host)
    Frr(net.host, ("zebra",), adverts)
    frr = Frr(net.head, ("zebra", "bgpd"), HEAD[HEAD.index("router bgp") :] + UNNUMBERED)
    wait_for(lambda: f"{theirs} valid" in frr.vtysh("-c", "show bgp nexthop"), "the peer's RA")
    sock = net.host.socket(socket.AF_INET6, socket.SOCK_STREAM)
    sock.connect((ours, 179, 0, net.host.ip_json("link show edge")[0]["ifindex"]))
    extended_next_hop = bgp.capability(5, bytes([0, 1, 0, 1, 0, 2]))
    Peer(sock).establish(65001, extra=extended_next_hop).send(
        *(
            bgp.route(prefix, 100, next_hop=theirs, common=bgp.basics([65001]))
            for prefix in (topo.PREFIX, topo.PREFIX4)
        )
    )
    config = SRPMD.replace("ipv4-unicast", "ipv4-unicast ipv6-unicast")
    start(net, config + conf.explicit(100, [GOLD], endpoint=ENDPOINT), routes=2)
    assert {net.way(destination) for destination in topo.BOTH} == {topo.VIA_GOLD}
