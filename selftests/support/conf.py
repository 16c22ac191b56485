"""Pieces of configuration."""

import itertools
import textwrap
from pathlib import Path

from lab.netns import ipv4_of, ipv6_of
from lab.network import ENDPOINT, GOLD, SILVER, SOURCE

from .topo import PREFIX, PREFIX4

EVERY_KEYWORD = (Path(__file__).parent / "every_keyword.conf").read_text()
ALL_FAMILIES = "family ipv4-srpolicy ipv6-srpolicy ipv4-unicast ipv6-unicast ipv4-vpn ipv6-vpn"
IDENTITY = "router-id 192.0.2.2\nlocal-as 65000\n"
NONE = IDENTITY + "datapath none\n"
AUTO = f"source-address {SOURCE}\n"
BPF = "datapath bpf\n" + AUTO
SMALL_MAPS = "map-limit 512\n"  # to start with, so that they must grow once it is taken out
LABELS = (
    f"sid-database\n  mpls-label 16001 via {ipv4_of(0, 2)}\n"
    f"  mpls-label 16002 via {ipv6_of(1, 2)}\n"
)
_names = itertools.count()


def indented(*lines):
    return "".join(textwrap.indent(line.rstrip("\n"), "  ") + "\n" for line in lines)


def neighbor(*lines, address="127.0.0.2", asn=65000):
    return f"neighbor {address}\n" + indented(f"remote-as {asn}", "passive", *lines)


FED = IDENTITY + BPF + neighbor()


def segment_list(name, *segments):
    def words(s):
        return f"mpls-label {s}" if isinstance(s, int) else s if " " in s else f"srv6-sid {s}"

    return f"segment-list {name}\n" + indented(
        *(f"index {i} {words(s)}" for i, s in enumerate(segments))
    )


def explicit(color, *lists, endpoint=ENDPOINT, weights=None, lines=(), policy_lines=()):
    """A policy with one path. Each list is a sequence of SIDs, labels or whole segment texts."""
    names = [f"L{next(_names)}" for _ in lists]
    uses = [f"segment-list {n} weight {w}" for n, w in zip(names, weights or itertools.repeat(1))]
    return "".join(segment_list(name, *segments) for name, segments in zip(names, lists)) + parent(
        color, "explicit", *uses, *lines, endpoint=endpoint, policy_lines=policy_lines
    )


def parent(color, kind, *lines, endpoint=ENDPOINT, policy_lines=()):
    return f"policy color {color} endpoint {endpoint}\n" + indented(
        *policy_lines, f"candidate-path preference 100 {kind}\n" + indented(*lines)
    )


def steer(color, endpoint=ENDPOINT, more=""):
    return "".join(
        f"steer {p} color {color} endpoint {endpoint} {more}\n" for p in (PREFIX, PREFIX4)
    )


CHILDREN = explicit(100, [GOLD]) + explicit(200, [SILVER])
CLASSES = ("forwarding-class 1 color 100", "forwarding-class 2 color 200 fallback drop")
PER_FLOW = CHILDREN + parent(300, "per-flow", *CLASSES) + steer(300)
