"""What an agent has put in the kernel."""

import json

# Loading a tunnel module, as a test beside this one may, puts such a link in every namespace.
FALLBACK_TUNNELS = {"gre0", "gretap0", "erspan0", "ip6gre0", "ip6tnl0", "sit0", "tunl0"}


def footprint(ns):
    """Everything in the kernel that an agent could leave behind."""
    return {
        "links": sorted({link["ifname"] for link in ns.ip_json("link")} - FALLBACK_TUNNELS),
        "routes": [
            r
            for family in "46"
            for r in ns.ip_json(f"-N -{family} route show table all")
            if r.get("protocol") == "73"
        ],
        "nexthops": ns.ip_json("nexthop"),
        "qdiscs": sorted(
            (q["dev"], q["kind"]) for q in json.loads(ns.run("tc", "-j", "qdisc").stdout)
        ),
        "filters": ns.run("bpftool", "net", "show").stdout,
    }
