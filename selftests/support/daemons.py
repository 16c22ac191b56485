"""Routing daemons from Debian, each in a namespace of the lab."""

import json
import os
import re
import shutil
from pathlib import Path

from lab.netns import ROOT, wait_for
from lab.peer import Peer

PRIVATE_STATE = 'mount -t tmpfs none /var/tmp && exec "$@"'


def examples(page, language):
    return re.findall(rf"(?ms)^```{language}\n(.*?)^```$", (ROOT / "docs" / page).read_text())


class Frr:
    def __init__(self, ns, daemons, config):
        self.ns, self.folder = ns, ns.lab.folder / ns.name
        self.folder.mkdir()
        ns.lab.folder.chmod(0o711)
        shutil.chown(self.folder, "frr", "frr")
        for name in ("frr", "vtysh"):
            (self.folder / f"{name}.conf").touch()
        self.processes = {daemon: self.start(daemon) for daemon in daemons}
        self.configure(config)

    def start(self, daemon):
        (self.folder / f"{daemon}.vty").unlink(missing_ok=True)
        process = self.ns.start(
            "unshare",
            "--mount",
            "sh",
            "-c",
            PRIVATE_STATE,
            "sh",
            f"/usr/lib/frr/{daemon}",
            "-f",
            os.devnull,
            "-P",
            "0",
            "--log",
            "stdout",
            "-i",
            self.folder / f"{daemon}.pid",
            "-z",
            self.folder / "zserv",
            "--vty_socket",
            self.folder,
            log=self.folder / "log",
        )
        wait_for((self.folder / f"{daemon}.vty").exists, daemon)
        return process

    def restart(self):
        """After a crash of all its daemons."""
        for process in self.processes.values():
            process.kill()
            process.wait()
        self.processes = {daemon: self.start(daemon) for daemon in self.processes}
        self.vtysh("-f", self.folder / "frr.conf")

    def vtysh(self, *options):
        return self.ns.run(
            "vtysh", "--vty_socket", self.folder, "--config_dir", self.folder, *options
        ).stdout

    def configure(self, config):
        """Adds to what it has."""
        (self.folder / "more.conf").write_text(config)
        self.vtysh("-f", self.folder / "more.conf")
        with (self.folder / "frr.conf").open("a") as saved:
            saved.write(config)

    def neighbor(self, ns, source, to, **options):
        """A scripted neighbor of bgpd.

        bgpd 8.4 resets a session that comes up while it learns of the route to the neighbor.
        A scripted one would not dial again, so it waits until that is over.
        """
        wait_for(lambda: f" {source} valid" in self.vtysh("-c", "show bgp nexthop"), "bgpd")
        return dial_until_up(ns, source, to, **options)

    def routes(self, prefix):
        """For each of a prefix: its protocol and distance, if it drops, and if it is chosen."""
        shown = self.vtysh("-c", f"show {'ipv6' if ':' in prefix else 'ip'} route json")
        return {
            (
                r["protocol"],
                r["distance"],
                "blackhole" in r["nexthops"][0],
                r.get("selected", False),
            )
            for r in json.loads(shown).get(prefix, ())
        }

    @property
    def errors(self):
        """The lines of the log that have an error code."""
        return [line for line in (self.folder / "log").read_text().splitlines() if "[EC " in line]


class Bird:
    def __init__(self, ns, config):
        self.ns, self.stem = ns, ns.lab.folder / f"{ns.name}-bird"
        self.file, self.socket, self.log = (f"{self.stem}.{x}" for x in ("conf", "ctl", "log"))
        Path(self.file).write_text("log stderr all;\n" + config)
        ns.start("bird", "-f", "-c", self.file, "-s", self.socket, log=Path(self.log))
        try:
            wait_for(lambda: "Started" in Path(self.log).read_text(), "BIRD")
        finally:
            print(Path(self.log).read_text())

    def ask(self, command):
        return self.ns.run("birdc", "-s", self.socket, *command.split()).stdout

    def configure(self, config):
        Path(self.file).write_text("log stderr all;\n" + config)
        assert "Reconfigur" in self.ask("configure")

    @property
    def errors(self):
        return re.findall(
            r".*<(?:ERR|WARN|BUG)>.*|.*(?:KRT|Netlink):.*", Path(self.log).read_text()
        )


def dial_until_up(ns, source, to, **options):
    """A scripted neighbor of a daemon, which refuses connections until it is ready."""

    def established():
        try:
            return Peer.dial(ns, source, to).establish(**options)
        except (OSError, EOFError):
            return None

    return wait_for(established, f"a session with {to}", 30)


def route_events(ns, seconds):
    """What `ip monitor` reports in that time."""
    argv = ("timeout", str(seconds), "ip", "monitor", "route")
    return ns.run(*argv, check=False).stdout.splitlines()
