"""BGP feeds, and a neighbor that delivers them."""

import json
import subprocess

from lab import bgp
from lab.agent import BINARIES
from lab.netns import wait_for
from lab.network import GOLD, SILVER
from lab.peer import Peer

from .topo import PREFIX

LIST = bgp.segment_list(GOLD)
PER_FLOW = (
    bgp.policy(100, bgp.segment_list(GOLD)),
    bgp.policy(200, bgp.segment_list(SILVER)),
    bgp.policy(300, bgp.constituent(100, 1), bgp.constituent(200, 2, drop=True)),
    bgp.route(PREFIX, 300),
)


class Feeder(Peer):
    """A neighbor whose feed() returns when the agent has dealt with every message."""

    @classmethod
    def of(cls, agent, source="127.0.0.2", **options):
        peer = cls.dial(agent.ns, source, "::1" if ":" in source else "127.0.0.1")
        peer.agent, peer.source = agent, source
        before = peer.shown()["times_established"]
        peer.establish(**{"router_id": f"192.0.2.{100 + int(source[-1])}"} | options)
        wait_for(lambda: peer.shown()["times_established"] > before)
        return peer

    def shown(self):
        return self.agent.ask(f"show neighbor {self.source}")[0]

    def deliver(self, *messages):
        data, count, at = b"".join(messages), self.shown()["updates_received"], 0
        while at < len(data):
            count += data[at + 18] == bgp.UPDATE
            at += int.from_bytes(data[at + 16 : at + 18], "big")
        self.send(data)
        wait_for(lambda: self.shown()["updates_received"] >= count, "the agent to read", 60)

    def feed(self, *messages, **expected):
        self.deliver(*messages)
        self.agent.settle(60, **expected)


def lose(peer):
    peer.close()
    wait_for(lambda: peer.shown()["state"] != "established")
    peer.agent.settle()


def next_messages(peer, count):
    """As +NAME or -NAME of each route, or what kind of marker it is."""
    found = []
    while len(found) < count:
        (message,) = decode(bgp.message(*peer.receive()))
        found += [
            f"{sign}{route.get('prefix') or route['color']}"
            for sign, key in (("+", "routes"), ("-", "withdrawn"))
            for route in message.get(key, ())
        ]
        found += filter(None, (message.get("subtype"), message.get("end_of_rib")))
    return found


def decode(data, *options):
    done = subprocess.run(
        [BINARIES / "srpmctl", "-j", *options, "decode"],
        input=data.hex(),
        text=True,
        capture_output=True,
        check=True,
    )
    return json.loads(done.stdout)["messages"]
