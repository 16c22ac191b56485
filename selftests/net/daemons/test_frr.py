"""Life beside FRR, with the configurations of docs/frr.md."""

import json
import re

import pytest
from lab import bgp
from lab.netns import ROOT, address_commands, connect, ipv4_of, wait_for
from lab.network import EDGE, ENDPOINT4, GOLD
from lab.peer import Peer
from support import backbone, topo
from support.daemons import Frr

GUIDE = (ROOT / "docs/frr.md").read_text()
HEAD, HEAD_SR = re.findall(r"```frr\n(.*?)```", GUIDE, re.S)
SRPMD, SRPMD_SR = re.findall(r"```srpm\n(.*?)```", GUIDE, re.S)
CORE = re.sub(r"(?s)router bgp.*", "", HEAD).replace("0002.00", "0009.00")
CORE_SR = HEAD_SR.replace("192.0.2.2/32 index 2", f"{ENDPOINT4}/32 index 9 no-php-flag")
DETOUR_SR = re.sub(r".* prefix .*\n", "", HEAD_SR)
HASTE = "router isis core\n lsp-gen-interval 1\n spf-interval 1\n" + "".join(
    f"interface core{n}\n ip router isis core\n isis network point-to-point\n"
    " isis hello-interval 1\n"
    for n in (0, 1)
)


def remote_pe(net):
    """Announces a coloured route to bgpd, which has port 179."""

    def established():
        try:
            return Peer.dial(net.host, ipv4_of(EDGE, 2), ipv4_of(EDGE, 1)).establish()
        except (OSError, EOFError):
            return None

    wait_for(established, "bgpd").send(bgp.route(topo.PREFIX4, 100, next_hop=ENDPOINT4))


def add_detour(net):
    """Puts another router into core1.

    isisd 8.4 cannot tell two links to one neighbour apart. It gives the lower metric to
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
    remote_pe(net)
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

    for metric, link in ((100, "core1"), (10, "core0")):
        frr.configure(f"interface core0\n isis metric {metric}\n")
        wait_for(lambda: net.way(topo.DST4) == (link, *steered), "the IGP to move the traffic", 60)
    wait_for(lambda: protocols(net) == ["73", "186"], "both routes")
    assert not re.search("error|refus|repair", agent.log)

    assert agent.stop() == 0
    wait_for(lambda: net.way(topo.DST4) == ("core0", *plain), "FRR's route to remain")
    assert protocols(net) == ["186"]
    known = json.loads(frr.vtysh("-c", f"show ip route {topo.PREFIX4} json"))[topo.PREFIX4]
    assert [route["protocol"] for route in known] == ["bgp"]
