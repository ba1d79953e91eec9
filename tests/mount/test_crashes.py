"""What survives kill -9 of a daemon, and a power cut under it."""

import errno
import os
import random
import time

import pytest

from disks import Disk
from files import KIB, MIB, fails_with, opened, repeating, same
from harness import HOLD, wait_until


class Writers:
    """Append, overwrite and create, with no fsync, and remember each call that returned."""

    def __init__(self, site):
        self.site = site
        self.log = bytearray()
        self.table = bytearray(2 * MIB)
        self.unsure = None  # The overwrite that has not returned.
        self.files = {}
        self.calls = [0, 0, 0]
        self._random = random.Random(1)
        (site / "log").touch()
        (site / "table").write_bytes(self.table)

    def append(self):
        with opened(self.site / "log", os.O_WRONLY | os.O_APPEND) as fd:
            for _ in range(10):
                data = os.urandom(1 + len(self.log) % 3001)
                self.log += data[:os.write(fd, data)]
        self.calls[0] += 1

    def overwrite(self):
        with opened(self.site / "table") as fd:
            for _ in range(10):
                at, data = self._random.randrange(MIB), os.urandom(self._random.randrange(1, 20000))
                self.unsure = (at, data)
                size = os.pwrite(fd, data, at)
                self.table[at:at + size] = data[:size]
                self.unsure = None
        self.calls[1] += 1

    def create(self):
        name, data = os.urandom(8).hex(), os.urandom(5000)
        with opened(self.site / name) as fd:
            self.files[name] = data[:os.write(fd, data)]
        self.calls[2] += 1

    def await_progress(self, stopped):
        goal = [count + 10 for count in self.calls]
        wait_until(lambda: stopped.is_set() or all(map(int.__ge__, self.calls, goal)), "writes", 60)

    def accept_unfinished(self):
        """A call that never returned may have been made, in part or in full."""
        self.log += (self.site / "log").read_bytes()[len(self.log):]
        if self.unsure:
            at, data = self.unsure
            found = (self.site / "table").read_bytes()[at:at + len(data)]
            assert all(byte in pair for byte, *pair in zip(found, data, self.table[at:]))
            self.table[at:at + len(data)] = found

    def check(self, top):
        for name, data in {"log": self.log, "table": self.table, **self.files}.items():
            assert same((top / name).read_bytes(), data)


def test_no_write_is_lost_when_the_cache_is_killed(origin):
    a = origin.site("a", "--commit-interval", "1h", rtt_ms=4)
    writers = Writers(a)
    for journals in (7, 1, 64, 2):
        with fails_with(errno.ENOTCONN, errno.ECONNABORTED):
            with repeating(writers.append, writers.overwrite, writers.create) as stopped:
                writers.await_progress(stopped)
                a.kill()
                assert stopped.wait(30)
        a.mount("--journals", journals)
        writers.accept_unfinished()
        writers.check(a)
    a.flush()
    writers.check(origin)
    assert a.salvage() == []


@pytest.mark.parametrize("mode", ["write-back", "write-around"])
def test_no_write_is_lost_or_doubled_when_the_origin_is_killed(origin, mode):
    a = origin.site("a", "--mode", mode, rtt_ms=2)
    writers = Writers(a)
    with repeating(writers.append, writers.overwrite, writers.create) as stopped:
        for _ in range(3):
            writers.await_progress(stopped)
            origin.restart()
        writers.await_progress(stopped)
    writers.check(a)
    a.flush()
    writers.check(origin)


def test_dirty_data_survives_a_change_in_the_number_of_journals(origin):
    (origin / "f").touch()
    a, expected = origin.site("a", *HOLD), b""
    for journals in (64, 1, 5):
        with opened(a / "f") as fd:
            for _ in range(20):
                os.pwrite(fd, more := os.urandom(3000), len(expected))
                expected += more
            a.kill()
        assert (origin / "f").stat().st_size < len(expected), "only the cache must have had it"
        a.mount("--journals", journals)
        assert same((a / "f").read_bytes(), expected)
        a.flush()
        assert same((origin / "f").read_bytes(), expected)


NEVER = ("--commit-interval", "1h")
# The mount's flags, the flags of the open, and what follows the writes.
COMMITS = {
    "fsync": (NEVER, 0, os.fsync),
    "fdatasync": (NEVER, 0, os.fdatasync),
    "O_SYNC": (NEVER, os.O_SYNC, None),
    "O_DSYNC": (NEVER, os.O_DSYNC, None),
    "--sync-writes": ((*NEVER, "--sync-writes"), 0, None),
    # The promise is that time alone is enough, so there is no event to wait for.
    "the interval": (("--commit-interval", "50ms"), 0, lambda fd: time.sleep(1.5)),
}


