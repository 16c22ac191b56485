"""Bytes written by other implementations, from the folder that SRPM_VECTORS names."""

import os
import subprocess
from pathlib import Path

import pytest
from lab import bgp
from lab.agent import BINARIES
from support import conf, feeds
from support.feeds import Feeder

FOLDER = Path(os.environ["SRPM_VECTORS"])


def vector(name):
    return bytes.fromhex((FOLDER / f"{name}.hex").read_text())


def bits(behavior, *lengths):
    return {
        "behavior": behavior,
        "structure": dict(zip(("block", "node", "function", "argument"), lengths)),
    }


def segments(*all, weight=1):
    return {
        "weight": weight,
        "segments": [
            {"type": "A", "label": s}
            if isinstance(s, int)
            else {"type": "B", "sid": s}
            if isinstance(s, str)
            else s
            for s in all
        ],
    }


def path(*lists, preference=100, **more):
    return {"candidate_path": {"preference": preference, "segment_lists": list(lists), **more}}


def nlri(distinguisher, color, endpoint):
    return {"distinguisher": distinguisher, "color": color, "endpoint": endpoint}


def exabgp(distinguisher, color, endpoint, *lists, next_hop="192.0.2.1", **more):
    return {
        "routes": [
            nlri(distinguisher, color, endpoint)
            | path(*lists, **more)
            | {"next_hop": next_hop, "cause": "no_route_target"}
        ]
    }


def encoded(n, name, *all):
    return exabgp(
        0,
        100 * n,
        f"10.{10 * n}.{10 * n}.{10 * n}",
        segments(*all),
        next_hop="192.168.100.2",
        policy_name=f"type-{name}-example" if len(name) == 1 else name,
    )


def gobgp(color, *lists, ipv6=False, cause=None, **more):
    return {
        "routes": [
            nlri(1, color, "2001:db8::1" if ipv6 else "10.0.0.1")
            | path(*lists, **more)
            | {
                "next_hop": "2001:db8::ff" if ipv6 else "192.0.2.1",
                "originator_id": "192.0.2.1",
                "cause": cause,
                "route_targets": [] if cause else ["192.0.2.2:0"],
            }
        ]
    }


def node(kind, address, **sid):
    return {"type": kind, "node": address, **sid}


def pair(kind, local, remote, **sid):
    return {"type": kind, "local": local, "remote": remote, **sid}


def by_id(kind, n, **sid):
    return pair(
        kind, f"fc00::{n}", f"fc00::{n + 1}", interface_id=n, remote_interface_id=n + 1, **sid
    )


