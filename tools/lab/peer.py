"""A scripted BGP neighbor. Its hold time is 0 unless asked, so it needs no thread."""

import socket
from typing import Iterable

from . import bgp
from .netns import SLOWDOWN, Namespace


class Peer:
    def __init__(self, sock: socket.socket) -> None:
        self.sock = sock
        self.sock.settimeout(15 * SLOWDOWN)
        self.sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.buffer = bytearray()
        self.their_open = b""

    @classmethod
    def dial(
        cls, ns: Namespace, source: str = "127.0.0.2", to: str = "127.0.0.1", port: int = 179
    ) -> "Peer":
        sock = ns.socket(socket.AF_INET6 if ":" in to else socket.AF_INET, socket.SOCK_STREAM)
        sock.bind((source, 0))
        peer = cls(sock)
        sock.connect((to, port))
        return peer

    def establish(
        self,
        asn: int = 65000,
        router_id: str = "192.0.2.1",
        hold: int = 0,
        families: Iterable[bgp.Family] = bgp.FAMILIES,
        extra: bytes = b"",
        as4: bool = True,
    ) -> "Peer":
        self.send(bgp.open_message(asn, router_id, hold, families, extra, as4))
        self.their_open = self.expect(bgp.OPEN)
        self.expect(bgp.KEEPALIVE)
        self.send(bgp.message(bgp.KEEPALIVE))
        return self

    def send(self, *messages: bytes) -> None:
        self.sock.sendall(b"".join(messages))

    def _fill(self, size: int) -> None:
        while len(self.buffer) < size:
            if not (data := self.sock.recv(1 << 16)):
                raise EOFError("the agent closed the connection")
            self.buffer += data

    def receive(self) -> tuple[int, bytes]:
        self._fill(19)
        self._fill(size := int.from_bytes(self.buffer[16:18], "big"))
        kind, body = self.buffer[18], bytes(self.buffer[19:size])
        del self.buffer[:size]
        return kind, body

    def expect(self, wanted: int) -> bytes:
        """The next message of that type. An unexpected NOTIFICATION is an error."""
        while True:
            kind, body = self.receive()
            if kind == wanted:
                return body
            if kind == bgp.NOTIFICATION:
                raise ConnectionError(f"NOTIFICATION {body[0]}/{body[1]}")

    def notification(self) -> tuple[int, int]:
        body = self.expect(bgp.NOTIFICATION)
        return body[0], body[1]

    def close(self) -> None:
        self.sock.close()
