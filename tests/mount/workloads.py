"""Programs that sites run against one another, and checks that nothing they did was lost.

As a program, with a workload, a folder and a site's name: repeats the workload until its input
ends, and prints a dot for each round.
"""

import contextlib
import fcntl
import os
import select
import sqlite3
import subprocess
import sys
import time

from files import LOCK_KINDS, lock, opened


class Counter:
    def __init__(self, kind):
        self.kind = kind

    def prepare(self, folder):
        (folder / "counter").write_text("0")

    def step(self, folder, site, number):
        with opened(f"{folder}/counter", os.O_RDWR) as fd:
            assert lock(fd, self.kind)
            os.pwrite(fd, b"%d" % (int(os.pread(fd, 20, 0)) + 1), 0)
            if number % 2:  # Otherwise the close does it.
                lock(fd, self.kind, fcntl.F_UNLCK)

    def check(self, folder, rounds):
        assert int((folder / "counter").read_text()) == sum(rounds.values())


class Sqlite:
    def connect(self, folder):
        return contextlib.closing(sqlite3.connect(f"{folder}/db", 3600, isolation_level=None))

    def prepare(self, folder):
        with self.connect(folder) as db:
            db.execute("CREATE TABLE rows (serial INTEGER UNIQUE, site, number, padding)")

    def step(self, folder, site, number):
        with self.connect(folder) as db:
            db.execute("BEGIN IMMEDIATE")
            [(serial,)] = db.execute("SELECT count(*) FROM rows")
            db.execute("INSERT INTO rows VALUES (?, ?, ?, randomblob(700))", (serial, site, number))
            db.execute("COMMIT")

    def check(self, folder, rounds):
        with self.connect(folder) as db:
            assert list(db.execute("PRAGMA integrity_check")) == [("ok",)]
            assert list(db.execute("SELECT site, number FROM rows ORDER BY site, serial")) == [
                (site, number) for site in sorted(rounds) for number in range(rounds[site])]


class Append:
    def line(self, site, number):
        return f"{site} {number} {site * (number * 997 % 5000)}\n"

    def prepare(self, folder):
        (folder / "log").touch()

    def step(self, folder, site, number):
        line = self.line(site, number).encode()
        access = os.O_WRONLY if number % 2 else os.O_RDWR
        with opened(f"{folder}/log", access | os.O_APPEND) as fd:
            assert os.write(fd, line) == len(line)

    def check(self, folder, rounds):
        counts = dict.fromkeys(rounds, 0)
        for line in (folder / "log").read_text().splitlines(keepends=True):
            site = line.partition(" ")[0]
            if site not in counts or line != self.line(site, counts[site]):
                raise AssertionError(f"after {counts} comes {line[:40]!r}, {len(line)} bytes")
            counts[site] += 1
        assert counts == rounds


class ExclusiveCreate:
    """A lock file guards a counter. A round is one try, since nobody is promised a win."""

    def prepare(self, folder):
        (folder / "counter").write_text("0")

    def step(self, folder, site, number):
        try:
            os.close(os.open(f"{folder}/lock", os.O_WRONLY | os.O_CREAT | os.O_EXCL))
        except FileExistsError:
            time.sleep(0.005)  # Leaves the cores to the daemons.
            return
        with opened(f"{folder}/counter") as counter, open(f"{folder}/{site}.wins", "a") as wins:
            os.pwrite(counter, b"%d" % (int(os.pread(counter, 20, 0)) + 1), 0)
            wins.write(".")
        os.unlink(f"{folder}/lock")

    def check(self, folder, rounds):
        wins = sum(path.stat().st_size for path in folder.glob("*.wins"))
        assert int((folder / "counter").read_text()) == wins > 0
        assert not (folder / "lock").exists()


