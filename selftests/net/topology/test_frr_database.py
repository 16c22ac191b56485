"""The topology from a real FRR's IS-IS and OSPF, and from a socket that only pretends to be one."""

import json
import os
import select
import socket
import threading
import time

import pytest
from lab import bgp, packets
from lab.netns import address_commands, connect, ipv4_of, wait_for
from support import backbone, conf, igp, topo
from support.daemons import Frr
from support.feeds import Feeder
from support.topo import DST4, VIA_IGP

LAN = {4: "192.0.2.68", 5: "192.0.2.69", 9: "192.0.2.73"}
SR = """ mpls-te on
 mpls-te router-address 192.0.2.{n}
 mpls-te export
 segment-routing global-block 2{n}000 2{n}999
 segment-routing on
 segment-routing prefix 192.0.2.{n}/32 index {n}
"""
ROUTER = {
    "isis": "router isis core\n lsp-gen-interval 1\n spf-interval 1\n"
    " is-type level-2-only\n net 49.0001.0000.0000.000{n}.00\n"
    + SR
    + "interface lo\n ip router isis core\n isis passive\n",
    "ospf": "interface lo\n ip ospf area 0\nrouter ospf\n"
    # Otherwise ospfd 8.4 now and then leaves a link's SIDs out of its database.
    " timers lsa min-arrival 0\n"
    " ospf router-id 192.0.2.{n}\n capability opaque\n router-info area\n" + SR,
}
INTERFACE = {
    "isis": " ip router isis core\n ipv6 router isis core\n isis hello-interval 1\n",
    "ospf": " ip ospf dead-interval 10\n ip ospf hello-interval 1\n ip ospf area 0\n",
}
POINT_TO_POINT = {
    "isis": " isis network point-to-point\n",
    "ospf": " ip ospf network point-to-point\n",
}
NEIGHBORS = {"isis": ("show isis neighbor", " Up "), "ospf": ("show ip ospf neighbor", "Full/")}


class Network:
    """As support.igp has it, but routers 4, 5 and 9 share a LAN."""

    def __init__(self, net, protocol, mpls=False):
        self.at = {2: net.head} | {n: net.lab.namespace(f"r{n}") for n in igp.ROUTERS[1:]}
        self.links = {
            2: ["core0", "core1"],
            3: ["core0", "far"],
            4: ["core1", "lan"],
            5: ["far", "lan"],
            9: ["lan"],
        }
        for number, n in enumerate((3, 4)):
            net.core.ip(f"link set core{number} netns {self.at[n].name}")
            self.at[n].ip(*address_commands(f"core{number}", number, 2))
        connect(self.at[3], self.at[5], "far", 3)
        net.core.ip("link add name switch type bridge", "link set switch up")
        for n, address in LAN.items():
            self.at[n].ip(
                f"link add lan type veth peer name port{n} netns {net.core.name}",
                f"address add {address}/28 dev lan",
                "link set lan up",
            )
            net.core.ip(f"link set port{n} master switch up")
        self.frr, self.protocol = {}, protocol
        for n, ns in self.at.items():
            ns.forward()
            ns.ip(f"address replace {igp.ipv4(n)}/32 dev lo")
            if mpls:
                backbone.enable_mpls(ns, *self.links[n])
            text = "".join(
                f"interface {link}\n"
                + POINT_TO_POINT[protocol] * (link != "lan")
                + INTERFACE[protocol]
                # A change of DIS can crash isisd 8.4 a minute later, so the first one stays it.
                + f" isis priority {100 - n}\n" * (link == "lan" and protocol == "isis")
                for link in self.links[n]
            )
            router = ROUTER[protocol].format(n=n)
            self.frr[n] = Frr(
                ns,
                ("zebra", f"{protocol}d"),
                router + text if protocol == "isis" else text + router,
            )
        self.source = (
            f"topology\n  frr {protocol} socket {self.frr[2].folder}/{protocol}d.vty interval 200\n"
        )

    def await_routers(self, agent):
        def reached():
            return sum(
                each["reachable"] and bool(each["sids"])
                for each in agent.ask("show topology")["prefixes"]
            )

        wait_for(lambda: reached() == len(self.at), "every router", 120)

    def describe_links(self):
        """FRR passes these on only if they are set once the adjacencies are up."""
        neighbors = {2: 2, 3: 2, 4: 3, 5: 3, 9: 2}
        for n, frr in self.frr.items():
            command, up = NEIGHBORS[self.protocol]
            wait_for(lambda: frr.vtysh("-c", command).count(up) == neighbors[n], command, 90)
        for n, frr in self.frr.items():
            frr.configure(
                "".join(
                    f"interface {link}\n link-params\n  metric 7{n}\n"
                    f"  delay 100{n}\n  admin-grp 0x{n}\n exit-link-params\n"
                    for link in self.links[n]
                )
            )


