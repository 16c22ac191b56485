"""From a packet to its forwarding class."""


from lab.packets import udp
from support import conf, topo


def test_the_classifier_takes_numbers_ranges_and_names(net, start):
    agent = start(net, conf.BPF + conf.PER_FLOW)
    agent.reload(
        conf.BPF
        + conf.PER_FLOW
        + "classifier\n  dscp ef af11 forwarding-class 2\n  dscp 1-3 forwarding-class 1\n"
        "  dscp cs2 forwarding-class 0\n"
    )
    for destination in (topo.DST, topo.DST4):
        assert [net.way(destination, d) for d in (46, 10, 1, 3, 4, 8, 16)] == [
            topo.VIA_SILVER,
            topo.VIA_SILVER,
            topo.VIA_GOLD,
            topo.VIA_GOLD,
            topo.VIA_IGP,
            topo.VIA_GOLD,
            topo.VIA_IGP,
        ]


def test_class_by_interface_by_vlan_priority_and_by_mark(net, start):
    agent = start(
        net,
        conf.BPF + conf.PER_FLOW + "classifier\n  mark 0x10 mask 0xf0 forwarding-class 0\n"
        "classifier interface edge\n  dscp 8 forwarding-class 2\n  dot1p 5 forwarding-class 1\n",
    )
    net.head.run(
        "nft",
        "-f",
        "-",
        stdin="table inet t { chain c { type filter hook forward priority 0;"
        " udp sport 7 meta mark set 0x13; }; }",
    )
    for destination in (topo.DST, topo.DST4):
        assert (net.way(destination, 8), net.way(destination, 9)) == (
            topo.VIA_SILVER,
            topo.VIA_GOLD,
        )
        assert net.one(udp(destination), vlan=5 << 13).way == topo.VIA_GOLD
        assert net.one(udp(destination, dscp=8), vlan=4 << 13).way == topo.VIA_SILVER
        assert net.one(udp(destination, dscp=8, port=7), vlan=5 << 13).way == topo.VIA_IGP
    assert agent.ask(f"trace {topo.DST} interface edge dot1p 5")["fc"] == 1
    agent.reload(conf.BPF + conf.PER_FLOW)
    assert net.way(topo.DST, 8) == topo.VIA_GOLD
