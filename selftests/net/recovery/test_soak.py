"""Random announcements, withdrawals, flaps, reloads and kills under numbered traffic.

A model written here, not the agent, says which way each flow should take. While a
change is in progress a packet may take the way before it or the way after it.
"""

import random
import threading
import time

import pytest
from lab import bgp
from lab.netns import SLOWDOWN, ipv6_of, wait_for
from lab.network import SOURCE
from lab.packets import udp
from support import conf
from support.feeds import Feeder
from support.state import footprint

EXPLICIT, PARENTS, ROUTES = (1, 2, 3), (4, 5), range(4)
FLOWS = [(route, fc) for route in ROUTES for fc in range(3)]
OFFER = {"extra": bgp.graceful_restart(300)}
IGP, LOST = ("core2",), None


def sid(link, color, version):
    return f"2001:db8:{link + 1}00::{color}:{version}"


class Model:
    def __init__(self):
        # (colour, preference) to (link, version), or for a parent to {class: (colour, drop)}
        self.paths = {}
        self.routes = {}  # to colours
        self.reachable = [True, True]
        self.swapped = False

    def explicit_way(self, color):
        for (c, _), (link, version) in sorted(
            ((k, v) for k, v in self.paths.items() if k[0] == color), reverse=True
        ):
            if self.reachable[link]:
                return f"core{link}", sid(link, c, version)
        return None

    def way(self, route, fc):
        fc = 3 - fc if self.swapped and fc else fc
        if route not in self.routes:
            return LOST
        for color in sorted(self.routes[route], reverse=True):
            if color in EXPLICIT:
                if way := self.explicit_way(color):
                    return way
                continue
            members = self.paths.get((color, 100), {})
            child, drop = members.get(fc, (None, False))
            if way := self.explicit_way(child):
                return way
            if drop:
                return LOST
            if any(self.explicit_way(c) for c, _ in members.values()):
                return IGP
        return IGP

    def path_message(self, key):
        color, preference = key
        value = self.paths[key]
        body = (
            [bgp.segment_list(sid(value[0], color, value[1]))]
            if color in EXPLICIT
            else [bgp.constituent(child, fc, drop) for fc, (child, drop) in value.items()]
        )
        return bgp.policy(color, bgp.preference(preference), *body, distinguisher=preference)

    def route_message(self, route):
        return bgp.route(f"2001:db8:a:{route}::/64", *self.routes[route])

    def feed(self, r):
        messages = [*map(self.path_message, self.paths), *map(self.route_message, self.routes)]
        return [*r.sample(messages, len(messages)), bgp.end_of_rib()]


class Soak:
    def __init__(self, net, start, seed):
        self.net, self.r, self.model = net, random.Random(seed), Model()
        self.agent = start(net, self.config())
        self.peer = Feeder.of(self.agent, **OFFER)
        self.sent, self.seen, self.stop = 0, {}, threading.Event()
        self.flapping, self.excused, self.raced = None, 0, 0

    def config(self):
        swap = "classifier\n  dscp 8 forwarding-class 2\n  dscp 16 forwarding-class 1\n"
        return (
            conf.IDENTITY
            + f"source-address {SOURCE}\ngraceful-restart\n"
            + conf.neighbor()
            + swap * self.model.swapped
        )

    def path(self):
        r, color = self.r, self.r.choice(EXPLICIT + PARENTS)
        key = color, r.choice((100, 200)) if color in EXPLICIT else 100
        if key in self.model.paths and r.random() < 0.4:
            del self.model.paths[key]
            return self.peer.feed(bgp.withdraw_policy(color, distinguisher=key[1]))
        self.model.paths[key] = (
            (r.randrange(2), r.randint(1, 99))
            if color in EXPLICIT
            else {fc: (c, r.random() < 0.5) for fc, c in zip((1, 2), r.sample(EXPLICIT, 2))}
        )
        self.peer.feed(self.model.path_message(key))

    def route(self):
        route = self.r.choice(ROUTES)
        if route in self.model.routes and self.r.random() < 0.2:
            del self.model.routes[route]
            return self.peer.feed(bgp.withdraw_route(f"2001:db8:a:{route}::/64"))
        self.model.routes[route] = self.r.sample(EXPLICIT + PARENTS, self.r.randint(1, 2))
        self.peer.feed(self.model.route_message(route))

    def flap(self):
        link = self.r.randrange(2)
        self.model.reachable[link] ^= True
        self.flapping = f"core{link}"
        self.net.head.ip(
            f"route {'add' if self.model.reachable[link] else 'del'}"
            f" 2001:db8:{link + 1}00::/48 via {ipv6_of(link, 2)}"
        )
        self.agent.summary()

    def reload(self):
        self.model.swapped ^= True
        self.agent.reload(self.config())

    def reconnect(self):
        self.peer.close()
        wait_for(lambda: self.peer.shown()["state"] != "established")
        self.peer = Feeder.of(self.agent, **OFFER)
        self.peer.feed(*self.model.feed(self.r))

    def kill(self):
        self.agent.kill()
        self.agent.start()
        self.reconnect()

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

    def step(self, action):
        """Every flow is also sent once after the change, and must then take the new way."""
        before, first, self.flapping = [self.model.way(*flow) for flow in FLOWS], self.sent, None
        routed, unroutable = set(self.model.routes), self.unroutable()
        self.stop.clear()
        thread = threading.Thread(target=self.generate)
        thread.start()
        try:
            action()
            self.agent.settle()
            settled = self.sent + 1
            wait_for(lambda: self.sent >= settled + len(FLOWS))
        finally:
            self.stop.set()
            thread.join()
        seen = {frame.number: frame.way for frame in self.net.flush()}
        after = [self.model.way(*flow) for flow in FLOWS]
        routed &= set(self.model.routes)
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
            allowed = {after[flow]} | ({before[flow]} if number < settled else set())
            # The kernel finds no route for a packet whose lookup races with a route's replacement.
            if way is LOST and way not in allowed and number < settled and unexplained == 1:
                self.raced, unexplained = self.raced + 1, 0
                continue
            assert way in allowed, (action.__name__, FLOWS[flow], vars(self.model))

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

    def run(self, actions, weights, steps, deadline):
        counts = dict.fromkeys((action.__name__ for action in actions), 0)
        while sum(counts.values()) < steps and time.monotonic() < deadline:
            self.step(action := self.r.choices(actions, weights)[0])
            counts[action.__name__] += 1
        return counts


@pytest.mark.slow
@pytest.mark.parametrize("on_kernel", (False, pytest.param(True, marks=pytest.mark.kernel)))
def test_soak(net, start, request, monkeypatch, on_kernel):
    seconds = request.config.getoption("seconds")
    # AddressSanitizer would otherwise hold on to freed memory, which looks like growth.
    monkeypatch.setenv("ASAN_OPTIONS", "quarantine_size_mb=1:malloc_context_size=0")
    soak, began = Soak(net, start, request.config.getoption("seed")), time.monotonic()
    soak.on_kernel = soak.agent.summary()["kernel_seg6"]
    steps, share = (10**9, seconds / 4) if seconds else (40 if on_kernel else 200, 60 * SLOWDOWN)
    actions = soak.path, soak.route, soak.flap, soak.reload, soak.reconnect, soak.kill
    weights = 12, 6, 4, 1, 1, 1
    print("\nwith kills:", soak.run(actions, weights, 2 * steps, began + 2 * share))
    memory = []
    for part in (3, 4):
        print("one process:", soak.run(actions[:-1], weights[:-1], steps, began + part * share))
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
    assert soak.kernel_state() == aged
