"""The configurable steps of path selection, and cycles, as the wire shows them."""

import pytest
from lab import bgp
from lab.network import SILVER
from support import conf, feeds, topo, wire
from support.feeds import Feeder


def test_protocol_origin_decides_between_bgp_and_the_configuration(net, start):
    config = conf.FED + conf.explicit(1, [SILVER]) + conf.steer(1)
    Feeder.of(agent := start(net, config)).feed(bgp.policy(1, feeds.LIST))
    assert net.way(topo.DST) == topo.VIA_SILVER
    agent.reload(config + "protocol-origin\n  bgp 40\n")
    assert net.way(topo.DST) == topo.VIA_GOLD


@pytest.mark.parametrize(
    "setting, way", (("", topo.VIA_SILVER), ("keep-installed-path\n", topo.VIA_GOLD))
)
def test_the_installed_path_is_kept_only_when_configured(net, start, setting, way):
    peer = Feeder.of(start(net, conf.FED + setting + conf.steer(1)))
    peer.feed(bgp.policy(1, feeds.LIST))
    peer.feed(bgp.policy(1, bgp.segment_list(SILVER), distinguisher=2))
    assert net.way(topo.DST) == way


def test_a_cycle_from_bgp_carries_no_traffic_until_it_is_broken(net, start):
    peer = Feeder.of(start(net, conf.FED + "composite-nesting\n" + conf.CHILDREN + conf.steer(300)))
    peer.feed(
        bgp.policy(300, bgp.constituent(100), bgp.constituent(400)),
        bgp.policy(400, bgp.constituent(200), bgp.constituent(300)),
    )
    assert wire.spread(net, flows=100) == {topo.VIA_GOLD: 1}
    peer.feed(bgp.policy(400, bgp.constituent(200)))
    assert wire.spread(net, flows=100).keys() == {topo.VIA_GOLD, topo.VIA_SILVER}
