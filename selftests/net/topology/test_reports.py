"""The state of policies, reported in BGP-LS (RFC 9857), and shown by a controller."""

import struct

from lab import bgp, bgpls
from lab.bgpls import number, tlv
from lab.netns import wait_for
from lab.network import ENDPOINT, GOLD, SILVER
from lab.packets import packed
from support import conf, feeds, igp, topo
from support.feeds import Feeder

REPORTING = igp.CONFIG + "  report-policies\n"


def next_report(peer):
    """The NLRI, and the attribute, which a withdrawal lacks."""
    while True:
        attributes = bgp.attributes_of(peer.expect(bgp.UPDATE))
        if 29 in attributes:
            return attributes[14][9:], attributes[29]
        if attributes.get(15, b"")[:3] == b"\x40\x04\x47" and attributes[15][3:]:
            return attributes[15][3:], None


def nlri(origin, originator_as, originator, discriminator):
    us = packed("192.0.2.2")
    path = (
        bytes([origin, 0x80, 0, 0])
        + packed(ENDPOINT)
        + struct.pack("!II", 1, originator_as)
        + packed(originator)
    )
    headend = tlv(256, number(512, 65000) + tlv(516, us) + tlv(1028, us))
    return tlv(5, b"\x09" + bytes(8) + headend + tlv(554, path + struct.pack("!I", discriminator)))


def state(flags, preference):
    return tlv(1202, struct.pack("!BxHI", 128, flags, preference))


def segment_list(flags, *segments):
    return tlv(
        1205, struct.pack("!H6xI", flags, 1) + b"".join(tlv(1206, each) for each in segments)
    )


def test_the_bytes_of_a_report_as_its_path_comes_fails_and_goes(net, start):
    peer = Feeder.of(start(net, REPORTING), families=igp.FAMILIES)
    bsid, key = packed("2001:db8:b5::1"), nlri(2, 65000, "192.0.2.102", 7)
    peer.feed(
        bgp.policy(
            1, bgp.name(b"gold"), bgp.binding_sid("2001:db8:b5::1"), feeds.LIST, distinguisher=7
        )
    )
    assert next_report(peer) == (
        key,
        state(0x5940, 100)
        + tlv(1203, b"gold")
        + segment_list(0xF800, b"\2\0\xf0\0" + packed(GOLD) + b"\0")
        + tlv(1212, b"\x80\0\0\0" + 2 * bsid),
    )
    net.head.ip(topo.LOSE_GOLD)
    assert next_report(peer) == (
        key,
        state(0x1100, 100)
        + tlv(1203, b"gold")
        + segment_list(0xF000, b"\2\0\xe0\0" + packed(GOLD) + b"\0")
        + tlv(1212, bytes(20) + bsid),
    )
    peer.feed(bgp.withdraw_policy(1, distinguisher=7))
    assert next_report(peer) == (key, None)


def test_resolved_labels_are_reported_and_what_has_not_changed_is_not_sent_again(net, start):
    agent = start(net, igp.CONFIG + igp.policy(3, igp.adjacency(3)))
    peer = igp.tell(agent)
    assert not peer.shown()["updates_sent"]
    agent.reload(REPORTING + agent.file.read_text()[len(igp.CONFIG) :])
    node = struct.pack("!BxHIx", 3, 0xB000, 22003 << 12) + packed("192.0.2.3")
    link = (
        struct.pack("!BxHI", 6, 0xB000, 15035 << 12) + packed("192.0.2.141") + packed("192.0.2.142")
    )
    key = nlri(3, 0, "0.0.0.0", 100)
    assert next_report(peer) == (key, state(0x5800, 100) + segment_list(0x7800, node, link))
    agent.reload(agent.file.read_text() + "keep-installed-path\n")
    agent.reload(agent.file.read_text().replace("  report-policies\n", ""))
    assert next_report(peer) == (key, None) and peer.shown()["updates_sent"] == 2


def reported(agent):
    return [each["link_state"] for each in agent.ask("show bgp neighbor 127.0.0.2 advertised")]


def test_segments_behind_one_that_fails_are_kept_current(net, start):
    last = f"node {igp.ipv6(9)} srv6-sid 2001:db8:700:: verify"
    agent = start(net, REPORTING + igp.policy(f"node {igp.ipv6(7)} srv6", last))
    peer = igp.tell(agent)
    for change, verified in ((igp.end_sid(9).withdraw(), False), (igp.end_sid(9).announce(), True)):
        peer.feed(change)
        assert reported(agent)[0]["segment_lists"][0]["segments"][1]["verified"] == verified


