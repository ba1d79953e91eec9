"""Ends what one test started, when it is over, out of time, or its process has died.

It is a process of its own because a test that is stuck on a mapped page holds Python's lock.
Its arguments are the test's process, its scratch folder and its seconds. Each line of its input
names another process to end, and the end of the input is the end of the test.
"""

import contextlib
import os
import re
import select
import signal
import subprocess
import sys
import time
from pathlib import Path


def mounts_under(folder):
    """The nearfs mounts at or below a folder, without touching any."""
    found = []
    for line in Path("/proc/self/mountinfo").read_bytes().splitlines():
        fields = line.split(b" ")
        point = re.sub(rb"\\([0-7]{3})", lambda code: bytes([int(code[1], 8)]), fields[4])
        if fields[-3] == b"fuse.nearfs" and Path(os.fsdecode(point)).is_relative_to(folder):
            found.append(Path(os.fsdecode(point)))
    return found


def abort_mounts(folder):
    """Fails every call that waits on those mounts, and detaches them."""
    command = ["umount", "--force", "--lazy", "--no-canonicalize"]
    if os.geteuid() != 0:
        command = ["fusermount3", "-uz"]
    for point in reversed(mounts_under(folder)):
        subprocess.run([*command, point], capture_output=True, timeout=20)


def main():
    test, folder = os.pidfd_open(int(sys.argv[1])), sys.argv[2]
    deadline = time.monotonic() + float(sys.argv[3])
    processes = []  # As descriptors, which cannot come to mean another process.
    unread = b""
    while in_time := select.select([0], [], [], max(0, deadline - time.monotonic()))[0]:
        if not (more := os.read(0, 4096)):
            break
        *lines, unread = (unread + more).split(b"\n")
        for line in lines:
            with contextlib.suppress(ProcessLookupError):
                processes.append(os.pidfd_open(int(line)))

    if not in_time:
        signal.pidfd_send_signal(test, signal.SIGUSR1)
    for process in processes:
        with contextlib.suppress(ProcessLookupError):
            signal.pidfd_send_signal(process, signal.SIGKILL)
    abort_mounts(folder)
    return 0 if in_time else 1


if __name__ == "__main__":
    sys.exit(main())
