"""Bulk TCP through segmentation. The far end strips the headers in Python, so no seg6 is needed."""

import fcntl
import os
import select
import socket
import struct
import threading

import pytest
from lab import packets
from lab.netns import ipv4_of, ipv6_of
from lab.network import GOLD
from support import conf, topo, wire

TUNSETIFF, IFF_TUN, IFF_NO_PI = 0x400454CA, 0x1, 0x1000


class Egress(threading.Thread):
    def __init__(self, net):
        super().__init__()
        self.net, self.stop, self.ways, self.largest = net, threading.Event(), set(), 0
        with net.core.entered():
            self.tun = os.open("/dev/net/tun", os.O_RDWR)
        fcntl.ioctl(self.tun, TUNSETIFF, struct.pack("16sH", b"exit", IFF_TUN | IFF_NO_PI))
        net.core.ip(
            "link set exit up",
            f"address add {topo.DST4}/32 dev lo",
            f"address add {topo.DST}/128 dev lo",
            f"route add default via {ipv4_of(2, 1)}",
            f"route add default via {ipv6_of(2, 1)}",
        )
        net.lab.on_close(lambda: (self.stop.set(), self.join(), os.close(self.tun)))
        self.start()

    def run(self):
        while not self.stop.is_set():
            if select.select([self.net.capture], [], [], 0.05)[0]:
                raw, (link, *_) = self.net.capture.recvfrom(1 << 17)
                if link == "core0" and (frame := packets.parse(link, raw)).way != ("core0",):
                    self.ways.add(frame.way)
                    self.largest = max(self.largest, len(raw))
                    os.write(self.tun, frame.inner)


@pytest.mark.parametrize("fast", ("", "fast-path edge\n"))
@pytest.mark.parametrize("segments", ([GOLD, "2001:db8:100::2"], [16001, 5000]))
def test_bulk_tcp_with_offloads_off_in_the_core_and_gro_at_the_edge(net, start, segments, fast):
    agent = start(net, conf.BPF + fast + conf.LABELS + conf.explicit(1, segments) + conf.steer(1))
    net.head.run("ethtool", "-K", "core0", "tso", "off", "gso", "off", "tx", "off")
    net.head.run("ethtool", "-K", "edge", "gro", "on")
    egress = Egress(net)
    for destination in topo.BOTH:
        wire.bulk_tcp(net.host, net.core, destination)
        wire.bulk_tcp(net.head, net.core, destination, 1 << 20)
    assert egress.ways == {("core0", *segments)} and egress.largest == 1514
    assert not any(agent.summary()["drops"].values())
    # A GSO packet counts as its segments, none of which is larger than the MTU.
    counted = agent.policy(1)["candidate_paths"][0]["segment_lists"][0]
    assert 10 << 20 < counted["bytes"] < 1500 * counted["packets"]


@pytest.mark.parametrize(
    "segments, datapath",
    (
        ([GOLD], conf.BPF),
        ([16001, 5000], conf.BPF),
        pytest.param([GOLD], conf.BPF, marks=pytest.mark.kernel),
        pytest.param([16001, 5000], conf.BPF, marks=pytest.mark.kernel),
        pytest.param([GOLD], conf.AUTO, marks=pytest.mark.kernel),
    ),
    ids=range(5),
)
def test_a_local_socket_may_use_udp_segment(net, start, segments, datapath):
    start(net, datapath + conf.LABELS + conf.explicit(1, segments) + conf.steer(1))
    net.head.run("ethtool", "-K", "core0", "tso", "off", "gso", "off", "tx", "off")
    for family, destination in zip((socket.AF_INET, socket.AF_INET6), topo.BOTH):
        sock = net.head.socket(family, socket.SOCK_DGRAM)
        sock.setsockopt(socket.IPPROTO_UDP, wire.UDP_SEGMENT, 500)
        sock.sendto((packets.TAG * 125) * 10, (destination, 9))
        frames = net.flush()
        assert [frame.way for frame in frames] == [("core0", *segments)] * 10
        for inner in (frame.inner for frame in frames):
            ends, body = (
                (inner[8:40], inner[40:]) if ":" in destination else (inner[12:20], inner[20:])
            )
            assert packets.checksum(ends + struct.pack("!HH", packets.UDP, 508) + body) == 0
