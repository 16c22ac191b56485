"""Configurations and helpers that several test files use."""

import collections
import itertools
import json
import socket
import subprocess
import textwrap
import threading
import time

from lab import bgp, packets
from lab.agent import BINARIES
from lab.netns import PATIENCE, ipv4_of, ipv6_of, wait_for
from lab.network import ENDPOINT, GOLD, SILVER, SOURCE
from lab.peer import Peer

PREFIX, DST = "2001:db8:a::/48", "2001:db8:a::1"
PREFIX4, DST4 = "203.0.113.0/24", "203.0.113.1"
BOTH = (DST4, DST)
VIA_GOLD, VIA_SILVER, VIA_IGP = ("core0", GOLD), ("core1", SILVER), ("core2",)
HEALTHY = (VIA_IGP, VIA_GOLD, VIA_SILVER)
LOSE_GOLD, LOSE_SILVER = "route del 2001:db8:100::/48", "route del 2001:db8:200::/48"
FIND_GOLD = f"route add 2001:db8:100::/48 via {ipv6_of(0, 2)}"
FIND_SILVER = f"route add 2001:db8:200::/48 via {ipv6_of(1, 2)}"
ALL_FAMILIES = "family ipv4-srpolicy ipv6-srpolicy ipv4-unicast ipv6-unicast ipv4-vpn ipv6-vpn"
IDENTITY = "router-id 192.0.2.2\nlocal-as 65000\n"
NONE = IDENTITY + "datapath none\n"
LIST = bgp.segment_list(GOLD)
AUTO = f"source-address {SOURCE}\n"
BPF = "datapath bpf\n" + AUTO
LABELS = (
    f"sid-database\n  mpls-label 16001 via {ipv4_of(0, 2)}\n"
    f"  mpls-label 16002 via {ipv6_of(1, 2)}\n"
)
_names = itertools.count()


def indented(*lines):
    return "".join(textwrap.indent(line.rstrip("\n"), "  ") + "\n" for line in lines)


def neighbor(*lines, address="127.0.0.2", asn=65000):
    return f"neighbor {address}\n" + indented(f"remote-as {asn}", "passive", *lines)


FED = IDENTITY + BPF + neighbor()


def segment_list(name, *segments):
    def words(s):
        return f"mpls-label {s}" if isinstance(s, int) else s if " " in s else f"srv6-sid {s}"

    return f"segment-list {name}\n" + indented(
        *(f"index {i} {words(s)}" for i, s in enumerate(segments))
    )


def explicit(color, *lists, endpoint=ENDPOINT, weights=None, lines=(), policy_lines=()):
    """A policy with one path. Each list is a sequence of SIDs, labels or whole segment texts."""
    names = [f"L{next(_names)}" for _ in lists]
    uses = [f"segment-list {n} weight {w}" for n, w in zip(names, weights or itertools.repeat(1))]
    return "".join(segment_list(name, *segments) for name, segments in zip(names, lists)) + parent(
        color, "explicit", *uses, *lines, endpoint=endpoint, policy_lines=policy_lines
    )


def parent(color, kind, *lines, endpoint=ENDPOINT, policy_lines=()):
    return f"policy color {color} endpoint {endpoint}\n" + indented(
        *policy_lines, f"candidate-path preference 100 {kind}\n" + indented(*lines)
    )


def steer(color, endpoint=ENDPOINT, more=""):
    return "".join(
        f"steer {p} color {color} endpoint {endpoint} {more}\n" for p in (PREFIX, PREFIX4)
    )


CHILDREN = explicit(100, [GOLD]) + explicit(200, [SILVER])
CLASSES = ("forwarding-class 1 color 100", "forwarding-class 2 color 200 fallback drop")
PER_FLOW = CHILDREN + parent(300, "per-flow", *CLASSES) + steer(300)
PER_FLOW_FEED = (
    bgp.policy(100, bgp.segment_list(GOLD)),
    bgp.policy(200, bgp.segment_list(SILVER)),
    bgp.policy(300, bgp.constituent(100, 1), bgp.constituent(200, 2, drop=True)),
    bgp.route(PREFIX, 300),
)