def first_hop(net, network):
    taps = {
        n: network.at[n].socket(socket.AF_PACKET, socket.SOCK_RAW, socket.htons(3)) for n in (3, 4)
    }
    net.send([packets.udp(DST4)])
    seen = [
        (n, packets.parse("", raw).labels)
        for n, tap in taps.items()
        for raw in net.read(tap)
        if packets.TAG in raw
    ]
    for tap in taps.values():
        tap.close()
    return seen[0] if seen else None


@pytest.mark.slow
@pytest.mark.parametrize("protocol", ("isis", "ospf"))
def test_a_real_igp_with_a_lan(net, start, protocol):
    network = Network(net, protocol)
    across = [f"adjacency {LAN[5]} remote {LAN[9]}"] if protocol == "isis" else [9]
    config = conf.IDENTITY + conf.BPF + network.source + "user nobody\n"
    agent = start(net, config + igp.policy(3, igp.adjacency(3), *across, 4, standby=(9,)))
    network.await_routers(agent)
    wait_for(
        lambda: first_hop(net, network) == (4, [24009]) or not igp.reason(agent), "the standby", 60
    )
    network.describe_links()
    wait_for(lambda: not igp.reason(agent), "the adjacencies", 60)

    def far_link():
        (found,) = (
            x for x in agent.ask("show topology")["links"] if x["local_address"] == ipv4_of(3, 1)
        )
        return (found["te_metric"], found["delay"], found["affinity"]) == (73, 1003, [3]) and found

    sids = wait_for(far_link, "the link's attributes", 60)["sids"]
    (label,) = (each["label"] for each in sids if each["flags"] in (0x30, 0x60))
    wait_for(
        lambda: (way := first_hop(net, network)) and way[0] == 3 and way[1][::2] == [label, 29004],
        "the active path",
        60,
    )
    way = first_hop(net, network)
    network.frr[2].processes[f"{protocol}d"].kill()
    wait_for(lambda: source(agent)["state"] == "held")
    assert first_hop(net, network) == way
    network.frr[2].restart()
    wait_for(lambda: source(agent)["state"] == "current" and not igp.reason(agent), "FRR", 90)
    network.at[3].ip("link set far down")
    wait_for(lambda: first_hop(net, network) == (4, [24009]), "the standby", 60)
    # Router 3 is out of reach until the restarted FRR has that adjacency back too.
    wait_for(lambda: "segment 2" in igp.reason(agent), "the far link to be the reason", 90)
    network.at[9].ip("link set lan down")
    wait_for(lambda: agent.policy(1)["state"] == "down", "router 9 to be missed", 90)


def watch_arrivals(net, network):
    """Gives a function that sends a packet, and says from whom router 9 has had any."""
    # Not as an address, which IS-IS would advertise, and draw the packets past the policy.
    network.at[9].ip(f"route add local {DST4} dev lo")
    tap = network.at[9].socket(socket.AF_PACKET, socket.SOCK_RAW, socket.htons(packets.ETH_IPV4))
    macs = {network.at[n].ip_json("link show lan")[0]["address"]: n for n in (4, 5)}

    def last_routers():
        net.send([packets.udp(DST4)])
        return {macs[raw[6:12].hex(":")] for raw in net.read(tap) if packets.TAG in raw}

    return last_routers


@pytest.mark.kernel
def test_packets_cross_five_routers_and_take_the_standby_when_a_far_link_fails(net, start):
    network = Network(net, "isis", mpls=True)
    agent = start(net, conf.IDENTITY + conf.AUTO + network.source + conf.neighbor())
    network.await_routers(agent)
    network.describe_links()
    nodes = {n: bgp.named_segment("C", igp.ipv4(n)) for n in igp.ROUTERS}
    far = bgp.named_segment("F", ipv4_of(3, 1), ipv4_of(3, 2))
    Feeder.of(agent).feed(
        bgp.policy(1, bgp.preference(200), bgp.segment_list(nodes[3], far, nodes[9])),
        bgp.policy(1, bgp.segment_list(nodes[4], nodes[9]), distinguisher=2),
        bgp.route(topo.PREFIX4, 1),
    )
    last_routers = watch_arrivals(net, network)
    wait_for(lambda: last_routers() == {5}, "packets by the far link", 120)
    network.at[3].ip("link set far down")
    wait_for(lambda: last_routers() == {4}, "packets by the standby", 60)
    wait_for(lambda: "segment 2 (adjacency" in (igp.reason(agent) or ""), "the reason", 60)


