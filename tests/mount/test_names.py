"""Names that change at a site and reach the origin later, and trees that are read ahead."""

import errno
import os
import shutil
import signal
import subprocess
import time
from pathlib import Path

import pytest

from disks import Disk
from files import KIB, MIB, fails_with, opened, same
from harness import HOLD, assert_refused, wait_until


@pytest.fixture
def origin(cluster):
    return cluster.origin("--lease", "5s")


@pytest.fixture
def a(origin):
    return origin.site("a", *HOLD, rtt_ms=0)


def listing(top):
    """Every name below a folder, with each file's bytes and each symlink's target."""
    def content(path):
        return os.readlink(path) if path.is_symlink() else path.is_dir() or path.read_bytes()

    return {str(path.relative_to(top)): content(path) for path in top.rglob("*")}


def make_tree(top, folders=6, files=20):
    for folder in range(folders):
        (top / f"d{folder}/sub").mkdir(parents=True)
        for file in range(files):
            (top / f"d{folder}/sub/f{file}").write_bytes(os.urandom(3 * KIB))


def work_in(folder):
    (folder / "src/deep").mkdir(parents=True)
    (folder / "src/deep/main.c").write_text("int main;")
    (folder / "src/link").symlink_to("deep/main.c")
    os.link(folder / "src/deep/main.c", folder / "src/hard")
    (folder / "draft").write_text("old")
    (folder / "draft.new").write_text("new")
    (folder / "draft.new").rename(folder / "draft")
    (folder / "src").rename(folder / "source")
    (folder / "source").chmod(0o750)
    os.setxattr(folder / "draft", "user.colour", b"blue")
    (folder / "scrap").mkdir()
    (folder / "scrap").rmdir()


def check_work(folder):
    assert listing(folder) == {
        "draft": b"new", "source": True, "source/deep": True, "source/deep/main.c": b"int main;",
        "source/hard": b"int main;", "source/link": "deep/main.c"}
    assert (folder / "source").stat().st_mode & 0o777 == 0o750
    assert (folder / "source/hard").stat().st_nlink == 2
    assert os.getxattr(folder / "draft", "user.colour") == b"blue"


def test_names_change_with_no_link_and_survive_a_kill(origin, a, b):
    (origin / "w").mkdir()
    a.go_offline_holding("w")
    work_in(a / "w")
    check_work(a / "w")
    assert a.status()["pending_names"] > 0 and not a.status()["all_at_origin"]
    assert not (origin / "w/draft").exists()

    a.kill()
    a.link.heal()
    a.mount()
    for folder in (a / "w", b / "w"):
        check_work(folder)
    a.flush()
    check_work(origin / "w")


def test_synced_names_survive_a_power_cut_at_the_cache(cluster, origin):
    disk = Disk(cluster, "disk", 256 * MIB)
    (origin / "w").mkdir()
    a = origin.site("a", *HOLD, "--commit-interval", "1h", "--cache-size", "64M",
                    cache=disk / "cache", rtt_ms=0)
    a.go_offline_holding("w")
    work_in(a / "w")
    for name in ("draft", "source/hard"):
        with opened(a / "w" / name) as fd:
            os.fsync(fd)
    (a / "w/unsynced").write_text("may be lost")
    disk.cut_power()
    a.kill()
    disk.restore_power(a)
    a.link.heal()
    a.mount()
    (a / "w/unsynced").unlink(missing_ok=True)
    a.flush()
    check_work(origin / "w")
    assert a.salvage() == []


def test_a_tree_arrives_once_through_power_cuts_at_the_origin(cluster):
    disks = [Disk(cluster, name, 256 * MIB) for name in ("export-disk", "state-disk")]
    origin = cluster.origin(export=disks[0].folder("export"), state=disks[1] / "state")
    a = origin.site("a")
    for turn in range(3):
        (a / str(turn)).mkdir()
        for number in range(100):
            (a / f"{turn}/{number}").mkdir()
            work_in(a / f"{turn}/{number}")
        wait_until((origin / f"{turn}/5/source").exists, "the origin to be part of the way")
        origin.freeze()
        for disk in disks:
            disk.cut_power()
        origin.kill()
        for disk in disks:
            disk.restore_power(origin)
        origin.start()
    a.flush()
    for turn in range(3):
        for number in range(100):
            check_work(origin / f"{turn}/{number}")
    assert (a.salvage(), a.status()["problems"]) == ([], [])


def test_what_is_made_and_removed_before_write_back_never_crosses(origin, a):
    (origin / "w").mkdir()
    a.go_offline_holding("w")
    (a / "w/d").mkdir()
    (a / "w/d/f").write_bytes(os.urandom(4 * MIB))
    (a / "w/d").rename(a / "w/e")
    shutil.rmtree(a / "w/e")
    mtime = (a / "w").stat().st_mtime_ns
    sent, _ = a.link.bytes_carried()
    a.come_back()
    a.flush()
    assert a.link.bytes_carried()[0] - sent < 100 * KIB
    assert os.listdir(origin / "w") == os.listdir(a / "w") == []
    assert (origin / "w").stat().st_mtime_ns == mtime


