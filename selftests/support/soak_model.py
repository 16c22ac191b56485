"""What the soak test has announced and broken, and which way each flow should then take."""

import itertools

from lab import bgp

from .egress import PE1, PE2

EXPLICIT, PARENTS, ROUTES, PES = (1, 2, 3), (4, 5), range(4), (PE1, PE2)
FLOWS = [(route, fc) for route in ROUTES for fc in range(3)]
IGP, LOST = ("core2",), None


def prefix_of(route):
    return f"2001:db8:a:{route}::/64"


def way_of(path):
    link, serial = path
    return f"core{link}", f"2001:db8:{link + 1}00::{serial >> 16:x}:{serial & 0xFFFF:x}".replace(
        "::0:", "::"
    )


class Model:
    def __init__(self):
        # (PE, color, preference) to (link, serial), or for a parent to {class: (color, drop)}
        self.paths = {}
        self.routes = {}  # (route, PE) to colors
        self.reachable = [True, True]
        self.pe1_resolves = True
        self.silent = set()  # ways
        self.swapped = False

    def lists(self):
        """The ways of those whose first SID has a route."""
        explicit = (path for key, path in self.paths.items() if key[1] in EXPLICIT)
        return {way_of(path) for path in explicit if self.reachable[path[0]]}

    def working(self):
        return self.lists() - self.silent

    def explicit_way(self, pe, color, working):
        paths = (self.paths.get((pe, color, preference)) for preference in (200, 100))
        return next((way for way in map(way_of, filter(None, paths)) if way in working), None)

    def egress(self, route):
        ranked = PES if self.pe1_resolves else PES[::-1]
        return [pe for pe in ranked if (route, pe) in self.routes]

    def way_to(self, pe, route, fc, working, passed_over=()):
        fc = 3 - fc if self.swapped and fc else fc
        igp = IGP if pe == PE2 or self.pe1_resolves else LOST
        for color in sorted(self.routes[route, pe], reverse=True):
            usable = () if color in passed_over else working
            if color in EXPLICIT:
                if way := self.explicit_way(pe, color, usable):
                    return way
                continue
            members = self.paths.get((pe, color, 100), {})
            child, drop = members.get(fc, (None, False))
            if way := self.explicit_way(pe, child, usable):
                return way
            if drop:
                return LOST
            if any(self.explicit_way(pe, c, usable) for c, _ in members.values()):
                return igp
        return igp

    def way(self, route, fc):
        pes = self.egress(route)
        return self.way_to(pes[0], route, fc, self.working()) if pes else LOST

    def ways_by_the_lower_color(self, route, fc):
        """The route's policy may change its path just before the route leaves it."""
        return {
            self.way_to(pe, route, fc, self.working(), (max(self.routes[route, pe]),))
            for pe in self.egress(route)[:1]
        } - {IGP, LOST}

    def fallbacks(self, route, fc):
        """What its present policy does with a class whose constituent has just failed."""
        fc = 3 - fc if self.swapped and fc else fc
        for pe in self.egress(route)[:1]:
            for color in sorted(self.routes[route, pe], reverse=True):
                members = self.paths.get((pe, color, 100), {}) if color in PARENTS else {}
                children = [color] if color in EXPLICIT else [c for c, _ in members.values()]
                if members.get(fc, (None, False))[1]:
                    return set()
                if any(self.explicit_way(pe, child, self.working()) for child in children):
                    return {IGP} if members else set()
        return set()

    def ways_while_proving(self, route, fc, unproven):
        """Those lists are answered in any order, and until then others may serve."""
        proven = self.working() - unproven
        return {
            self.way_to(pe, route, fc, proven | set(answered), passed_over)
            for pe in self.egress(route)
            for answered in subsets(unproven & self.lists_to(pe))
            for passed_over in subsets(PARENTS)
        }

    def lists_to(self, pe):
        return {way_of(p) for key, p in self.paths.items() if key[0] == pe and key[1] in EXPLICIT}

    def path_message(self, key):
        pe, color, preference = key
        body = (
            [bgp.segment_list(way_of(self.paths[key])[1])]
            if color in EXPLICIT
            else [bgp.constituent(child, fc, drop) for fc, (child, drop) in self.paths[key].items()]
        )
        return bgp.policy(
            color, bgp.preference(preference), *body, distinguisher=preference, endpoint=pe
        )

    def route_message(self, key):
        route, pe = key
        common = bgp.basics(local_pref=200 - PES.index(pe))
        colors = self.routes[key]
        return bgp.route(
            prefix_of(route), *colors, next_hop=pe, common=common, path_id=PES.index(pe)
        )

    def feed(self, r):
        messages = [*map(self.path_message, self.paths), *map(self.route_message, self.routes)]
        return r.sample(messages, len(messages))


def subsets(items):
    return [s for n in range(len(items) + 1) for s in itertools.combinations(items, n)]