@pytest.mark.kernel
def test_packets_move_when_a_links_delay_is_raised(net, start):
    network = Network(net, "isis", mpls=True)
    voice = "on-demand color 7\n  candidate-path dynamic\n    metric delay\n"
    agent = start(net, conf.IDENTITY + conf.AUTO + network.source + conf.neighbor() + voice)
    network.await_routers(agent)
    network.describe_links()
    Feeder.of(agent).feed(bgp.route(topo.PREFIX4, 7, next_hop=igp.ipv4(9)))
    last_routers = watch_arrivals(net, network)
    wait_for(lambda: last_routers() == {4}, "packets by the short way", 120)
    wait_for(
        lambda: all(
            x["delay"] or "." in x["node"][14:] for x in agent.ask("show topology")["links"]
        ),
        "the delays",
        60,
    )
    network.frr[2].configure("interface core1\n link-params\n  delay 50000\n")
    wait_for(lambda: last_routers() == {5}, "packets by the long way", 60)
    shown = agent.policy(7)["candidate_paths"][0]["dynamic"]
    assert shown["hops"] == [igp.ipv4(n) for n in (2, 3, 5, 9)] and shown["metric"] == 3010


def database(ends=(2, 3), routers=(2, 3)):
    def vertex(n):
        return {
            "vertex-id": n,
            "router-id": igp.ipv4(n),
            "segment-routing": {"srgb-size": 100, "srgb-lower": 20000 + 1000 * n},
        }

    def edge(near, far, end):
        addresses = {"local-address": ipv4_of(0, end), "remote-address": ipv4_of(0, 3 - end)}
        return {
            "edge-id": "as FRR 9 has it",
            "local-vertex-id": near,
            "remote-vertex-id": far,
            "metric": 1,
            "edge-attributes": addresses,
        }

    subnet = {
        "subnet-id": "192.0.2.3/32",
        "vertex-id": 3,
        "segment-routing": {"pref-sid": 3, "flags": "0x60"},
    }
    ted = {
        "vertices": [vertex(n) for n in routers],
        "edges": [edge(n, 5 - n, n - 1) for n in ends],
        "subnets": [subnet],
    }
    return json.dumps({"ted": ted}).encode() + bytes(4)


class Pretender(threading.Thread):
    """Gives `answer` for the JSON: with None it says nothing, and with b"" it hangs up."""

    def __init__(self, lab):
        super().__init__()
        self.path, self.answer, self.stop, self.asked = (
            lab.folder / "isisd.vty",
            database(),
            False,
            0,
        )
        self.lsps, self.delays = {}, []
        self.listener = socket.socket(socket.AF_UNIX)
        self.listener.bind(str(self.path))
        self.listener.listen()
        lab.on_close(self.close)
        self.start()

    def close(self):
        self.stop = True
        self.join()
        self.listener.close()

    def run(self):
        silent = []
        while not self.stop:
            if select.select([self.listener], [], [], 0.05)[0]:
                client, answer = self.listener.accept()[0], self.answer
                self.asked += 1
                time.sleep(self.delays.pop() if self.delays else 0)
                if answer is None:
                    silent.append(client)
                else:
                    self.serve(client, answer)
        for client in silent:
            client.close()

    def serve(self, client, answer):
        with client:
            try:
                while answer and (command := client.recv(100)):
                    lsps = (
                        x
                        for name, x in self.lsps.items()
                        if name in command or b".00" not in command
                    )
                    client.sendall(answer if b"json" in command else b"".join(lsps) + bytes(4))
            except OSError:
                pass


def source(agent):
    return agent.ask("show topology")["sources"][0]


def pretend(net, start, hold):
    frr = Pretender(net.lab)
    config = f"topology\n  frr isis socket {frr.path} interval 100 hold-time {hold}\n"
    return frr, start(net, conf.IDENTITY + conf.BPF + config + igp.policy(3), policies_up=1)


