"""Locks hold across sites, whether a site or the origin grants them."""

import errno
import os
import signal
import subprocess
import sys
from fcntl import F_RDLCK, F_UNLCK, F_WRLCK
from pathlib import Path

import pytest

from files import LOCK_KINDS, fails_with, lock, lock_in_the_way, opened
from harness import wait_until

each_kind = pytest.mark.parametrize("kind", LOCK_KINDS)

LOCKER = """
import os, signal, sys
from files import lock
fd = os.open(sys.argv[1], os.O_RDWR)
signal.signal(signal.SIGINT, signal.default_int_handler)
try:
    lock(fd, sys.argv[2])
    print("locked", flush=True)
except KeyboardInterrupt:
    print("interrupted", flush=True)
sys.stdin.read()
"""


def start_locker(site, kind):
    """A process that waits for a write lock on `f`, says how that ended, and stays."""
    return site.cluster.spawn(sys.executable, "-Bc", LOCKER, site / "f", kind, text=True,
                              cwd=Path(__file__).parent, stdin=subprocess.PIPE,
                              stdout=subprocess.PIPE)


def await_waiting(site, process):
    wait_until(lambda: [waiter for waiter in site.status()["waiters"]
                        if (waiter["pid"], waiter["waits_for"]) == (process.pid, "a lock")],
               "the process to wait for its lock")


@each_kind
def test_readers_share_and_a_writer_excludes(a, b, kind):
    with opened(a / "f") as one, opened(b / "f") as two:
        for first, second in ((one, two), (two, one)):
            assert lock(first, kind, F_WRLCK, wait=False)
            assert not lock(second, kind, F_RDLCK, wait=False)
            assert not lock(second, kind, F_WRLCK, wait=False)
            assert lock(first, kind, F_RDLCK, wait=False)
            assert lock(second, kind, F_RDLCK, wait=False)
            assert not lock(second, kind, F_WRLCK, wait=False)
            lock(first, kind, F_UNLCK)
            assert lock(second, kind, F_WRLCK, wait=False)
            lock(second, kind, F_UNLCK)


@pytest.mark.parametrize("kind", ["posix", "ofd"])
def test_ranges_are_exact_and_getlk_reports_them(a, b, kind):
    with opened(a / "f") as one, opened(b / "f") as two:
        assert lock(one, kind, F_WRLCK, start=100, length=100)
        assert lock_in_the_way(two, F_RDLCK, 0, 0) == (F_WRLCK, 100, 100)
        assert lock_in_the_way(two, F_WRLCK, 0, 100) is None
        lock(one, kind, F_UNLCK, start=140, length=20)
        assert lock_in_the_way(two, F_WRLCK, 150, 0) == (F_WRLCK, 160, 40)
        assert not lock(two, kind, F_RDLCK, wait=False, start=139, length=2)
        assert lock(two, kind, F_RDLCK, wait=False, start=140, length=20)
        assert lock_in_the_way(one, F_WRLCK, 140, 20) == (F_RDLCK, 140, 20)
        assert lock_in_the_way(one, F_RDLCK, 140, 20) is None
        assert lock(two, "flock", F_WRLCK, wait=False), "flock is a world apart"


@each_kind
def test_a_lock_passes_on_when_its_holder_dies(a, b, kind):
    (a / "f").touch()
    holder = start_locker(a, kind)
    assert holder.stdout.readline() == "locked\n"
    for site in (a, b, a):
        waiter = start_locker(site, kind)
        await_waiting(site, waiter)
        holder.kill()
        assert waiter.stdout.readline() == "locked\n"
        holder = waiter


@each_kind
def test_a_wait_that_is_interrupted_leaves_no_lock_behind(a, b, kind):
    with opened(a / "f") as fd:
        assert lock(fd, kind)
        for site in (a, b):
            interrupted, killed = start_locker(site, kind), start_locker(site, kind)
            await_waiting(site, interrupted)
            await_waiting(site, killed)
            interrupted.send_signal(signal.SIGINT)
            assert interrupted.stdout.readline() == "interrupted\n"
            killed.kill()
            killed.wait(30)
        lock(fd, kind, F_UNLCK)
        assert start_locker(b, kind).stdout.readline() == "locked\n"


def test_locks_survive_a_restart_of_the_origin(origin, a, b):
    with opened(a / "f") as one, opened(b / "f") as two:
        assert lock(one, "posix")
        assert not lock(two, "posix", wait=False)
        origin.restart()
        assert not lock(two, "posix", wait=False)
        lock(one, "posix", F_UNLCK)
        assert lock(two, "posix", wait=False)


def test_a_cut_off_site_grants_locks_under_its_xld_and_keeps_them(cluster):
    origin = cluster.origin("--lease", "2s")
    (origin / "f").touch()
    a, b = origin.site("a", rtt_ms=0), origin.site("b")
    with opened(a / "f") as one:
        os.write(one, b"mine")
        a.go_offline()
        wait_until(lambda: "has run out" in origin.log.read_text(), "the lease to end")
        assert lock(one, "ofd", wait=False)
        a.come_back()
        with opened(b / "f") as two:
            assert not lock(two, "ofd", wait=False)
        assert os.pread(one, 4, 0) == b"mine"


@each_kind
def test_a_descriptor_whose_lock_was_lost_with_the_lease_gives_eio(cluster, kind):
    origin = cluster.origin("--lease", "2s")
    (origin / "f").write_text("old")
    a, b = origin.site("a", rtt_ms=0), origin.site("b")
    with opened(a / "f") as one, opened(b / "f") as two:
        assert lock(one, kind, F_RDLCK)
        assert os.pread(one, 3, 0) == b"old"
        a.go_offline()
        assert lock(two, kind)
        os.pwrite(two, b"new", 0)
        a.come_back()
        with fails_with(errno.EIO):
            os.pread(one, 3, 0)
        with fails_with(errno.EIO):
            os.pwrite(one, b"bad", 0)
    assert (a / "f").read_text() == "new"
