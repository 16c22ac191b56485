"""BGP-LS sessions: errors, limits and restarts, and shortest paths on random networks."""

import heapq
import json
import random

import pytest
from lab import bgp, bgpls
from lab.netns import wait_for
from support import conf, feeds, igp
from support.feeds import Feeder
from support.igp import ISIS

CONFIG = conf.NONE + igp.NEIGHBOR
HEAD = b"\2" + bytes(8)
AS, ID = bgpls.number(512, 1), bgpls.tlv(515, bytes(6))


def counts(agent):
    return [len(each) for each in list(agent.ask("show topology").values())[1:]]


WHOLE = [5, 12, 10, 5]


def test_unknown_tlvs_and_nlri_types_are_harmless(box, start):
    odd = bgpls.tlv(60000, b"odd")
    unknown = bgpls.Item(bgpls.tlv(77, b"anything"), odd)
    extended = bgpls.Item(ISIS.nlri(bgpls.NODE, 7, odd), odd + bgpls.prefix_sid(7))
    peer = igp.tell(
        agent := start(box, CONFIG), bgpls.announce(unknown, extended, igp.half(3, more=odd))
    )
    assert counts(agent) == [6, *WHOLE[1:]] and not agent.ask("show bgp problems")
    assert "other type 77" in agent.ctl("show bgp").stdout
    peer.feed(bgpls.withdraw(unknown, extended))
    assert peer.shown()["link_state_routes"] == sum(WHOLE)
    assert list(json.loads(agent.ctl("-j show topology").stdout)) == [
        "sources",
        "nodes",
        "links",
        "prefixes",
        "srv6_sids",
    ]


@pytest.mark.parametrize(
    "body, words",
    (
        (HEAD[:5], "too short"),
        (HEAD + bgpls.tlv(256, ID + AS), "out of order"),
        (HEAD + bgpls.tlv(256, AS + ID + ID), "twice"),
        (HEAD + bgpls.tlv(256, bgpls.tlv(512, b"x") + ID), "wrong length"),
        (HEAD + bgpls.tlv(256, ID)[:-1], "overruns"),
    ),
)
def test_a_malformed_nlri_is_discarded_alone(box, start, body, words):
    both = bgpls.Item(bgpls.tlv(bgpls.NODE, body) + igp.node(7).nlri)
    igp.tell(agent := start(box, CONFIG), both.announce())
    (route,) = agent.ask("show bgp problems")
    assert words in route["reason"] and words in agent.log and counts(agent) == [6, *WHOLE[1:]]


@pytest.mark.parametrize(
    "more",
    (b"\4\0\0", bgpls.tlv(1114, b"x"), bgpls.tlv(1099, bytes(5)), bgpls.end_x("::1", more=b"x")),
)
def test_a_malformed_attribute_is_discarded_whole_and_its_link_stays(box, start, more):
    link = igp.half(3)
    igp.tell(agent := start(box, CONFIG), bgpls.Item(link.nlri, link.attribute + more).announce())
    (found,) = (each for each in agent.ask("show topology")["links"] if each["metric"] is None)
    assert found["two_way"] and not found["sids"] and "BGP-LS attribute is malformed" in agent.log


@pytest.mark.parametrize("alone", (False, True))
def test_nlri_that_cannot_be_told_apart_disable_the_family_or_end_the_session(box, start, alone):
    agent = start(box, CONFIG)
    peer = Feeder.of(agent, families=[bgpls.FAMILY] if alone else igp.FAMILIES)
    peer.feed(igp.everything())
    peer.send(bgpls.Item(igp.node(7).nlri[:-1]).announce())
    if alone:
        assert peer.notification() == (3, 9)
    else:
        wait_for(lambda: peer.shown()["disabled_families"] == ["link-state"])
    wait_for(lambda: not any(counts(agent)))


def test_routes_over_the_limit_wait_for_room(box, start):
    agent = start(box, CONFIG + "  max-link-state-routes 2\n")
    peer = Feeder.of(agent, families=igp.FAMILIES)
    peer.feed(bgpls.announce(*map(igp.node, (2, 3, 4))))
    assert "max-link-state-routes" in agent.ask("show bgp problems")[0]["reason"]
    peer.feed(igp.node(3).withdraw())
    assert [each["router_id"] for each in agent.ask("show topology")["nodes"]] == [
        "192.0.2.2",
        "192.0.2.4",
    ]


def test_the_topology_outlasts_a_graceful_restart_and_one_of_two_neighbors(box, start):
    second = conf.neighbor("family link-state", address="127.0.0.3")
    agent = start(box, CONFIG + second + "graceful-restart\n")
    restart = bgp.graceful_restart(120, igp.FAMILIES)
    peer, other = igp.tell(agent, extra=restart), igp.tell(agent, source="127.0.0.3")
    assert counts(agent) == WHOLE
    feeds.lose(other)
    feeds.lose(peer)
    assert counts(agent) == WHOLE
    assert [each["state"] for each in agent.ask("show topology")["sources"]] == ["held", "failed"]
    peer = Feeder.of(agent, families=igp.FAMILIES, extra=restart)
    peer.feed(igp.node(2).announce(), bgp.end_of_rib(igp.FAMILIES))
    assert counts(agent) == [1, 0, 0, 0]


def distances(links, described, overloaded):
    found, pending = {}, [(0, 2)]
    while pending:
        distance, at = heapq.heappop(pending)
        if at in found:
            continue
        found[at] = distance
        for (near, far, number), metric in links.items():
            if (
                near == at
                and (far, near, number) in links
                and (far in described or far > 99)
                and (at == 2 or at not in overloaded)
            ):
                heapq.heappush(pending, (distance + metric, far))
    return {node: distance for node, distance in found.items() if node < 100}


def test_distances_follow_random_changes(box, start, request):
    """With parallel links, and with LANs, which have numbers from 100."""
    pick = random.Random(request.config.getoption("seed"))
    agent = start(box, CONFIG)
    peer = Feeder.of(agent, families=igp.FAMILIES)
    routers = range(2, 16)
    links, described, overloaded, sizes = {}, set(routers), set(), set()
    peer.feed(bgpls.announce(*map(igp.node, routers)))

    def item(near, far, number, metric=1):
        ends = (ISIS.id(n) + b"\1" if n > 99 else n for n in (near, far))
        return ISIS.link(*ends, metric=metric, ids=(number, number))

    def change():
        n = pick.choice(routers[1:])
        if (kind := pick.randrange(20)) == 0:
            described.discard(n)
            return igp.node(n).withdraw()
        if kind < 4:
            described.add(n)
            (overloaded.add if kind == 1 else overloaded.discard)(n)
            return igp.node(n, more=bgpls.number(1024, (kind == 1) << 7, 1)).announce()
        if links and pick.randrange(120) < len(links):
            del links[key := pick.choice(sorted(links))]
            return item(*key).withdraw()
        other = pick.choice([m for m in (*routers, 100, 101) if m != n])
        number = 1 if other > 99 else pick.choice((1, 2))
        halves = {
            (n, other, number): pick.randint(1, 3),
            (other, n, number): pick.randint(1, 3) * (other < 100),
        }
        links.update(halves)
        return bgpls.announce(*(item(*key, metric) for key, metric in halves.items()))

    for step in range(request.config.getoption("steps") or 300):
        peer.feed(*(change() for _ in range(pick.choice((1, 1, 5)))))
        shown = agent.ask("show topology")["nodes"]
        ours = {int(each["node"][-4:], 16): each["distance"] for each in shown if each["reachable"]}
        assert ours == distances(links, described, overloaded), step
        sizes.add(len(ours))
    assert len(sizes) > 4
