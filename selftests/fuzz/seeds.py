"""Starting inputs for each fuzz target, and every input that has ever found a fault."""

import re
import struct
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
sys.path.insert(0, str(ROOT / "tools"))

from lab import bgp, bgpls, packets  # noqa: E402

SID = packets.packed("2001:db8:100::1")


def link_state():
    isis, tlv, lan = bgpls.Igp(), bgpls.tlv, bytes(5) + b"\3\1"
    algorithms = (
        tlv(1035, b"\0\1") + tlv(1039, b"\x80\1\0\0" + bgpls.number(1040, 2)) + tlv(1026, b"r")
    )
    te = bgpls.number(1114, 5) + tlv(1122, b"\4\0\0\0\x40\0\0\0" + bgpls.number(1096, 7))
    sids = (
        bgpls.adjacency_sid(15000)
        + bgpls.adjacency_sid(15001, neighbor=isis.id(3))
        + bgpls.end_x("2001:db8:100::e")
    )
    path = tlv(256, tlv(516, b"abcd")) + tlv(554, bytes(24))
    said = (
        tlv(1201, bytes(12))
        + tlv(1202, bytes(8))
        + tlv(1205, bytes(12) + tlv(1206, b"\3" + bytes(12)))
    )
    items = [
        *(isis.node(n, f"192.0.2.{n}", (16000, 99), more=algorithms) for n in (2, 3)),
        isis.link(2, 3, "192.0.2.129", "192.0.2.130", more=te + sids),
        isis.link(3, 2, ids=(1, 2)),
        *(isis.link(*ends, more=sids) for n in (2, 3) for ends in ((n, lan), (lan, n))),
        isis.prefix(3, "192.0.2.3/32", bgpls.prefix_sid(3)),
        isis.srv6_sid(3, "2001:db8:100::", 43, more=bgpls.structure(32, 16, 0, 80)),
        bgpls.Item(tlv(bgpls.POLICY, b"\x09" + bytes(8) + path), said),
    ]
    segments = (
        bgp.named_segment("F", "192.0.2.129", "192.0.2.130"),
        bgp.named_segment("C", "192.0.2.3"),
    )
    return [
        *(item.announce() for item in items),
        bgp.policy(1, bgp.segment_list(*segments)),
        items[2].withdraw(),
    ]


def bgp_seeds():
    structure = struct.pack("!H2x4B", 43, 32, 16, 0, 80)
    segments = [
        bgp.sub_tlv(kind, bytes([0x80, 0]) + body)
        for kind, body in (
            (13, SID + structure),
            (14, SID * 2),
            (15, bytes(4) + SID + bytes(4) + SID),
            (16, SID * 3),
        )
    ]
    labels = [
        bgp.sub_tlv(kind, bytes(size))
        for kind, size in ((4, 22), (5, 14), (6, 10), (7, 42), (8, 38))
    ]
    node = bgp.sub_tlv(3, bytes(2) + packets.packed("192.0.2.9"))
    history = (
        bgp.basics([65001, 70000])
        + bgp.attribute(4, bytes(4), 0x80)
        + bgp.attribute(9, b"abcd", 0x80)
        + bgp.attribute(10, b"efgh", 0x80)
        + bgp.communities(bgp.LLGR_STALE)
        + bgp.attribute(99, b"x")
    )
    narrow = (
        bgp.attribute(1, b"\0", 0x40)
        + bgp.attribute(2, struct.pack("!BBHH", 2, 2, 65001, 23456), 0x40)
        + bgp.attribute(17, struct.pack("!BBI", 2, 1, 70000))
    )
    conversations = [
        link_state(),
        [
            bgp.policy(
                200,
                bgp.preference(5),
                bgp.name(b"x"),
                bgp.binding_sid("2001:db8:b::1", 0x40),
                bgp.segment_list(*segments),
                common=history,
            ),
            bgp.withdraw_policy(200),
        ],
        [
            bgp.policy(
                7,
                bgp.binding_sid(100, 0x80),
                bgp.sub_tlv(14, b"\0\0\3"),
                bgp.sub_tlv(15, b"\1\0"),
                bgp.segment_list(node, 3, 16001),
                bgp.segment_list(*labels),
                endpoint="192.0.2.9",
            )
        ],
        [
            bgp.policy(200, bgp.constituent(300), bgp.constituent(100, weight=3)),
            bgp.policy(400, bgp.constituent(200, 1, True)),
            bgp.route("2001:db8:a::/64", 400, bgp.color(7, 2)),
        ],
        [
            bgp.route("203.0.113.0/24", 100, next_hop="192.0.2.9"),
            bgp.withdraw_route("203.0.113.0/24"),
        ],
        [
            bgp.vpn_route(
                "203.0.113.0/24",
                1,
                1,
                99,
                100,
                common=bgp.basics() + bgp.service_sid("2001:db8::", 16, 48),
            )
        ],
        [bgp.policy(9, bgp.segment_list(16001), common=narrow)],
        [
            bgp.open_message(
                65000, "192.0.2.10", 90, extra=bgp.graceful_restart(0) + bgp.long_lived(9)
            ),
            bgp.message(bgp.KEEPALIVE),
            bgp.unreach(bgp.POLICY6),
            bgp.message(bgp.REFRESH, b"\0\2\0\x49"),
            bgp.message(bgp.NOTIFICATION, b"\6\2\2hi"),
        ],
    ]
    for messages in conversations:
        framed = b"".join(struct.pack("!H", len(m) - 19) + m[18:] for m in messages)
        yield from (bytes([mode]) + framed for mode in (0x10, 0x11, 0x12, 0x19))
        yield b"\x04" + b"".join(messages)


