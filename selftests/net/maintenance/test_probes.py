"""`ping` and `traceroute`, through routers that are nothing but the kernel."""

import json
import select
import socket
import struct
import threading

import pytest
from lab import packets
from lab.agent import BINARIES
from lab.netns import SLOWDOWN, ipv4_of, ipv6_of, wait_for
from lab.network import ENDPOINT, ENDPOINT4, GOLD, SILVER, SOURCE
from support import backbone, conf, sbfd, topo
from support.backbone import EXIT, LABELS, OTHER_LABELS, OTHER_SIDS, SIDS, TRANSIT

BASE = conf.IDENTITY + conf.AUTO
CORE, FAR, EGRESS = ipv6_of(2, 2), ipv6_of(3, 2), ipv6_of(4, 2)


def policy(active, standby, endpoint=ENDPOINT):
    return (
        conf.segment_list("A", *active)
        + conf.segment_list("B", *standby)
        + f"policy color 1 endpoint {endpoint}\n"
        + "  candidate-path preference 200 explicit\n    segment-list A\n"
        + "  candidate-path preference 100 explicit\n    segment-list B\n"
    )


def run(agent, command, more="", endpoint=ENDPOINT, color=1, timeout=300):
    """A probe that is answered never waits for its timeout, so a pass can afford a long one."""
    more += " count 3 interval 10" * (command == "ping") + f" timeout {timeout * SLOWDOWN}"
    return agent.ask(f"{command} color {color} endpoint {endpoint} {more}")["lists"]


def received(lists):
    return [each["received"] for each in lists]


def hops(found):
    return [hop["address"] for hop in found["hops"]]


def answering(found):
    return list(filter(None, hops(found)))


def extend(net):
    far, egress = backbone.extend(net)
    far.ip(*(f"route add default via {address(3, 1)}" for address in (ipv4_of, ipv6_of)))
    for ns in (net.core, far, egress):
        for limit in ("ipv4/icmp_ratelimit", "ipv6/icmp/ratelimit"):
            ns.sysctl(limit, 0)
    return far, egress


def warm(agent, **options):
    """The routers have yet to find each other's MAC addresses."""
    wait_for(lambda: all(each["reached"] for each in run(agent, "ping", **options)))


@pytest.mark.kernel
@pytest.mark.parametrize(
    "more", ("", "encapsulation reduced\ndatapath bpf\n"), ids=("full", "reduced")
)
def test_srv6_with_a_break_two_hops_away(net, start, more):
    far, _ = extend(net)
    agent = start(net, BASE + more + policy(SIDS, OTHER_SIDS) + conf.steer(1))
    warm(agent)
    active, standby = run(agent, "ping")
    assert (active["active"], standby["active"], standby["resolved_sids"]) == (
        True,
        False,
        OTHER_SIDS,
    )
    assert (
        received((active, standby)) == [3, 3] and 0 < active["rtt_min_ms"] <= active["rtt_max_ms"]
    )
    for found, sids in zip(run(agent, "traceroute"), (SIDS, OTHER_SIDS)):
        assert hops(found)[1] == FAR and hops(found)[-1] == ENDPOINT and found["reached"]
        assert [hop["sid"] for hop in found["hops"][:2]] == sids[1:]
    far.ip(f"route replace unreachable {TRANSIT}")
    active, standby = run(agent, "ping")
    assert received((active, standby)) == [0, 3] and active["error"] == f"no route, from {FAR}"
    last = run(agent, "traceroute")[0]["hops"][-1]
    assert (last["hop"], last["address"], last["sid"], last["error"]) == (
        2,
        FAR,
        TRANSIT,
        "no route",
    )
    far.ip(f"route replace blackhole {TRANSIT}")
    active, standby = run(agent, "traceroute", "max-hops 5")
    assert hops(active)[1:] == [None] and (active["reached"], standby["reached"]) == (False, True)
    assert agent.policy(1)["state"] == "up" and not agent.policy(1)["packets"]


@pytest.mark.kernel
def test_the_form_that_the_last_sid_takes_is_found(net, start):
    _, egress = extend(net)
    decapsulating = "2001:db8:400::6"
    egress.ip(f"route add {decapsulating} encap seg6local action End.DT6 table 255 dev last")
    net.core.ip(f"route replace {ENDPOINT} via {FAR}")
    _.ip(f"route add {ENDPOINT} via {EGRESS}")
    lists = [*SIDS[:2], decapsulating], SIDS[:2]
    agent = start(net, BASE + policy(*lists) + conf.explicit(1, SIDS, endpoint="::"))
    warm(agent)
    assert [each["form"] for each in run(agent, "ping")] == ["encapsulated", "in-srh"]
    assert [each["note"] is None for each in run(agent, "ping")] == [True, False]
    assert (
        "beyond"
        in agent.ctl(
            f"traceroute color 1 endpoint {ENDPOINT} max-hops 2"
            f" preference 200 timeout {300 * SLOWDOWN}"
        ).stdout
    )
    assert [hops(each)[1:] for each in run(agent, "traceroute")] == [[FAR, ENDPOINT]] * 2
    assert [(each["target"], each["received"]) for each in run(agent, "ping", endpoint="::")] == [
        (EXIT, 3)
    ]


