"""Random announcements, withdrawals, failures, reloads and kills under numbered traffic.

A model, not the agent, says which way each flow should take. While a change is in
progress a packet may take the way before it or the way after it.
"""

import collections
import itertools
import random
import socket
import threading
import time

import pytest
from lab import bgp
from lab.netns import SLOWDOWN, ipv6_of, wait_for
from lab.network import SOURCE
from lab.packets import udp
from lab.peer import Peer
from support import conf, egress
from support.feeds import Feeder
from support.sbfd import Reflector, sessions
from support.soak_model import EXPLICIT, FLOWS, IGP, LOST, PARENTS, PES, ROUTES, Model
from support.soak_model import prefix_of, way_of
from support.state import footprint

OFFER = {
    "extra": bgp.graceful_restart(300) + bgp.add_path([bgp.UNICAST6]),
    "router_id": "192.0.2.102",
}
NEIGHBOR = "neighbor 127.0.0.2\n  remote-as 65000\n  port 1790\n  connect-retry 1\n"
MONITOR = (
    f"s-bfd\n  monitor interval {20 * SLOWDOWN:.0f} multiplier 50 hold-down 0 discriminator 7\n"
)


class Soak:
    def __init__(self, net, start, seed, monitored):
        self.net, self.r, self.model = net, random.Random(seed), Model()
        self.reflector = Reflector(net) if monitored else None
        net.head.ip(f"route add {egress.PE2} via {ipv6_of(2, 2)}")
        self.agent = start(net, self.config())
        self.peer = Feeder.of(self.agent, **OFFER)
        self.sent, self.seen, self.stop = 0, {}, threading.Event()
        self.flapping, self.excused, self.raced = None, 0, 0
        self.serials, self.adopting = itertools.count(1), False

    def config(self):
        swap = "classifier\n  dscp 8 forwarding-class 2\n  dscp 16 forwarding-class 1\n"
        return (
            conf.IDENTITY
            + f"source-address {SOURCE}\ngraceful-restart\nadoption-time 3600\n"
            + NEIGHBOR
            + MONITOR * bool(self.reflector)
            + swap * self.model.swapped
        )

    def settle(self):
        """An adoption is one thing pending."""
        if self.reflector:
            self.reflector.dead = set(self.model.silent)
            working = len(self.model.working())
            sessions(self.agent, up=working, down=len(self.model.lists()) - working)
        self.agent.settle(pending=int(self.adopting))

    def path(self):
        r, color = self.r, self.r.choice(EXPLICIT + PARENTS)
        key = r.choice(PES), color, r.choice((100, 200)) if color in EXPLICIT else 100
        if key in self.model.paths and r.random() < 0.4:
            del self.model.paths[key]
            return self.peer.feed(bgp.withdraw_policy(color, key[0], key[2]))
        self.model.paths[key] = (
            (r.randrange(2), next(self.serials))
            if color in EXPLICIT
            else {fc: (c, r.random() < 0.5) for fc, c in zip((1, 2), r.sample(EXPLICIT, 2))}
        )
        self.peer.feed(self.model.path_message(key))

    def route(self):
        route, pe = key = self.r.choice(ROUTES), self.r.choice(PES)
        if key in self.model.routes and self.r.random() < 0.3:
            del self.model.routes[key]
            return self.peer.feed(bgp.withdraw_route(prefix_of(route), PES.index(pe)))
        self.model.routes[key] = self.r.sample(EXPLICIT + PARENTS, self.r.randint(1, 2))
        self.peer.feed(self.model.route_message(key))

    def flap(self, links=(0, 1)):
        link = self.r.choice(links)
        self.model.reachable[link] ^= True
        self.flapping = f"core{link}"
        self.net.head.ip(
            f"route {'add' if self.model.reachable[link] else 'del'}"
            f" 2001:db8:{link + 1}00::/48 via {ipv6_of(link, 2)}"
        )
        self.agent.summary()

    def egress(self):
        self.model.pe1_resolves ^= True
        self.net.head.ip(egress.FIND_PE1 if self.model.pe1_resolves else egress.LOSE_PE1)
        self.agent.summary()

    def silence(self):
        """One list loses its packets beyond the first hop, or stops losing them."""
        lists = sorted(self.model.lists())
        self.model.silent ^= set(self.r.sample(lists, min(1, len(lists))))

    def dead_path(self):
        """A better path arrives for a policy that works, and never carries a packet."""
        model, links = self.model, [link for link in (0, 1) if self.model.reachable[link]]
        for pe, color in self.r.sample(list(itertools.product(PES, EXPLICIT)), 6):
            key = pe, color, 200
            if key not in model.paths and model.explicit_way(pe, color, model.working()):
                model.paths[key] = self.r.choice(links), next(self.serials)
                model.silent.add(way_of(model.paths[key]))
                self.reflector.dead = set(model.silent)
                return self.peer.feed(model.path_message(key))

    def reload(self):
        self.model.swapped ^= True
        self.agent.reload(self.config())

    def hang_up(self):
        self.peer.close()
        wait_for(lambda: self.peer.shown()["state"] != "established")

    def reconnect(self):
        self.hang_up()
        self.peer = Feeder.of(self.agent, **OFFER)
        self.peer.feed(*self.model.feed(self.r), bgp.end_of_rib())

    def collide(self):
        """Both ends dial, and the connection that is to lose is established first."""
        with self.net.head.socket(socket.AF_INET, socket.SOCK_STREAM) as listener:
            listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            listener.bind(("127.0.0.2", 1790))
            listener.listen()
            listener.settimeout(15 * SLOWDOWN)
            self.hang_up()
            loser = Peer(listener.accept()[0])
        self.peer = Feeder.dial(self.net.head)
        self.peer.agent, self.peer.source = self.agent, "127.0.0.2"
        self.peer.expect(bgp.OPEN)
        loser.establish(**OFFER)
        wait_for(lambda: self.peer.shown()["state"] == "established")
        self.peer.send(bgp.open_message(65000, **OFFER), bgp.message(bgp.KEEPALIVE))
        self.peer.feed(*self.model.feed(self.r), bgp.end_of_rib())
        loser.close()

    def restart(self):
        self.agent.kill()
        self.peer = Feeder.of(self.agent.start(), **OFFER)
        self.peer.deliver(*self.model.feed(self.r))
        self.adopting = self.agent.summary()["adopting"]

    def failure(self):
        if links := [link for link in (0, 1) if self.model.reachable[link]]:
            self.flap(links)

    def end_of_rib(self):
        self.adopting = False
        self.peer.feed(bgp.end_of_rib())

    def kill(self):
        self.restart()
        self.end_of_rib()

    def generate(self):
        frames = [self.net.frame(udp(f"2001:db8:a:{route}::1", dscp=8 * fc)) for route, fc in FLOWS]
        at = frames[0].index(b"srpm") + 4
        while not self.stop.is_set():
            frame = frames[self.sent % len(FLOWS)]
            self.net.sender.send(
                frame[:at] + (self.sent % (1 << 31)).to_bytes(4, "big") + frame[at + 4 :]
            )
            self.sent += 1
            if self.sent % 4 == 0:
                time.sleep(0.0002 * SLOWDOWN)

    def unroutable(self):
        with self.net.head.entered(), open("/proc/thread-self/net/snmp6") as counters:
            return int(dict(map(str.split, counters))["Ip6InNoRoutes"])

    def routed(self):
        """The routes that the kernel has, whatever becomes of their packets."""
        found = self.net.head.ip_json("-6 route show proto 73")
        return {route for route in ROUTES if any(r["dst"] == prefix_of(route) for r in found)}

    def step(self, action):
        """Every flow is also sent once after the change, and must then take the new way."""
        before, first, self.flapping = [self.model.way(*flow) for flow in FLOWS], self.sent, None
        routed, unroutable, proven = self.routed(), self.unroutable(), self.model.working()
        listed = self.model.lists()
        # An inherited route is rewritten to leave its policy, which takes a moment.
        early = [self.model.fallbacks(*flow) if action == self.failure else set() for flow in FLOWS]
        self.stop.clear()
        thread = threading.Thread(target=self.generate)
        thread.start()
        try:
            action()
            self.settle()
            settled = self.sent + 1
            wait_for(lambda: self.sent >= settled + len(FLOWS))
        finally:
            self.stop.set()
            thread.join()
        seen = {frame.number: frame.way for frame in self.net.flush()}
        after = [self.model.way(*flow) for flow in FLOWS]
        routed &= self.routed()
        unproven = self.model.working() - proven if self.reflector else set()
        if self.reflector and self.flapping:
            # A restart may have lost the verdict on a silent list that had no route.
            unproven |= self.model.lists() - listed
        passing = [
            {before[i]}
            | early[i]
            | (self.model.ways_while_proving(*flow, unproven) if unproven else set())
            for i, flow in enumerate(FLOWS)
        ]
        if self.flapping and self.model.reachable[int(self.flapping[-1])]:
            for ways, flow in zip(passing, FLOWS):
                ways |= self.model.ways_by_the_lower_color(*flow)
        unexplained = (
            self.unroutable()
            - unroutable
            - sum(
                number not in seen and FLOWS[number % len(FLOWS)][0] not in routed
                for number in range(first, self.sent)
            )
        )
        for number in range(first, self.sent):
            flow, way = number % len(FLOWS), seen.get(number % (1 << 31), LOST)
            # Kernel seg6 needs the route to its first SID, and so loses packets when that goes.
            if (
                way is LOST
                and number < settled
                and self.on_kernel
                and (before[flow] or IGP)[0] == self.flapping
            ):
                self.excused += 1
                continue
            allowed = {after[flow]} | (passing[flow] if number < settled else set())
            # The kernel finds no route for a packet whose lookup races with a route's replacement.
            if way is LOST and way not in allowed and number < settled and unexplained == 1:
                self.raced, unexplained = self.raced + 1, 0
                continue
            assert way in allowed, f"{action.__name__} {FLOWS[flow]} {vars(self.model)}"

    def kernel_state(self):
        """Ids differ from agent to agent, so what they stand for is compared."""
        state = footprint(self.net.head)
        return (
            sorted((r["dst"], r.get("metrics")) for r in state["routes"]),
            len(state["nexthops"]),
            state["links"],
            state["qdiscs"],
            len(self.net.head.ip_json("neighbor show dev srpm0 nud permanent")),
            [self.net.way(f"2001:db8:a:{route}::1", 8 * fc) for route, fc in FLOWS],
        )

    def run(self, weights, steps, deadline):
        counts = collections.Counter()
        while counts.total() < steps and time.monotonic() < deadline:
            (action,) = self.r.choices(list(weights), list(weights.values()))
            for part in (action, *(self.failure, self.end_of_rib) * (action == self.restart)):
                self.step(part)
            counts[action.__name__] += 1
        return dict(counts)


