"""Routing daemons from Debian, each in a namespace of the lab."""

import os
import shutil

from lab.netns import wait_for

PRIVATE_STATE = 'mount -t tmpfs none /var/tmp && exec "$@"'


class Frr:
    def __init__(self, ns, daemons, config):
        self.ns, self.folder = ns, ns.lab.folder / ns.name
        self.folder.mkdir()
        ns.lab.folder.chmod(0o711)
        shutil.chown(self.folder, "frr", "frr")
        for name in ("frr", "vtysh"):
            (self.folder / f"{name}.conf").touch()
        for daemon in daemons:
            ns.start(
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
        self.configure(config)

    def vtysh(self, *options):
        return self.ns.run(
            "vtysh", "--vty_socket", self.folder, "--config_dir", self.folder, *options
        ).stdout

    def configure(self, config):
        (self.folder / "frr.conf").write_text(config)
        self.vtysh("-f", self.folder / "frr.conf")
