"""Two origins with one state folder, and two sites that are busy while one replaces the other."""

import os
import time

from files import opened
from harness import HOLD, Site
from workloads import WORKLOADS, Contest, await_rounds


def stand_by(origin):
    origin.start(ready=lambda: "standing by" in origin.log.read_text())


def site_of_both(first, second, name, *flags):
    site = Site(first, name, flags, None, None)
    site.address = f"{second.address},{first.address}"
    site.mount()
    return site


def take_over_under_load(active, standby, end_active):
    """`end_active` returns once the standby can get the lock."""
    stand_by(standby)
    a, b = site_of_both(active, standby, "a", *HOLD), site_of_both(active, standby, "b")
    contests = [Contest(workload, [a, b]) for workload in WORKLOADS]
    (a / "old").write_text("written back")
    os.utime(a / "old", ns=(1, 123456789))
    (a / "unlinked").write_text("still open")
    with (opened(a / "old", os.O_WRONLY | os.O_APPEND) as dirty,
          opened(b / "unlinked") as nameless):
        (a / "unlinked").unlink()
        a.flush()
        times = os.fstat(dirty).st_mtime_ns
        await_rounds(contests, 2)
        with opened(a / "pending") as pending:
            os.write(pending, b"only at the site")
            end_active()
            began = time.monotonic()
            for site in (a, b):
                site.origin = standby
                os.mknod(site / f"device-{site.name}", 0o20600, 0)  # Always goes to the origin.
            print(f"both sites reached the standby in {time.monotonic() - began:.1f} s")
            await_rounds(contests, 2)
            assert (b / "pending").read_text() == "only at the site"
        assert (b / "old").stat().st_mtime_ns == times
        assert os.pread(nameless, 99, 0) == b"still open"
    for contest in contests:
        contest.stop()
    for contest in contests:
        contest.check()


def assert_resigned(origin, *phrases):
    assert origin.process.wait(60) == 1
    assert any(phrase in origin.log.read_text() for phrase in phrases)
