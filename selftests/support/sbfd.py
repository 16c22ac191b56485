"""The far end of S-BFD sessions, played in Python."""

import re
import select
import socket
import struct
import threading

from lab import packets
from lab.netns import wait_for

UP, ADMIN_DOWN, POLL, FINAL = 0xC0, 0, 0x20, 0x10
MONITOR = "s-bfd\n  monitor interval 10 multiplier 50 hold-down 200 discriminator 77\n"


def bfd(flags, mine, yours, rx=0):
    return struct.pack("!BBBB5I", 0x20, flags, 3, 24, mine, yours, 10000, rx, 0)


def sessions(agent, up=0, down=0, pending=0):
    """Waits for that many in each state, and for what follows from it."""

    def counts():
        text = "\n".join(agent.ask("show metrics"))
        return [int(n) for n in re.findall(r"sbfd_sessions{.*} (\d+)", text)]

    wait_for(lambda: counts() == [up, down, pending], f"{up} up, {down} down, {pending} pending")


class Reflector(threading.Thread):
    """Answers, from the host, every probe that reaches the core by a way that is not `dead`.

    `flags` has the answer for a way, where that is not UP.
    """

    def __init__(self, net, dead=()):
        super().__init__()
        self.capture = net.tap()
        self.sockets = {
            size: net.host.socket(family, socket.SOCK_DGRAM)
            for size, family in ((4, socket.AF_INET), (16, socket.AF_INET6))
        }
        self.dead, self.flags, self.probes, self.stop = set(dead), {}, {}, threading.Event()
        net.lab.on_close(lambda: (self.stop.set(), self.join()))
        self.start()

    def run(self):
        while not self.stop.is_set():
            if select.select([self.capture], [], [], 0.05)[0]:
                raw, (link, *_) = self.capture.recvfrom(2048)
                if raw[-30:-28] == struct.pack("!H", 7784):
                    self.answer(packets.parse(link, raw))

    def answer(self, frame):
        self.probes[frame.way] = frame
        source = frame.inner[12:16] if frame.inner[0] >> 4 == 4 else frame.inner[8:24]
        port, mine, yours = struct.unpack("!H10xII12x", frame.inner[-32:])
        if frame.way not in self.dead:
            reply = bfd(self.flags.get(frame.way, UP), yours, mine, 10000)
            self.sockets[len(source)].sendto(reply, (packets.text(source), port))

    def next_probe(self, way):
        self.probes.pop(way, None)
        return wait_for(lambda: self.probes.get(way), f"a probe by {way}")
