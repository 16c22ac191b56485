"""Origination and reflection, as a scripted neighbor sees them."""

import re
import socket
import struct

import pytest
from lab import bgp
from lab.agent import Agent
from lab.bgp import attribute, policy
from lab.netns import wait_for
from lab.network import ENDPOINT, GOLD, SILVER
from lab.packets import packed
from support import conf, feeds, topo, wire
from support.feeds import Feeder
from support.wire import Traffic

TO_US = ["advertise route-target 192.0.2.2"]
FAMILY = (
    conf.parent(5, "composite", "color 300", policy_lines=TO_US)
    + conf.parent(300, "per-flow", *conf.CLASSES, policy_lines=TO_US)
    + conf.explicit(100, [GOLD], policy_lines=TO_US)
    + conf.explicit(200, [SILVER], policy_lines=TO_US)
    + f"announce {topo.PREFIX} color 300 next-hop {ENDPOINT}\n"
)
SENTINEL = conf.explicit(9999, [GOLD], policy_lines=TO_US)


def heard(peer, count):
    """The next routes, as +NAME or -NAME. End-of-RIB is passed over."""
    found = []
    while len(found) < count:
        (message,) = feeds.decode(bgp.message(bgp.UPDATE, peer.expect(bgp.UPDATE)))
        found += [
            f"{sign}{route.get('prefix') or route['color']}"
            for sign, key in (("+", "routes"), ("-", "withdrawn"))
            for route in message[key]
        ]
    return found


def next_attributes(peer):
    while (
        not {14, 15} & (found := bgp.attributes_of(peer.expect(bgp.UPDATE))).keys()
        or len(found.get(15, b"....")) == 3
    ):
        pass
    return found


def test_children_go_first_and_last_and_a_reload_sends_the_difference(box, start):
    peer = Feeder.of(agent := start(box, conf.NONE + conf.neighbor() + FAMILY, policies=0))
    assert heard(peer, 5) == ["+100", "+200", "+300", "+5", f"+{topo.PREFIX}"]
    agent.reload(conf.NONE + conf.neighbor() + FAMILY.replace(SILVER, "2001:db8:200::2") + SENTINEL)
    assert heard(peer, 2) == ["+200", "+9999"]
    agent.reload(conf.NONE + conf.neighbor() + SENTINEL)
    assert heard(peer, 5) == [f"-{topo.PREFIX}", "-5", "-300", "-100", "-200"]
    peer.send(bgp.message(bgp.REFRESH, b"\0\2\0\x49"))
    assert heard(peer, 1) == ["+9999"] and peer.shown()["updates_sent"] == 13


def test_every_sub_tlv_and_segment_type_is_encoded(box, start):
    text = conf.EVERY_KEYWORD
    policies = text[text.index("segment-list LABELS") : text.index("policy color 300")].replace(
        "    binding-sid 24000\n", ""
    )
    local = start(box, "datapath none\n" + policies, "local").policy(100)["candidate_paths"][0]
    peer = Feeder.of(
        start(box, conf.NONE + conf.neighbor() + policies + "  advertise no-advertise\n")
    )
    body = peer.expect(bgp.UPDATE)
    (route,) = feeds.decode(bgp.message(bgp.UPDATE, body))[0]["routes"]
    sent = route["candidate_path"]
    assert [lst["segments"] for lst in sent["segment_lists"]] == [
        lst["segments"] for lst in local["segment_lists"]
    ]
    assert (
        "".join(sorted(s["type"] for lst in sent["segment_lists"] for s in lst["segments"]))
        == "ABCDEFGHIJK"
    )
    assert route["no_advertise"] and route["distinguisher"] == 4
    for expected in (
        bgp.preference(200),
        bgp.sub_tlv(14, b"\0\0\4"),
        bgp.sub_tlv(15, b"\x0a\0"),
        bgp.name("café".encode()),
        bgp.sub_tlv(130, b"\0gold"),
        bgp.sub_tlv(1, struct.pack("!BxI", 0x80, 16001 << 12 | 5 << 9 | 9)),
        bgp.sub_tlv(20, b"\xe0\0" + packed("2001:db8:b::100") + struct.pack("!H6x", 27)),
        bgp.sub_tlv(3, b"\x40\x80" + packed("192.0.2.9")),
    ):
        assert expected in bgp.attributes_of(body)[23]


def test_a_policy_for_one_neighbor_goes_to_no_other(box, start):
    agent = start(
        box,
        conf.NONE
        + conf.neighbor()
        + conf.neighbor(address="127.0.0.3")
        + SENTINEL
        + conf.explicit(1, [GOLD], policy_lines=["advertise neighbor 127.0.0.3"]),
    )
    assert heard(Feeder.of(agent), 1) == ["+9999"]
    assert heard(Feeder.of(agent, "127.0.0.3"), 2) == ["+1", "+9999"]


