"""Holes are seen as they are, cost nothing on the link, and can be filled ahead of need."""

import errno
import os
import random
import subprocess

import pytest

from disks import Disk
from files import GIB, KIB, MIB, fails_with, opened, same
from harness import HOLD


def layout(path):
    """Where each run of data starts and ends."""
    runs, at = [], 0
    with opened(path, os.O_RDONLY) as fd:
        while True:
            try:
                start = os.lseek(fd, at, os.SEEK_DATA)
            except OSError as error:
                assert error.errno == errno.ENXIO
                return runs
            runs.append((start, at := os.lseek(fd, start, os.SEEK_HOLE)))


def test_a_sparse_terabyte_is_copied_by_its_data(origin):
    a, b = origin.site("a", *HOLD, rtt_ms=0), origin.site("b", rtt_ms=0)
    data, size = os.urandom(MIB // 2), 1024 * GIB
    runs = [(start, start + len(data)) for start in (12 * KIB, 512 * GIB)]
    with opened(origin / "f") as fd:
        for start, _ in runs:
            os.pwrite(fd, data, start)
        os.ftruncate(fd, size)
    subprocess.run(["cp", a / "f", a / "copy"], check=True, timeout=100)
    assert layout(a / "copy") == runs
    a.flush()
    for top in (origin, a, b):
        assert layout(top / "copy") == runs
        with opened(top / "copy", os.O_RDONLY) as fd:
            assert os.fstat(fd).st_size == size
            assert MIB <= os.fstat(fd).st_blocks * 512 < MIB + 64 * KIB
            around = os.pread(fd, 2 * MIB + len(data), 512 * GIB - MIB)
            assert same(around, bytes(MIB) + data + bytes(MIB))
            assert same(os.pread(fd, 32 * MIB, GIB), bytes(32 * MIB))
        assert layout(top / "copy") == runs
    assert max(*a.link.bytes_carried(), *b.link.bytes_carried()) < 2 * MIB


@pytest.mark.parametrize("mode", ["write-back", "write-around"])
def test_random_holes_are_where_a_local_disk_has_them(cluster, origin, b, mode):
    seed = int(os.environ.get("NEARFS_SEED") or random.SystemRandom().randrange(10**9))
    print(f"seed {seed}")
    dice = random.Random(seed)
    local, a = cluster.folder("local"), origin.site("a", "--mode", mode)
    for step in range(150):
        kind = dice.choice(("write", "write", "write", "punch", "truncate"))
        offset, length = 4 * KIB * dice.randrange(600), 4 * KIB * dice.randint(1, 30)
        for top in (local, a):
            with opened(top / "f") as fd:
                if kind == "write":
                    os.pwrite(fd, bytes([step + 1]) * length, offset)
                elif kind == "truncate":
                    os.ftruncate(fd, MIB + offset)
                else:
                    subprocess.run(["fallocate", "-p", "-o", str(offset), "-l", str(length),
                                    top / "f"], check=True, timeout=60)
        viewer = dice.choices((a, b), (9, 1))[0]
        assert layout(viewer / "f") == layout(local / "f"), f"step {step} at {viewer.name}"
        if dice.random() < 0.05:
            a.flush()
            cluster.run("evict", a / "f")
    assert same((b / "f").read_bytes(), (local / "f").read_bytes())


@pytest.mark.parametrize("mode", ["write-back", "write-around"])
def test_fallocate_takes_room_at_the_origin_or_fails(cluster, mode):
    origin = cluster.origin(export=Disk(cluster, "disk", "200M").folder("export"))
    a = origin.site("a", "--mode", mode)
    for size in (4 * MIB, 100 * MIB):  # Within the space grant, and beyond it.
        with opened(a / str(size)) as fd:
            os.posix_fallocate(fd, 0, size)
            assert os.pread(fd, 9, size - 2) == bytes(2)
        a.flush()
        assert (origin / str(size)).stat().st_blocks * 512 >= size
    with opened(a / "f") as fd:
        with fails_with(errno.ENOSPC):
            os.posix_fallocate(fd, 0, GIB)
        assert os.fstat(fd).st_size == 0


def test_reservations_together_take_no_more_than_the_origin_has(cluster):
    origin = cluster.origin(export=Disk(cluster, "disk", "200M").folder("export"))
    a = origin.site("a", rtt_ms=20)
    with fails_with(errno.ENOSPC):
        for number in range(30):
            with opened(a / str(number)) as fd:
                os.posix_fallocate(fd, 0, 8 * MIB)
    a.flush()
    assert all((origin / str(kept)).stat().st_blocks * 512 >= 8 * MIB for kept in range(number))


def test_a_hole_is_found_beyond_thousands_of_uncached_gaps(origin, a):
    with opened(origin / "f") as fd:
        os.write(fd, bytes([1]) * 5000 * 8 * KIB)
        os.ftruncate(fd, GIB)
    with opened(a / "f", os.O_WRONLY) as fd:
        for number in range(5000):
            os.pwrite(fd, b"cached", number * 8 * KIB)
    assert layout(a / "f") == [(0, 5000 * 8 * KIB)]
