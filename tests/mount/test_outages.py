"""A site that is cut off blocks only what it holds, and everyone can see who waits for what."""

import errno
import os
import re
import subprocess
from pathlib import Path

import pytest

from files import MIB, fails_with, opened, same
from harness import HOLD, NEARFS, assert_refused, wait_until


@pytest.fixture
def origin(cluster):
    return cluster.origin("--lease", "2s")


def await_lapse(site):
    wait_until(lambda: site.status()["lease_left_ms"] == 0, "the lease to end at the site")
    wait_until(lambda: [peer for peer in site.origin.status()["peers"]
                        if (peer["name"], peer["lease_left_ms"]) == (site.name, 0)],
               "the lease to end at the origin")


def start_reader(site, name):
    """A process that has got stuck on the file."""
    reader = site.cluster.spawn("cat", site / name, stdout=subprocess.PIPE)
    wait_until(lambda: reader.pid in [waiter["pid"] for waiter in site.status()["waiters"]],
               "the reader to wait")
    return reader


def test_others_wait_for_exactly_what_a_cut_off_site_holds(cluster, origin, b):
    (origin / "held").touch()
    (origin / "free").write_text("free")
    a = origin.site("a", *HOLD, rtt_ms=0)
    assert (a / "free").read_text() == "free"
    with opened(a / "held") as fd:
        os.write(fd, b"before")
        a.link.cut()
        (b / "free").write_text("changed")
        (b / "new").write_text("made")
        assert sorted(os.listdir(b)) == ["free", "held", "new"]

        killed = start_reader(b, "held")
        for status in (b.status, origin.status):
            wait_until(lambda: ("held", "a") in [(waiter["path"], waiter["holder"])
                                                 for waiter in status()["waiters"]], "the holder")
        for text in (cluster.run("status", b).stdout, origin.run("status").stdout):
            assert "held, held by a" in text
        assert [(xld["peer"], xld["waiting_peers"]) for xld in origin.xlds()
                if xld["path"] == "held"] == [("a", ["b"])]
        killed.kill()
        killed.wait(30)
        patient = start_reader(b, "held")

        await_lapse(a)
        os.write(fd, b" during")
        os.fsync(fd)
        assert os.pread(fd, 100, 0) == b"before during"
        a.link.heal()
        assert patient.communicate(timeout=60)[0] == b"before during"
    assert (a / "free").read_text() == "changed"


def test_each_of_two_waiters_for_one_name_can_be_killed(origin, b):
    (origin / "held").touch()
    a = origin.site("a", *HOLD, rtt_ms=0)
    with opened(a / "held") as fd:
        os.write(fd, b"data")
        a.go_offline()
        first, second = start_reader(b, "held"), b.cluster.spawn("cat", b / "held")
        place = Path(f"/proc/{second.pid}/wchan")
        wait_until(lambda: re.search("lookup|d_alloc|request_wait|fuse", place.read_text()),
                   "the second reader to wait")
        second.kill()
        second.wait(10)
        assert first.poll() is None


def test_a_site_out_of_lease_waits_rather_than_serve_what_may_be_stale(origin, b):
    (origin / "f").write_text("old")
    a = origin.site("a", rtt_ms=0)
    with opened(a / "f", os.O_RDONLY) as fd:
        assert os.pread(fd, 3, 0) == b"old"
        a.go_offline()
        (b / "f").write_text("new")
        by_name = start_reader(a, "f")
        by_descriptor = a.cluster.spawn("head", "-c3", stdin=fd, stdout=subprocess.PIPE)
        wait_until(lambda: by_descriptor.poll() is not None or len(a.status()["waiters"]) > 1,
                   "the second reader")
        a.link.heal()
        for reader in (by_name, by_descriptor):
            assert reader.communicate(timeout=60)[0] == b"new"


def test_a_reader_of_an_uncached_file_can_be_killed_and_the_mount_ended(origin):
    (origin / "f").write_bytes(os.urandom(MIB))
    a = origin.site("a", rtt_ms=0)
    assert (a / "f").stat().st_size == MIB
    a.go_offline()
    reader = start_reader(a, "f")
    reader.terminate()
    reader.wait(30)
    a.unmount("--no-wait")
    assert not a.mounted()


def test_a_returning_site_keeps_its_cache(origin, b):
    files = {f"{number}": os.urandom(50_000) for number in range(40)}
    for name, data in files.items():
        (origin / name).write_bytes(data)
    a = origin.site("a", rtt_ms=0)

    def read_all():
        for name, data in files.items():
            assert same((a / name).read_bytes(), data)
        return a.link.bytes_carried()[1]

    received = read_all()
    a.go_offline()
    await_lapse(a)
    files["7"] = os.urandom(50_000)
    (b / "7").write_bytes(files["7"])
    b.flush()
    origin.restart()
    a.come_back()
    assert 50_000 < read_all() - received < 100_000, "one file, and the new connections"


