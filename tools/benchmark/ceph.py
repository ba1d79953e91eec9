"""A small CephFS from Debian's packages: one monitor, one metadata server and one OSD in memory."""

from __future__ import annotations

import json
import subprocess
import uuid
from collections.abc import Callable, Sequence
from pathlib import Path

from wan import run, wait_until

CONFIGURATION = """
[global]
fsid = {fsid}
mon_host = v2:{address}:3300
auth_cluster_required = none
auth_service_required = none
auth_client_required = none
run_dir = {home}
admin_socket =
log_file =
mon_cluster_log_file =
osd_pool_default_size = 1
[mon]
public_addr = {address}
mon_data = {home}/mon
mon_data_avail_crit = 0
mon_allow_pool_size_one = true
[osd]
public_addr = {address}
cluster_addr = {address}
osd_data = {home}/osd
osd_objectstore = memstore
memstore_device_bytes = 8589934592
osd_crush_chooseleaf_type = 0
[mds]
public_addr = {address}
mds_data = {home}
admin_socket = {home}/mds.socket
"""


class Ceph:
    """`start` runs a daemon on the cluster's host, and `on_host` is the prefix that gets there."""

    def __init__(
        self,
        home: Path,
        address: str,
        start: Callable[..., subprocess.Popen[bytes]],
        on_host: Sequence[str] = (),
    ) -> None:
        self._on_host = on_host
        fsid = uuid.uuid4()
        (home / "osd").mkdir()
        (home / "conf").write_text(CONFIGURATION.format(fsid=fsid, address=address, home=home))
        self.flags = ("-c", str(home / "conf"))

        run(
            "monmaptool",
            "--create",
            "--fsid",
            fsid,
            "--addv",
            "a",
            f"[v2:{address}:3300]",
            home / "monmap",
        )
        run(*on_host, "ceph-mon", *self.flags, "-i", "a", "--mkfs", "--monmap", home / "monmap")
        start("ceph-mon", *self.flags, "-i", "a", "-f")
        self.command("osd", "create")
        run(*on_host, "ceph-osd", *self.flags, "-i", "0", "--mkfs")
        start("ceph-osd", *self.flags, "-i", "0", "-f")
        self.command("osd", "pool", "create", "metadata", "8")
        self.command("osd", "pool", "create", "data", "8")
        self.command("fs", "new", "fs", "metadata", "data")
        start("ceph-mds", *self.flags, "-i", "a", "-f")
        wait_until(lambda: "up:active" in self.command("mds", "stat"), "metadata server", 120)

    def evict(self, mountpoint: Path) -> None:
        """Ends a client's session, and bars it from the cluster."""
        for client in json.loads(self.command("daemon", "mds.a", "client", "ls")):
            if client["client_metadata"].get("mount_point") == str(mountpoint):
                self.command("daemon", "mds.a", "client", "evict", f"id={client['id']}")
                return
        raise LookupError(f"no client has mounted {mountpoint}")

    def command(self, *argv: object) -> str:
        return run(*self._on_host, "ceph", *self.flags, *argv, timeout=90)