def test_service_routes_carry_their_color_only_bits_and_sid(box, start):
    agent = start(
        box,
        conf.NONE + conf.neighbor() + f"announce {topo.PREFIX4} color 7 color-only 2 color"
        f" 8 next-hop {ENDPOINT} service-sid {GOLD}\n",
    )
    peer = Feeder.of(agent, extra=bgp.capability(5, struct.pack("!HHH", 1, 1, 2)))
    sent = next_attributes(peer)
    assert sent[16] == bgp.color(7, 2) + bgp.color(8) and packed(GOLD) in sent[40]
    assert sent[14] == bgp.reach(bgp.UNICAST4, packed(ENDPOINT), bgp.prefix_nlri(topo.PREFIX4))[3:]


def test_tshark_reads_what_we_send(box, start, tmp_path):
    peer = Feeder.of(
        start(
            box,
            conf.NONE
            + conf.neighbor()
            + conf.explicit(
                7,
                [16001, 16002],
                endpoint="192.0.2.9",
                policy_lines=TO_US,
                weights=[3],
                lines=["binding-sid 24000", "priority 5", "explicit-null both"],
            ),
        )
    )
    message = bgp.message(bgp.UPDATE, peer.expect(bgp.UPDATE))
    box.run(
        "text2pcap",
        "-T",
        "179,4000",
        "-",
        tmp_path / "pcap",
        stdin="0000 " + message.hex(" ") + "\n",
    )
    seen = box.run("tshark", "-n", "-V", "-r", tmp_path / "pcap").stdout
    # It knows no next hop length for SAFI 73, and says the same of gobgpd's messages.
    assert set(re.findall(r"Expert Info .*?: (\w+ \w+ \w+)", seen)) <= {"Unknown Next Hop"}
    for line in (
        "Distinguisher: 00000064",
        "Policy color: 00000007",
        "Endpoint: 192.0.2.9",
        "Preference: 00000064",
        "Binding SID: 05dc0000",
        "Priority: 5",
        "ENLP: .*\\(3\\)",
        "MPLS Label: 0x03e81",
        "MPLS Label: 0x03e82",
    ):
        assert re.search(line, seen), seen


REFLECTOR = (
    conf.NONE
    + conf.neighbor("route-reflector-client")
    + conf.neighbor("route-reflector-client", address="127.0.0.3")
    + conf.neighbor(address="127.0.0.4")
    + conf.neighbor(address="127.0.0.5")
)


def test_reflection_keeps_attribute_23_byte_for_byte(box, start):
    agent = start(box, REFLECTOR)
    sender, client = Feeder.of(agent), Feeder.of(agent, "127.0.0.3")
    odd = (
        bgp.sub_tlv(200, b"new"),
        bgp.sub_tlv(6, bytes(6)),
        bgp.sub_tlv(12, b"\xff\xff\0\0\0\1"),
        bgp.preference(2),
        bgp.sub_tlv(125, bgp.constituent_body(4, 1)),
    )
    sender.feed(
        policy(1, *odd, audience=attribute(16, bgp.target("192.0.2.77")) + attribute(250, b"x")),
        policies=0,
    )
    got = next_attributes(client)
    assert got[23] == bgp.tunnel(*odd) and got[250] == b"x" and got[16] == bgp.target("192.0.2.77")
    assert (got[9], got[10], got[14][4:20]) == tuple(
        map(packed, ("192.0.2.102", "192.0.2.2", "::ffff:192.0.2.1"))
    )
    sender.close()
    assert heard(client, 1) == ["-1"]


def test_who_hears_what(box, start):
    external = "family ipv6-srpolicy"
    agent = start(
        box,
        REFLECTOR
        + conf.neighbor(external, address="127.0.0.6", asn=65001)
        + conf.neighbor(external, "propagate", address="127.0.0.7", asn=65002),
    )
    client, other_client, plain, other_plain = (
        Feeder.of(agent, f"127.0.0.{n}") for n in (2, 3, 4, 5)
    )
    outsider, invited = Feeder.of(agent, "127.0.0.6", asn=65001), Feeder.of(
        agent, "127.0.0.7", asn=65002, as4=False
    )
    client.feed(
        policy(1, feeds.LIST, common=bgp.basics() + bgp.communities(bgp.NO_ADVERTISE)),
        policy(2, feeds.LIST, audience=b""),
        policy(3, feeds.LIST, common=bgp.basics() + attribute(10, packed("192.0.2.2"), 0x80)),
        policy(4, feeds.LIST, common=bgp.basics() + bgp.communities(bgp.NO_EXPORT)),
        bgp.route(topo.PREFIX, 1),
    )
    plain.feed(policy(5, feeds.LIST, common=bgp.basics([70000])))
    other_client.feed(policy(6, feeds.LIST))
    assert heard(other_client, 2) == ["+4", "+5"] and heard(other_plain, 2) == ["+4", "+6"]
    assert heard(client, 2) == ["+5", "+6"]
    exported = next_attributes(invited)
    assert exported.keys() == {1, 2, 14, 16, 17, 23} and exported[2] == struct.pack(
        "!BBHH", 2, 2, 65000, 23456
    )
    assert outsider.shown()["updates_sent"] == outsider.shown()["queued"] == 0


