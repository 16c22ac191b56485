"""What becomes of attributes that are passed on (RFC 4271, 4360, 5065 and 6793)."""

import struct

import pytest
from lab import bgp
from lab.bgp import attribute
from support import conf, feeds
from support.feeds import Feeder

SET, SEQUENCE, CONFEDERATION = 1, 2, 3
ORIGIN, ADDRESS = attribute(1, b"\0", 0x40), bytes([192, 0, 2, 7])


def path(form, *segments):
    return b"".join(
        struct.pack(f"!BB{len(numbers)}{form}", kind, len(numbers), *numbers)
        for kind, *numbers in segments
    )


@pytest.fixture
def passed_on(box, start):
    """Gives the body of the UPDATE that a route with these attributes becomes."""

    def passed_on(common, audience=bgp.target(), old_sender=False, old=False, external=False):
        asn = 65000 + external
        recipient = "propagate" if external else "route-reflector-client"
        config = conf.neighbor("family ipv6-srpolicy", recipient, address="127.0.0.3", asn=asn)
        agent = start(box, conf.NONE + conf.neighbor() + config)
        route = bgp.policy(1, feeds.LIST, common=common, audience=attribute(16, audience))
        Feeder.of(agent, as4=not old_sender).feed(route, policies=1)
        return Feeder.of(agent, "127.0.0.3", asn=asn, as4=not old).expect(bgp.UPDATE)

    return passed_on


MEMBERS, OUTSIDE = (CONFEDERATION, 64512, 80000), (SEQUENCE, 70000, 64496)


@pytest.mark.parametrize(
    "external, old, as_path, as4_path",
    (
        (False, False, path("I", MEMBERS, OUTSIDE), None),
        (True, False, path("I", (SEQUENCE, 65000, 70000, 64496)), None),
        (
            False,
            True,
            path("H", (CONFEDERATION, 64512, 23456), (SEQUENCE, 23456, 64496)),
            path("I", OUTSIDE),
        ),
    ),
    ids=("internal", "external", "old"),
)
def test_confederation_segments_stay_in_the_as_and_out_of_as4_path(
    passed_on, external, old, as_path, as4_path
):
    common = ORIGIN + attribute(2, path("I", MEMBERS, OUTSIDE), 0x40)
    got = bgp.attributes_of(passed_on(common, external=external, old=old))
    assert (got[2], got.get(17)) == (as_path, as4_path)


@pytest.mark.parametrize(
    "as_path, as4_path, merged",
    (
        ([(CONFEDERATION, 64512)], [], [(CONFEDERATION, 64512)]),
        (
            [(CONFEDERATION, 64512), (SEQUENCE, 23456, 64496)],
            [(CONFEDERATION, 80000), OUTSIDE],
            [(CONFEDERATION, 64512), OUTSIDE],
        ),
        ([(SEQUENCE, 64497, 23456, 64496)], [OUTSIDE], [(SEQUENCE, 64497), OUTSIDE]),
        ([(SET, 64497, 23456)], [OUTSIDE], [(SET, 64497, 23456)]),
    ),
)
def test_the_paths_of_a_two_octet_speaker_are_merged(passed_on, as_path, as4_path, merged):
    common = ORIGIN + attribute(2, path("H", *as_path), 0x40) + attribute(17, path("I", *as4_path))
    assert bgp.attributes_of(passed_on(common, old_sender=True))[2] == path("I", *merged)


@pytest.mark.parametrize(
    "narrow, old, aggregator, wide, as_path",
    (
        (23456, False, b"\0\1\x11\x70", None, path("I", OUTSIDE)),
        (23456, True, b"\x5b\xa0", b"\0\1\x11\x70", path("H", (SEQUENCE, 23456, 64496))),
        (64497, False, b"\0\0\xfb\xf1", None, path("I", (SEQUENCE, 23456, 64496))),
    ),
    ids=("widened", "narrowed", "outdated"),
)
def test_aggregators_of_both_widths(passed_on, narrow, old, aggregator, wide, as_path):
    common = (
        ORIGIN
        + attribute(2, path("H", (SEQUENCE, 23456, 64496)), 0x40)
        + attribute(7, struct.pack("!H", narrow) + ADDRESS)
        + attribute(17, path("I", OUTSIDE))
        + attribute(18, struct.pack("!I", 70000) + ADDRESS)
    )
    got = bgp.attributes_of(passed_on(common, old_sender=True, old=old))
    assert (got[7], got.get(18), got[2]) == (aggregator + ADDRESS, wide and wide + ADDRESS, as_path)


@pytest.mark.parametrize("external", (False, True))
def test_a_non_transitive_community_stays_in_the_as(passed_on, external):
    local = b"\x40\4" + bytes(6)
    got = bgp.attributes_of(passed_on(bgp.basics(), local + bgp.target(), external=external))
    assert got[16] == local * (not external) + bgp.target()


def test_only_optional_transitive_attributes_stay_partial(passed_on):
    kinds = ((1, b"\0", 0x40), (4, bytes(4), 0x80), (8, bytes(4), 0xE0))
    partial = (attribute(kind, value, flags | 0x20) for kind, value, flags in kinds)
    body = passed_on(b"".join(partial) + attribute(2, b"", 0x40))
    assert all(attribute(*kind) in body for kind in kinds)


def test_an_aggregator_stays_partial_for_a_two_octet_speaker(passed_on):
    wide = attribute(7, struct.pack("!I", 65001) + ADDRESS, 0xE0)
    body = passed_on(bgp.basics() + wide, old=True)
    assert body[body.index(struct.pack("!H", 65001) + ADDRESS) - 4] & 0x20


@pytest.mark.parametrize("setting", ("", "ignore-unknown-sub-tlvs\n"))
@pytest.mark.parametrize(
    "members",
    (
        bgp.sub_tlv(125, bgp.constituent_body(4, 1)),
        bgp.sub_tlv(126, bgp.constituent_body(4, weight=0) + b"\x09\2\x80\1"),
    ),
    ids=("constituent", "class"),
)
def test_a_path_under_other_code_points_reaches_another_as_unchanged(box, start, setting, members):
    outside = conf.neighbor("family ipv6-srpolicy", "propagate", address="127.0.0.3", asn=65001)
    agent = start(box, conf.NONE + setting + conf.neighbor() + outside)
    Feeder.of(agent).feed(route := bgp.policy(1, members), policies=0)
    passed = Feeder.of(agent, "127.0.0.3", asn=65001).expect(bgp.UPDATE)
    assert bgp.attributes_of(passed).get(23) == bgp.attributes_of(route[19:])[23]
