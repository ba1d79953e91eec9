"""Small disks of a test's own, which can fill up and lose power."""

import contextlib
import errno
import os
import subprocess
from pathlib import Path

from files import KIB, MIB, opened


def run(*argv):
    subprocess.run([str(word) for word in argv], check=True, timeout=60)


class Disk:
    """ext4 on a loop device. It is unmounted once the test's daemons have ended."""

    def __init__(self, cluster, name, size):
        self.path = cluster.folder(name)
        self._image = cluster.scratch / f"{name}.img"
        run("truncate", "--size", size, self._image)
        run("mkfs.ext4", "-q", "-b", 4096, "-m", 0, self._image)
        self._mount()
        cluster.defer(lambda: run("umount", "--lazy", self.path))

    def __truediv__(self, name):
        return self.path / name

    def folder(self, name):
        (self / name).mkdir()
        with opened(self.path, os.O_RDONLY) as fd:
            os.fsync(fd)
        return self / name

    def fill(self, leave=0):
        """Takes all free space but `leave` bytes. Returns the file that has it."""
        with opened(self / "filler") as fd:
            size, step = 0, 16 * MIB
            while step >= 4 * KIB:
                try:
                    os.posix_fallocate(fd, size, step)
                    size += step
                except OSError as error:
                    assert error.errno == errno.ENOSPC
                    step //= 4
            os.ftruncate(fd, size - leave)
        return self / "filler"

    def cut_power(self):
        """Loses all that was not synced. Kill the daemon before `restore_power`."""
        device = self.path.stat().st_dev
        backing = Path(f"/sys/dev/block/{os.major(device)}:{os.minor(device)}/loop/backing_file")
        assert backing.read_text() == f"{self._image}\n", "this is not the test's own device"
        (self / "canary").write_text("unsynced")
        run("xfs_io", "-x", "-c", "shutdown", self.path)

    def restore_power(self, daemon):
        daemon.process.wait(30)  # Its last thread has the files open.
        run("umount", self.path)
        self._mount()
        canary = self / "canary"
        assert not canary.exists() or canary.read_text() != "unsynced", "the cut lost nothing"
        canary.unlink(missing_ok=True)

    @contextlib.contextmanager
    def frozen(self):
        """Every change hangs meanwhile."""
        run("fsfreeze", "--freeze", self.path)
        try:
            yield
        finally:
            run("fsfreeze", "--unfreeze", self.path)

    def copy_to(self, image):
        run("cp", "--sparse=always", self._image, image)

    def become_copy_of(self, other):
        run("umount", self.path)
        other.copy_to(self._image)
        self._mount()

    def snapshot(self):
        """Returns what rolls the disk back to this moment, once nothing is using it."""
        copy = self._image.with_suffix(".snapshot")
        with self.frozen():
            self.copy_to(copy)

        def restore():
            run("umount", self.path)
            copy.rename(self._image)
            self._mount()

        return restore

    def _mount(self):
        run("mount", "-o", "loop", self._image, self.path)


def garble(cache, block):
    """Damages the one place in an unmounted cache folder that has these bytes."""
    volume = cache / "store/volume"
    content = volume.read_bytes()
    assert content.count(block) == 1
    with opened(volume) as fd:
        os.pwrite(fd, bytes(byte ^ 0xff for byte in block[:64]), content.index(block))
