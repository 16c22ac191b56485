"""RFC 9830, RFC 9831, the per-flow draft and RFC 7606, offline and on a live session."""

import itertools
import re
import struct
import subprocess
import time

import pytest
from lab import bgp
from lab.agent import BINARIES
from lab.bgp import attribute, constituent, policy, segment_list, sub_tlv
from lab.netns import wait_for
from lab.network import GOLD, SILVER
from lab.packets import packed
from support import conf, feeds, topo
from support.feeds import Feeder

ORIGIN, AS_PATH = attribute(1, b"\0", 0x40), attribute(2, b"", 0x40)


def path_of(*sub_tlvs):
    return feeds.decode(policy(300, *sub_tlvs))[0]["routes"][0]["candidate_path"]


def with_tunnel(value):
    return bgp.update(
        bgp.reach(bgp.POLICY6, bytes(4), bgp.policy_nlri(300, "2001:db8::1"))
        + bgp.basics()
        + attribute(16, bgp.target())
        + value
    )


def body(*nested):
    return sub_tlv(126, bgp.constituent_body(100) + b"".join(nested))


FC = b"\1\2\0\1"
REFUSED = {
    "condition 1)": policy(300, feeds.LIST, constituent(100)),
    "condition 2)": policy(300, constituent(100, 1), constituent(200, 1)),
    "condition 3)": policy(300, constituent(100, weight=0), constituent(200, weight=0)),
    "condition 4)": policy(300, body(FC, b"\1\2\0\2")),
    "condition 5)": policy(300, body(b"\1\3\0\0\1")),
    "condition 6)": policy(300, constituent(100, 1), constituent(200)),
    "condition 7)": policy(300, constituent(300)),
    "condition 8)": policy(300, sub_tlv(126, bytes(9))),
    "condition 9)": policy(300, constituent(0)),
    "condition 10)": policy(300, constituent(100), constituent(100)),
    "condition 11)": policy(300, bgp.preference(5)),
    "pre-standard code points": policy(300, sub_tlv(6, bytes(5) + b"d"), sub_tlv(8, bytes(9))),
    "overruns constituent 100": policy(300, body(b"\1\5\0")),
    "unknown constituent sub-TLV type 200": policy(300, body(b"\xc8\1\0")),
    "unknown sub-TLV type 99": policy(300, feeds.LIST, sub_tlv(99, b"x")),
    "unknown segment type 77": policy(300, segment_list(GOLD, sub_tlv(77, b"xx"))),
    "Preference sub-TLV has length 5": policy(300, feeds.LIST, sub_tlv(12, bytes(5))),
    "Binding SID sub-TLV has length 7": policy(300, feeds.LIST, sub_tlv(13, bytes(7))),
    "ENLP sub-TLV has length 4": policy(300, feeds.LIST, sub_tlv(14, bytes(4))),
    "Priority sub-TLV has length 1": policy(300, feeds.LIST, sub_tlv(15, bytes(1))),
    "SRv6 Binding SID sub-TLV has length 19": policy(300, feeds.LIST, sub_tlv(20, bytes(19))),
    "Segment List sub-TLV has length 0": policy(300, sub_tlv(128, b"")),
    "Name sub-TLV has length 0": policy(300, feeds.LIST, sub_tlv(129, b"")),
    "Weight sub-TLV has length 2": policy(300, sub_tlv(128, b"\0" + sub_tlv(9, bytes(2)))),
    "type B segment cannot have length 26": policy(300, segment_list(sub_tlv(2, bytes(26)))),
    "Identifier sub-TLV has length 5": policy(300, segment_list(GOLD, sub_tlv(19, bytes(5)))),
    "overruns its segment list": policy(300, sub_tlv(128, b"\0\x0d\x12\0")),
    "overruns the SR Policy TLV": policy(300, feeds.LIST, b"\x0c\6\0"),
    "tunnel type 8 is not SR Policy": with_tunnel(
        attribute(23, bgp.tunnel(feeds.LIST) + bgp.tunnel(kind=8))
    ),
    "more than one SR Policy TLV": with_tunnel(attribute(23, bgp.tunnel(feeds.LIST) * 2)),
    "overruns the Tunnel Encapsulation": with_tunnel(attribute(23, bgp.tunnel(feeds.LIST)[:-1])),
    "Tunnel Encapsulation attribute is missing": with_tunnel(b""),
    "Tunnel Encapsulation attribute has wrong flags": with_tunnel(
        attribute(23, bgp.tunnel(feeds.LIST), 0x80)
    ),
    "attribute 23 overruns": with_tunnel(b"\xc0\x17\x40\0"),
    "no route target and no NO_ADVERTISE": policy(300, feeds.LIST, audience=b""),
    "in IPv4-address format": policy(300, feeds.LIST, audience=attribute(16, b"\0\2" + bytes(6))),
    "no route target matches": policy(
        300,
        feeds.LIST,
        audience=attribute(16, bgp.target("192.0.2.3")) + bgp.communities(bgp.NO_ADVERTISE),
    ),
    "ORIGIN attribute is missing": policy(300, feeds.LIST, common=AS_PATH),
    "ORIGIN attribute is malformed": policy(
        300, feeds.LIST, common=attribute(1, b"\3", 0x40) + AS_PATH
    ),
    "AS_PATH attribute is malformed": policy(
        300, feeds.LIST, common=ORIGIN + attribute(2, b"\2\2\0\0\0\1", 0x40)
    ),
    "MULTI_EXIT_DISC attribute cannot": policy(
        300, feeds.LIST, common=bgp.basics() + attribute(4, b"\0", 0x80)
    ),
    "COMMUNITIES attribute cannot": policy(
        300, feeds.LIST, common=bgp.basics() + attribute(8, b"")
    ),
    "AS_PATH holds our AS": policy(300, feeds.LIST, common=bgp.basics([65001, 65000])),
    "ORIGINATOR_ID is our": policy(
        300, feeds.LIST, common=bgp.basics() + attribute(9, packed("192.0.2.2"), 0x80)
    ),
    "CLUSTER_LIST holds our": policy(
        300, feeds.LIST, common=bgp.basics() + attribute(10, packed("192.0.2.2"), 0x80)
    ),
}


