"""Disks that are small, full or damaged, and the scrubbers that keep things in bounds."""

import contextlib
import errno
import os
import re

import pytest

from disks import Disk, garble
from files import GIB, KIB, MIB, fails_with, opened, same
from harness import HOLD, wait_until

NOISE = os.urandom(2 * MIB)


def chunk(number):
    """A MiB that differs from the others in every block."""
    return NOISE[number * 1021 % MIB:][:MIB]


def disk_usage(folder):
    total = 0
    for parent, _, names in os.walk(folder):
        for name in names:
            with contextlib.suppress(FileNotFoundError):
                total += os.stat(f"{parent}/{name}").st_blocks * 512
    return total


def write_until_refused(fd, most, *codes):
    """Returns what was accepted."""
    accepted = bytearray()
    with fails_with(*codes):
        while len(accepted) < most:
            data = chunk(len(accepted))[:100 * KIB]
            accepted += data[:os.write(fd, data)]
    return accepted


@pytest.mark.deadline(600)
def test_a_gibibyte_passes_through_a_small_cache(origin):
    a = origin.site("a", *HOLD, "--cache-size", "64M")
    with opened(a / "f") as fd:
        for number in range(GIB // MIB):
            assert os.write(fd, chunk(number)) == MIB
            assert disk_usage(a.cache) <= 64 * MIB
    a.remount()
    with open(a / "f", "rb") as near, open(origin / "f", "rb") as far:
        for number in range(GIB // MIB):
            assert same(near.read(MIB), chunk(number)) and same(far.read(MIB), chunk(number))
            assert disk_usage(a.cache) <= 64 * MIB
        assert near.read() == far.read() == b""


def test_dirty_data_outlasts_reading_three_times_the_cache(origin):
    (origin / "big").write_bytes(big := b"".join(map(chunk, range(96))))
    a = origin.site("a", *HOLD, "--cache-size", "32M")
    with opened(a / "f") as fd:
        os.write(fd, data := os.urandom(MIB))
        assert same((a / "big").read_bytes(), big)
    a.flush()
    assert same((origin / "f").read_bytes(), data)


def test_garbled_clean_data_is_fetched_again(origin):
    (origin / "f").write_bytes(data := os.urandom(4 * MIB))
    a = origin.site("a", "--cache-size", "32M")
    assert same((a / "f").read_bytes(), data)
    a.unmount()
    garble(a.cache, data[2 * MIB:][:4 * KIB])
    a.mount()
    assert same((a / "f").read_bytes(), data)
    assert 0 < a.status()["fetched_bytes"] < len(data)


@pytest.mark.parametrize("cure", ["overwrite", "truncate"])
def test_garbled_dirty_data_gives_eio_and_never_reaches_the_origin(cluster, origin, cure):
    old, new, at = os.urandom(MIB), os.urandom(MIB), 512 * KIB
    (origin / "f").write_bytes(old)
    a = origin.site("a", *HOLD, "--cache-size", "32M", rtt_ms=0)
    with opened(a / "f") as fd:
        os.pwrite(fd, new[:1], 0)
        a.go_offline()
        os.pwrite(fd, new, 0)
    a.unmount("--no-wait")
    garble(a.cache, new[at:][:4 * KIB])
    a.link.heal()
    a.mount()

    with opened(a / "f") as fd:
        with fails_with(errno.EIO):
            os.pread(fd, 4 * KIB, at)
        assert os.pread(fd, 4 * KIB, 0) == new[:4 * KIB]
        refused = cluster.run("flush", a, check=False)
        assert refused.returncode == 1 and "damaged" in refused.stderr
        assert re.search("^problem +f: .*damaged", cluster.run("status", a).stdout, re.MULTILINE)
        assert not a.status()["all_at_origin"]
        found = (origin / "f").read_bytes()
        assert found[at:][:4 * KIB] == old[at:][:4 * KIB]

        (a / "other").write_text("not held up")
        a.flush("other")
        assert (origin / "other").read_text() == "not held up"
        os.pwrite(fd, new, 0) if cure == "overwrite" else os.ftruncate(fd, 0)
    a.flush()
    assert same((origin / "f").read_bytes(), new if cure == "overwrite" else b"")
    assert a.status()["problems"] == []


def test_a_full_cache_disk_refuses_writes_and_loses_none_that_it_took(cluster, origin):
    disk = Disk(cluster, "disk", 256 * MIB)
    a = origin.site("a", *HOLD, "--cache-size", "200M", cache=disk / "cache")
    with opened(a / "f") as fd:
        filler = disk.fill(leave=4 * MIB)
        accepted = write_until_refused(fd, 150 * MIB, errno.ENOSPC, errno.EIO)
        assert accepted
        a.kill()
    filler.unlink()
    a.mount()
    assert same((a / "f").read_bytes(), accepted)
    a.flush()
    assert same((origin / "f").read_bytes(), accepted)


@pytest.mark.parametrize("mode", ["write-back", "write-around"])
def test_a_full_origin_gives_enospc_at_the_call(cluster, mode):
    disk = Disk(cluster, "disk", 64 * MIB)
    origin = cluster.origin(export=disk.folder("export"))
    a = origin.site("a", *HOLD, "--mode", mode)
    with opened(a / "f") as fd:
        accepted = write_until_refused(fd, 64 * MIB, errno.ENOSPC)
    assert len(accepted) > 32 * MIB
    a.flush()
    assert same((origin / "f").read_bytes(), accepted)

    os.truncate(a / "f", 0)
    a.flush()
    (a / "g").write_bytes(NOISE)
    a.flush()
    assert same((origin / "g").read_bytes(), NOISE)


def test_what_was_accepted_arrives_once_a_disk_that_others_filled_has_room(cluster):
    disk = Disk(cluster, "disk", 64 * MIB)
    origin = cluster.origin(export=disk.folder("export"))
    (origin / "f").touch()
    a = origin.site("a", *HOLD)
    with opened(a / "f") as fd:
        os.write(fd, NOISE)
        filler = disk.fill()
        assert cluster.run("flush", a, check=False).returncode == 1
        assert [problem["path"] for problem in a.status()["problems"]] == ["f"]
        filler.unlink()
        wait_until(lambda: a.status()["all_at_origin"], "write-back to go on by itself")
    assert same((origin / "f").read_bytes(), NOISE)


def test_idle_dirty_data_is_written_back_while_the_file_is_open(origin):
    (origin / "f").touch()
    a = origin.site("a", *HOLD, "--write-back-idle", "100ms")
    with opened(a / "f") as fd:
        os.write(fd, b"idle")
        wait_until(lambda: (origin / "f").read_bytes() == b"idle", "write-back")


def test_old_dirty_data_is_written_back_while_the_writing_goes_on(origin):
    (origin / "f").touch()
    a = origin.site("a", *HOLD, "--write-back-age", "200ms")
    with opened(a / "f") as fd:
        wait_until(lambda: os.write(fd, b"x") and (origin / "f").read_bytes(), "write-back")


def test_a_site_trades_an_idle_xld_and_keeps_the_data(origin):
    (origin / "f").touch()
    a = origin.site("a", "--xld-idle", "100ms")
    with opened(a / "f") as fd:
        os.write(fd, NOISE)
        assert len(origin.xlds()) == 1
    wait_until(lambda: origin.xlds() == [], "the XLD to be returned")
    assert same((a / "f").read_bytes(), NOISE)
    assert a.status()["fetched_bytes"] == 0


def test_the_origin_takes_back_idle_delegations(cluster):
    origin = cluster.origin("--delegation-idle", "1s")
    (origin / "read").write_text("read")
    a = origin.site("a", *HOLD)
    assert (a / "read").read_text() == "read"
    (a / "written").write_text("written")
    wait_until(lambda: [(peer["xlds"], peer["data_delegations"])
                        for peer in origin.status()["peers"]] == [(0, 0)], "the scrubber")
    assert (a / "written").read_text() == (origin / "written").read_text() == "written"


def test_the_origin_limits_xlds_by_recalling_the_least_recently_used(cluster):
    origin = cluster.origin("--max-xlds", "5")
    names = [f"{number:02}" for number in range(20)]
    for name in names:
        (origin / name).touch()
    a = origin.site("a", *HOLD)
    for name in names:
        (a / name).write_text(name)
    wait_until(lambda: len(origin.xlds()) <= 5, "the scrubber")
    held = {xld["path"] for xld in origin.xlds()}
    assert names[-1] in held and held <= set(names[-5:])
    a.flush()
    assert [(origin / name).read_text() for name in names] == names


def test_an_origin_that_is_nearly_full_takes_back_unused_space_grants(cluster):
    disk = Disk(cluster, "disk", 128 * MIB)
    origin = cluster.origin("--full-percent", "50", export=disk.folder("export"))
    a = origin.site("a")
    assert re.search(r"^grant +[\d.]+ MiB", cluster.run("status", a).stdout, re.MULTILINE)
    disk.fill(leave=40 * MIB)
    wait_until(lambda: a.status()["space_grant_bytes"] == 0, "the scrubber")
    (a / "f").write_bytes(NOISE)
    a.flush()
    assert same((origin / "f").read_bytes(), NOISE)


def test_files_whose_names_were_put_off_on_a_full_disk_arrive_with_no_timer(cluster):
    disk = Disk(cluster, "disk", "64M")
    origin = cluster.origin(export=disk.folder("export"))
    a = origin.site("a", *HOLD, rtt_ms=0)
    (a / "f").touch()
    a.flush()
    a.go_offline_holding(".")
    for _ in range(100):
        (a / "new").write_bytes(data := os.urandom(100))
        (a / "new").rename(a / "f")
    (a / "other").write_text("after the names")
    disk.fill(leave=512 * KIB)  # Enough, though less than the names are taken to need.
    a.come_back()
    a.flush()
    assert (origin / "f").read_bytes() == data
    assert (origin / "other").read_text() == "after the names"
