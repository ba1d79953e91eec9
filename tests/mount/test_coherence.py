"""Once a call has returned at one site, every later call at another sees it."""

import errno
import itertools
import mmap
import os
import stat
import subprocess
import sys
import time
from pathlib import Path

import pytest

from files import KIB, MIB, fails_with, opened, repeating, same
from harness import HOLD, wait_until


def append(path, data):
    with opened(path, os.O_WRONLY | os.O_APPEND) as fd:
        assert os.write(fd, data) == len(data)


def overwrite(path, offset, data):
    with opened(path, os.O_WRONLY) as fd:
        assert os.pwrite(fd, data, offset) == len(data)


def view(top):
    """All that a tree shows, but for what differs between file systems."""
    seen = {}
    for name in os.listdir(top):
        path = top / name
        info = path.lstat()
        if stat.S_ISDIR(info.st_mode):
            content = view(path)
        elif stat.S_ISLNK(info.st_mode):
            content = os.readlink(path)
        else:
            content = (info.st_size, info.st_nlink, path.is_file() and path.read_bytes())
        seen[name] = (info.st_mode, info.st_uid, info.st_gid, content)
    return seen


NAMES = ("f", "g", "hard", "soft", "fifo", "d", "d/f", "d/sub", "e", "e/f", "sub")
CHANGES = {
    "create": lambda top: (top / "f").write_bytes(b"first " * 1000),
    "overwrite": lambda top: overwrite(top / "f", 4090, b"across a page"),
    "append": lambda top: append(top / "f", b"more"),
    "write past the end": lambda top: overwrite(top / "f", 20000, b"far"),
    "shrink": lambda top: os.truncate(top / "f", 100),
    "grow": lambda top: os.truncate(top / "f", 9000),
    "rewrite": lambda top: (top / "f").write_bytes(b"second" * 1500),
    "chmod": lambda top: (top / "f").chmod(0o600),
    "chown": lambda top: os.chown(top / "f", 12, 34),
    "link": lambda top: os.link(top / "f", top / "hard"),
    "write through the link": lambda top: append(top / "hard", b"linked"),
    "symlink": lambda top: (top / "soft").symlink_to("f"),
    "another symlink": lambda top: ((top / "soft").unlink(), (top / "soft").symlink_to("g")),
    "mknod": lambda top: os.mkfifo(top / "fifo"),
    "rename": lambda top: (top / "f").rename(top / "g"),
    "create again": lambda top: (top / "f").write_bytes(b"third"),
    "replace": lambda top: (top / "f").rename(top / "g"),
    "mkdir": lambda top: (top / "d/sub").mkdir(parents=True),
    "chmod a directory": lambda top: (top / "d").chmod(0o700),
    "move down": lambda top: (top / "g").rename(top / "d/f"),
    "move a directory up": lambda top: (top / "d/sub").rename(top / "sub"),
    "rename a directory": lambda top: (top / "d").rename(top / "e"),
    "unlink": lambda top: (top / "e/f").unlink(),
    "rmdir": lambda top: (top / "e").rmdir(),
}


@pytest.mark.parametrize("mode", ["write-back", "write-around"])
@pytest.mark.parametrize("take_turns", [False, True])
def test_each_kind_of_change_is_seen_at_once(cluster, origin, mode, take_turns):
    a, b = origin.site("a", "--mode", mode, rtt_ms=4), origin.site("b", *HOLD)
    local = cluster.folder("local")
    writers = itertools.cycle([(a, b), (b, a)] if take_turns else [(a, b)])
    for (what, change), (writer, reader) in zip(CHANGES.items(), writers):
        change(local)
        change(writer.path)
        for site in (reader, writer):
            # By name first, since a listing would mend what a lookup has kept.
            assert ([name for name in NAMES if os.path.lexists(site / name)]
                    == [name for name in NAMES if os.path.lexists(local / name)]), what
            assert view(site.path) == view(local), f"{what}, seen at {site.name}"
    a.flush()
    b.flush()
    assert view(origin.export) == view(local)


def test_times_are_seen_at_once_and_do_not_move_on_write_back(origin, a, b):
    def times(top):
        info = (top / "f").stat()
        return info.st_mtime_ns, info.st_ctime_ns

    (a / "f").write_text("one")
    before = times(b)
    append(a / "f", b"two")
    written = times(a)
    assert times(b) == written and written > before
    a.flush()
    assert times(a) == times(b) == written
    assert (origin / "f").stat().st_mtime_ns == written[0]

    os.utime(a / "f", ns=(1_000_000_001, 1_234_567_890_123_456_789))
    assert (b / "f").stat().st_mtime_ns == 1_234_567_890_123_456_789
    listed = b.path.stat().st_mtime_ns
    (a / "g").touch()
    assert b.path.stat().st_mtime_ns == a.path.stat().st_mtime_ns > listed