def test_of_two_paths_with_one_discriminator_the_active_one_is_reported(net, start):
    paths = "".join(
        f"  candidate-path preference {n} discriminator 1 explicit\n    segment-list G\n"
        for n in (1, 3, 2)
    )
    agent = start(
        net,
        REPORTING + conf.segment_list("G", GOLD) + f"policy color 1 endpoint {ENDPOINT}\n" + paths,
    )
    igp.tell(agent)
    assert [each["preference"] for each in reported(agent)] == [3]
    agent.ask(f"drain color 1 endpoint {ENDPOINT} preference 3")
    assert [each["preference"] for each in reported(agent.settle())] == [2]


def test_many_paths_a_composite_and_one_too_large_are_all_reported_to_that_neighbor_alone(
    net, start
):
    agent = start(net, REPORTING + conf.neighbor("family link-state", address="127.0.0.3"))
    peer, other = (
        Feeder.of(agent, source, families=igp.FAMILIES) for source in ("127.0.0.2", "127.0.0.3")
    )
    large = bgp.policy(2, *[bgp.segment_list(*[GOLD] * 16)] * 12)
    peer.feed(
        *(bgp.policy(1, feeds.LIST, distinguisher=n) for n in range(600)),
        large,
        bgp.policy(3, bgp.constituent(1)),
    )
    reports = reported(agent)
    lists = {each["color"]: len(each["segment_lists"]) for each in reports}
    assert len(reports) == 602 and lists == {1: 1, 2: 9, 3: 0} and not other.shown()["updates_sent"]
    assert sum(each["active"] for each in reports) == 3
    peer.feed(*(bgp.withdraw_policy(1, distinguisher=n) for n in range(600)))
    assert len(agent.ask("show bgp neighbor 127.0.0.2 advertised")) == 2


def test_a_controller_shows_whether_each_headend_has_its_policies_up(net, start):
    family = "family ipv6-srpolicy link-state"
    headend = start(
        net,
        conf.IDENTITY + conf.BPF + conf.neighbor(family, "report-policies", address="198.51.100.7"),
    )
    net.host.ip("address add 198.51.100.7/24 dev edge")
    controller = start(
        net.host,
        "router-id 192.0.2.1\nlocal-as 65000\ndatapath none\nneighbor 198.51.100.1\n"
        + conf.indented("remote-as 65000", "local-address 198.51.100.7", family)
        + conf.segment_list("G", GOLD)
        + conf.segment_list("S", SILVER)
        + f"policy color 1 endpoint {ENDPOINT}\n  advertise route-target 192.0.2.2 192.0.2.77\n"
        + "".join(
            f"  candidate-path preference {n} explicit\n    segment-list {name}\n"
            for n, name in ((1, "S"), (2, "G"))
        ),
    )

    def becomes(*expected):
        def shown():
            return tuple(
                (each["policy"], each["path"])
                for path in controller.ask("show headends")
                for each in path["headends"]
            )

        wanted = tuple(pair for each in expected for pair in (each, ("unreported", "unreported")))
        wait_for(lambda: shown() == wanted, f"{wanted}, not {shown()}")

    becomes(("up", "standby"), ("up", "active"))
    assert "192.0.2.2       up         active" in controller.ctl("show headends color 1").stdout
    assert "headend 192.0.2.2: policy up, this path active" in controller.ctl("show bgp").stdout
    net.head.ip(topo.LOSE_GOLD)
    becomes(("up", "active"), ("up", "invalid"))
    headend.ask(f"drain color 1 endpoint {ENDPOINT} preference 1")
    becomes(("down", "drained"), ("down", "invalid"))
    assert headend.stop() == 0
    becomes(*[("unreported", "unreported")] * 2)


def test_end_of_rib_follows_the_reports_of_a_restarted_headend(net, start):
    agent = start(net, REPORTING + "graceful-restart\n", settle=False)
    peer = Feeder.of(agent, families=(bgp.POLICY6, bgpls.FAMILY), extra=bgp.graceful_restart(120))
    assert feeds.next_messages(peer, 1) == ["ipv6-srpolicy"]
    peer.feed(bgp.policy(1, feeds.LIST), bgp.end_of_rib([bgp.POLICY6]))
    assert 29 in bgp.attributes_of(peer.expect(bgp.UPDATE))
    assert feeds.next_messages(peer, 1) == ["link-state"]
