"""A running srpmd."""

import json
import os
import signal
import socket
import subprocess
import textwrap
import time
from pathlib import Path
from typing import Any

from .netns import ROOT, SLOWDOWN, Namespace, wait_for

BINARIES = Path(os.environ.get("SRPM_BINARIES", ROOT / "build"))


class Agent:
    def __init__(
        self, ns: Namespace, config: str, name: str = "srpmd", binaries: Path = BINARIES
    ) -> None:
        self.ns = ns
        self.binaries = binaries
        stem = ns.lab.folder / f"{ns.name.rsplit('-', 1)[1]}-{name}"
        self.file = stem.with_suffix(".conf")
        self.socket = stem.with_suffix(".sock")
        self.log_file = stem.with_suffix(".log")
        self.write(config)
        self.process: subprocess.Popen[bytes] | None = None

    def write(self, config: str) -> None:
        self.file.write_text(textwrap.dedent(config))

    @property
    def log(self) -> str:
        return self.log_file.read_text()

    def launch(self) -> "subprocess.Popen[bytes]":
        self.process = self.ns.start(
            self.binaries / "srpmd", "-c", self.file, "-s", self.socket, log=self.log_file
        )
        return self.process

    def start(self) -> "Agent":
        before = self.log.count("is ready") if self.log_file.exists() else 0
        process = self.launch()
        wait_for(
            lambda: self.log.count("is ready") > before or process.poll() is not None,
            "srpmd to start",
        )
        if process.poll() is not None:
            raise RuntimeError(f"srpmd did not start:\n{self.log}")
        return self

    def stop(self, how: signal.Signals = signal.SIGTERM) -> int:
        assert self.process
        process, self.process = self.process, None
        process.send_signal(how)
        return process.wait(60 * SLOWDOWN)

    def kill(self) -> None:
        self.stop(signal.SIGKILL)

    def ctl(self, command: str, check: bool = True) -> "subprocess.CompletedProcess[str]":
        return self.ns.run(
            self.binaries / "srpmctl", "-s", self.socket, *command.split(), check=check
        )

    def ask(self, command: str) -> Any:
        """Speaks the control protocol itself, which is quicker than starting srpmctl."""
        with socket.socket(socket.AF_UNIX) as sock:
            sock.settimeout(60 * SLOWDOWN)
            sock.connect(str(self.socket))
            sock.sendall(json.dumps({"command": command.split()}).encode() + b"\n")
            with sock.makefile() as reply:
                lines = [json.loads(line) for line in reply]
        if "result" not in lines[-1]:
            raise RuntimeError(f"{command}: {lines[-1]}")
        lists: dict[str, list[Any]] = {}
        for line in lines[:-1]:
            if "list" in line:
                items = lists[line["list"]] = []
            else:
                items.append(line["item"])
        return lists if len(lists) > 1 else items if lists else lines[-1]["result"]

    def summary(self) -> Any:
        return self.ask("show summary")

    def policy(self, color: int, endpoint: str = "") -> Any:
        """The one policy of that color, or None."""
        found = self.ask(f"show policy color {color}" + (endpoint and f" endpoint {endpoint}"))
        assert len(found) <= 1
        return found[0] if found else None

    def settle(self, seconds: float = 15, **expected: int) -> "Agent":
        """Waits until nothing is pending and the summary has the expected values."""
        wanted = {"pending": 0} | expected
        try:
            wait_for(lambda: bool(wanted.items() <= self.summary().items()), seconds=seconds)
        except TimeoutError:
            raise TimeoutError(f"wanted {wanted}, have {self.summary()}") from None
        return self

    def reload(self, config: str, **expected: int) -> None:
        self.write(config)
        self.ask("reload")
        self.settle(15, **expected)

    def memory(self) -> int:
        """Resident bytes, mapped BPF maps included."""
        assert self.process
        pages = Path(f"/proc/{self.process.pid}/statm").read_text().split()[1]
        return int(pages) * os.sysconf("SC_PAGESIZE")

    def cpu(self) -> float:
        """The seconds that all its threads have run."""
        assert self.process
        return time.clock_gettime(~self.process.pid << 3 | 2)

    def maps(self) -> dict[str, Any]:
        """What bpftool says of each BPF map that it holds, by name."""
        assert self.process
        held = {
            int(line.split()[1])
            for file in Path(f"/proc/{self.process.pid}/fdinfo").iterdir()
            for line in file.read_text().splitlines()
            if line.startswith("map_id:")
        }
        listed = json.loads(self.ns.run("bpftool", "-j", "map", "show").stdout)
        return {each["name"]: each for each in listed if each["id"] in held}
