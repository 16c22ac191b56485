"""SRv6 Binding SIDs in the tc program, and the rules for holding one (RFC 9256 section 6)."""

import ipaddress
import socket

import pytest
from lab import bgp, packets
from lab.netns import ipv6_of, wait_for
from lab.network import ENDPOINT, ENDPOINT4, GOLD, SILVER
from support import conf, topo
from support.feeds import Feeder

BSID, OTHER, NEXT = "2001:db8:b::1", "2001:db8:b::2", "2001:db8:9::9"
RTMGRP_IPV6_ROUTE = 0x400
DYNAMIC = "binding-sids\n  locator 2001:db8:b::/48\n  locator 2001:db8:b:d::/64 dynamic\n"


def packet_to(bsid, port=1, **options):
    return packets.srv6([bsid, NEXT], packets.udp(topo.DST, port=port), **options)


def way(net, bsid=BSID, dscp=0):
    frames = net.send([packet_to(bsid, dscp=dscp)])
    return frames[0].way if frames else None


def bound(agent, color):
    return [b["sid"] for b in agent.policy(color)["binding_sids"] if b["bound"]]


@pytest.mark.parametrize(
    "behavior, srh", (("end.b6.encaps", [SILVER, GOLD]), ("end.b6.encaps.red", [SILVER]))
)
def test_a_packet_to_the_bsid_advances_and_is_encapsulated(net, start, behavior, srh):
    start(
        net,
        conf.BPF
        + conf.explicit(1, [GOLD, SILVER], lines=[f"binding-sid {BSID} behavior {behavior}"]),
        binding_sids=1,
    )
    frame, expected = net.one(packet_to(BSID)), packets.forwarded(packet_to(BSID, left=0))
    assert (frame.way, frame.srh) == (("core0", GOLD, SILVER), srh)
    assert frame.inner == expected[:24] + packets.packed(NEXT) + expected[40:]


def test_end_bm_puts_labels_on_an_srv6_packet(net, start):
    start(
        net, conf.BPF + conf.LABELS + conf.explicit(1, [16001, 77], lines=[f"binding-sid {BSID}"])
    )
    assert way(net) == ("core0", 16001, 77, NEXT)


def test_implicit_null_routes_on_the_next_segment(net, start):
    net.head.ip(f"route add {NEXT} via {ipv6_of(1, 2)}")
    start(net, conf.BPF + conf.explicit(1, [3], lines=[f"binding-sid {BSID}"]))
    assert way(net) == ("core1", NEXT)


def test_a_packet_with_no_segment_left_is_dropped(net, start):
    agent = start(net, conf.BPF + conf.explicit(1, [GOLD], lines=[f"binding-sid {BSID}"]))
    assert not net.send([packet_to(BSID, left=0), packet_to(BSID, left=5), packets.udp(BSID)])
    assert agent.summary()["drops"]["bad_srh"] == 3


def test_weighted_and_per_flow_policies_behind_bsids(net, start):
    start(
        net,
        conf.BPF
        + conf.CHILDREN
        + conf.parent(300, "per-flow", *conf.CLASSES, f"binding-sid {BSID}")
        + conf.parent(400, "composite", "color 100", "color 200", f"binding-sid {OTHER}"),
    )
    assert [way(net, dscp=dscp) for dscp in (0, 8, 16)] == [
        (*topo.VIA_IGP, NEXT),
        topo.VIA_GOLD,
        topo.VIA_SILVER,
    ]
    assert {f.way for f in net.send(packet_to(OTHER, port) for port in range(60))} == {
        topo.VIA_GOLD,
        topo.VIA_SILVER,
    }


def test_several_bsids_and_changing_one_removes_the_old(net, start):
    peer = Feeder.of(start(net, conf.FED))
    in_type_13 = bgp.sub_tlv(13, bytes(2) + packets.packed(OTHER))
    peer.feed(
        bgp.policy(1, bgp.binding_sid(BSID), in_type_13, bgp.segment_list(GOLD)), binding_sids=2
    )
    assert way(net) == way(net, OTHER) == topo.VIA_GOLD
    peer.feed(bgp.policy(1, bgp.binding_sid(OTHER), bgp.segment_list(GOLD)), binding_sids=1)
    assert (way(net), way(net, OTHER)) == (None, topo.VIA_GOLD)


def test_the_holder_keeps_a_contested_bsid_and_the_other_gets_it_on_release(net, start):
    peer = Feeder.of(agent := start(net, conf.FED))
    peer.feed(bgp.policy(2, bgp.binding_sid(BSID), bgp.segment_list(GOLD)))
    peer.feed(bgp.policy(1, bgp.binding_sid(BSID), bgp.segment_list(SILVER)), policies_up=2)
    assert way(net) == topo.VIA_GOLD
    assert f"Binding SID {BSID} is unavailable: policy color 2" in agent.log
    peer.feed(bgp.withdraw_policy(2))
    assert way(net) == topo.VIA_SILVER


