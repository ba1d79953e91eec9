"""A second origin takes over from the first. tests/cephfs does the same on a cluster."""

import fcntl
import os
import shutil

import pytest

from disks import Disk
from files import opened
from harness import accepts
from takeover import assert_resigned, site_of_both, stand_by, take_over_under_load


@pytest.fixture
def standby(cluster, origin):
    return cluster.origin("--standby", name="standby", export=origin.export, state=origin.state,
                          start=False)


def test_killing_the_active_origin_under_load_loses_nothing(origin, standby):
    take_over_under_load(origin, standby, origin.kill)


def test_sites_leave_an_origin_whose_storage_hangs_and_keep_their_locks(cluster):
    # The standby has a copy, as no local file system takes a lock from a holder that lives.
    disk, copy = Disk(cluster, "disk", "100M"), Disk(cluster, "copy", "100M")
    active = cluster.origin(export=disk.folder("export"), state=disk / "state")
    standby = cluster.origin(name="standby", export=copy / "export", state=copy / "state",
                             start=False)
    (active / "locked").write_text("x")
    site = site_of_both(active, standby, "a")
    with opened(site / "locked") as fd:
        fcntl.flock(fd, fcntl.LOCK_SH)
        with disk.frozen():
            copy.become_copy_of(disk)
            standby.start()
            os.mknod(site / "device", 0o20600, 0)  # Always goes to the origin.
            assert (standby / "device").is_char_device()
        assert os.pread(fd, 1, 0) == b"x"


def test_a_standby_touches_nothing_and_can_be_stopped(origin, standby):
    stand_by(standby)
    assert not accepts(standby.port)
    standby.terminate()
    assert origin.status()["pid"] == origin.process.pid


def test_a_standby_with_no_rival_serves_at_once(cluster):
    assert cluster.origin("--standby").status()["peers"] == []


def test_an_origin_whose_state_folder_is_taken_away_stops(origin):
    shutil.rmtree(origin.state)
    assert_resigned(origin, "lock has been removed")
