"""BGP messages written straight from the RFCs, with nothing shared with the agent's encoder."""

import ipaddress
import struct
from typing import Iterable, Sequence

from .packets import packed

OPEN, UPDATE, NOTIFICATION, KEEPALIVE, REFRESH = range(1, 6)
Family = tuple[int, int]
POLICY4, POLICY6, UNICAST4, UNICAST6, VPN4, VPN6 = (
    (afi, safi) for safi in (73, 1, 128) for afi in (1, 2)
)
FAMILIES = (POLICY4, POLICY6, UNICAST4, UNICAST6)
NO_EXPORT, NO_ADVERTISE, LLGR_STALE, NO_LLGR = 0xFFFFFF01, 0xFFFFFF02, 0xFFFF0006, 0xFFFF0007
RESTARTING, GRACEFUL_NOTIFICATION = 0x8000, 0x4000
REQUEST, BEGIN, END = range(3)
HEADEND_ID = "192.0.2.2"


def message(kind: int, body: bytes = b"") -> bytes:
    return b"\xff" * 16 + struct.pack("!HB", 19 + len(body), kind) + body


def capability(code: int, value: bytes = b"") -> bytes:
    return bytes([code, len(value)]) + value


def graceful_restart(
    seconds: int, families: Iterable[Family] = FAMILIES, kept: bool = True, flags: int = 0
) -> bytes:
    entries = b"".join(struct.pack("!HBB", *family, kept << 7) for family in families)
    return capability(64, struct.pack("!H", flags | seconds) + entries)


def long_lived(seconds: int, families: Iterable[Family] = FAMILIES) -> bytes:
    return capability(71, b"".join(struct.pack("!HBI", *f, 0x80 << 24 | seconds) for f in families))


def add_path(families: Iterable[Family], mode: int = 2) -> bytes:
    return capability(69, b"".join(struct.pack("!HBB", *family, mode) for family in families))


def open_message(
    asn: int,
    router_id: str,
    hold: int = 0,
    families: Iterable[Family] = FAMILIES,
    extra: bytes = b"",
    as4: bool = True,
    version: int = 4,
) -> bytes:
    caps = b"".join(capability(1, struct.pack("!HH", *family)) for family in families)
    caps += (capability(65, struct.pack("!I", asn)) if as4 else b"") + extra
    head = struct.pack("!BHH", version, asn if asn < 65536 else 23456, hold) + packed(router_id)
    return message(OPEN, head + bytes([len(caps) + 2, 2, len(caps)]) + caps)


def capabilities_of(body: bytes) -> dict[int, bytes]:
    """Those in the body of an OPEN with one parameter, by code."""
    data, found = body[12:], {}
    while data:
        found[data[0]], data = data[2 : 2 + data[1]], data[2 + data[1] :]
    return found


def refresh(family: Family, subtype: int = REQUEST) -> bytes:
    return message(REFRESH, struct.pack("!HBB", family[0], subtype, family[1]))


def attribute(kind: int, value: bytes, flags: int = 0xC0) -> bytes:
    if len(value) > 255:
        return struct.pack("!BBH", flags | 0x10, kind, len(value)) + value
    return bytes([flags, kind, len(value)]) + value


def basics(path: Sequence[int] = (), local_pref: int = 100, origin: int = 0) -> bytes:
    segment = struct.pack(f"!BB{len(path)}I", 2, len(path), *path) if path else b""
    return (
        attribute(1, bytes([origin]), 0x40)
        + attribute(2, segment, 0x40)
        + attribute(5, struct.pack("!I", local_pref), 0x40)
    )


def med(value: int) -> bytes:
    return attribute(4, struct.pack("!I", value), 0x80)


def communities(*values: int) -> bytes:
    return attribute(8, struct.pack(f"!{len(values)}I", *values))


def target(address: str = HEADEND_ID) -> bytes:
    return b"\x01\x02" + packed(address) + b"\0\0"


def color(value: int, only: int = 0) -> bytes:
    return struct.pack("!HHI", 0x030B, only << 14, value)


