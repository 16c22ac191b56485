"""Where a packet must go, written from the specifications and sharing nothing with the agent.

The sources are RFC 4271, RFC 9252, RFC 9256, the composite per-flow draft and the five steps of
docs/steering.md. "Manual" marks a choice that the RFCs leave open. A way is a link followed by
SIDs and labels, as in a captured frame, or None for a drop.
"""

import functools
import ipaddress
from dataclasses import dataclass, field
from typing import NamedTuple

LOCAL_AS, OUR_METRIC = 65000, 16
DROP = frozenset({None})
address = functools.cache(ipaddress.ip_address)
network = functools.cache(ipaddress.ip_network)


class Neighbor(NamedTuple):
    address: str
    router_id: str
    asn: int = LOCAL_AS


class Route(NamedTuple):
    neighbor: Neighbor
    prefix: str
    rd: int  # 0 for unicast
    next_hop: str
    colors: tuple = ()  # of (color, color-only type)
    local_pref: int = 100
    as_path: tuple = ()
    origin: int = 0
    med: int | None = None
    service: str | int | None = None  # a SID or a label


class Path(NamedTuple):
    """A candidate path. It has one of `lists`, `constituents` and `classes`."""

    neighbor: Neighbor
    color: int
    endpoint: str
    discriminator: int
    preference: int = 100
    drop_upon_invalid: bool = False
    lists: tuple = ()  # of (SIDs, weight)
    constituents: tuple = ()  # of (color, weight)
    classes: tuple = ()  # of (forwarding class, color, D flag)


class Other(NamedTuple):
    """Another program's route. With no links, it is a blackhole."""

    prefix: str
    metric: int
    protocol: str
    links: tuple


@functools.cache
def covers(prefix, host):
    return address(host) in network(prefix)


def lowest(items, key):
    least = min(map(key, items), default=None)
    return [item for item in items if key(item) == least]


def union(sets):
    return set().union(*sets)