MPLS = exabgp(
    0, 100, "10.0.0.1", segments(16001), binding_sids=[{"label": 24000}], drop_upon_invalid=False
)
EXPECTED = {
    "exabgp-ci-eor-v4": {"end_of_rib": "ipv4-srpolicy"},
    "exabgp-ci-eor-v6": {"end_of_rib": "ipv6-srpolicy"},
    "exabgp-ci-mpls": MPLS,
    "exabgp-ci2-mpls": MPLS,
    "exabgp-ci-srv6-names": exabgp(
        1,
        200,
        "10.0.0.2",
        segments({"sid": "fc00::1"} | bits(65, 32, 0, 16, 0), weight=2),
        preference=200,
        binding_sids=[{"sid": "fc00::1"}],
        policy_name="my-policy",
        name="primary",
    ),
    "exabgp-ci-two-lists": exabgp(
        0, 300, "10.0.0.3", segments(16001), segments(16002, weight=2), preference=300
    ),
    "exabgp-ci-afi2": exabgp(
        0, 100, "2001:db8::1", segments("2001:db8:1::1"), next_hop="2001:db8::2"
    ),
    "exabgp-ci2-enlp-vflag": exabgp(
        0, 400, "10.0.0.4", segments({"label": 16001, "verify": True}), preference=400, enlp=4
    ),
    "gobmp-tlv-two-lists": path(
        segments(100010, 24001),
        segments(100010, 24013, weight=3),
        preference=0x44,
        binding_sids=[{"label": 900000}],
    ),
    "gobmp-nlri-v4": nlri(2, 99, "10.0.0.13"),
    "gobmp-nlri-v6": nlri(6, 6, "2001:420:ffff:1013::1"),
    "gobgp460-tlv-pref100": path() | {"cause": "malformed_composite"},
    "gobgp460-tlv-pref200-bsid-seglist-typea": path(
        segments(16001), preference=200, binding_sids=[{"label": 16001}]
    ),
    "gobgp460-tlv-enlp-priority": path(preference=10, enlp=1, priority=100),
    "gobgp460-tlv-srv6-bsid": path(preference=200, binding_sids=[{"sid": "fd00::1"}]),
    "gobgp460-tlv-typeb-ebs": path(segments({"sid": "2001:db8::1"} | bits(1, 32, 16, 16, 0))),
    "gobgp460-tlv-pref50-cpname-typeb": path(
        segments("2001:db8::1"), preference=50, name="test-policy"
    ),
    "gobgp460-nlri-ipv4-d1-c100-ep10": nlri(1, 100, "10.0.0.1"),
    "gobgp460-nlri-ipv4-d0-c200-ep192": nlri(0, 200, "192.168.1.254"),
    "gobgp460-nlri-ipv6-d2-c300-ep2001db8": nlri(2, 300, "2001:db8::1"),
    "yabgp-subtlvs-typec-old-bsid": path(
        segments(2000, node("C", "10.1.1.1", label=2000), weight=10)
    )
    | {"ignored_sub_tlvs": [7]},
    "yabgp-subtlv-old-preference": path() | {"ignored_sub_tlvs": [6], "status": "rejected"},
    "gobgp310-open": {
        "as": 65000,
        "router_id": "192.0.2.1",
        "families": ["ipv4-srpolicy", "ipv6-srpolicy"],
    },
    "gobgp310-mpls-weighted": gobgp(
        100,
        segments(16001, 16002),
        segments(16003, weight=3),
        preference=200,
        priority=10,
        binding_sids=[{"label": 24000}],
        drop_upon_invalid=True,
        enlp=4,
        name="cp1",
    ),
    "gobgp310-withdraw": {"withdrawn": [nlri(1, 100, "10.0.0.1")], "routes": []},
    "gobgp310-srv6-bsid13": gobgp(
        101,
        segments("fc00:2::1", {"sid": "fc00:3::1"} | bits(1, 32, 16, 16, 0)),
        ipv6=True,
        binding_sids=[{"sid": "fc00:1::b6"}],
    ),
    "gobgp310-no-rt": gobgp(106, segments(16001), cause="no_route_target"),
    "gobgp310-perflow-via-unknown-126": gobgp(
        300,
        ipv6=True,
        preference=70,
        name="pf300",
        type="per-flow",
        constituents=[
            {"color": 100, "fc": 1, "fallback": "igp"},
            {"color": 200, "fc": 2, "fallback": "igp"},
        ],
    ),
    "gobgp310-subtlv20-130-via-unknown": gobgp(
        109,
        segments(node("I", "2001:db8::9")),
        ipv6=True,
        policy_name="gold",
        binding_sids=[{"sid": "fc00:1::b7"}],
        drop_upon_invalid=True,
    ),
    "exabgp-enc-type-c": encoded(1, "c", node("C", "10.0.0.1"), node("C", "10.0.0.2", label=16001)),
    "exabgp-enc-type-d": encoded(2, "d", node("D", "fc00::1"), node("D", "fc00::2", label=16002)),
    "exabgp-enc-type-e": encoded(
        3,
        "e",
        {"type": "E", "interface_id": 1, "local": "10.0.0.1"},
        {"type": "E", "interface_id": 2, "local": "10.0.0.2", "label": 16003},
    ),
    "exabgp-enc-type-f": encoded(
        4,
        "f",
        pair("F", "192.168.1.1", "192.168.1.2"),
        pair("F", "192.168.2.1", "192.168.2.2", label=16004),
    ),
    "exabgp-enc-type-g": encoded(5, "g", by_id("G", 1), by_id("G", 3, label=16005)),
    "exabgp-enc-type-h": encoded(
        6, "h", pair("H", "fc00::1", "fc00::2"), pair("H", "fc00::3", "fc00::4", label=16006)
    ),
    "exabgp-enc-type-i": encoded(
        7,
        "i",
        node("I", "fc00::1"),
        node("I", "fc00::2", sid="fc00::100"),
        node("I", "fc00::3", sid="fc00::200") | bits(65, 32, 0, 16, 0),
    ),
    "exabgp-enc-type-j": encoded(8, "j", by_id("J", 1), by_id("J", 3, sid="fc00::300")),
    "exabgp-enc-type-k": encoded(
        9, "k", pair("K", "fc00::1", "fc00::2"), pair("K", "fc00::3", "fc00::4", sid="fc00::500")
    ),
    "exabgp-enc-mixed-mpls-types": encoded(
        10,
        "mixed-mpls-types",
        16000,
        node("C", "10.0.0.1", label=16001),
        pair("F", "192.168.1.1", "192.168.1.2", label=16002),
    ),
}


def pruned(found, wanted):
    """What was found, less the keys of which nothing is expected."""
    if isinstance(wanted, dict):
        return {key: pruned(found.get(key), value) for key, value in wanted.items()}
    if isinstance(wanted, list) and len(found) == len(wanted):
        return list(map(pruned, found, wanted))
    return found


@pytest.mark.parametrize(
    "name", sorted(EXPECTED.keys() | {file.stem for file in FOLDER.glob("*.hex")})
)
def test_vector(name):
    (message,) = feeds.decode(vector(name))
    assert pruned(message, EXPECTED[name]) == EXPECTED[name]
    text = subprocess.run(
        [BINARIES / "srpmctl", "decode", FOLDER / f"{name}.hex"], capture_output=True, text=True
    )
    assert text.returncode == 0 and len(text.stdout.splitlines()) > 1


def test_a_live_session_takes_them_as_decode_does(box, start):
    peer = Feeder.of(agent := start(box, conf.IDENTITY + "datapath none\n" + conf.neighbor()))
    peer.feed(
        *(
            vector(name)
            for name in EXPECTED
            if "routes" in EXPECTED[name] and "withdraw" not in name
        )
    )
    assert [p["color"] for p in agent.ask("show policy")] == [100, 101, 109, 300]
    peer.feed(vector("gobgp310-withdraw"), policies=3, neighbors_established=1)


def test_we_originate_the_drafts_example_as_the_vector_has_it(box, start):
    example = conf.parent(
        300,
        "per-flow",
        "forwarding-class 1 color 100",
        "forwarding-class 2 color 200",
        policy_lines=["advertise route-target 192.0.2.2"],
    )
    peer = Feeder.of(
        start(
            box,
            conf.IDENTITY
            + "datapath none\n"
            + conf.neighbor()
            + example.replace("preference 100", "preference 70 name pf300 discriminator 1"),
        )
    )
    ours = bgp.attributes_of(peer.expect(bgp.UPDATE))
    theirs = bgp.attributes_of(vector("gobgp310-perflow-via-unknown-126")[19:])
    assert (ours[23], ours[16], ours[14][-25:]) == (theirs[23], theirs[16], theirs[14][-25:])
