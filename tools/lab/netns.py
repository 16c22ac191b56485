"""Network namespaces, and the processes and sockets inside them."""

import contextlib
import ctypes
import itertools
import json
import os
import shutil
import socket
import subprocess
import tempfile
import time
from pathlib import Path
from typing import Any, Callable, Iterator, TypeVar

ROOT = Path(__file__).resolve().parents[2]
CLONE_NEWNET = 0x40000000
RTF_LOCAL = 0x80000000
# Emulation is about this many times slower, and deadlines allow for it.
SLOWDOWN = 6 if os.environ.get("SRPM_IN_VM") else 1

T = TypeVar("T")
_libc = ctypes.CDLL(None, use_errno=True)
_serial = itertools.count()
os.environ["PATH"] += ":/usr/sbin:/sbin"


def wait_for(condition: Callable[[], T], what: str = "", seconds: float = 15) -> T:
    """Polls until the condition gives something true, and returns that."""
    deadline = time.monotonic() + seconds * SLOWDOWN
    pause = 0.002
    while not (result := condition()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"gave up waiting for {what or condition}")
        time.sleep(pause)
        pause = min(pause * 1.5, 0.05)
    return result


def _setns(fd: int) -> None:
    if _libc.setns(fd, CLONE_NEWNET):
        raise OSError(ctypes.get_errno(), "setns")


class Namespace:
    def __init__(self, lab: "Lab", name: str) -> None:
        self.lab = lab
        self.name = name
        subprocess.run(["ip", "netns", "add", name], check=True)
        lab.on_close(lambda: subprocess.run(["ip", "netns", "delete", name], check=True))
        self.sysctl("ipv6/conf/default/accept_dad", 0)
        self.sysctl("ipv6/conf/all/accept_dad", 0)
        for scope in ("all", "default"):
            self.sysctl(f"ipv4/conf/{scope}/rp_filter", 0)
        self.ip("link set lo up")

    @contextlib.contextmanager
    def entered(self) -> Iterator[None]:
        """Moves this thread into the namespace; what it starts or opens stays there."""
        with open("/proc/thread-self/ns/net") as home, open(f"/run/netns/{self.name}") as there:
            _setns(there.fileno())
            try:
                yield
            finally:
                _setns(home.fileno())

    def run(
        self, *argv: str | Path, check: bool = True, stdin: str = ""
    ) -> "subprocess.CompletedProcess[str]":
        with self.entered():
            done = subprocess.run(
                argv, input=stdin, capture_output=True, text=True, timeout=120 * SLOWDOWN
            )
        if check and done.returncode:
            raise RuntimeError(f"{argv} failed: {done.stderr}{stdin[:2000]}")
        return done

    def ip(self, *commands: str, family: str = "") -> str:
        options = ["-f", family] if family else []
        return self.run("ip", *options, "-batch", "-", stdin="\n".join(commands) + "\n").stdout

    def ip_json(self, command: str) -> Any:
        return json.loads(self.run("ip", "-j", *command.split()).stdout or "[]")

    def sysctl(self, name: str, value: int) -> None:
        with self.entered():
            Path("/proc/sys/net", name).write_text(f"{value}\n")

    def await_addresses(self, *links: str) -> None:
        """The kernel puts IPv6 addresses to use later, from one work queue for all namespaces."""

        def rows(table: str) -> list[list[str]]:
            with self.entered():
                text = Path("/proc/thread-self/net", table).read_text()
            return [row for row in map(str.split, text.splitlines()) if row[-1] in links]

        def are_in_use() -> bool:
            local = {(row[0], row[-1]) for row in rows("ipv6_route") if int(row[8], 16) & RTF_LOCAL}
            return {(row[0], row[-1]) for row in rows("if_inet6")} <= local

        wait_for(are_in_use, f"the addresses of {links}")

    def forward(self) -> None:
        self.sysctl("ipv4/ip_forward", 1)
        self.sysctl("ipv6/conf/all/forwarding", 1)

    def socket(self, family: int, kind: int, protocol: int = 0) -> socket.socket:
        with self.entered():
            sock = socket.socket(family, kind, protocol)
        self.lab.on_close(sock.close)
        return sock

    def start(
        self, *argv: str | Path, log: Path, env: dict[str, str] | None = None
    ) -> "subprocess.Popen[bytes]":
        """Starts a process that is ended with the lab."""
        with self.entered(), log.open("ab") as out:
            process = subprocess.Popen(
                argv,
                stdin=subprocess.DEVNULL,
                stdout=out,
                stderr=out,
                env=os.environ | (env or {}),
                start_new_session=True,
            )
        self.lab.on_close(process.wait)
        self.lab.on_close(process.kill)
        return process


class Lab:
    """Owns namespaces, processes and a scratch folder, and removes them all on closing."""

    def __init__(self, prefix: str = "") -> None:
        self._closing = contextlib.ExitStack()
        self.prefix = prefix or f"srpm{os.getpid()}.{next(_serial)}"
        self.folder = Path(tempfile.mkdtemp(prefix="srpm-"))
        self.on_close(lambda: shutil.rmtree(self.folder))

    def __enter__(self) -> "Lab":
        return self

    def __exit__(self, *exception: object) -> None:
        self._closing.close()

    def on_close(self, action: Callable[[], object]) -> None:
        """Actions run in reverse order."""
        self._closing.callback(action)

    def namespace(self, name: str) -> Namespace:
        return Namespace(self, f"{self.prefix}-{name}")


def mac_of(number: int, end: int) -> str:
    return f"02:00:00:00:{number:02x}:{end:02x}"


def connect(
    near: Namespace, far: Namespace, name: str, number: int, *, mtu: int = 1500, far_name: str = ""
) -> None:
    """Link N is 192.0.2.(128+4N)/30 and 2001:db8:cN::/64; the near end is host 1."""
    far_name = far_name or name
    near.ip(
        f"link add {name} address {mac_of(number, 1)} mtu {mtu} type veth peer name {far_name}"
        f" address {mac_of(number, 2)} mtu {mtu} netns {far.name}",
        *address_commands(name, number, 1),
    )
    far.ip(*address_commands(far_name, number, 2))
    near.await_addresses(name)
    far.await_addresses(far_name)


def ipv4_of(number: int, end: int) -> str:
    return f"192.0.2.{128 + 4 * number + end}"


def ipv6_of(number: int, end: int) -> str:
    return f"2001:db8:c{number}::{end}"


def address_commands(name: str, number: int, end: int) -> list[str]:
    return [
        f"address replace {ipv4_of(number, end)}/30 dev {name}",
        f"address replace {ipv6_of(number, end)}/64 dev {name} nodad",
        f"link set {name} up",
    ]