@dataclass
class Router:
    routes: list = field(default_factory=list)
    paths: list = field(default_factory=list)
    others: list = field(default_factory=list)
    addresses: list = field(default_factory=list)
    maximum_paths: int = 1
    resolve_via_default: bool = False

    # The underlay: RFC 4271 9.1.2.1.

    def links_to(self, host, or_default=False):
        matches = [other for other in self.others if covers(other.prefix, host)]
        for best in lowest(matches, lambda o: (-network(o.prefix).prefixlen, o.metric)):
            if network(best.prefix).prefixlen or self.resolve_via_default or or_default:
                return best.links
        return ()

    def resolves(self, route):
        return all(map(self.links_to, targets(route)))

    def igp_ways(self, route):
        """Manual: by the route to the service SID, or else by that to the next hop.

        The default route is the last resort, but never for a bare service label.
        """
        found = [self.links_to(host) for host in targets(route)]
        if not isinstance(route.service, int):
            found += [self.links_to(host, or_default=True) for host in targets(route)]
        return with_service({(link,) for link in next(filter(None, found), ())}, route) or DROP

    # Policies: RFC 9256 and the draft.

    def candidates(self, color, endpoint):
        """Best first (RFC 9256 2.9)."""
        paths = [p for p in self.paths if (p.color, p.endpoint) == (color, endpoint)]
        return sorted(
            paths, key=lambda p: (-p.preference, address(p.neighbor.router_id), -p.discriminator)
        )

    def path_ways(self, path):
        """Those of all classes together. A path with none is invalid (RFC 9256 5.1 and 5.3)."""
        lists = [sids for sids, weight in path.lists if weight]
        children = [color for color, weight in path.constituents if weight]
        children += [color for _, color, _ in path.classes]
        ways = {(link, *sids) for sids in lists for link in self.links_to(sids[0])}
        return ways | union(self.policy_ways(color, path.endpoint) for color in children)

    def active(self, color, endpoint):
        return next(filter(self.path_ways, self.candidates(color, endpoint)), None)

    def policy_ways(self, color, endpoint):
        path = self.active(color, endpoint)
        return self.path_ways(path) if path else set()

    def through(self, path, route, fc):
        """The ways of one class through a valid path (draft 4.3)."""
        if not path.classes:
            return "weighted" if path.constituents else "steered", self.served(path, route)
        for mapped, color, drop in path.classes:
            if mapped == fc and (child := self.active(color, path.endpoint)):
                return "class steered", self.served(child, route)
            if mapped == fc and drop:
                return "class dropped", DROP
        return "class on the IGP path", self.igp_ways(route)

    def served(self, path, route):
        return with_service(self.path_ways(path), route)

    def search(self, route):
        """The policies that a route may enter, in order (RFC 9256 8.4.1, 8.8.1 and 8.8.2)."""
        version = address(route.next_hop).version
        # Manual: where any endpoint will do, the lowest is taken.
        endpoints = sorted(
            {address(path.endpoint) for path in self.paths},
            key=lambda e: (not e.is_unspecified, e.version != version, int(e)),
        )
        for color, only in sorted(route.colors, reverse=True):
            yield color, route.next_hop
            for endpoint in endpoints:
                if only == 2 or only == 1 and endpoint.is_unspecified:
                    yield color, str(endpoint)

    def steer(self, route, fc):
        """The kind of outcome and the ways, or None if no policy has a say in this route."""
        dropped = set()
        for policy in self.search(route):
            paths = self.candidates(*policy)
            if path := self.active(*policy):
                outcome = self.through(path, route, fc)
                break
            if any(path.drop_upon_invalid for path in paths):  # RFC 9256 8.2
                return "dropped upon invalid", DROP
            # Manual: a per-flow policy that is down is passed over, but goes on dropping.
            dropped = dropped.union(*map(drop_classes, paths))
        else:
            outcome = ("class on the IGP path", self.igp_ways(route)) if dropped else None
        return ("class dropped", DROP) if fc in dropped else outcome

    # The five steps.

    def best(self, prefix):
        """Steps 1 and 2: RFC 4271 6.3 and 9.1.2, with no IGP cost. Several with multipath."""
        routes = [r for r in self.routes if r.prefix == prefix]
        routes = [r for r in routes if r.next_hop not in self.addresses]
        routes = [r for r in routes if LOCAL_AS not in r.as_path]
        routes = lowest(
            routes, lambda r: (not self.resolves(r), -preference(r), len(r.as_path), r.origin)
        )
        routes = [r for r in routes if not any(beats_on_med(rival, r) for rival in routes)]
        routes = lowest(routes, lambda r: r.neighbor.asn == LOCAL_AS)
        routes.sort(key=lambda r: (address(r.neighbor.router_id), r.rd))
        return routes[: self.maximum_paths]

    def decide(self, prefix, fc):
        """The kind of outcome, and the ways of our route for the prefix if we install one."""
        routes = self.best(prefix)
        others = [other for other in self.others if other.prefix == prefix]
        if not routes:
            return "ignored" if any(r.prefix == prefix for r in self.routes) else "no route", None
        if not any(route.colors for route in routes):  # Step 3
            return "uncolored", None
        if must_yield(others):  # Step 4
            return "yielded", None
        steered = {route: outcome for route in routes if (outcome := self.steer(route, fc))}
        plain = [self.igp_ways(r) for r in routes if r not in steered and self.resolves(r)]
        if steered:
            kinds, ways = zip(*steered.values())
            return kinds[0] if len(routes) == 1 else "multipath", union([*ways, *plain])
        if others:  # Step 5
            return "left to the daemon", None
        return ("plain", union(plain)) if plain else ("unresolved", None)

    def forward(self, destination, fc):
        """The kinds of outcome met down to the longest match, and the ways of that."""
        prefixes = {r.prefix for r in self.routes + self.others if covers(r.prefix, destination)}
        kinds = []
        for prefix in sorted(prefixes, key=lambda p: -network(p).prefixlen):
            kind, ways = self.decide(prefix, fc)
            kinds.append(kind)
            if ways:
                return kinds, ways
            for other in lowest([o for o in self.others if o.prefix == prefix], lambda o: o.metric):
                return kinds, {(link,) for link in other.links} or DROP
        return kinds, DROP


def targets(route):
    """What must resolve: the service SID (RFC 9252 5) and the next hop."""
    return [host for host in (route.service, route.next_hop) if isinstance(host, str)]


def with_service(ways, route):
    """RFC 9256 8.4: the service SID or label follows the segments."""
    return {(*way, route.service) for way in ways} if route.service else ways


def drop_classes(path):
    return {fc for fc, _, drop in path.classes if drop}


def preference(route):
    """RFC 4271 5.1.5: an external neighbor's LOCAL_PREF is ignored."""
    return route.local_pref if route.neighbor.asn == LOCAL_AS else 100


def beats_on_med(one, other):
    return one.as_path[:1] == other.as_path[:1] and (one.med or 0) < (other.med or 0)


def must_yield(others):
    """To a connected subnet, or by the route that the kernel would use without us."""
    for other in lowest(others, lambda o: o.metric):
        weighed = other.protocol in ("static", "boot", "isis", "ospf") or not other.links
        if other.metric < OUR_METRIC or weighed and other.metric <= 32:
            return True
    return any(other.protocol == "kernel" for other in others)
