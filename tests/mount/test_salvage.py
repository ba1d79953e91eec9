"""Revoking XLDs, and what becomes of changes that can no longer go to the origin."""

import contextlib
import errno
import os
import pty
import resource
import shutil
import subprocess

import pytest

from files import MIB, fails_with, opened, same
from harness import HOLD, NEARFS, assert_refused, wait_until


@pytest.fixture
def origin(cluster):
    return cluster.origin("--lease", "2s")


@pytest.fixture
def a(origin):
    return origin.site("a", *HOLD, rtt_ms=0)


def strand(site, changes):
    """Leaves the site cut off, with these bytes at the start of these files."""
    for name in changes:
        # Made at the site, a file would strand its directory too.
        if not (site.origin / name).exists():
            (site.origin / name).touch()
    with contextlib.ExitStack() as stack:
        files = {name: stack.enter_context(opened(site / name)) for name in changes}
        for name, fd in files.items():
            os.pwrite(fd, changes[name][:1], 0)
        site.go_offline()
        for name, fd in files.items():
            os.pwrite(fd, changes[name], 0)


def await_salvage(site, count=1):
    wait_until(lambda: site.status()["salvaged_files"] == count, "changes to go to salvage")


def salvaged(site):
    """The bytes of each file in salvage."""
    folder = site.cluster.scratch / f"{site.name}-{os.urandom(4).hex()}"
    return {item["path"]: (folder / item["path"]).read_bytes()
            for item in site.salvage("export", folder)}


def answering(text):
    read, write = os.pipe()
    os.write(write, text.encode())
    os.close(write)
    return open(read, "rb")


def test_cut_wait_revoke_heal_and_salvage(cluster, origin, a, b):
    (origin / "d").mkdir()
    (origin / "d/f").write_text("original")
    strand(a, {"d/f": b"written at a"})
    reader = cluster.spawn("cat", b / "d/f", stdout=subprocess.PIPE)
    wait_until(lambda: "a" in [waiter["holder"] for waiter in b.status()["waiters"]], "the wait")

    assert "Revoked 1 XLD." in origin.run("xld", "revoke", "d/f", "--yes").stdout
    assert reader.communicate(timeout=60)[0] == b"original"
    assert "changes under 1 revoked XLD" in origin.run("status").stdout
    (b / "d/f").write_text("written at b")
    a.come_back()
    await_salvage(a)
    b.flush()
    assert [(top / "d/f").read_text() for top in (a, b, origin)] == ["written at b"] * 3

    assert cluster.run("status", a).stdout.startswith("In salvage: changes to 1 file")
    assert not a.status()["all_at_origin"]
    assert " d/f " in cluster.run("salvage", "list", a).stdout
    assert "in salvage" in a.unmount().stderr
    a.mount()
    (a / "d/f").write_text("written later")
    a.restart()
    rescued = cluster.scratch / "not/yet/there"
    assert "whole  d/f" in cluster.run("salvage", "export", a, rescued).stdout
    assert (rescued / "d/f").read_text() == "written at a"

    assert "not a mountpoint" in cluster.run("salvage", "discard", a / "d", "--yes",
                                             check=False).stderr
    for flags in ((), ("--json",)):
        unasked = cluster.run("salvage", "discard", a, *flags, check=False)
        assert unasked.returncode == 1 and "--yes" in unasked.stderr and a.salvage()
    assert "d/f" in cluster.run("salvage", "discard", a, "--yes").stdout
    a.remount()
    assert cluster.run("salvage", "list", a).stdout == "Nothing is in salvage.\n"
    assert cluster.run("status", a).stdout.startswith("All data is at the origin.\n")
    assert (origin / "d/f").read_text() == "written later"


def test_revoked_changes_are_replayed_where_nobody_has_touched_the_file(origin, a, b):
    names = ("untouched", "read", "written", "removed")
    for name in names:
        (origin / name).write_text("old")
    strand(a, dict.fromkeys(names, b"from a"))
    assert "Revoked 4 XLDs." in origin.run("xld", "revoke", "--peer", "a", "--yes").stdout
    origin.restart()
    assert (b / "read").read_text() == "old"
    (b / "written").write_text("from b")
    (b / "removed").unlink()
    a.come_back()
    await_salvage(a, 2)
    a.flush()
    b.flush()
    for top in (origin.export, a.path, b.path):
        assert {path.name: path.read_text() for path in top.iterdir()} == {
            "untouched": "from a", "read": "from a", "written": "from b"}
    assert salvaged(a) == {"written": b"from a", "removed": b"from a"}


def test_revoke_takes_only_what_is_selected_and_only_with_consent(origin, a):
    def held():
        return sorted(xld["path"] for xld in origin.xlds())

    (origin / "d").mkdir()
    strand(a, dict.fromkeys(("d/f", "d2", "new\nline"), b"data"))
    everything = held()
    for call in ((), ("",), ("/",), ("./",), ("d/..",), ("../d",), ("--peer", ""),
                 ("d", "--peer", "a")):
        assert_refused(origin.run("xld", "revoke", *call, "--yes", check=False), code=2)
    assert_refused(origin.run("xld", "revoke", "--peer", "z", "--yes", check=False), "no peer")
    assert "nothing to revoke" in origin.run("xld", "revoke", "d/other", "--yes").stdout
    for answer in ("", "\n", "no\n", "yes please\n"):
        with answering(answer) as stdin:
            done = origin.run("xld", "revoke", "--peer", "a", stdin=stdin, check=False)
        assert done.returncode == 1 and "nothing was revoked" in done.stderr
        assert "At risk" in done.stdout and r"new\x0aline" in done.stdout
    assert held() == everything

    with answering("yes\n") as stdin:
        origin.run("xld", "revoke", "./d2/../d/", stdin=stdin)
    assert held() == ["d2", r"new\x0aline"]
    origin.run("xld", "revoke", ".", "--yes")
    assert held() == []