def test_specified_bsid_only_invalidates_the_path(net, start):
    peer = Feeder.of(
        agent := start(net, conf.FED + conf.explicit(9, [GOLD], lines=[f"binding-sid {BSID}"]))
    )
    peer.feed(
        bgp.policy(
            1,
            bgp.preference(300),
            bgp.binding_sid(None, 0x80),
            bgp.segment_list(GOLD),
            distinguisher=3,
        ),
        bgp.policy(
            1,
            bgp.preference(200),
            bgp.binding_sid(BSID, 0x80),
            bgp.segment_list(GOLD),
            distinguisher=2,
        ),
        bgp.policy(1, bgp.binding_sid(OTHER, 0x80), bgp.segment_list(SILVER)),
    )
    paths = agent.policy(1)["candidate_paths"]
    assert "no Binding SID" in paths[0]["reason"] and "holds it" in paths[1]["reason"]
    assert "Specified-BSID-only" in agent.log and way(net, OTHER) == topo.VIA_SILVER
    agent.reload(conf.FED)
    assert (way(net), way(net, OTHER)) == (topo.VIA_GOLD, None)


def test_a_bsid_never_takes_another_programs_route(net, start):
    net.head.ip(f"route add {BSID} via {ipv6_of(1, 2)}")
    agent = start(
        net,
        conf.BPF + conf.explicit(1, [GOLD], lines=[f"binding-sid {BSID}"]),
        policies_up=1,
        binding_sids=0,
    )
    assert way(net) == ("core1", BSID, NEXT)
    net.head.ip(f"route del {BSID}")
    agent.settle(binding_sids=1)
    assert way(net) == topo.VIA_GOLD


@pytest.mark.parametrize("lines", ([], ["drop-upon-invalid"]))
@pytest.mark.parametrize("cover", ("underlay", "steered"))
def test_the_bsid_of_an_invalid_policy_drops(net, start, lines, cover):
    if cover == "underlay":
        net.head.ip(f"route add default via {ipv6_of(2, 2)}")
    agent = start(
        net,
        conf.BPF
        + conf.explicit(1, [GOLD], lines=[f"binding-sid {BSID}", *lines])
        + f"steer 2001:db8:b::/48 color 9 endpoint {ENDPOINT}\n" * (cover == "steered"),
    )
    net.head.ip(topo.LOSE_GOLD)
    agent.settle(policies_up=0)
    assert (way(net), way(net, OTHER)) == (None, (*topo.VIA_IGP, OTHER, NEXT))


def test_a_dynamic_bsid_lasts_for_the_policys_life(net, start):
    peer = Feeder.of(agent := start(net, conf.FED + DYNAMIC))
    peer.feed(
        bgp.policy(1, bgp.segment_list(GOLD)),
        bgp.policy(2, bgp.binding_sid(NEXT), bgp.segment_list(SILVER)),
    )
    (first,), (second,) = bound(agent, 1), bound(agent, 2)
    assert first != second and ipaddress.ip_address(second) in ipaddress.ip_network(
        "2001:db8:b:d::/64"
    )
    assert "outside every locator" in agent.log
    net.head.ip(topo.LOSE_GOLD)
    agent.settle(policies_up=1)
    net.head.ip(topo.FIND_GOLD)
    peer.feed(bgp.policy(1, bgp.preference(200), bgp.segment_list(SILVER, GOLD), distinguisher=2))
    assert bound(agent, 1) == [first] and way(net, first) == (*topo.VIA_SILVER, GOLD)


def test_bsids_keep_their_holders_through_a_kill(net, start):
    feed = [bgp.policy(color, bgp.segment_list(f"2001:db8:100::{color}")) for color in (1, 2, 3)]
    feed += [
        bgp.policy(color, bgp.binding_sid(BSID), bgp.segment_list(f"2001:db8:100::{color}"))
        for color in (4, 5)
    ]
    peer = Feeder.of(agent := start(net, conf.FED + DYNAMIC))
    peer.feed(*feed)
    before = {color: bound(agent, color) for color in range(1, 6)}
    agent.kill()
    Feeder.of(agent.start()).feed(
        bgp.policy(9, bgp.segment_list(GOLD)), *feed[::-1], bgp.end_of_rib()
    )
    assert {color: bound(agent, color) for color in range(1, 6)} == before
    for color, (sid,) in before.items():
        wait_for(lambda: way(net, sid) == ("core0", f"2001:db8:100::{color}"))


def test_a_shared_bsid_stays_through_a_change_of_active_path(net, start):
    peer = Feeder.of(start(net, conf.FED))
    peer.feed(
        *(
            bgp.policy(1, bgp.binding_sid(BSID), bgp.segment_list(sid), distinguisher=n)
            for n, sid in ((2, GOLD), (1, SILVER))
        )
    )
    watch = net.head.socket(socket.AF_NETLINK, socket.SOCK_RAW | socket.SOCK_NONBLOCK)
    watch.bind((0, RTMGRP_IPV6_ROUTE))
    assert way(net) == topo.VIA_GOLD
    peer.feed(bgp.withdraw_policy(1, distinguisher=2))
    assert way(net) == topo.VIA_SILVER
    with pytest.raises(BlockingIOError):
        while True:
            assert packets.packed(BSID) not in watch.recv(65536)