def test_an_open_descriptor_and_a_mapping_see_changes_at_once(a, b):
    (a / "f").write_bytes(b"0" * 5000)
    with (opened(a / "f") as writer, opened(b / "f", os.O_RDONLY) as reader,
          mmap.mmap(reader, 5000, prot=mmap.PROT_READ) as mapping):
        for turn in range(1, 30):
            mark = b"%06d" % turn
            os.pwrite(writer, mark, 4093)
            assert mapping[4093:4099] == mark
            os.pwrite(writer, mark, 10)
            assert os.pread(reader, 6, 10) == mark
            os.pwrite(writer, mark, 5000 + turn)
            assert os.pread(reader, 100, 5000 + turn) == mark
            os.ftruncate(writer, 5000)
            assert os.fstat(reader).st_size == 5000
            assert os.pread(reader, 100, 5000) == b""


def test_shared_mappings_at_two_sites_meet_through_msync(origin, a, b):
    (a / "f").write_bytes(bytes(16 * KIB))
    with (opened(a / "f") as one, opened(b / "f") as two,
          mmap.mmap(one, 0) as first, mmap.mmap(two, 0) as second):
        for turn in range(20):
            writer, reader = (first, second) if turn % 2 else (second, first)
            writer[turn * 700:turn * 700 + 4] = b"%04d" % turn
            writer.flush()
            assert [reader[i * 700:i * 700 + 4] for i in range(turn + 1)] == [
                b"%04d" % i for i in range(turn + 1)]
        first[-4:] = b"last"
        expected = first[:]
    assert same((b / "f").read_bytes(), expected)
    a.flush()
    assert same((origin / "f").read_bytes(), expected)


def test_appending_to_an_uncached_file_keeps_the_earlier_bytes(origin, a):
    data = os.urandom(MIB + 100)
    (origin / "f").write_bytes(data)
    append(a / "f", b"end")
    assert same((a / "f").read_bytes(), data + b"end")
    a.flush()
    assert same((origin / "f").read_bytes(), data + b"end")


@pytest.mark.parametrize("remover", ["the same site", "another site"])
def test_an_open_file_outlives_its_name(origin, a, b, remover):
    data = os.urandom(4 * MIB)
    (origin / "d").mkdir()
    (origin / "d/f").write_bytes(data)
    site = a if remover == "the same site" else b
    with opened(a / "d/f") as fd:
        (site / "d/f").unlink()
        (site / "d").rmdir()
        assert os.listdir(a) == os.listdir(b) == []
        origin.restart()
        assert os.fstat(fd).st_nlink == 0
        assert same(os.pread(fd, len(data), 0), data)
        os.pwrite(fd, b"new", 0)
        os.ftruncate(fd, 10)
        os.fsync(fd)
        assert os.pread(fd, 100, 0) == b"new" + data[3:10]
    wait_until(lambda: not any(files for _, _, files in os.walk(origin.export)), "it to be freed")
    assert a.status()["salvaged_files"] == 0


def test_a_working_directory_stays_while_another_site_changes_its_parent(a, b, monkeypatch):
    (a / "parent/here").mkdir(parents=True)
    with monkeypatch.context() as patch:
        patch.chdir(a / "parent/here")
        inode = os.stat(".").st_ino
        (b / "parent/sibling").touch()
        assert os.getcwd() == str(a / "parent/here")
        assert os.stat(".").st_ino == inode == (b / "parent/here").stat().st_ino


LIST_INTO_A_MAPPING = """
import ctypes, mmap, os, sys
directory = os.open(sys.argv[1], os.O_RDONLY)
pages = mmap.mmap(os.open(sys.argv[2], os.O_RDONLY), 65536, flags=mmap.MAP_PRIVATE)
pages.madvise(int(sys.argv[3]))
getdents = ctypes.CDLL(None).getdents64
print(flush=True)
input()
assert getdents(directory, ctypes.byref(ctypes.c_char.from_buffer(pages)), 32768) > 0
"""


