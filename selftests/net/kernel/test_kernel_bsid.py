"""Binding SIDs under a kernel with seg6 and MPLS."""


import pytest
from lab import bgp, packets
from lab.netns import ipv4_of
from lab.network import ENDPOINT, GOLD, SILVER
from lab.packets import ETH_MPLS, label_stack, udp
from support import backbone, conf, topo
from support.feeds import Feeder

pytestmark = pytest.mark.kernel
BSID, NEXT = "2001:db8:b::1", "2001:db8:9::9"


def labelled(net, labels, tc=0, port=1):
    frames = net.send([label_stack(labels, tc) + udp(topo.DST4, port=port)], ETH_MPLS)
    return frames[0].way if frames else None


@pytest.mark.parametrize("datapath", ("kernel", "bpf"))
def test_binding_sids_of_both_kinds(net, start, datapath):
    backbone.head_labels(net)
    agent = start(
        net,
        conf.AUTO
        + f"datapath {datapath}\n"
        + conf.explicit(1, [16001, 50], lines=["binding-sid 24001"])
        + conf.explicit(2, [GOLD, SILVER], lines=[f"binding-sid {BSID}"]),
        binding_sids=2,
    )
    assert labelled(net, [24001]) == ("core0", 17001, 50)
    assert net.one(label_stack([24001, 60]) + udp(topo.DST4), ETH_MPLS).labels == [17001, 50, 60]
    frame = net.one(packets.srv6([BSID, NEXT], udp(topo.DST)))
    assert frame.way == ("core0", GOLD, SILVER) and packets.text(frame.inner[24:40]) == NEXT
    assert ("End.B6.Encaps" in net.head.ip(f"route show {BSID}", family="inet6")) == (
        datapath == "kernel"
    )
    assert ("srpm0" in net.head.ip("route show 24001", family="mpls")) == (datapath == "bpf")
    net.head.ip("route del 16001", family="mpls")
    agent.settle(binding_sids=1)
    assert labelled(net, [24001]) is None


def test_weighted_per_flow_and_empty_policies_behind_label_bsids(net, start):
    backbone.head_labels(net)
    net.head.ip(f"route add {topo.PREFIX4} via {ipv4_of(1, 2)}")
    start(
        net,
        conf.AUTO
        + conf.explicit(100, [16001])
        + conf.explicit(200, [16002])
        + conf.explicit(5, [3], lines=["binding-sid 24005"])
        + conf.explicit(6, [GOLD], lines=["binding-sid 24006"])
        + conf.parent(300, "per-flow", *conf.CLASSES, "binding-sid 24300")
        + conf.parent(400, "composite", "color 100 weight 3", "color 200", "binding-sid 24400")
        + f"steer {topo.PREFIX} color 300 endpoint {ENDPOINT}\n",
        binding_sids=4,
    )
    assert [labelled(net, [24300], tc) for tc in range(3)] == [
        topo.VIA_IGP,
        ("core0", 17001),
        ("core1", 17002),
    ]
    assert labelled(net, [24300, 60], 2) == ("core1", 17002, 60)
    ways = [
        f.link
        for f in net.send(
            (label_stack([24400]) + udp(topo.DST4, port=p) for p in range(300)), ETH_MPLS
        )
    ]
    assert ways.count("core0") == pytest.approx(225, abs=35) and len(ways) == 300
    assert (labelled(net, [24005]), labelled(net, [24005, 16001])) == (("core1",), ("core0", 17001))
    assert labelled(net, [24006]) == topo.VIA_GOLD
    net.head.sysctl("mpls/conf/lo/input", 1)
    assert net.one(label_stack([2]) + udp(topo.DST, dscp=16), ETH_MPLS).way == ("core1", 17002)


def test_labels_of_others_are_never_taken_and_dynamic_ones_survive(net, start):
    backbone.head_labels(net)
    theirs = f"via inet {ipv4_of(2, 2)} dev core2"
    net.head.ip(f"route add 30000 {theirs}", family="mpls")
    peer = Feeder.of(
        agent := start(
            net,
            conf.IDENTITY
            + conf.AUTO
            + conf.neighbor()
            + "binding-sids\n  label-range 30000-30002\n",
        )
    )
    feed = [bgp.policy(n, bgp.binding_sid(30000), bgp.segment_list(16001, 100 + n)) for n in (1, 2)]
    peer.feed(*feed, binding_sids=2)
    before = [labelled(net, [label]) for label in (30000, 30001, 30002)]
    assert before[0] == topo.VIA_IGP and sorted(before[1:]) == [
        ("core0", 17001, 101),
        ("core0", 17001, 102),
    ]
    agent.kill()
    Feeder.of(agent.start()).feed(*feed[::-1], bgp.end_of_rib(), binding_sids=2)
    assert [labelled(net, [label]) for label in (30000, 30001, 30002)] == before
    net.head.ip(f"route replace 30001 {theirs}", "route del 30002", family="mpls")
    agent.settle(binding_sids=1)
    assert agent.stop() == 0 and [labelled(net, [label]) for label in (30001, 30002)] == [
        topo.VIA_IGP,
        None,
    ]
