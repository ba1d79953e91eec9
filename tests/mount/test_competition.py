"""Three sites work on the same files at once, with nothing lost and nobody starved."""

import contextlib
import os
import random
import sqlite3
import time

import pytest

from files import opened, repeating
from harness import HOLD, wait_until
from workloads import WORKLOADS, Contest, await_rounds

SOAK_SECONDS = float(os.environ.get("NEARFS_SOAK_SECONDS", 20))
LEASE_SECONDS = 30


@pytest.mark.parametrize("workload", WORKLOADS)
def test_three_sites_compete(origin, workload):
    sites = [origin.site("a"), origin.site("b", rtt_ms=2), origin.site("c", rtt_ms=4)]
    contest = Contest(workload, sites)
    await_rounds([contest], 40)
    contest.stop()
    contest.check()


def test_a_write_around_site_competes_with_write_back_sites(origin):
    sites = [origin.site("a"), origin.site("b", "--mode", "write-around"), origin.site("c")]
    contests = [Contest(workload, sites) for workload in WORKLOADS]
    for site, mode in ((0, "write-around"), (1, "write-back"), (0, "write-back")):
        await_rounds(contests, 3)
        origin.cluster.run("mode", sites[site], mode)
    await_rounds(contests, 3)
    for contest in contests:
        contest.stop()
    for contest in contests:
        contest.check()


def test_a_contended_file_goes_the_synchronous_way_and_comes_back(origin):
    a, b = origin.site("a", *HOLD), origin.site("b", *HOLD)
    with opened(a / "f") as one, opened(b / "f") as two:
        def stays_dirty(site, fd):
            os.pwrite(fd, data := os.urandom(8), 0)
            return (origin / "f").read_bytes() != data

        wait_until(lambda: [stays_dirty(a, one), stays_dirty(b, two)] == [False, False],
                   "changes to be synchronous")
        wait_until(lambda: stays_dirty(a, one), "write-back to resume", 90)


@pytest.mark.parametrize("how", ["replaced", "removed and made again"])
def test_a_far_site_can_read_a_file_that_a_near_one_keeps_renewing(origin, a, how):
    far = origin.site("far", rtt_ms=60)
    (a / "f").write_text("whole")

    def renew():
        (a / "new").write_text("whole")
        if how != "replaced":
            (a / "f").unlink()
        (a / "new").rename(a / "f")

    with repeating(renew):
        for _ in range(10):
            try:
                assert (far / "f").read_text() == "whole"
            except FileNotFoundError:
                assert how != "replaced"


def test_sqlite_in_wal_mode_works_at_one_site(a, b):
    with contextlib.closing(sqlite3.connect(a / "db", isolation_level=None)) as db:
        assert list(db.execute("PRAGMA journal_mode=WAL")) == [("wal",)]
        db.execute("CREATE TABLE numbers (n)")
        for number in range(200):
            db.execute("INSERT INTO numbers VALUES (?)", (number,))
    with contextlib.closing(sqlite3.connect(b / "db")) as db:
        assert list(db.execute("SELECT sum(n) FROM numbers")) == [(sum(range(200)),)]


@pytest.mark.deadline(SOAK_SECONDS + 300)
def test_soak(cluster):
    """tools/soak runs this for longer. The seed fixes the faults, but not what they interrupt."""
    seed = int(os.environ.get("NEARFS_SOAK_SEED") or random.SystemRandom().randrange(10**9))
    print(f"seed {seed}", flush=True)
    dice = random.Random(seed)
    origin = cluster.origin("--lease", f"{LEASE_SECONDS}s")
    sites = [origin.site(name, rtt_ms=rtt) for name, rtt in (("a", 0), ("b", 4), ("c", 10))]
    contests = [Contest(workload, sites) for workload in WORKLOADS]
    longest = min(SOAK_SECONDS / 10, LEASE_SECONDS / 2)

    faults = []
    end = time.monotonic() + SOAK_SECONDS
    while time.monotonic() < end:
        faults = faults or dice.sample(["cut", "cut and reset", "kill the origin"], 3)
        fault, victims = faults.pop(), dice.sample(sites, dice.randint(1, 3))
        calm, length = dice.uniform(0, longest / 4), dice.uniform(0, longest) * dice.random()
        time.sleep(calm)
        where = "" if fault == "kill the origin" else " at " + ",".join(s.name for s in victims)
        print(f"{time.strftime('%T')} {fault}{where} for {length:.1f} s", flush=True)
        if fault == "kill the origin":
            origin.kill()
            time.sleep(length)
            origin.start()
        else:
            for site in victims:
                site.link.cut()
            time.sleep(length)
            for site in victims:
                if fault == "cut and reset":
                    site.link.drop()
                site.link.heal()
        # Faults must not add up to a lease, or locks would rightly be lost.
        for site in sites:
            wait_until(lambda: site.status()["lease_left_ms"] > (LEASE_SECONDS / 2 + 7) * 1000,
                       f"{site.name} to renew its lease")
        if not faults:
            await_rounds(contests, 1)

    for contest in contests:
        contest.stop()
    for contest in contests:
        contest.check()
        print(contest.name, contest.rounds())
