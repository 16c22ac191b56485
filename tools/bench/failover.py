"""How long traffic takes to follow a failure or an UPDATE."""

import functools
import socket
import subprocess
import time
from pathlib import Path
from typing import Callable

from lab import bgp, packets
from lab.agent import BINARIES
from lab.netns import ROOT, SLOWDOWN, Lab, ipv6_of, mac_of
from lab.network import ENDPOINT, GOLD, Network
from lab.peer import Peer

from .forwarding import SRV6
from .rig import (
    Router,
    add_groups,
    bare,
    explicit_feed,
    interleaved,
    report,
    route_feed,
    service_prefix,
    two_sids,
)

POLICIES = 10_000
WATCHED = 20
ROUTE = f"2001:db8:100::/48 via {ipv6_of(0, 2)}"
NEIGHBOR = f"neighbor replace {ipv6_of(0, 2)} lladdr {mac_of(0, 2)} dev core0"
# On which router, the failure, and its repair.
FAILURES = {
    "route withdrawn": ("head", f"route del {ROUTE}", f"route add {ROUTE}"),
    "link shut down": ("head", "link set core0 down", "link set core0 up"),
    "carrier lost": ("core", "link set core0 down", "link set core0 up"),
}
BACKUP = "2001:db8::2"
LOSE_EGRESS = ("head", f"route del {ENDPOINT}", f"route add {ENDPOINT} via {ipv6_of(2, 2)}")


def time_to_reach(
    router: Router, link: str, frames: list[bytes], event: Callable[[], object]
) -> float:
    """The seconds from the event until each of the frames has come out on the link."""
    with router.net.host.entered():
        sender = socket.socket(socket.AF_PACKET, socket.SOCK_RAW)
    with sender, router.tap(link) as tap:
        sender.bind(("edge", 0))
        waiting = dict(enumerate(frames))
        began = time.monotonic()
        event()
        while waiting:
            if time.monotonic() - began > 30 * SLOWDOWN:
                raise TimeoutError(f"{len(waiting)} flows never reached {link}")
            for frame in waiting.values():
                sender.send(frame)
            try:
                while raw := tap.recv(256, socket.MSG_DONTWAIT):
                    if packets.TAG in raw:
                        waiting.pop(packets.Frame(link, raw).number, None)
            except BlockingIOError:
                # Polling without a pause would take a CPU from the agent.
                time.sleep(bool(waiting) * (time.monotonic() - began) / 25)
        return time.monotonic() - began