@pytest.mark.parametrize("how", COMMITS)
def test_a_committed_write_survives_a_power_cut_at_the_cache(cluster, origin, how):
    (origin / "f").touch()
    mount_flags, open_flags, commit = COMMITS[how]
    disk = Disk(cluster, "disk", 256 * MIB)
    a = origin.site("a", *HOLD, *mount_flags, "--cache-size", "64M", cache=disk / "cache")
    expected = bytearray()
    for _ in range(2):
        with opened(a / "f", os.O_RDWR | os.O_CREAT | open_flags) as fd:
            for at, size in ((len(expected), 300 * KIB + 1), (5000, 100), (8192, 4096), (0, 1)):
                os.pwrite(fd, data := os.urandom(size), at)
                expected[at:at + size] = data
            if commit:
                commit(fd)
            disk.cut_power()
            a.kill()
        assert (origin / "f").stat().st_size < len(expected), "only the cache must have had it"
        disk.restore_power(a)
        a.mount()
        assert same((a / "f").read_bytes(), expected)
        a.flush()
        assert same((origin / "f").read_bytes(), expected)


def test_a_power_cut_at_the_cache_leaves_old_bytes_or_new_ones(cluster, origin):
    disk = Disk(cluster, "disk", 256 * MIB)
    a = origin.site("a", *HOLD, *NEVER, "--cache-size", "64M", cache=disk / "cache")
    with opened(a / "f") as fd, opened(a / "other") as other:
        os.pwrite(fd, b"o" * MIB, 0)
        os.fsync(fd)
        for at in range(0, MIB, 10000):
            os.pwrite(fd, b"n" * 5000, at)
            if at == 500000:
                os.write(other, b"synced")
                os.fsync(other)
        disk.cut_power()
        a.kill()
    disk.restore_power(a)
    a.mount()
    found = (a / "f").read_bytes()
    assert len(found) >= MIB and set(found) <= set(b"on")
    assert (a / "other").read_bytes() == b"synced"
    a.flush()
    assert same((origin / "f").read_bytes(), found)


@pytest.mark.parametrize("mode", ["write-back", "write-around"])
def test_what_the_origin_has_acknowledged_survives_a_power_cut_there(cluster, mode):
    # Two disks, so that a sync of one cannot stand in for a missing sync of the other.
    disks = [Disk(cluster, name, 256 * MIB) for name in ("export-disk", "state-disk")]
    origin = cluster.origin(export=disks[0].folder("export"), state=disks[1] / "state")
    a = origin.site("a", "--mode", mode)
    data = os.urandom(2 * MIB + 1)

    def cut_power():
        if mode == "write-back":
            a.flush()
        for disk in disks:
            disk.cut_power()
        origin.kill()
        for disk in disks:
            disk.restore_power(origin)

    (a / "d").mkdir()
    (a / "d/f").write_bytes(data)
    inode = (a / "d/f").stat().st_ino
    cut_power()
    assert same((origin / "d/f").read_bytes(), data)
    origin.start()

    (a / "d/f").rename(a / "g")
    cut_power()
    assert (os.listdir(origin / "d"), (origin / "g").exists()) == ([], True)
    origin.start()

    os.truncate(a / "g", 1000)
    (a / "g").chmod(0o600)
    cut_power()
    assert (origin / "g").read_bytes() == data[:1000]
    assert (origin / "g").stat().st_mode & 0o777 == 0o600
    origin.start()

    b = origin.site("b")
    assert (b / "g").read_bytes() == data[:1000]
    assert (b / "g").stat().st_ino == inode
    assert a.salvage() == []


def test_an_xld_and_the_writes_under_it_survive_a_power_cut_at_the_origin(cluster):
    disk = Disk(cluster, "disk", 512 * MIB)
    origin = cluster.origin(export=disk.folder("export"), state=disk / "state")
    a = origin.site("a", rtt_ms=2)
    writers = Writers(a)
    with repeating(writers.append, writers.overwrite, writers.create) as stopped:
        for _ in range(2):
            writers.await_progress(stopped)
            origin.freeze()  # With no power it could not report the disk's errors either.
            disk.cut_power()
            origin.kill()
            disk.restore_power(origin)
            origin.start()
        writers.await_progress(stopped)
    writers.check(origin.site("b"))
    a.flush()
    writers.check(origin)
