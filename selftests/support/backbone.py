"""The standard network, extended to an egress router. Every node past the headend is plain kernel.

    head =core0,core1= core --- far --- egress, which has the service addresses
      `-------core2----------------------'  (the way back, through core)
"""

from lab.netns import connect, ipv4_of, ipv6_of
from lab.network import ENDPOINT, ENDPOINT4, GOLD, SILVER
from support import topo

TRANSIT, OTHER_TRANSIT, EXIT = "2001:db8:300::1", "2001:db8:300::2", "2001:db8:400::1"
SIDS, LABELS = [GOLD, TRANSIT, EXIT], [16001, 16003]
OTHER_SIDS, OTHER_LABELS = [SILVER, OTHER_TRANSIT, EXIT], [16002, 16004]


def enable_mpls(ns, *links):
    ns.sysctl("mpls/platform_labels", 100000)
    for link in links:
        ns.sysctl(f"mpls/conf/{link}/input", 1)


def head_labels(net):
    enable_mpls(net.head, "edge")
    net.head.ip(
        f"route add 16001 as 17001 via inet6 {ipv6_of(0, 2)} dev core0",
        f"route add 16002 as 17002 via inet {ipv4_of(1, 2)} dev core1",
        family="mpls",
    )


def end(sid, link, flavors=""):
    return f"route add {sid} encap seg6local action End {flavors} dev {link}"


def extend(net):
    core, far, egress = net.core, net.lab.namespace("far"), net.lab.namespace("egress")
    connect(core, far, "middle", 3)
    connect(far, egress, "last", 4)
    connect(core, egress, "back", 5)
    for ns, links in (
        (core, ("core0", "core1", "core2")),
        (far, ("middle",)),
        (egress, ("last", "lo")),
    ):
        ns.forward()
        enable_mpls(ns, *links)
    for link in ("all", "last"):
        egress.sysctl(f"ipv6/conf/{link}/seg6_enabled", 1)
    head_labels(net)
    services = (topo.DST, topo.DST4, ENDPOINT, ENDPOINT4)
    core.ip(
        end(GOLD, "core0"),
        end(SILVER, "core1"),
        f"route add 2001:db8:300::/48 via {ipv6_of(3, 2)}",
        f"route add default via {ipv6_of(2, 1)}",
        f"route add default via {ipv4_of(2, 1)}",
        *(f"route add {a} via {(ipv6_of if ':' in a else ipv4_of)(5, 2)}" for a in services),
    )
    core.ip(
        *(f"route add {label} via inet6 {ipv6_of(3, 2)} dev middle" for label in (17001, 17002)),
        family="mpls",
    )
    far.ip(
        end(TRANSIT, "middle"),
        end(OTHER_TRANSIT, "middle"),
        f"route add 2001:db8:400::/48 via {ipv6_of(4, 2)}",
    )
    far.ip(
        *(
            f"route add {label} as 18000 via inet6 {ipv6_of(4, 2)} dev last"
            for label in (16003, 16004)
        ),
        family="mpls",
    )
    egress.ip(
        *(f"address add {a} dev lo" for a in (*services, EXIT)),
        f"route add default via {ipv6_of(5, 1)}",
        f"route add default via {ipv4_of(5, 1)}",
    )
    egress.ip("route add 18000 dev lo", family="mpls")
    return far, egress
