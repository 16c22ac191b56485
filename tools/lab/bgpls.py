"""BGP-LS written straight from the RFCs. Node N has system ID N and, by default, IS-IS level 2."""

import ipaddress
import struct
from dataclasses import dataclass

from . import bgp
from .packets import packed

FAMILY = (16388, 71)
NODE, LINK, PREFIX4, PREFIX6, POLICY, SRV6_SID = range(1, 7)
ISIS_L1, ISIS_L2, OSPF = 1, 2, 3


def tlv(kind: int, value: bytes = b"") -> bytes:
    return struct.pack("!HH", kind, len(value)) + value


def number(kind: int, value: int, size: int = 4) -> bytes:
    return tlv(kind, value.to_bytes(size, "big"))


@dataclass(frozen=True)
class Item:
    nlri: bytes
    attribute: bytes = b""

    def announce(self, common: bytes = bgp.basics()) -> bytes:
        reach = bgp.reach(FAMILY, packed("192.0.2.1"), self.nlri)
        return bgp.update(reach + common + bgp.attribute(29, self.attribute, 0x80))

    def withdraw(self) -> bytes:
        return bgp.unreach(FAMILY, self.nlri)


@dataclass(frozen=True)
class Igp:
    """One level or area of one instance. A LAN is named by its octets."""

    protocol: int = ISIS_L2
    instance: int = 0

    def id(self, node: int | bytes) -> bytes:
        return (
            node
            if isinstance(node, bytes)
            else node.to_bytes(4 if self.protocol == OSPF else 6, "big")
        )

    def descriptor(self, kind: int, node: int | bytes) -> bytes:
        area = number(514, 0) * (self.protocol == OSPF)
        return tlv(kind, number(512, 65000) + area + tlv(515, self.id(node)))

    def nlri(self, kind: int, node: int | bytes, more: bytes = b"") -> bytes:
        head = struct.pack("!BQ", self.protocol, self.instance)
        return tlv(kind, head + self.descriptor(256, node) + more)

    def node(self, node: int, router_id: str, *srgb: tuple[int, int], more: bytes = b"") -> Item:
        ranges = b"".join(size.to_bytes(3, "big") + number(1161, first, 3) for first, size in srgb)
        block = tlv(1034, b"\xc0\0" + ranges) * bool(srgb)
        return Item(self.nlri(NODE, node), tlv(1028, packed(router_id)) + block + more)

    def link(
        self,
        near: int | bytes,
        far: int | bytes,
        *addresses: str,
        metric: int = 10,
        ids: tuple[int, int] | None = None,
        more: bytes = b""
    ) -> Item:
        """The addresses are the local one and the neighbor's, for IPv4 and then for IPv6."""
        names = tlv(258, struct.pack("!II", *ids)) if ids else b""
        for at, address in enumerate(addresses):
            names += tlv((261 if ":" in address else 259) + at % 2, packed(address))
        return Item(
            self.nlri(LINK, near, self.descriptor(257, far) + names), number(1095, metric, 3) + more
        )

    def prefix(self, node: int, prefix: str, more: bytes = b"") -> Item:
        kind = PREFIX4 if ipaddress.ip_network(prefix).version == 4 else PREFIX6
        return Item(
            self.nlri(kind, node, tlv(265, bgp.prefix_nlri(prefix))), number(1155, 0) + more
        )

    def srv6_sid(
        self, node: int, sid: str, behavior: int = 1, algorithm: int = 0, more: bytes = b""
    ) -> Item:
        said = tlv(1250, struct.pack("!HxB", behavior, algorithm)) + more
        return Item(self.nlri(SRV6_SID, node, tlv(518, packed(sid))), said)


def prefix_sid(index: int, flags: int = 0x40, algorithm: int = 0) -> bytes:
    return tlv(1158, struct.pack("!BB2xI", flags, algorithm, index))


def adjacency_sid(label: int, flags: int = 0x30, neighbor: bytes = b"") -> bytes:
    return tlv(
        1100 if neighbor else 1099, bytes([flags, 0, 0, 0]) + neighbor + label.to_bytes(3, "big")
    )


def structure(*lengths: int) -> bytes:
    return tlv(1252, bytes(lengths))


def end_x(sid: str, behavior: int = 5, neighbor: bytes = b"", more: bytes = b"") -> bytes:
    return tlv(
        1107 if neighbor else 1106, struct.pack("!H4x", behavior) + neighbor + packed(sid) + more
    )


def announce(*items: Item) -> bytes:
    return b"".join(item.announce() for item in items)


def withdraw(*items: Item) -> bytes:
    return b"".join(item.withdraw() for item in items)
