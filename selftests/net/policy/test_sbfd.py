"""S-BFD. Here the far end is played in Python; under a full kernel it is another srpmd."""

import select
import socket
import struct
import threading

import pytest
from lab import bgp, packets
from lab.netns import SLOWDOWN, wait_for
from lab.network import ENDPOINT, ENDPOINT4, GOLD, SILVER, SOURCE
from support import backbone, conf, topo, wire
from support.feeds import Feeder
from support.wire import Traffic

MONITOR = "s-bfd\n  monitor interval 10 multiplier 20 hold-down 200 discriminator 77\n"


def bfd(flags, mine, yours, rx=0):
    return struct.pack("!BBBB5I", 0x20, flags, 3, 24, mine, yours, 10000, rx, 0)


class Reflector(threading.Thread):
    """Answers, from the host, every probe that reaches the core by a way that is not `dead`."""

    def __init__(self, net):
        super().__init__()
        self.capture = net.core.socket(socket.AF_PACKET, socket.SOCK_RAW, socket.htons(3))
        self.sockets = {
            size: net.host.socket(family, socket.SOCK_DGRAM)
            for size, family in ((4, socket.AF_INET), (16, socket.AF_INET6))
        }
        self.dead, self.probes, self.stop = set(), {}, threading.Event()
        net.lab.on_close(lambda: (self.stop.set(), self.join()))
        self.start()

    def run(self):
        while not self.stop.is_set():
            if select.select([self.capture], [], [], 0.05)[0]:
                raw, (link, *_) = self.capture.recvfrom(2048)
                if raw[-30:-28] == struct.pack("!H", 7784):
                    self.answer(packets.parse(link, raw))

    def answer(self, frame):
        self.probes[frame.way] = frame
        source = frame.inner[12:16] if frame.inner[0] >> 4 == 4 else frame.inner[8:24]
        port, mine, yours = struct.unpack("!H10xII12x", frame.inner[-32:])
        if frame.way not in self.dead:
            self.sockets[len(source)].sendto(
                bfd(0xC0, yours, mine, 10000), (packets.text(source), port)
            )


def test_a_dead_list_gives_its_class_the_fallback_and_returns(net, start):
    reflector, agent = Reflector(net), start(net, conf.BPF + conf.PER_FLOW + MONITOR)
    for dead, up, expected in (
        ({topo.VIA_GOLD}, 2, (topo.VIA_IGP, topo.VIA_IGP, topo.VIA_SILVER)),
        ({topo.VIA_SILVER}, 2, (topo.VIA_IGP, topo.VIA_GOLD, None)),
        (set(), 3, (topo.VIA_IGP, topo.VIA_GOLD, topo.VIA_SILVER)),
    ):
        reflector.dead = dead
        wait_for(lambda: wire.classes(net) == expected)
        agent.settle(policies_up=up)
    assert (
        "S-BFD is down" in agent.log
        and agent.policy(100)["candidate_paths"][0]["segment_lists"][0]["monitored"]
    )


def test_standby_paths_are_probed_and_an_unproven_one_takes_no_traffic(net, start):
    reflector, third = Reflector(net), ("core0", "2001:db8:100::3")
    reflector.dead = {third}
    peer = Feeder.of(agent := start(net, conf.FED + MONITOR.replace("monitor", "monitor color 1")))
    peer.feed(
        bgp.policy(1, bgp.preference(200), bgp.segment_list(GOLD)),
        bgp.route(topo.PREFIX, 1),
        bgp.policy(1, bgp.segment_list(SILVER), distinguisher=2),
        bgp.policy(2, bgp.segment_list(GOLD, SILVER)),
    )
    wait_for(lambda: reflector.probes.keys() == {topo.VIA_GOLD, topo.VIA_SILVER})
    with Traffic(net, (topo.DST, 0)) as traffic:
        peer.feed(bgp.policy(1, bgp.preference(300), bgp.segment_list(third[1]), distinguisher=3))
        wait_for(lambda: "S-BFD is down" in agent.policy(1)["candidate_paths"][0]["reason"])
        reflector.dead = {third, topo.VIA_GOLD}
        wait_for(lambda: agent.policy(1)["candidate_paths"][2]["active"])
    assert traffic.ways == [[topo.VIA_GOLD, topo.VIA_SILVER]] and len(reflector.probes) == 3