@pytest.mark.parametrize("advice, state", [(mmap.MADV_NORMAL, "D"), (mmap.MADV_RANDOM, "S")])
def test_a_listing_that_waits_for_its_buffer_leaves_nothing_stale(cluster, origin, a, b, advice,
                                                                  state):
    swap = origin.site("swap")
    (origin / "pages").write_bytes(b"x" * 65536)
    (origin / "d").mkdir()
    (origin / "d/f").write_text("old")
    lister = cluster.spawn(sys.executable, "-c", LIST_INTO_A_MAPPING, a / "d", swap / "pages",
                           advice, stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0)
    lister.stdout.readline()
    swap.freeze()
    lister.stdin.write(b"\n")
    proc = Path(f"/proc/{lister.pid}")
    wait_until(lambda: f") {state} " in (proc / "stat").read_text()
               and "fault" in (proc / "stack").read_text(), "the page fault")
    writer = cluster.spawn("sh", "-c", 'printf "new and longer" >"$0"', b / "d/f")
    time.sleep(2)  # Longer than a sub-lease.
    swap.thaw()
    assert lister.wait(30) == writer.wait(30) == 0
    assert (a / "d/f").read_text() == "new and longer"


def test_listing_a_directory_keeps_no_xld_on_its_files(origin):
    a = origin.site("a", "--xld-idle", "1s")
    (a / "f").write_text("clean soon")
    wait_until(lambda: os.listdir(a) and not origin.xlds(), "the XLD to go back")


def test_a_directory_cannot_be_removed_over_another_sites_file(a, b):
    (a / "d").mkdir()
    assert os.listdir(a / "d") == []
    (b / "d/f").touch()
    with fails_with(errno.ENOTEMPTY):
        (a / "d").rmdir()


class Progress:
    """The newest version whose write has returned, and how often the reader has seen news."""

    written = 0
    seen = 0

    def run(self, write, read, versions):
        with repeating(write, read) as stopped:
            wait_until(lambda: stopped.is_set() or (self.written >= versions and self.seen >= 20),
                       "the writer and the reader", 90)


@pytest.mark.parametrize("where", ["the same site", "another site"])
@pytest.mark.parametrize("flags", [os.O_WRONLY | os.O_APPEND, os.O_RDWR], ids=["append", "plain"])
def test_a_reader_that_follows_a_log_gets_each_byte_once(a, b, where, flags):
    progress, got = Progress(), bytearray()
    (a / "log").touch()
    site = a if where == "the same site" else b

    def line(number):
        return b"%0300d\n" % number

    def write():
        os.write(writer, line(progress.written))
        progress.written += 1

    def read():
        due = progress.written * len(line(0))
        while more := os.read(reader, 64 * KIB):
            got.extend(more)
            progress.seen += 1
            if len(got) >= due:
                break
        assert len(got) >= due, "the end came too early"

    with opened(a / "log", flags) as writer, opened(site / "log", os.O_RDONLY) as reader:
        progress.run(write, read, 500)
        read()
    assert same(got, b"".join(map(line, range(progress.written))))


@pytest.mark.parametrize("where", ["the same site", "another site"])
@pytest.mark.parametrize("how", ["O_TRUNC", "rename"])
def test_a_reader_of_a_file_that_is_replaced_gets_no_zeros_and_nothing_old(a, b, where, how):
    progress = Progress()
    site = a if where == "the same site" else b

    def version(number):
        return b"%015d\n" % number * (100 + number % 5 * 200)

    def write():
        (a / ("f" if how == "O_TRUNC" else "f.new")).write_bytes(version(progress.written + 1))
        if how == "rename":
            (a / "f.new").rename(a / "f")
        progress.written += 1

    def read():
        oldest = progress.written
        data = (site / "f").read_bytes()
        assert data.count(0) == 0
        numbers = {int(line) for line in data.splitlines()}
        assert min(numbers, default=oldest) >= oldest
        if how == "rename":
            assert len(numbers) == 1 and same(data, version(*numbers))
        progress.seen += bool(data)

    (a / "f").write_bytes(version(0))
    progress.run(write, read, 150)
    assert same((site / "f").read_bytes(), version(progress.written))


def test_a_truncation_is_not_undone_by_an_earlier_recall(a, b):
    with opened(a / "f") as fd, opened(b / "f", os.O_RDONLY) as reader:
        with repeating(lambda: os.pread(reader, 1, 0)):
            for _ in range(500):
                for size in (9000, 5):
                    os.ftruncate(fd, size)
                    os.pread(fd, 1, 0)
                    assert os.lseek(fd, 0, os.SEEK_END) == size
