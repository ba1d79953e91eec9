"""Two origins, each on its own mount of one real CephFS. tools/test-cephfs runs this."""

import os
import subprocess

import pytest

from ceph import Ceph
from harness import wait_until
from takeover import assert_resigned, take_over_under_load

pytestmark = pytest.mark.deadline(400)


class Host:
    """A client of the cluster, with an origin on it."""

    def __init__(self, cluster, ceph, name):
        self.mount = cluster.folder(f"{name}-cephfs")
        self.client = start(cluster, "ceph-fuse", *ceph.flags, "-f", self.mount)
        cluster.defer(lambda: subprocess.run(["umount", "--lazy", self.mount], timeout=60))
        wait_until(lambda: os.path.ismount(self.mount), "ceph-fuse")
        (self.mount / "export").mkdir(exist_ok=True)
        self.origin = cluster.origin("--standby", name=name, export=self.mount / "export",
                                     state=self.mount / "state", start=False)


def start(cluster, *argv):
    with open(cluster.scratch / "ceph.txt", "ab") as log:
        return cluster.spawn(*argv, stdout=log, stderr=log)


@pytest.fixture
def ceph(cluster):
    return Ceph(cluster.folder("ceph"), "10.77.0.1", lambda *argv: start(cluster, *argv))


@pytest.fixture
def hosts(cluster, ceph):
    first, second = Host(cluster, ceph, "first"), Host(cluster, ceph, "second")
    first.origin.start()
    return first, second


def everything(top):
    return {path.relative_to(top): (info.st_size * path.is_file(), info.st_ctime_ns)
            for path in top.rglob("*") for info in [path.lstat()] if path != top / "state/lock"}


def test_the_active_origin_is_killed(hosts):
    first, second = hosts
    take_over_under_load(first.origin, second.origin, first.origin.kill)


def test_the_active_origins_host_dies(ceph, hosts):
    first, second = hosts

    def die():
        first.client.kill()
        first.origin.kill()
        ceph.evict(first.mount)  # As the cluster would by itself, a minute later.

    take_over_under_load(first.origin, second.origin, die)


def test_an_origin_that_is_frozen_evicted_and_thawed_changes_nothing(ceph, hosts):
    first, second = hosts

    def freeze():
        first.origin.freeze()
        ceph.evict(first.mount)

    take_over_under_load(first.origin, second.origin, freeze)
    second.origin.terminate()
    before = everything(second.mount)
    first.origin.thaw()
    assert_resigned(first.origin, "stopping at once", "the origin has stopped")
    assert everything(second.mount) == before


def test_an_origin_that_is_evicted_while_it_runs_stops(ceph, hosts):
    first, second = hosts
    take_over_under_load(first.origin, second.origin, lambda: ceph.evict(first.mount))
    assert_resigned(first.origin, "stopping at once", "the origin has stopped")