@pytest.mark.kernel
@pytest.mark.parametrize("endpoint", (ENDPOINT, ENDPOINT4))
def test_mpls_with_a_break_two_hops_away(net, start, endpoint):
    far, _ = extend(net)
    agent = start(net, BASE + policy(LABELS, OTHER_LABELS, endpoint))
    middle = (ipv6_of if ":" in endpoint else ipv4_of)(3, 2)
    warm(agent, endpoint=endpoint)
    assert received(run(agent, "ping", endpoint=endpoint)) == [3, 3]
    for found in run(agent, "traceroute", endpoint=endpoint):
        assert (
            hops(found)[1] == middle and answering(found) == [middle, endpoint] and found["reached"]
        )
    far.ip(f"route del {LABELS[1]}", family="mpls")
    assert received(run(agent, "ping", endpoint=endpoint)) == [0, 3]
    active, standby = run(agent, "traceroute", "max-hops 6", endpoint=endpoint)
    assert hops(active) == [None, middle, None] and not active["reached"] and standby["reached"]


@pytest.fixture
def echoing(net):
    """The core has the SIDs and the endpoint as addresses, which takes no seg6 routes."""
    net.core.ip(
        *(f"address add {address} dev lo" for address in (GOLD, SILVER, ENDPOINT)),
        f"route add default via {ipv6_of(2, 1)}",
    )
    for link in ("all", "lo", "core0", "core1"):
        net.core.sysctl(f"ipv6/conf/{link}/seg6_enabled", 1)
    net.core.await_addresses("lo")
    return net


def test_every_list_is_probed_on_its_own_link_whatever_its_state(echoing, start):
    net = echoing
    monitor = "s-bfd\n  monitor color 100 interval 10 multiplier 3\n"
    agent = start(net, conf.BPF + monitor + conf.PER_FLOW + "user nobody\n")
    sbfd.sessions(agent, down=1)
    agent.ask(f"drain color 200 endpoint {ENDPOINT}")
    tap = net.tap()
    lists = run(agent, "ping", "dscp ef size 200", color=300, timeout=5000)
    assert [(each["color"], each["received"], each["loss_percent"]) for each in lists] == [
        (100, 3, 0),
        (200, 3, 0),
    ]
    seen = set()
    while select.select([tap], [], [], 0)[0]:
        raw, (link, *_) = tap.recvfrom(9000)
        if raw[20] == packets.ROUTING and raw[-160:-159] == b"\x80":
            seen.add((link, packets.text(raw[22:38]), packets.text(raw[38:54]), raw[14:16].hex()))
    assert seen == {("core0", SOURCE, GOLD, "6b80"), ("core1", SOURCE, SILVER, "6b80")}
    assert [each["packets"] for each in agent.ask("show policy")] == [0, 0, 0]


def test_the_text_and_the_exit_status_tell_of_a_list_that_fails(echoing, start):
    agent = start(echoing, conf.BPF + policy([GOLD], [SILVER]))
    ping = f"ping color 1 endpoint {ENDPOINT} count 2 interval 10"
    assert agent.ctl(f"{ping} timeout 5000").stdout.count("2 sent, 2 received, 0% loss, rtt") == 2
    assert (
        f" 1  {ENDPOINT}"
        in agent.ctl(f"traceroute color 1 endpoint {ENDPOINT} timeout 5000").stdout
    )
    echoing.core.ip(f"address del {SILVER}/128 dev lo")
    done = agent.ctl(f"{ping} preference 100 timeout 50", check=False)
    assert done.returncode == 1 and "0 received, 100% loss" in done.stdout
    assert "only 1436 octets" in agent.ctl(f"{ping} size 1437", check=False).stdout
    echoing.head.ip(topo.LOSE_SILVER)
    assert "not probed: first SID" in agent.ctl(f"{ping} preference 100", check=False).stdout


def test_what_a_result_does_not_prove_is_said(echoing, start):
    classes = ("forwarding-class 1 color 1", "forwarding-class 2 color 999")
    config = conf.explicit(1, [GOLD], [SILVER], weights=(1, 0)) + conf.parent(
        2, "per-flow", *classes
    )
    config += conf.explicit(1, [GOLD, "2001:db8:7::1"], endpoint="::")
    config += conf.explicit(1, [GOLD], endpoint=ENDPOINT4)
    agent = start(echoing, conf.BPF + config)
    agent.ask(f"drain color 1 endpoint {ENDPOINT}")
    said = agent.ctl(f"ping color 1 endpoint {ENDPOINT} count 1 timeout 5000").stdout
    assert "(drained)" in said
    assert (
        "no encapsulated probe" in run(agent, "ping", endpoint=ENDPOINT4, timeout=5000)[0]["note"]
    )
    done = agent.ctl(f"ping color 2 endpoint {ENDPOINT} count 1 timeout 5000", check=False)
    assert done.returncode == 1 and "no policy of color 999" in done.stdout
    assert '"to"' in run(agent, "ping", endpoint="::", timeout=10)[0]["note"]