def test_long_lived_routes_are_marked_for_those_who_know_and_withdrawn_from_others(box, start):
    agent = start(box, REFLECTOR + "graceful-restart long-lived 300\nadoption-time 0\n")
    offer = bgp.graceful_restart(0) + bgp.long_lived(300)
    sender, aware, unaware = (
        Feeder.of(agent, extra=offer),
        Feeder.of(agent, "127.0.0.3", extra=offer),
        Feeder.of(agent, "127.0.0.4"),
    )
    sender.feed(policy(1, feeds.LIST))
    assert heard(aware, 1) == heard(unaware, 1) == ["+1"]
    sender.close()
    assert next_attributes(aware)[8] == struct.pack("!I", bgp.LLGR_STALE) and heard(unaware, 1) == [
        "-1"
    ]


@pytest.mark.slow
def test_a_client_that_stops_reading_holds_up_nobody_and_is_dropped(box, start):
    box.run("sysctl", "-qw", "net.ipv4.tcp_wmem=4096 16384 65536")
    agent = start(box, REFLECTOR + conf.neighbor("send-hold-time 5", address="127.0.0.6"))
    sender, reader, stalled = (Feeder.of(agent, f"127.0.0.{n}") for n in (2, 3, 6))
    stalled.sock.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
    for version in range(5):
        last = bgp.name(bytes([version]) * 1000)
        sender.feed(*(policy(n, feeds.LIST, last) for n in range(1, 501)))
        for _ in range(500):
            assert last in next_attributes(reader)[23]
        assert stalled.shown()["queued"] <= 500
    wait_for(lambda: "send hold timer" in (stalled.shown()["last_error"] or ""), seconds=30)
    assert reader.shown()["state"] == "established"


def session(address, port, *lines):
    return f"neighbor {address}\n  remote-as 65000\n  port {port}\n" + "".join(
        f"  {line}\n" for line in lines
    )


def test_an_unprivileged_controller_feeds_a_headend_through_a_reflector_that_restarts(net, start):
    common = "local-as 65000\ngraceful-restart\nlisten none\n"
    reflector = start(
        net,
        "router-id 192.0.2.50\nlocal-as 65000\ngraceful-restart\n"
        "datapath none\nlisten 127.0.0.1 port 1790\n"
        + "".join(conf.neighbor("route-reflector-client", address=f"127.0.0.{n}") for n in (2, 3)),
        "reflector",
    )
    headend = start(
        net,
        "router-id 192.0.2.2\n"
        + common
        + conf.BPF
        + session("127.0.0.1", 1790, "local-address 127.0.0.3")
        + f"steer {topo.PREFIX} color 300 endpoint {ENDPOINT}\n",
    )
    controller = Agent(
        net.head,
        "router-id 192.0.2.51\ndatapath none\n"
        + common
        + FAMILY
        + session("127.0.0.1", 1790, "local-address 127.0.0.2"),
        "controller",
    )
    net.lab.folder.chmod(0o777)
    program = net.lab.folder / "srpmd"
    program.write_bytes((controller.binaries / "srpmd").read_bytes())
    program.chmod(0o755)
    net.head.start(
        "setpriv",
        "--reuid=65534",
        "--regid=65534",
        "--clear-groups",
        program,
        "-c",
        controller.file,
        "-s",
        controller.socket,
        log=controller.log_file,
    )
    headend.settle(policies=4, policies_up=3)
    assert wire.classes(net) == (topo.VIA_IGP, topo.VIA_GOLD, topo.VIA_SILVER)
    with Traffic(net, (topo.DST, 8)) as traffic:
        reflector.kill()
        reflector.start()
        wait_for(
            lambda: (n := headend.ask("show neighbor")[0])["times_established"] == 2
            and len(n["end_of_rib"]) == 4
        )
        headend.settle(policies=4)
    assert traffic.ways == [[topo.VIA_GOLD]]


@pytest.mark.parametrize("extended", (True, False))
def test_an_extended_message_goes_only_to_a_neighbor_that_takes_them(box, start, extended):
    config = (
        conf.NONE
        + conf.explicit(1, *[[GOLD] * 16] * 20, policy_lines=TO_US)
        + conf.explicit(2, [GOLD], policy_lines=TO_US)
    )
    peer = Feeder.of(
        start(box, config + conf.neighbor()),
        families=[bgp.POLICY6],
        extra=bgp.capability(6) * extended,
    )
    sizes = []
    while 14 in bgp.attributes_of(body := peer.expect(bgp.UPDATE)):
        sizes.append(len(body))
    assert sorted(size > 4096 for size in sizes) == [False, True][: 1 + extended]
