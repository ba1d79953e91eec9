"""Real programs, at one site and then at the other."""

import os
import shutil
import subprocess

from files import MIB, opened
from harness import HOLD, wait_until

GIT = ("git", "-c", "user.name=test", "-c", "user.email=test@example.com",
       "-c", "core.compression=0")
# Stays in user code and in page faults, while a timer interrupts it every 100 microseconds.
UNDER_FIRE = r"""
#include <fcntl.h>
#include <signal.h>
#include <stdio.h>
#include <sys/time.h>
#include <unistd.h>
const char ballast[4 << 20] = {1};
static void ignore(int) {}
int main(int, char** argv) {
  struct sigaction action = {};
  action.sa_handler = ignore;
  sigaction(SIGALRM, &action, nullptr);
  const itimerval often = {{0, 100}, {0, 100}};
  setitimer(ITIMER_REAL, &often, nullptr);
  long sum = 0;
  for (unsigned i = 0; i < sizeof ballast; i += 4096) sum += *(volatile const char*)&ballast[i];
  static char buffer[1 << 16];
  const int file = open(argv[1], O_RDONLY);
  long got;
  while ((got = read(file, buffer, sizeof buffer)) > 0) sum += got;
  printf("%ld %ld", got, sum);
}
"""


def output(*argv, **options):
    done = subprocess.run([str(word) for word in argv], stdout=subprocess.PIPE,
                          stderr=subprocess.STDOUT, text=True, timeout=100, **options)
    assert done.returncode == 0, done.stdout
    return done.stdout


def test_a_clone_with_a_pack_of_several_ddrs_is_sound_at_the_other_site(cluster, a, b):
    source = cluster.folder("source")
    for number in range(7):
        (source / f"f{number}").write_bytes(os.urandom(10 * MIB))
    for command in (("init", "-q"), ("add", "."), ("commit", "-qm", "all")):
        output(*GIT, *command, cwd=source)
    output(*GIT, "-c", "pack.window=0", "clone", "-q", f"file://{source}", a / "clone")
    assert max(pack.stat().st_size for pack in (b / "clone").rglob("*.pack")) > 60_000_000
    assert output(*GIT, "fsck", "--full", "--no-progress", cwd=b / "clone") == ""
    assert output(*GIT, "status", "--porcelain", cwd=b / "clone") == ""


def test_rsync_and_tar_find_nothing_to_mend(cluster, origin, a, b):
    source = cluster.folder("source")
    shutil.copytree("/usr/include/linux/netfilter", source / "headers")
    output("sh", "-ec", """
        ln headers/xt_mark.h hard; ln -s nowhere link; mkfifo fifo; mknod null c 1 3
        truncate -s 9M sparse; chown -h 7:8 hard link; chmod 4750 hard
        setfacl -m u:9:rw,d:g:10:rx headers; setfacl -m g:11:r sparse
        setfattr -n user.a -v 1 hard headers; setfattr -n trusted.b -v 2 sparse""", cwd=source)
    archive = cluster.scratch / "source.tar"
    output("tar", "-cf", archive, "--format=posix", "--acls", "--xattrs", "-C", source, ".")
    output("rsync", "-aHAXS", f"{source}/", a / "copied")
    (a / "unpacked").mkdir()
    output("tar", "-xpf", archive, "--acls", "--xattrs", "--xattrs-include=*", "-C", a / "unpacked")
    a.remount()
    for top in (a, b, origin):
        for copy in ("copied", "unpacked"):
            assert output("rsync", "-aHAXnci", f"{source}/", top / copy) == ""
        assert output("tar", "-df", archive, "-C", top / "unpacked") == ""


def test_a_program_runs_from_a_cold_cache_under_a_fast_timer(origin, a):
    output("g++", "-x", "c++", "-o", a / "program", "-", input=UNDER_FIRE)
    (a / "data").write_bytes(os.urandom(3 * MIB))
    far = origin.site("far", rtt_ms=30)
    assert output(far / "program", far / "data") == f"0 {1 + 3 * MIB}"


def test_a_log_stays_open_through_an_outage_longer_than_every_time_out(cluster):
    origin = cluster.origin("--lease", "1s", "--delegation-idle", "1s")
    a = origin.site("a", "--xld-idle", "1s", "--write-back-age", "1s", rtt_ms=0)
    with opened(a / "log", os.O_WRONLY | os.O_CREAT | os.O_APPEND) as fd:
        written = os.write(fd, b"x")
        a.link.cut()

        def given_up():
            nonlocal written
            written += os.write(fd, b"x")
            os.fsync(fd)
            return "has run out" in origin.log.read_text() and not a.status()["connected"]

        wait_until(given_up, "both ends to give the link up")
        written += os.write(fd, b"x")
        a.come_back()
        written += os.write(fd, b"x")
    a.flush()
    assert (origin / "log").read_bytes() == b"x" * written


def test_a_mount_with_many_files_waiting_works_before_they_drain(origin):
    a = origin.site("a", *HOLD, rtt_ms=0)
    a.go_offline_holding(".")
    (a / "d").mkdir()
    for number in range(3000):
        (a / f"d/{number}").write_text(str(number))
    a.restart("--offline", "stale")
    assert a.status()["dirty_files"] == 3000
    assert (a / "d/2999").read_text() == "2999"
    a.come_back()
    a.flush()
    assert {path.name: path.read_text() for path in (origin / "d").iterdir()} == {
        str(number): str(number) for number in range(3000)}