def config_seeds():
    for page in sorted((ROOT / "docs").glob("*.md")):
        yield from (
            text.encode() for text in re.findall(r"```srpm\n(.*?)```", page.read_text(), re.S)
        )
    every = (ROOT / "selftests" / "support" / "every_keyword.conf").read_text()
    yield from (every.encode(), every[:300].encode("utf-16"))
    yield from (block.encode() for block in every.split("\n\n"))


def control_seeds():
    yield from (
        b"show summary",
        b"show policy color 300 endpoint 2001:db8::1 detail",
        b"reload dry-run",
        b"ping color 1 endpoint ::1 preference 1 to 192.0.2.9 count 2 size 99",
        b"shutdown neighbor 192.0.2.10 message back soon",
        b"log-level debug color 1",
        b"show topology color 1 endpoint ::1 graphviz",
        b"show headends color 1",
        b"monitor",
        b"show neighbor 192.0.2.10",
        b"show bgp neighbor 192.0.2.10 color 1 problems",
        b"show route 2001:db8:a::/48 table 254",
        b"show metrics strict",
        b"trace 2001:db8:a::1 dscp af11 interface lo dot1p 1 mark 0x1 vrf red",
        b'{"command": ["show", "route"]}\n',
        b"GET /metrics HTTP/1.1\r\nAccept: application/openmetrics-text\r\n\r\n",
    )


def sbfd_seeds():
    probe = struct.pack("!BBBB5I", 0x20, 0x42, 3, 24, 7, 9, 10000, 0, 0)
    reply = b"\1" + struct.pack("!BBBB5I", 0x20, 0xC0, 3, 24, 9, 7, 10000, 10000, 0)
    datagram = struct.pack("!4H", 50000, 7784, 32, 0) + probe
    yield from (
        probe,
        reply * 6,
        packets.ip("127.0.0.1", 17, datagram),
        packets.ip("::ffff:127.0.0.1", 17, datagram),
    )


def too_big_seeds():
    sids = ["2001:db8:100::1", "2001:db8::"]
    inner = [packets.udp(address, size=1500) for address in ("203.0.113.1", "2001:db8:a::1")]
    labelled = packets.ip(sids[0], packets.MPLS, packets.label_stack([7, 8]) + inner[0])
    tunnels = [packets.srv6(sids, packet) for packet in (*inner, labelled)]
    for quoted in (labelled, *tunnels):
        yield packets.too_big(quoted, 1400, "2001:db8::1")[40:300]


def answer_seeds():
    label = b"\x20\0\0\0\0\x08\1\1" + packets.label_stack([16])
    ipv4 = packets.ip("192.0.2.9", packets.ICMP, b"\x08" + bytes(35))
    ipv6 = packets.ip("2001:db8::1", packets.ICMPV6, b"\x80" + bytes(23))
    yield b"\0\x0b" + bytes(7) + ipv4.ljust(128, b"\0") + label
    for quoted in (ipv6, *(packets.srv6(["2001:db8:100::1"], inner) for inner in (ipv4, ipv6))):
        yield b"\1\3" + bytes(7) + quoted.ljust(128, b"\0") + label


TARGETS = {
    "answer": answer_seeds,
    "bgp": bgp_seeds,
    "config": config_seeds,
    "control": control_seeds,
    "sbfd": sbfd_seeds,
    "too_big": too_big_seeds,
}


def write(target, folder):
    folder.mkdir(parents=True, exist_ok=True)
    found = (Path(__file__).parent / "findings.txt").read_text().splitlines()
    kept = [bytes.fromhex(line.split()[1]) for line in found if line.startswith(f"{target} ")]
    for number, seed in enumerate([*TARGETS[target](), *kept]):
        (folder / f"seed-{number}").write_bytes(seed)


if __name__ == "__main__":
    write(sys.argv[1], Path(sys.argv[2]))
