"""The origin has all sites write back, is backed up, and is restored under their feet."""

import json
import os
import shutil
import subprocess

import pytest

from disks import Disk
from files import opened
from harness import HOLD, assert_refused, wait_until


def test_a_flush_at_the_origin_drains_each_site_and_names_those_out_of_reach(origin):
    a, b, idle, gone = (origin.site(name, *HOLD, rtt_ms=0) for name in ("a", "b", "idle", "gone"))
    gone.unmount()
    with opened(a / "one") as one, opened(b / "two") as two:
        for fd in (one, two):
            os.write(fd, b"first")
        assert origin.run("flush").stdout.count("has written everything back") == 3
        assert [(origin / name).read_text() for name in ("one", "two")] == ["first"] * 2

        for site in (b, idle):
            site.link.cut()
        for fd in (one, two):
            os.write(fd, b" second")
        done = origin.run("flush", "--json", check=False)
        assert done.returncode == 1 and "may lack changes from b;" in done.stderr
        assert {site["name"]: site["reached"] for site in json.loads(done.stdout)["sites"]} == {
            "a": True, "b": False, "idle": False}
        assert (origin / "one").read_text() == "first second"


def copy_of(disk):
    """A backup by files. Those that are restored are new ones to the file system."""
    archive = disk.path.parent / "backup.tar"
    subprocess.run(["tar", "-cf", archive, "--warning=none", "-C", disk.path, "export", "state"],
                   check=True, timeout=60)

    def restore():
        for name in ("export", "state"):
            shutil.rmtree(disk / name)
        subprocess.run(["tar", "-xpf", archive, "-C", disk.path], check=True, timeout=60)

    return restore


def contents(top):
    return {str(path.relative_to(top)): path.is_dir() or path.read_text()
            for path in top.rglob("*")}


@pytest.mark.parametrize("back_up", [Disk.snapshot, copy_of])
def test_after_a_restore_nothing_stale_is_served_and_nothing_dirty_is_dropped(cluster, back_up):
    disk = Disk(cluster, "disk", "4G")  # So that no site is asked for its space grant.
    origin = cluster.origin(export=disk.folder("export"), state=disk / "state")
    a, reader, sleeper = (origin.site(name, *HOLD, rtt_ms=0) for name in ("a", "reader", "sleeper"))
    (a / "folder").mkdir()
    for name in ("held", "changed", "removed", "dirty"):
        (a / name).write_text("old")
    origin.run("flush")
    restore, backed_up = back_up(disk), contents(origin.export)

    # Under the XLDs of the backup, so that their versions come to mean other bytes.
    for name in ("held", "changed", "added"):
        (a / name).write_text("new")
    (a / "removed").unlink()
    (a / "folder").rmdir()
    for site in (reader, sleeper):
        assert [(site / name).read_text() for name in ("changed", "added")] == ["new"] * 2
    sleeper.unmount()
    latecomer = origin.site("latecomer")
    latecomer.unmount()
    (a / "tree").mkdir()
    with opened(a / "dirty") as fd:
        os.pwrite(fd, b"old", 0)  # A reader's guess may have taken the XLD.
        a.flush()
        a.go_offline()
        os.pwrite(fd, b"unsent", 0)
        (a / "tree/born").write_text("unsent too")
        origin.terminate()
        restore()
        origin.start()
        a.come_back()
    reader.await_link()
    sleeper.mount()
    latecomer.mount("--join", origin.invite("latecomer"))

    # New files may get the prefixes that lost ones had.
    (sleeper / "later").write_text("later")
    for top in (a.path, reader.path, sleeper.path, latecomer.path, origin.export):
        assert contents(top) == backed_up | {"later": "later"}
    a.salvage("export", kept := cluster.scratch / "kept")
    assert {"unsent", "unsent too"} <= set(contents(kept).values())
    (a / "folder/again").write_text("works")
    assert (reader / "folder/again").read_text() == "works"


def test_a_create_that_waits_through_a_restore_succeeds(cluster):
    disk = Disk(cluster, "disk", "100M")
    origin = cluster.origin(export=disk.folder("export"), state=disk / "state")
    a = origin.site("a", rtt_ms=0)
    restore = disk.snapshot()
    (origin / "later").touch()
    assert "later" in os.listdir(a)
    origin.terminate()
    a.await_link(up=False)
    creator = cluster.spawn("touch", a / "new")
    wait_until(lambda: a.status()["waiters"], "a waiter")
    restore()
    origin.start()
    assert creator.wait(30) == 0


def test_a_flush_at_the_origin_names_a_site_that_waits_for_one_out_of_reach(origin):
    a, b = (origin.site(name, *HOLD, rtt_ms=0) for name in "ab")
    (origin / "file").write_text("old")
    with opened(a / "file") as at_a, opened(b / "file") as at_b:
        os.pwrite(at_a, b"A", 0)
        a.go_offline()
        origin.run("xld", "revoke", "--peer", "a", "--yes")
        os.pwrite(at_b, b"B", 0)
        b.go_offline()
        a.come_back()
        assert "waits for a file that b holds" in origin.run("flush", check=False).stdout
        b.come_back()


def test_an_export_that_was_copied_elsewhere_keeps_its_sites(cluster, origin, a):
    (a / "file").write_text("moved along")
    a.remount()
    origin.terminate()
    origin.export = shutil.copytree(origin.export, cluster.scratch / "elsewhere")
    assert_refused(origin.run("origin", origin.export, "--listen", origin.address, check=False),
                   "--moved")
    origin.flags += ("--moved",)
    origin.start()
    wait_until(lambda: origin.status()["peers"][0]["connected"], "the site")
    (a / "later").write_text("works")
    a.flush()
    assert contents(a.path) == contents(origin.export) == {"file": "moved along", "later": "works"}