def update(attributes: bytes = b"", nlri: bytes = b"", withdrawn: bytes = b"") -> bytes:
    return message(
        UPDATE,
        struct.pack("!H", len(withdrawn))
        + withdrawn
        + struct.pack("!H", len(attributes))
        + attributes
        + nlri,
    )


def reach(family: Family, next_hop: bytes, nlri: bytes) -> bytes:
    return attribute(
        14, struct.pack("!HBB", *family, len(next_hop)) + next_hop + b"\0" + nlri, 0x80
    )


def unreach(family: Family, nlri: bytes = b"") -> bytes:
    return update(attribute(15, struct.pack("!HB", *family) + nlri, 0x80))


def end_of_rib(families: Iterable[Family] = FAMILIES) -> bytes:
    return b"".join(update() if family == UNICAST4 else unreach(family) for family in families)


def sub_tlv(kind: int, value: bytes) -> bytes:
    return struct.pack("!BB" if kind < 128 else "!BH", kind, len(value)) + value


def preference(value: int) -> bytes:
    return sub_tlv(12, struct.pack("!2xI", value))


def name(text: bytes) -> bytes:
    return sub_tlv(129, b"\0" + text)


def binding_sid(value: int | str | None, flags: int = 0) -> bytes:
    if isinstance(value, str):
        return sub_tlv(20, bytes([flags, 0]) + packed(value))
    label = b"" if value is None else struct.pack("!I", value << 12)
    return sub_tlv(13, bytes([flags, 0]) + label)


def segment(value: int | str | bytes) -> bytes:
    if isinstance(value, int):
        return sub_tlv(1, struct.pack("!2xI", value << 12 | 255))
    return sub_tlv(13, b"\0\0" + packed(value)) if isinstance(value, str) else value


def segment_list(*segments: int | str | bytes, weight: int = 1) -> bytes:
    return sub_tlv(
        128, b"\0" + sub_tlv(9, struct.pack("!2xI", weight)) + b"".join(map(segment, segments))
    )


def constituent_body(
    child: int, fc: int | None = None, drop: bool = False, weight: int = 1
) -> bytes:
    nested = b"" if fc is None else struct.pack("!BBH", 1, 2, drop << 15 | fc)
    return struct.pack("!2xII", child, weight) + nested


def constituent(child: int, fc: int | None = None, drop: bool = False, weight: int = 1) -> bytes:
    return sub_tlv(126, constituent_body(child, fc, drop, weight))


def tunnel(*sub_tlvs: bytes, kind: int = 15) -> bytes:
    body = b"".join(sub_tlvs)
    return struct.pack("!HH", kind, len(body)) + body


def policy_nlri(value: int, endpoint: str, distinguisher: int = 1) -> bytes:
    body = struct.pack("!II", distinguisher, value) + packed(endpoint)
    return bytes([8 * len(body)]) + body


def policy(
    value: int,
    *sub_tlvs: bytes,
    endpoint: str = "2001:db8::1",
    distinguisher: int = 1,
    audience: bytes = attribute(16, target()),
    common: bytes = basics(),
) -> bytes:
    family = POLICY6 if ":" in endpoint else POLICY4
    return update(
        reach(family, packed("192.0.2.1"), policy_nlri(value, endpoint, distinguisher))
        + common
        + audience
        + attribute(23, tunnel(*sub_tlvs))
    )


def withdraw_policy(value: int, endpoint: str = "2001:db8::1", distinguisher: int = 1) -> bytes:
    family = POLICY6 if ":" in endpoint else POLICY4
    return unreach(family, policy_nlri(value, endpoint, distinguisher))