class Churn:
    """Each site keeps its last three files in one directory, and all replace one shared name."""

    def prepare(self, folder):
        (folder / "shared").write_text("whole")

    def step(self, folder, site, number):
        own = f"{folder}/{site}"
        for text, name in (("whole", f"{folder}/shared"), (f"{site}-{number}", f"{own}-{number}")):
            with open(f"{own}.new", "x") as file:
                file.write(text)
            os.rename(f"{own}.new", name)
        os.mkdir(f"{own}.d")
        if number >= 3:
            os.unlink(f"{own}-{number - 3}")
        os.rmdir(f"{own}.d")
        assert sorted(name for name in os.listdir(folder)
                      if name.startswith((f"{site}-", f"{site}."))) == self.kept(site, number + 1)
        with open(f"{folder}/shared") as file:
            assert file.read() == "whole"

    def kept(self, site, rounds):
        return sorted(f"{site}-{number}" for number in range(max(0, rounds - 3), rounds))

    def check(self, folder, rounds):
        expected = {name: name for site in rounds for name in self.kept(site, rounds[site])}
        assert {path.name: path.read_text() for path in folder.iterdir()} == {
            "shared": "whole", **expected}


WORKLOADS = {**{f"{kind}-counter": Counter(kind) for kind in LOCK_KINDS}, "sqlite": Sqlite(),
             "append": Append(), "exclusive-create": ExclusiveCreate(), "churn": Churn()}


class Contest:
    """One workload, running at each of the sites."""

    def __init__(self, name, sites):
        self.name, self._sites = name, sites
        self._cluster = sites[0].cluster
        (sites[0] / name).mkdir()
        WORKLOADS[name].prepare(sites[0] / name)
        self._workers = []
        for site in sites:
            with (open(self._file(site, "rounds"), "wb") as rounds,
                  open(self._file(site, "log"), "wb") as log):
                self._workers.append(self._cluster.spawn(
                    sys.executable, "-B", __file__, name, site / name, site.name,
                    stdin=subprocess.PIPE, stdout=rounds, stderr=log))

    def rounds(self):
        """How many each site has finished. Fails if a worker has."""
        for site, worker in zip(self._sites, self._workers):
            assert not worker.poll(), self._file(site, "log").read_text()
        return {site.name: self._file(site, "rounds").stat().st_size for site in self._sites}

    def statuses(self):
        """Who waits for what, at each site and at the origin."""
        return [daemon.status() for daemon in (*self._sites, self._sites[0].origin)]

    def stop(self):
        for worker in self._workers:
            worker.stdin.close()

    def check(self):
        """After `stop`: each site and the export have all that the workers did."""
        for worker in self._workers:
            worker.wait(90)
        rounds = self.rounds()
        for site in self._sites:
            WORKLOADS[self.name].check(site / self.name, rounds)
            site.flush()
            assert site.salvage() == []
        WORKLOADS[self.name].check(self._sites[0].origin / self.name, rounds)

    def _file(self, site, suffix):
        return self._cluster.scratch / f"{self.name}-at-{site.name}.{suffix}"


def await_rounds(contests, more):
    from harness import wait_until  # Here, since the workers need no pytest.

    goals = [(contest, {site: done + more for site, done in contest.rounds().items()})
             for contest in contests]
    for contest, goal in goals:
        # SQLite polls for its locks, so it gives no site a turn: only the sum must grow.
        def reached():
            ahead = [done - goal[site] for site, done in contest.rounds().items()]
            return (sum(ahead) if contest.name == "sqlite" else min(ahead)) >= 0

        try:
            wait_until(reached, f"each site's turn at {contest.name}", 90)
        except AssertionError:
            print(f"wanted {goal}, have {contest.rounds()}", contest.statuses(), sep="\n")
            raise


def main(name, folder, site):
    number = 0
    while not select.select([sys.stdin], [], [], 0)[0]:
        WORKLOADS[name].step(folder, site, number)
        os.write(sys.stdout.fileno(), b".")
        number += 1


if __name__ == "__main__":
    main(*sys.argv[1:])