def test_of_many_versions_saved_in_an_outage_few_cross(origin, a, b, monkeypatch):
    (origin / "w").mkdir()
    (a / "w/f").write_text("first")
    monkeypatch.chdir(a / "w")  # The path to it lasts only for a lease.
    a.go_offline_holding("w")
    for _ in range(1000):
        Path("f.new").write_bytes(data := os.urandom(4 * KIB))
        Path("f.new").chmod(0o640)
        Path("f.new").rename("f")
    monkeypatch.undo()
    time.sleep(2.5)  # A file that was in use within 2 s of its replacement is kept for openers.
    sent, _ = a.link.bytes_carried()
    a.come_back()
    assert (b / "w/f").read_bytes() == data
    a.flush()
    assert a.link.bytes_carried()[0] - sent < 500 * KIB
    assert listing(origin.export) == {"w": True, "w/f": data}
    assert (origin / "w/f").stat().st_mode & 0o777 == 0o640
    assert a.salvage() == []


def test_a_file_replaces_another_at_the_origin_only_when_it_is_whole(origin):
    a = origin.site("a", mbit=100)
    (a / "w").mkdir()
    (a / "w/f").write_text("good")
    a.flush()
    data = os.urandom(4 * MIB)
    (a / "w/f.part").write_bytes(data)
    (a / "w/f.part").rename(a / "w/f")
    wait_until(lambda: (found := (origin / "w/f").read_bytes()) != b"good" and same(found, data),
               "the rename to arrive")
    assert os.listdir(origin / "w") == ["f"]


def test_a_recall_of_a_directory_leaves_its_files_where_they_are(origin, a, b):
    (a / "w").mkdir()
    with opened(a / "w/busy") as fd:
        os.write(fd, b"still here")
        assert os.listdir(b / "w") == ["busy"]
        assert (b / "w/busy").stat().st_size == 10
        assert (origin / "w/busy").read_bytes() == b""
        wait_until(lambda: [xld["path"] for xld in origin.xlds()] == ["w/busy"],
                   "idle directories to be given back")


def test_a_cut_off_holder_blocks_no_path_that_it_did_not_touch(cluster, origin, a, b):
    (origin / "w/other").mkdir(parents=True)
    (origin / "w/other/f").write_text("reachable")
    a.go_offline_holding("w")
    (a / "w/mine").write_text("made offline")

    assert (b / "w/other/f").read_text() == "reachable"
    (b / "w/other/new").write_text("and writable")
    reader = cluster.spawn("cat", b / "w/mine", stdout=subprocess.PIPE)
    wait_until(lambda: [w["holder"] for w in b.status()["waiters"]] == ["a"], "b to wait for a")
    a.come_back()
    assert reader.communicate(timeout=60)[0] == b"made offline"


@pytest.mark.parametrize("touched", [False, True])
def test_a_revoked_tree_is_replayed_or_else_salvaged(cluster, origin, a, b, touched):
    (origin / "w").mkdir()
    a.go_offline_holding("w")
    (a / "w/d/e").mkdir(parents=True)
    (a / "w/d/e/file").write_text("work")
    (a / "w/d/empty").touch()
    (a / "w/d/link").symlink_to("e/file")
    made = listing(a / "w/d")
    origin.run("xld", "revoke", "--peer", "a", "--yes")
    if touched:
        (b / "w/d").write_text("another's")
    a.come_back()
    wait_until(lambda: a.status()["pending_names"] == a.status()["dirty_files"] == 0, "the end")
    if touched:
        a.salvage("export", cluster.scratch / "rescued")
        assert listing(cluster.scratch / "rescued/w/d") == made
        assert (a / "w/d").read_text() == (origin / "w/d").read_text() == "another's"
    else:
        assert listing(b / "w/d") == listing(origin / "w/d") == made
        assert a.salvage() == []


def test_extended_attributes_are_the_same_everywhere(origin, a, b):
    (origin / "f").touch()
    os.setxattr(origin / "f", "user.adopted", b"1")
    assert os.listxattr(b / "f") == ["user.adopted"]
    os.setxattr(a / "f", "user.binary", b"\0\xff")
    os.removexattr(a / "f", "user.adopted")
    for top in (a, b, origin):
        assert {name: os.getxattr(top / "f", name) for name in os.listxattr(top / "f")} == {
            "user.binary": b"\0\xff"}
    with fails_with(errno.EEXIST):
        os.setxattr(b / "f", "user.binary", b"", os.XATTR_CREATE)
    with fails_with(errno.ENODATA):
        os.getxattr(b / "f", "user.adopted")
    with fails_with(errno.EOPNOTSUPP):
        os.setxattr(b / "f", "security.selinux", b"")


