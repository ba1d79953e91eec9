"""File handles, and NFS and SMB servers that are set up as docs/sharing.md says."""

import ctypes
import errno
import os
import re
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from files import MIB, fails_with, opened, same
from harness import TREE, wait_until

LIBC = ctypes.CDLL(None, use_errno=True)
# Keeps a file open over NFS, and writes each line of its input to it.
NFS_WRITER = """
import ctypes, os, sys
nfs = ctypes.CDLL("libnfs.so.13")
nfs.nfs_init_context.restype = ctypes.c_void_p
nfs.nfs_get_error.restype = ctypes.c_char_p
context, file = ctypes.c_void_p(nfs.nfs_init_context()), ctypes.c_void_p()
def call(name, *arguments):
    assert getattr(nfs, name)(context, *arguments) >= 0, (name, nfs.nfs_get_error(context))
call("nfs_mount", b"127.0.0.1", b"/projects")
call("nfs_create", b"/d/f", os.O_WRONLY | os.O_EXCL, 0o444, ctypes.byref(file))
for line in sys.stdin.buffer:
    call("nfs_write", file, ctypes.c_uint64(len(line)), line)
    call("nfs_fsync", file)
    print("written", flush=True)
"""


def configuration(language, mount):
    text = re.search(f"```{language}\n(.*?)```", (TREE / "docs/sharing.md").read_text(), re.S)[1]
    return text.replace("/mnt/projects", str(mount))


class Lan:
    """A network of the test's own, with only a loopback."""

    def __init__(self, cluster):
        self._cluster = cluster
        holder = cluster.spawn("unshare", "--net", "sh", "-c", "ip link set lo up; echo; exec cat",
                               stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        holder.stdout.readline()
        self._enter = ("nsenter", f"--net=/proc/{holder.pid}/ns/net")

    def spawn(self, *argv, **options):
        return self._cluster.spawn(*self._enter, *argv, **options)

    def run(self, *argv, check=True):
        done = subprocess.run([str(word) for word in (*self._enter, *argv)], capture_output=True,
                              timeout=60)
        assert not check or done.returncode == 0, done.stdout[-999:] + done.stderr
        return done

    def serve_nfs(self, site):
        config = self._cluster.scratch / "ganesha.conf"
        config.write_text(configuration("ganesha", site))
        server = self._serve("nfs", f"""mkdir /run/rpcbind /run/ganesha; rpcbind
                                        exec ganesha.nfsd -F -f {config} -L STDOUT""")
        wait_until(self.nfs_answers, "Ganesha", 60)
        return server

    def nfs_answers(self):
        return self.run("nfs-ls", nfs_url("", 3), check=False).returncode == 0

    def serve_smb(self, site):
        (config := self._cluster.scratch / "smb.conf").write_text(configuration("samba", site))
        self._serve("smb", f"""mkdir /var/lib/samba/private /run/samba
                               yes secret | smbpasswd -c {config} -s -a root
                               exec smbd -F --debug-stdout -s {config}""")
        wait_until(lambda: not self.smb("ls", check=False).returncode, "SMB", 60)

    def smb(self, commands, check=True):
        return self.run("smbclient", "//127.0.0.1/projects", "-U", "root%secret", "-c", commands,
                        check=check)

    def _serve(self, name, script):
        """With empty state folders, and no process that outlives the one returned."""
        private = "/run /var/lib/nfs /var/lib/samba /var/cache/samba /var/log"
        with open(self._cluster.scratch / f"{name}.log", "ab") as log:
            return self.spawn(
                "unshare", "--mount", "--pid", "--mount-proc", "--kill-child", "sh", "-ec",
                f"for d in {private}; do mount -t tmpfs none $d; done; {script}",
                stdout=log, stderr=log, start_new_session=True)


@pytest.fixture
def lan(cluster):
    return Lan(cluster)


def nfs_url(name, version):
    return f"nfs://127.0.0.1/projects/{name}?version={version}"


def handle_of(path):
    handle = ctypes.create_string_buffer((128).to_bytes(4, sys.byteorder), 136)
    assert LIBC.name_to_handle_at(-100, bytes(path), handle, ctypes.byref(ctypes.c_int()), 0) == 0
    return handle


def by_handle(site, handle):
    """The path of a directory, or the bytes of a file."""
    with opened(site.path, os.O_RDONLY) as mount:
        if (fd := LIBC.open_by_handle_at(mount, handle, os.O_RDONLY)) < 0:
            raise OSError(ctypes.get_errno(), "open_by_handle_at")
    try:
        return Path(os.readlink(f"/proc/self/fd/{fd}")) if os.path.isdir(fd) else os.read(fd, 99)
    finally:
        os.close(fd)


def test_a_handle_outlives_the_mount_and_a_move_but_not_its_file(a, b):
    (a / "d/e").mkdir(parents=True)
    for name in ("f", "gone"):
        (a / "d/e" / name).write_text(name)
    folder, file, gone = (handle_of(a / name) for name in ("d/e", "d/e/f", "d/e/gone"))
    a.restart()
    assert by_handle(a, folder) == a / "d/e"
    (b / "d").rename(b / "moved")
    (b / "moved/e/gone").unlink()
    a.remount()
    assert by_handle(a, file) == b"f"
    assert by_handle(a, folder) == a / "moved/e"
    with fails_with(errno.ESTALE):
        by_handle(a, gone)
    gone[8:16] = b"\xff" * 8  # The key under which the cache keeps its own record.
    with fails_with(errno.ESTALE):
        by_handle(a, gone)


def test_smb_at_one_site_meets_nfs_at_the_other(cluster, lan, a, b):
    a.path.chmod(0o777)
    lan.serve_smb(a)
    lan.serve_nfs(b)
    local = cluster.scratch / "local"
    for size in (3 * MIB, 1000):
        local.write_bytes(data := os.urandom(size))
        lan.smb(f"put {local} f")
        for version in (3, 4):
            assert same(lan.run("nfs-cat", nfs_url("f", version)).stdout, data)
    for version in (3, 4):
        lan.run("nfs-cp", local, nfs_url(f"v{version}", version))
        assert lan.smb(f"get v{version} -").stdout == data
    lan.smb("rename f g; del v3; mkdir d")
    for version in (3, 4):
        listing = lan.run("nfs-ls", nfs_url("", version)).stdout.splitlines()
        assert sorted(line.split()[-1] for line in listing) == [b"d", b"g", b"v4"]


def test_an_nfs_client_goes_on_writing_a_read_only_file_across_a_remount(cluster, origin, lan, a):
    (a / "d").mkdir()
    (a / "d").chmod(0o777)
    server = lan.serve_nfs(a)
    writer = lan.spawn(sys.executable, "-c", NFS_WRITER, stdin=subprocess.PIPE,
                       stdout=subprocess.PIPE, bufsize=0)

    def write(line):
        writer.stdin.write(line)
        assert writer.stdout.readline() == b"written\n"

    write(b"before\n")
    writer.send_signal(signal.SIGSTOP)
    server.kill()
    wait_until(lambda: not lan.nfs_answers(), "the end of Ganesha")
    device = a.path.stat().st_dev
    with opened(a.path, os.O_PATH):  # Keeps the old device number taken.
        a.restart()
        assert a.path.stat().st_dev != device
    lan.serve_nfs(a)
    writer.send_signal(signal.SIGCONT)
    write(b"after\n")
    a.flush()
    assert (origin / "d/f").read_text() == "before\nafter\n"
    assert (origin / "d/f").stat().st_mode & 0o777 == 0o444