@pytest.mark.slow
@pytest.mark.parametrize(
    "on_kernel, monitored",
    ((False, False), (False, True), pytest.param(True, False, marks=pytest.mark.kernel)),
    ids=("plain", "s-bfd", "kernel"),
)
def test_soak(net, start, request, monkeypatch, on_kernel, monitored):
    seconds = request.config.getoption("seconds")
    # AddressSanitizer would otherwise hold on to freed memory, which looks like growth.
    monkeypatch.setenv("ASAN_OPTIONS", "quarantine_size_mb=1:malloc_context_size=0")
    soak, began = Soak(net, start, request.config.getoption("seed"), monitored), time.monotonic()
    soak.on_kernel = soak.agent.summary()["kernel_seg6"]
    steps = 10**9 if seconds else 25 if on_kernel else 60 if monitored else 150
    share = seconds / 4 if seconds else 60 * SLOWDOWN
    weights = {soak.path: 24, soak.route: 12, soak.flap: 6, soak.egress: 2, soak.reload: 2}
    weights |= {soak.reconnect: 1, soak.collide: 1}
    weights |= {soak.silence: 2, soak.dead_path: 1} if monitored else {}
    kills = {soak.kill: 1, soak.restart: 2}
    print("\nwith kills:", soak.run(weights | kills, 2 * steps, began + 2 * share))
    memory = []
    for part in (3, 4):
        print("one process:", soak.run(weights, steps, began + part * share))
        memory.append(soak.agent.memory())
    print(
        f"{soak.sent} packets, {soak.excused} lost with their"
        f" route, {soak.raced} to the kernel's race; resident KiB {[m >> 10 for m in memory]}"
    )
    assert soak.raced <= 1 + soak.sent // 500_000
    assert memory[1] < memory[0] + (2 << 20)
    aged = soak.kernel_state()
    soak.agent.stop()
    net.head.run(soak.agent.binaries / "srpmd", "--cleanup")
    soak.agent.start()
    soak.reconnect()
    soak.settle()
    assert soak.kernel_state() == aged
