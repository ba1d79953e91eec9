"""Runs origins and sites on loopback, through the command line alone. NEARFS names the binary.

    origin = cluster.origin("--lease", "2s")
    a = origin.site("a", "--cache-size", "64M", rtt_ms=20)
    (a / "file").write_text("hello")
    a.link.cut()

A test fails if it outlasts its deadline, if a daemon crashes, or if a sanitizer reports.
"""

import contextlib
import json
import os
import random
import re
import select
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pytest

from watchdog import abort_mounts, mounts_under

TREE = Path(__file__).resolve().parents[2]
NEARFS = Path(os.environ.get("NEARFS", TREE / "build/nearfs")).resolve()
CRASH = re.compile(r"invariant broken|runtime error:|Sanitizer")
# Mount flags under which an open file stays dirty, and a closed one keeps its XLD.
HOLD = ("--write-back-idle", "1h", "--write-back-age", "1h", "--xld-idle", "1h")


def wait_until(ready, what, seconds=30):
    """Returns the first true result of `ready`. The time is a limit for a broken run only."""
    deadline = time.monotonic() + seconds
    while not (result := ready()):
        assert time.monotonic() < deadline, f"still waiting for {what} after {seconds} s"
        time.sleep(0.02)
    return result


def free_port():
    """Below the ports of outgoing connections, so that it stays free while an origin restarts."""
    while True:
        port = random.SystemRandom().randrange(20000, 32000)
        with contextlib.suppress(OSError), socket.create_server(("127.0.0.1", port)):
            return port