def test_tshark_decodes_the_probes(net, start, tmp_path):
    reflector = Reflector(net)
    start(
        net,
        "router-id 192.0.2.2\n"
        + conf.BPF
        + conf.LABELS
        + MONITOR
        + conf.explicit(1, [GOLD, SILVER])
        + conf.explicit(2, [16001, 50], endpoint=ENDPOINT4),
    )
    wait_for(lambda: len(reflector.probes) == 2)
    frames = [reflector.probes[way] for way in (("core0", GOLD, SILVER), ("core0", 16001, 50))]
    net.core.run(
        "text2pcap",
        "-",
        tmp_path / "pcap",
        stdin="".join(f"0000 {frame.raw.hex(' ')}\n" for frame in frames),
    )
    fields = (
        "ipv6.dst",
        "ip.dst",
        "ip.ttl",
        "mpls.ttl",
        "udp.dstport",
        "udp.checksum.status",
        "bfd.flags.d",
        "bfd.your_discriminator",
        "bfd.desired_min_tx_interval",
        "bfd.required_min_rx_interval",
        "_ws.malformed",
    )
    seen = net.core.run(
        "tshark",
        "-n",
        "-r",
        tmp_path / "pcap",
        "-o",
        "udp.check_checksum:TRUE",
        "-T",
        "fields",
        *(f"-e{field}" for field in fields),
    ).stdout
    common = ["7784", "1", "1", "0x0000004d", "10000", "0", ""]
    assert [line.split("\t") for line in seen.splitlines()] == [
        [f"{GOLD},{ENDPOINT}", "", "", "", *common],
        ["", "127.0.0.1", "1", "255,255", *common],
    ]


@pytest.mark.parametrize(
    "address, family", ((SOURCE, socket.AF_INET6), ("192.0.2.2", socket.AF_INET))
)
def test_the_reflector_answers_only_its_own_discriminator(net, start, address, family):
    agent = start(net, "datapath none\n")
    agent.reload("datapath none\ns-bfd\n  reflector discriminator 77\n")
    sock = net.host.socket(family, socket.SOCK_DGRAM)
    sock.settimeout(15)
    sock.connect((address, 7784))
    for probe in (bfd(0x42, 1, 78), bfd(0xC0, 2, 77), bfd(0x42, 3, 77)[:20], bfd(0x62, 4, 77)):
        sock.send(probe)
    assert sock.recv(100) == bfd(0xD0, 77, 4, 10000)
    agent.reload("datapath none\n")
    wait_for(lambda: "7784" not in net.head.run("ss", "-uln").stdout)


@pytest.mark.kernel
@pytest.mark.parametrize("endpoint", (ENDPOINT, ENDPOINT4))
@pytest.mark.parametrize(
    "first, second, silence, family",
    (
        (
            backbone.SIDS,
            backbone.OTHER_SIDS,
            f"route replace blackhole {backbone.TRANSIT}",
            "inet6",
        ),
        (backbone.LABELS, backbone.OTHER_LABELS, "route del 16003", "mpls"),
    ),
    ids=("srv6", "mpls"),
)
def test_silent_loss_two_hops_away(net, start, endpoint, first, second, silence, family):
    far, egress = backbone.extend(net)
    start(egress, "datapath none\ns-bfd\n  reflector discriminator 77\n")
    agent = start(
        net,
        f"router-id 192.0.2.2\nsource-address {SOURCE}\n"
        + conf.explicit(100, first, endpoint=endpoint)
        + conf.explicit(200, second, endpoint=endpoint)
        + conf.steer(300, endpoint)
        + conf.parent(300, "composite", "color 100", endpoint=endpoint)
        + "  candidate-path preference 50 composite\n    color 200\n"
        + f"s-bfd\n  monitor interval {10 * SLOWDOWN}"
        " multiplier 20 hold-down 100 discriminator 77\n",
    )
    wait_for(lambda: 'srpm_sbfd_sessions{state="up"} 2' in agent.ask("show metrics"))
    assert agent.settle().policy(300)["datapath"] == "kernel" and net.way(topo.DST)[0] == "core0"
    far.ip(silence, family=family)
    agent.settle(policies_up=2)
    assert net.way(topo.DST)[0] == "core1"
    net.host.run("ping", "-c", "1", "-w", "20", topo.DST)
