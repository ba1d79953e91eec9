"""What only nearfs is asked: its cost with much data, many files and many sites."""

from __future__ import annotations

import os
import re
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from systems import Nearfs
from wan import run
from workloads import Figures, timed

MIB = 1 << 20


def peak_mib(system: Nearfs, host: str) -> float:
    status = Path(f"/proc/{system.daemons[host].pid}/status").read_text()
    return int(re.findall(r"VmHWM:\s*(\d+)", status)[0]) / 1024


def cpu_seconds(system: Nearfs, host: str) -> float:
    fields = Path(f"/proc/{system.daemons[host].pid}/stat").read_text().rsplit(")", 1)[1].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def cost_of_files(system: Nearfs, title: str, files: int, work: Callable[[], object]) -> Figures:
    before = cpu_seconds(system, "origin")
    seconds = timed(work)
    state_bytes = sum(path.stat().st_size for path in system.state.rglob("*") if path.is_file())
    return {
        f"{title} s": seconds,
        f"{title}, site MiB": peak_mib(system, "a"),
        f"{title}, origin MiB": peak_mib(system, "origin"),
        f"{title}, origin CPU us/file": (cpu_seconds(system, "origin") - before) / files * 1e6,
        f"{title}, origin state bytes/file": state_bytes / files,
    }


def percent_of_a_core(system: Nearfs, *hosts: str, seconds: int = 20) -> list[float]:
    time.sleep(2)
    before = [cpu_seconds(system, host) for host in hosts]
    time.sleep(seconds)
    return [(cpu_seconds(system, host) - was) / seconds * 100 for host, was in zip(hosts, before)]


def mount_after_crash(system: Nearfs) -> Figures:
    """Leaves 4 GiB dirty behind a cut link. The cache takes a quarter of the free disk."""
    with open(system.at("a") / "dirty", "wb", buffering=0) as out:
        system.wan.cut("a")
        chunk = os.urandom(MIB)
        for _ in range(4096):
            out.write(chunk)
        system.kill("a")
        system.wan.heal("a")
        seconds = timed(lambda: system.mount("a"))
        assert (system.at("a") / "dirty").stat().st_size == 4 << 30
        os.dup2(os.open(os.devnull, os.O_WRONLY), out.fileno())  # Its own close would fail.
    return {"mount with 4 GiB dirty s": seconds}


def make_empty_files(top: Path, thousands: int) -> None:
    for folder in range(thousands):
        (top / str(folder)).mkdir(parents=True)
        for file in range(1000):
            os.mknod(f"{top}/{folder}/file-{file}")


def walk(system: Nearfs) -> Figures:
    def find() -> None:
        sizes = run("find", system.at("a") / "walk", "-type", "f", "-printf", "%s")
        assert sizes == "0" * 1_000_000

    make_empty_files(system.export / "walk", 1000)
    return cost_of_files(system, "1,000,000 files walked", 1_000_000, find)


def hold_xlds(system: Nearfs) -> Figures:
    def make() -> None:
        make_empty_files(system.at("a") / "held", 100)
        system.settle()
        assert system.status("a")["xlds"] >= 100_000

    system.remount("a", "--xld-idle", "1h")
    return cost_of_files(system, "100,000 files made and held", 100_000, make)


def huge_files(system: Nearfs) -> Figures:
    figures, chunk = {}, os.urandom(MIB)

    def write(name: str, gib: int) -> None:
        with open(system.at("a") / name, "wb", buffering=0) as out:
            for _ in range(gib << 10):
                out.write(chunk)
        system.settle()

    def read(name: str, gib: int) -> None:
        with open(system.at("b") / name, "rb", buffering=0) as source:
            assert all(source.read(MIB) == chunk for _ in range(gib << 10))

    for gib in (1, 10):
        for verb, work in (("at origin", write), ("cold read", read)):
            figures[f"{gib} GiB {verb} s/GiB"] = timed(lambda: work(f"huge-{gib}", gib)) / gib
    return figures


def idle(system: Nearfs) -> Figures:
    os.listdir(system.at("a"))
    origin, site = percent_of_a_core(system, "origin", "a")
    return {
        "idle origin % of a core": origin,
        "idle origin MiB": peak_mib(system, "origin"),
        "idle site % of a core": site,
    }


def crowd(system: Nearfs, count: int = 100) -> Figures:
    """Many write-back sites behind one link have read a file, and another site then writes it."""
    sites = [f"a{number}" for number in range(count)]
    (system.at("b") / "popular").write_text("old")

    def join(site: str) -> None:
        system.mount(site, "--cache-size", "64M")
        (system.at(site) / site).write_text(site)

    def read(site: str) -> str:
        return (system.at(site) / "popular").read_text()

    def time_a_write(name: str) -> float:
        path = system.at("b") / name
        path.stat()  # The way to the file is not the subject.
        time.sleep(1)
        start = time.perf_counter()
        with open(path, "r+") as file:
            file.write("new")
        return time.perf_counter() - start

    def after_one_reader() -> float:
        (system.at("b") / "lonely").write_text("old")
        assert (system.at(sites[0]) / "lonely").read_text() == "old"
        return time_a_write("lonely")

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(join, sites))
    with ThreadPoolExecutor(count) as pool:
        assert set(pool.map(read, sites)) == {"old"}
        seconds = time_a_write("popular")
        assert set(pool.map(read, sites)) == {"new"}
    alone = after_one_reader()
    assert all((system.at("b") / site).read_text() == site for site in sites)
    return {
        "write to a file at 1 site ms": alone * 1e3,
        f"write to a file at {count} sites ms": seconds * 1e3,
        f"{count} sites, origin MiB": peak_mib(system, "origin"),
        f"{count} idle sites, origin % of a core": percent_of_a_core(system, "origin")[0],
    }