def test_offline_stale_serves_what_is_cached_and_mounts_without_the_origin(origin, b):
    (origin / "d").mkdir()
    (origin / "d/cached").write_text("old")
    (origin / "uncached").write_bytes(data := os.urandom(4 * MIB))
    a = origin.site("a", "--offline", "stale", rtt_ms=0)
    assert sorted(os.listdir(a)) == ["d", "uncached"]
    assert os.listdir(a / "d") == ["cached"]
    assert (a / "d/cached").read_text() == "old"
    a.go_offline()
    (b / "d/cached").write_text("new")
    assert (a / "d/cached").read_text() == "old"

    a.unmount("--no-wait")
    a.mount()
    assert not a.status()["connected"]
    assert os.listdir(a / "d") == ["cached"]
    assert (a / "d/cached").read_text() == "old"
    reader = start_reader(a, "uncached")
    a.come_back()
    assert same(reader.communicate(timeout=60)[0], data)
    assert (a / "d/cached").read_text() == "new"


def test_names_delivered_by_unmount_are_not_pending_at_an_offline_mount(cluster, origin):
    a = origin.site("a", "--offline", "stale", "--commit-interval", "60s", rtt_ms=0)
    (a / "d").mkdir()
    (a / "d/f").write_text("delivered")
    assert "." in [xld["path"] for xld in origin.xlds()]
    a.unmount()
    a.link.cut()
    a.mount()
    assert cluster.run("status", a).stdout.startswith("All data is at the origin")


def test_offline_stale_gives_no_leave_to_mount_a_folder_that_has_not_joined(origin):
    a = origin.site("a", "--offline", "stale", mount=False)
    assert_refused(a.cluster.run(*a.mount_command(), check=False), "has not joined")


def test_write_around_has_each_change_at_the_origin_when_it_returns(cluster, origin):
    a = origin.site("a", *HOLD, "--mode", "write-around")
    assert cluster.run("mode", a).stdout == "write-around\n"
    assert re.search("^mode +write-around$", cluster.run("status", a).stdout, re.MULTILINE)
    with opened(a / "f") as fd:
        os.write(fd, b"at once")
        assert (origin / "f").read_bytes() == b"at once"
        os.ftruncate(fd, 2)
        assert (origin / "f").read_bytes() == b"at"
        assert origin.xlds() == []


def test_a_cut_off_write_around_site_leaves_others_able_to_read(origin, b):
    a = origin.site("a", "--mode", "write-around", rtt_ms=0)
    with opened(a / "f") as fd:
        os.write(fd, b"written")
        a.link.cut()
        assert (b / "f").read_bytes() == b"written"


def test_the_mode_switches_both_ways_under_an_open_file(cluster, origin):
    (origin / "f").touch()
    a = origin.site("a", *HOLD, rtt_ms=0)
    with opened(a / "f") as fd:
        os.write(fd, b"1")
        assert (origin / "f").read_bytes() == b""
        a.go_offline()
        switch = cluster.spawn(NEARFS, "mode", a, "write-around", stdout=subprocess.PIPE,
                               stderr=subprocess.PIPE, text=True)
        assert "waiting for the origin" in switch.stderr.readline()
        a.link.heal()
        assert (switch.wait(60), switch.stdout.read()) == (0, "write-around\n")
        assert (origin / "f").read_bytes() == b"1"
        os.write(fd, b"2")
        assert (origin / "f").read_bytes() == b"12"
        wait_until(lambda: origin.xlds() == [], "the XLD to be returned")

        assert cluster.run("mode", a, "write-back").stdout == "write-back\n"
        wait_until(lambda: os.write(fd, b"3") and a.status()["dirty_bytes"], "a write to stay here")
    assert_refused(cluster.run("mode", a, "write-through", check=False), "write-around", code=2)


def test_direct_edits_reach_the_sites(origin, a):
    def await_same(look):
        wait_until(lambda: look(a.path) == look(origin.export), "the edit to arrive")

    (origin / "d").mkdir()
    (origin / "d/f").write_text("one")
    with opened(a / "d/f", os.O_RDONLY) as fd:
        assert os.pread(fd, 9, 0) == b"one"
        (origin / "d/f").write_text("two")
        wait_until(lambda: os.pread(fd, 9, 0) == b"two", "the edit to arrive")
    (origin / "d/f").chmod(0o600)
    await_same(lambda top: (top / "d/f").stat().st_mode)

    assert not (a / "d/g").exists()
    (origin / "d/g").write_text("three")
    await_same(lambda top: (top / "d/g").exists())
    (origin / "d/g").rename(origin / "d/f")
    await_same(lambda top: os.listdir(top / "d"))
    await_same(lambda top: (top / "d/f").read_text())
    (origin / "d/f").unlink()
    await_same(lambda top: (top / "d/f").exists())
    with fails_with(errno.ENOENT):
        (a / "d/f").read_text()
