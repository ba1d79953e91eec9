"""Calls on files that several tests make."""

import contextlib
import fcntl
import os
import struct
import threading

KIB, MIB, GIB = 1 << 10, 1 << 20, 1 << 30
LOCK_KINDS = ("posix", "ofd", "flock")
FLOCK = struct.Struct("hhqqi4x")


@contextlib.contextmanager
def opened(path, flags=os.O_RDWR | os.O_CREAT):
    """A descriptor, which may outlive its daemon."""
    fd = os.open(path, flags, 0o644)
    try:
        yield fd
    finally:
        with contextlib.suppress(OSError):
            os.close(fd)


@contextlib.contextmanager
def fails_with(*codes):
    try:
        yield
    except OSError as failure:
        assert failure.errno in codes
    else:
        raise AssertionError(f"no failure, where one of {codes} was due")


@contextlib.contextmanager
def repeating(*steps):
    """Calls each step again and again, on a thread of its own. Raises what a step raised."""
    stop, failures = threading.Event(), []

    def repeat(step):
        try:
            while not stop.is_set():
                step()
        except Exception as failure:
            failures.append(failure)
            stop.set()

    threads = [threading.Thread(target=repeat, args=(step,), daemon=True) for step in steps]
    for thread in threads:
        thread.start()
    try:
        yield stop
    finally:
        stop.set()
        for thread in threads:
            thread.join()
        if failures:
            raise failures[0]


def lock(fd, kind, type=fcntl.F_WRLCK, wait=True, start=0, length=0):
    """Sets or clears a lock of one of LOCK_KINDS. Returns False if another is in the way."""
    try:
        if kind == "flock":
            how = {fcntl.F_RDLCK: fcntl.LOCK_SH, fcntl.F_WRLCK: fcntl.LOCK_EX,
                   fcntl.F_UNLCK: fcntl.LOCK_UN}[type]
            fcntl.flock(fd, how | (0 if wait else fcntl.LOCK_NB))
        else:
            commands = {"posix": (fcntl.F_SETLK, fcntl.F_SETLKW),
                        "ofd": (fcntl.F_OFD_SETLK, fcntl.F_OFD_SETLKW)}[kind]
            fcntl.fcntl(fd, commands[wait], FLOCK.pack(type, os.SEEK_SET, start, length, 0))
    except BlockingIOError:
        return False
    return True


def lock_in_the_way(fd, type, start, length):
    """What F_GETLK says: a type, a start and a length, or None."""
    found = FLOCK.unpack(
        fcntl.fcntl(fd, fcntl.F_GETLK, FLOCK.pack(type, os.SEEK_SET, start, length, 0)))
    return None if found[0] == fcntl.F_UNLCK else (found[0], found[2], found[3])


def same(left, right):
    """Compares bytes. On a difference pytest's own report would take minutes."""
    if left != right:
        at = next((i for i, (x, y) in enumerate(zip(left, right)) if x != y), None)
        detail = "" if at is None else f", first at {at}: {left[at:at + 16]}, {right[at:at + 16]}"
        raise AssertionError(f"{len(left)} and {len(right)} bytes differ{detail}")
    return True