def prefix_nlri(prefix: str, head: bytes = b"", path_id: int | None = None) -> bytes:
    network = ipaddress.ip_network(prefix)
    used = network.network_address.packed[: (network.prefixlen + 7) // 8]
    identifier = b"" if path_id is None else struct.pack("!I", path_id)
    return identifier + bytes([8 * len(head) + network.prefixlen]) + head + used


def next_hop_for(prefix: str, next_hop: str) -> bytes:
    return packed(f"::ffff:{next_hop}" if ":" in prefix and ":" not in next_hop else next_hop)


def ext_communities(*values: int | bytes) -> bytes:
    """A number stands for that color."""
    ext = b"".join(value if isinstance(value, bytes) else color(value) for value in values)
    return attribute(16, ext) if ext else b""


def route(
    prefix: str,
    *colors: int | bytes,
    next_hop: str = "2001:db8::1",
    common: bytes = basics(),
    path_id: int | None = None,
) -> bytes:
    attributes, nlri = common + ext_communities(*colors), prefix_nlri(prefix, path_id=path_id)
    if ":" not in prefix + next_hop:
        return update(attributes + attribute(3, packed(next_hop), 0x40), nlri)
    family = UNICAST6 if ":" in prefix else UNICAST4
    return update(reach(family, next_hop_for(prefix, next_hop), nlri) + attributes)


def withdraw_route(prefix: str, path_id: int | None = None) -> bytes:
    nlri = prefix_nlri(prefix, path_id=path_id)
    return unreach(UNICAST6, nlri) if ":" in prefix else update(withdrawn=nlri)


def service_sid(
    sid: str, transposed: int = 0, offset: int = 0, behavior: int = 0x14, argument: int = 0
) -> bytes:
    structure = struct.pack("!BH6B", 1, 6, 32, 16, 32, argument, transposed, offset)
    information = b"\0" + packed(sid) + struct.pack("!BHB", 0, behavior, 0) + structure
    service = b"\0" + struct.pack("!BH", 1, len(information)) + information
    return attribute(40, struct.pack("!BH", 5, len(service)) + service)


def vpn_nlri(prefix: str, rd: int, label: int, path_id: int | None = None) -> bytes:
    head = (label << 4 | 1).to_bytes(3, "big") + struct.pack("!HHI", 0, 65000, rd)
    return prefix_nlri(prefix, head, path_id)


def vpn_route(
    prefixes: str | list[str],
    rd: int,
    route_target: int,
    label: int,
    *colors: int | bytes,
    next_hop: str = "2001:db8::1",
    common: bytes = basics(),
    path_id: int | None = None,
) -> bytes:
    prefixes = [prefixes] if isinstance(prefixes, str) else prefixes
    return update(
        reach(
            VPN6 if ":" in prefixes[0] else VPN4,
            bytes(8) + next_hop_for(prefixes[0], next_hop),
            b"".join(vpn_nlri(prefix, rd, label, path_id) for prefix in prefixes),
        )
        + common
        + ext_communities(struct.pack("!HHI", 2, 65000, route_target), *colors)
    )


def withdraw_vpn_route(prefix: str, rd: int, path_id: int | None = None) -> bytes:
    return unreach(VPN6 if ":" in prefix else VPN4, vpn_nlri(prefix, rd, 0x80000, path_id))


def attributes_of(body: bytes) -> dict[int, bytes]:
    """The attributes in the body of an UPDATE, by type."""
    body = body[2 + int.from_bytes(body[:2], "big") :]
    data, found = body[2 : 2 + int.from_bytes(body[:2], "big")], {}
    while data:
        start = 4 if data[0] & 0x10 else 3
        end = start + int.from_bytes(data[2:start], "big")
        found[data[1]], data = data[start:end], data[end:]
    return found


def named_segment(
    kind: str,
    *parts: str | int,
    sid: int | str | None = None,
    algorithm: int | None = None,
    verify: bool = False,
) -> bytes:
    """Types C to K (RFC 9831). The parts are addresses and interface IDs, in their order."""
    flags = verify << 7 | (algorithm is not None) << 6 | (sid is not None) << 5
    body = b"".join(packed(p) if isinstance(p, str) else struct.pack("!I", p) for p in parts)
    if sid is not None:
        body += packed(sid) if isinstance(sid, str) else struct.pack("!I", sid << 12 | 255)
    code = dict(zip("CDEFGHIJK", (3, 4, 5, 6, 7, 8, 14, 15, 16)))[kind]
    return sub_tlv(code, bytes([flags, algorithm or 0]) + body)