def test_a_bad_update_withdraws_its_own_route_and_says_why(box, start):
    peer = Feeder.of(agent := start(box, conf.NONE + conf.neighbor()))
    peer.feed(policy(1, feeds.LIST))
    for reason, message in REFUSED.items():
        peer.feed(policy(300, feeds.LIST), candidate_paths=2)
        peer.feed(message, candidate_paths=1, neighbors_established=1)
        (shown,) = agent.ask("show bgp problems")
        assert reason in shown["reason"]
        assert shown["status"] == (
            "unusable" if "unknown" in reason or "matches" in reason else "rejected"
        )
        (offline,) = feeds.decode(message, "-c", agent.file)[0]["routes"]
        assert (offline["status"], offline["reason"]) == (shown["status"], shown["reason"])
    assert "CLUSTER_LIST holds our" in agent.ctl("show bgp").stdout
    peer.feed(bgp.withdraw_policy(300))
    assert agent.ask("show bgp problems") == []


@pytest.mark.parametrize(
    "message",
    (
        policy(300, feeds.LIST, audience=bgp.communities(bgp.NO_ADVERTISE)),
        policy(300, feeds.LIST, *(sub_tlv(kind, b"xy") for kind in (1, 2, 4, 6, 7, 8, 9, 10, 11))),
        policy(300, feeds.LIST, bgp.preference(100), sub_tlv(12, b"bad"), sub_tlv(14, b"\0\0\x09")),
        policy(300, bgp.binding_sid(None, 0x40)),
        policy(300, constituent(100, 0, weight=0)),
        policy(
            300,
            feeds.LIST,
            common=bgp.basics()
            + attribute(6, b"x", 0x40)
            + attribute(7, b"x")
            + attribute(1, b"\7", 0x40)
            + attribute(3, b"x", 0x40)
            + attribute(200, b"unknown"),
        ),
    ),
)
def test_what_the_rfcs_forgive_is_usable(message):
    (route,) = feeds.decode(message)[0]["routes"]
    assert (
        route["status"],
        route["candidate_path"]["preference"],
        route["candidate_path"]["enlp"],
    ) == ("usable", 100, None)