@pytest.mark.parametrize(
    "answer, words",
    (
        (b"", "closed the connection"),
        (b"% Unknown command\x1b[2J\n\0\0\0\2", "Unknown command"),
        (database()[:99] + bytes(4), "no sound JSON"),
        (b'{"ted": {"vertices": [7, {"vertex-id": "x"}]}}' + bytes(4), "lists no router"),
    ),
    ids=("hangs up", "refuses", "cut short", "nonsense"),
)
def test_the_last_good_copy_serves_while_frr_does_not(net, start, answer, words):
    frr, agent = pretend(net, start, 3600)
    frr.answer = answer
    wait_for(lambda: source(agent)["state"] == "held")
    assert (
        words in source(agent)["error"]
        and "serves for 3600 s" in agent.log
        and "\x1b" not in agent.log
    )
    assert "kept for another" in agent.ctl("show topology").stdout
    for frr.answer in (database(()), database((3,)), database((2,)), database((3,), (3,))):
        asked = frr.asked
        wait_for(lambda: frr.asked > asked + 1)
        assert "this router" in source(agent)["error"] and net.way(DST4) == ("core0", 23003)
    frr.answer = database()
    wait_for(lambda: source(agent)["state"] == "current")
    assert agent.log.count("up, on the path") == 1


def lsp(n):
    """As isisd prints it. Both routers have the same name."""
    near, far = (ipv4_of(0, end) for end in (n - 1, 4 - n))
    return f"""\
router.00-00              257   0x00000003  0xb164    1083    0/0/0
  Hostname: router
  TE Router ID: 192.0.2.{n}
  Router Capability: 192.0.2.{n} , D:0, S:0
    Segment Routing: I:1 V:1, Global Block Base: 2{n}000 Range: 100
    SR Local Block Base: 15000 Range: 1000
    SR Algorithm:
      0: SPF
    Node Maximum SID Depth: 9
  Extended Reachability: 0000.0000.000{5 - n}.00 (Metric: 1)
    Administrative Group: 0x28
    Local Interface IP Address(es): {near}
    Remote Interface IP Address(es): {far}
    Traffic Engineering Metric: 7{n}
    Normal Average Link Delay: 100{n} (micro-sec)
    Normal Min/Max Link Delay: 900 / 1100 (micro-sec)
  Extended IP Reachability: 192.0.2.{n}/32 (Metric: 10)
    Subtlvs:
      SR Prefix-SID Index: {n}, Algorithm: 0, Flags: NODE NO-PHP

""".encode()


def test_a_router_that_isisd_drops_from_its_json_is_read_from_its_lsp(net, start):
    """It does so when any LSP of that router runs out, as that of a former DIS does."""
    frr, agent = pretend(net, start, 3600)
    frr.lsps = {f"0000.0000.000{n}".encode(): lsp(n) for n in (2, 3)}
    ted = json.loads(database((2,), (2,))[:-4])
    del ted["ted"]["subnets"], ted["ted"]["edges"][0]["remote-vertex-id"]
    frr.answer, asked = json.dumps(ted).encode() + bytes(4), frr.asked
    wait_for(lambda: frr.asked > asked + 1)
    shown = agent.settle().ask("show topology")
    assert source(agent)["state"] == "current" and net.way(DST4) == ("core0", 23003)
    node, link = shown["nodes"][1], shown["links"][1]
    assert (node["name"], node["msd"], node["algorithms"]) == ("router", 9, [0])
    assert [link[key] for key in ("te_metric", "delay", "min_delay", "affinity")] == [
        73,
        1003,
        900,
        [0x28],
    ]


def test_the_copy_is_dropped_after_its_time(net, start):
    frr, agent = pretend(net, start, 1)
    os.unlink(frr.path)
    agent.settle(policies_up=0)
    assert (
        source(agent)["state"] == "failed"
        and "is dropped" in agent.log
        and net.way(DST4) == VIA_IGP
    )
    assert 'srpm_topology_source_up{source="frr-isis"} 0' in agent.ask("show metrics")


def test_one_slow_answer_does_not_put_off_the_next_question(net, start):
    frr, _ = pretend(net, start, 3600)
    frr.delays.append(3)
    wait_for(lambda: not frr.delays)
    asked = frr.asked
    wait_for(lambda: frr.asked > asked, "the next question", 20)


def test_a_silent_frr_holds_up_nothing(net, start):
    frr, agent = pretend(net, start, 3600)
    frr.answer, asked = None, frr.asked
    wait_for(lambda: frr.asked > asked)
    assert net.way(DST4) == ("core0", 23003) and agent.summary()["policies_up"]
    agent.reload(conf.IDENTITY + conf.BPF + igp.policy(3), policies_up=0)
    assert not any(agent.ask("show topology").values())
