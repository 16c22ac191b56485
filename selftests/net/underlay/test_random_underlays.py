"""Random rules, routes and nexthops: a steered packet goes where the kernel sends its own."""

import errno
import random
import socket

from lab import packets
from lab.netns import ipv6_of
from lab.network import GOLD, MARKER, SOURCE
from support import adverts, conf, topo

PREFIXES = ("2001:db8:100::/40", "2001:db8:100::/48", "2001:db8:100::/64", f"{GOLD}/128")
SELECTORS = (
    "",
    "",
    f"from {SOURCE}",
    "from 2001:db8:7::/48",
    f"not from {SOURCE} to {PREFIXES[0]}",
    f"to {PREFIXES[1]}",
    "to 2001:db8:200::/48",
    "iif lo",
    "iif core2",
    "oif core1",
    "fwmark 1",
    "fwmark 0/1",
    "tos 0x10",
    "ipproto tcp",
    "dport 7",
    "uidrange 0-10",
    "uidrange 5-10",
)
ACTIONS = (
    *(f"lookup {table}" for table in (100, 100, 101, "main")),
    "lookup 100 suppress_prefixlength 48",
    "goto 15",
    "nop",
    "prohibit",
)
MOST_FLOWS = 5000


class Underlay:
    """Each change is an `ip` command, which the kernel may refuse, or a sysctl or an advert."""

    def __init__(self, net, seed):
        self.net, self.random, self.history = net, random.Random(seed), []

    def hop(self):
        n = self.random.randrange(3)
        return f"via {ipv6_of(n, 2)} dev core{n}" + self.random.choice(("", " onlink"))

    def route(self):
        """The kernel does not show the MTU or preference of each sibling, so siblings have none."""
        pick = self.random.choice
        table = f"{pick(PREFIXES)} table {pick(('main', 'main', 100, 101))}"
        place, verb = f"{table} metric {pick((20, 1024))}", pick(("add", "append", "replace"))
        nexthop = f"nhid {self.random.randint(1, 7)}"
        return "-6 route " + pick(
            (
                f"{verb} {place} {self.hop()}",
                f"{verb} {place} nexthop {self.hop()} weight 2 nexthop {self.hop()}",
                f"{verb} {place} {nexthop}",
                f"{verb} {place} {nexthop} pref {pick(('low', 'high'))}",
                f"replace {table} metric 10 {pick((self.hop(), nexthop))} mtu {pick((1400, 1450))}",
                f"{verb} {pick(('blackhole', 'unreachable', 'throw'))} {place}",
                *[f"del {table}", f"del {place}"] * 2,
                f"del {place} {self.hop()}",
            )
        )

    def nexthop(self):
        pick, single, group = (
            self.random.choice,
            self.random.randint(1, 4),
            self.random.randint(5, 7),
        )
        members = self.random.sample(range(1, 5), self.random.randint(1, 3))
        members = "/".join(f"{member},{pick((1, 2, 3))}" for member in members)
        resilient = " type resilient buckets 32 idle_timer 0 unbalanced_timer 1" * (group == 7)
        return pick(
            (
                *[f"-6 nexthop replace id {single} {self.hop()} proto {pick((4, 188))}"] * 4,
                *[f"nexthop replace id {group} group {members}{resilient}"] * 3,
                f"-6 nexthop replace id {single} blackhole",
                f"-6 nexthop add id {single} via {ipv6_of(0, 2)} fdb",
                f"nexthop del id {pick((single, group))}",
            )
        )

    def rule(self):
        pick, place = self.random.choice, f"pref {self.random.randint(10, 15)}"
        return pick(
            (f"-6 rule add {place} {pick(SELECTORS)} {pick(ACTIONS)}", f"-6 rule del {place}")
        )

    def change(self):
        pick, link = self.random.choice, self.random.randrange(3)
        kind = pick(
            (*[self.route] * 8, *[self.nexthop] * 4, *[self.rule] * 3, "advert", "compat", "mtu")
        )
        if kind == "advert":
            done = (link, pick(PREFIXES[:3]), pick((0, 1, 3)), pick((0, 600, 600)))
            adverts.advertise(self.net, *done)
        elif kind == "compat":
            self.net.head.sysctl(*(done := ("ipv4/nexthop_compat_mode", pick((0, 1)))))
        else:
            done = f"link set core{link} mtu {pick((1460, 1500))}" if kind == "mtu" else kind()
            if self.net.head.run("ip", *done.split(), check=False).returncode:
                return self.change()
        self.history.append(done)


def kernels_own(net, flows):
    """The links that a socket on the router reaches the SID by, and the smallest MTU."""
    links, mtus = set(), set()
    for _ in range(flows):
        with net.head.entered(), socket.socket(socket.AF_INET6, socket.SOCK_DGRAM) as sock:
            sock.bind((SOURCE, 0))
            try:
                sock.connect((GOLD, 9))
            except OSError as error:
                assert error.errno in (
                    errno.ENETUNREACH,
                    errno.EHOSTUNREACH,
                    errno.EACCES,
                    errno.EINVAL,
                )
                break
            mtus.add(sock.getsockopt(socket.IPPROTO_IPV6, 24))
            sock.send(packets.TAG * 2)
    links.update(frame.link for frame in net.flush())
    return links, min(mtus, default=None)


def agree(net, agent):
    """Rare next hops show only after many flows, so more are sent until both show the same."""
    theirs, ours, mtu = set(), set(), 1 << 16
    for sent in range(0, MOST_FLOWS, 20):
        links, lowest = kernels_own(net, 20)
        theirs, mtu = theirs | links, min(mtu, lowest or mtu)
        frames = net.send(packets.udp(topo.DST, port=1024 + sent + i) for i in range(20))
        ours.update(frame.link for frame in frames if frame.sids)
        if ours == theirs and (not ours or agent.policy(1)["mtu"] == mtu - 64):
            return len(ours)
    raise AssertionError(f"the kernel takes {theirs} with {mtu}; we take {ours}: {agent.policy(1)}")


def test_the_first_sid_goes_where_the_kernel_would_send_it(net, start, request):
    seed, steps = request.config.getoption("seed"), request.config.getoption("steps") or 360
    net.head.sysctl("ipv6/fib_multipath_hash_policy", 1)
    for untouched in (MARKER, topo.PREFIX):
        net.head.ip(f"rule add pref 1 to {untouched} lookup main", family="inet6")
    agent = start(net, conf.BPF + conf.explicit(1, [GOLD]) + conf.steer(1))
    underlay, widths = Underlay(net, seed), set()
    for step in range(steps):
        underlay.change()
        agent.settle()
        try:
            widths.add(agree(net, agent))
        except AssertionError:
            print(f"seed {seed}, step {step}:", *underlay.history[-12:], sep="\n")
            print(
                net.head.ip("rule", "route show table all root 2001:db8:100::/40", family="inet6")
            )
            print(net.head.ip("nexthop"))
            raise
    assert widths >= {0, 1, 2}
