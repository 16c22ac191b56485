"""BGP-LS written by other implementations, against what their README says that they hold."""

import os
from pathlib import Path

import pytest
from lab import bgpls
from support import conf, feeds, igp
from support.feeds import Feeder

FOLDER = Path(os.environ["SRPM_VECTORS"]) / "bgp-ls"


def lines(name):
    return [bytes.fromhex(line) for line in (FOLDER / f"{name}.hex").read_text().split()]


def decoded(name):
    messages = [message for line in lines(name) for message in feeds.decode(line)]
    assert not any(m.get("attribute_discarded") or m.get("session_reset") for m in messages)
    routes = [route for message in messages for route in message.get("routes", [message])]
    assert all(route.get("status", "usable") == "usable" for route in routes)
    return [route["link_state"] for route in routes]


def cut_to(found, wanted):
    if isinstance(wanted, dict) and isinstance(found, dict):
        return {key: cut_to(found.get(key), value) for key, value in wanted.items()}
    if isinstance(wanted, list) and isinstance(found, list) and len(found) == len(wanted):
        return list(map(cut_to, found, wanted))
    return found


def isis(asn, node, far=None, **more):
    return (
        {"protocol": "isis-l2", "as": asn, "node": node}
        | ({"remote_node": far} if far else {})
        | more
    )


def system(n):
    return f"0000.0000.{n:04}"


def between(local, remote, suffix=""):
    return {f"local_address{suffix}": local, f"remote_address{suffix}": remote}


def labels(*all):
    """A negative one is a backup."""
    return [{"label": abs(label), "backup": label < 0} for label in all]


def shape(*lengths):
    return dict(zip(("block", "node", "function", "argument"), lengths))


def end_x(locator, first, algorithm, argument, **more):
    common = {
        "algorithm": algorithm,
        "behavior": 57,
        "structure": shape(32, 16, 16, argument),
    } | more
    return [{"sid": f"{locator}:e00{first + n}::", "backup": not n} | common for n in (0, 1)]


def blocks(first, size):
    return {
        "srgb": [{"first": first, "size": size}],
        "srlb": [{"first": 15000, "size": 1000}],
        "msd": 10,
    }


def path(origin, color, endpoint, **more):
    return {"kind": "policy", "origin": origin, "color": color, "endpoint": endpoint} | more


