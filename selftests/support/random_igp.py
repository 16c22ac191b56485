"""A random IGP, told by BGP-LS, and what networkx says of segment lists in it.

We are router 2, with three links. A LAN is a node too, named by its octets.
"""

import functools
import itertools
import math
import struct
from dataclasses import dataclass, field

import networkx
from lab import bgpls
from lab.netns import ipv4_of

ISIS, HERE, SIDS = bgpls.Igp(), 2, "2001:db8:f000::/36"


def address(n):
    return f"192.0.2.{n}"


def srgb(n):
    return 20000 + 1000 * (n % 4)


def end_sid(n):
    return f"2001:db8:f{n:03x}::"


@dataclass
class Arc:
    near: int | bytes
    far: int | bytes
    number: int
    igp: int = 0
    te: int | None = None
    delay: int | None = None
    affinity: set = field(default_factory=set)
    srlgs: set = field(default_factory=set)
    sids: dict = field(default_factory=dict)  # a number for each router that it has one to
    addresses: tuple = ()

    def item(self):
        more = b"".join(
            bgpls.number(kind, value)
            for kind, value in ((1092, self.te), (1114, self.delay))
            if value is not None
        )
        words = (sum(1 << b % 32 for b in self.affinity if b // 32 == w) for w in range(2))
        more += bgpls.tlv(1173, struct.pack("!2I", *words))
        more += bgpls.tlv(1096, struct.pack(f"!{len(self.srlgs)}I", *self.srlgs)) * bool(self.srlgs)
        for to, n in self.sids.items():
            neighbor = ISIS.id(to) * (to != self.far)
            more += bgpls.adjacency_sid(15000 + n, neighbor=neighbor)
            more += bgpls.end_x(f"{end_sid(self.near)}{n:x}", neighbor=neighbor)
        ids = (self.number, self.number)
        return ISIS.link(self.near, self.far, *self.addresses, metric=self.igp, ids=ids, more=more)


@dataclass
class Goal:
    plane: str
    metric: str
    affinity: dict
    nodes: set
    srlgs: set
    max_metric: float
    depth: int

    @classmethod
    def random(cls, pick, routers):
        def some(choices, odds):
            return set(pick.sample(choices, pick.randint(1, 2))) if pick.random() < odds else set()

        return cls(
            pick.choice(("srv6", "mpls")),
            pick.choice(("igp", "te", "delay", "delay")),
            {
                "exclude-any": some([0, 33], 0.3),
                "include-any": some([1, 34], 0.2),
                "include-all": some([2, 35], 0.2),
            },
            some(routers[1:], 0.3),
            some([7, 8, 9], 0.3),
            pick.choice((math.inf, math.inf, math.inf, pick.randint(3, 12))),
            pick.choice((16, 16, 16, 1, 2, 3)),
        )

    def lines(self):
        sets = {f"affinity {rule}": bits for rule, bits in self.affinity.items()}
        sets |= {"exclude node": set(map(address, self.nodes)), "exclude srlg": self.srlgs}
        return [
            f"dataplane {self.plane}\nmetric {self.metric}\nsid-depth {self.depth}",
            "margin 0\nhold-time 0",
            *[f"max-metric {self.max_metric}"] * (self.max_metric < math.inf),
            *(f"{words} {' '.join(map(str, values))}" for words, values in sets.items() if values),
        ]


class Igp:
    """With `gaps`, some routers and links have no SID, and a router is overloaded."""

    def __init__(self, pick, gaps):
        self.pick, self.gaps, self.numbers = pick, gaps, itertools.count(1)
        self.routers = list(range(HERE, pick.randint(8, 16)))
        others = self.routers[1:]
        self.without_sid = set(pick.sample(others, 2 * gaps))
        self.overloaded = set(pick.sample(others, int(gaps)))
        self.links = [self.link(HERE, pick.choice(others), n) for n in range(3)]
        pairs = [(n, pick.choice(others[:i])) for i, n in enumerate(others) if i]
        pairs += [pick.sample(others, 2) for _ in range(len(others) // 2)]
        self.links += [self.link(*pair) for pair in pairs + pick.sample(pairs, 3)]
        for number in (1, 2):
            members = pick.sample(others, pick.randint(3, 4))
            lan = ISIS.id(members[0]) + bytes([number])
            for n in members:
                way_in = self.arc(n, lan, next(self.numbers), set(members) - {n})
                self.links.append((way_in, Arc(lan, n, way_in.number)))

    def measure(self, arc):
        pick = self.pick
        arc.igp = pick.choice((1, 1, 2, 2, 3))
        arc.te = pick.choice((None, 0, 1, 2, 4))
        arc.delay = pick.choice((None, *(1, 1, 2, 3, 7) * 3))
        odds = {0: 0.1, 33: 0.1, 1: 0.7, 34: 0.7, 2: 0.9, 35: 0.9}
        arc.affinity = {bit for bit in odds if pick.random() < odds[bit]}
        arc.srlgs = {srlg for srlg in (7, 8, 9) if pick.random() < 0.1}
        return arc

    def arc(self, near, far, number, neighbors):
        kept = (n for n in sorted(neighbors) if self.pick.random() >= 0.2 * self.gaps)
        return self.measure(Arc(near, far, number, sids={n: next(self.numbers) for n in kept}))

    def link(self, near, far, core=None):
        number = next(self.numbers)
        out, back = self.arc(near, far, number, [far]), self.arc(far, near, number, [near])
        if core is not None:
            out.addresses = (ipv4_of(core, 1), ipv4_of(core, 2))
        if self.pick.random() < 0.7:
            back.igp = out.igp
        return out, back

    @property
    def arcs(self):
        return [arc for link in self.links for arc in link]

    def everything(self):
        items = [arc.item() for arc in self.arcs]
        for n in self.routers:
            flags = bgpls.tlv(1024, b"\x80") * (n in self.overloaded)
            items.append(ISIS.node(n, address(n), (srgb(n), 1000), more=flags))
            if n not in self.without_sid:
                items.append(ISIS.prefix(n, f"{address(n)}/32", bgpls.prefix_sid(n)))
                items.append(ISIS.srv6_sid(n, end_sid(n)))
        self.pick.shuffle(items)
        return bgpls.announce(*items)

    def change(self):
        """Gives the UPDATEs: a link fails, or some are measured again."""
        if self.pick.random() < 0.5:
            link = self.links.pop(self.pick.randrange(len(self.links)))
            return bgpls.withdraw(self.pick.choice(link).item())
        links = self.pick.sample(self.links, 3)
        return bgpls.announce(*(self.measure(link[0]).item() for link in links))


class Judge:
    def __init__(self, igp, goal):
        self.igp, self.goal = igp, goal
        self.graph = networkx.MultiDiGraph()
        self.graph.add_nodes_from(igp.routers)
        for arc in igp.arcs:
            self.graph.add_edge(arc.near, arc.far, arc=arc, igp=arc.igp)
        # An End.X SID can stand for two node SIDs, which is a need where the depth is limited.
        self.saves_sids = goal.plane == "srv6" and goal.depth < 16
        self.branches = functools.cache(self.branches)

    def metric(self, arc):
        goal, bits = self.goal, self.goal.affinity
        if arc.far in goal.nodes:
            return math.inf
        if isinstance(arc.near, bytes):
            return 0
        value = {"igp": arc.igp, "te": arc.igp if arc.te is None else arc.te, "delay": arc.delay}
        allowed = (
            value[goal.metric] is not None
            and arc.near not in self.igp.overloaded
            and not arc.srlgs & goal.srlgs
            and not arc.affinity & bits["exclude-any"]
            and (arc.affinity & bits["include-any"] or not bits["include-any"])
            and arc.affinity >= bits["include-all"]
        )
        return value[goal.metric] if allowed else math.inf

    def lowest(self, to):
        """Of any path that meets the constraints, whatever SIDs it would take."""

        def weight(near, far, edges):
            return min(self.metric(edge["arc"]) for edge in edges.values())

        lengths = networkx.single_source_dijkstra_path_length(self.graph, HERE, weight=weight)
        return lengths.get(to, math.inf)

    def branches(self, near, far):
        """The metric of each way that a node SID can take."""
        graph = self.graph.subgraph(set(self.graph) - (self.igp.overloaded - {near, far}))
        if far in self.igp.without_sid or not networkx.has_path(graph, near, far):
            return [math.inf]

        def parallel(a, b):
            arcs = [edge["arc"] for edge in graph[a][b].values()]
            return [self.metric(arc) for arc in arcs if arc.igp == min(x.igp for x in arcs)]

        return [
            sum(metrics)
            for path in networkx.all_shortest_paths(graph, near, far, weight="igp")
            for metrics in itertools.product(*map(parallel, path, path[1:]))
        ]

    def adjacencies(self):
        """By number: where each begins and ends, and its metric."""
        return {
            n: (arc.near, to, math.inf if to in self.goal.nodes else self.metric(arc))
            for arc in self.igp.arcs
            for to, n in arc.sids.items()
            if to == arc.far or self.graph.has_edge(arc.far, to)
        }

    @functools.cached_property
    def optima(self):
        """For each router, the lowest metric of any list and the fewest SIDs for that."""
        srv6, adjacencies = self.goal.plane == "srv6", self.adjacencies().values()
        within, best = {HERE: 0}, {}
        for length in range(1, self.goal.depth + 1):
            by_node = {
                far: min(spent + max(self.branches(near, far)) for near, spent in within.items())
                for far in self.igp.routers
            }
            before, within = within, {n: min(m, within.get(n, m)) for n, m in by_node.items()}
            within[HERE] = 0
            for near, far, metric in adjacencies:
                spent = min(before.get(near, math.inf), by_node[near] if srv6 else math.inf)
                if self.saves_sids or metric < max(self.branches(near, far)):
                    within[far] = min(within[far], spent + metric)
            for n, metric in (by_node if srv6 else within).items():
                if metric < best.get(n, (math.inf,))[0] and metric <= self.goal.max_metric:
                    best[n] = metric, length
        return best

    def follow(self, segments):
        """Where the list ends, and the metric of each of its branches."""
        at, metrics = HERE, [0]
        for segment in segments:
            if "sid" in segment:
                owner, _, number = segment["sid"][len("2001:db8:f") :].partition("::")
                owner, number = int(owner, 16), int(number or "0", 16)
            elif segment["label"] < 20000:
                owner, number = at, segment["label"] - 15000
            else:
                owner, number = segment["label"] - srgb(at), 0
            if owner != at:
                metrics = [a + b for a in metrics for b in self.branches(at, owner)]
            at = owner
            if number:
                near, at, metric = self.adjacencies()[number]
                assert near == owner
                assert self.saves_sids or metric < max(self.branches(near, at)), "not needed"
                metrics = [each + metric for each in metrics]
        return at, metrics