def test_only_the_bad_nlri_of_an_update_are_rejected():
    nlri = (
        bgp.policy_nlri(1, "2001:db8::1")
        + bgp.policy_nlri(2, "192.0.2.1")
        + bgp.policy_nlri(0, "2001:db8::1")
        + b"\x20abcd"
        + bgp.policy_nlri(100, "2001:db8::1")
        + bgp.policy_nlri(3, "::")
        + bgp.policy_nlri(4, "ff02::1")
    )
    message = bgp.update(
        bgp.reach(bgp.POLICY6, bytes(32), nlri)
        + bgp.basics()
        + attribute(16, bgp.target())
        + attribute(23, bgp.tunnel(constituent(100)))
    )
    assert [route["cause"] for route in feeds.decode(message)[0]["routes"]] == [
        None,
        "malformed_nlri",
        "malformed_nlri",
        "malformed_nlri",
        "malformed_composite",
        None,
        "malformed_nlri",
    ]


def test_every_order_of_sub_tlvs_gives_the_same_path():
    parts = (
        bgp.preference(7),
        bgp.name(b"n"),
        bgp.binding_sid(24000, 0x80),
        sub_tlv(15, b"\5\0"),
        feeds.LIST,
    )
    messages = feeds.decode(b"".join(policy(1, *order) for order in itertools.permutations(parts)))
    assert len(messages) == 120 and all(message == messages[0] for message in messages)
    weight = sub_tlv(9, struct.pack("!2xI", 3))
    assert path_of(
        sub_tlv(128, b"\0" + bgp.segment(GOLD) + weight + sub_tlv(9, bytes(6)))
    ) == path_of(segment_list(GOLD, weight=3))


@pytest.mark.parametrize(
    "code, kind, lengths",
    (
        (1, "A", {6}),
        (13, "B", {18, 26}),
        (3, "C", {6, 10}),
        (4, "D", {18, 22}),
        (5, "E", {10, 14}),
        (6, "F", {10, 14}),
        (7, "G", {42, 46}),
        (8, "H", {34, 38}),
        (14, "I", {18, 34, 42}),
        (15, "J", {42, 58, 66}),
        (16, "K", {34, 50, 58}),
        (2, "B", {18}),
        (10, "I", {18, 34}),
        (11, "J", {42, 58}),
        (12, "K", {34, 50}),
    ),
)
def test_segment_lengths(code, kind, lengths):
    routes = [
        m["routes"][0]
        for m in feeds.decode(
            b"".join(policy(1, segment_list(sub_tlv(code, b"\1" * n))) for n in range(80))
        )
    ]
    assert {n for n, route in enumerate(routes) if route["status"] == "usable"} == lengths
    assert routes[min(lengths)]["candidate_path"]["segment_lists"][0]["segments"][0]["type"] == kind


def test_flags_of_all_binding_sids_are_combined():
    path = path_of(
        feeds.LIST, bgp.binding_sid(16, 0x80), bgp.binding_sid("::", 0x40), bgp.binding_sid(SILVER)
    )
    assert path["specified_bsid_only"] and path["drop_upon_invalid"]
    assert path["binding_sids"] == [{"label": 16}, {"sid": SILVER}]


def test_code_points_and_unknown_sub_tlvs_are_configurable_without_a_reset(box, start):
    messages = (
        policy(1, sub_tlv(100, bgp.constituent_body(5) + b"\x09\2\x80\3")),
        policy(2, segment_list(GOLD, sub_tlv(77, b"")), sub_tlv(99, b"")),
    )
    peer = Feeder.of(agent := start(box, conf.NONE + conf.neighbor()), extra=bgp.capability(2))
    peer.feed(*messages, candidate_paths=0)
    agent.reload(
        conf.NONE
        + conf.neighbor()
        + "ignore-unknown-sub-tlvs\ncode-points\n  constituent 100\n  forwarding-class 9\n"
    )
    assert peer.expect(bgp.REFRESH) == b"\0\1\0\x49"
    peer.feed(*messages, candidate_paths=2)
    assert (
        agent.policy(1)["candidate_paths"][0]["constituents"][0].items()
        >= {"fc": 3, "fallback": "drop"}.items()
    )
    assert "unknown type" in agent.policy(2)["reason"]


def test_a_name_of_any_bytes_stays_text(box, start):
    evil = b'\x1b[2J\nerror: forged\r"\\\xff\0'
    peer = Feeder.of(agent := start(box, conf.NONE + conf.neighbor()))
    peer.feed(policy(1, feeds.LIST, bgp.name(evil), sub_tlv(130, b"\0" + bytes(range(256)))))
    assert (
        agent.policy(1)["candidate_paths"][0]["name"]
        .encode()
        .decode("unicode_escape")
        .encode("latin1")
        == evil
    )
    shown = "".join(
        agent.ctl(c).stdout for c in ("show policy detail", "show bgp color 1", "show metrics")
    )
    peer.send(bgp.message(bgp.NOTIFICATION, b"\6\2" + bytes([len(evil)]) + evil))
    shown += agent.settle(neighbors_established=0).ctl("show neighbor").stdout + agent.log
    assert "forged" in agent.log and "\nerror: forged" not in shown
    assert all(" " <= c <= "~" or c == "\n" for c in shown)