class LabelSwitch(threading.Thread):
    """Routers that answer an expired label as RFC 4950 has it, and hand the TTL down."""

    HOPS = {1: 16001, 2: 16001, 3: 16003, 4: 16003}

    def __init__(self, net):
        super().__init__()
        self.net, self.tap, self.stop = net, net.tap(), threading.Event()
        net.lab.on_close(lambda: (self.stop.set(), self.join()))
        self.start()

    def run(self):
        while not self.stop.is_set():
            raw = self.tap.recv(2048) if select.select([self.tap], [], [], 0.05)[0] else b""
            frame = packets.parse("", raw) if raw[12:14] in (b"\x88\x47", b"\x08\x00") else None
            if frame and frame.inner[9] == packets.ICMP:
                self.net.from_core([self.answer(frame)])

    def answer(self, frame):
        ttl = frame.stack[0].ttl if frame.stack else frame.inner[8]
        source, label = f"192.0.2.{200 + ttl}", self.HOPS.get(ttl)
        body = b"\x0b\0\0\0\0\x20\0\0" + frame.inner.ljust(128, b"\0")
        if label in frame.labels:
            body += b"\x20\0\0\0\0\x08\1\1" + packets.label_stack([label], ttl=1)
        elif len(frame.labels) == 2:
            source, body = ENDPOINT4, bytes(4) + frame.inner[24:]
        body = body[:2] + struct.pack("!H", packets.checksum(body)) + body[4:]
        return packets.ip(packets.text(frame.inner[12:16]), packets.ICMP, body, source=source)


def test_routers_that_tell_of_expired_labels_are_all_shown(net, start):
    LabelSwitch(net)
    config = conf.IDENTITY + conf.BPF + conf.LABELS + conf.explicit(1, LABELS, endpoint=ENDPOINT4)
    (found,) = run(start(net, config), "traceroute", endpoint=ENDPOINT4, timeout=5000)
    assert (
        hops(found) == [*(f"192.0.2.{201 + n}" for n in range(4)), ENDPOINT4] and found["reached"]
    )
    assert [hop["label"] for hop in found["hops"]] == [None, 16001, None, 16003, None]


@pytest.mark.parametrize(
    "words, status, error",
    (
        ("ping color 2 endpoint ::1", 1, "there is no policy"),
        (f"ping color 1 endpoint {ENDPOINT} preference 7", 1, "there is no path"),
        (f"ping color 1 endpoint {ENDPOINT} source 192.0.2.2", 1, "not of the target's family"),
        (
            f"ping color 1 endpoint {ENDPOINT} source 2001:db8::77",
            1,
            "not an address of this router",
        ),
        (f"ping color 1 endpoint {ENDPOINT} count 1000", 2, "60 seconds"),
        (f"traceroute color 1 endpoint {ENDPOINT} to ff02::1", 2, "unicast"),
        ("traceroute color 1", 2, "endpoint E"),
    ),
)
def test_refusals(net, start, words, status, error):
    done = start(net, conf.BPF + policy([GOLD], [SILVER])).ctl(f"-j {words}", check=False)
    assert done.returncode == status and error in json.loads(done.stdout)["error"]


def test_tests_are_limited_end_with_their_client_and_outlive_their_policy(net, start):
    agent = start(net, conf.BPF + policy([GOLD], [SILVER]))
    request = json.dumps({"command": f"ping color 1 endpoint {ENDPOINT} count 300".split()})
    quick = f"ping color 1 endpoint {ENDPOINT} count 1 timeout 10"
    clients = [net.head.socket(socket.AF_UNIX, socket.SOCK_STREAM) for _ in range(8)]
    for client in clients:
        client.connect(str(agent.socket))
        client.sendall(request.encode() + b"\n")
    agent.settle()
    assert "limit of 8" in agent.ctl(quick, check=False).stderr
    clients.pop().close()
    wait_for(lambda: "1 sent" in agent.ctl(quick, check=False).stdout)
    agent.reload(conf.BPF, policies=0)
    assert agent.stop() == 0


def test_without_a_datapath_it_says_so(box, start):
    agent = start(box, conf.NONE + policy([GOLD], [SILVER]))
    done = box.run(
        BINARIES / "srpmctl",
        "-s",
        agent.socket,
        *f"ping color 1 endpoint {ENDPOINT}".split(),
        check=False,
    )
    assert done.returncode == 1 and "datapath none" in done.stderr
