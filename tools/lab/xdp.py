"""XDP programs of a few instructions, as other software would attach them."""

import ctypes
import os
import socket
import struct

from .netns import Namespace

DROP, PASS = 1, 2
PROG_TYPE_XDP, HAS_FRAGS, DRIVER_MODE, REDIRECT = 6, 1 << 5, 1 << 2, 23
MOVE, CALL, EXIT = 0xB7, 0x85, 0x95

_libbpf = ctypes.CDLL("libbpf.so.1")


def _attach(ns: Namespace, link: str, *code: tuple[int, int, int]) -> None:
    """Each instruction is an opcode, a register and a constant."""
    program = b"".join(struct.pack("BBxxi", *each) for each in (*code, (EXIT, 0, 0)))
    options = struct.pack("QiiII", 24, 0, 0, 0, HAS_FRAGS)
    fd = _libbpf.bpf_prog_load(PROG_TYPE_XDP, b"theirs", b"GPL", program, len(code) + 1, options)
    with ns.entered():
        error = min(fd, 0) or _libbpf.bpf_xdp_attach(
            socket.if_nametoindex(link), fd, DRIVER_MODE, None
        )
    if error:
        raise OSError(-error, f"cannot attach to {link}: {os.strerror(-error)}")
    os.close(fd)


def give_verdict(ns: Namespace, link: str, verdict: int) -> None:
    _attach(ns, link, (MOVE, 0, verdict))


def redirect(ns: Namespace, link: str, to: str) -> None:
    ifindex = ns.ip_json(f"link show {to}")[0]["ifindex"]
    _attach(ns, link, (MOVE, 1, ifindex), (MOVE, 2, 0), (CALL, 0, REDIRECT))