class Feeder(Peer):
    """A neighbour whose feed() returns when the agent has dealt with every message."""

    @classmethod
    def of(cls, agent, source="127.0.0.2", **options):
        peer = cls.dial(agent.ns, source, "::1" if ":" in source else "127.0.0.1")
        peer.agent, peer.source = agent, source
        before = peer.shown()["times_established"]
        peer.establish(**{"router_id": f"192.0.2.{100 + int(source[-1])}"} | options)
        wait_for(lambda: peer.shown()["times_established"] > before)
        return peer

    def shown(self):
        return self.agent.ask(f"show neighbor {self.source}")[0]

    def deliver(self, *messages):
        data, count, at = b"".join(messages), self.shown()["updates_received"], 0
        while at < len(data):
            count += data[at + 18] == bgp.UPDATE
            at += int.from_bytes(data[at + 16 : at + 18], "big")
        self.send(data)
        wait_for(lambda: self.shown()["updates_received"] >= count, "the agent to read", 60)

    def feed(self, *messages, **expected):
        self.deliver(*messages)
        self.agent.settle(60, **expected)


def classes(net, destination=DST):
    """The ways of classes 0, 1 and 2."""
    frames = net.send(packets.udp(destination, fc, dscp=8 * fc) for fc in range(3))
    return tuple({frame.number: frame.way for frame in frames}.get(fc) for fc in range(3))


def spread(net, destination=DST, flows=1000, dscp=0):
    """The share of each way among flows that differ only in port."""
    sent = [packets.udp(destination, port=1024 + i, dscp=dscp) for i in range(flows)]
    frames = [frame for i in range(0, flows, 200) for frame in net.send(sent[i : i + 200])]
    assert len(frames) == flows
    return {way: count / flows for way, count in collections.Counter(f.way for f in frames).items()}


def decode(data, *options):
    done = subprocess.run(
        [BINARIES / "srpmctl", "-j", *options, "decode"],
        input=data.hex(),
        text=True,
        capture_output=True,
        check=True,
    )
    return json.loads(done.stdout)["messages"]


def footprint(ns):
    """Everything in the kernel that an agent could leave behind."""
    return {
        "links": sorted(link["ifname"] for link in ns.ip_json("link")),
        "routes": [
            r
            for family in "46"
            for r in ns.ip_json(f"-N -{family} route show table all")
            if r.get("protocol") == "73"
        ],
        "nexthops": ns.ip_json("nexthop"),
        "qdiscs": sorted(
            (q["dev"], q["kind"]) for q in json.loads(ns.run("tc", "-j", "qdisc").stdout)
        ),
        "filters": ns.run("bpftool", "net", "show").stdout,
    }


def bulk_tcp(client, server, destination, size=4 << 20):
    """Sends `size` octets and checks that the same arrive."""
    family = socket.AF_INET6 if ":" in destination else socket.AF_INET
    listener, sender = server.socket(family, socket.SOCK_STREAM), client.socket(
        family, socket.SOCK_STREAM
    )
    listener.bind((destination, 0))
    listener.listen()
    data = bytes(range(251)) * (size // 251)
    sender.settimeout(20 * PATIENCE)
    sender.connect(listener.getsockname())
    thread = threading.Thread(
        target=lambda: (sender.sendall(data), sender.shutdown(socket.SHUT_WR))
    )
    thread.start()
    with listener.accept()[0] as receiver, receiver.makefile("rb") as stream:
        receiver.settimeout(20 * PATIENCE)
        received = stream.read()
    thread.join()
    assert received == data


class Traffic:
    """Numbered packets in the background, cycling through flows of (destination, DSCP).

    Afterwards `ways` has, for each flow, the ways it took in order, with None for a loss.
    """

    LIMIT = 2_000_000

    def __init__(self, net, *flows, gap=0.0005):
        self.net, self.flows, self.gap = net, flows, gap * PATIENCE
        self.sent, self.seen, self.stop = 0, {}, threading.Event()
        self.thread = threading.Thread(target=self._send)

    def _send(self):
        while self.sent < self.LIMIT and not self.stop.is_set():
            destination, dscp = self.flows[self.sent % len(self.flows)]
            self.net.sender.send(self.net.frame(packets.udp(destination, self.sent, dscp=dscp)))
            self.sent += 1
            if self.sent % 64 == 0:
                self.seen.update((f.number, f.way) for f in self.net.drain())
            time.sleep(self.gap)

    def a_few_more(self):
        wanted = self.sent + 3 * len(self.flows)
        wait_for(lambda: self.sent >= wanted)

    def __enter__(self):
        self.net.drain()
        self.thread.start()
        self.a_few_more()
        return self

    def __exit__(self, *exception):
        self.a_few_more()
        self.stop.set()
        self.thread.join()
        self.seen.update((f.number, f.way) for f in self.net.flush())
        step = len(self.flows)
        self.ways = [
            [way for way, _ in itertools.groupby(map(self.seen.get, range(first, self.sent, step)))]
            for first in range(step)
        ]
