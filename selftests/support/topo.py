"""The prefixes that tests steer in the standard network, and the ways that they can take."""

from lab.netns import ipv6_of
from lab.network import GOLD, SILVER

PREFIX, DST = "2001:db8:a::/48", "2001:db8:a::1"
PREFIX4, DST4 = "203.0.113.0/24", "203.0.113.1"
BOTH = (DST4, DST)
VIA_GOLD, VIA_SILVER, VIA_IGP = ("core0", GOLD), ("core1", SILVER), ("core2",)
HEALTHY = (VIA_IGP, VIA_GOLD, VIA_SILVER)
LOSE_GOLD, LOSE_SILVER = "route del 2001:db8:100::/48", "route del 2001:db8:200::/48"
FIND_GOLD = f"route add 2001:db8:100::/48 via {ipv6_of(0, 2)}"
FIND_SILVER = f"route add 2001:db8:200::/48 via {ipv6_of(1, 2)}"
