"""A headend that changes at random, one thing at a time, and a model that is told of each change.

core0 to core2 carry the underlay. Other programs send service prefixes to core3 and core4, and
connected subnets are on core5, so that the link tells whose route a packet took.
"""

import random

from lab import bgp
from lab.agent import Agent
from lab.netns import connect, ipv4_of, ipv6_of, mac_of, wait_for
from lab.network import ENDPOINT, ENDPOINT4, GOLD, SILVER, SOURCE

from . import conf, egress, model
from .feeds import Feeder
from .model import LOCAL_AS, Neighbor, Other, Path, Route

# Identifiers and addresses are in different orders.
NEIGHBORS = (
    Neighbor("127.0.0.2", "192.0.2.103"),
    Neighbor("127.0.0.3", "192.0.2.102"),
    Neighbor("127.0.0.4", "192.0.2.104", 65001),
)
# Each egress router, with its service SID.
EGRESS = {ENDPOINT: "2001:db8:901::d", egress.PE2: "2001:db8:902::d", ENDPOINT4: "2001:db8:903::d"}
FIRST_SIDS = (GOLD, SILVER, "2001:db8:300::1")
UNDERLAY = (
    *(str(model.network(host)) for host in EGRESS),
    *(sid.split("::")[0] + "::/48" for sid in (*FIRST_SIDS, *EGRESS.values())),
)
DEFAULTS, AGGREGATE = ("::/0", "0.0.0.0/0"), "2001:db8::/36"
# Each prefix, with a destination that no longer one covers. They are outside the aggregate.
PREFIXES = {
    "2001:db8:a000::/48": "2001:db8:a000:1::1",
    "2001:db8:a000::/64": "2001:db8:a000::1",
    "203.0.113.0/24": "203.0.113.129",
    "203.0.113.0/25": "203.0.113.1",
    "::/0": "2001:db8:b000::1",
}
# Only parents have constituents, so nothing nests.
CHILDREN, PARENTS = (2, 4), (3, 5)
CLASSES = (0, 1, 2)
CORE, ELSEWHERE, LAN = ("core0", "core1", "core2"), ("core3", "core4"), "core5"
I_FLAG, IMPLICIT_NULL = 0x40, 3


def route_update(r):
    sid, label = isinstance(r.service, str), isinstance(r.service, int)
    return egress.route(
        r.next_hop,
        *(bgp.color(*color) for color in r.colors),
        prefix=r.prefix,
        rd=r.rd,
        label=r.service if label else IMPLICIT_NULL,
        sid=r.service if sid else "",
        med=r.med,
        path=r.as_path,
        local_pref=r.local_pref,
        origin=r.origin,
    )


def path_update(p):
    return bgp.policy(
        p.color,
        bgp.preference(p.preference),
        *([bgp.binding_sid(None, I_FLAG)] if p.drop_upon_invalid else []),
        *(bgp.segment_list(*sids, weight=weight) for sids, weight in p.lists),
        *(bgp.constituent(color, weight=weight) for color, weight in p.constituents),
        *(bgp.constituent(color, fc, drop) for fc, color, drop in p.classes),
        endpoint=p.endpoint,
        distinguisher=p.discriminator,
    )


def route_command(o):
    head = f"{o.prefix} metric {o.metric} proto {o.protocol}"
    gateway = ipv6_of if ":" in o.prefix else ipv4_of
    hops = "".join(f" nexthop via {gateway(int(link[-1]), 2)}" for link in o.links)
    return f"route replace {head}{hops}" if hops else f"route replace blackhole {head}"


def put(items, item, key_length):
    """Replaces the item that has the same first fields."""
    items[:] = [old for old in items if old[:key_length] != item[:key_length]] + [item]


def take_from(items, neighbor):
    taken = [item for item in items if item.neighbor == neighbor]
    items[:] = [item for item in items if item.neighbor != neighbor]
    return taken


