"""The same work for any filesystem. `a` and `b` are one folder as two sites see it.

Every workload checks the bytes it reads back and returns its figures by name; lower is better.
"""

from __future__ import annotations

import io
import os
import random
import sqlite3
import statistics
import tarfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from wan import run

Figures = dict[str, float]
CHUNK = 256 << 10
SIZES = [1 << shift for shift in range(10, 27, 2)]


def timed(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def mean_ms(step: Callable[[int], object], most: int, seconds: float = 3) -> float:
    """Repeats a step `most` times or until the time is up."""
    start, count = time.perf_counter(), 0
    while count < most and time.perf_counter() - start < seconds:
        step(count)
        count += 1
    return (time.perf_counter() - start) / count * 1e3


def source_tree(files: int, flat: bool, seed: int = 1) -> dict[str, bytes]:
    """Sizes as in a source tree (median 4 KiB), twenty to a folder or all in one."""
    rng = random.Random(seed)
    return {
        (f"tree/f{i}.h" if flat else f"tree/d{i // 200}/e{i // 20}/f{i}.h"): rng.randbytes(
            min(int(rng.lognormvariate(8.3, 1.2)), 1 << 20)
        )
        for i in range(files)
    }


def bulk(a: Path, b: Path, settle: Callable[[], object], mib: int = 256) -> Figures:
    """One site writes incompressible data in 256 KiB calls and syncs it; the other reads it."""
    expected = b"".join(random.Random(seed).randbytes(1 << 20) for seed in range(mib))
    data = memoryview(expected)

    def write() -> None:
        with open(a / "bulk", "wb", buffering=0) as out:
            for at in range(0, len(data), CHUNK):
                out.write(data[at:at + CHUNK])
            os.fsync(out.fileno())

    def read(folder: Path) -> None:
        at = 0
        with open(folder / "bulk", "rb", buffering=0) as source:
            while chunk := source.read(CHUNK):
                assert expected.startswith(chunk, at), f"wrong bytes at {at}"
                at += len(chunk)
        assert at == len(data), f"read {at} of {len(data)} bytes"

    wrote = timed(write)
    return {
        "bulk write+fsync s": wrote,
        "bulk at origin s": wrote + timed(settle),
        "bulk cold read s": timed(lambda: read(b)),
        "bulk warm read s": timed(lambda: read(b)),
    }


def synced_append(a: Path) -> Figures:
    with open(a / "log", "wb", buffering=0) as out:

        def append(_: int) -> None:
            out.write(os.urandom(4096))
            os.fsync(out.fileno())

        return {"4K append+fsync ms": mean_ms(append, 2000)}


def synced_writes_a_second(path: Path) -> float:
    block = os.urandom(4096)
    with open(path, "wb", buffering=0) as out:

        def append(_: int) -> None:
            out.write(block)
            os.fsync(out.fileno())

        return 1e3 / mean_ms(append, 1_000_000, seconds=2)


def synced_writers(a: Path) -> Figures:
    """Each process appends to a file of its own."""
    figures = {}
    for count in (1, 2):
        with ProcessPoolExecutor(count) as pool:
            paths = [a / f"writer-{number}-of-{count}" for number in range(count)]
            rate = sum(pool.map(synced_writes_a_second, paths))
        figures[f"{count} synced writers ms/write"] = 1e3 / rate
    return figures


def size_row(size: int) -> str:
    return f"save {size >> 10} KiB ms"


def by_size(a: Path) -> Figures:
    """Files are made, written, synced and closed, one after another."""
    data, figures = memoryview(os.urandom(SIZES[-1])), {}
    for size in SIZES:

        def save(number: int) -> None:
            with open(a / f"save-{size}-{number}", "wb", buffering=0) as out:
                for at in range(0, size, 1 << 20):
                    out.write(data[at:min(at + (1 << 20), size)])
                os.fsync(out.fileno())

        save(-1)
        figures[size_row(size)] = mean_ms(save, min(100, SIZES[-1] // size), seconds=0.5)
    return figures


def source_code(a: Path, b: Path, settle: Callable[[], object], mbit: float) -> Figures:
    """This machine's C and C++ headers go to the origin, and on to the other site."""
    top = Path("/usr/include")
    raw = sum(path.lstat().st_size for path in top.rglob("*") if not path.is_dir())
    sent = timed(lambda: run("cp", "-r", top, a / "source")) + timed(settle)
    fetched = timed(lambda: run("diff", "-r", "--no-dereference", top, b / "source"))
    return {
        "source, uncompressed on the line s": raw * 8 / (mbit * 1e6),
        "source at origin s": sent,
        "source cold read s": fetched,
    }


def sqlite_commits(a: Path) -> Figures:
    """With a rollback journal, each commit locks, and makes, syncs and unlinks a file."""
    (a / "database").mkdir()
    db = sqlite3.connect(a / "database/db.sqlite", isolation_level=None)
    db.execute("create table t(n, text)")
    cost = mean_ms(lambda n: db.execute("insert into t values(?, ?)", (n, "x" * 200)), 500)
    assert db.execute("pragma integrity_check").fetchone() == ("ok",)
    db.close()
    return {"sqlite commit ms": cost}


def small_files(
    a: Path, b: Path, settle: Callable[[], object], scratch: Path, files: int, flat: bool
) -> Figures:
    tree, archive = source_tree(files, flat), scratch / "tree.tar"
    with tarfile.open(archive, "w") as tar:
        for name, content in tree.items():
            entry = tarfile.TarInfo(name)
            entry.size, entry.mtime = len(content), 1_700_000_000
            tar.addfile(entry, io.BytesIO(content))

    def read_all() -> None:
        seen = {
            str(Path(top, name).relative_to(b)): Path(top, name).read_bytes()
            for top, _, names in os.walk(b / "tree")
            for name in names
        }
        assert seen == tree, f"the other site sees {len(seen)} of {files} files, or wrong bytes"

    unpacked = timed(lambda: run("tar", "--no-same-owner", "-xf", archive, "-C", a))
    seconds = {
        "untar": unpacked,
        "untar at origin": unpacked + timed(settle),
        "tree cold read": timed(read_all),
        "tree warm read": timed(read_all),
        "rm -rf": timed(lambda: run("rm", "-rf", a / "tree")),
    }
    return {f"{name} ms/file": value / files * 1e3 for name, value in seconds.items()}


def handoff(a: Path, b: Path, rounds: int = 10) -> Figures:
    """One site overwrites a file and closes it; the other opens and reads it at once."""
    stale, costs = 0, []
    for turn in range(rounds):
        value, start = b"%06d" % turn * (turn + 1), time.perf_counter()
        fd = os.open(a / "shared", os.O_WRONLY | os.O_CREAT, 0o644)
        os.write(fd, value)
        os.close(fd)
        try:
            stale += (b / "shared").read_bytes() != value
        except OSError:
            stale += 1
        costs.append(time.perf_counter() - start)
    return {"handoff ms": statistics.median(costs) * 1e3, f"stale reads of {rounds}": stale}