OSPF_LAN = "3.3.3.4:11.11.11.3"
EXPECTED = {
    "exabgp-node-srgb": [
        isis(
            15924,
            "0101.3400.0041",
            instance=700,
            name="router",
            router_id="10.134.0.41",
            algorithms=[0, 1],
            **blocks(16000, 8000),
        )
    ],
    "exabgp-prefix-v4": [
        isis(15924, "0101.3500.0041", instance=700, prefix="10.134.2.88/30", metric=100, sids=[])
    ],
    "exabgp-link-adj-sids": [
        isis(
            None,
            "0001.0000.0001",
            "0001.0000.0002",
            metric=10,
            te_metric=20,
            bandwidth=10**9,
            sids=labels(299792, -299776),
            **between("10.0.0.0", "10.0.0.1"),
        )
    ],
    "exabgp-link-ospf-lan": [
        {
            "protocol": "ospfv2",
            "area": "0.0.0.0",
            "as": 65001,
            "node": "10.1.1.1",
            "remote_node": "10.1.4.1:10.1.1.2",
            "metric": 1,
        }
    ],
    "exabgp-link-srv6-endx-delay": [
        isis(
            138384,
            system(15),
            "0003.0000.0009",
            interface_id=39,
            remote_interface_id=53,
            topology=2,
            metric=10,
            delay=10,
            min_delay=10,
            max_delay=10,
            applications=[{"mask": 1 << 28, "te_metric": 10, "min_delay": 10, "max_delay": 0}],
            sids=[
                sid
                for n, algorithm in ((0, 0), (1, 129), (3, 130))
                for sid in end_x(f"fc00:100{n}:112", 2, algorithm, 0)
            ],
        )
    ],
    "exabgp-link-srv6-lan-endx": [
        isis(
            12322,
            system(13),
            system(14) + ".03",
            interface_id=16,
            topology=2,
            metric=1000,
            sids=end_x("fc30:2200:d", 2, 0, 64, neighbor=system(14))
            + end_x("fc30:2201:d", 6, 128, 64, neighbor=system(14)),
        )
    ],
    "gobmp-isis-sr-mpls": [
        isis(
            5070,
            system(8),
            system(9),
            metric=1,
            te_metric=1,
            msd=10,
            sids=labels(-24003, 24004),
            **between("10.0.0.2", "10.0.0.1"),
        ),
        isis(5070, system(9), system(8), topology=2, **between("10::1", "10::2", "_ipv6")),
        isis(5070, system(9), name="xrv9k-r2", **blocks(100000, 64000)),
        isis(5070, system(8), system(9), metric=1),
    ],
    "gobmp-srv6-sid": [
        isis(
            5070,
            system(93),
            topology=2,
            sids=[
                {
                    "sid": "192:168:93:0:1::",
                    "behavior": 2,
                    "algorithm": 0,
                    "structure": shape(40, 24, 16, 0),
                }
            ],
        )
    ],
    "gobmp-attr-node-srv6-flexalgo": [
        {
            "name": "xrd02",
            "topologies": [2],
            "algorithms": [0, 1, 128, 129, 130],
            "srv6": True,
            "srv6_oam": False,
            "msds": [
                {"type": 41 + n, "value": value} for n, value in enumerate((255, 255, 10, 10, 255))
            ],
            "flex_algos": [
                {"metric_type": 1, "priority": 128, "include_any": [bit]} for bit in (2, 4, 8)
            ],
        }
    ],
    "odl-ospf-multi-nlri": [{"protocol": "ospfv2", "as": 100}] * 3
    + [{"kind": "link", "metric": 1}] * 3,
    "yabgp-link-adj-sids": [
        isis(
            65534,
            system(1),
            system(3),
            metric=10,
            te_metric=10,
            sids=labels(-25002, 25003),
            **between("1.3.0.1", "1.3.0.2"),
        )
    ],
    "yabgp-attr-link-delay": [
        {
            "router_id": "3.3.3.3",
            "metric": 1,
            "te_metric": 1,
            "sids": labels(24001),
            "msd": 10,
            "delay_variation": 0,
            "loss": 1118481,
        }
        | dict.fromkeys(("delay", "min_delay", "max_delay"), 1000000)
    ],
    "gobgp-nlri-policy": [
        path(
            3,
            10,
            "192.0.2.100",
            headend="192.0.2.1",
            router_id="198.51.100.1",
            originator_as=0,
            originator="0.0.0.0",
            discriminator=100,
        )
        | {"as": 65001},
        path(
            20,
            100,
            "2001:db8::2",
            headend="1.1.1.1",
            router_id="10.0.0.1",
            originator_as=65001,
            originator="1.1.1.1",
            discriminator=1,
        ),
    ],
    "gobgp-attr-policy-mpls": [
        {
            "binding_sids": [{"label": 24001, "bound": True, "from_srlb": True}],
            "priority": 10,
            "preference": 200,
            "name": "cp1",
            "policy_name": "pol-blue",
            "active": True,
            "evaluated": True,
            "valid": True,
            "segment_lists": [
                {
                    "weight": 1,
                    "explicit": True,
                    "verified": True,
                    "metric_type": 1,
                    "metric": 30,
                    "bandwidth": 8 * 10**9,
                    "identifier": 7,
                    "segments": [
                        {"type": "A", "label": 16001},
                        {"type": "C", "label": 16002, "node": "10.0.0.3"},
                        {"type": "E", "label": 24005, "local": "10.0.0.5", "interface_id": 7},
                        {"type": "F", "label": 24006, "local": "10.0.0.6", "remote": "10.0.0.7"},
                    ],
                },
                {"weight": 2, "segments": [{"type": "A", "label": 16003}]},
            ],
        }
    ],
    "gobgp-attr-policy-srv6": [
        {
            "binding_sids": [
                {
                    "sid": "fc00:0:1::1",
                    "bound": True,
                    "behavior": 48,
                    "structure": shape(32, 16, 16, 64),
                }
            ],
            "segment_lists": [
                {
                    "weight": 1,
                    "srv6": True,
                    "explicit": True,
                    "segments": [
                        {"type": "B", "sid": "fc00:0:2::1"},
                        {"type": "I", "sid": "fc00:0:3::1", "node": "2001:db8::3"},
                        {
                            "type": "J",
                            "sid": "fc00:0:4::1",
                            "local": "2001:db8::4",
                            "interface_id": 1,
                            "remote": "2001:db8::5",
                            "remote_interface_id": 2,
                        },
                        {
                            "type": "K",
                            "sid": "fc00:0:6::1",
                            "local": "2001:db8::6",
                            "remote": "2001:db8::7",
                        },
                    ],
                }
            ],
        }
    ],
    "sampler-policy-bandwidth": [
        path(2, 100, endpoint, headend="192.0.2.1") | {"as": 65000}
        for endpoint in ("192.0.2.9", "2001:db8::9")
    ],
    "gobgp310-prefix-sid": [
        isis(
            65000,
            system(2),
            prefix="192.0.2.2/32",
            metric=10,
            sids=[{"index": 2, "flags": 0x40, "algorithm": 0}],
        )
    ],
}


@pytest.mark.parametrize("name", EXPECTED)
def test_each_file_gives_its_values(name):
    assert cut_to(decoded(name), EXPECTED[name]) == EXPECTED[name]


def test_no_file_is_left_out():
    assert {file.stem for file in FOLDER.glob("*.hex")} == {*EXPECTED, "odl-isis-topology"}
    assert {each["node"] for each in decoded("odl-ospf-multi-nlri")[:3]} == {
        "3.3.3.4",
        "1.1.1.2",
        OSPF_LAN,
    }
    assert feeds.decode(lines("odl-ospf-multi-nlri")[2])[0]["end_of_rib"] == "link-state"


def test_a_whole_session_of_real_routers_makes_one_network(box, start):
    found = decoded("odl-isis-topology")
    assert [sum(each["kind"] == kind for each in found) for kind in ("node", "link", "prefix")] == [
        5,
        20,
        28,
    ]
    assert {(each["protocol"], each["instance"], each["as"]) for each in found} == {
        ("isis-l2", 1, 72)
    }
    nodes = {each["name"]: each for each in found if each["kind"] == "node"}
    assert sorted(nodes) == ["12K-1", "12K-2", "Of-9k-01", "Of-9k-02", "Of-9k-03"]
    agent = start(box, conf.NONE.replace("192.0.2.2", nodes["12K-1"]["router_id"]) + igp.NEIGHBOR)
    Feeder.of(agent, families=[bgpls.FAMILY]).feed(*lines("odl-isis-topology"))
    assert [each["reachable"] for each in agent.ask("show topology")["nodes"]] == [True] * 5
