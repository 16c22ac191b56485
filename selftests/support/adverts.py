"""Router advertisements from the core (RFC 4191)."""

import ipaddress
import struct

from lab import packets
from lab.netns import mac_of

HIGH, MEDIUM, LOW = 1, 0, 3


def advertise(net, link, prefix, preference, lifetime):
    """A route to the prefix through fe80::2 on that core link. It is in force on return."""
    for name, value in (("accept_ra", 2), ("accept_ra_rt_info_max_plen", 128)):
        net.head.sysctl(f"ipv6/conf/core{link}/{name}", value)
    net.head.ip(f"neighbor replace fe80::2 lladdr {mac_of(link, 2)} dev core{link}")
    network = ipaddress.ip_network(prefix)
    option = struct.pack("!BBBBI", 24, 3, network.prefixlen, preference << 3, lifetime)
    body = bytes(12) + option + network.network_address.packed
    pseudo = packets.packed("fe80::2") + packets.packed("ff02::1")
    pseudo += struct.pack("!HHH", packets.ICMPV6, len(body) + 4, 134 << 8)
    message = struct.pack("!BBH", 134, 0, packets.checksum(pseudo + body)) + body
    packet = packets.ip("ff02::1", packets.ICMPV6, message, source="fe80::2", ttl=255)
    net.capture.sendto(b"\x33\x33\0\0\0\1" + net.frame(packet)[6:], (f"core{link}", 0))
    net.flush()