class Protected:
    """A router whose policies each have a path over core0 and a standby over core1."""

    def __init__(
        self,
        lab: Lab,
        routes: int,
        datapath: str,
        policies: int = POLICIES,
        binaries: Path = BINARIES,
    ) -> None:
        second = "neighbor 127.0.0.3\n  remote-as 65000\n  passive\n"
        self.router = Router(lab).start(f"datapath {datapath}\n{second}", binaries)
        self.routes = routes
        self.router.feed(
            explicit_feed(policies)
            + b"".join(
                bgp.policy(c, two_sids(1, c), distinguisher=2) for c in range(1, policies + 1)
            )
            + route_feed(routes, policies),
            routes=routes,
        )
        last = [service_prefix((n + 1) * (routes // policies) - 1) + "1" for n in range(policies)]
        self.everyone = [Network.frame(packets.udp(address)) for address in last]
        self.watched = [
            Network.frame(packets.udp(last[n * (policies - 1) // (WATCHED - 1)], n))
            for n in range(WATCHED)
        ]

    def add_backup_egress(self) -> None:
        """Every prefix gets a worse route, to an egress router with policies over core1."""
        router = self.router
        router.head.ip(f"route add {BACKUP} via {ipv6_of(2, 2)}")
        peer = Peer.dial(router.head, "127.0.0.3").establish(router_id="192.0.2.7")
        peer.sock.settimeout(600)
        peer.send(
            route_feed(self.routes, POLICIES, BACKUP, local_pref=50),
            *(bgp.policy(c, two_sids(1, c), endpoint=BACKUP) for c in range(1, POLICIES + 1)),
        )
        router.agent.settle(600, policies_up=2 * POLICIES)

    def fail(self, failure: tuple[str, str, str]) -> float:
        router, (where, command, repair) = self.router, failure
        ns = getattr(router.net, where)
        # Started beforehand, so that starting it is not part of the time.
        with ns.entered():
            ip = subprocess.Popen(["ip", "-batch", "-"], bufsize=0, stdin=subprocess.PIPE)
        with ip:
            assert ip.stdin
            router.blast(self.everyone, len(self.everyone), SRV6, ["core0"])
            order = functools.partial(ip.stdin.write, command.encode() + b"\n")
            seconds = time_to_reach(router, "core1", self.watched, order)
        router.agent.settle(60)
        router.blast(self.everyone, len(self.everyone), SRV6, ["core1"])
        ns.ip(repair)
        time_to_reach(
            router,
            "core0",
            self.watched,
            lambda: router.head.ip(NEIGHBOR, f"route replace {ROUTE}"),
        )
        router.agent.settle(60)
        # Records and nexthops wait out a grace period, and the kernel looks at carriers only once a
        # second, which the repair may have used up twice.
        time.sleep(2.5)
        return seconds


def one_store() -> None:
    releases = (ROOT / "selftests/releases").read_text().split()
    with Lab() as one, Lab() as two, Lab() as three:
        routers = {
            "few": Protected(one, 5000, "bpf", 5000),
            "many": Protected(two, 50_000, "bpf", 50_000),
            "release": Protected(
                three, 50_000, "bpf", 50_000, ROOT / "build/releases" / releases[-1] / "build"
            ),
        }
        failure = FAILURES["route withdrawn"]
        seconds = interleaved(
            {n: functools.partial(r.fail, failure) for n, r in routers.items()}, 7
        )
    for what, other in (("5,000", "few"), ("the last release", "release")):
        report(
            f"50,000 policies, against {what}",
            seconds["many"] / seconds[other],
            note=f"{1e3 * seconds['many']:.2f} ms against {1e3 * seconds[other]:.2f}",
        )


def tc_datapath() -> None:
    with Lab() as one, Lab() as two:
        few, many = Protected(one, 10_000, "bpf"), Protected(two, 1_000_000, "bpf")
        for how, failure in FAILURES.items():
            seconds = interleaved(
                {
                    "few": functools.partial(few.fail, failure),
                    "many": functools.partial(many.fail, failure),
                },
                5,
            )
            report(f"{how}, 10,000 routes", 1e3 * seconds["few"], "ms")
            report(f"{how}, 1,000,000 routes", 1e3 * seconds["many"], "ms")
            report(f"{how}, the ratio", seconds["many"] / seconds["few"])


def egress_router() -> None:
    with Lab() as lab:
        many = Protected(lab, 1_000_000, "bpf")
        many.add_backup_egress()
        seconds = interleaved(
            {
                "policy": lambda: many.fail(FAILURES["route withdrawn"]),
                "egress": lambda: many.fail(LOSE_EGRESS),
            },
            7,
        )
        report(
            "an egress router, against a first SID",
            seconds["egress"] / seconds["policy"],
            note=f"{1e3 * seconds['egress']:.0f} ms against {1e3 * seconds['policy']:.0f}",
        )


def kernel_datapath() -> None:
    routes = 100_000
    with Lab() as one, Lab() as two:
        ours, plain = Protected(one, routes, "kernel"), Router(two).head
        firsts = [1, 1 + 2 * POLICIES]
        for first in firsts:
            add_groups(
                plain, first, POLICIES, f"encap seg6 mode encap segs {GOLD},{GOLD} dev core0"
            )
        bare(plain, "add", routes, firsts[0], POLICIES)

        def rewrite() -> float:
            firsts.reverse()
            return bare(plain, "replace", routes, firsts[0], POLICIES)

        seconds = interleaved(
            {"ours": lambda: ours.fail(FAILURES["route withdrawn"]), "bare": rewrite}, 3
        )
        report(
            "100,000 routes, against bare netlink",
            seconds["ours"] / seconds["bare"],
            note=f"{seconds['ours']:.2f} s against {seconds['bare']:.2f}",
        )


def one_update() -> None:
    frames = [Network.frame(packets.udp(service_prefix(0) + "1"))]

    def there_and_back(router: Router) -> float:
        return (
            sum(
                time_to_reach(
                    router,
                    f"core{link}",
                    frames,
                    functools.partial(router.peer.send, bgp.policy(1, two_sids(link, 1))),
                )
                for link in (1, 0)
            )
            / 2
        )

    with Lab() as one, Lab() as two:
        few, many = Router(one).start(), Router(two).start()
        for router, count in ((few, 100), (many, 100_000)):
            router.feed(explicit_feed(count) + route_feed(count, count), routes=count)
        seconds = interleaved(
            {"few": lambda: there_and_back(few), "many": lambda: there_and_back(many)}, 51
        )
        report(
            "100,000 policies, against 100",
            seconds["many"] / seconds["few"],
            note=f"{1e6 * seconds['many']:.0f} us against {1e6 * seconds['few']:.0f}",
        )