class RandomRouter:
    """Each change is a method that returns its description, or None if it is not possible now."""

    def __init__(self, net, seed, datapath):
        self.net, self.datapath = net, datapath
        self.r = r = random.Random(seed)
        self.model = model.Router(addresses=[SOURCE])
        self.neighbors = NEIGHBORS[: r.choice((2, 3))]
        self.egress = r.sample(list(EGRESS), r.choice((2, 3)))
        self.prefixes = r.sample(list(PREFIXES), 3)
        # How often an attribute is unusual. Where that is rare, routes tie.
        self.variety = r.choice((0.1, 0.25, 0.5))
        self.steps = 0
        self._wire()
        self.agent = Agent(net.head, self._config()).start().settle()
        self.peers, self.lost = {}, None
        for neighbor in self.neighbors:
            self._connect(neighbor)

    def _wire(self):
        head = self.net.head
        for n in (3, 4, 5):
            connect(head, self.net.core, f"core{n}", n)
        for family in ("ipv4", "ipv6"):
            head.sysctl(f"{family}/fib_multipath_hash_policy", 1)
        hosts = [(gateway(n, 2), n) for n in (3, 4) for gateway in (ipv4_of, ipv6_of)]
        hosts += [(destination, 5) for destination in PREFIXES.values()]
        self.model.others = [Other(p, 20, "isis", (CORE[n % 3],)) for n, p in enumerate(UNDERLAY)]
        head.ip(
            *(f"neighbor add {host} lladdr {mac_of(n, 2)} dev core{n}" for host, n in hosts),
            *(f"route del {p}" for p in (ENDPOINT, ENDPOINT4, *UNDERLAY[3:5])),
            *map(route_command, self.model.others),
        )

    def _config(self):
        m = self.model
        return (
            conf.IDENTITY
            + self.datapath
            + "".join(
                conf.neighbor(conf.ALL_FAMILIES, address=n.address, asn=n.asn)
                for n in self.neighbors
            )
            + "table 254\n  route-target 65000:1\n"
            + (f"maximum-paths {m.maximum_paths}\n" if m.maximum_paths > 1 else "")
            + ("resolve-via-default\n" if m.resolve_via_default else "")
        )

    def _connect(self, n):
        self.peers[n] = Feeder.of(
            self.agent, n.address, asn=n.asn, router_id=n.router_id, families=egress.ALL
        )

    def _chance(self, share):
        return self.r.random() < share

    def _usually(self, usual, *unusual):
        return self.r.choice(unusual) if self._chance(self.variety) else usual

    def _some(self, items, *counts):
        return tuple(self.r.sample(items, self.r.choice(counts)))

    def _random_route(self, neighbor, prefix, rd):
        r, pe = self.r, self.r.choice(self.egress)
        label = 24000 + 10 * NEIGHBORS.index(neighbor) + rd
        colors = self._some(CHILDREN + PARENTS, 0, 1, 1, 1, 2, 2, 3)
        as_path = self._usually((65001,), (), (65002,), (65002, 65003), (65002, LOCAL_AS))
        return Route(
            neighbor,
            prefix,
            rd,
            next_hop=SOURCE if self._chance(0.04) else pe,
            colors=tuple((color, r.choice((0, 0, 0, 1, 1, 2, 2, 3))) for color in colors),
            local_pref=self._usually(100, 50, 200),
            as_path=as_path if neighbor.asn == LOCAL_AS else (neighbor.asn, *as_path[1:]),
            origin=self._usually(0, 1, 2),
            med=self._usually(None, 0, 10, 500),
            service=r.choice((label, EGRESS[pe]) if rd else (None, None, EGRESS[pe])),
        )

    def _random_content(self, color):
        r = self.r
        kind = r.choice(("lists", "constituents", "classes", "classes"))
        if color in CHILDREN or kind == "lists":
            # The last SID tells the lists of all paths apart.
            firsts = enumerate(self._some(FIRST_SIDS, 1, 1, 2))
            sids = [(sid, f"2001:db8:f:{color}::{self.steps % 1000 + 1}{n}") for n, sid in firsts]
            return {"lists": tuple((each, r.choice((0, 1, 1, 1, 1, 2, 2, 2))) for each in sids)}
        children = self._some(CHILDREN, 1, 2, 2)
        if kind == "constituents":
            # A path whose weights are all 0 is malformed.
            return {kind: tuple(zip(children, (r.choice((1, 2)), r.choice((0, 1, 2)))))}
        classes = zip(r.sample(CLASSES, 2), children)
        return {kind: tuple((fc, child, self._chance(0.5)) for fc, child in classes)}

    def _announce(self, route):
        put(self.model.routes, route, 3)
        self.peers[route.neighbor].deliver(route_update(route))
        return f"announce {route}"

    def announce_route(self):
        neighbor, prefix = self.r.choice(list(self.peers)), self.r.choice(self.prefixes)
        return self._announce(self._random_route(neighbor, prefix, self.r.choice((0, 0, 1, 2))))

    def alter_route(self):
        if self.model.routes:
            old = self.r.choice(self.model.routes)
            new, name = self._random_route(*old[:3]), self.r.choice(Route._fields[3:])
            return new != old and self._announce(old._replace(**{name: getattr(new, name)}))

    def withdraw_route(self):
        if self.model.routes:
            self.model.routes.remove(r := self.r.choice(self.model.routes))
            self.peers[r.neighbor].deliver(
                bgp.withdraw_vpn_route(r.prefix, r.rd) if r.rd else bgp.withdraw_route(r.prefix)
            )
            return f"withdraw {r}"

    def announce_path(self):
        r = self.r
        if controllers := [n for n in self.peers if n.asn == LOCAL_AS]:
            neighbor, color = r.choice(controllers), r.choice(CHILDREN + PARENTS)
            path = Path(
                neighbor,
                color,
                endpoint=r.choice(self.egress * 3 + ["::", "0.0.0.0"]),
                # Each controller has its own, so that BGP hides no path.
                discriminator=NEIGHBORS.index(neighbor) + r.choice((1, 3)),
                preference=r.choice((100, 100, 200)),
                drop_upon_invalid=self._chance(0.15),
                **self._random_content(color),
            )
            put(self.model.paths, path, 4)
            self.peers[neighbor].deliver(path_update(path))
            return f"announce {path}"

    def withdraw_path(self):
        if self.model.paths:
            self.model.paths.remove(p := self.r.choice(self.model.paths))
            self.peers[p.neighbor].deliver(
                bgp.withdraw_policy(p.color, p.endpoint, p.discriminator)
            )
            return f"withdraw {p}"

    def _ip(self, command):
        self.net.head.ip(command)
        return f"ip {command}"

    def _add(self, other):
        put(self.model.others, other, 2)
        return self._ip(route_command(other))

    def _delete_one_of(self, prefixes):
        found = [o for o in self.model.others if o.prefix in prefixes and o.protocol != "kernel"]
        if found:
            self.model.others.remove(o := self.r.choice(found))
            return self._ip(f"route del {o.prefix} metric {o.metric}")

    def add_underlay(self):
        links = self._some(CORE, 0, 1, 1, 1, 1, 1, 2)
        return self._add(Other(self.r.choice(UNDERLAY), 20, "isis", links))

    def delete_underlay(self):
        return self._delete_one_of(UNDERLAY)

    def toggle_cover(self):
        prefix, links = self.r.choice((*DEFAULTS * 2, AGGREGATE)), self._some(CORE, 1)
        return self._delete_one_of([prefix]) or self._add(Other(prefix, 1024, "static", links))

    def add_rival(self):
        r = self.r
        protocol, metric = r.choice(("static", "boot", "isis", "ospf")), r.choice((20, 32, 33))
        if self._chance(0.5):
            protocol, metric = "bgp", r.choice((10, 20, 20, 20, 20))
        links = self._some(ELSEWHERE, 0, 1, 1, 1, 2)
        return self._add(Other(r.choice(self.prefixes), metric, protocol, links))

    def delete_rival(self):
        return self._delete_one_of(self.prefixes)

    def _address(self, verb, host, length, where):
        done = self._ip(f"address {verb} {host}/{length} dev {where}" + " nodad" * (":" in host))
        if verb == "add" and ":" in host:
            # The kernel brings an IPv6 address up, and announces it, after `ip` has returned.
            wait_for(lambda: self.net.head.ip(f"route show table local {host}", family="inet6"))
        return done

    def toggle_subnet(self):
        present = [o.prefix for o in self.model.others if o.protocol == "kernel"]
        prefix = self.r.choice(present or [p for p in self.prefixes if p not in DEFAULTS])
        subnet = Other(prefix, 256 if ":" in prefix else 0, "kernel", (LAN,))
        (self.model.others.remove if present else self.model.others.append)(subnet)
        network = model.network(prefix)
        return self._address("del" if present else "add", str(network[9]), network.prefixlen, LAN)

    def toggle_own_address(self):
        """An egress router's address becomes ours."""
        present = self.model.addresses[1:]
        host = self.r.choice(present or self.egress)
        self.model.addresses[1:] = [] if present else [host]
        length = model.address(host).max_prefixlen
        # With a prefix route, the kernel would delete a blackhole for the address in its place.
        return self._address("del" if present else "add", host, length, "lo noprefixroute")

    def lose_session(self):
        if len(self.peers) == len(self.neighbors):
            m, n = self.model, self.r.choice(self.neighbors)
            self.peers.pop(n).close()
            self.lost = n, take_from(m.routes, n), take_from(m.paths, n)
            return f"disconnect {n}"

    def regain_session(self):
        """The neighbor sends again what it had."""
        if len(self.peers) < len(self.neighbors):
            n, routes, paths = self.lost
            self._connect(n)
            self.peers[n].deliver(*map(route_update, routes), *map(path_update, paths))
            self.model.routes += routes
            self.model.paths += paths
            return f"connect {n}"

    def reload(self):
        m = self.model
        if self._chance(0.5):
            m.resolve_via_default = not m.resolve_via_default
        else:
            m.maximum_paths = self.r.choice([n for n in (1, 2, 4) if n != m.maximum_paths])
        self.agent.reload(self._config())
        return f"reload with {m.maximum_paths=} and {m.resolve_via_default=}"

    CHANGES = {
        announce_route: 16,
        alter_route: 12,
        withdraw_route: 8,
        announce_path: 14,
        withdraw_path: 7,
        add_underlay: 14,
        delete_underlay: 6,
        toggle_cover: 5,
        add_rival: 4,
        delete_rival: 8,
        toggle_subnet: 2,
        toggle_own_address: 2,
        lose_session: 2,
        regain_session: 10,
        reload: 4,
    }
    # A new router is given something to work with.
    OPENING = (announce_path, announce_path, announce_route) * 6

    def change(self):
        """Makes one change, waits until the agent has dealt with it, and describes it."""
        done = self.steps < len(self.OPENING) and self.OPENING[self.steps](self)
        while not done:
            done = self.r.choices(list(self.CHANGES), list(self.CHANGES.values()))[0](self)
        self.steps += 1
        self.agent.settle(neighbors_established=len(self.peers))
        return done
