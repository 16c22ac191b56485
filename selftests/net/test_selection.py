"""The configurable steps of path selection, and cycles, as the wire shows them."""

import pytest
from common import CHILDREN, DST, FED, LIST, VIA_GOLD, VIA_SILVER, Feeder, explicit, spread, steer
from lab import bgp
from lab.network import SILVER


def test_protocol_origin_decides_between_bgp_and_the_configuration(net, start):
    config = FED + explicit(1, [SILVER]) + steer(1)
    Feeder.of(agent := start(net, config)).feed(bgp.policy(1, LIST))
    assert net.way(DST) == VIA_SILVER
    agent.reload(config + "protocol-origin\n  bgp 40\n")
    assert net.way(DST) == VIA_GOLD


@pytest.mark.parametrize("setting, way", (("", VIA_SILVER), ("keep-installed-path\n", VIA_GOLD)))
def test_the_installed_path_is_kept_only_when_configured(net, start, setting, way):
    peer = Feeder.of(start(net, FED + setting + steer(1)))
    peer.feed(bgp.policy(1, LIST))
    peer.feed(bgp.policy(1, bgp.segment_list(SILVER), distinguisher=2))
    assert net.way(DST) == way


def test_a_cycle_from_bgp_carries_no_traffic_until_it_is_broken(net, start):
    peer = Feeder.of(start(net, FED + "composite-nesting\n" + CHILDREN + steer(300)))
    peer.feed(
        bgp.policy(300, bgp.constituent(100), bgp.constituent(400)),
        bgp.policy(400, bgp.constituent(200), bgp.constituent(300)),
    )
    assert spread(net, flows=100) == {VIA_GOLD: 1}
    peer.feed(bgp.policy(400, bgp.constituent(200)))
    assert spread(net, flows=100).keys() == {VIA_GOLD, VIA_SILVER}
