"""End-of-RIB, RFC 8538 and RFC 7313 with FRR and BIRD at the other end."""

import json
import select
import socket
import threading

import pytest
from lab import bgp
from lab.netns import ipv4_of, wait_for
from lab.network import EDGE, ENDPOINT4, GOLD
from lab.peer import Peer
from support import conf, daemons, topo
from support.wire import Traffic

pytestmark = pytest.mark.slow

US, THEM, OURS = ipv4_of(EDGE, 1), ipv4_of(EDGE, 2), "192.0.2.64/26"
POLICY = conf.IDENTITY + conf.BPF + conf.explicit(1, [GOLD], endpoint=ENDPOINT4)
ANNOUNCE = f"announce {OURS} color 1 next-hop {US}\n"
BGPD = f"""router bgp 65000
 bgp router-id 192.0.2.3
 bgp graceful-restart
 bgp graceful-restart preserve-fw-state
 no bgp hard-administrative-reset
 neighbor {US} remote-as 65000
 neighbor {US} passive
 neighbor 127.0.0.2 remote-as 65000
 neighbor 127.0.0.2 passive
 address-family ipv4 unicast
  neighbor {US} route-reflector-client
"""


def neighbor(*lines):
    return f"neighbor {THEM}\n" + conf.indented("remote-as 65000", "family ipv4-unicast", *lines)


def is_back(agent, times):
    (shown,) = agent.ask("show neighbor")
    return shown["times_established"] >= times and shown["end_of_rib"] and shown


@pytest.fixture
def frr(net):
    """On the host, reflecting a colored route. With no zebra, every next hop resolves."""
    frr = daemons.Frr(net.host, ("bgpd",), BGPD)
    peer = daemons.dial_until_up(net.host, "127.0.0.2", "127.0.0.1", families=[bgp.UNICAST4])
    peer.send(bgp.route(topo.PREFIX4, 1, next_hop=ENDPOINT4), bgp.end_of_rib([bgp.UNICAST4]))
    wait_for(lambda: paths(frr, topo.PREFIX4))
    return frr


def paths(frr, prefix):
    return json.loads(frr.vtysh("-c", f"show bgp ipv4 unicast {prefix} json")).get("paths", [])


def test_frr_ends_an_adoption_without_graceful_restart_at_our_end(net, start, frr):
    agent = start(net, POLICY + neighbor() + "adoption-time 3600\n", routes=1)
    agent.kill()
    agent.start().settle(30, adopting=False, routes=1)


def test_notifications_to_and_from_frr_are_graceful_and_hard_resets_are_not(net, start, frr):
    base = POLICY + ANNOUNCE + "graceful-restart\n"
    agent = start(net, base + neighbor(), routes=1)
    assert wait_for(lambda: is_back(agent, 1))["graceful_notification"]
    with Traffic(net, (topo.DST4, 0)) as traffic:
        frr.vtysh("-c", f"clear bgp {US}")
        wait_for(lambda: is_back(agent, 2), seconds=30)
        wait_for(lambda: paths(frr, OURS) and not paths(frr, OURS)[0].get("stale"))
        agent.reload(base + neighbor("port 1"))
        wait_for(lambda: paths(frr, OURS)[0].get("stale"))
        agent.reload(base + neighbor())
        wait_for(lambda: is_back(agent, 3), seconds=30)
    assert traffic.ways == [[topo.VIA_GOLD]] and "administrative reset" in agent.log

    frr.configure(f"router bgp 65000\n neighbor {US} shutdown\n")
    assert "hard reset" in agent.settle(routes=0).log
    frr.configure(f"router bgp 65000\n no neighbor {US} shutdown\n")
    wait_for(lambda: is_back(agent, 4) and paths(frr, OURS), seconds=30)
    agent.reload(base)
    wait_for(lambda: not paths(frr, OURS))


class LossyRelay(threading.Thread):
    """Passes one session on to BIRD, but no withdrawal, which only a refresh can then make good."""

    def __init__(self, net):
        super().__init__()
        self.ns, self.lost, self.stop = net.host, 0, threading.Event()
        self.listener = net.host.socket(socket.AF_INET, socket.SOCK_STREAM)
        self.listener.bind((THEM, 1790))
        self.listener.listen()
        self.listener.settimeout(15)

    def __enter__(self):
        self.ends = Peer(self.listener.accept()[0]), Peer.dial(self.ns, "127.0.0.2", THEM)
        self.start()
        return self

    def __exit__(self, *exception):
        self.stop.set()
        self.join()
        self.ends[0].close()

    def run(self):
        while not self.stop.is_set():
            for near, far in (self.ends, self.ends[::-1]):
                if near.buffer or select.select([near.sock], [], [], 0.005)[0]:
                    kind, body = near.receive()
                    is_withdrawal = kind == bgp.UPDATE and any(body[:2])
                    far.send(b"" if is_withdrawal else bgp.message(kind, body))
                    self.lost += is_withdrawal


BIRD = f"""router id 192.0.2.3;
protocol device {{}}
protocol bgp srpm {{
  local {THEM} as 65000; neighbor 127.0.0.2 as 65000; passive;
  ipv4 {{ import all; export all; next hop address {ENDPOINT4}; }};
}}
"""


def static(name, prefix):
    color = "bgp_ext_community.add((generic, 0x030b0000, 1));"
    return f"protocol static {name} {{ ipv4; route {prefix} blackhole {{ {color} }}; }}\n"


def test_a_refresh_to_and_from_bird_makes_good_a_lost_withdrawal(net, start):
    bird = daemons.Bird(net.host, BIRD + static("a", topo.PREFIX4) + static("b", "192.0.2.32/27"))
    wait_for(lambda: "Passive" in bird.ask("show protocols srpm"))
    relay, kept = LossyRelay(net), POLICY + ANNOUNCE
    agent = start(net, kept + ANNOUNCE.replace("/26", "/27") + neighbor("port 1790"))
    with relay:
        assert wait_for(lambda: is_back(agent, 1))["enhanced_refresh"]
        wait_for(lambda: "192.0.2.64/27" in bird.ask("show route"))
        agent.reload(kept + neighbor("port 1790"), routes=2)
        bird.ask("disable b")
        wait_for(lambda: relay.lost == 2)
        with Traffic(net, (topo.DST4, 0)) as traffic:
            agent.reload(kept + neighbor("port 1790", "max-service-routes 9"), routes=1)
            assert "192.0.2.64/27" in bird.ask("show route")
            bird.ask("reload in srpm")
            wait_for(lambda: "192.0.2.64/27" not in bird.ask("show route"))
        assert traffic.ways == [[topo.VIA_GOLD]] and OURS in bird.ask("show route")