def test_export_names_incomplete_files_and_overwrites_nothing(cluster, origin, a, b):
    (origin / "big").write_bytes(os.urandom(8 * MIB))
    strand(a, {"big": b"new start"})
    origin.run("xld", "revoke", "big", "--yes")
    (b / "big").write_text("from b")
    a.come_back()
    await_salvage(a)

    (cluster.scratch / "alias").symlink_to(a.path)
    for inside in (a / "rescued", cluster.scratch / "alias/rescued", a.cache / "rescued"):
        assert_refused(cluster.run("salvage", "export", a, inside, check=False), "inside the")
        assert not inside.exists()
    assert_refused(cluster.run("salvage", "export", a, origin / "big", check=False), "directory")

    rescued = cluster.folder("rescued")
    (rescued / "big").write_text("precious")
    done = cluster.run("salvage", "export", a, "rescued", cwd=cluster.scratch)
    assert "incomplete  big.~2~" in done.stdout
    assert (rescued / "big").read_text() == "precious"
    assert same((rescued / "big.~2~").read_bytes(), b"new start".ljust(8 * MIB, b"\0"))

    for answer, left in ((b"no\n", 1), (b"yes\n", 0)):
        keyboard, terminal = pty.openpty()
        os.write(keyboard, answer)
        done = cluster.run("salvage", "discard", a, stdin=terminal, check=False)
        os.close(keyboard)
        os.close(terminal)
        assert (done.returncode, len(a.salvage())) == (left, left)


def copy_with_pending_change(site, data):
    """Returns a copy of the cache folder from when `f` was dirty. The site then delivers `f`."""
    copy = site.cluster.scratch / "copy"
    strand(site, {"f": data})
    site.unmount("--no-wait")
    subprocess.run(["cp", "-a", "--sparse=always", site.cache, copy], check=True, timeout=60)
    site.link.heal()
    site.mount()
    site.flush()
    return copy


def test_a_rolled_back_cache_folder_overwrites_nothing(origin, a):
    copy = copy_with_pending_change(a, b"older")
    (a / "f").write_text("newer")
    a.unmount()
    shutil.rmtree(a.cache)
    copy.rename(a.cache)
    a.mount()
    await_salvage(a)
    assert salvaged(a) == {"f": b"older"}
    assert (a / "f").read_text() == (origin / "f").read_text() == "newer"
    (a / "g").write_text("works on")
    a.flush()
    assert (origin / "g").read_text() == "works on"


def test_a_cloned_cache_folder_overwrites_nothing_and_neither_copy_loses_data(cluster, origin, a):
    (origin / "g").touch()
    copy = copy_with_pending_change(a, b"older")
    (a / "f").write_text("newer")
    a.flush()
    strand(a, {"g": b"only in the first"})
    clone = origin.site("clone", cache=copy)
    await_salvage(clone)
    assert salvaged(clone) == {"f": b"older"}
    assert (clone / "f").read_text() == "newer"
    (clone / "g").write_text("from the clone")
    clone.unmount()

    a.unmount("--no-wait")
    a.link.heal()
    a.mount()
    await_salvage(a)
    assert salvaged(a) == {"g": b"only in the first"}
    assert [(origin / name).read_text() for name in "fg"] == ["newer", "from the clone"]


def test_a_mount_whose_folder_is_mounted_again_elsewhere_stops_serving(origin, a):
    copy = copy_with_pending_change(a, b"older")
    clone = origin.site("clone", cache=copy)
    (clone / "f").write_text("from the clone")
    wait_until(lambda: "a copy of this cache folder" in a.status()["link_error"], "the refusal")
    with fails_with(errno.EIO):
        (a / "f").read_text()
    assert (clone / "f").read_text() == "from the clone"


def test_what_the_origin_refuses_is_salvaged_and_blocks_nothing_else(cluster, origin, a):
    (origin / "far").touch()
    resource.prlimit(origin.process.pid, resource.RLIMIT_FSIZE, (64 * MIB, 64 * MIB))
    with opened(a / "far") as fd:
        os.pwrite(fd, b"beyond the limit", 65 * MIB)
        (a / "near").write_text("fits")
        assert "salvage" in cluster.run("flush", a, check=False).stderr
        with fails_with(errno.EIO):
            os.fsync(fd)
    a.flush()
    assert (origin / "near").read_text() == "fits"
    assert same(salvaged(a)["far"], bytes(65 * MIB) + b"beyond the limit")


@pytest.mark.parametrize("edit", ["in place", "by rename"])
def test_a_direct_edit_that_meets_dirty_data_keeps_both_versions(origin, a, edit):
    (origin / "f").write_text("old")
    with opened(a / "f") as fd:
        os.write(fd, b"from the site")
        if edit == "in place":
            (origin / "f").write_text("direct")
        else:
            (origin / "f.new").write_text("direct")
            (origin / "f.new").rename(origin / "f")
        # At once, so that write-back races with the origin's noticing.
        a.cluster.spawn(NEARFS, "flush", a).wait(60)
    await_salvage(a)
    assert salvaged(a) == {"f": b"from the site"}
    assert (origin / "f").read_text() == "direct"
    wait_until(lambda: (a / "f").read_text() == "direct", "the edit to arrive")