@pytest.mark.parametrize(
    "message, reason",
    (
        (bgp.route(topo.PREFIX, 1, next_hop="::"), "not a unicast address"),
        (bgp.update(bgp.basics(), bgp.prefix_nlri(topo.PREFIX4)), "NEXT_HOP attribute is missing"),
        (bgp.route(topo.PREFIX, *range(1, 18)), "17 colors are over the limit of 16"),
        (
            bgp.route(topo.PREFIX, 1, common=bgp.basics() + bgp.service_sid(GOLD, 16, 64)),
            "without a label",
        ),
        (
            bgp.vpn_route(
                topo.PREFIX, 1, 1, 16, common=bgp.basics() + bgp.service_sid(GOLD, 24, 48)
            ),
            "cannot transpose 24",
        ),
        (
            bgp.route(topo.PREFIX, 1, common=bgp.basics() + attribute(40, b"\5\0\x09\0")),
            "wrong TLV length",
        ),
    ),
)
def test_bad_service_routes(message, reason):
    assert reason in feeds.decode(message)[0]["routes"][0]["reason"]


@pytest.mark.parametrize("value", ("010007000000", "0100020000", "", "03000400000000", "63"))
def test_a_malformed_prefix_sid_attribute_alone_is_discarded(value):
    common = bgp.basics() + attribute(40, bytes.fromhex(value))
    bad, good = feeds.decode(bgp.route(topo.PREFIX, 1, common=common) + bgp.route(topo.PREFIX, 1))
    assert bad["routes"] == good["routes"] and "Prefix-SID" in bad["attribute_discarded"]


def test_a_service_sid_beside_a_malformed_tlv_is_not_used():
    common = bgp.basics() + attribute(40, bgp.service_sid(GOLD)[3:] + b"\1\0\7\0")
    unicast, vpn = feeds.decode(
        bgp.route(topo.PREFIX, 1, common=common)
        + bgp.vpn_route(topo.PREFIX, 1, 1, 16, common=common)
    )
    assert (unicast["routes"][0]["status"], GOLD in str(unicast)) == ("usable", False)
    assert vpn["routes"][0]["status"] == "rejected"


@pytest.mark.parametrize(
    "more, status",
    (
        ("060004 00 010020", "rejected"),
        ("060005 00 010001 00", "rejected"),
        ("060001 00", "usable"),
        ("050004 00 010020", "usable"),
    ),
)
def test_the_first_service_tlv_of_each_type_must_be_sound(more, status):
    common = bgp.basics() + attribute(40, bgp.service_sid(GOLD)[3:] + bytes.fromhex(more))
    (update,) = feeds.decode(bgp.route(topo.PREFIX, 1, common=common))
    assert update["routes"][0]["status"] == status


def test_a_segment_list_identifier_is_no_segment():
    identifier = sub_tlv(19, struct.pack("!2xI", 7))
    assert path_of(segment_list(identifier, GOLD, identifier)) == path_of(segment_list(GOLD))


@pytest.mark.parametrize("family, prefix", ((bgp.VPN4, topo.PREFIX4), (bgp.VPN6, topo.PREFIX)))
def test_a_vpn_route_with_two_labels_is_rejected_alone(box, start, family, prefix):
    agent = start(box, conf.NONE + conf.neighbor(conf.ALL_FAMILIES))
    peer = Feeder.of(agent, families=[family])
    stacked = bgp.prefix_nlri(
        prefix, bytes.fromhex("001f40001f51") + struct.pack("!HHI", 0, 65000, 1)
    )
    without_s_bit = bgp.prefix_nlri(prefix, b"\0\x1f\x40" + struct.pack("!HHI", 0, 65000, 2))
    next_hop = bytes(8) + packed(GOLD)
    peer.feed(
        bgp.vpn_route(prefix, 1, 1, 16),
        bgp.update(bgp.reach(family, next_hop, stacked + without_s_bit) + bgp.basics()),
    )
    first, second = agent.ask("show bgp")
    assert (first["prefix"], first["rd"], first["status"]) == (prefix, "65000:1", "rejected")
    assert "several labels" in first["reason"] and second["status"] == "usable"
    peer.feed(bgp.unreach(family, stacked))
    assert agent.ask("show bgp") == [second]