def test_a_warm_walk_and_git_status_need_no_origin(cluster):
    origin = cluster.origin()
    a = origin.site("a", rtt_ms=0)
    make_tree(origin / "w")
    git = ("git", "-c", "user.name=test", "-c", "user.email=test@example.com", "-C")
    for command in (("init", "-q"), ("add", "."), ("commit", "-qm", "all")):
        subprocess.run((*git, origin / "w", *command), check=True, timeout=60)

    def look():
        status = (*git, a / "w", "--no-optional-locks", "status", "--short")
        return [subprocess.check_output(argv, timeout=20) for argv in (status, ("find", a, "-ls"))]

    cold = look()
    a.go_offline()
    assert look() == cold and cold[0] == b""
    assert not (a / "w/missing").exists()


def test_reading_ahead_keeps_a_bounded_lead(origin):
    for number in range(90_000):
        (folder := origin / f"w/{number // 1000}").mkdir(parents=True, exist_ok=True)
        os.mknod(folder / str(number))
    a, counts = origin.site("a", rtt_ms=4), [0]
    for name in os.listdir(a / "w")[:8]:
        assert len(os.listdir(a / "w" / name)) == 1000

    def at_rest():
        counts.append(origin.status()["peers"][0]["data_delegations"])
        return counts[-1] == counts[-2]

    wait_until(at_rest, "the end of the guesses")
    assert 8100 < counts[-1] < 65_000


def test_a_walk_reads_ahead_within_its_tree(cluster):
    origin = cluster.origin()
    a = origin.site("a", rtt_ms=0)
    make_tree(origin / "walked")
    make_tree(origin / "elsewhere")
    for folder in ("d0", "d1"):
        for file in (a / "walked" / folder / "sub").iterdir():
            file.read_bytes()
    whole = 6 * 20 * 3 * KIB
    wait_until(lambda: a.status()["fetched_bytes"] >= whole, "the rest of the tree")
    a.go_offline()
    assert listing(a / "walked") == listing(origin / "walked")
    assert a.status()["fetched_bytes"] < whole * 1.5


def test_removing_a_tree_takes_nothing_that_another_site_is_using(origin, a, b):
    make_tree(origin / "w")
    with opened(b / "w/d5/sub/f0") as fd:
        os.pwrite(fd, b"in use", 0)
        subprocess.run(["rm", "-r", *(a / f"w/d{number}" for number in range(5))], check=True)
        assert ("b", "w/d5/sub/f0") in [(xld["peer"], xld["path"]) for xld in origin.xlds()]
    assert os.listdir(b / "w") == ["d5"]
    assert (a / "w/d5/sub/f0").read_bytes().startswith(b"in use")


def test_the_way_to_a_pinned_tree_outlasts_other_lookups_in_a_large_directory(cluster, origin):
    (origin / "large/kept").mkdir(parents=True)
    (origin / "large/kept/f").write_text("pinned")
    for number in range(2000):
        (origin / f"large/{number}").touch()
    a = origin.site("a", rtt_ms=0)
    cluster.run("warm", a / "large/kept", "--pin")
    for number in range(2):
        a.remount()
        (a / f"large/{number}").stat()
    a.unmount()

    a.link.cut()
    a.mount("--offline", "stale")
    assert cluster.spawn("grep", "-q", "pinned", a / "large/kept/f").wait(10) == 0


def test_pinned_files_outlast_a_scan_and_a_remount_until_they_are_evicted(cluster, origin):
    make_tree(origin / "kept", folders=2)
    (origin / "kept/large").write_bytes(os.urandom(4 * MIB))
    (origin / "scan").write_bytes(os.urandom(60 * MIB))
    a = origin.site("a", "--cache-size", "32M", rtt_ms=0)
    assert cluster.run("warm", a / "kept", "--pin").stdout.endswith("in 41 files.\n")
    assert_refused(cluster.run("warm", a / "scan", check=False), "--cache-size")
    assert_refused(cluster.run("warm", a / "absent", check=False), "No such file")
    a.remount()
    os.listdir(a)
    time.sleep(1.5)  # The listing is stored after a second, and the scan then presses on it.
    assert same((a / "scan").read_bytes(), (origin / "scan").read_bytes())
    a.unmount()

    a.link.cut()
    a.mount("--offline", "stale")
    assert listing(a / "kept") == listing(origin / "kept")
    cluster.run("evict", a / "kept/large", a / "kept")
    assert a.status()["pinned_bytes"] == 4 * KIB  # The listing above them.
    reader = cluster.spawn("cat", a / "kept/large", stdout=subprocess.DEVNULL)
    wait_until(lambda: a.status()["waiters"], "the evicted file to be missed")
    reader.send_signal(signal.SIGKILL)