def test_a_holder_that_is_down_yields_to_a_policy_that_is_up(net, start):
    peer = Feeder.of(agent := start(net, conf.FED))
    for color, sid in ((1, GOLD), (2, SILVER)):
        peer.feed(bgp.policy(color, bgp.binding_sid(BSID), bgp.segment_list(sid)))
    net.head.ip(topo.LOSE_GOLD)
    agent.settle(policies_up=1)
    assert way(net) == topo.VIA_SILVER and bound(agent, 2) == [BSID]


@pytest.mark.parametrize("flags", (0, 0x80))
def test_the_holder_has_its_bsid_after_a_flap(net, start, flags):
    peer = Feeder.of(agent := start(net, conf.FED))
    for color, sid in ((1, GOLD), (2, SILVER)):
        peer.feed(bgp.policy(color, bgp.binding_sid(BSID, flags), bgp.segment_list(sid)))
    for change, expected in (
        (topo.LOSE_GOLD, topo.VIA_SILVER),
        (topo.FIND_GOLD, topo.VIA_GOLD),
    ) * 2:
        net.head.ip(change)
        wait_for(lambda: way(net) == expected)
    net.head.ip(topo.LOSE_GOLD)
    agent.settle(policies_up=1)
    peer.feed(bgp.withdraw_policy(1))
    net.head.ip(topo.FIND_GOLD)
    peer.feed(bgp.policy(1, bgp.binding_sid(BSID), bgp.segment_list(GOLD)), policies_up=2)
    assert way(net) == topo.VIA_SILVER


def test_a_reserved_label_is_never_bound(net, start):
    peer = Feeder.of(agent := start(net, conf.FED))
    peer.feed(bgp.policy(1, bgp.binding_sid(15), bgp.segment_list(GOLD)), policies_up=1)
    assert bound(agent, 1) == [] and "reserved" in agent.log


@pytest.mark.parametrize("flags", (0, 0x40), ids=("down", "dropping"))
def test_the_bsid_of_a_standby_that_was_active_drops_and_is_not_lost(net, start, flags):
    net.head.ip(f"route add default via {ipv6_of(2, 2)}")
    peer = Feeder.of(agent := start(net, conf.FED))
    dead = (bgp.preference(200), bgp.binding_sid(OTHER, flags), bgp.segment_list("2001:db8:7::1"))
    peer.feed(
        bgp.policy(1, *dead, distinguisher=2),
        bgp.policy(1, bgp.binding_sid(BSID), bgp.segment_list(GOLD)),
    )
    net.head.ip(topo.LOSE_GOLD)
    agent.settle(policies_up=0)
    assert net.send([packet_to(BSID), packet_to(OTHER)]) == []
    peer.feed(bgp.policy(2, bgp.binding_sid(BSID), bgp.segment_list(SILVER)))
    net.head.ip(topo.FIND_GOLD)
    agent.settle(policies_up=2)
    assert net.one(packet_to(BSID)).way == topo.VIA_GOLD


def test_each_unavailable_bsid_is_logged_once(net, start):
    own = conf.explicit(9, [GOLD], lines=[f"binding-sid {sid}" for sid in (BSID, OTHER, NEXT)])
    peer = Feeder.of(agent := start(net, conf.FED + own))
    for sids in ((BSID, OTHER), (NEXT,), (NEXT,)):
        peer.feed(bgp.policy(1, *map(bgp.binding_sid, sids), bgp.segment_list(GOLD)))
    assert [agent.log.count(f"{sid} is unavailable") for sid in (BSID, OTHER, NEXT)] == [1, 1, 1]


def test_a_bsid_is_no_nodes_sid_and_has_a_possible_structure(net, start):
    database = f"sid-database\n  node 2001:db8::9 srv6-sid {BSID}\n"
    too_long = bgp.sub_tlv(20, b"\x20\0" + bgp.packed(OTHER) + bytes([0, 14, 0, 0, 64, 64, 1, 0]))
    peer = Feeder.of(agent := start(net, conf.FED + database))
    peer.feed(bgp.policy(1, bgp.binding_sid(BSID), too_long, bgp.segment_list(GOLD)))
    reasons = [sid["reason"] for sid in agent.policy(1)["binding_sids"]]
    assert "sid-database" in reasons[0] and "128 bits" in reasons[1]
    assert net.send([packet_to(BSID), packet_to(OTHER)]) == []


def test_a_parents_dynamic_bsid_is_of_its_constituents_kind(net, start):
    child = conf.explicit(1, [GOLD], endpoint=ENDPOINT4)
    parent = conf.parent(2, "composite", "color 1", endpoint=ENDPOINT4)
    agent = start(net, conf.BPF + DYNAMIC + "  label-range 30000-30002\n" + child + parent)
    (bound,) = agent.policy(2)["binding_sids"]
    assert net.one(packet_to(bound["sid"])).way == topo.VIA_GOLD