BROKEN_REACH = bgp.reach(bgp.POLICY6, bytes(4), b"\xc0abc")
BROKEN_NLRI = bgp.update(BROKEN_REACH + bgp.basics())


def test_unreadable_nlri_disable_their_family_alone(box, start):
    peer = Feeder.of(agent := start(box, conf.NONE + conf.neighbor(conf.ALL_FAMILIES)))
    peer.feed(policy(1, feeds.LIST), policy(2, feeds.LIST, endpoint="192.0.2.9"), candidate_paths=2)
    peer.feed(BROKEN_NLRI, policy(3, feeds.LIST), candidate_paths=1, neighbors_established=1)
    assert peer.shown()["disabled_families"] == ["ipv6-srpolicy"] and agent.policy(2)


UNKNOWN, TOO_SHORT = attribute(99, b"x" * 300, 0x40), attribute(15, b"\0\2", 0x80)


@pytest.mark.parametrize(
    "message, error",
    (
        (BROKEN_NLRI, b"\3\x09" + BROKEN_REACH),
        (bgp.update(bgp.basics() + TOO_SHORT), b"\3\x09" + TOO_SHORT),
        (bgp.message(bgp.UPDATE, b"\0\0\0\x09"), b"\3\1"),
        (bgp.update(attribute(15, b"\0\2\x49", 0x80) * 2), b"\3\1"),
        (bgp.update(ORIGIN + UNKNOWN + AS_PATH), b"\3\2" + UNKNOWN),
        (bgp.update(attribute(1, b"\7", 0x40)), b"\3\1"),
    ),
    ids=range(6),
)
def test_what_leaves_no_choice_resets_the_session(box, start, message, error):
    peer = Feeder.of(
        agent := start(box, conf.NONE + conf.neighbor()), families=[bgp.POLICY4, bgp.POLICY6]
    )
    peer.feed(policy(1, feeds.LIST))
    peer.send(message)
    assert peer.expect(bgp.NOTIFICATION) == error
    agent.settle(candidate_paths=0)


@pytest.mark.parametrize(
    "text, cause",
    (
        ("", "no hex digits"),
        ("fff", "odd"),
        ("ff\nzz", "line 2"),
        ("ff" * 16 + "001702", "cut short"),
        ("ff" * 15 + "00001304", "marker"),
        ("0c09", "overruns"),
    ),
)
def test_decode_names_what_is_wrong_with_its_input(text, cause):
    done = subprocess.run(
        [BINARIES / "srpmctl", "decode"], input=text, text=True, capture_output=True
    )
    assert done.returncode == 1 and cause in done.stderr


@pytest.mark.parametrize(
    "message, named",
    (
        (policy(300, feeds.LIST, sub_tlv(12, bytes(5))), "color 300 endpoint 2001:db8::1"),
        (bgp.route(topo.PREFIX, 1, common=bgp.basics() + attribute(7, b"x")), topo.PREFIX),
        (bgp.update(ORIGIN, bgp.prefix_nlri(topo.PREFIX4) * 2), f"{topo.PREFIX4}, {topo.PREFIX4}"),
        (BROKEN_NLRI, "an NLRI of ipv6-srpolicy"),
        (bgp.update(UNKNOWN), "attribute 99"),
    ),
    ids=("withdrawn", "discarded", "several", "disabled", "reset"),
)
def test_a_malformed_update_is_logged_whole_with_its_nlri(box, start, message, named):
    Feeder.of(agent := start(box, conf.NONE + conf.neighbor())).send(message)
    wait_for(lambda: f"its octets: {message.hex()}\n" in agent.log)
    assert re.search(f"^error: .*{named}", agent.log, re.MULTILINE)


def test_a_flood_of_malformed_updates_is_not_logged_whole(box, start):
    peer, began = Feeder.of(agent := start(box, conf.NONE + conf.neighbor())), time.monotonic()
    peer.feed(*[policy(300, sub_tlv(12, b""), bgp.name(bytes(20000)))] * 200)
    assert 5 <= agent.log.count("its octets") <= 30 + time.monotonic() - began
