"""The systems that nearfs is measured against, at their defaults but for what is said here."""

from __future__ import annotations

import signal
import time

from ceph import Ceph
from systems import System
from wan import ORIGIN_ADDRESS, Wan, run, wait_until


class Sshfs(System):
    """Without ssh's encryption, in its favour."""

    def __init__(self, wan: Wan) -> None:
        super().__init__(wan)
        wan.start(
            "origin",
            "socat",
            "-b262144",
            f"TCP-LISTEN:2022,bind={ORIGIN_ADDRESS},fork,nodelay",
            "EXEC:/usr/lib/openssh/sftp-server,nofork",
        )
        wan.wait_for_port(2022)
        for site in wan.sites:
            wan.start(
                site,
                "sshfs",
                "-f",
                "-o",
                "directport=2022,auto_cache",
                f"{ORIGIN_ADDRESS}:{self.export}",
                self.at(site),
            )
            self._await_mount(site)


class Rclone(System):
    """With its full cache, over plain WebDAV, uploading after a second."""

    def __init__(self, wan: Wan) -> None:
        super().__init__(wan)
        address = f"{ORIGIN_ADDRESS}:8080"
        wan.start("origin", "rclone", "serve", "webdav", self.export, "--addr", address)
        wan.wait_for_port(8080)
        self._mounts = {}
        for site in wan.sites:
            self._mounts[site] = wan.start(
                site,
                "rclone",
                "mount",
                ":webdav:",
                self.at(site),
                "--webdav-url",
                f"http://{address}",
                "--vfs-cache-mode",
                "full",
                "--vfs-write-back",
                "1s",
                "--transfers",
                "16",
                "--cache-dir",
                wan.folder(f"cache-{site}"),
            )
            self._await_mount(site)

    def settle(self, site: str = "a") -> None:
        top = self.at(site)
        sizes = {
            self.export / path.relative_to(top): path.stat().st_size
            for path in top.rglob("*")
            if path.is_file()
        }
        wait_until(
            lambda: all(
                path.is_file() and path.stat().st_size == size for path, size in sizes.items()
            ),
            "upload",
            300,
        )
        for other, mount in self._mounts.items():
            if other != site:
                mount.send_signal(signal.SIGHUP)  # It would show its old listings for minutes.
        time.sleep(0.05)  # Nothing tells when it has forgotten them.


class Moosefs(System):
    """One master and one chunk server."""

    def __init__(self, wan: Wan) -> None:
        super().__init__(wan)
        master, chunks = wan.folder("master"), wan.folder("chunks")
        common = "WORKING_USER = root\nWORKING_GROUP = root\nNICE_LEVEL = 0\n"
        (master / "metadata.mfs").write_text("MFSM NEW")
        (master / "exports").write_text("* / rw,alldirs,admin,maproot=0:0\n")
        (master / "cfg").write_text(
            f"{common}DATA_PATH = {master}\nEXPORTS_FILENAME = {master}/exports\n"
        )
        (chunks / "hdd").write_text(f"{self.export}\n")
        (chunks / "cfg").write_text(
            f"{common}DATA_PATH = {chunks}\nMASTER_HOST = {ORIGIN_ADDRESS}\n"
            f"HDD_CONF_FILENAME = {chunks}/hdd\n"
        )
        wan.start("origin", "mfsmaster", "-f", "-c", master / "cfg")
        wan.wait_for_port(9420)
        wan.start("origin", "mfschunkserver", "-f", "-c", chunks / "cfg")
        wan.wait_for_port(9422)
        for site in wan.sites:
            wan.start(site, "mfsmount", self.at(site), "-f", "-H", ORIGIN_ADDRESS)
            self._await_mount(site)
        run(*wan.on("a"), "mfssetgoal", "1", self.at("a"))
        (self.at("a") / "ready").write_text("the chunk server has registered")


class Cephfs(System):
    """Through ceph-fuse, with the data in memory, in its favour."""

    def __init__(self, wan: Wan) -> None:
        super().__init__(wan)
        ceph = Ceph(
            wan.folder("ceph"),
            ORIGIN_ADDRESS,
            lambda *argv: wan.start("origin", *argv),
            wan.on("origin"),
        )
        for site in wan.sites:
            wan.start(site, "ceph-fuse", *ceph.flags, "-f", self.at(site))
            self._await_mount(site)

    def settle(self, site: str = "a") -> None:
        run("sync", "--file-system", self.at(site))