def accepts(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


class Cluster:
    """Owns a scratch folder, and every process and mount that a test starts."""

    def __init__(self, seconds):
        assert NEARFS.is_file(), f"there is no {NEARFS}; build it, or set NEARFS"
        self.scratch = Path(tempfile.mkdtemp(prefix="nearfs-test-")).resolve()
        self.scratch.chmod(0o755)
        reports = f"log_path={self.scratch}/sanitizer"
        self.environment = os.environ | {
            "ASAN_OPTIONS": reports,
            "UBSAN_OPTIONS": f"{reports}:print_stacktrace=1",
            "TSAN_OPTIONS": f"{reports}:suppressions={TREE}/tools/tsan.supp"}
        self._seconds = seconds
        self._children = []
        self._final_logs = None
        self._exits = contextlib.ExitStack()

    def __enter__(self):
        signal.signal(signal.SIGUSR1, lambda *_: pytest.fail(f"out of time: {self._seconds} s"))
        self._watchdog = subprocess.Popen(
            [sys.executable, Path(__file__).with_name("watchdog.py"), str(os.getpid()),
             self.scratch, str(self._seconds)],
            stdin=subprocess.PIPE, bufsize=0, start_new_session=True)
        return self

    def __exit__(self, *_):
        signal.signal(signal.SIGUSR1, lambda *_: None)
        crashed = [child.args for child in self._children if child.args[0] == str(NEARFS)
                   and -(child.poll() or 0) in (signal.SIGABRT, signal.SIGBUS, signal.SIGSEGV)]
        self._watchdog.stdin.close()
        in_time = self._watchdog.wait() == 0
        for child in self._children:
            child.kill()
        abort_mounts(self.scratch)
        for child in self._children:
            with child:  # Closes its pipes.
                child.wait(30)
        self._final_logs = self.logs()
        self._exits.close()
        subprocess.run(["rm", "-rf", "--one-file-system", self.scratch], timeout=300)
        assert in_time, "the watchdog had to end this test"
        assert not crashed
        assert not [name for name, text in self._final_logs if CRASH.search(text)]

    def defer(self, undo):
        """Calls `undo` after the daemons have ended: to unmount a disk that holds a cache, say."""
        self._exits.callback(undo)

    def logs(self):
        """The name and the end of each log and sanitizer report."""
        if self._final_logs is not None:
            return self._final_logs
        files = [name for name in sorted(os.listdir(self.scratch))
                 if name.endswith(".log") or name.startswith("sanitizer")]
        return [(name, (self.scratch / name).read_text(errors="replace")[-20000:])
                for name in files if os.path.exists(self.scratch / name)]

    def folder(self, name):
        (self.scratch / name).mkdir()
        return self.scratch / name

    def spawn(self, *argv, **options):
        """Starts any program, as subprocess.Popen does, and ends it with the test."""
        child = subprocess.Popen([str(word) for word in argv],
                                 **{"env": self.environment, "stdin": subprocess.DEVNULL} | options)
        self._children.append(child)
        self.adopt(child.pid)
        return child

    def adopt(self, pid):
        """Has a process that this test started indirectly ended with it."""
        self._watchdog.stdin.write(b"%d\n" % pid)

    def run(self, *argv, prefix=(), check=True, timeout=90, **options):
        """Runs a nearfs command, after `prefix`. Returns a subprocess.CompletedProcess of text."""
        child = self.spawn(*prefix, NEARFS, *argv, stdout=subprocess.PIPE, stderr=subprocess.PIPE,
                           text=True, **options)
        output, errors = child.communicate(timeout=timeout)
        assert not check or child.returncode == 0, f"nearfs {argv[0]}: {errors}"
        return subprocess.CompletedProcess(child.args, child.returncode, output, errors)

    def origin(self, *flags, name="origin", export=None, state=None, start=True):
        origin = Origin(self, name, flags, export, state)
        if start:
            origin.start()
        return origin


class Daemon:
    def __init__(self, cluster, name, flags):
        self.cluster, self.name, self.flags = cluster, name, flags
        self.process = None
        self.log = cluster.scratch / f"{name}.log"

    def kill(self):
        """As kill -9. A site's dead mount stays, for its next `mount` to clear."""
        self.process.kill()
        wait_until(lambda: self._state() in "Z", f"the end of {self.name}")
        self.process.poll()

    def terminate(self, how=signal.SIGTERM):
        self.process.send_signal(how)
        assert self.process.wait(90) == 0

    def freeze(self):
        self.process.send_signal(signal.SIGSTOP)
        wait_until(lambda: self._state() == "T", f"{self.name} to stop")

    def thaw(self):
        self.process.send_signal(signal.SIGCONT)

    def _state(self):
        """The letter that ps shows for the main thread; empty once the process is gone."""
        if self.process.returncode is not None:
            return ""
        return Path(f"/proc/{self.process.pid}/stat").read_text().rpartition(")")[2][1]

    def _start(self, *argv, ready, program=(NEARFS,)):
        with open(self.log, "ab") as log:
            self.process = self.cluster.spawn(*program, *argv, stdout=log, stderr=log)
        wait_until(lambda: self.process.poll() is not None or ready(), f"{self.name} to start", 60)
        assert self.process.poll() is None, f"{self.name} did not start"


class Origin(Daemon):
    def __init__(self, cluster, name, flags, export, state):
        super().__init__(cluster, name, flags)
        self.export = export or cluster.folder(f"{name}-export")
        self.state = state or cluster.scratch / f"{name}-state"
        self.port = free_port()
        self.address = f"127.0.0.1:{self.port}"

    def __truediv__(self, name):
        return self.export / name

    def start(self, ready=None, **options):
        self._start("origin", self.export, "--state", self.state, "--listen", self.address,
                    *self.flags, ready=ready or (lambda: accepts(self.port)), **options)

    def start_as(self, user):
        """From a copy of the binary, since the build folder may be out of that user's reach."""
        self.state.mkdir(0o700)
        for folder in (self.export, self.state):
            os.chown(folder, user, user)
        self.start(program=("setpriv", f"--reuid={user}", f"--regid={user}", "--clear-groups",
                            shutil.copy(NEARFS, self.cluster.scratch)))

    def restart(self):
        """As after a crash."""
        self.kill()
        self.process.wait(30)  # Until its last thread has ended, its port still accepts.
        self.start()

    def run(self, *argv, **options):
        return self.cluster.run(*argv, "--state", self.state, **options)

    def json(self, *argv):
        return json.loads(self.run(*argv, "--json").stdout)

    def status(self):
        return self.json("status")

    def xlds(self):
        return self.json("xld", "list")["xlds"]

    def invite(self, name, *flags):
        return self.run("peer", "invite", name, *flags).stdout.strip()

    def site(self, name, *flags, rtt_ms=None, mbit=0, cache=None, mount=True):
        """With `rtt_ms`, even 0, or `mbit`, the site has a `link` that can be cut."""
        direct = rtt_ms is None and not mbit
        link = None if direct else Link(self.cluster, self.port, rtt_ms or 0, mbit)
        site = Site(self, name, flags, link, cache)
        if mount:
            site.mount()
        return site


class Site(Daemon):
    def __init__(self, origin, name, flags, link, cache):
        super().__init__(origin.cluster, name, flags)
        self.origin, self.link = origin, link
        self.address = link.address if link else origin.address
        self.path = self.cluster.folder(name)
        self.cache = cache or self.cluster.scratch / f"{name}-cache"

    def __truediv__(self, name):
        return self.path / name

    def __fspath__(self):
        return str(self.path)

    def __str__(self):
        return str(self.path)

    def mounted(self):
        return self.path in mounts_under(self.path)

    def mount_command(self, *flags):
        """Without a token. A later flag overrides an earlier one."""
        return ("mount", self.address, self.path, "--cache", self.cache, "--cache-size", "1G",
                *self.flags, *flags)

    def mount(self, *flags):
        """Joins if need be. The flags are for this mount only, on top of the site's own."""
        if not (self.cache / "keys/peer.crt").exists():
            flags += ("--join", self.origin.invite(self.name))
        # A dead mount may still be there, so only the log tells that the new one is.
        seen = self.log.stat().st_size if self.log.exists() else 0
        self._start(*self.mount_command(*flags, "--foreground"),
                    ready=lambda: b" info: mounted " in self.log.read_bytes()[seen:])

    def mount_in_background(self, *flags, **options):
        """As a user would. The daemon is then no child, so `kill` and the like do not apply."""
        self.cluster.run(*self.mount_command(*flags), **options)
        self.cluster.adopt(self.status()["pid"])
        link = self.cluster.scratch / f"{self.name}-background.log"
        if not link.is_symlink():
            link.symlink_to(self.cache / "nearfs.log")

    def unmount(self, *flags, **options):
        done = self.cluster.run("unmount", self.path, *flags, **options)
        if self.process and not self.mounted():
            self.process.wait(30)
        return done

    def remount(self, *flags):
        """After a clean unmount."""
        self.unmount()
        self.mount(*flags)

    def restart(self, *flags):
        """As after a crash."""
        self.kill()
        self.mount(*flags)

    def abort(self):
        """Fails all waiting calls and detaches the mount."""
        abort_mounts(self.path)

    def flush(self, name=""):
        self.cluster.run("flush", self.path / name)

    def status(self):
        return json.loads(self.cluster.run("status", self.path, "--json").stdout)

    def await_link(self, up=True):
        wait_until(lambda: self.status()["connected"] == up, f"{self.name}'s link to change")

    def go_offline(self):
        """Cuts the link so that both ends know at once, and nothing is left on its way."""
        self.link.cut()
        self.link.drop()
        self.await_link(up=False)

    def go_offline_holding(self, name):
        """With the XLD of a directory that the site may have given back before."""
        def attempt():
            (self / name / "first").touch()
            (self / name / "first").unlink()
            self.go_offline()
            if name in [xld["path"] or "." for xld in self.origin.xlds()]:
                return True
            self.come_back()

        wait_until(attempt, "the cut to come while the directory is held")

    def come_back(self):
        self.link.heal()
        self.await_link()

    def salvage(self, *argv):
        """The items that `nearfs salvage` reports: for `list`, unless another verb is given."""
        verb, *rest = argv or ("list",)
        return json.loads(self.cluster.run("salvage", verb, self, *rest, "--json").stdout)["items"]


class Link:
    """A site's own path to its origin: tools/delay_proxy.py, which explains the commands."""

    def __init__(self, cluster, port, rtt_ms, mbit):
        self._proxy = cluster.spawn(
            sys.executable, TREE / "tools/delay_proxy.py", port, "--rtt-ms", rtt_ms, "--mbit", mbit,
            stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0)
        self.address = f"127.0.0.1:{int(self._answer())}"

    def cut(self):
        self._tell("cut")

    def heal(self):
        self._tell("heal")

    def drop(self):
        self._tell("drop")

    def bytes_carried(self):
        """What the site has (sent, received)."""
        return self._tell("count")

    def _tell(self, command):
        self._proxy.stdin.write(f"{command}\n".encode())
        return tuple(map(int, self._answer().split()))

    def _answer(self):
        assert select.select([self._proxy.stdout], [], [], 30)[0], "the proxy does not answer"
        return self._proxy.stdout.readline()


def snapshot(folder):
    """Every name below a folder, with each file's bytes: to show that nothing has changed."""
    return {path: path.read_bytes() if path.is_file() else None for path in folder.rglob("*")}


def assert_refused(done, *phrases, code=1):
    """The command printed exactly one line, with these phrases and a next step."""
    assert (done.returncode, done.stdout) == (code, "")
    assert re.fullmatch(r"nearfs: [^\n]+; [^\n]+\n", done.stderr)
    for phrase in phrases:
        assert str(phrase) in done.stderr
