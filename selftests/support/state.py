"""What an agent has put in the kernel."""

import json


def footprint(ns):
    """Everything in the kernel that an agent could leave behind."""
    return {
        "links": sorted(link["ifname"] for link in ns.ip_json("link")),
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
