"""Neighbors at link-local addresses, and the next hops that they give."""

import socket

import pytest
from lab import bgp, packets
from lab.netns import wait_for
from lab.peer import Peer
from support import conf, topo
from support.feeds import Feeder

THEM, US = "fe80::2", "fe80::1"


@pytest.fixture
def net(net):
    for link in ("core0", "core1"):
        net.head.ip(f"address add {US}/64 dev {link} nodad")
        net.core.ip(f"address add {THEM}/64 dev {link} nodad")
    return net


def bound(net, link, port):
    sock = net.core.socket(socket.AF_INET6, socket.SOCK_STREAM)
    index = net.core.ip_json(f"link show {link}")[0]["ifindex"]
    sock.bind((THEM, port, 0, index))
    return sock, index


def dial(net, link):
    sock, index = bound(net, link, 0)
    sock.connect((US, 179, 0, index))
    return Peer(sock)


def test_one_address_on_two_links_is_two_neighbors(net, start):
    listener, _ = bound(net, "core1", 179)
    listener.listen()
    listener.settimeout(15)
    neighbors = conf.neighbor(address=f"{THEM}%core0") + (
        f"neighbor {THEM}\n  interface core1\n  remote-as 65000\n"
    )
    agent = start(net, conf.IDENTITY + conf.BPF + neighbors)
    with listener.accept()[0] as accepted:
        one, two = dial(net, "core0").establish(), Peer(accepted).establish(router_id="192.0.2.7")
        one.send(bgp.route(topo.PREFIX, 9, next_hop=THEM, common=bgp.basics(local_pref=200)))
        two.send(*(bgp.route(p, 9, next_hop=THEM) for p in (topo.PREFIX, topo.PREFIX4)))
        wait_for(lambda: (net.way(topo.DST), net.way(topo.DST4)) == (("core0",), ("core1",)))
        shown = agent.ask(f"show neighbor {THEM}")
        assert [(n["interface"], n["service_routes"]) for n in shown] == [
            ("core0", 1),
            ("core1", 2),
        ]
        assert len(agent.ask(f"show bgp neighbor {THEM}%core1")) == 2
        assert f'srpm_bgp_session_up{{neighbor="{THEM}%core1"}} 1' in agent.ask("show metrics")
        net.core.ip("link set core0 down")
        wait_for(lambda: net.way(topo.DST) == ("core1",))
        two.send(bgp.route(topo.PREFIX4, 9, next_hop=US))
        agent.settle(routes=1)


def test_the_same_address_on_another_link_is_a_stranger(net, start):
    agent = start(net, conf.NONE + conf.neighbor(address=f"{THEM}%core0"))
    with pytest.raises((EOFError, ConnectionError)):
        dial(net, "core1").establish()
    assert f"{THEM}%core1, which is not a configured neighbor" in agent.log


@pytest.mark.parametrize("family", (bgp.UNICAST6, bgp.UNICAST4, bgp.VPN6))
def test_every_form_of_a_next_hop_without_a_global_address_is_steered(net, start, family):
    imports = "table 254\n  route-target 65000:1\n"
    config = conf.IDENTITY + conf.BPF + conf.neighbor(conf.ALL_FAMILIES) + conf.CHILDREN + imports
    peer = Feeder.of(start(net, config), families=[family])
    prefix, destination = (topo.PREFIX4, topo.DST4) if family[0] == 1 else (topo.PREFIX, topo.DST)
    nlri = bgp.vpn_nlri(prefix, 1, 3) if family == bgp.VPN6 else bgp.prefix_nlri(prefix)
    rd, null, local = bytes(8 * (family == bgp.VPN6)), bytes(16), packets.packed(THEM)
    communities = bgp.ext_communities(bytes.fromhex("0002fde800000001"), bgp.color(100, only=2))
    for next_hop in (
        *(local, null, null + local),
        *(first + rd + second for first in (null, local) for second in (null, local)),
    ):
        announcement = bgp.reach(family, rd + next_hop, nlri) + bgp.basics() + communities
        peer.feed(bgp.update(announcement), routes=1)
        assert net.way(destination) == topo.VIA_GOLD
        peer.feed(bgp.unreach(family, nlri), routes=0)
