"""The standard network: a host, the headend, and three links into a core that only listens.

                     core0 --- 2001:db8:100::/48
    host -- edge -- head -- core1 --- 2001:db8:200::/48
                     core2 --- the endpoints 2001:db8::1 and 192.0.2.9
"""

import itertools
import select
import socket
import struct
from typing import Iterable

from . import packets
from .netns import SLOWDOWN, Lab, connect, ipv4_of, ipv6_of, mac_of
from .packets import Frame

ENDPOINT, ENDPOINT4 = "2001:db8::1", "192.0.2.9"
SOURCE = "2001:db8:0:1::1"
GOLD, SILVER = "2001:db8:100::1", "2001:db8:200::1"
EDGE = 9
ETH_ALL = 3
ETH_ARP = b"\x08\x06"
NEIGHBOR_MESSAGES = (135, 136)
SO_RCVBUFFORCE, SOL_PACKET, PACKET_IGNORE_OUTGOING = 33, 263, 23
MARKER = "2001:db8:ffff::1"
FIRST_MARKER = 1 << 31


def is_link_chatter(frame: bytes) -> bool:
    """ARP, MLD and Neighbor Discovery, which a kernel sends when it likes."""
    if frame[0] & 1 or frame[12:14] == ETH_ARP:
        return True
    return frame[14] >> 4 == 6 and frame[20] == packets.ICMPV6 and frame[54] in NEIGHBOR_MESSAGES


class Network:
    def __init__(self, lab: Lab, mtu: int = 1500, static_neighbors: bool = True) -> None:
        self.lab = lab
        self.host, self.head, self.core = map(lab.namespace, ("host", "head", "core"))
        self.head.forward()
        for limit in ("ipv4/icmp_ratelimit", "ipv6/icmp/ratelimit"):
            self.head.sysctl(limit, 0)
        self.head.sysctl("ipv6/conf/all/keep_addr_on_down", 1)
        for n in range(3):
            connect(self.head, self.core, f"core{n}", n, mtu=mtu)
        connect(self.head, self.host, "edge", EDGE, mtu=9000)
        self._address(static_neighbors)
        self.head.await_addresses("lo", "edge")
        self.host.await_addresses("edge")
        self.returned: list[bytes] = []
        self.sender = self._packet_socket(self.host.socket(socket.AF_PACKET, socket.SOCK_RAW))
        self.sender.bind(("edge", ETH_ALL))
        self.capture = self.tap()
        self._markers = itertools.count(FIRST_MARKER)

    def _address(self, static_neighbors: bool) -> None:
        ipv4, ipv6 = packets.SOURCES[4], packets.SOURCES[6]
        self.host.ip(
            f"address add {ipv4}/24 dev edge",
            f"address add {ipv6}/64 dev edge nodad",
            "route add default via 198.51.100.1",
            "route add default via 2001:db8:e::1",
        )
        neighbors = [
            f"neighbor add {address(n, 2)} lladdr {mac_of(n, 2)} dev core{n}"
            for n in range(3)
            for address in (ipv4_of, ipv6_of)
            if static_neighbors
        ]
        self.head.ip(
            "address add 198.51.100.1/24 dev edge",
            "address add 2001:db8:e::1/64 dev edge nodad",
            f"address add {SOURCE}/128 dev lo",
            "address add 192.0.2.2/32 dev lo",
            *neighbors,
            *(f"neighbor add {a} lladdr {mac_of(EDGE, 2)} dev edge" for a in (ipv4, ipv6)),
            f"route add 2001:db8:100::/48 via {ipv6_of(0, 2)}",
            f"route add 2001:db8:200::/48 via {ipv6_of(1, 2)}",
            f"route add {ENDPOINT} via {ipv6_of(2, 2)}",
            f"route add {ENDPOINT4} via {ipv4_of(2, 2)}",
            f"route add {MARKER} via {ipv6}",
        )

    @staticmethod
    def _packet_socket(sock: socket.socket) -> socket.socket:
        sock.setsockopt(socket.SOL_SOCKET, SO_RCVBUFFORCE, 64 << 20)
        sock.setsockopt(SOL_PACKET, PACKET_IGNORE_OUTGOING, 1)
        return sock

    def tap(self) -> socket.socket:
        """Receives every frame that reaches the core."""
        return self._packet_socket(
            self.core.socket(socket.AF_PACKET, socket.SOCK_RAW, socket.htons(ETH_ALL))
        )

    @staticmethod
    def read(tap: socket.socket) -> list[bytes]:
        frames: list[bytes] = []
        while select.select([tap], [], [], 0)[0]:
            frames.append(tap.recv(65536))
        return frames

    @staticmethod
    def frame(packet: bytes, ethertype: int = 0, vlan: int | None = None) -> bytes:
        ethertype = ethertype or (packets.ETH_IPV4 if packet[0] >> 4 == 4 else packets.ETH_IPV6)
        macs = bytes.fromhex((mac_of(EDGE, 1) + mac_of(EDGE, 2)).replace(":", ""))
        tag = b"" if vlan is None else struct.pack("!HH", 0x8100, vlan)
        return macs + tag + struct.pack("!H", ethertype) + packet

    def _await_marker(self) -> list[bytes]:
        """Sends a packet that the headend routes straight back. Gives what arrived before it."""
        marker = packets.udp(MARKER, next(self._markers))
        self.sender.send(self.frame(marker))
        self.sender.settimeout(10 * SLOWDOWN)
        back, arrived = packets.forwarded(marker), []
        while (frame := self.sender.recv(65536))[14:] != back:
            if not is_link_chatter(frame):
                arrived.append(frame[14:])
        return arrived

    def drain(self) -> list[Frame]:
        """The test packets that have reached the core."""
        frames: list[Frame] = []
        while select.select([self.capture], [], [], 0)[0]:
            raw, (link, *_) = self.capture.recvfrom(65536)
            if packets.TAG in raw:
                frames.append(packets.parse(link, raw))
        return frames

    def flush(self) -> list[Frame]:
        """Like drain(), but after two markers, so a packet that is missing was dropped."""
        self.returned = self._await_marker() + self._await_marker()
        return self.drain()

    def send(
        self, sent: Iterable[bytes], ethertype: int = 0, vlan: int | None = None
    ) -> list[Frame]:
        """Gives what came out; what came back to the host is left in `returned`."""
        self.drain()
        for packet in sent:
            self.sender.send(self.frame(packet, ethertype, vlan))
        return self.flush()

    def from_core(self, sent: Iterable[bytes]) -> None:
        """Sends packets to the headend over core0."""
        to_head = bytes.fromhex(mac_of(0, 1).replace(":", ""))
        for packet in sent:
            self.capture.sendto(to_head + self.frame(packet)[6:], ("core0", 0))

    def one(self, packet: bytes, ethertype: int = 0, vlan: int | None = None) -> Frame:
        frames = self.send([packet], ethertype, vlan)
        if len(frames) != 1:
            raise AssertionError(f"expected one packet in the core, found {frames}")
        return frames[0]

    def way(self, destination: str, dscp: int = 0) -> tuple[str | int, ...] | None:
        """The link, labels and SIDs that a packet takes, or None if it is dropped."""
        frames = self.send([packets.udp(destination, dscp=dscp)])
        return frames[0].way if frames else None
