"""Building packets, and taking apart what comes out of the headend."""

import ipaddress
import struct
from dataclasses import dataclass, field
from typing import NamedTuple, Sequence

ETH_IPV4, ETH_IPV6, ETH_MPLS = 0x0800, 0x86DD, 0x8847
IPIP, UDP, IPV6, ROUTING, FRAGMENT, MPLS = 4, 17, 41, 43, 44, 137
ICMP, ICMPV6 = 1, 58
SOURCES = {4: "198.51.100.2", 6: "2001:db8:e::2"}
TAG = b"srpm"


def packed(address: str) -> bytes:
    return ipaddress.ip_address(address).packed


def text(address: bytes) -> str:
    return str(ipaddress.ip_address(address))


def checksum(data: bytes) -> int:
    total: int = sum(struct.unpack(f"!{(len(data) + 1) // 2}H", data + b"\0" * (len(data) % 2)))
    while total >> 16:
        total = (total & 0xFFFF) + (total >> 16)
    return total ^ 0xFFFF


def ip(
    destination: str,
    protocol: int,
    payload: bytes,
    *,
    source: str = "",
    dscp: int = 0,
    ecn: int = 0,
    ttl: int = 64,
    fragment: int = 0x4000,
    options: bytes = b"",
) -> bytes:
    to = packed(destination)
    ends = packed(source or SOURCES[4 if len(to) == 4 else 6]) + to
    if len(to) == 16:
        first = 6 << 28 | dscp << 22 | ecn << 20
        return struct.pack("!IHBB", first, len(payload), protocol, ttl) + ends + payload
    size = 20 + len(options)
    head = struct.pack(
        "!BBHHHBB",
        0x40 | size // 4,
        dscp << 2 | ecn,
        size + len(payload),
        1,
        fragment,
        ttl,
        protocol,
    )
    return head + struct.pack("!H", checksum(head + ends + options)) + ends + options + payload


def datagram(destination: str, number: int = 0, port: int = 4000, size: int = 16) -> bytes:
    """A UDP header and a payload that carries the packet's number."""
    to = packed(destination)
    body = (TAG + struct.pack("!I", number)).ljust(size - 8, b".")
    head = struct.pack("!HHH", port, 9, 8 + len(body))
    pseudo = packed(SOURCES[4 if len(to) == 4 else 6]) + to + struct.pack("!HH", UDP, 8 + len(body))
    return head + struct.pack("!H", checksum(pseudo + head + body) or 0xFFFF) + body


def udp(
    destination: str,
    number: int = 0,
    *,
    port: int = 4000,
    size: int = 64,
    dscp: int = 0,
    ecn: int = 0,
    ttl: int = 64,
    fragment: int = 0x4000,
) -> bytes:
    """An IP packet of `size` octets."""
    payload = datagram(destination, number, port, size - (40 if ":" in destination else 20))
    return ip(destination, UDP, payload, dscp=dscp, ecn=ecn, ttl=ttl, fragment=fragment)


def srv6(sids: Sequence[str], inner: bytes, *, dscp: int = 0, left: int | None = None) -> bytes:
    """A packet that another headend has encapsulated, on its way to the first SID."""
    last = len(sids) - 1
    srh = struct.pack(
        "!BBBBB3x",
        IPIP if inner[0] >> 4 == 4 else IPV6,
        2 * len(sids),
        4,
        last if left is None else left,
        last,
    )
    return ip(sids[0], ROUTING, srh + b"".join(map(packed, reversed(sids))) + inner, dscp=dscp)


def too_big(quoted: bytes, mtu: int, source: str) -> bytes:
    """The Packet Too Big that a router at `source` sends about an IPv6 packet."""
    body = struct.pack("!I", mtu) + quoted[:1232]
    pseudo = packed(source) + quoted[8:24] + struct.pack("!HHH", ICMPV6, len(body) + 4, 2 << 8)
    message = struct.pack("!BBH", 2, 0, checksum(pseudo + body)) + body
    return ip(text(quoted[8:24]), ICMPV6, message, source=source)


def told_mtu(packet: bytes) -> int | None:
    """What a Packet Too Big or Fragmentation Needed says."""
    if packet[0] >> 4 == 6 and (packet[6], packet[40]) == (ICMPV6, 2):
        return int.from_bytes(packet[44:48], "big")
    if packet[0] >> 4 == 4 and (packet[9], *packet[20:22]) == (ICMP, 3, 4):
        return None if checksum(packet[20:]) else int.from_bytes(packet[26:28], "big")
    return None


def label_stack(labels: Sequence[int], tc: int = 0, ttl: int = 64) -> bytes:
    return b"".join(
        struct.pack("!I", label << 12 | tc << 9 | (i == len(labels) - 1) << 8 | ttl)
        for i, label in enumerate(labels)
    )


def forwarded(packet: bytes) -> bytes:
    """The packet as a router passes it on."""
    if packet[0] >> 4 == 6:
        return packet[:7] + bytes([packet[7] - 1]) + packet[8:]
    head = packet[:8] + bytes([packet[8] - 1, packet[9], 0, 0]) + packet[12 : 4 * (packet[0] & 15)]
    return head[:10] + struct.pack("!H", checksum(head)) + packet[12:]


class Label(NamedTuple):
    label: int
    tc: int
    ttl: int


@dataclass
class Frame:
    link: str
    raw: bytes
    stack: list[Label] = field(default_factory=list)
    outer: bytes = b""  # the outer IPv6 header, if there is one
    srh: list[str] = field(default_factory=list)  # last first
    segments_left: int = 0
    inner_label: int | None = None
    inner: bytes = b""

    @property
    def labels(self) -> list[int]:
        return [entry.label for entry in self.stack]

    @property
    def sids(self) -> list[str]:
        """Those still to be visited, in order."""
        rest = self.srh[: self.segments_left][::-1]
        return [text(self.outer[24:40]), *rest] if self.outer else []

    @property
    def flow_label(self) -> int:
        return int.from_bytes(self.outer[:4], "big") & 0xFFFFF

    @property
    def number(self) -> int:
        return int.from_bytes(self.raw[self.raw.index(TAG) + 4 :][:4], "big")

    @property
    def way(self) -> tuple[str | int, ...]:
        """The link, then the labels and SIDs."""
        inner = [] if self.inner_label is None else [self.inner_label]
        return (self.link, *self.labels, *self.sids, *inner)


def _take_ipv6(frame: Frame, data: bytes) -> bytes:
    protocol, rest = data[6], data[40:]
    if protocol not in (ROUTING, IPIP, IPV6, MPLS):
        return data
    frame.outer = data[:40]
    if protocol == ROUTING:
        protocol, length, _, frame.segments_left, last = rest[:5]
        frame.srh = [text(rest[8 + 16 * i : 24 + 16 * i]) for i in range(last + 1)]
        rest = rest[8 + 8 * length :]
    if protocol == MPLS:
        frame.inner_label = int.from_bytes(rest[:4], "big") >> 12
        rest = rest[4:]
    return rest


def parse(link: str, raw: bytes) -> Frame:
    frame, data = Frame(link, raw), raw[14:]
    bottom = int.from_bytes(raw[12:14], "big") != ETH_MPLS
    while not bottom:
        entry, data = int.from_bytes(data[:4], "big"), data[4:]
        frame.stack.append(Label(entry >> 12, entry >> 9 & 7, entry & 0xFF))
        bottom = bool(entry & 0x100)
    frame.inner = _take_ipv6(frame, data) if data[0] >> 4 == 6 else data
    return frame
