"""Starts one filesystem on a Wan: its server on the origin and a mount on every site."""

from __future__ import annotations

import json
import os
import signal
import subprocess
from pathlib import Path
from typing import Any

from wan import ORIGIN_ADDRESS, Wan, mounts_under, run, wait_until


class System:
    def __init__(self, wan: Wan) -> None:
        self.wan = wan
        self.export = wan.folder("export")

    def at(self, site: str) -> Path:
        return self.wan.folder(f"mnt-{site}")

    def settle(self, site: str = "a") -> None:
        """Returns once all that the site has written is at the origin."""

    def _await_mount(self, site: str, seconds: float = 30) -> None:
        wait_until(lambda: mounts_under(self.at(site)), f"mount at site {site}", seconds)


class Local(System):
    """This machine's own disk, seen by every site: the limit."""

    def at(self, site: str) -> Path:
        return self.export

    def settle(self, site: str = "a") -> None:
        run("sync", "--file-system", self.export)


class Nearfs(System):
    """The product, driven only through its command line. NEARFS names the binary."""

    PORT = 7420

    def __init__(self, wan: Wan, *mount_flags: str) -> None:
        super().__init__(wan)
        self.binary = Path(os.environ.get("NEARFS", "build/nearfs")).resolve()
        self.state = wan.scratch / "state"
        self.daemons: dict[str, subprocess.Popen[bytes]] = {}
        self._mount_flags = mount_flags
        self.start_origin()
        for site in wan.sites:
            self.mount(site)

    def command(self, host: str, *argv: object, timeout: float = 600) -> str:
        return run(*self.wan.on(host), self.binary, *argv, timeout=timeout)

    def start_origin(self) -> None:
        self.daemons["origin"] = self.wan.start(
            "origin",
            self.binary,
            "origin",
            self.export,
            "--state",
            self.state,
            "--listen",
            f"{ORIGIN_ADDRESS}:{self.PORT}",
        )
        self.wan.wait_for_port(self.PORT)
        status = [*self.wan.on("origin"), str(self.binary), "status", "--state", str(self.state)]
        wait_until(
            lambda: subprocess.run(status, capture_output=True).returncode == 0,
            "status from the origin",
        )

    def cache(self, site: str) -> Path:
        return self.wan.scratch / f"cache-{site}"

    def mount(self, site: str, *flags: str) -> None:
        """On the host that the name begins with. A site's first mount joins with a token."""
        if site not in self.daemons:
            token = self.command("origin", "peer", "invite", site, "--state", self.state)
            flags += ("--join", token.strip())
        self.daemons[site] = self.wan.start(
            site[0],
            self.binary,
            "mount",
            f"{ORIGIN_ADDRESS}:{self.PORT}",
            self.at(site),
            "--foreground",
            "--cache",
            self.cache(site),
            *self._mount_flags,
            *flags,
        )
        self._await_mount(site)

    def remount(self, site: str, *flags: str) -> None:
        self.command(site, "unmount", self.at(site))
        self.mount(site, *flags)

    def status(self, site: str) -> Any:
        return json.loads(self.command(site, "status", self.at(site), "--json"))

    def kill(self, host: str) -> None:
        """Ends a host's daemon as a crash would, and clears its mount."""
        os.killpg(self.daemons[host].pid, signal.SIGKILL)
        if host != "origin":
            subprocess.run(
                ["umount", "--lazy", "--force", "--no-canonicalize", self.at(host)],
                capture_output=True,
            )
        self.daemons[host].wait(20)

    def settle(self, site: str = "a") -> None:
        self.command(site, "flush", self.at(site))


class WriteAround(Nearfs):
    def __init__(self, wan: Wan) -> None:
        super().__init__(wan, "--mode", "write-around")
