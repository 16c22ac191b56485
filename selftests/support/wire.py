"""Sending packets through the headend, and seeing which ways they take."""

import collections
import itertools
import socket
import threading
import time

from lab import packets
from lab.netns import SLOWDOWN, wait_for

from .topo import DST

UDP_SEGMENT = 103


def classes(net, destination=DST):
    """The ways of classes 0, 1 and 2."""
    frames = net.send(packets.udp(destination, fc, dscp=8 * fc) for fc in range(3))
    return tuple({frame.number: frame.way for frame in frames}.get(fc) for fc in range(3))


def by_port(destination, count, dscp=0):
    return [packets.udp(destination, port=1024 + i, dscp=dscp) for i in range(count)]


def spread(net, destination=DST, flows=1000, dscp=0):
    """The share of each way among flows that differ only in port."""
    sent = by_port(destination, flows, dscp)
    frames = [frame for i in range(0, flows, 200) for frame in net.send(sent[i : i + 200])]
    assert len(frames) == flows
    return {way: count / flows for way, count in collections.Counter(f.way for f in frames).items()}


def bulk_tcp(client, server, destination, size=4 << 20):
    """Sends `size` octets and checks that the same arrive."""
    family = socket.AF_INET6 if ":" in destination else socket.AF_INET
    listener, sender = server.socket(family, socket.SOCK_STREAM), client.socket(
        family, socket.SOCK_STREAM
    )
    listener.bind((destination, 0))
    listener.listen()
    data = bytes(range(251)) * (size // 251)
    sender.settimeout(20 * SLOWDOWN)
    sender.connect(listener.getsockname())
    thread = threading.Thread(
        target=lambda: (sender.sendall(data), sender.shutdown(socket.SHUT_WR))
    )
    thread.start()
    with listener.accept()[0] as receiver, receiver.makefile("rb") as stream:
        receiver.settimeout(20 * SLOWDOWN)
        received = stream.read()
    thread.join()
    assert received == data


class Traffic:
    """Numbered packets in the background, cycling through flows of (destination, DSCP).

    Afterwards `ways` has, for each flow, the ways it took in order, with None for a loss.
    """

    LIMIT = 2_000_000

    def __init__(self, net, *flows, gap=0.0005):
        self.net, self.flows, self.gap = net, flows, gap * SLOWDOWN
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
