"""The export is a plain copy of what the mount shows, and only what is needed crosses the link."""

import os
import subprocess
from pathlib import Path

from files import KIB, MIB, opened, same
from harness import HOLD

REAL_TREE = Path("/usr/include/linux")


def attributes(top):
    return {path.relative_to(top): (info.st_mode, info.st_uid, info.st_gid, info.st_mtime_ns)
            for path in (top, *top.rglob("*")) for info in [path.lstat()]}


def test_a_real_tree_is_the_same_everywhere_after_a_flush(origin, a, b):
    subprocess.run(["cp", "-a", REAL_TREE, a / "tree"], check=True, timeout=100)
    a.flush()
    assert os.listdir(origin.export) == ["tree"]
    expected = attributes(REAL_TREE)
    assert len(expected) > 500
    for top in (origin, a, b):
        subprocess.run(["diff", "-r", REAL_TREE, top / "tree"], check=True, timeout=100)
        assert attributes(top / "tree") == expected


def test_times_are_kept_to_the_nanosecond(origin, a, b):
    accessed, modified = 1_111_111_111_222_333_444, 999_999_999_987_654_321
    (a / "d").mkdir()
    (a / "link").symlink_to("d")
    with opened(a / "f") as fd:
        os.write(fd, b"still dirty when its times are set")
        os.utime(fd, ns=(accessed, modified))
    for name in ("d", "link"):
        os.utime(a / name, ns=(accessed, modified), follow_symlinks=False)
    assert (a / "f").stat().st_atime_ns == accessed
    subprocess.run(["touch", "-a", a / "f"], check=True, timeout=60)
    a.remount()
    for top in (origin, a, b):
        assert [(top / name).lstat().st_mtime_ns for name in ("f", "d", "link")] == [modified] * 3


def test_odd_names_are_exact_everywhere(origin, a, b):
    names = [b"\xff\xfe", b"new\nline", b"n" * 255, "caf\u00e9".encode(), "cafe\u0301".encode(),
             b" ", b"-rf", b"back\\slash", b"...", b"Case", b"case"]
    names = [os.fsdecode(name) for name in names]
    for name in names:
        (a / name).mkdir()
        (a / name / name).write_bytes(os.fsencode(name))
    a.flush()
    for top in (origin.export, a.path, b.path):
        assert sorted(os.listdir(top)) == sorted(names)
        for name in names:
            assert (top / name / name).read_bytes() == os.fsencode(name)


def test_a_listing_shows_each_entry_once_while_they_are_unlinked(origin, a):
    # Long names, so that the listing takes many calls.
    names = [f"{number:0200}" for number in range(1500)]
    (origin / "d").mkdir()
    for name in names:
        (origin / "d" / name).touch()
    seen = []
    with os.scandir(a / "d") as entries:
        for entry in entries:
            seen.append(entry.name)
            os.unlink(entry)
    assert sorted(seen) == names
    (a / "d").rmdir()
    a.flush()
    assert os.listdir(origin.export) == []


def test_a_rename_during_an_upload_leaves_the_whole_file(origin):
    a, data = origin.site("a", mbit=200), os.urandom(8 * MIB)
    (a / "f").touch()
    (a / "f.part").write_bytes(data)
    (a / "f.part").rename(a / "f")
    a.flush()
    assert os.listdir(origin.export) == ["f"]
    assert same((origin / "f").read_bytes(), data)


def test_a_cold_read_fetches_only_what_is_read_and_only_once(origin):
    data = os.urandom(64 * MIB)
    (origin / "f").write_bytes(data)
    a = origin.site("a", rtt_ms=0)
    with opened(a / "f", os.O_RDONLY) as fd:
        assert os.pread(fd, 4 * KIB, 40 * MIB) == data[40 * MIB:][:4 * KIB]
    assert 4 * KIB < a.link.bytes_carried()[1] < 2 * MIB
    a.remount()
    with opened(a / "f", os.O_RDONLY) as fd:
        assert os.pread(fd, 4 * KIB, 40 * MIB) == data[40 * MIB:][:4 * KIB]
    assert a.status()["fetched_bytes"] == 0


def test_a_block_that_is_synced_a_thousand_times_crosses_the_link_once(origin):
    (origin / "f").touch()
    a = origin.site("a", *HOLD, rtt_ms=0)
    with opened(a / "f") as fd:
        before = a.link.bytes_carried()[0]
        for _ in range(1000):
            os.pwrite(fd, block := os.urandom(4 * KIB), 0)
            os.fsync(fd)
        a.flush()
    assert (origin / "f").read_bytes() == block
    assert a.status()["written_back_bytes"] == 4 * KIB
    # The link also carries renewals.
    assert 4 * KIB < a.link.bytes_carried()[0] - before < 32 * KIB


def test_stat_at_another_site_flushes_no_data(origin, b):
    (origin / "f").touch()
    a = origin.site("a", *HOLD, rtt_ms=0)
    with opened(a / "f") as fd:
        for size in (MIB, 2 * MIB):
            os.write(fd, os.urandom(MIB))
            info = (b / "f").stat()
            assert (info.st_size, info.st_mtime_ns) == (size, os.fstat(fd).st_mtime_ns)
            assert [entry.stat().st_size for entry in os.scandir(b)] == [size]
        assert a.status()["dirty_bytes"] == 2 * MIB
        assert a.link.bytes_carried()[0] < MIB


def test_text_crosses_the_link_at_less_than_half_its_size(origin):
    a, b = origin.site("a", rtt_ms=0), origin.site("b", rtt_ms=0)
    text = b"".join(path.read_bytes() for path in sorted(REAL_TREE.glob("*.h")))
    (a / "f").write_bytes(text)
    assert same((b / "f").read_bytes(), text)
    assert max(a.link.bytes_carried()[0], b.link.bytes_carried()[1]) < len(text) / 2
